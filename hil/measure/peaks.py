"""How a signal's amplitude and its symbols' peaks are distributed, in memory that does not grow."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy

from hil.core.arrays import Floats, Ints, Iq
from hil.dsp.ofdm import power
from hil.measure.intervals import Estimate, Interval, jackknife
from hil.measure.modulation import pairs

_PAPR_DB = np.linspace(-10, 40, 5001)
_AMPLITUDES = np.linspace(0, 4, 81)
_PARTS = 16


@dataclass(frozen=True, slots=True, eq=False)
class Quantile:
    """The PAPR that `share` of the symbols stay under. Its interval is of order statistics."""

    counts: Ints
    share: float
    count: int

    def _at(self, share: float) -> float:
        return float(_PAPR_DB[1 + np.searchsorted(self.counts.cumsum(), share * self.counts.sum())])

    @property
    def value(self) -> float:
        return self._at(self.share) if self.counts.any() else math.nan

    def interval(self, confidence: float, scale: float = 1.0) -> Interval:
        symbols = round(int(self.counts.sum()) * scale)
        low, high = scipy.stats.binom.interval(confidence, symbols, self.share)
        return (
            self._at(low / symbols) - 0.01 if low else -math.inf,
            self._at((high + 1) / symbols) if high < symbols else math.inf,
        )


@dataclass
class Peaks:
    frames: int = 0
    _counts: Ints = field(default_factory=lambda: np.zeros(_PAPR_DB.size - 1, np.int64))
    _amplitudes: Ints = field(default_factory=lambda: np.zeros(_AMPLITUDES.size - 1, np.int64))
    _moments: Floats = field(default_factory=lambda: np.zeros((_PARTS, 3)))

    def add(self, payloads: Sequence[Iq], *, symbol_samples: float) -> None:
        """Frames that came at one gain. Levels count from their mean power."""
        powers = [power(payload) for payload in payloads if payload.size + 1 >= symbol_samples]
        mean = sum(float(p.sum(dtype=float)) for p in powers) / max(sum(p.size for p in powers), 1)
        for values in powers if mean else ():
            values /= mean
            edges = np.arange(int((values.size + 1) / symbol_samples)) * symbol_samples
            peaks_db = 10 * np.log10(np.maximum.reduceat(values, edges.round().astype(int)) + 1e-9)
            self._counts += np.histogram(peaks_db.clip(-10, 40), _PAPR_DB.size - 1, (-10, 40))[0]
            self._amplitudes += np.histogram(np.sqrt(values), _AMPLITUDES.size - 1, (0, 4))[0]
            self._moments[self.frames % _PARTS] += values.size, values.sum(), values @ values
            self.frames += 1

    def papr_db(self, share: float) -> Quantile:
        return Quantile(self._counts, share, self.frames)

    def kurtosis_db(self) -> Estimate:
        """Over that of Gaussian noise. A constant envelope has -3 dB."""
        return jackknife(
            self._moments[: self.frames], lambda m: 10 * math.log10(m[0] * m[2] / m[1] ** 2 / 2)
        )

    def traces(self) -> dict[str, list[tuple[float, float]]]:
        if not self.frames:
            return {}
        above = (self._counts[::-1].cumsum()[::-1] / self._counts.sum())[::10]
        shown = (above > 0) & (np.roll(above, -5) < 1)
        step = _AMPLITUDES[1]
        return {
            "log_ccdf_by_papr_db": pairs(_PAPR_DB[:-1:10][shown], np.log10(above[shown])),
            "density_by_amplitude": pairs(
                _AMPLITUDES[1:] - step / 2, self._amplitudes / self._moments[:, 0].sum() / step
            ),
        }
