"""What the pilots say of carrier phase, gain and sample clock through a frame.

Time counts in symbols from the middle of the long training field, where the channel was measured.
Row 0 of a frame's pilots is its SIGNAL symbol.
"""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from hil.core.arrays import Complexes, Floats, Floats32, Ints, Iq
from hil.dsp.jit import kernel
from hil.dsp.smoothing import smooth_row, walk_masses
from hil.phy.dot11a import _format as fmt
from hil.phy.dot11a._channel import Channels

SIGNAL_TIME = 1.4
# Phase that tone 1 gains each symbol when the transmitter's clock is fast by 1 ppm.
DRIFT_PER_PPM = 2 * np.pi * fmt.SYMBOL / fmt.FFT_SIZE * 1e-6
_PILOTS = fmt.PILOT_TONES.astype(np.float64)
_EXPECTED_PPM = 60  # keeps a short, noisy frame from being given a wild clock error
_BLOCK = 4  # symbols summed before a phase is taken, so that it is safe to unwrap at 0 dB


@dataclass(frozen=True, slots=True, eq=False)
class Track:
    rad_per_symbol: Floats  # the carrier offset that the preamble's estimate left
    drift: Floats  # to remove, in rad a tone a symbol; drawn towards 0 where evidence is weak
    clock_error_ppm: Floats  # to report: the same with no such pull
    correction: Iq  # (frames, symbols): undoes the smoothed phase and gain


def symbol_times(count: int) -> Floats:
    return SIGNAL_TIME + np.arange(count, dtype=np.float64)


def pilot_tones(tones: Iq, counts: Ints, *, first_symbol: int = 0) -> Iq:
    """(frames, 4, symbols) pilots with their signs removed, and zero past each frame's end."""
    frames, symbols, width = tones.shape
    assert width == fmt.TONES.size
    out = np.zeros((frames, _PILOTS.size, symbols), np.complex64)
    signs = fmt.pilot_points(first_symbol + symbols)[first_symbol:].real.copy()
    _gather(np.ascontiguousarray(tones), signs, np.full(frames, np.minimum(counts, symbols)), out)
    return out


def common_phasors(pilots: Iq, channel: Iq, drift: Floats) -> Iq:
    """Each symbol's pilots, weighted by the channel and summed. 1 means no change since the LTF."""
    assert len(pilots) == len(channel) == len(drift)
    out = np.empty((len(pilots), pilots.shape[2]), np.complex64)
    _combine_all(pilots, channel[:, fmt.DATA_COUNT :].astype(np.complex128), drift, out)
    return out


def unit(values: Iq) -> Iq:
    return np.asarray(values * (1 / np.maximum(np.abs(values), np.float32(1e-30))))


def track(pilots: Iq, counts: Ints, channels: Channels) -> Track:
    frames, _, symbols = pilots.shape
    assert len(counts) == len(channels.noise) == frames
    assert 2 <= counts.min() <= counts.max() <= symbols
    numbers, correction = np.empty((3, frames)), np.ones((frames, symbols), np.complex64)
    gains = channels.smooth[:, fmt.DATA_COUNT :].astype(np.complex128)
    noise = channels.noise.astype(np.float64)
    _track(pilots, counts, gains, noise, walk_masses(symbols + 1), numbers, correction)
    return Track(numbers[0], numbers[1], numbers[2] / DRIFT_PER_PPM, correction)


@kernel
def _gather(tones: Iq, signs: Floats32, counts: Ints, out: Iq) -> None:
    for f in range(len(out)):
        for s in range(counts[f]):
            for p in range(out.shape[1]):
                out[f, p, s] = tones[f, s, fmt.DATA_COUNT + p] * signs[s, p]


@kernel
def _combine_all(pilots: Iq, gains: Complexes, drift: Floats, out: Iq) -> None:
    for f in range(len(out)):
        _combine(pilots[f], gains[f], drift[f], out[f])


@kernel
def _combine(pilots: Iq, gains: Complexes, drift: float, out: Iq) -> None:
    share = 1 / max(np.sum(gains.real**2 + gains.imag**2), 1e-30)
    out[:] = 0
    for p in range(_PILOTS.size):
        step = cmath.rect(1.0, -drift * _PILOTS[p])
        weight = gains[p].conjugate() * cmath.rect(share, -drift * _PILOTS[p] * SIGNAL_TIME)
        for s in range(out.size):
            out[s] += pilots[p, s] * weight
            weight *= step


@kernel
def _track(
    pilots: Iq, counts: Ints, gains: Complexes, noise: Floats, masses: Floats, numbers: Floats,
    correction: Iq,
) -> None:  # fmt: skip
    for f in range(counts.size):
        count = counts[f]
        sizes = np.minimum(count - np.arange(0, count, _BLOCK), _BLOCK).astype(np.float64)
        centres = SIGNAL_TIME + np.arange(0, count, _BLOCK) + (sizes - 1) / 2
        strength = gains[f].real ** 2 + gains[f].imag ** 2 + 1e-6 * noise[f]
        rough = _rough_frequency(pilots[f], count, strength)
        level = _turns(rough, count)
        blocks = np.zeros((_PILOTS.size, sizes.size), np.complex128)
        for p in range(_PILOTS.size):
            for s in range(count):
                blocks[p, s // _BLOCK] += pilots[f, p, s] * level[s] * gains[f, p].conjugate()
        drift, free_drift = _clock_drift(blocks, sizes, centres, strength, noise[f])
        common = correction[f, :count]
        _combine(pilots[f], gains[f], drift, common)

        angles, angle, before = np.empty(sizes.size), 0.0, 1 + 0j
        for block in range(sizes.size):
            total = 0j
            for s in range(block * _BLOCK, min(count, (block + 1) * _BLOCK)):
                total += common[s] * level[s]
            angle += cmath.phase(total * before.conjugate())
            angles[block], before = angle + rough * centres[block], total
        # The preamble says that phase and frequency start at 0, with the weight of a few symbols.
        frequency = _fit_line(centres, angles, sizes, 6.0, 5.0)[1]
        _undo_wander(common, _turns(frequency, count), noise[f] / (2 * strength.sum()), masses)
        numbers[0, f], numbers[1, f], numbers[2, f] = frequency, drift, free_drift


@kernel
def _turns(rad_per_symbol: float, count: int) -> Iq:
    """What undoes that frequency at each symbol."""
    out = np.empty(count, np.complex64)
    value, step = cmath.rect(1.0, -rad_per_symbol * SIGNAL_TIME), cmath.rect(1.0, -rad_per_symbol)
    for s in range(count):
        out[s] = value
        value *= step
    return out


@kernel
def _rough_frequency(pilots: Iq, count: int, strength: Floats) -> float:
    """From each pilot's correlation with itself, at lags that grow as the estimate firms."""
    frequency = 0.0
    for lag in (1, 3, 9):
        product = 0j
        for p in range(_PILOTS.size if count >= 2 * lag else 0):
            total = np.complex64(0)
            for s in range(count - lag):
                total += pilots[p, np.uint64(s + lag)] * pilots[p, s].conjugate()
            product += total * strength[p]
        if product:
            frequency += cmath.phase(product * cmath.rect(1.0, -lag * frequency)) / lag
    return frequency


@kernel
def _clock_drift(
    blocks: Complexes, sizes: Floats, times: Floats, strength: Floats, noise: float
) -> tuple[float, float]:
    """The growth of the phase slope across the pilots, with and without the pull towards 0.

    It owes nothing to the carrier offset. The fit reaches further into the frame step by step,
    so that what it has yet to explain is always a small angle.
    """
    total = strength.sum()
    lever = _PILOTS - np.sum(strength * _PILOTS) / total
    inertia = max(np.sum(strength * lever**2), 1e-3 * total)
    pull = noise / (2 * inertia) / (_EXPECTED_PPM * DRIFT_PER_PPM) ** 2
    intercept, drift, reach = 0.0, 0.0, 4
    while True:
        time, size = times[:reach], sizes[:reach]
        slope, tilt, amplitude = intercept + drift * time, np.empty(time.size), 0.0
        for block in range(time.size):
            inner = cmath.rect(1.0, -slope[block] * _PILOTS[2])
            outer = inner * inner * inner  # the pilots are tones -21, -7, 7 and 21
            common, moment = 0j, 0j
            for p, turn in enumerate((outer.conjugate(), inner.conjugate(), inner, outer)):
                common += blocks[p, block] * turn
                moment += blocks[p, block] * turn * lever[p]
            length = _length(common)
            tilt[block] = (moment * common.conjugate()).imag / length
            amplitude += length
        slope += tilt / (max(amplitude / (size.sum() * total), 1e-3) * inertia * size)
        # The channel estimate's own slope is as uncertain as that of two symbols.
        intercept, drift = _fit_line(time, slope, size, 2.0, pull)
        if reach >= 2 * sizes.size:
            return drift, _fit_line(time, slope, size, 2.0, 0.0)[1]
        reach *= 3


@kernel
def _length(value: complex) -> float:
    return max(math.sqrt(value.real**2 + value.imag**2), 1e-30)


@kernel
def _fit_line(
    x: Floats, y: Floats, weights: Floats, intercept_weight: float, slope_weight: float
) -> tuple[float, float]:
    """Weighted least squares, with both coefficients drawn towards 0."""
    n, sxx, sx, sy, sxy = intercept_weight, slope_weight, 0.0, 0.0, 0.0
    for i in range(x.size):
        n, sx, sy = n + weights[i], sx + weights[i] * x[i], sy + weights[i] * y[i]
        sxx, sxy = sxx + weights[i] * x[i] ** 2, sxy + weights[i] * x[i] * y[i]
    slope = (n * sxy - sx * sy) / (n * sxx - sx**2)
    return (sy - slope * sx) / n, slope


@kernel
def _undo_wander(common: Iq, level: Iq, noise: float, masses: Floats) -> None:
    """Turn `common` into what undoes `level`, phase noise and gain droop.

    The last two are undone as far as they stand out of `noise`, which is on one axis.
    """
    count = common.size
    # Each series begins with the LTF, where there is no change by definition.
    series, phase, gain = np.ones((3, count + 1), np.complex64)
    for s in range(count):
        series[s + 1] = common[s] * level[s]
    smooth_row(series, masses, phase)
    for s in range(count):
        phase[s + 1] *= 1 / _length(phase[s + 1])
        common[s] = series[s + 1] * phase[s + 1].conjugate()
        series[s + 1] = common[s].real
    smooth_row(series, masses, gain)
    # Noise moves a pilot as much along its radius as across it. Any excess across is phase noise
    # too quick to smooth, which each symbol's own pilots measure.
    along, across = np.sum((common.real - gain[1:].real) ** 2), np.sum(common.imag**2)
    trust = max(1 - 2.5 * along / max(across, 1e-30), 0.0) if count >= 8 else 0.0
    for s in range(count):
        turn = phase[s + 1] * (cmath.rect(1.0, trust * cmath.phase(common[s])) if trust else 1)
        droop = gain[s + 1].real - 1
        droop *= max(1 - 3 * noise / max(droop**2, 1e-30), 0.0)
        common[s] = level[s] * turn.conjugate() * (1 / max(1 + droop, 0.1))
