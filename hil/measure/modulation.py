"""Modulation quality over many frames, and the traces that a report draws from it."""

import math
from dataclasses import dataclass, field

import numpy as np
from pydantic import BaseModel
from scipy import fft

from hil.core.arrays import Floats, Ints, Iq
from hil.dsp.ofdm import power
from hil.dsp.qam import error_profiles
from hil.measure.intervals import Mean, PowerMean
from hil.phy import Frame, Symbols

_CONSTELLATION_POINTS = 1500
_POINTS_A_FRAME, _SHOWN_SYMBOLS = 150, 400
_SPECTRUM_BINS = 128
_SPECTRUM_SAMPLES = 1 << 16


class Traces(BaseModel):
    """Each is a list of (x, y) pairs."""

    constellation: list[tuple[float, float]] = []
    evm_db_by_tone: list[tuple[float, float]] = []
    evm_db_by_symbol: list[tuple[float, float]] = []
    spectrum_dbr_by_mhz: list[tuple[float, float]] = []
    mask_dbr_by_mhz: list[tuple[float, float]] = []
    flatness_db_by_tone: list[tuple[float, float]] = []
    least_db_by_tone: list[tuple[float, float]] = []
    most_db_by_tone: list[tuple[float, float]] = []
    log_ccdf_by_db: list[tuple[float, float]] = []
    log_ccdf_by_papr_db: list[tuple[float, float]] = []  # of whole symbols
    density_by_amplitude: list[tuple[float, float]] = []  # over the RMS
    evm_db_by_km: list[tuple[float, float]] = []
    per_by_level: list[tuple[float, float]] = []  # of a search, in its measurement's unit


@dataclass
class ModulationQuality:
    """EVM, carrier and clock of the frames added so far, in memory that does not grow."""

    tones: Ints
    evm: PowerMean = field(default_factory=PowerMean)
    cfo_hz: Mean = field(default_factory=Mean)
    clock_error_ppm: Mean = field(default_factory=Mean)
    _by_tone: Floats | float = 0.0
    _by_symbol: Floats = field(default_factory=lambda: np.zeros((2, 0)))  # sums, and their counts
    _points: list[complex] = field(default_factory=list)
    _spectrum: list[tuple[float, float]] = field(default_factory=list)

    def add(self, frame: Frame, reference: Symbols) -> None:
        assert frame.received is not None
        received = frame.received
        for mean, value in (
            (self.cfo_hz, frame.cfo_hz),
            (self.clock_error_ppm, frame.clock_error_ppm),
        ):
            if math.isfinite(value):
                mean.add(value)
        if not received.points.size:
            return
        by_symbol, by_tone = error_profiles(received.points, reference.points)
        self.evm.add(float(by_tone.sum()) / by_tone.size)
        self._by_tone = self._by_tone + by_tone
        if (missing := by_symbol.size - self._by_symbol.shape[1]) > 0:
            self._by_symbol = np.pad(self._by_symbol, ((0, 0), (0, missing)))
        self._by_symbol[0, : by_symbol.size] += by_symbol
        self._by_symbol[1, : by_symbol.size] += 1
        if len(self._points) < _CONSTELLATION_POINTS:
            data = received.points[:, : received.labels.shape[1]].ravel()
            picks = np.linspace(0, data.size - 1, min(data.size, _POINTS_A_FRAME)).astype(int)
            self._points += data[picks].tolist()

    def see_spectrum(self, iq: Iq, frames: list[Frame], sample_rate_hz: float) -> None:
        """Take the spectrum, once, from the frames in `iq`; failing that, from all of it."""
        if not self._spectrum:
            parts = [iq[f.start_sample : f.end_sample] for f in frames[:100]] or [iq]
            self._spectrum = spectrum(parts, sample_rate_hz)

    def traces(self) -> Traces:
        if not self.evm.count:
            return Traces(spectrum_dbr_by_mhz=self._spectrum)
        points, order = np.array(self._points), np.argsort(self.tones)
        by_symbol = self._by_symbol[0] / self._by_symbol[1]
        return Traces(
            constellation=pairs(points.real, points.imag),
            evm_db_by_tone=pairs(self.tones[order], _db(self._by_tone / self.evm.count)[order])
            if order.size > 1
            else [],
            evm_db_by_symbol=by_symbol_trace(by_symbol),
            spectrum_dbr_by_mhz=self._spectrum,
        )


def by_symbol_trace(errors: Floats) -> list[tuple[float, float]]:
    """Of a long frame, each point drawn is the mean of several."""
    group = max(1, -(-errors.size // _SHOWN_SYMBOLS))
    means = errors[: errors.size // group * group].reshape(-1, group).mean(axis=1)
    return pairs(1 + group * np.arange(means.size), _db(means))


def spectrum(parts: list[Iq], sample_rate_hz: float) -> list[tuple[float, float]]:
    """Welch's estimate with a Hann window, as (MHz, dB below the peak)."""
    window = np.hanning(_SPECTRUM_BINS + 1)[:-1]
    total, used = np.zeros(_SPECTRUM_BINS), 0
    for part in parts:
        if part.size >= window.size and used < _SPECTRUM_SAMPLES:
            segments = np.lib.stride_tricks.sliding_window_view(
                part[:_SPECTRUM_SAMPLES], window.size
            )
            total += power(fft.fft(segments[:: window.size // 2] * window)).sum(axis=0)
            used += part.size
    if not 0 < total.max() < np.inf:
        return []
    mhz = np.fft.fftfreq(window.size, 1e6 / sample_rate_hz)
    return pairs(np.fft.fftshift(mhz), _db(np.fft.fftshift(total / total.max())))


def _db(ratio: Floats | float) -> Floats:
    return np.asarray(10 * np.log10(np.maximum(ratio, 1e-15)))


def pairs(x: Floats | Ints, y: Floats) -> list[tuple[float, float]]:
    rows = np.column_stack([x, y]).astype(float).round(3)
    return [(a, b) for a, b in rows[np.isfinite(rows).all(axis=1)].tolist()]


def differing_bits(a: np.ndarray | bytes, b: np.ndarray | bytes) -> int:
    """Between two runs of octets of one size.

    >>> differing_bits(b"ab", b"ad")
    2
    """
    x, y = (np.frombuffer(v, np.uint8) if isinstance(v, bytes) else v for v in (a, b))
    wrong = (x ^ y).ravel()
    return int(np.bitwise_count(wrong if wrong.nbytes % 8 else wrong.view(np.uint64)).sum())
