import os
import sys
from pathlib import Path

import pytest

from hil.core.document import load_document
from hil.core.errors import InputError
from tests import needs
from tests.support import wait_for
from tests.virtual import pair, point, values

MODEL = [sys.executable, str(Path(__file__).with_name("model.py"))]
TX, RX = [*MODEL, "tx", "{rate_mbps}", "{iq_file}"], [*MODEL, "rx", "{iq_file}"]


def bench(tx="radio", rx="radio", **keys):
    modem = {"driver": "command", "sample_rate_hz": 20000000, "transmit": TX, "receive": RX} | keys
    return {
        "name": "model",
        "devices": {"modem": modem, "radio": {"driver": "sim"}},
        "link": {"tx": tx, "rx": rx},
    }


def python(code):
    return [sys.executable, "-c", code, "{iq_file}"]


@pytest.mark.parametrize(("tx", "rx"), [("modem", "radio"), ("radio", "modem"), ("modem", "modem")])
def test_a_program_is_a_device_in_each_direction(tmp_path, tx, rx):
    good, bad = (point(tmp_path, bench(tx, rx), snr_db=snr_db) for snr_db in (25, 5))
    assert (good.verdict, values(good)["per"], bad.verdict) == ("pass", 0, "fail")
    assert 0 < values(bad)["ber"] < 0.45  # damaged frames are matched, and not taken for lost


def test_snr_is_of_the_frames_whatever_their_scale_gaps_and_rate(tmp_path):
    record = point(tmp_path, bench("modem", transmit=[*TX, 2], sample_rate_hz=40e6), snr_db=20)
    assert values(record)["evm_db"] == pytest.approx(-20 - 0.9 + 2.2, abs=0.3)


def test_a_receiver_gets_its_own_rate(tmp_path):
    keys = {"receive": [*RX, "{sample_rate_hz}"], "sample_rate_hz": 25e6}
    assert point(tmp_path, bench(rx="modem", **keys), snr_db=25).verdict == "pass"


def test_a_transmitter_at_the_wrong_rate_fails(tmp_path):
    record = point(tmp_path, bench("modem", transmit=[*MODEL, "tx", 6, "{iq_file}"]), snr_db=25)
    assert (record.verdict, values(record)["per"]) == ("fail", 1)


def test_evm_cannot_be_had_from_bytes(tmp_path):
    assert point(tmp_path, bench(rx="modem"), limits="standard").verdict == "inconclusive"


@pytest.mark.parametrize(
    ("key", "code", "verdict", "why"),
    [
        ("receive", "pass", "fail", "per"),
        ("receive", "print('ready')", "error", "printed 'ready', which is not a PSDU in hex"),
        ("receive", "exit('no licence')", "error", "exited with 1, saying: no licence"),
        ("receive", "import os; os.abort()", "error", "killed by signal 6"),
        ("transmit", "pass", "error", "wrote 0 bytes"),
        (
            "transmit",
            "import sys; open(sys.argv[1], 'wb').write(bytes([255]) * 800)",
            "error",
            "NaN",
        ),
        (
            "transmit",
            "import sys; open(sys.argv[1], 'wb').write(bytes(800))",
            "error",
            "only zeros",
        ),
    ],
)
def test_a_broken_program_never_passes(tmp_path, key, code, verdict, why):
    ends = ("modem", "radio") if key == "transmit" else ("radio", "modem")
    record = point(tmp_path, bench(*ends, **{key: python(code)}), snr_db=25)
    assert (record.verdict, record.retries) == (verdict, [])
    assert why in record.reason


def test_a_program_that_hangs_is_ended_with_its_children(tmp_path):
    (tmp_path / "slow").write_text("#!/bin/sh\nsleep 100 &\necho $! > pid\nwait\n")
    (tmp_path / "slow").chmod(0o755)
    record = point(tmp_path, bench(rx="modem", receive=["./slow"], timeout_s=1))
    assert "did not end within 1 s" in record.reason
    state = Path("/proc", (tmp_path / "pid").read_text().strip(), "stat")
    wait_for(lambda: not os.path.lexists(state) or " Z " in state.read_text(), 10)


def test_no_shell_sees_an_argument(tmp_path):
    code = "import sys; open('seen', 'w').write(sys.argv[2])"
    point(
        tmp_path, bench(rx="modem", receive=[*python(code), "$(touch x); {{a}} ${HOME} {length}"])
    )
    assert (tmp_path / "seen").read_text() == "$(touch x); {a} ${HOME} 200"
    assert not (tmp_path / "x").exists()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"transmit": ["./absent"]}, r"b.yaml:\d+: there is no program ./absent in"),
        (
            {"transmit": [*MODEL, "{rate}"]},
            r"b.yaml:\d+: {rate} is not a parameter.*Did you mean 'rate_mbps'",
        ),
        ({"transmit": "./tx 6"}, "transmit must be a list"),
        ({"transmit": []}, "the device 'modem' cannot transmit"),
    ],
)
def test_a_bad_command_is_refused_before_the_run(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        point(tmp_path, bench("modem", **keys))
    assert not list(tmp_path.glob("run-*"))


@needs.iio
@pytest.mark.parametrize("role", ["tx", "rx"])
def test_a_chip_in_test_mode_through_a_vendors_tool(lab, tmp_path, role):
    chip, pluto = {"driver": "uart"}, {"driver": "iio"}
    running = lab(pair(*((chip, pluto) if role == "tx" else (pluto, chip)), loss_db=50))
    tool = [
        sys.executable, "-c",
        "import sys, serial; port = serial.Serial(sys.argv[1], timeout=5)\n"
        "for line in sys.argv[2:]: port.write(line.encode() + b'\\n'); "
        "print(port.read_until(b'> ').decode())",
        running.addresses[role]["console_port"],
    ]  # fmt: skip
    commands = {
        "start_tx": [*tool, "freq {frequency_hz}", "tx start {rate_mbps} {length}"],
        "stop_tx": [*tool, "tx stop"],
        "start_rx": [*tool, "freq {frequency_hz}", "rx start"],
        "count": [*tool, "rx count"],
        "count_pattern": r"good: (\d+)",
    }
    keys = load_document(Path(running.file)).data
    keys["devices"][role] = {
        "driver": "command",
        "test_mode": commands,
        "max_output_dbm": 7,
        "max_input_dbm": 0,
    }
    record = point(tmp_path, keys, limits={"evm_db" if role == "tx" else "per": "standard"})
    assert record.verdict == "pass"
    assert not running.tx.transmitting
