"""A run against its baseline and its own history."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hil.history._database import INTERRUPTED, VERDICT, History, RunRow
from hil.history._points import what_changed
from hil.measure import regression
from hil.report import wording

_NIGHTS, _FALSE_ALARMS = 90, 0.03
_NAMED_POINTS = 3


@dataclass(frozen=True, slots=True)
class Alarm:
    """Points whose `name` got worse in the same way, from the same run on."""

    name: str
    kind: str
    first_bad: str
    changed: list[str]  # in that run, from the one before
    size: float  # of the worst point
    unit: str
    points: list[str]  # the worst first
    series: str  # the worst's

    @property
    def text(self) -> str:
        more = f" and {len(self.points) - _NAMED_POINTS} more" * (len(self.points) > _NAMED_POINTS)
        how = {
            "step": "stepped",
            "drift": "has drifted",
            "baseline": "has moved from the baseline",
        }[self.kind]
        return (
            f"{wording.title(self.name).partition(' (')[0]} {how} "
            f"{f'{self.size:.2g} {self.unit}'.strip()} for the worse at "
            f"{'; '.join(self.points[:_NAMED_POINTS])}{more}. First bad run: {self.first_bad}. "
            f"Changed there: {'; '.join(self.changed) or 'nothing that is recorded'}."
        )


@dataclass(frozen=True, slots=True)
class Review:
    baseline: str | None = None
    alarms: list[Alarm] = field(default_factory=list)
    flaky: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, run: RunRow) -> "Review":
        """As it was noted that night."""
        try:
            noted = run.review or {}
            return cls(
                noted.get("baseline"),
                [Alarm(**a) for a in noted.get("alarms", ())],
                noted.get("flaky", []),
            )
        except TypeError:
            return cls()


def review(history: History, run: RunRow, thresholds: Mapping[str, float]) -> Review:
    """Only runs up to this one count. Changes from before the newest pinned run are accepted."""
    alike: dict[str, Any] = {
        "plan": run.plan,
        "bench": run.bench,
        "simulated": run.simulated,
        "until": run.started_at,
    }
    runs = [
        r
        for r in history.runs(last=_NIGHTS, **alike)[::-1]
        if r.verdict not in ("running", INTERRUPTED)
    ]
    baseline = next(iter(history.runs(pinned=True, last=1, **alike)), None)
    if aged := bool(baseline and baseline not in runs):
        runs = [baseline, *runs]  # type: ignore[list-item]
    if not runs or runs[-1].id != run.id:
        return Review()
    rows, since = {r.id: n for n, r in enumerate(runs)}, runs.index(baseline) if baseline else 0
    by_name: dict[tuple[str, str], dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for row in history.measurements(list(rows)):
        by_name[row.name, row.bench][row.series].append(row)
    found, flaky = [], []
    for (name, _), series in by_name.items():
        columns = list(series.values())
        if name == VERDICT:
            flaky += [
                c[-1].point
                for c in columns
                if c[-1].run == run.id and regression.is_flaky([r.verdict for r in c])
            ]
        elif name in thresholds:
            values, errors = np.full((2, len(runs), len(columns)), np.nan)
            for n, column in enumerate(columns):
                nights = [rows[r.run] for r in column]
                values[nights, n] = regression.badness(name, np.array([r.value for r in column]))
                errors[nights, n] = [r.standard_error or 0 for r in column]
            changes = regression.changes(values, errors, threshold=thresholds[name], since=since)
            found += [(columns[change.column][-1], change) for change in changes]
    sure = regression.discoveries(np.array([change.chance for _, change in found]), _FALSE_ALARMS)
    groups = defaultdict(list)
    for row, change in sorted(
        (pair for pair, real in zip(found, sure, strict=True) if real),
        key=lambda pair: -pair[1].size,
    ):
        groups[row.name].append((row, change))
    alarms = []
    for name, members in groups.items():
        for kind, first, alike_points in _together(members):
            (worst, change), before = alike_points[0], runs[first - 1]
            changed = what_changed(before.circumstances, runs[first].circumstances)
            kind = "baseline" if aged and first == 1 else kind
            points = [row.point for row, _ in alike_points]
            alarms.append(
                Alarm(
                    name,
                    kind,
                    runs[first].id,
                    changed,
                    change.size,
                    worst.unit,
                    points,
                    worst.series,
                )
            )
    return Review(baseline.id if baseline else None, alarms, flaky)


def _together(members: list[tuple[Any, regression.Change]]) -> list[tuple[str, int, list[Any]]]:
    """One cause seldom shows on the very same night at every point, so a minority that begins
    near the commonest night is counted with it.
    """
    groups = []
    while members:
        shapes = [(change.kind, change.first_bad) for _, change in members]
        kind, first = max(shapes, key=shapes.count)
        reach = 2 if kind == "step" else _NIGHTS
        near = [
            m
            for m in members
            if abs(m[1].first_bad - first) <= (reach if m[1].kind == kind else 10)
        ]
        groups.append((str(kind), first, near))
        members = [m for m in members if m not in near]
    return groups
