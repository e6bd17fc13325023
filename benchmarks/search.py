"""The frames that `sensitivity` needs for 0.25 dB either way, beside those that a grid would."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import mean
from typing import Any

from benchmarks.harness import Figure
from hil.core.document import to_yaml
from hil.flows import Run, load_setup
from hil.measure.intervals import Proportion
from hil.store import PointRecord

_RATES, _SEARCHES, _GRID_POINTS, _STEP_DB, _TARGET = (6, 24, 54), 10, 41, 0.25, 0.1
_CURVE_FRAMES = 8000


def _points(procedure: str, sweep: dict[str, list[Any]], **fixed: Any) -> list[PointRecord]:
    test = {"name": "only", "procedure": procedure, "phy": "802.11a", "sweep": sweep, "with": fixed}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "plan.yaml").write_text(
            to_yaml({"name": "bench", "keep_captures": "none", "tests": [test]})
        )
        run = Run.start(load_setup(f"{folder}/plan.yaml", "sim"), out=Path(folder, "run"), seed=1)
        run.take_bench()
        records = [record for point in run.pending() for record in run.measure(point.index)]
        run.release_bench()
        run.conclude()
        run.folder.close()
    return records


def _frames_to_tell(per: float) -> int:
    """The fewest with which a point at that PER would, as often as not, be told from the target."""
    intervals = ((n, Proportion(round(per * n), n).interval(0.95)) for n in range(10, 100_000))
    return next(n for n, (low, high) in intervals if not low <= _TARGET <= high)


def figures() -> Iterator[Figure]:
    for rate_mbps in _RATES:
        found = [
            p.measurements
            for p in _points(
                "sensitivity",
                {"frames": [4000 + n for n in range(_SEARCHES)]},
                rate_mbps=rate_mbps,
                by="snr",
            )
        ]
        snr_db, frames = (
            mean(m[name].value or 0 for m in found) for name in ("required_snr_db", "frames_sent")
        )
        widest_db = (
            max(
                (m["required_snr_db"].high or 99) - (m["required_snr_db"].low or -99) for m in found
            )
            / 2
        )
        # A grid brackets the crossing that well only if the points a step to each side are
        # both clear.
        beside = _points(
            "error_rate",
            {"snr_db": [snr_db - _STEP_DB, snr_db + _STEP_DB]},
            rate_mbps=rate_mbps,
            frames=_CURVE_FRAMES,
        )
        grid = _GRID_POINTS * max(
            _frames_to_tell(point.measurements["per"].value or 0) for point in beside
        )
        detail = (
            f"{frames:.0f} and {grid} frames; the widest interval is {widest_db:.3f} dB either way"
        )
        yield Figure(
            f"search / grid, in frames, at {rate_mbps} Mb/s",
            frames / grid if widest_db <= _STEP_DB else float("inf"),
            detail,
            at_most=0.2,
        )
