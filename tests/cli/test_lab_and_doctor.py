import socket
import subprocess
import sys
from pathlib import Path

import pytest

from hil.core import requirements
from hil.core.errors import InputError
from hil.core.shipped import shipped
from hil.flows import load_bench
from hil_drivers.iio import Iio
from tests import needs
from tests.support import HIL, hil, measure, one_test


@needs.iio
def test_a_lab_keeps_running_on_loopback_until_it_is_stopped(tmp_path):
    file = tmp_path / "joined.yaml"
    with subprocess.Popen(
        [*HIL, "lab", "virtual-pluto", "--out", file], stdout=subprocess.PIPE, text=True
    ) as lab:
        try:
            assert "are running" in lab.stdout.readline()
            port = int(load_bench(str(file)).devices["radio"].config.uri.rpartition(":")[2])
            sockets = [row.split() for row in Path("/proc/net/tcp").read_text().splitlines()]
            assert [
                row[1] for row in sockets if row[1].endswith(f":{port:04X}") and row[3] == "0A"
            ] == [f"0100007F:{port:04X}"]
            # The emulator says what it is, so a bench file cannot hide it.
            results = measure(
                tmp_path,
                one_test(limits="standard", rate_mbps=54),
                str(file),
                "bench.simulated=false",
            )
            assert (results.verdict, results.simulated) == ("pass", True)
        finally:
            lab.terminate()
    assert (lab.returncode, file.exists()) == (0, False)
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", port))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["lab", "sim"], "has no `virtual` device"),
        (["calibrate", "--bench", "sim"], "has no link to calibrate"),
        pytest.param(
            ["calibrate", "--bench", "virtual-air", "--start", "1e9"],
            "outside the bands",
            marks=needs.iio,
        ),
        pytest.param(
            ["calibrate", "--bench", "virtual-pluto", "--stop", "2400"],
            "in Hz, the lower first",
            marks=needs.iio,
        ),
    ],
)
def test_bad_input(arguments, message):
    done = hil(*arguments)
    assert (done.returncode, message in done.stderr, "Traceback" in done.stderr) == (2, True, False)


@needs.iio
@pytest.mark.long
def test_the_contract_tests_run_on_a_users_bench(lab):
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-p",
        "no:cacheprovider",
        "--bench",
        lab("virtual-air").file,
    ]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2])
    assert " 6 passed, 3 skipped" in done.stdout, done.stdout


def test_doctor_gives_the_command_for_what_is_missing(tmp_path):
    done = hil("doctor", env={"PATH": str(tmp_path)})
    assert done.returncode == 0
    assert "pyadi-iio" in done.stdout
    assert "missing. Run: sudo apt-get install --no-install-recommends g++" in done.stdout


def test_a_missing_library_gives_the_command_that_installs_it(monkeypatch):
    monkeypatch.setattr(Iio, "requirements", (requirements.shared_library("absent", "libabsent0"),))
    with pytest.raises(
        InputError,
        match=r"pluto.yaml:\d+: libabsent is not installed. Run: sudo apt-get .* libabsent0",
    ):
        load_bench("virtual-pluto")


@needs.iio
@needs.soapy
@pytest.mark.parametrize(
    ("name", "addresses"),
    [
        ("pluto-loopback", ["radio.uri=ip:127.0.0.1:9"]),
        ("two-usrps", ["sender.args.serial=A", "radio.args.serial=B"]),
        (
            "modem-attenuator",
            [
                "modem.port=absent",
                "radio.uri=ip:127.0.0.1:9",
                "attenuator.resource=TCPIP::127.0.0.1::9::SOCKET",
            ],
        ),
    ],
)
def test_a_real_bench_is_valid_once_it_is_given_addresses_and_not_before(name, addresses):
    assert name in shipped("bench")
    with pytest.raises(
        InputError, match=r"is missing, and no device is searched for|args must name one device"
    ):
        load_bench(name)
    assert not load_bench(name, [f"bench.devices.{address}" for address in addresses]).simulated
