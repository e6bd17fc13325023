"""One run against another."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hil.core.errors import InputError, suggest
from hil.history._points import circumstances, named_points, what_changed
from hil.measure import regression
from hil.measure.verdicts import Measurement, Verdict
from hil.store import PointRecord, Results

FALSE_DISCOVERIES = 0.05
_COUNTED = {"per": "frames_sent", "fcs_failure_rate": "frames_heard"}


@dataclass(frozen=True, slots=True)
class Difference:
    point: str
    name: str
    before: Measurement
    after: Measurement
    worse: bool
    better: bool


@dataclass(frozen=True, slots=True)
class Comparison:
    differences: list[Difference]  # of every watched measurement that both runs have
    unmatched: list[str]  # points of the first run that the second did not measure
    changed: list[str]

    @property
    def worse(self) -> list[Difference]:
        return [difference for difference in self.differences if difference.worse]


def thresholds_from(given: Mapping[str, Any]) -> dict[str, float]:
    for name, value in given.items():
        if name not in regression.WATCHED:
            raise InputError(
                f"no change of {name!r} is watched. {suggest(name, regression.WATCHED)}"
            )
        if (
            isinstance(value, bool)
            or not isinstance(value, int | float)
            or not 0 < value < float("inf")
        ):
            raise InputError(f"the threshold of {name} must be a number above 0, not {value!r}.")
    return {name: given.get(name, usual) for name, (_, usual) in regression.WATCHED.items()}


def compare(before: Results, after: Results, thresholds: Mapping[str, float]) -> Comparison:
    later = {point.key: point.record for point in named_points(after)}
    rows, unmatched = [], []
    for point in named_points(before):
        a, b = point.record, later.get(point.key)
        if not b or (
            b.verdict in (Verdict.ERROR, Verdict.NOT_APPLICABLE) and b.verdict is not a.verdict
        ):
            unmatched.append(point.label)
            continue
        for name in (name for name in a.measurements if name in b.measurements):
            old, new = a.measurements[name], b.measurements[name]
            if (
                old.value is not None
                and new.value is not None
                and (name in thresholds or new.limit)
            ):
                rows.append((point.label, name, old, new, *_rise(name, a, b)))
    worse, better = (
        regression.discoveries(np.array([row[side] for row in rows]), FALSE_DISCOVERIES)
        for side in (5, 6)
    )
    differences = []
    for (label, name, old, new, rise, *_), up, down in zip(rows, worse, better, strict=True):
        least = thresholds.get(name, float("inf"))
        broke = (old.verdict, new.verdict) == (
            Verdict.PASS,
            Verdict.FAIL,
        ) and old.limit == new.limit
        differences.append(
            Difference(
                label,
                name,
                old,
                new,
                broke or bool(up and rise >= least),
                bool(down and -rise >= least),
            )
        )
    return Comparison(
        differences, unmatched, what_changed(circumstances(before), circumstances(after))
    )


def _rise(name: str, *points: PointRecord) -> tuple[float, float, float]:
    """By how much it got worse, the chance of so much worse, and that of so much better."""
    if name not in regression.WATCHED:
        return 0.0, 1.0, 1.0
    old, new = (
        (
            float(regression.badness(name, p.measurements[name].value or 0)),
            p.measurements[name].standard_error or 0,
        )
        for p in points
    )
    totals = [
        p.measurements[_COUNTED[name]].value if _COUNTED.get(name) in p.measurements else None
        for p in points
    ]
    if totals[0] and totals[1]:
        a, b = (
            (round(old[0] * totals[0]), round(totals[0])),
            (round(new[0] * totals[1]), round(totals[1])),
        )
        return (
            new[0] - old[0],
            regression.chance_of_more_errors(a, b),
            regression.chance_of_more_errors(b, a),
        )
    return new[0] - old[0], regression.chance_of_rise(old, new), regression.chance_of_rise(new, old)
