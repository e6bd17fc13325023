import json

import pytest

from hil.core.errors import InputError
from hil.flows import load_bench
from hil.report.wording import levels_text
from tests import needs
from tests.support import hil, measure, one_test
from tests.virtual import point, setting, values

pytestmark = needs.iio


def ever_sent(running):
    return any(getattr(e, "sent_dbfs", -999) > -999 for e in running.radio.neighbours.values())


def test_the_attenuator_really_changes_the_snr(tmp_path):
    plan = one_test(sweep={"attenuation_db": [30, 40]}, rate_mbps=6, frames=30)
    for record in measure(tmp_path, plan, "virtual-pluto").points:
        # Noise is -96 dBm, and the cable has 1.5 dB that the bench does not declare.
        snr_db = record.bench["rx_power_dbm"] - 1.5 + 96
        assert record.bench["rx_power_dbm"] == -38 - record.params["attenuation_db"]
        assert values(record)["evm_db"] == pytest.approx(-snr_db - 0.9 + 2.2, abs=0.3)


@pytest.mark.parametrize("bench", ["virtual-modem", "virtual-air", "sim"])
def test_rx_power_is_what_arrives(tmp_path, bench):
    record = point(tmp_path, bench, rate_mbps=6, rx_power_dbm=-77.3)
    noise_dbm = -94 if bench == "sim" else -96
    assert values(record)["evm_db"] == pytest.approx(noise_dbm + 77.3 - 0.9 + 2.2, abs=0.4)


def test_a_level_out_of_reach_is_not_applicable(tmp_path):
    record = point(tmp_path, "virtual-pluto", rx_power_dbm=-15)
    assert (record.verdict, record.standing) == ("not_applicable", "inconclusive")
    assert "its nearest level is -28.0 dBm" in record.reason


@pytest.mark.parametrize("wrong_db", [-25, 25])
def test_the_rx_gain_finds_a_signal_that_is_not_where_it_was_declared(tmp_path, wrong_db):
    record = point(
        tmp_path, "virtual-pluto", *setting("radio", virtual__extra_loss_db=wrong_db), rate_mbps=6
    )
    assert (record.verdict, record.retries) == ("pass", [])
    assert values(record)["evm_db"] < (-45 if wrong_db < 0 else -23)


def test_added_noise_does_not_clip_the_dac(lab, tmp_path):
    running = lab("virtual-pluto")
    heard = running.radio.ether.follow("radio")
    point(tmp_path, running.file, rate_mbps=6, snr_db=-10)
    assert 0.7 < max(abs(e.samples()).max() for e in heard) < 0.9


def test_a_level_above_the_receivers_maximum_is_never_sent(lab, tmp_path):
    running = lab("virtual-pluto", "bench.link.loss_db=0", *setting("radio", max_input_dbm=-20))
    with pytest.raises(InputError, match="nothing was sent: the plan asks for -10 dBm at radio"):
        point(tmp_path, running.file, rx_power_dbm=-10)
    for overrides, params in (
        ((), {"rx_power_dbm": -22}),
        (setting("radio", tx_gain_db=0), {"attenuation_db": 0}),
    ):
        record = point(tmp_path, running.file, *overrides, **params)
        assert (record.verdict, record.retries) == ("error", [])
        assert record.reason.startswith("nothing was sent: peaks of")
    assert not ever_sent(running)


def test_on_the_air_only_the_allowed_bands_and_power_are_used(lab, tmp_path):
    running = lab("virtual-air")
    for frequency_hz in (2300e6, 2480e6):
        with pytest.raises(InputError, match="outside the bands that the link allows"):
            point(tmp_path, running.file, frequency_hz=frequency_hz)
    low = "bench.link.allowed.0.max_dbm=-30"
    assert (
        "above the -30 dBm"
        in point(tmp_path, running.file, low, *setting("sender", tx_gain_db=-5)).reason
    )
    assert (
        "outside the bands" in point(tmp_path, running.file, frequency_hz=2409e6, snr_db=20).reason
    )  # the noise is wider
    assert not ever_sent(running)
    assert point(tmp_path, running.file, low).bench["tx_power_dbm"] == -30


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("link.allowed=[]", "the key 'allowed' is missing"),
        ("link.loss_db=", "the key 'loss_db' is missing"),
        ("link.frequency_hz=", "the key 'frequency_hz' is missing"),
        ("devices.radio.max_input_dbm=", "the key 'max_input_dbm' is missing"),
        ("devices.radio.virtual=", "the key 'uri' is missing, and no device is searched for"),
        ("devices.radio.uri='ip:'", "does not name one device"),
        ("devices.radio.uri='usb:'", "does not name one device"),
        ("devices.radio={driver: sim}", "one is hardware and the other is not"),
        (
            "devices.radio={driver: iio, uri: 'ip:127.0.0.1:9', max_input_dbm: 0}",
            "'radio' is real, and the link has emulated",
        ),
        ("devices.radio.virtual.clock=3", "Did you mean 'clock_ppm'"),
        (
            "devices.x={driver: scpi, kind: supply, resource: 'ASRL1::INSTR'}",
            "needs volts and current_limit_a",
        ),
        (
            "devices.x={driver: scpi, kind: minicircuits, resource: '?*'}",
            "does not name one instrument",
        ),
        ("devices.x={driver: uart}", "the key 'port' is missing"),
        ("devices.x={driver: uart, port: x, prompt: '('}", "is not a regular expression"),
        pytest.param(
            "devices.x={driver: soapy, args: driver=uhd}",
            "args must name one device",
            marks=needs.soapy,
        ),
        ("faults=[overflw]", "Did you mean 'overflow'"),
        ("faults=[{name: overflow, device: sender}]", "overflow could not show on 'sender'"),
    ],
)
def test_a_bad_bench_is_refused(override, message):
    with pytest.raises(InputError, match=message):
        load_bench("virtual-air", [f"bench.{override}"])


def test_faults_need_the_virtual_lab():
    with pytest.raises(InputError, match="faults are injected by the virtual lab"):
        load_bench("sim", ["bench.faults=[hang]"])


def test_a_calibration_corrects_the_level_until_it_no_longer_fits(tmp_path):
    file = tmp_path / "loss.json"
    keys = [f"bench.link.calibration={file}", *setting("radio", virtual__extra_loss_db=6)]
    done = hil(
        "calibrate",
        "--bench",
        "virtual-pluto",
        "--start",
        1e9,
        "--stop",
        3e9,
        *(f"--set={k}" for k in keys),
    )
    assert (done.returncode, done.stdout.startswith("Simulated")) == (0, True)
    stored = json.loads(file.read_text())
    for hz, loss_db in stored["loss_db_by_hz"]:
        assert loss_db == pytest.approx(20 + 6 * (hz / 2437e6) ** 0.5, abs=0.05)

    def run(*more, **params):
        results = measure(
            tmp_path, one_test("tone", rx_power_dbm=-60, **params), "virtual-pluto", *keys, *more
        )
        return round(values(results.points[0])["level_error_db"]), levels_text(results)[:22]

    assert run() == (0, "Levels are calibrated,")
    assert run(frequency_hz=3.3e9) == (-7, "Levels are not calibra")
    assert run("bench.link.loss_db=30") == (-6, "Levels are not calibra")
    file.write_text(json.dumps(stored | {"measured_at": "2020-01-01T00:00:00Z"}))
    assert "days old" in load_bench("virtual-pluto", keys).warnings[0]
    file.write_text(json.dumps(stored | {"simulated": False}))
    assert run()[0] == -6
    file.write_text("{")
    with pytest.raises(InputError, match="it is damaged"):
        load_bench("virtual-pluto", keys)
