"""`hil run`: a progress bar on stderr, then a summary on stdout."""

import os
import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from hil.cli import _console
from hil.cli._console import printable
from hil.core.errors import InputError, suggest
from hil.core.requirements import python_package
from hil.flows import Observer, Run, execute, load_setup, pool_setup, server
from hil.measure.verdicts import Verdict
from hil.report import requirements as req
from hil.report import wording
from hil.store import PointRecord, Results

_EXIT_CODES = {
    Verdict.PASS: _console.OK,
    Verdict.MEASURED: _console.OK,
    Verdict.FAIL: _console.FAILED,
    Verdict.INCONCLUSIVE: _console.INCONCLUSIVE,
    Verdict.NOT_APPLICABLE: _console.INCONCLUSIVE,
}
_COLOURS = {
    Verdict.PASS: "green",
    Verdict.FAIL: "red",
    Verdict.ERROR: "magenta",
    Verdict.INCONCLUSIVE: "yellow",
}
_KEEPS = ("not_passed", "all", "none")
_MAX_KINDS, _MAX_OF_A_KIND, _MAX_FINDINGS = 6, 2, 2


def run_plan(
    plan: str,
    bench: str,
    out: Path | None,
    seed: int | None,
    overrides: Sequence[str],
    *,
    resume: bool,
    wait: bool,
    keep: str | None = None,
    bitstream: Path | None = None,
    pool: str | None = None,
    dask: str | None = None,
) -> int:
    if resume and out is None:
        raise InputError("--resume needs --out, naming the folder of the run to finish.")
    if keep not in (None, *_KEEPS):
        raise InputError(f"--keep cannot be {keep!r}. {suggest(keep, _KEEPS)}")
    if pool and (dask or bench != "sim"):
        raise InputError("--pool takes the place of --bench and --dask. Drop them.")
    setup = (pool_setup if pool else load_setup)(
        plan, pool or bench, overrides, bitstream=bitstream
    )
    if dask and any(device.hardware for device in setup.bench.devices.values()):
        raise InputError("--dask is for models and recordings. For more benches, use --pool.")
    dask = dask and dask_place(dask)
    if pool:
        server.join("a run on a pool")
    run = (
        Run.resume(setup, out=out, seed=seed)
        if resume and out
        else Run.start(setup, out=out, seed=seed)
    )
    run.keep, run.dask = keep, dask
    for warning in setup.warnings:
        _console.warn(warning)
    with Bar(len(setup.points)) as bar:
        results = execute(run, bar, wait=wait)
    _summarise(results, run.folder.path)
    return _EXIT_CODES.get(results.verdict, _console.BENCH_ERROR)


def dask_place(where: str) -> str:
    if missing := python_package("prefect-dask", extra="dask").missing:
        raise InputError(missing)
    if not (where == "local" or "://" in where or (where.isdecimal() and 0 < int(where) <= 1024)):
        raise InputError(f"--dask cannot be {where!r}. Give local, a number, or tcp://HOST:PORT.")
    return str(len(os.sched_getaffinity(0))) if where == "local" else where


def _terminal(*, stderr: bool = False, width: int | None = None) -> Console:
    """Under NO_COLOR, rich would still use bold and italics."""
    return Console(
        stderr=stderr, width=width, markup=False, highlight=False, emoji=False,
        color_system=None if os.environ.get("NO_COLOR") else "auto",
    )  # fmt: skip


class Bar(Observer):
    """Where stderr is a log and no terminal, a line for each step stands in for the bar."""

    def __init__(self, points: int, *, quiet: bool = False) -> None:
        self._points, self._done, self._quiet = points, 0, quiet
        self._live = sys.stderr.isatty()
        self._progress = Progress(
            BarColumn(24),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.description}", markup=False),
            console=_terminal(stderr=True),
            transient=True,
            disable=not self._live,
        )
        self._task = self._progress.add_task("", total=points)

    def __enter__(self) -> "Bar":
        self._progress.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._progress.stop()

    def status(self, text: str) -> None:
        self._progress.update(self._task, description=printable(text))
        if not (self._live or self._quiet):
            print(f"[{self._done}/{self._points}] {printable(text)}", file=sys.stderr)

    def tell(self, text: str) -> None:
        _console.inform(text)

    def warn(self, text: str) -> None:
        _console.warn(text)

    def progress(self, points_done: float) -> None:
        self._done = int(points_done)
        self._progress.update(self._task, completed=points_done)


def _summarise(results: Results, folder: Path) -> None:
    console = _terminal(width=None if sys.stdout.isatty() else 160)

    def say(*parts: str | Text) -> None:
        console.print(*(printable(p) if isinstance(p, str) else p for p in parts), soft_wrap=True)

    if results.simulated:
        say(wording.SIMULATED)
    for record in results.provenance.programming[
        : -1 if results.reason and not results.points else None
    ]:
        say(f"{record['image']}: {wording.programming_text(record)}")
    if checks := list(filter(wording.is_check, results.points)):
        say()
        console.print(_check_table(checks))
    found = req.requirements(results)
    if results.provenance.pdf:  # a release plan has too many points to list
        say()
        console.print(_requirement_table(found))
    for name, points in (
        () if results.provenance.pdf else wording.by_test(results, checks=False).items()
    ):
        say(f"\n{name}")
        console.print(_table(points))
    say()
    reasons, shown = wording.troubled(results), Counter[tuple[str, str]]()
    for _, point, name in reasons:
        shown[kind := (point.test, point.verdict.value)] += 1
        if shown[kind] <= _MAX_OF_A_KIND and kind in list(shown)[:_MAX_KINDS]:
            first, *rest = wording.account(point.model_copy(update={"advice": ""}))
            say(_verdict(point.verdict), f"{name}: {first}")
            for line in rest[:_MAX_FINDINGS]:
                say(f"  {line}")
    if left := len(reasons) - sum(
        min(count, _MAX_OF_A_KIND) for count in list(shown.values())[:_MAX_KINDS]
    ):
        say(f"The report gives the reasons for {left} more.")
    for advice in dict.fromkeys(point.advice for _, point, _ in reasons if point.advice):
        say(advice)
    if retried := wording.retries_text(results):
        say(retried)
    if levels := wording.levels_text(results):
        say(levels)
    if results.reason:
        say(f"Incomplete: {results.reason}.")
    for line in (*req.poor_bench(found), *filter(None, [req.worst_margin(found)])):
        say(line)
    received = [point.files["received"] for point in results.points if "received" in point.files]
    for name in received[:_MAX_KINDS]:
        say(f"Received: {folder / name}")
    notes = [wording.tally(results), f"seed {results.provenance.seed}"]
    notes += ["judged without intervals"] * (results.provenance.decision == "simple")
    notes += ["simulated"] * results.simulated
    say("Verdict:", _verdict(results.verdict, bold=True), f"({'; '.join(notes)})")
    say(f"Report:  {folder / 'report.html'}" + " and report.pdf" * results.provenance.pdf)


def _verdict(verdict: Verdict, *, bold: bool = False) -> Text:
    text = wording.verdict_text(verdict)
    return Text(
        text.upper() if bold else text, f"{'bold' * bold} {_COLOURS.get(verdict, 'default')}"
    )


def _requirement_table(found: list[req.Requirement]) -> Table:
    table = Table(
        "Requirement",
        "Worst point",
        "Limit",
        "Value",
        "Margin",
        "Verdict",
        "",
        box=box.SIMPLE_HEAD,
        show_edge=False,
    )
    for r in found:
        cells = [r.worst.cells[name] for name in ("Limit", "Value", "Margin")]
        table.add_row(
            printable(r.title), printable(r.worst.where), *cells, _verdict(r.verdict), r.tally
        )
    table.caption = f"† {req.UNCONFIRMED}" * any(r.worst.limit.confirmed is False for r in found)
    return table


def _check_table(points: list[PointRecord]) -> Table:
    table = Table("Check", "Verdict", "Found", box=box.SIMPLE_HEAD, show_edge=False)
    for point in points:
        table.add_row(
            printable(point.test), _verdict(point.verdict), printable(wording.found_text(point))
        )
    return table


def _table(points: list[PointRecord]) -> Table:
    keys, names = wording.varying_keys(points), wording.headline_names(points)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    table.add_column("Mb/s", justify="right")
    table.add_column("Modulation")
    for heading in [*keys, *map(wording.title, names)]:
        table.add_column(heading, justify="right", overflow="fold")
    table.add_column("Verdict")
    for point in points:
        table.add_row(
            str(point.params.get("rate_mbps", "any")),
            point.modulation or "",
            *(printable(str(point.params.get(key, "-"))) for key in keys),
            *(wording.value_text(point.measurements.get(name)) for name in names),
            _verdict(point.verdict),
        )
    return table
