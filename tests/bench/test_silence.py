"""However a run ends, TX is silent and the device is free."""

import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import pytest

from hil.bench import ports
from hil.core.errors import BenchError, Refused
from hil_drivers.virtual._iiod import Connection
from tests import needs
from tests.support import HIL, hil, one_test, results_in, saved, wait_for
from tests.virtual import TUNING, is_muted, opened, point, setting, tone

pytestmark = needs.iio


def is_free(file):
    try:
        with opened(file):
            return True
    except Refused:
        return False


@contextmanager
def running(tmp_path, bench, *more, frames=10**9):
    plan = saved(tmp_path, "plan.yaml", one_test(rate_mbps=6, frames=frames))
    command = [*HIL, "run", plan, "--bench", bench.file, "--out", tmp_path / "run", *more]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def test_after_a_normal_end(lab, tmp_path):
    bench = lab("virtual-pluto")
    assert point(tmp_path, bench.file).verdict == "pass"
    assert is_muted(bench.radio)


def test_after_an_exception(lab):
    bench = lab("virtual-pluto")

    def send_and_fail():
        with opened(bench.file) as link:
            radio = link.rack.port("radio", ports.CyclicSink)
            radio.tune_tx(TUNING, -20.0)
            radio.start_repeating(tone(-12))
            raise ZeroDivisionError(bench.radio.transmitting)

    with pytest.raises(ZeroDivisionError, match="True"):
        send_and_fail()
    assert is_muted(bench.radio)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_after_a_signal_while_a_c_call_blocks(lab, with_server, tmp_path, stop):
    bench = lab("virtual-pluto", "bench.faults=[hang]", *setting("radio", timeout_s=600))
    with running(tmp_path, bench) as process:
        wait_for(lambda: bench.radio.transmitting and bench.radio.rx_buffer)
        process.send_signal(stop)
        code = process.wait(100)
        if stop != signal.SIGKILL:
            assert (code, is_muted(bench.radio), "Traceback" in process.stderr.read()) == (
                3,
                True,
                False,
            )
            assert results_in(tmp_path / "run")["verdict"] == "error"
    wait_for(lambda: is_free(bench.file), 60)
    assert is_muted(bench.radio)  # before the lock was let go


def test_a_transmitter_that_cannot_be_reached_is_reported(lab):
    bench = lab("virtual-pluto")

    def lose_it():
        with opened(bench.file) as link:
            link.rack.connect("radio")
            bench.radio.stop()

    with pytest.raises(BenchError, match="radio could not be muted, and MAY STILL BE TRANSMITTING"):
        lose_it()


def test_the_lock_is_on_the_device_and_names_its_holder(lab, with_server, tmp_path):
    bench = lab("virtual-pluto")
    port = bench.addresses["radio"]["uri"].rpartition(":")[2]
    radio = {"driver": "iio", "uri": f"ip:localhost:{port}"}
    other = saved(
        tmp_path,
        "other.yaml",
        {"name": "other", "devices": {"sdr": radio}, "link": {"rx": "sdr", "frequency_hz": 1e9}},
    )
    with running(tmp_path, bench) as holder:
        wait_for(lambda: bench.radio.transmitting)
        done = hil("run", "listen-802.11a", "--bench", other, "--out", tmp_path / "second")
        assert (done.returncode, holder.poll()) == (3, None)
        assert f"process {holder.pid} " in done.stdout
        assert "Add --wait" in done.stdout
        wait_for(lambda: bench.radio.transmitting)
    wait_for(lambda: is_free(other), 60)


@pytest.mark.long
def test_wait_queues(lab, with_server, tmp_path):
    bench = lab("virtual-pluto")
    with ExitStack() as holding:
        holding.enter_context(opened(bench.file))
        with running(tmp_path, bench, "--wait", frames=10) as process:
            assert process.stderr.readline().startswith("Waiting for ")
            assert results_in(tmp_path / "run")["points"] == []
            holding.close()
            assert process.wait(200) == 0


def test_two_addresses_of_one_board_share_its_lock_and_the_loser_changes_nothing(lab):
    bench = lab("virtual-air")
    second_port = bench.sender.listen(lambda peer: Connection(bench.sender, peer).serve())
    other = (
        f"bench.devices.sender.uri=ip:127.0.0.1:{second_port}",
        "bench.link.rx=sender",
        "bench.devices.radio={driver: sim}",
    )
    with opened(bench.file) as link:
        radio = link.rack.port("sender", ports.CyclicSink)
        radio.tune_tx(TUNING, -40.0)
        radio.start_repeating(tone(-12))
        with (
            opened(bench.file, *other) as rival,
            pytest.raises(Refused, match=r"\(serial .* is in use"),
        ):
            rival.rack.connect("sender")
        assert bench.sender.transmitting


def test_the_drivers_process_starts_without_numba():
    drivers = "hil_drivers.iio, hil_drivers.soapy, hil_drivers.scpi, hil_drivers.uart"
    code = f"import sys, hil.bench._guardian, {drivers}; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
