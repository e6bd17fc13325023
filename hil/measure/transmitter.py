"""A transmitter's quality, frame by frame and over many frames."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hil.core.arrays import Floats, Ints, Iq
from hil.dsp.ofdm import power
from hil.measure.intervals import Estimate, Mean, PowerMean, jackknife
from hil.measure.levels import db
from hil.measure.modulation import Traces, by_symbol_trace, pairs
from hil.measure.spectrum import Spectrum
from hil.phy import Frame, Inspection, Phy

Table = Sequence[Sequence[float]]
USABLE_SHARE = 0.8  # of a recording's sample rate, inside whatever filter it came through
OWN_FIGURES = (
    "peak_evm",
    "ramp_up_us",
    "ramp_down_us",
    "carrier_suppression_db",
)  # that only some PHYs give
_CCDF_DB = np.arange(0, 14.01, 0.25)
_SHOWN_POINTS = 1500


def flatness_db(energy: Floats, tones: Ints, table: Table) -> Floats:
    """Each tone against the mean of the innermost group."""
    return np.asarray(10 * np.log10(energy / energy[np.abs(tones) <= table[0][0]].mean() + 1e-30))


def flatness_limits(tones: Ints, table: Table) -> tuple[Floats, Floats]:
    rows = np.array(table)
    groups = np.minimum(np.searchsorted(rows[:, 0], np.abs(tones)), len(rows) - 1)
    return rows[groups, 1], rows[groups, 2]


def flatness_margin_db(energy: Floats, tones: Ints, table: Table) -> float:
    level_db, (low_db, high_db) = flatness_db(energy, tones, table), flatness_limits(tones, table)
    return float(np.minimum(level_db - low_db, high_db - level_db).min())


def papr_db(iq: Iq) -> float:
    powers = power(iq)
    return db(float(powers.max())) - db(float(powers.mean()))


def band_spectra(
    phy: Phy, iq: Iq, frames: Sequence[Frame], *, sample_rate_hz: float, rbw_hz: float
) -> list[Spectrum]:
    """Of the frames without their gaps, for each band that they hop through."""
    parts = (phy.by_band(iq, frame, sample_rate_hz=sample_rate_hz) for frame in frames)
    # Where the hops are in the capture, the outer bands are that much nearer its edge.
    half_hz = (sample_rate_hz - max(0, phy.min_sample_rate_hz - phy.sample_rate_hz)) / 2
    return [
        Spectrum.of(np.concatenate(band), sample_rate_hz=sample_rate_hz, rbw_hz=rbw_hz).between(
            -half_hz, half_hz
        )
        for band in zip(*parts, strict=False)
    ]


def mask_margin_db(spectrum: Spectrum, mask: Table, carrier_hz: float) -> float:
    return float(spectrum.mask_margins(spectrum.parts.mean(axis=0), mask, carrier_hz).min())


def frame_figures(
    phy: Phy,
    iq: Iq,
    frame: Frame,
    seen: Inspection,
    *,
    sample_rate_hz: float,
    flatness: Table | None,
    mask: Table | None,
    rbw_hz: float | None,
) -> dict[str, float | None]:
    """The costlier measurements that one frame can give. `iq` holds it."""
    span, margin_db = iq[frame.start_sample : frame.end_sample], None
    if mask and rbw_hz and USABLE_SHARE * sample_rate_hz / 2 >= mask[-1][0]:
        spectra = band_spectra(phy, iq, [frame], sample_rate_hz=sample_rate_hz, rbw_hz=rbw_hz)
        reach_hz = USABLE_SHARE * sample_rate_hz / 2
        margin_db = min(
            mask_margin_db(each.between(-reach_hz, reach_hz), mask, frame.cfo_hz)
            for each in spectra
        )
    return {
        "evm_pilots_db": db(_mean(seen.errors[:, phy.data_tones :])),
        "iq_gain_db": seen.iq_gain_db,
        "iq_phase_deg": seen.iq_phase_deg,
        "lo_leakage_db": db(seen.leakage),
        "flatness_margin_db": flatness_margin_db(seen.tone_energy, phy.tones, flatness)
        if flatness
        else None,
        "mask_margin_db": margin_db,
        "papr_db": papr_db(span),
    } | seen.figures


def _mean(values: Floats) -> float:
    return float(values.mean()) if values.size else math.nan


class AmplitudeMean(PowerMean):
    """The mean of amplitudes, in dB."""

    @property
    def value(self) -> float:
        return 2 * super().value

    def _on_scale(self, error: float) -> float:
        return 2 * super()._on_scale(error)


@dataclass
class TransmitterQuality:
    phy: Phy
    means: defaultdict[str, Mean] = field(default_factory=lambda: defaultdict(Mean))
    too_short: bool = False
    peaks: list[float] = field(default_factory=list)
    _energies: list[Floats] = field(default_factory=list)
    _by_tone: list[Floats] = field(default_factory=list)
    _by_symbol: list[Floats] = field(default_factory=list)
    _points: list[complex] = field(default_factory=list)
    _above: Floats = field(default_factory=lambda: np.zeros(_CCDF_DB.size))

    def __post_init__(self) -> None:
        self.means |= {
            name: PowerMean() for name in ("evm_db", "evm_pilots_db", "lo_leakage_db", "power_dbfs")
        }
        self.means["evm_linear_db"] = AmplitudeMean()

    @property
    def frames(self) -> int:
        return len(self._energies)

    @property
    def fewest_symbols(self) -> int:
        return min(map(len, self._by_symbol), default=0)

    def add_modulation(self, iq: Iq, frame: Frame, seen: Inspection) -> None:
        span, data = iq[frame.start_sample : frame.end_sample], self.phy.data_tones
        powers = power(span)
        figures = {
            "evm_db": _mean(seen.errors),
            "evm_linear_db": math.sqrt(_mean(seen.errors)),
            "evm_pilots_db": _mean(seen.errors[:, data:]),
            "cfo_hz": frame.cfo_hz,
            "clock_error_ppm": frame.clock_error_ppm,
            "power_dbfs": float(powers.mean()),
            "papr_db": papr_db(span),
        }
        self._add(
            figures | {k: v for k, v in seen.figures.items() if k != "carrier_suppression_db"}
        )
        self.peaks += [seen.figures["peak_evm"]] if "peak_evm" in seen.figures else []
        self.too_short |= seen.too_short
        self._energies.append(seen.tone_energy / (seen.tone_energy.mean() + 1e-30))
        self._by_tone.append(seen.errors.sum(axis=0) / max(len(seen.errors), 1))
        self._by_symbol.append(seen.errors.mean(axis=1))
        self._points += (
            seen.points[:, :data].ravel()[:192].tolist()[: _SHOWN_POINTS - len(self._points)]
        )
        edges = np.append(10 ** (_CCDF_DB / 10) * float(powers.mean()), np.inf)
        self._above += np.histogram(powers, edges)[0][::-1].cumsum()[::-1] / powers.size

    def add_balance(self, seen: Inspection) -> None:
        """What the measuring radio's own DC and image could spoil."""
        self._add(
            {
                "iq_gain_db": seen.iq_gain_db,
                "iq_phase_deg": seen.iq_phase_deg,
                "lo_leakage_db": seen.leakage,
            }
        )
        self._add({k: v for k, v in seen.figures.items() if k == "carrier_suppression_db"})

    def _add(self, figures: dict[str, float]) -> None:
        for name, value in figures.items():
            if np.isfinite(value):
                self.means[name].add(float(value))

    def flatness(self, table: Table) -> Estimate:
        return jackknife(
            np.array(self._energies),
            lambda energy: flatness_margin_db(energy, self.phy.tones, table),
        )

    def traces(self, table: Table | None) -> Traces:
        if not self.frames:
            return Traces()
        tones, order, points = self.phy.tones, np.argsort(self.phy.tones), np.array(self._points)
        shortest = self.fewest_symbols
        by_symbol = np.mean([errors[:shortest] for errors in self._by_symbol], axis=0)
        (seen,) = np.nonzero(self._above)
        traces = Traces(
            constellation=pairs(points.real, points.imag),
            evm_db_by_symbol=by_symbol_trace(by_symbol),
            log_ccdf_by_db=pairs(_CCDF_DB[seen], np.log10(self._above[seen] / self.frames)),
        )
        if not table:
            return traces
        low_db, high_db = flatness_limits(tones, table)
        return Traces(
            **traces.model_dump(exclude_unset=True),
            evm_db_by_tone=pairs(
                tones[order], 10 * np.log10(np.mean(self._by_tone, axis=0) + 1e-15)[order]
            ),
            flatness_db_by_tone=pairs(
                tones[order], flatness_db(np.mean(self._energies, axis=0), tones, table)[order]
            ),
            least_db_by_tone=pairs(tones[order], low_db[order]),
            most_db_by_tone=pairs(tones[order], high_db[order]),
        )
