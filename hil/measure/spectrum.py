"""A transmitter's spectrum: its mask, occupied bandwidth and adjacent-channel power."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import fft

from hil.core.arrays import Floats, Iq
from hil.dsp.ofdm import power
from hil.measure.intervals import Estimate, jackknife

_PARTS = 8
_HANN_BINS = 1.5  # its noise bandwidth
_CARRIER_BINS = 3  # of the resolution bandwidth, each side
_OCCUPIED = 0.99
_TINY = 1e-30


@dataclass(frozen=True, slots=True, eq=False)
class Spectrum:
    """Power a hertz, in each of several stretches of time, whose spread gives the intervals."""

    hz: Floats  # from the channel's centre, rising
    parts: Floats
    rbw_hz: float

    @classmethod
    def of(cls, iq: Iq, *, sample_rate_hz: float, rbw_hz: float, finer: int = 4) -> Self:
        """Welch's estimate. Without `finer` bins, a tone between two would read 1.4 dB low."""
        size = max(8, round(_HANN_BINS * sample_rate_hz / rbw_hz))
        window = np.hanning(size + 1)[:-1].astype(np.float32)
        iq = np.pad(iq, (0, max(0, size - iq.size)))
        segments = np.lib.stride_tricks.sliding_window_view(iq, size)[:: size // 2]
        parts = [
            power(fft.fft(part * window, finer * size)).mean(axis=0, dtype=float)
            for part in np.array_split(segments, min(_PARTS, len(segments)))
        ]
        density = fft.fftshift(parts, axes=1) / (sample_rate_hz * float(window @ window))
        return cls(fft.fftshift(fft.fftfreq(finer * size, 1 / sample_rate_hz)), density, rbw_hz)

    @classmethod
    def stitched(cls, pieces: Sequence["Spectrum"]) -> Self:
        hz = np.concatenate([piece.hz for piece in pieces])
        count, order = min(len(piece.parts) for piece in pieces), np.argsort(hz)
        return cls(
            hz[order],
            np.hstack([piece.parts[:count] for piece in pieces])[:, order],
            pieces[0].rbw_hz,
        )

    def between(self, low_hz: float, high_hz: float, *, centre_hz: float = 0) -> Self:
        """For a receiver that was tuned to `centre_hz`."""
        kept = (low_hz <= self.hz + centre_hz) & (self.hz + centre_hz <= high_hz)
        return replace(self, hz=self.hz[kept] + centre_hz, parts=self.parts[:, kept])

    @property
    def reach_hz(self) -> float:
        return float(min(-self.hz[0], self.hz[-1])) + self.rbw_hz

    def estimate(self, measure: Callable[[Floats], float]) -> Estimate:
        return jackknife(self.parts, measure)

    def peak(self, density: Floats, inside_hz: float, carrier_hz: float = 0) -> float:
        """The mask's 0 dBr. A leaking carrier is left out, or it would lower everything else."""
        apart = np.abs(self.hz - carrier_hz) > _CARRIER_BINS * self.rbw_hz
        return float(density[(np.abs(self.hz) <= inside_hz) & apart].max()) + _TINY

    def mask_margins(
        self, density: Floats, mask: Sequence[Sequence[float]], carrier_hz: float = 0
    ) -> Floats:
        """In dB, and infinite inside the mask's top."""
        corners_hz, dbr = np.array(mask).T
        level_dbr = 10 * np.log10(density / self.peak(density, corners_hz[0], carrier_hz) + _TINY)
        margins = np.interp(np.abs(self.hz), corners_hz, dbr) - level_dbr
        return np.where(np.abs(self.hz) > corners_hz[0], margins, np.inf)

    def band_power(self, density: Floats, centre_hz: float, width_hz: float) -> float:
        inside = np.abs(self.hz - centre_hz) <= width_hz / 2
        return float(density[inside].mean() * width_hz) + _TINY

    def adjacent_db(self, density: Floats, *, spacing_hz: float, width_hz: float) -> float:
        """The worse of the two neighbours, over the channel itself."""
        below, own, above = (self.band_power(density, n * spacing_hz, width_hz) for n in (-1, 0, 1))
        return float(10 * np.log10(max(below, above) / own))

    def occupied_hz(self, density: Floats) -> float:
        """The width that holds 99 % of the power."""
        shares = np.cumsum(density * np.gradient(self.hz) + _TINY)
        low_hz, high_hz = np.interp(
            [(1 - _OCCUPIED) / 2, (1 + _OCCUPIED) / 2], shares / shares[-1], self.hz
        )
        return float(high_hz - low_hz)
