"""The pilot tracker in plain numpy: the oracle for its kernels."""

import numpy as np

from hil.dsp.ofdm import phasor, power
from hil.phy.dot11a import _format as fmt
from hil.phy.dot11a._tracking import _BLOCK, _EXPECTED_PPM, DRIFT_PER_PPM, Track, symbol_times
from tests.dsp.twins import smooth_walk


def common_phasors(pilots, channel, drift):
    gains = channel[:, fmt.DATA_COUNT :]
    slope = (drift[:, None] * symbol_times(pilots.shape[2])).astype(np.float32)
    undo = phasor(-slope[:, None, :] * fmt.PILOT_TONES[:, None].astype(np.float32))
    weights = gains.conj() / np.maximum(power(gains).sum(axis=1, keepdims=True), 1e-30)
    return np.asarray((pilots * undo * weights[..., None]).sum(axis=1))


def unit(values):
    return np.asarray(values * (1 / np.maximum(np.abs(values), np.float32(1e-30))))


def track(pilots, counts, channels):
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
    _, frequency = _fit_line(centres, angles, sizes, intercept_weight=6.0, slope_weight=5.0)
    level = phasor(-frequency[:, None] * times)
    noise = channels.noise / (2 * strength.sum(axis=1))
    correction = level * _wander_correction(common * level, counts, noise)
    return Track(frequency, drift, free_drift / DRIFT_PER_PPM, correction)


def _block_sums(values):
    total = values[..., ::_BLOCK].copy()
    for offset in range(1, _BLOCK):
        part = values[..., offset::_BLOCK]
        total[..., : part.shape[-1]] += part
    return total


def _rough_frequency(pilots, counts):
    frequency = np.zeros(len(pilots))
    for lag in (1, 3, 9):
        product = np.vecdot(pilots[..., :-lag], pilots[..., lag:]).sum(axis=1)
        frequency += (counts >= 2 * lag) * np.angle(product * np.exp(-1j * lag * frequency)) / lag
    return frequency


def _clock_drift(blocks, sizes, times, strength, noise):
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
        intercept, drift = _fit_line(time, slope, size, intercept_weight=2.0, slope_weight=pull)
        if reach >= 2 * blocks.shape[2]:
            return drift, _fit_line(time, slope, size, intercept_weight=2.0, slope_weight=0.0)[1]
        reach *= 3


def _fit_line(x, y, weights, *, intercept_weight, slope_weight):
    n = weights.sum(axis=1) + intercept_weight
    moment = weights * x
    sx, sy = moment.sum(axis=1), np.vecdot(weights, y)
    slope = (n * np.vecdot(moment, y) - sx * sy) / (
        n * (np.vecdot(moment, x) + slope_weight) - sx**2
    )
    return (sy - slope * sx) / n, slope


def _wander_correction(common, counts, noise):
    valid = np.arange(common.shape[1]) < counts[:, None]

    def smooth(series):
        return np.array([smooth_walk(np.append(1, row))[1:] for row in series])

    phase = unit(smooth(common))
    left = common * phase.conj()
    gain = smooth(left.real.astype(np.complex64)).real
    along, across = (((x * valid) ** 2).sum(axis=1) for x in (left.real - gain, left.imag))
    trust = np.clip(1 - 2.5 * along / np.maximum(across, 1e-30), 0, 1) * (counts >= 8)
    phase *= phasor(trust[:, None] * np.angle(left))
    droop = gain - 1
    droop *= np.clip(1 - 3 * noise[:, None] / np.maximum(droop**2, 1e-30), 0, 1)
    return np.asarray(phase.conj() * (1 / np.maximum(1 + droop, np.float32(0.1))))
