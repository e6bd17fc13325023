"""Figures of sweeps over anything but SNR, with their closed forms."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from hil.measure import ofdm_theory
from hil.measure.modulation import Traces
from hil.measure.verdicts import Verdict
from hil.phy.ofdm import Ofdm
from hil.report import wording
from hil.report._plots import (
    LIMIT,
    MAX_CURVES,
    as_svg,
    as_uri,
    columns,
    phy_of,
    power_of_ten,
    style,
)
from hil.store import PointRecord

Shown = tuple[str, str, str]  # a heading, a caption and an image
_OFFSETS = {"cfo_tones": "Carrier offset (tone spacings)", "timing_samples": "Samples late"}
_DRIVES = {"backoff_db": "Back-off (dB)", "clip_db": "Clipping level over the RMS (dB)"}
_SPOILT = ("evm_db", "mask_margin_db", "out_of_band_db")
_THEORY: dict[str, Any] = {"ls": "--", "lw": 1}


def figures(points: Sequence[PointRecord], traces: Sequence[Traces]) -> list[Shown]:
    tests: dict[str, list[tuple[PointRecord, Traces]]] = {}
    for point, trace in zip(points, traces, strict=True):
        tests.setdefault(point.test, []).append((point, trace))
    shown: list[Shown] = []
    with style():
        for name, rows in tests.items():
            own = [point for point, _ in rows]
            drawn = [*_interference(own), *_drive(own)]
            shown += [(name, *figure) for figure in drawn or _distributions(rows)]
    return shown


def _curves(points: list[PointRecord], key: str) -> dict[str, list[PointRecord]]:
    """Those that differ only in `key`, in rising order. None unless it was swept."""
    points = [point for point in points if isinstance(point.params.get(key), int | float)]
    keys, curves = wording.varying_keys(points), dict[str, list[PointRecord]]()
    for point in sorted(points, key=lambda p: p.params[key]) if key in keys else ():
        label = wording.describe(point.params, [other for other in keys if other != key])
        curves.setdefault(label or "measured", []).append(point)
    return curves


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(11.5, 3.6), layout="constrained")
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def _finished(figure: Figure) -> str:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if len(labels) > 1:
        figure.legend(handles, labels, loc="outside right center", frameon=False)
    return as_uri(as_svg(figure))


def _values(curve: list[PointRecord], key: str, name: str) -> np.ndarray:
    rows = [(p.params[key], (m := p.measurements.get(name)) and m.value) for p in curve]
    return np.array(rows, float).T


def _interference(points: list[PointRecord]) -> Iterator[tuple[str, str]]:
    for key, title in _OFFSETS.items() if points[0].procedure == "interference" else ():
        curves = list(_curves(points, key).items())
        for first in range(0, len(curves), MAX_CURVES):
            figure, (axes,) = _panels(1)
            for number, (label, curve) in enumerate(curves[first : first + MAX_CURVES]):
                x, sir_db = _values(curve, key, "sir_db")
                axes.plot(x, _below_clean(sir_db), "o", ms=4, color=f"C{number}", label=label)
                axes.plot(*_sir_theory(curve[0], key, x[0], x[-1]), color=f"C{number}", **_THEORY)
            axes.set(title="SIR (dB)", xlabel=title)
            caption = (
                "Dots are measured with nothing corrected, and dashed lines are the closed form. "
                "Where there is no interference, nothing is drawn."
            )
            yield caption, _finished(figure)


def _below_clean(sir_db: np.ndarray) -> np.ndarray:
    return np.where(sir_db < ofdm_theory.CLEAN_DB - 1, sir_db, np.nan)


def _sir_theory(point: PointRecord, key: str, low: float, high: float) -> tuple[np.ndarray, ...]:
    phy, x = phy_of(point), np.linspace(low, high, 60)
    assert isinstance(phy, Ofdm)
    x = np.unique(x.round()) if key == "timing_samples" else x
    offsets = [[point.params[name] if name != key else at for name in _OFFSETS] for at in x]
    sir_db = [
        np.nan
        if late % 1
        else ofdm_theory.sir_db(phy.layout, cfo_tones=cfo, timing_samples=int(late))
        for cfo, late in offsets
    ]
    return x, _below_clean(np.array(sir_db))


def _drive(points: list[PointRecord]) -> Iterator[tuple[str, str]]:
    for key, title in _DRIVES.items():
        curves = list(_curves(points, key).items())[:MAX_CURVES]
        measured = {n for p in points for n, m in p.measurements.items() if m.value is not None}
        if not curves or not (names := [name for name in _SPOILT if name in measured]):
            continue
        figure, panels = _panels(len(names))
        notes = []
        for axes, name in zip(panels, names, strict=True):
            for number, (label, curve) in enumerate(curves):
                axes.plot(
                    *_values(curve, key, name), "o-", ms=4, lw=1, color=f"C{number}", label=label
                )
                if failed := [p for p in curve if p.measurements[name].verdict is Verdict.FAIL]:
                    where = wording.describe(failed[-1].params, [key])
                    notes.append(
                        f"{name} first fails at {where}{f' ({label})' * (len(curves) > 1)}."
                    )
            limits = [limit for p in points if (limit := p.measurements[name].limit)]
            ends = {end for limit in limits for end in (limit.min, limit.max) if end is not None}
            for end in ends or [0] * (name == "mask_margin_db"):
                axes.axhline(end, color=LIMIT, **_THEORY)
            axes.set(title=wording.title(name), xlabel=title)
        yield " ".join(["A dashed red line is a limit.", *notes]), _finished(figure)


def _distributions(rows: list[tuple[PointRecord, Traces]]) -> Iterator[tuple[str, str]]:
    keys = wording.varying_keys([point for point, _ in rows])
    rows = [(point, trace) for point, trace in rows if trace.log_ccdf_by_papr_db]
    for first in range(0, min(len(rows), 3 * MAX_CURVES), MAX_CURVES):
        (figure, (ccdf, amplitudes, spectrum)), least = _panels(3), 0.0
        for number, (point, trace) in enumerate(rows[first : first + MAX_CURVES]):
            colour, label = f"C{number}", wording.describe(point.params, keys) or "measured"
            papr_db, log_share = columns(trace.log_ccdf_by_papr_db)
            least = min(least, log_share.min())
            ccdf.semilogy(papr_db, 10**log_share, color=colour, lw=1.2, label=label)
            if point.measurements["theory_gap_db"].value is not None:
                phy = phy_of(point)
                assert isinstance(phy, Ofdm)
                shares = ofdm_theory.papr_ccdf(phy.layout, papr_db)
                assert shares is not None
                ccdf.plot(papr_db, shares, color=colour, **_THEORY)
            amplitudes.plot(*columns(trace.density_by_amplitude), color=colour, lw=1.2)
            spectrum.plot(*columns(trace.spectrum_dbr_by_mhz), color=colour, lw=0.9)
            spectrum.plot(*columns(trace.mask_dbr_by_mhz), color=LIMIT, **_THEORY)
        size = np.linspace(0, 4, 100)
        amplitudes.plot(size, 2 * size * np.exp(-(size**2)), color="#555", **_THEORY)
        ccdf.set(title="Share of symbols that peak higher", xlabel="PAPR (dB)")
        ccdf.set_ylim(10 ** (min(least, -1) - 0.3), 1.3)
        spectrum.set_ylim(min(spectrum.get_ylim()[0], -40), 3)
        ccdf.yaxis.set_major_formatter(FuncFormatter(power_of_ten))
        ccdf.yaxis.set_minor_formatter(NullFormatter())
        amplitudes.set(title="Density of the amplitude", xlabel="Amplitude over the RMS")
        spectrum.set(title="Spectrum (dB below peak)", xlabel="MHz")
        caption = "Dashed lines are what Gaussian samples would give, and in red the mask."
        yield caption, _finished(figure)
