"""The kernels' cache, and results that owe nothing to the vectors' width or the cores' number."""

import json
import os
import shutil
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

import hil as package
from hil.api import measure
from tests.support import RATES, frame_train, hil, noise, turned

MARGINAL_DB = dict(zip(RATES, (0.0, 2.6, 3.0, 5.5, 8.7, 11.8, 16.1, 17.4), strict=True))
NOTE = "Compiling kernels"


@pytest.fixture
def recording(rng, tmp_path):
    """Several blocks of frames, of which some fail."""
    with (path := tmp_path / "marginal.cf32").open("wb") as file:
        for rate, snr_db in MARGINAL_DB.items():
            _, iq, power = frame_train(rng, rate_mbps=rate, length=1000, count=70)
            (turned(iq, 120e3) + noise(rng, iq.size, power * 10 ** (-snr_db / 10))).tofile(file)
    return path


def analyzed(path, **options):
    done = hil("analyze", path, "--phy", "802.11a", "--sample-rate", "20e6", "--json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["frames"], done.stderr


def test_one_core_gives_what_all_do(recording):
    frames, _ = analyzed(recording)
    assert 10 < sum(not frame["fcs_ok"] for frame in frames) < 300
    core = {min(os.sched_getaffinity(0))}
    assert analyzed(recording, preexec_fn=lambda: os.sched_setaffinity(0, core))[0] == frames


def test_a_point_owes_nothing_to_the_callers_blas_threads():
    def measured(threads):
        with threadpool_limits(threads):
            return measure("error_rate", seed=3, rate_mbps=48, snr_db=16, frames=40, length=200)

    assert measured(1).measurements == measured(2).measurements


@pytest.mark.long
def test_a_read_only_install_on_the_plainest_cpu_compiles_once_and_agrees(recording, tmp_path):
    site = tmp_path / "site"
    source = Path(package.__file__).parent
    shutil.copytree(source, site / "hil", ignore=shutil.ignore_patterns("__pycache__"))
    for file in site.rglob("__init__.py"):
        (file.parent / "__pycache__").touch()  # root ignores permissions, but not a file in the way
    env = {name: value for name, value in os.environ.items() if name != "HIL_COMPILE_NOTE"}
    env |= {"XDG_CACHE_HOME": str(tmp_path / "cache"), "NUMBA_CPU_NAME": "generic"}
    (narrow, first), (again, second) = (analyzed(recording, cwd=site, env=env) for _ in range(2))
    assert (first.count(NOTE), second.count(NOTE), again) == (1, 0, narrow)
    assert any((tmp_path / "cache").rglob("*.nbi"))

    for theirs, ours in zip(narrow, analyzed(recording)[0], strict=True):
        for key in ("start_sample", "rate_mbps", "fcs_ok", "psdu_hex"):
            assert theirs[key] == ours[key]
        assert theirs["evm_db"] == pytest.approx(ours["evm_db"], abs=0.002)
