"""`hil run`, as a user runs it."""

import os
import signal
import subprocess
import sys
from collections import Counter

import httpx
import numpy as np
import pytest

from hil.iq import open_recording
from tests.support import (
    HIL,
    RATES,
    hil,
    measure,
    one_device,
    one_test,
    results_in,
    saved,
    wait_for,
)  # fmt: skip

SLOW = one_test(sweep={"snr_db": [8, 9, 10, 11]}, rate_mbps=24, frames=700)


def test_smoke_needs_no_server_and_leaves_only_its_folder(tmp_path):
    (tmp_path / "tmp").mkdir()
    done = hil("run", "smoke", cwd=tmp_path, env=os.environ | {"TMPDIR": str(tmp_path / "tmp")})
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("Simulated")
    assert "Verdict: PASS" in done.stdout
    assert "Traceback" not in done.stderr
    (folder,) = (tmp_path / "reports").iterdir()
    assert {path.name for path in folder.iterdir()} == {
        "results.json", "report.html", "junit.xml", "plan.yaml", "bench.yaml", "run.log", "points",
        "requirements.csv", "hashes.json",
    }  # fmt: skip
    assert tuple(point["params"]["rate_mbps"] for point in results_in(folder)["points"]) == RATES
    assert not list((tmp_path / "tmp").iterdir())


@pytest.mark.parametrize(
    ("params", "code", "verdict"),
    [
        ({"limits": "standard", "snr_db": 10}, 1, "fail"),
        ({"limits": "standard", "frames": 10}, 4, "inconclusive"),
        ({}, 0, "measured"),
    ],
)
def test_exit_codes_on_a_running_server(tmp_path, with_server, params, code, verdict):
    plan = saved(tmp_path, "p.yaml", one_test(rate_mbps=54, **params))
    done = hil("run", plan, "--out", tmp_path / "out")
    results = results_in(tmp_path / "out")
    assert (done.returncode, results["verdict"]) == (code, verdict)
    assert "PASS" not in done.stdout
    (flow_run,) = results["provenance"]["flow_runs"]
    known = httpx.get(f"{with_server}/flow_runs/{flow_run}", trust_env=False).json()
    assert (known["name"], known["state_type"]) == (
        "plan on sim",
        "FAILED" if code else "COMPLETED",
    )


def test_a_dead_recording_exits_3(tmp_path, with_server):
    np.zeros(9000, "c8").tofile(tmp_path / "x.cf32")
    bench = saved(tmp_path, "b.yaml", one_device("replay", tx=False, file="x.cf32"))
    done = hil("run", "listen-802.11a", "--bench", bench, "--out", tmp_path / "out")
    assert done.returncode == 3
    assert "x.cf32 holds only zeros" in done.stdout


def test_bad_input_is_refused_before_prefect_is_imported(tmp_path):
    plan = saved(tmp_path, "p.yaml", one_test(rate_mbps=11))
    command = [sys.executable, "-X", "importtime", "-m", "hil", "run", plan]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 2
    assert "p.yaml:7: 802.11a has no rate of 11 Mb/s" in done.stderr
    assert " prefect" not in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["p.yaml"]


def test_an_earlier_run_is_not_overwritten(tmp_path):
    measure(tmp_path, one_test(rate_mbps=6, frames=2))
    before = results_in(tmp_path / "run-0")
    for extra, expected in (([], "already holds results.json"), (["--resume"], "plan differs")):
        done = hil("run", "smoke", "--out", tmp_path / "run-0", *extra)
        assert (done.returncode, expected in done.stderr) == (2, True)
    assert results_in(tmp_path / "run-0") == before


@pytest.mark.long
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_run_keeps_its_points_and_resumes_to_the_same_numbers(
    tmp_path, with_server, stop
):
    out = tmp_path / "out"
    arguments = ["run", saved(tmp_path, "p.yaml", SLOW), "--out", out, "--seed", "1"]
    with subprocess.Popen(
        [*HIL, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
    ) as process:
        wait_for((out / "points/00000.json").exists)
        process.send_signal(stop)
        assert b"Traceback" not in process.communicate()[1]
    killed = stop == signal.SIGKILL
    assert results_in(out)["verdict"] == ("running" if killed else "error")
    assert killed or (process.returncode == 3 and (out / "report.html").exists())
    assert hil(*arguments, "--resume").returncode == 0
    for point, unbroken in zip(
        results_in(out)["points"], measure(tmp_path, SLOW).points, strict=True
    ):
        assert {name: m["value"] for name, m in point["measurements"].items()} == pytest.approx(
            {name: m.value for name, m in unbroken.measurements.items()}, abs=1e-6
        )


def test_a_kept_capture_marks_each_frame_and_says_which_are_bad(tmp_path):
    plan = one_test(limits={"per": {"max": 0.01}}, rate_mbps=54, snr_db=17, frames=40)
    (point,) = measure(tmp_path, plan).points
    marks = open_recording(tmp_path / "run-0" / point.capture).annotations
    bad = round(40 * point.measurements["per"].value)
    assert Counter(mark.label for mark in marks) == {
        "54 Mb/s 802.11a": 40 - bad,
        "54 Mb/s 802.11a, bad FCS": bad,
    }
