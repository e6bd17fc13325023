"""What the pilots say of carrier phase, gain and sample clock through a frame.

Time counts in symbols from the middle of the long training field, where the channel was measured.
Row 0 of a frame's pilots is its SIGNAL symbol.
"""

from dataclasses import dataclass

import numpy as np

from hil.core.arrays import Floats, Ints, Iq
from hil.dsp.ofdm import phasor, power
from hil.dsp.smoothing import smooth_walk
from hil.phy.dot11a import _format as fmt
from hil.phy.dot11a._channel import Channels

SIGNAL_TIME = 1.4
# Phase that tone 1 gains each symbol when the transmitter's clock is fast by 1 ppm.
DRIFT_PER_PPM = 2 * np.pi * fmt.SYMBOL / fmt.FFT_SIZE * 1e-6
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
    symbols = tones.shape[1]
    signs = fmt.pilot_points(first_symbol + symbols)[first_symbol:].T
    pilots = np.multiply(tones[..., fmt.DATA_COUNT :].swapaxes(1, 2), signs, order="C")
    return np.asarray(pilots * (np.arange(symbols) < counts[:, None, None]))


def common_phasors(pilots: Iq, channel: Iq, drift: Floats) -> Iq:
    """Each symbol's pilots, weighted by the channel and summed. 1 means no change since the LTF."""
    gains = channel[:, fmt.DATA_COUNT :]
    slope = (drift[:, None] * symbol_times(pilots.shape[2])).astype(np.float32)
    undo = phasor(-slope[:, None, :] * fmt.PILOT_TONES[:, None].astype(np.float32))
    weights = gains.conj() / np.maximum(power(gains).sum(axis=1, keepdims=True), 1e-30)
    return np.asarray((pilots * undo * weights[..., None]).sum(axis=1))


def unit(values: Iq) -> Iq:
    return np.asarray(values * (1 / np.maximum(np.abs(values), np.float32(1e-30))))


def track(pilots: Iq, counts: Ints, channels: Channels) -> Track:
    times = symbol_times(pilots.shape[2])
    valid = np.arange(times.size) < counts[:, None]
    gains = channels.smooth[:, fmt.DATA_COUNT :]
    strength = power(gains).astype(np.float64) + 1e-6 * channels.noise[:, None]
    matched = pilots * gains.conj()[..., None]
    rough = _rough_frequency(matched, counts)
    level = phasor(-rough[:, None] * times)

    sizes = _block_sums(valid.astype(np.float64))
    centres = _block_sums(valid * times) / np.maximum(sizes, 1)
    blocks = _block_sums(matched * level[:, None, :])
    drift, free_drift = _clock_drift(blocks, sizes, centres, strength, channels.noise)
    common = common_phasors(pilots, channels.smooth, drift)

    angles = np.unwrap(np.angle(_block_sums(common * level))) + rough[:, None] * centres
    # The preamble says that phase and frequency start at 0, with the weight of a few symbols.
    _, frequency = _fit_line(centres, angles, sizes, intercept_weight=6.0, slope_weight=5.0)
    level = phasor(-frequency[:, None] * times)
    noise = channels.noise / (2 * strength.sum(axis=1))
    correction = level * _wander_correction(common * level, counts, noise)
    return Track(frequency, drift, free_drift / DRIFT_PER_PPM, correction)


def _block_sums(values: np.ndarray) -> np.ndarray:
    total = values[..., ::_BLOCK].copy()
    for offset in range(1, _BLOCK):
        part = values[..., offset::_BLOCK]
        total[..., : part.shape[-1]] += part
    return total


def _rough_frequency(pilots: Iq, counts: Ints) -> Floats:
    """From each pilot's correlation with itself, at lags that grow as the estimate firms."""
    frequency = np.zeros(len(pilots))
    for lag in (1, 3, 9):
        product = np.vecdot(pilots[..., :-lag], pilots[..., lag:]).sum(axis=1)
        frequency += (counts >= 2 * lag) * np.angle(product * np.exp(-1j * lag * frequency)) / lag
    return frequency


def _clock_drift(
    blocks: Iq, sizes: Floats, times: Floats, strength: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """The growth of the phase slope across the pilots, with and without the pull towards 0.

    It owes nothing to the carrier offset. The fit reaches further into the frame step by step,
    so that what it has yet to explain is always a small angle.
    """
    tones = fmt.PILOT_TONES.astype(np.float32)
    total = strength.sum(axis=1)
    lever = tones - (strength * tones).sum(axis=1, keepdims=True) / total[:, None]
    inertia = np.maximum((strength * lever**2).sum(axis=1), 1e-3 * total)
    pull = noise / (2 * inertia) / (_EXPECTED_PPM * DRIFT_PER_PPM) ** 2
    intercept, drift = np.zeros((2, len(blocks)))
    reach = 4
    while True:
        time, size = times[:, :reach], sizes[:, :reach]
        slope = intercept[:, None] + drift[:, None] * time
        turned = blocks[..., :reach] * phasor(-slope[:, None, :] * tones[:, None])
        common = turned.sum(axis=1)
        tilt = ((turned * lever[..., None].astype("f4")).sum(axis=1) * unit(common).conj()).imag
        gain = np.maximum(np.abs(common).sum(axis=1) / (size.sum(axis=1) * total), 1e-3)
        slope += tilt / ((gain * inertia)[:, None] * np.maximum(size, 1))
        # The channel estimate's own slope is as uncertain as that of two symbols.
        intercept, drift = _fit_line(time, slope, size, intercept_weight=2.0, slope_weight=pull)
        if reach >= 2 * blocks.shape[2]:
            return drift, _fit_line(time, slope, size, intercept_weight=2.0, slope_weight=0.0)[1]
        reach *= 3


def _fit_line(
    x: Floats, y: Floats, weights: Floats, *, intercept_weight: float, slope_weight: Floats | float
) -> tuple[Floats, Floats]:
    """Weighted least squares for each row, with both coefficients drawn towards 0."""
    n = weights.sum(axis=1) + intercept_weight
    moment = weights * x
    sx, sy = moment.sum(axis=1), np.vecdot(weights, y)
    slope = (n * np.vecdot(moment, y) - sx * sy) / (
        n * (np.vecdot(moment, x) + slope_weight) - sx**2
    )
    return (sy - slope * sx) / n, slope


def _wander_correction(common: Iq, counts: Ints, noise: Floats) -> Iq:
    """Undo phase noise and gain droop, as far as they stand out of `noise` (on one axis)."""
    valid = np.arange(common.shape[1]) < counts[:, None]

    def smooth(series: Iq) -> Iq:
        return smooth_walk(np.hstack([np.ones_like(series[:, :1]), series]), counts + 1)[:, 1:]

    phase = unit(smooth(common))
    left = common * phase.conj()
    gain = smooth(left.real.astype(np.complex64)).real
    # Noise moves a pilot as much along its radius as across it. Any excess across is phase noise
    # too quick to smooth, which each symbol's own pilots measure.
    along, across = (((x * valid) ** 2).sum(axis=1) for x in (left.real - gain, left.imag))
    trust = np.clip(1 - 2.5 * along / np.maximum(across, 1e-30), 0, 1) * (counts >= 8)
    phase *= phasor(trust[:, None] * np.angle(left))
    droop = gain - 1
    droop *= np.clip(1 - 3 * noise[:, None] / np.maximum(droop**2, 1e-30), 0, 1)
    return np.asarray(phase.conj() * (1 / np.maximum(1 + droop, np.float32(0.1))))
