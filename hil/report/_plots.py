"""The report's figures, each as an image that needs no other file."""

import base64
import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from hil.channel import Impairments
from hil.core.arrays import Iq
from hil.core.plugins import load_plugin
from hil.measure.modulation import Traces
from hil.measure.theory import expected
from hil.measure.verdicts import Measurement
from hil.phy import Phy
from hil.report import wording
from hil.store import PointRecord

MAX_CURVES = 10  # as many as there are colours
INK, LIMIT = "#1f5f99", "#b3261e"


@dataclass(frozen=True, slots=True)
class Curve:
    """Points that differ only in SNR, in rising order."""

    label: str
    points: Sequence[PointRecord]


@contextmanager
def style() -> Iterator[None]:
    with mpl.rc_context():
        mpl.rcdefaults()  # the user's own style is not the report's
        mpl.rcParams.update(
            {
                "font.size": 9,
                "axes.grid": True,
                "axes.axisbelow": True,
                "axes.spines.top": False,
                "axes.spines.right": False,
                "axes.formatter.useoffset": False,
                "grid.color": "#e4e7eb",
                "text.parse_math": False,  # users' text stays text
                "svg.hashsalt": "hil",
                "svg.fonttype": "none",  # as text, which is quicker to draw and smaller
            }
        )
        yield


def as_svg(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(
        image, format="svg", dpi=150, metadata={"Date": None, "Creator": None}, transparent=True
    )
    return image.getvalue()


def as_png(figure: Figure) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=160)
    return image.getvalue()


def as_uri(svg: bytes) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg).decode()


def overview(iq: Iq, first_sample: int, traces: Traces) -> str:
    """Power over time, and the spectrum."""
    with style():
        figure = Figure(figsize=(11.5, 2.7))
        figure.subplots_adjust(left=0.05, right=0.99, top=0.9, bottom=0.17, wspace=0.15)
        over_time, spectrum = figure.subplots(1, 2, width_ratios=[2, 1])
        step = max(1, iq.size // 1200)
        sizes = np.nan_to_num(np.abs(iq[: iq.size // step * step]).astype(float), posinf=0).reshape(
            -1, step
        )
        level_db = 10 * np.log10(np.mean(sizes**2, axis=1) + 1e-300)
        over_time.plot(
            first_sample + step * np.arange(len(sizes)),
            np.maximum(level_db, level_db.max() - 100),
            color=INK,
            lw=0.8,
        )
        over_time.set(title="Power (dBFS) where the findings were sought", xlabel="Sample")
        draw_spectrum(spectrum, traces)
        return as_uri(as_svg(figure))


def waterfalls(curves: Sequence[Curve]) -> str:
    """PER, BER, raw BER and EVM against SNR, or against Eb/N0 where the plan gave that."""
    by_bit = all("ebn0_db" in point.params for curve in curves for point in curve.points)
    key = "ebn0_db" if by_bit else "snr_db"
    with style():
        figure = Figure(figsize=(11.5, 8))
        figure.subplots_adjust(left=0.06, right=0.99, top=0.96, bottom=0.2, hspace=0.3, wspace=0.15)
        panels = dict(
            zip(("per", "ber", "raw_ber", "evm_db"), figure.subplots(2, 2).flat, strict=True)
        )
        for name, axes in panels.items():
            for number, curve in enumerate(curves):
                _draw_measured(axes, curve, name, f"C{number}", key)
            axes.set(title=wording.title(name), xlabel="Eb/N0 (dB)" if by_bit else "SNR (dB)")
            if name != "evm_db":
                _log_scale(axes, [p.measurements[name] for curve in curves for p in curve.points])
        for number, curve in enumerate(curves):
            _draw_theory(panels, curve, f"C{number}", key)
        keys = [
            Line2D([], [], color=f"C{n}", marker="o", ms=4, label=c.label)
            for n, c in enumerate(curves)
        ]
        keys += [
            Line2D([], [], color="#555", ls="--", lw=1, label="theory"),
            Line2D(
                [], [], color="#555", ls="", marker="v", mfc="none", label="no errors: first bound"
            ),
        ]
        figure.legend(handles=keys, loc="lower center", ncols=4, frameon=False)
        return as_uri(as_svg(figure))


def _draw_measured(axes: Axes, curve: Curve, name: str, colour: str, key: str) -> None:
    pairs = [(point.params[key], point.measurements[name]) for point in curve.points]
    bounds = [(x, m.high or 1) for x, m in pairs if wording.is_bound(m)]
    if bounds:
        axes.plot(*bounds[0], "v", color=colour, mfc="none", ms=5)  # the rest would only clutter
    rows = np.array(
        [(x, None if wording.is_bound(m) else m.value, m.low, m.high) for x, m in pairs], float
    )
    snr_db, value, low, high = rows.T
    axes.plot(snr_db, value, "o-", color=colour, ms=3.5, lw=1.2)
    shown = np.isfinite(rows).all(axis=1)
    axes.vlines(snr_db[shown], low[shown], high[shown], color=colour, lw=1, alpha=0.55)


def power_of_ten(value: float, _: object) -> str:
    return f"{value:.0e}".replace("e-0", "e-").replace("e+00", "")


def phy_of(point: PointRecord) -> Phy:
    kind: type[Phy] = load_plugin("phy", point.phy)
    return kind(**{key: value for key, value in point.params.items() if key in kind.model_fields})


def _log_scale(axes: Axes, measurements: list[Measurement]) -> None:
    least = min((m.value or m.high or 1 for m in measurements), default=1)
    axes.set_ylim(10 ** np.floor(np.log10(least / 1.5)), 1.4)
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(FuncFormatter(power_of_ten))
    axes.yaxis.set_minor_formatter(NullFormatter())


def _draw_theory(panels: dict[str, Axes], curve: Curve, colour: str, key: str) -> None:
    params, phy = curve.points[0].params, phy_of(curve.points[0])
    snr_db = np.linspace(params["snr_db"], curve.points[-1].params["snr_db"], 200)
    keys = Impairments.model_fields.keys() - {"snr_db"} - type(phy).model_fields.keys()
    added = Impairments(**{name: params[name] for name in keys & params.keys()})
    theory = expected(
        phy, snr_db, rate_mbps=params["rate_mbps"], length=params["length"], impairments=added
    )
    if theory:
        exact = (theory.ber < 0.01) | (theory.ber == theory.raw_ber)  # a union bound is loose above
        coded, x = np.where(exact, theory.ber, np.nan), snr_db + params[key] - params["snr_db"]
        for name, values in (("per", theory.per), ("ber", coded), ("raw_ber", theory.raw_ber)):
            panels[name].plot(x, np.maximum(values, 1e-300), "--", color=colour, lw=1)


def _along_the_fibre(traces: Traces, limit_db: float | None) -> str:
    with style():
        figure = Figure(figsize=(11.5, 2.7))
        figure.subplots_adjust(left=0.06, right=0.5, top=0.9, bottom=0.17)
        axes = figure.subplots()
        axes.plot(*columns(traces.evm_db_by_km), ".-", color=INK, lw=0.8)
        axes.set(title="EVM (dB), where frames arrived", xlabel="Fibre (km)")
        if limit_db is not None:
            axes.axhline(limit_db, color=LIMIT, lw=1, ls="--")
        return as_uri(as_svg(figure))


def signal_views(traces: Traces, limit_db: float | None) -> str:
    """Constellation, EVM by tone, EVM by symbol and spectrum."""
    if traces.evm_db_by_km:
        return _along_the_fibre(traces, limit_db)
    with style():
        figure = Figure(figsize=(11.5, 2.7))
        figure.subplots_adjust(left=0.04, right=0.99, top=0.9, bottom=0.17, wspace=0.3)
        points, by_tone, by_symbol, spectrum = figure.subplots(
            1, 4, width_ratios=[1, 1.3, 1.3, 1.3]
        )
        if not traces.constellation:
            figure.clear()
            figure.subplots_adjust(right=0.5)
            draw_spectrum(figure.subplots(), traces)
            return as_uri(as_svg(figure))
        points.plot(
            *columns(traces.constellation), ".", ms=1.6, color=INK, alpha=0.6, rasterized=True
        )
        points.set(title="Constellation", xlabel="I", xlim=(-1.6, 1.6), ylim=(-1.6, 1.6), aspect=1)
        levels = [y for _, y in traces.evm_db_by_tone + traces.evm_db_by_symbol]
        levels += [] if limit_db is None else [limit_db]
        for axes, trace, what in (
            (by_tone, traces.evm_db_by_tone, "tone"),
            (by_symbol, traces.evm_db_by_symbol, "symbol"),
        ):
            axes.set_visible(bool(trace))
            axes.plot(*columns(trace), ".-" if len(trace) < 80 else "-", color=INK, lw=0.8, ms=3)
            axes.set(title=f"EVM by {what} (dB)", xlabel=what.capitalize())
            axes.set_ylim(min(levels, default=-30) - 3, max(levels, default=0) + 3)
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
            if limit_db is not None:
                axes.axhline(limit_db, color=LIMIT, lw=1, ls="--")
        draw_spectrum(spectrum, traces)
        return as_uri(as_svg(figure))


def draw_spectrum(axes: Axes, traces: Traces) -> None:
    axes.plot(*columns(traces.spectrum_dbr_by_mhz), color=INK, lw=0.9)
    axes.plot(*columns(traces.mask_dbr_by_mhz), "--", color=LIMIT, lw=1)
    axes.set(title="Spectrum (dB below peak)", xlabel="MHz")


def columns(pairs: list[tuple[float, float]]) -> np.ndarray:
    return np.array(pairs).reshape(-1, 2).T
