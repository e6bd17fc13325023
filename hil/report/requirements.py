"""A run as a release manager reads it: a row for each limit, and the worst of each kind."""

import csv
import io
import math
from collections.abc import Iterator
from dataclasses import dataclass

from hil.measure.verdicts import TOO_POOR, Limit, Measurement, Verdict, worst
from hil.report import wording
from hil.store import PointRecord, Results

_ORDER = (Verdict.FAIL, Verdict.ERROR, Verdict.INCONCLUSIVE, Verdict.PASS, Verdict.NOT_APPLICABLE)
UNCONFIRMED = (
    "Unconfirmed: it rests on one secondary source or none. Check it against the standard."
)


@dataclass(frozen=True, slots=True)
class Row:
    number: int  # of the point, in the results
    point: PointRecord
    where: str
    name: str
    measurement: Measurement
    limit: Limit

    @property
    def verdict(self) -> Verdict:
        return Verdict.INCONCLUSIVE if self.measurement.holds_back else self.measurement.verdict

    @property
    def severity(self) -> tuple[int, float]:
        """Lowest is worst.

        A margin that is not in dB counts as the ratio of the limit to the value.
        """
        m, margin = self.measurement, self.measurement.margin
        if margin is None or m.value is None:
            closeness = math.inf
        elif m.unit.startswith("dB"):
            closeness = margin
        else:
            nearer = min(
                (self.limit.low, self.limit.high), key=lambda end: abs(end - (m.value or 0))
            )
            ratio = abs(math.log10((abs(nearer) + 1e-300) / (abs(m.value) + 1e-300)))
            closeness = math.copysign(10 * ratio, margin)
        return _ORDER.index(self.verdict) if self.verdict in _ORDER else len(_ORDER), closeness

    @property
    def cells(self) -> dict[str, str]:
        m, unit = self.measurement, f" {self.measurement.unit}".rstrip()
        size = (
            self.limit.high - (m.high or 0) if wording.is_bound(m) and self.limit.max else m.margin
        )
        step = " dB" if unit.startswith(" dB") else unit
        margin = "-" if size is None else f"{'+' * (size >= 0)}{wording.number(size, m.unit)}{step}"
        return {
            "Limit": f"{self.limit}{unit}{' †' * (self.limit.confirmed is False)}",
            "Value": wording.value_text(m) + unit * (m.value is not None),
            "Interval": wording.interval_text(m) or "-",
            "Margin": margin,
        }


@dataclass(frozen=True, slots=True)
class Requirement:
    test: str
    name: str
    rows: list[Row]

    @property
    def title(self) -> str:
        measured = wording.title(self.name).split(" (")[0]
        return measured if measured.lower() == self.test.lower() else f"{self.test}: {measured}"

    @property
    def worst(self) -> Row:
        return min(self.rows, key=lambda row: row.severity)

    @property
    def verdict(self) -> Verdict:
        return worst(row.verdict for row in self.rows)

    @property
    def tally(self) -> str:
        return f"{sum(row.verdict is Verdict.PASS for row in self.rows)} of {len(self.rows)} pass"

    @property
    def sources(self) -> list[str]:
        limits = dict.fromkeys((row.limit.source, row.limit.confirmed) for row in self.rows)
        return [
            (source or "The plan") + " (unconfirmed)" * (confirmed is False)
            for source, confirmed in limits
        ]


def requirements(results: Results) -> list[Requirement]:
    groups: dict[tuple[str, str], list[Row]] = {}
    for number, (point, where) in enumerate(
        zip(results.points, wording.point_names(results), strict=True)
    ):
        for name, m in point.measurements.items():
            if m.limit:
                groups.setdefault((point.test, name), []).append(
                    Row(number, point, where, name, m, m.limit)
                )
    return [Requirement(*key, rows) for key, rows in groups.items()]


def worst_margin(found: list[Requirement]) -> str:
    """One sentence, or nothing if no limit has a value."""
    rows = [
        (row, requirement)
        for requirement in found
        for row in requirement.rows
        if row.measurement.margin is not None
    ]
    if not rows:
        return ""
    row, requirement = min(rows, key=lambda pair: pair[0].severity[1])
    cells, where = row.cells, f" at {row.where}" * (row.where != requirement.test)
    return (
        f"Worst margin: {cells['Margin']}, "
        f"in {requirement.title}{where} ({cells['Value']}; limit {cells['Limit']})."
    )


def poor_bench(found: list[Requirement]) -> list[str]:
    notes = (
        (r.title, row.measurement.note.partition(f"{TOO_POOR}: ")[2])
        for r in found
        for row in r.rows
    )
    return [
        f"The bench is too poor to judge {title}: {why}."
        for title, why in dict(note for note in notes if note[1]).items()
    ]


def not_tested(results: Results, found: list[Requirement]) -> Iterator[str]:
    if results.reason:
        yield f"The rest of the plan: {results.reason}."
    for requirement in found:
        missing = [row for row in requirement.rows if row.measurement.value is None]
        for why in dict.fromkeys(row.measurement.note for row in missing):
            count = sum(row.measurement.note == why for row in missing)
            yield f"{requirement.title}, at {count} of {len(requirement.rows)} points: {why}."
    yield from results.provenance.not_tested


def as_cell(text: str) -> str:
    """A spreadsheet would run what starts like a formula."""
    return f"'{text}" if text.lstrip()[:1] in tuple("=+-@") or text[:1] in ("\t", "\r") else text


def requirements_csv(results: Results) -> str:
    out = io.StringIO()
    writer = csv.writer(out)
    writer.writerow(
        [
            "test",
            "point",
            "measurement",
            "unit",
            "min",
            "max",
            "value",
            "low",
            "high",
            "margin",
            "verdict",
            "source",
            "confirmed",
            "simulated",
            "note",
        ]
    )
    for requirement in requirements(results):
        for row in requirement.rows:
            m, limit = row.measurement, row.limit
            writer.writerow(
                [
                    *map(as_cell, (requirement.test, row.where, row.name, m.unit)),
                    limit.min,
                    limit.max,
                    m.value,
                    m.low,
                    m.high,
                    m.margin,
                    row.verdict.value,
                    as_cell(limit.source or ""),
                    limit.confirmed,
                    results.simulated,
                    as_cell(m.note),
                ]
            )
    return out.getvalue()
