"""`hil serve` and `hil worker`, with a real Prefect server."""

import json
import os
import signal
import subprocess
import threading
from contextlib import ExitStack, suppress
from datetime import datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import pairwise

import httpx
import pytest

from hil.core.shipped import shipped
from tests import needs
from tests.support import HIL, hil, one_test, results_in, saved, wait_for
from tests.virtual import PER_LIMIT


def family(pid):
    children = subprocess.run(
        ["ps", "-o", "pid=", "--ppid", str(pid)], capture_output=True, text=True
    ).stdout
    return [pid, *(descendant for child in children.split() for descendant in family(int(child)))]


def kill_all(process):
    for pid in family(process.pid) if process.poll() is None else ():
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    process.wait()


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Starts a command in the test's folder, and waits until it is ready."""
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "data"))
    with ExitStack() as stack:

        def start(*arguments):
            log = tmp_path / f"{arguments[-1]}.log"
            process = subprocess.Popen(
                [*HIL, *arguments],
                cwd=tmp_path,
                stdout=stack.enter_context(log.open("w")),
                stderr=subprocess.STDOUT,
            )
            stack.callback(kill_all, process)
            wait_for(lambda: "Ctrl-C" in log.read_text() or process.poll() is not None)
            assert process.poll() is None, log.read_text()
            process.lines = dict(
                line.split(None, 1) for line in log.read_text().splitlines() if line
            )
            return process

        yield start


@pytest.fixture
def webhook(monkeypatch):
    heard = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            heard.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(200 if self.path.startswith("/ok") else 500)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        for name in ("ok", "broken"):
            monkeypatch.setenv(name.upper(), f"json://127.0.0.1:{server.server_port}/{name}/s3cret")
        yield heard
        server.shutdown()


@pytest.mark.long
@needs.iio
def test_a_schedule_fires_a_worker_dies_and_the_report_is_whole(tmp_path, start, webhook):
    assert hil("init", tmp_path).returncode == 0
    assert hil("check", tmp_path / "lab.yaml").returncode == 0
    plan = one_test(
        limits=PER_LIMIT, sweep={"snr_db": [5, *range(20, 25)]}, rate_mbps=24, length=100, frames=40
    )
    saved(tmp_path, "nightly.yaml", plan)
    soon = datetime.now().astimezone() + timedelta(seconds=95)
    schedule = {
        "name": "split",
        "plan": "nightly.yaml",
        "pool": "benches",
        "cron": f"{soon.minute} * * * *",
    }
    lab = {"dashboard": {"port": 0}, "prefect_port": 0, "lost_after_s": 15, "schedules": [schedule]}
    saved(tmp_path, "lab.yaml", lab | {"notify": [{"url_env": "BROKEN"}, {"url_env": "OK"}]})
    serve, workers = start("serve", "lab.yaml"), {}
    for name in ("left", "right"):
        (tmp_path / f"{name}.yaml").write_text(
            shipped("bench")["virtual-pluto"]
            .read_text()
            .replace("name: virtual-pluto", f"name: {name}")
        )
        workers[name] = start("worker", "--bench", f"{name}.yaml")

    def left_is_measuring():
        shares = [
            json.loads(file.read_text())
            for file in tmp_path.glob("reports/*/shares/*/results.json")
        ]
        done = [
            s
            for s in shares
            if s["provenance"]["bench"]["name"] == "left" and s["verdict"] != "running"
        ]
        return done and any(
            s["provenance"]["bench"]["name"] == "left" and s["verdict"] == "running" for s in shares
        )

    wait_for(left_is_measuring, 300)
    kill_all(workers["left"])
    wait_for(lambda: len(webhook) == 2, 300)
    (folder,) = (path.parent for path in tmp_path.glob("reports/*/results.json"))
    results = results_in(folder)
    assert [(p["id"], p["verdict"]) for p in results["points"]] == [
        (0, "fail"),
        *((n, "pass") for n in range(1, 6)),
    ]
    assert (results["simulated"], {p["measured_by"] for p in results["points"]}) == (
        True,
        {"left", "right"},
    )
    assert any("given out again" in warning for warning in results["provenance"]["warnings"])
    for name in workers:
        ends = sorted(
            (datetime.fromisoformat(p["finished_at"]), p["duration_s"])
            for p in results["points"]
            if p["measured_by"] == name
        )
        assert all((b - a).total_seconds() > took - 0.01 for (a, _), (b, took) in pairwise(ends))
    assert hil("verify", folder).returncode == 0
    assert webhook[1]["title"] == "plan on benches: fail (simulated)"

    with httpx.Client(trust_env=False) as client:
        assert "Measured by" in client.get(webhook[1]["message"].split()[-1]).text
        api, (flow_run,) = f"{serve.lines['Prefect:']}/api", results["provenance"]["flow_runs"]
        wait_for(lambda: client.get(f"{api}/flow_runs/{flow_run}").json()["state_type"] == "FAILED")
        artifacts = client.post(
            f"{api}/artifacts/filter", json={"flow_runs": {"id": {"any_": [flow_run]}}}
        ).json()
        assert {artifact["key"] for artifact in artifacts} == {"summary", "report"}
        assert hil("run", "smoke", "--out", tmp_path / "own").returncode == 0
        assert client.get(
            f"{api}/flow_runs/{results_in(tmp_path / 'own')['provenance']['flow_runs'][0]}"
        ).is_success
    assert not [
        path for path in tmp_path.rglob("*") if path.is_file() and b"s3cret" in path.read_bytes()
    ]
    assert "already being served" in hil("serve", tmp_path / "lab.yaml").stderr
    for process in (workers["right"], serve):
        process.terminate()
        process.wait(60)
    assert "Traceback" not in (tmp_path / "lab.yaml.log").read_text()
