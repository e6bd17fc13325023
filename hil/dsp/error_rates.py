"""Textbook bit error rates in white noise, by Eb/N0 as a ratio."""

import math

import numpy as np
from scipy import special, stats

from hil.core.arrays import Floats


def q(x: Floats) -> Floats:
    return np.asarray(special.erfc(x / math.sqrt(2)) / 2)


def psk(ebn0: Floats) -> Floats:
    """Coherent BPSK, or QPSK."""
    return q(np.sqrt(2 * ebn0))


def dpsk(ebn0: Floats, bits: int) -> Floats:
    """Differentially detected, with one bit a symbol or two."""
    if bits == 1:
        return np.asarray(np.exp(-ebn0) / 2)
    low, high = (2 * np.minimum(ebn0, 500) * (1 + sign / math.sqrt(2)) for sign in (-1, 1))
    mean = np.sqrt(low * high)
    return np.asarray(
        np.maximum(
            stats.ncx2.sf(high, 2, low) - special.i0e(mean) * np.exp(mean - (low + high) / 2) / 2, 0
        )
    )


def fsk(ebn0: Floats, tones: int, *, hops: int = 1) -> Floats:
    """Orthogonal and non-coherent. The powers of a symbol's `hops` are added."""
    grid = np.linspace(0, 160 + 4 * hops, 1601)[1:]
    energy = 2 * math.log2(tones) * np.minimum(np.asarray(ebn0), 300)[..., None]
    # The right tone's power lies below the highest of the others'.
    highest = np.diff(
        -np.expm1(
            (tones - 1) * np.log1p(-stats.chi2.sf(np.append(1e-9, grid), 2 * hops) * (1 - 1e-16))
        )
    )
    wrong = stats.ncx2.cdf(grid - grid[0] / 2, 2 * hops, energy + 1e-9) @ -highest
    return np.asarray(wrong * tones / (2 * (tones - 1)))
