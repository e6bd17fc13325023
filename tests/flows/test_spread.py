import resource
import subprocess
import sys
import time

import pytest

from hil import api
from hil.core.errors import BenchError
from hil.flows import Run, load_setup
from tests import needs
from tests.fpga import images
from tests.support import HIL, hil, one_test, results_in, saved, wait_for
from tests.virtual import PER_LIMIT


def numbers(results):
    return [
        (p.id, p.verdict, {n: pytest.approx(m.value, abs=1e-6) for n, m in p.measurements.items()})
        for p in results.points
    ]


@pytest.mark.long
def test_a_run_killed_at_20_random_moments_resumes_to_the_same_numbers(with_server, tmp_path, rng):
    sweep = {"rate_mbps": [48, 54], "snr_db": [16 + n / 50 for n in range(60)]}
    plan = saved(tmp_path, "p.yaml", one_test(limits=PER_LIMIT, sweep=sweep, frames=40, length=200))
    out = tmp_path / "out"
    command = [*HIL, "run", plan, "--out", out, "--seed", "3"]
    # Prefect takes seconds to start and keeps nothing of a run, so most of the lives go without it.
    bare = (
        "import sys, pathlib; from hil.flows import Run, load_setup\n"
        "run = Run.resume(load_setup(sys.argv[1], 'sim'), out=pathlib.Path(sys.argv[2]), seed=3)\n"
        "run.take_bench(); run.measure_all()"
    )
    for kill in range(20):
        line = (
            [sys.executable, "-c", bare, plan, out]
            if kill % 7
            else command + ["--resume"] * bool(kill)
        )
        done = len(list(out.glob("points/0*")))
        with subprocess.Popen(line, stderr=subprocess.DEVNULL) as process:
            wait_for(lambda done=done: len(list(out.glob("points/0*"))) > done)
            time.sleep(rng.uniform(0, 0.1))
            process.kill()
        assert results_in(out)["verdict"] == "running"
    assert subprocess.run([*command, "--resume"], capture_output=True).returncode == 1
    assert numbers(api.read_results(out)) == numbers(
        api.run_plan(plan, out=tmp_path / "whole", seed=3, report=False)
    )
    assert hil("verify", out).returncode == 0


@pytest.mark.long
def test_dask_gives_the_same_numbers_and_verifies_them(with_server, tmp_path):
    plan = saved(
        tmp_path,
        "p.yaml",
        one_test(limits=PER_LIMIT, sweep={"snr_db": list(range(14, 22))}, rate_mbps=54, frames=40),
    )
    done = hil("run", plan, "--dask", 2, "--seed", 3, "--keep", "all", "--out", tmp_path / "out")
    assert (done.returncode, "Traceback" in done.stderr) == (1, False), done.stdout + done.stderr
    assert numbers(api.read_results(tmp_path / "out")) == numbers(
        api.run_plan(plan, out=tmp_path / "whole", seed=3, report=False)
    )
    assert "8 points recomputed" in hil("verify", tmp_path / "out", "--dask", 2).stdout


def test_a_bench_has_one_run_at_a_time_even_with_no_device_to_lock(tmp_path):
    bench = saved(
        tmp_path, "b.yaml", {"name": "b", "devices": {"r": {"driver": "sim"}}, "link": {"rx": "r"}}
    )
    first, second = (load_setup("smoke", bench).bench for _ in range(2))
    with (
        first.opened(whole=True),
        pytest.raises(BenchError, match="is in use by"),
        second.opened(whole=True),
    ):
        pass


@pytest.mark.long
def test_a_full_disk_exits_3_and_leaves_earlier_points_whole(with_server, tmp_path):
    with pytest.raises(BenchError, match="GB free, and a run needs"):
        Run.start(load_setup("smoke", "sim"), out=tmp_path / "never", seed=1, min_free_gb=1e9)
    plan = saved(
        tmp_path,
        "p.yaml",
        one_test(limits=PER_LIMIT, sweep={"snr_db": [30, -5]}, rate_mbps=6, frames=40),
    )
    arguments = ("run", plan, "--out", tmp_path / "out")
    done = hil(
        *arguments, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2**21, 2**21))
    )
    assert (done.returncode, "Traceback" in done.stderr) == (3, False)
    assert [point["verdict"] for point in results_in(tmp_path / "out")["points"]] == ["pass"]
    assert hil(*arguments, "--resume").returncode == 1


@pytest.mark.long
@needs.loader
@needs.iio
def test_bisect_finds_the_first_bad_image(with_server, tmp_path):
    """The emulated modem stands for a board whose radio is worse from the design id 3 on."""
    files = [images.ecp5(tmp_path, n, f"v{n}.bit") for n in range(1, 6)]
    script = (
        "from hil_drivers.virtual._modem import Modem; sent = Modem.through_dac\n"
        "def dac(self, iq, hz): return sent(self, iq + iq.conj() * 0.03 * "
        "(self.neighbours['jtag'].fpga.usercode >= 3), hz)\n"
        "Modem.through_dac = dac; from hil.cli import main; main()"
    )
    keys = [
        "--set=bench.devices.jtag={driver: openfpgaloader, virtual: {}}",
        "--set=bench.link.programmer=jtag",
    ]
    plan = saved(
        tmp_path, "p.yaml", one_test(limits="standard", rate_mbps=54, frames=40, length=500)
    )
    done = subprocess.run(
        [sys.executable, "-c", script, "bisect", plan, *files, "--bench", "virtual-modem", *keys],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, f"first bad image is {files[2]}" in done.stdout) == (0, True), (
        done.stdout + done.stderr
    )
    assert done.stdout.count("pass") == 4


@pytest.mark.long
def test_pytest_takes_plans_and_gives_a_bench(tmp_path):
    plan = one_test(
        limits=PER_LIMIT, sweep={"snr_db": [30, 5]}, rate_mbps=54, frames=40, length=100
    )
    plan["tests"].append(one_test(rate_mbps=6, frames=2)["tests"][0] | {"name": "free"})
    saved(tmp_path, "test_plan.yaml", plan)
    (tmp_path / "test_own.py").write_text(
        "def test_own(bench):\n"
        "    assert bench.measure('error_rate', rate_mbps=6, "
        "frames=3).measurements['cfo_hz'].value > 1e3\n"
    )
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "--bench", "sim-impaired"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert "1 failed, 2 passed, 1 skipped" in done.stdout, done.stdout
    assert ("only[snr_db 5]" in done.stdout, "low_snr" in done.stdout) == (True, True)
    assert len(list(tmp_path.glob("reports/*/report.html"))) == 1
