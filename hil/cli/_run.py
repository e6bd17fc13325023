"""`hil run`: a progress bar on stderr, then a summary on stdout."""

import sys
from collections.abc import Sequence
from pathlib import Path

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from hil.cli import _console
from hil.cli._console import printable
from hil.core.errors import InputError
from hil.flows import Observer, Run, execute, load_setup
from hil.measure.verdicts import Verdict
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
_MAX_REASONS = 12


def run_plan(
    plan: str,
    bench: str,
    out: Path | None,
    seed: int | None,
    overrides: Sequence[str],
    *,
    resume: bool,
    wait: bool,
) -> int:
    if resume and out is None:
        raise InputError("--resume needs --out, naming the folder of the run to finish.")
    setup = load_setup(plan, bench, overrides)
    run = (
        Run.resume(setup, out=out, seed=seed)
        if resume and out
        else Run.start(setup, out=out, seed=seed)
    )
    for warning in setup.bench.warnings:
        _console.warn(warning)
    with _Bar(len(setup.points)) as bar:
        results = execute(run, bar, wait=wait)
    _summarise(results, run.folder.path)
    return _EXIT_CODES.get(results.verdict, _console.BENCH_ERROR)


class _Bar(Observer):
    """Where stderr is a log and no terminal, a line for each step stands in for the bar."""

    def __init__(self, points: int) -> None:
        self._points, self._done = points, 0
        self._live = sys.stderr.isatty()
        self._progress = Progress(
            BarColumn(24),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.description}", markup=False),
            console=Console(stderr=True),
            transient=True,
            disable=not self._live,
        )
        self._task = self._progress.add_task("", total=points)

    def __enter__(self) -> "_Bar":
        self._progress.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._progress.stop()

    def status(self, text: str) -> None:
        self._progress.update(self._task, description=printable(text))
        if not self._live:
            print(f"[{self._done}/{self._points}] {printable(text)}", file=sys.stderr)

    def tell(self, text: str) -> None:
        _console.inform(text)

    def warn(self, text: str) -> None:
        _console.warn(text)

    def progress(self, points_done: float) -> None:
        self._done = int(points_done)
        self._progress.update(self._task, completed=points_done)


def _summarise(results: Results, folder: Path) -> None:
    console = Console(
        markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 160
    )

    def say(*parts: str | Text) -> None:
        console.print(*(printable(p) if isinstance(p, str) else p for p in parts), soft_wrap=True)

    if results.simulated:
        say(wording.SIMULATED)
    if checks := list(filter(wording.is_check, results.points)):
        say()
        console.print(_check_table(checks))
    for name, points in wording.by_test(results, checks=False).items():
        say(f"\n{name}")
        console.print(_table(points))
    named = zip(results.points, wording.point_names(results), strict=True)
    reasons = [(point, name) for point, name in named if wording.needs_attention(point)]
    say()
    for point, name in reasons[:_MAX_REASONS]:
        say(_verdict(point.verdict), f"{wording.full_name(point, name)}: {point.reason}.")
    if len(reasons) > _MAX_REASONS:
        say(f"The report gives the reasons for {len(reasons) - _MAX_REASONS} more.")
    for advice in dict.fromkeys(point.advice for point, _ in reasons if point.advice):
        say(advice)
    if retried := wording.retries_text(results):
        say(retried)
    if levels := wording.levels_text(results):
        say(levels)
    if results.reason:
        say(f"Incomplete: {results.reason}.")
    notes = [wording.tally(results), f"seed {results.provenance.seed}"]
    notes += ["judged without intervals"] * (results.provenance.decision == "simple")
    notes += ["simulated"] * results.simulated
    say("Verdict:", _verdict(results.verdict, bold=True), f"({'; '.join(notes)})")
    say(f"Report:  {folder / 'report.html'}")


def _verdict(verdict: Verdict, *, bold: bool = False) -> Text:
    text = wording.verdict_text(verdict)
    return Text(
        text.upper() if bold else text, f"{'bold' * bold} {_COLOURS.get(verdict, 'default')}"
    )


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
