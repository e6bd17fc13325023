"""A requirement's figures: every point against its limit, and the worst point in detail."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hil.measure.modulation import Traces
from hil.measure.verdicts import Verdict
from hil.report import wording
from hil.report._plots import INK, LIMIT, columns, draw_spectrum, style
from hil.report.requirements import Requirement

_COLOURS = {Verdict.PASS: INK, Verdict.FAIL: LIMIT, Verdict.INCONCLUSIVE: "#b07a00"}
_MAX_LABELS = 16


def _draw_points(axes: Axes, requirement: Requirement, *, small: bool) -> None:
    rows = sorted(requirement.rows, key=lambda row: row.point.params.get("rate_mbps", 0))
    table = np.array(
        [
            (
                row.measurement.value,
                row.measurement.low,
                row.measurement.high,
                row.limit.min,
                row.limit.max,
            )
            for row in rows
        ],
        float,
    )
    value, low, high, *ends = table.T
    x, colours = np.arange(len(rows)), [_COLOURS.get(row.verdict, "#777") for row in rows]
    for end in ends:
        axes.stairs(
            end, np.arange(len(rows) + 1) - 0.5, baseline=None, color=LIMIT, lw=1, ls="--"
        ) if np.isfinite(end).all() else None
    axes.vlines(
        x,
        np.where(np.isnan(low), value, low),
        np.where(np.isnan(high), value, high),
        colors=colours,
        lw=1,
        alpha=0.6,
    )
    axes.scatter(x, value, c=colours, s=5 if small else 12, zorder=3, linewidths=0)
    axes.use_sticky_edges = False
    axes.margins(0.02, 0.15)
    axes.autoscale_view()
    if small:
        axes.set_axis_off()
        return
    rates = [row.point.params.get("rate_mbps") for row in rows]
    places = {
        rate: np.mean([n for n, other in enumerate(rates) if other == rate])
        for rate in dict.fromkeys(rates)
        if rate
    }
    axes.set_xticks(
        list(places.values())[:_MAX_LABELS], [f"{rate:g}" for rate in places][:_MAX_LABELS]
    )
    axes.set(
        title=f"{wording.title(requirement.name)} at each point", xlabel="Mb/s" if places else ""
    )


def draw_flatness(axes: Axes, traces: Traces) -> None:
    axes.plot(*columns(traces.flatness_db_by_tone), ".", color=INK, ms=4)
    for trace in (traces.least_db_by_tone, traces.most_db_by_tone):
        axes.plot(*columns(trace), "--", color=LIMIT, lw=1, drawstyle="steps-mid")
    axes.set(title="Flatness (dB)", xlabel="Tone")


def draw_ccdf(axes: Axes, traces: Traces) -> None:
    above_db, share = columns(traces.log_ccdf_by_db)
    axes.plot(above_db, share, color=INK, lw=1)
    axes.plot(above_db, -(10 ** (above_db / 10)) / np.log(10), ":", color="#555", lw=1)
    axes.set(
        title="CCDF (log10; dotted: noise)",
        xlabel="dB above the mean",
        ylim=(min(share, default=-5) - 0.3, 0),
    )


def _draw_search(axes: Axes, traces: Traces) -> None:
    axes.plot(*columns(traces.per_by_level), "o", color=INK, ms=3)
    axes.set(title="PER at each level tried", xlabel="Level", ylim=(-0.04, 1.04))


def _draw_evm(axes: Axes, traces: Traces) -> None:
    axes.plot(*columns(traces.evm_db_by_tone), ".-", color=INK, lw=0.8, ms=3)
    axes.set(title="EVM by tone (dB)", xlabel="Tone")


def _detail(requirement: Requirement, traces: Traces) -> Callable[[Axes, Traces], None] | None:
    choices = {
        "mask_margin_db": (draw_spectrum, traces.spectrum_dbr_by_mhz),
        "lo_leakage_db": (draw_spectrum, traces.spectrum_dbr_by_mhz),
        "flatness_margin_db": (draw_flatness, traces.flatness_db_by_tone),
        "papr_db": (draw_ccdf, traces.log_ccdf_by_db),
        "evm_db": (_draw_evm, traces.evm_db_by_tone),
    }
    draw, trace = choices.get(requirement.name, (_draw_search, traces.per_by_level))
    return draw if trace else None


def sparkline(requirement: Requirement, save: Callable[[Figure], bytes]) -> bytes:
    with style():
        figure = Figure(figsize=(1.5, 0.42))
        _draw_points(figure.add_axes((0.02, 0.04, 0.96, 0.92)), requirement, small=True)
        return save(figure)


def requirement_figure(
    requirement: Requirement, traces: Traces, save: Callable[[Figure], bytes]
) -> bytes:
    """`traces` are the worst point's."""
    with style():
        figure, detail = Figure(figsize=(10, 2.6)), _detail(requirement, traces)
        figure.subplots_adjust(left=0.08, right=0.99, top=0.89, bottom=0.18, wspace=0.18)
        axes = figure.subplots(1, 2 if detail else 1, squeeze=False)[0]
        _draw_points(axes[0], requirement, small=False)
        if detail:
            detail(axes[1], traces)
            axes[1].set_title(f"{axes[1].get_title()}, at the worst point")
        return save(figure)


def transmitter_views(traces: Traces, save: Callable[[Figure], bytes]) -> bytes:
    with style():
        figure = Figure(figsize=(11.5, 2.4))
        figure.subplots_adjust(left=0.04, right=0.99, top=0.88, bottom=0.2, wspace=0.15)
        for axes, draw in zip(figure.subplots(1, 2), (draw_flatness, draw_ccdf), strict=True):
            draw(axes, traces)
        return save(figure)
