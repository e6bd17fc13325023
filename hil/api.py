"""Running plans from Python, in this process and with no Prefect server.

>>> import tempfile
>>> with tempfile.TemporaryDirectory() as folder:
...     point = measure("error_rate", rate_mbps=54, snr_db=30, frames=40, out=f"{folder}/run")
>>> point.measurements["per"].value, point.verdict.value
(0.0, 'measured')
"""

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hil.core.errors import BenchError
from hil.flows import Observer, Run, conducted, load_setup
from hil.store import PointRecord, Results, read_results

__all__ = ["measure", "read_results", "run_plan"]
Given = str | Path | Mapping[str, Any]


def run_plan(
    plan: Given, bench: Given = "sim", *, out: str | Path | None = None, seed: int | None = None,
    overrides: Sequence[str] = (), wait: bool = False, report: bool = True,
) -> Results:  # fmt: skip
    """Each of `plan` and `bench` is a path, a shipped name or the file's content.

    Bad input raises `InputError`. A bench that goes wrong gives the verdict `error`.
    """
    run = Run.start(
        load_setup(plan, bench, overrides), out=None if out is None else Path(out), seed=seed
    )
    with conducted(run, Observer(), reports=report, raises=KeyboardInterrupt):
        run.take_bench(wait=wait)
        run.measure_all()
        run.finish() if report else run.conclude()
    return run.results


def measure(
    procedure: str, *, bench: Given = "sim", phy: str = "802.11a", limits: Any = None,
    out: str | Path | None = None, seed: int | None = None, **params: Any,
) -> PointRecord:  # fmt: skip
    """One point. With no `out`, nothing is kept."""
    test = {
        "name": procedure,
        "procedure": procedure,
        "phy": phy,
        "with": params,
        "limits": limits or {},
    }
    with tempfile.TemporaryDirectory(prefix="hil-") as folder:
        results = run_plan(
            {"name": procedure, "tests": [test]},
            bench,
            out=out or folder,
            seed=seed,
            report=bool(out),
        )
    if results.reason:
        raise BenchError(results.reason)
    return results.points[0]
