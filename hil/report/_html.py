"""report.html: one file, with no script and nothing to fetch."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from hil.measure.modulation import Traces
from hil.report import _plots, wording
from hil.store import PointRecord, Results

_MAX_EXTRA_VIEWS = 8

Numbered = tuple[int, PointRecord]  # with its place in the results, which links refer to


@dataclass(frozen=True, slots=True)
class _TestView:
    name: str
    points: list[Numbered]
    shared: str  # the parameters that all its points have
    conditions: list[str]
    grid: dict[tuple[Any, str | None], dict[str, Numbered]]  # by rate and modulation, by condition
    headlines: list[str]


def html_report(results: Results, traces: Sequence[Traces]) -> str:
    pages = Environment(
        loader=PackageLoader("hil.report"), autoescape=True, undefined=StrictUndefined,
        trim_blocks=True, lstrip_blocks=True,
    )  # fmt: skip
    names, points = wording.point_names(results), results.points
    curves = list(_curves(points))
    return pages.get_template("report.html").render(
        results=results,
        provenance=results.provenance,
        words=wording,
        names=names,
        attention=[(n, point) for n, point in enumerate(points) if wording.needs_attention(point)],
        tests=[_test_view(name, points) for name in wording.by_test(results, checks=False)],
        checks=[(n, point) for n, point in enumerate(points) if wording.is_check(point)],
        waterfalls=[
            _plots.waterfalls(curves[first : first + _plots.MAX_CURVES])
            for first in range(0, len(curves), _plots.MAX_CURVES)
        ],
        views=[
            (n, points[n], _plots.signal_views(points[n], traces[n]))
            for n in _shown(points, traces)
        ],
    )


def _test_view(name: str, everything: list[PointRecord]) -> _TestView:
    numbered = [(n, point) for n, point in enumerate(everything) if point.test == name]
    points = [point for _, point in numbered]
    keys = wording.varying_keys(points)
    conditions = [wording.describe(point.params, keys) or "default" for point in points]
    grid: dict[tuple[Any, str | None], dict[str, Numbered]] = {}
    for (number, point), condition in zip(numbered, conditions, strict=True):
        grid.setdefault((point.params.get("rate_mbps"), point.modulation), {})[condition] = (
            number,
            point,
        )
    constant = [
        k
        for k, v in points[0].params.items()
        if k not in [*keys, "rate_mbps"] and (k, v) != ("early_stop", False)
    ]
    return _TestView(
        name, numbered, wording.describe(points[0].params, constant),
        list(dict.fromkeys(conditions)), grid, wording.headline_names(points),
    )  # fmt: skip


def _curves(points: list[PointRecord]) -> Iterator[_plots.Curve]:
    groups: dict[str, list[PointRecord]] = {}
    for point in points:
        if "snr_db" in point.params and "ber" in point.measurements:
            rest = {key: value for key, value in point.params.items() if key != "snr_db"}
            groups.setdefault(repr((point.test, rest)), []).append(point)
    runs = [
        sorted(run, key=lambda p: p.params["snr_db"]) for run in groups.values() if len(run) > 1
    ]
    keys = [key for key in wording.varying_keys([run[0] for run in runs]) if key != "snr_db"]
    labels = [
        f"{wording.describe(run[0].params, ['rate_mbps', *keys])} ({run[0].modulation})"
        for run in runs
    ]
    for label, run in zip(labels, runs, strict=True):
        yield _plots.Curve(label if labels.count(label) == 1 else f"{run[0].test}: {label}", run)


def _shown(points: list[PointRecord], traces: Sequence[Traces]) -> list[int]:
    """Each rate's cleanest point, and the first few that did not pass."""
    drawable = [n for n, trace in enumerate(traces) if trace != Traces()]
    cleanest = {
        (points[n].phy, points[n].procedure, points[n].params.get("rate_mbps")): n
        for n in sorted(drawable, key=lambda n: points[n].params.get("snr_db", math.inf))
    }
    troubled = [n for n in drawable if wording.needs_attention(points[n])]
    return sorted({*cleanest.values(), *troubled[:_MAX_EXTRA_VIEWS]})
