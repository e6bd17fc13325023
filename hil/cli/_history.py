"""`hil history` and `hil compare`."""

import csv
import json
import sys
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from hil.cli._console import FAILED, OK, counted, print_table, printable, warn
from hil.cli._options import parse_options
from hil.core.errors import InputError, suggest
from hil.history import (
    Comparison,
    History,
    Review,
    compare,
    find_run,
    pin,
    prune,
    review,
    thresholds_from,
)
from hil.measure.verdicts import Verdict
from hil.report import wording
from hil.report.requirements import as_cell
from hil.service import Lab
from hil.store import read_results

_VERDICTS = (*(verdict.value for verdict in Verdict), "interrupted")
_RUN_COLUMNS = (
    "id",
    "started_at",
    "plan",
    "bench",
    "verdict",
    "simulated",
    "pinned",
    "image",
    "alarms",
    "summary",
)
_VALUE_COLUMNS = (
    "run",
    "started_at",
    "plan",
    "bench",
    "point",
    "name",
    "value",
    "low",
    "high",
    "unit",
    "verdict",
    "simulated",
    "image",
)
_MOST_LINES = 20


@contextmanager
def _synced(lab: Lab, *, afresh: bool = False) -> Iterator[History]:
    if not lab.reports.is_dir():
        raise InputError(
            f"there is no folder {lab.reports}. Run this beside reports/, or give --lab."
        )
    with closing(lab.history()) as history:
        history.sync(warn, afresh=afresh)
        yield history


def list_history(
    path: Path | None, chosen: dict[str, Any], measurement: str | None, form: str
) -> None:
    if chosen["verdict"] not in (None, *_VERDICTS):
        raise InputError(
            f"--verdict cannot be {chosen['verdict']!r}. {suggest(chosen['verdict'], _VERDICTS)}"
        )
    try:
        chosen["since"] = (
            chosen["since"] and datetime.fromisoformat(chosen["since"]).astimezone(UTC).isoformat()
        )
    except ValueError:
        raise InputError(
            f"--since cannot be {chosen['since']!r}. Write it as in 2026-03-01."
        ) from None
    with _synced(Lab.load(path)) as history:
        runs = {
            run.id: asdict(run)
            | {"image": run.circumstances["image"], "alarms": len(Review.of(run).alarms)}
            for run in history.runs(**chosen)
        }
        found = list(runs.values())
        if measurement:
            values = history.measurements(list(runs), None if measurement == "all" else measurement)
            found = [runs[row.run] | row._asdict() for row in values]
    columns = _VALUE_COLUMNS if measurement else _RUN_COLUMNS
    rows = [[row[column] for column in columns] for row in found]
    if form == "json":
        print(json.dumps([dict(zip(columns, row, strict=True)) for row in rows], indent=1))
    elif form == "csv":
        csv.writer(sys.stdout).writerows(
            [columns, *([as_cell(x) if isinstance(x, str) else x for x in row] for row in rows)]
        )
    elif rows:
        shown = [
            n
            for n, column in enumerate(columns)
            if column != "started_at" and any(row[n] for row in rows)
        ]
        print_table([[_short(row[n]) for n in shown] for row in (columns, *rows)])
    else:
        print("No run matches.")


def _short(value: object) -> str:
    if isinstance(value, bool):
        return "yes" * value
    return f"{value:.4g}" if isinstance(value, float) else str("" if value is None else value)


def rebuild(path: Path | None) -> None:
    with _synced(Lab.load(path), afresh=True) as history:
        print(f"The history holds {counted(len(history.runs()), 'run')}.")


def pin_run(path: Path | None, run: str, *, pinned: bool) -> None:
    pin(folder := find_run(run, Lab.load(path).reports), pinned=pinned)
    print(printable(f"{folder.name} is {'now' if pinned else 'no longer'} pinned."))


def prune_captures(path: Path | None, days: float) -> None:
    sizes = [size for _, size in prune(Lab.load(path).reports, days=days)]
    print(f"Removed {sum(sizes) / 1e6:.0f} MB of captures from {counted(len(sizes), 'run')}.")


def review_run(path: Path | None, run: str, thresholds: Sequence[str]) -> int:
    lab = Lab.load(path)
    with _synced(lab) as history:
        if not (rows := history.runs(id=find_run(run, lab.reports).name)):
            raise InputError(f"{run} is not in {lab.reports}, so it has no history. Move it there.")
        found = review(
            history, rows[0], thresholds_from(lab.file.thresholds | parse_options(thresholds))
        )
    lines = [alarm.text for alarm in found.alarms] or ["Nothing has got worse."]
    lines += [f"Flaky: {point}" for point in found.flaky] + [
        f"Baseline: {found.baseline or 'none is pinned'}"
    ]
    print(printable("\n".join(lines)))
    return FAILED if found.alarms else OK


def compare_runs(
    path: Path | None, before: str, after: str, thresholds: Sequence[str], *, as_json: bool
) -> int:
    lab = Lab.load(path)
    a, b = (read_results(find_run(run, lab.reports)) for run in (before, after))
    found = compare(a, b, thresholds_from(lab.file.thresholds | parse_options(thresholds)))
    if not found.differences:
        raise InputError("the two runs have no measured point in common. Compare runs of one plan.")
    if as_json:
        rows = [
            {
                "point": d.point,
                "name": d.name,
                "a": d.before.value,
                "b": d.after.value,
                "worse": d.worse,
                "better": d.better,
            }
            for d in found.differences
        ]
        print(
            json.dumps(
                {
                    "worse": bool(found.worse),
                    "changed": found.changed,
                    "unmatched": found.unmatched,
                    "differences": rows,
                },
                indent=1,
            )
        )
    else:
        show_comparison(found, simulated=a.simulated or b.simulated)
    if found.unmatched:
        warn(
            f"B did not measure {counted(len(found.unmatched), 'point')} of A's, such as "
            f"{found.unmatched[0]}."
        )
    return FAILED if found.worse else OK


def show_comparison(found: Comparison, *, simulated: bool) -> None:
    moved = found.worse + [d for d in found.differences if d.better]
    rows = [
        [d.point, wording.title(d.name), wording.value_text(d.before), wording.value_text(d.after),
         f"{(d.after.value or 0) - (d.before.value or 0):+.3g}", "worse" if d.worse else "better"]
        for d in moved[:_MOST_LINES]
    ]  # fmt: skip
    if rows:
        print_table([["Point", "Measurement", "A", "B", "Change", ""], *rows])
    print(printable(f"Changed: {'; '.join(found.changed) or 'nothing that is recorded'}."))
    how = f"WORSE in {len(found.worse)}" if found.worse else "no worse in any"
    print(
        f"B is {how} of "
        f"{counted(len(found.differences), 'measurement')}{' (simulated)' * simulated}."
    )
