import socket
import subprocess
import sys
import time

import numpy as np
import pytest

from hil.bench import BadCapture, CaptureRequest, Tuning, ports
from hil.core.errors import BenchError, Refused
from tests import needs
from tests.support import wait_for
from tests.virtual import TUNING, dbfs, opened, point, setting, tone, values

pytestmark = needs.iio
utils = needs.program("iio_info", "libiio-utils")
RX, TX = ("iio:device0", "INPUT", "voltage0"), ("iio:device0", "OUTPUT", "voltage0")


@pytest.fixture
def pluto(lab):
    return lab("virtual-pluto")


@pytest.fixture
def radio(pluto):
    with opened(pluto.file) as link:
        link.rack.port("attenuator", ports.Attenuator).set_attenuation(10)
        yield link.rack.port("radio", ports.CyclicSink, samples=1e7)


def bare(pluto, code):
    """pyadi-iio by itself, as a user would call it."""
    uri = pluto.addresses["radio"]["uri"]
    script = f"import adi, os, time, numpy as np\nsdr = adi.Pluto({uri!r})\n{code}\nos._exit(0)"
    done = subprocess.run(
        [sys.executable, "-u", "-c", script], capture_output=True, text=True, timeout=60
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@utils
def test_iio_info_accepts_the_emulator(pluto):
    done = subprocess.run(
        ["iio_info", "-u", pluto.addresses["radio"]["uri"]], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "ERROR" not in done.stdout
    for text in ("ad9361-phy", "le:S12/16>>0", "le:S16/16>>0", "71.000000 dB", "[-89.75 0.25 0]"):
        assert text in done.stdout


@utils
@pytest.mark.parametrize("channels", [["voltage0", "voltage1"], ["voltage0"]])
def test_iio_readdev_accepts_the_emulator(pluto, channels):
    command = [
        "iio_readdev",
        "-u",
        pluto.addresses["radio"]["uri"],
        "-b",
        "4096",
        "-s",
        "20000",
        "cf-ad9361-lpc",
    ]
    codes = np.frombuffer(
        subprocess.run(command + channels, capture_output=True, check=True).stdout, "<i2"
    )
    assert codes.size == 20000 * len(channels)
    # Thermal noise at 30.72 MS/s and a noise figure of 5 dB, after 71 dB of gain.
    assert 10 * np.log10(2 * np.mean((codes / 2048) ** 2)) == pytest.approx(-94.1 + 71, abs=0.3)


def test_the_emulator_answers_as_the_protocol_says(pluto):
    script = b"\r\nVERSION\r\nTIMEOUT 5\r\nGETTRIG iio:device2\r\n"
    script += b"READ iio:device0 no\r\nREAD no no\r\nNO\r\nEXIT\r\n"
    with socket.create_connection(
        ("127.0.0.1", int(pluto.addresses["radio"]["uri"].split(":")[2]))
    ) as peer:
        peer.sendall(script)
        assert peer.makefile("rb").read().split() == [
            b"0.25.virtual",
            b"0",
            b"-2",
            b"-2",
            b"-19",
            b"-22",
        ]


def test_a_tone_reaches_the_dac_at_its_level(pluto, radio):
    radio.tune_tx(TUNING, -20.0)
    radio.start_repeating(tone(-12))
    assert pluto.radio.sent_dbfs == pytest.approx(-12, abs=0.01)
    radio.tune_rx(TUNING, 40.0)
    heard = radio.capture(CaptureRequest(20e6, 50_000, ())).iq
    assert dbfs(heard) == pytest.approx(-12 + 7 - 20 - 21.5 - 10 + 40, abs=0.05)


def test_too_large_a_sample_clips_and_does_not_wrap(pluto, radio):
    radio.tune_tx(TUNING, -20.0)
    radio.start_repeating(tone(2))
    (emission,) = pluto.radio.ether.sending("radio")
    assert emission.samples()[0] == pytest.approx(2047 / 2048)


def test_the_converter_clips_at_12_bits(radio):
    radio.tune_tx(TUNING, 0.0)
    radio.start_repeating(tone(-3))
    radio.tune_rx(TUNING, 70.0)
    numbers = radio.capture(CaptureRequest(20e6, 5000, ())).iq.view("f4")
    assert (numbers.min(), numbers.max()) == (-1, 2047 / 2048)


def test_a_radio_that_starts_in_agc_ends_at_the_gain_asked_for(pluto, radio):
    assert pluto.radio.values[*RX, "gain_control_mode"] == "slow_attack"
    radio.tune_rx(TUNING, 23.0)
    assert [pluto.radio.values[*RX, key] for key in ("gain_control_mode", "hardwaregain")] == [
        "manual",
        23,
    ]


def test_numpy_numbers_are_taken(pluto, radio):
    radio.tune_tx(Tuning(np.float64(1e9), np.int64(4_000_000)), np.float32(-20.25))
    assert (pluto.radio.rate_hz, pluto.radio.values[*TX, "hardwaregain"]) == (4e6, -20.25)


def test_a_rate_that_needs_the_fir_is_reached(pluto, radio):
    radio.tune_rx(Tuning(1e9, 600e3), None)
    assert pluto.radio.rate_hz == 600e3


def test_old_buffers_hold_old_samples_and_the_driver_gives_none(pluto, radio):
    code = """
sdr.gain_control_mode_chan0 = "manual"; sdr.rx_hardwaregain_chan0 = 70; sdr.rx_buffer_size = 4096
sdr.rx(); time.sleep(0.05); sdr.rx_hardwaregain_chan0 = 50
print(*(round(20 * np.log10(sdr.rx().std()) / 20) for _ in range(6)))"""
    assert bare(pluto, code) == ["2"] * 4 + ["1"] * 2
    levels = []
    for gain_db in (70.0, 50.0):
        wait_for(lambda: pluto.radio.rx_buffer is None)
        radio.tune_rx(TUNING, gain_db)
        levels.append(dbfs(radio.capture(CaptureRequest(20e6, 4096, ())).iq))
    assert levels[0] - levels[1] == pytest.approx(20, abs=0.5)


def test_closing_a_buffer_starts_the_tones_and_the_driver_stops_them(pluto):
    bare(
        pluto, "sdr.tx_cyclic_buffer = True; sdr.tx(np.ones(1024) * 9000j); sdr.tx_destroy_buffer()"
    )
    assert pluto.radio.transmitting
    with opened(pluto.file) as link:
        link.exchange(tone(-12))
        assert not pluto.radio.transmitting
    assert pluto.radio.values[*TX, "hardwaregain"] == -89.75
    assert {value for key, value in pluto.radio.values.items() if key[3] == "scale"} == {0}


def test_a_second_push_of_a_new_length_is_taken(pluto, radio):
    radio.tune_tx(TUNING, -20.0)
    for samples in (1024, 4096):
        radio.start_repeating(tone(-12, samples))
    assert [emission.size for emission in pluto.radio.ether.sending("radio")] == [4096]


def test_a_short_read_is_no_capture(pluto, radio):
    radio.tune_rx(TUNING, 30.0)
    pluto.radio.faults.add("short_read", 1)
    with pytest.raises(BadCapture, match="a short read gave 2048 of 4096 samples"):
        radio.capture(CaptureRequest(20e6, 4096, ()))


def test_the_flags_are_read(pluto, radio):
    radio.tune_tx(TUNING, -20.0)
    radio.tune_rx(TUNING, 30.0)
    pluto.radio.faults.add("overflow", 1)
    with pytest.raises(BadCapture, match="overflowed"):
        radio.capture(CaptureRequest(20e6, 1 << 23, ()))
    pluto.radio.faults.add("underflow", 1)
    radio.start_repeating(tone(-12))
    with pytest.raises(BadCapture, match="underflowed"):
        radio.check_repeating()


def test_a_burst_that_comes_after_the_buffers_are_full_is_no_capture(radio):
    radio.tune_rx(TUNING, 30.0)
    radio.start_capture(CaptureRequest(20e6, 1000, ()))
    time.sleep(0.4)
    with pytest.raises(BadCapture, match="too late"):
        radio.finish_capture(100)


def test_a_loopback_left_on_cannot_pass_a_dead_cable(lab, tmp_path):
    pluto = lab("virtual-pluto", *setting("radio", virtual__extra_loss_db=200))
    bare(pluto, "sdr.loopback = 1")
    record = point(tmp_path, pluto.file)
    assert (record.verdict, values(record)["per"]) == ("fail", 1)


def test_a_stock_pluto_has_no_5_ghz_and_an_ad9361_does(lab, tmp_path):
    record = point(tmp_path, "virtual-pluto", frequency_hz=5.18e9)
    assert (record.verdict, record.retries) == ("error", [])
    assert "goes from 325000000 to 3800000000" in record.reason
    board = lab("virtual-pluto", *setting("radio", virtual__model="ad9361"))
    assert point(tmp_path, board.file, frequency_hz=5.18e9).verdict == "pass"
    assert board.radio.values[*TX[:2], "voltage1", "hardwaregain"] == -89.75


@pytest.mark.parametrize("keys", [{"cyclic": False}, {"sample_rate_hz": 30e6}])
def test_one_shot_and_oversampled_links(tmp_path, keys):
    record = point(tmp_path, "virtual-pluto", *setting("radio", **keys), snr_db=25)
    assert (record.verdict, values(record)["per"]) == ("pass", 0)
    assert values(record)["evm_db"] == pytest.approx(-25 - 0.9 + 2.2, abs=0.4)


def test_a_dead_address_names_the_cause(pluto):
    pluto.radio.stop()
    with (
        opened(pluto.file) as link,
        pytest.raises(BenchError, match=r"cannot reach ip:127.*refused"),
    ):
        link.rack.connect("radio")


def test_another_board_is_refused_in_mid_run(pluto):
    with opened(pluto.file) as link:
        link.rack.connect("radio")
        assert link.rx.facts.readings == {"temperature_c": 41.2}
        link.rack.disconnect()
        pluto.radio.serial = "other"
        with pytest.raises(Refused, match="has changed since the run began: serial was"):
            link.rack.connect("radio")
