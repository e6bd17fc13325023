"""White Gaussian noise, many times faster than numpy makes it."""

import math

import numpy as np

from hil.core.arrays import Floats32, Iq
from hil.dsp.jit import kernel

_BITS = 12
_MIDDLES = (np.arange(1 << _BITS) + 0.5) / (1 << _BITS)
_TURNS = np.exp(2j * np.pi * _MIDDLES).astype(np.complex64).view(np.float32)
# -ln u is a term for u's binary exponent plus one for its mantissa.
_OCTAVES = (np.log(2) * np.arange(52, -1, -1)).astype(np.float32)
_MANTISSAS = (np.log(2) - np.log1p(_MIDDLES)).astype(np.float32)


def white_noise(size: int, *, power: float, rng: np.random.Generator) -> Iq:
    """Of that power a sample, I and Q together. One seed gives the same bits on any CPU.

    It is Box and Muller's method on the SplitMix64 sequence, with tails out to 8.5 sigma.
    """
    out = np.empty(2 * size, np.float32)
    key = rng.integers(1 << 64, dtype=np.uint64)
    _box_muller(key, _OCTAVES, _MANTISSAS, _TURNS * np.float32(math.sqrt(power)), out)
    return out.view(np.complex64)


def add_noise(iq: Iq, *, noise_power: float, rng: np.random.Generator) -> Iq:
    """White Gaussian noise of that power a sample, I and Q together."""
    if not noise_power:
        return iq
    noise = white_noise(iq.size, power=noise_power, rng=rng)
    noise += iq
    return noise


def thermal_mw_per_hz(noise_figure_db: float) -> float:
    """A receiver's noise, referred to its input: kT at 290 K is -173.98 dBm/Hz."""
    return float(1.380649e-20 * 290 * 10 ** (noise_figure_db / 10))


@kernel
def _box_muller(
    key: np.uint64, octaves: Floats32, mantissas: Floats32, turns: Floats32, out: Floats32
) -> None:
    """No product is added to anything, so a fused multiply-add cannot change a bit."""
    word, mask = np.uint64, np.uint64((1 << _BITS) - 1)
    for n in range(out.size // 2):
        z = key + word(n) * word(0x9E3779B97F4A7C15)
        z = (z ^ z >> word(30)) * word(0xBF58476D1CE4E5B9)
        z = (z ^ z >> word(27)) * word(0x94D049BB133111EB)
        z ^= z >> word(31)
        uniform = np.float64(np.int64(z >> word(_BITS) << word(1) | word(1))).view(np.uint64)
        octave, mantissa = (uniform >> word(52)) - word(1023), uniform >> word(52 - _BITS) & mask
        radius, turn = np.sqrt(octaves[octave] + mantissas[mantissa]), (z & mask) << word(1)
        out[2 * n], out[2 * n + 1] = radius * turns[turn], radius * turns[turn + word(1)]
