"""How a run's cost grows with its frames and points, and how far capture overlaps analysis."""

import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from statistics import median
from typing import Any
from unittest import mock

from benchmarks.harness import Figure, run_measured
from hil.api import measure
from hil.procedures._rounds import Rounds
from hil.procedures._score import Score

_RUN = """
import sys, tempfile
from hil.core.tuning import tune_process
tune_process()
from hil.api import run_plan
points, frames = map(int, sys.argv[1:])
test = {"name": "t", "procedure": "error_rate", "phy": "802.11a"}
test["sweep"] = {"snr_db": [25 + n / points for n in range(points)]}
test["with"] = {"rate_mbps": 54, "frames": frames}
with tempfile.TemporaryDirectory() as folder:
    results = run_plan({"name": "p", "tests": [test]}, out=folder, seed=1, report=False)
sys.exit(results.verdict != "measured")
"""


def _growth(what: str, small: tuple[int, int], large: tuple[int, int]) -> Iterator[Figure]:
    _, (small_s, small_gb), (large_s, large_gb) = (
        run_measured([sys.executable, "-c", _RUN, *map(str, size)], subprocess.DEVNULL)
        for size in (small, small, large)  # the first may compile
    )
    yield Figure(f"ten times the {what}: time", large_s / small_s, f"{large_s:.1f} s", at_most=11)
    detail = f"{large_gb:.2f} GB"
    yield Figure(f"ten times the {what}: memory", large_gb / small_gb, detail, at_most=1.2)


def _phases_s(*, overlapping: bool) -> tuple[float, float, float]:
    """Of one point on the virtual Pluto: sending and capturing, analysing, and the whole."""
    spans: dict[str, list[tuple[float, float]]] = {"bench": [], "analysis": []}

    def timed(kind: type, name: str, phase: str) -> Any:
        method: Callable[..., Any] = getattr(kind, name)

        def call(*arguments: Any) -> Any:
            began = time.perf_counter()
            try:
                return method(*arguments)
            finally:
                spans[phase].append((began, time.perf_counter()))

        return mock.patch.object(kind, name, call)

    def in_turn(rounds: Rounds, count: int) -> Iterator[Any]:
        while count > 0:
            yield (round := rounds.send(count))
            count -= round.frames

    with (
        timed(Rounds, "_send_once", "bench"),
        timed(Rounds, "_read", "analysis"),
        timed(Score, "add", "analysis"),
        mock.patch.object(Rounds, "series", Rounds.series if overlapping else in_turn),
    ):
        point = measure("error_rate", bench="virtual-pluto", rate_mbps=54, length=1500, frames=6000)
    if point.verdict != "measured":
        raise SystemExit(f"the point on virtual-pluto gave {point.verdict}: {point.reason}")
    bench_s, analysis_s = (sum(end - began for began, end in spans[name]) for name in spans)
    return bench_s, analysis_s, spans["analysis"][-1][1] - spans["bench"][0][0]


def figures() -> Iterator[Figure]:
    _phases_s(overlapping=True)
    runs = [(_phases_s(overlapping=False), _phases_s(overlapping=True)[2]) for _ in range(3)]
    bench_s, analysis_s = (median(apart[n] for apart, _ in runs) for n in range(2))
    whole_s = median(whole_s for _, whole_s in runs)
    detail = f"{whole_s:.1f} s; capture alone {bench_s:.1f} s, analysis {analysis_s:.1f} s"
    ratio = whole_s / max(bench_s, analysis_s)
    yield Figure("a point on virtual-pluto / its slower half", ratio, detail, at_most=1.2)
    yield from _growth("frames", (1, 20_000), (1, 200_000))
    yield from _growth("points", (50, 200), (500, 200))
