"""A trend page as the history grows, and what Prefect adds to a run."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from statistics import median

import httpx
import numpy as np

from benchmarks.harness import Figure, run_hil, seconds
from benchmarks.nights import night
from hil import api
from hil.core.document import to_yaml
from hil.flows.server import Server
from hil.service import Lab
from hil.service.dashboard import serving

_POINTS, _POINT_S = 200, 0.5


def _fetch(client: httpx.Client, url: str) -> None:
    client.get(url).raise_for_status()


def _trend(folder: Path) -> Figure:
    (folder / "lab.yaml").write_text("dashboard: {port: 0}")
    lab, rng, times_s = Lab.load(folder / "lab.yaml"), np.random.default_rng(0), []
    with (
        closing(lab.history()) as history,
        serving(lab, history, syncs=False) as address,
        httpx.Client(trust_env=False) as client,
    ):
        for first, end in ((0, 100), (100, 1000)):
            for n in range(first, end):
                history.add(f"run-{n}", night(n, rng.normal(-30, 0.1, _POINTS), image=f"v{n // 7}"))
            url = f"{address}/trends/{history.measurements(['run-0'], 'evm_db')[0].series}"
            times_s.append(median(seconds(partial(_fetch, client, url)) for _ in range(9)))
    detail = f"{1000 * times_s[1]:.0f} and {1000 * times_s[0]:.0f} ms"
    return Figure("a trend page, 1000 runs / 100", times_s[1] / times_s[0], detail, at_most=3)


def _orchestration(folder: Path) -> Figure:
    params = {"rate_mbps": 54, "length": 1500, "snr_db": 25}
    took_s = min(api.measure("error_rate", frames=1000, **params).duration_s for _ in range(3))  # type: ignore[arg-type]
    test = {"name": "t", "procedure": "error_rate", "phy": "802.11a", "with": params}
    frames = round(1000 * _POINT_S / took_s)
    plan = {
        "name": "p",
        "tests": [test | {"sweep": {"frames": list(range(frames - 100, frames + 100))}}],
    }
    (folder / "plan.yaml").write_text(to_yaml(plan))
    code = (
        "import sys; from hil.core.tuning import tune_process; tune_process(); from hil import "
        "api; "
    )
    bare = [sys.executable, "-c", code + "api.run_plan(sys.argv[1], out=sys.argv[2])"]
    bare_s = seconds(
        lambda: subprocess.run([*bare, folder / "plan.yaml", folder / "bare"], check=True)
    )
    server = Server(folder, folder / "server.log", lasting=True)
    try:
        server.wait_until_up()
        os.environ["PREFECT_API_URL"] = server.url
        flow_s = run_hil(
            "run", folder / "plan.yaml", "--out", folder / "flow", stdout=folder / "out"
        )[0]
    finally:
        os.environ.pop("PREFECT_API_URL", None)
        server.stop()
    # The machine's speed wanders by more than is being measured, so the points' time is set aside.
    own_s = [
        sum(p.duration_s for p in api.read_results(folder / name).points)
        for name in ("bare", "flow")
    ]
    added_s = (flow_s - own_s[1]) - (bare_s - own_s[0])
    detail = (
        f"{flow_s:.1f} and {bare_s:.1f} s in all, of which points took {own_s[1]:.1f} and "
        f"{own_s[0]:.1f}"
    )
    return Figure(
        "added by Prefect to 200 points of 0.5 s, %",
        100 * added_s / (_POINTS * _POINT_S),
        detail,
        at_most=10,
    )


def figures() -> Iterator[Figure]:
    for measure in (_trend, _orchestration):
        with tempfile.TemporaryDirectory() as folder:
            yield measure(Path(folder))
