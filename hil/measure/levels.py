"""The level of noise, of bursts and of a tone."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from hil.core.arrays import Floats, Iq
from hil.dsp.ofdm import power

_BLOCK = 64
_FLOOR_BLOCK = 1024
_LOBE_BINS = 4  # half the main lobe of the window
_BLACKMAN_HARRIS = (0.35875, -0.48829, 0.14128, -0.01168)


def db(ratio: float) -> float:
    """Of a power. Zero reads as -300 dB."""
    return 10 * float(np.log10(max(ratio, 1e-30)))


def _block_powers(iq: Iq, size: int) -> Floats:
    size = max(1, min(size, iq.size))
    blocks = iq[: iq.size // size * size].reshape(-1, size)
    return np.asarray(np.vecdot(blocks, blocks).real / size, float)


def noise_power(iq: Iq) -> float:
    """Without DC, and without bursts that fill less than three quarters of the time."""
    powers = _block_powers(iq - iq.mean(), _FLOOR_BLOCK)
    return float(np.median(powers[powers <= 1.5 * np.quantile(powers, 0.2)]))


def _active_blocks(powers: Floats) -> np.ndarray:
    """Those well inside a burst: an edge would bring the mean down."""
    on = powers >= np.average(powers, weights=powers + 1e-300) / 10
    inside = on & np.append(on[1:], False) & np.append(False, on[:-1])
    return inside if inside.any() else on


def burst_power(iq: Iq) -> float:
    """The mean power of frames whose places are not known, without the silence between them."""
    powers = _block_powers(iq, _BLOCK // 4)
    return float(powers[_active_blocks(powers)].mean())


def active_part(iq: Iq, size: int) -> Iq:
    """The run of about `size` samples that has the most power."""
    sums, blocks = np.cumsum(np.append(0, _block_powers(iq, _BLOCK))), min(size, iq.size) // _BLOCK
    first = int((sums[blocks:] - sums[: sums.size - blocks]).argmax())
    return iq[first * _BLOCK : (first + blocks) * _BLOCK]


@dataclass(frozen=True, slots=True)
class Tone:
    frequency_hz: float
    level_dbfs: float
    image_db: float  # below the tone: the worse of the transmitter's and the receiver's
    prominence_db: float  # over as many bins of noise


def strongest_tone(iq: Iq, *, sample_rate_hz: float, sent_hz: float) -> Tone:
    """The largest line but DC. `sent_hz` says where to look for the transmitter's image.

    >>> turn = np.exp(2j * np.pi * 0.1003 * np.arange(4096))
    >>> tone = strongest_tone(0.5 * turn + 0.005 / turn, sample_rate_hz=1e4, sent_hz=1e3)
    >>> round(tone.frequency_hz), round(tone.level_dbfs, 2), round(tone.image_db, 2)
    (1003, -6.02, -40.0)
    """
    size, angle = iq.size, 2 * np.pi * np.arange(iq.size) / iq.size
    window = np.sum([a * np.cos(n * angle) for n, a in enumerate(_BLACKMAN_HARRIS)], axis=0)
    bins = np.asarray(power(fft.fft(iq * window)), float) / (size * np.vdot(window, window))
    lobe = np.arange(-_LOBE_BINS, _LOBE_BINS + 1)
    bins[lobe] = 0
    near = (int(bins.argmax()) + size // 2) % size - size // 2 + lobe
    level = float(bins[near % size].sum())
    centre = float(np.average(near, weights=bins[near % size] + 1e-300))
    mirrors = (-centre, centre - 2 * np.copysign(sent_hz, centre) / sample_rate_hz * size)
    image = max(float(bins[(round(mirror) + lobe) % size].sum()) for mirror in mirrors)
    noise = float(np.median(bins)) / np.log(2) * lobe.size
    return Tone(
        centre * sample_rate_hz / size, db(level), db(image) - db(level), db(level) - db(noise)
    )
