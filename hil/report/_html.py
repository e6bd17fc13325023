"""report.html: one file, with no script and nothing to fetch."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hil.measure.modulation import Traces
from hil.report import _plots, _sweep_plots, wording
from hil.report import _requirement_plots as plots
from hil.report import requirements as req
from hil.report._transfers import transfer_view
from hil.report.pages import templates
from hil.store import PointRecord, Results

_MAX_EXTRA_VIEWS, _MAX_PLOTTED, _MAX_TRANSFERS = 8, 30, 24
_NO_VIEWS = ("max_input", "spectrum")  # overdriven on purpose; drawn among the sweeps
_NOISE_KEYS = ("snr_db", "ebn0_db")

Numbered = tuple[int, PointRecord]  # with its place in the results, which links refer to


@dataclass(frozen=True, slots=True)
class _TestView:
    name: str
    points: list[Numbered]
    shared: str  # the parameters that all its points have
    conditions: list[str]
    grid: dict[tuple[Any, str | None], dict[str, Numbered]]  # by rate and modulation, by condition
    headlines: list[str]


def render(template: str, **values: Any) -> str:
    return templates().get_template(template).render(**values)


def _pictures(requirement: req.Requirement, traces: Traces, *, drawn: bool) -> tuple[str, str]:
    if not drawn:
        return "", ""
    small, large = (
        plots.sparkline(requirement, _plots.as_svg),
        plots.requirement_figure(requirement, traces, _plots.as_svg),
    )
    return _plots.as_uri(small), _plots.as_uri(large)


def _views(point: PointRecord, traces: Traces) -> list[str]:
    evm = point.measurements.get("evm_db")
    limit_db = evm.limit.max if evm and evm.limit else point.params.get("evm_limit_db")
    images = [_plots.signal_views(traces, limit_db)]
    if traces.flatness_db_by_tone:
        images.append(_plots.as_uri(plots.transmitter_views(traces, _plots.as_svg)))
    return images


def html_report(results: Results, traces: Sequence[Traces], folder: Path) -> str:
    found = req.requirements(results)
    names, points = wording.point_names(results), results.points
    curves = list(_curves(points))
    transfers = [n for n, point in enumerate(points) if "received" in point.files]
    return render(
        "report.html",
        requirements=[
            (r, *_pictures(r, traces[r.worst.number], drawn=n < _MAX_PLOTTED))
            for n, r in enumerate(found)
        ],
        footnote=req.UNCONFIRMED
        * any(row.limit.confirmed is False for r in found for row in r.rows),
        worst_margin=req.worst_margin(found),
        poor_bench=req.poor_bench(found),
        not_tested=list(req.not_tested(results, found)),
        results=results,
        provenance=results.provenance,
        words=wording,
        names=names,
        attention=wording.troubled(results),
        tests=[_test_view(name, points) for name in wording.by_test(results, checks=False)],
        checks=[(n, point) for n, point in enumerate(points) if wording.is_check(point)],
        sweeps=_sweep_plots.figures(points, traces),
        waterfalls=[
            _plots.waterfalls(curves[first : first + _plots.MAX_CURVES])
            for first in range(0, len(curves), _plots.MAX_CURVES)
        ],
        transfers=[
            (points[n], wording.full_name(points[n], names[n]), transfer_view(points[n], folder))
            for n in transfers[:_MAX_TRANSFERS]
        ],
        more_transfers=len(transfers[_MAX_TRANSFERS:]),
        views=[(n, points[n], _views(points[n], traces[n])) for n in _shown(points, traces)],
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
            rest = {key: value for key, value in point.params.items() if key not in _NOISE_KEYS}
            groups.setdefault(repr((point.test, rest)), []).append(point)
    runs = [
        sorted(run, key=lambda p: p.params["snr_db"]) for run in groups.values() if len(run) > 1
    ]
    several = len({run[0].test for run in runs}) > 1
    for run in runs:
        first = run[0]
        varying = wording.varying_keys([other[0] for other in runs if other[0].test == first.test])
        keys = [key for key in varying if key not in (*_NOISE_KEYS, "modulation")]
        label = f"{wording.describe(first.params, ['rate_mbps', *keys])} ({first.modulation})"
        yield _plots.Curve(f"{first.test}: " * several + label, run)


def _shown(points: list[PointRecord], traces: Sequence[Traces]) -> list[int]:
    """Each rate's cleanest point, and the first few that did not pass."""
    drawable = [n for n, trace in enumerate(traces) if trace.spectrum_dbr_by_mhz]
    cleanest = {
        (points[n].phy, points[n].procedure, points[n].params.get("rate_mbps")): n
        for n in sorted(drawable, key=lambda n: points[n].params.get("snr_db", math.inf))
        if "interferer_db" not in points[n].params and points[n].procedure not in _NO_VIEWS
    }
    troubled = [n for n in drawable if wording.needs_attention(points[n])]
    reaches = [n for n, p in enumerate(points) if p.procedure == "reach" and traces[n] != Traces()]
    return sorted({*cleanest.values(), *troubled[:_MAX_EXTRA_VIEWS], *reaches[:_MAX_PLOTTED]})
