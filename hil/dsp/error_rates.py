"""Textbook bit error rates in white noise, by Eb/N0 as a ratio."""

import math

import numpy as np
import scipy

from hil.core.arrays import Floats
from hil.dsp.qam import PSK8, axis_bits, half_distance

# Of the (133, 171) code, by code rate: input bits in a puncturing period, then for each distance
# the number of error events and the number of bit errors in them, both summed over the period.
_SPECTRA = {
    "1/2": (1, {10: (11, 36), 12: (38, 211), 14: (193, 1404), 16: (1331, 11633),
                18: (7275, 77433), 20: (40406, 502690)}),
    "2/3": (2, {6: (1, 3), 7: (16, 70), 8: (48, 285), 9: (158, 1276), 10: (642, 6160),
                11: (2435, 27128)}),
    "3/4": (3, {5: (8, 42), 6: (31, 201), 7: (160, 1492), 8: (892, 10469), 9: (4512, 62935)}),
}  # fmt: skip
_ANGLES = (np.arange(64) + 0.5) * np.pi / 128


def q(x: Floats) -> Floats:
    return np.asarray(scipy.special.erfc(x / math.sqrt(2)) / 2)


def psk(ebn0: Floats) -> Floats:
    """Coherent BPSK, or QPSK."""
    return q(np.sqrt(2 * ebn0))


def _gray_bits(bits_per_point: int) -> np.ndarray:
    """(levels, bits) of one axis, in rising order."""
    rank = np.arange(1 << axis_bits(bits_per_point))
    return np.asarray((rank ^ rank >> 1)[:, None] >> np.arange(axis_bits(bits_per_point)) & 1)


def gray(ebn0: Floats, bits_per_point: int) -> Floats:
    """The exact rate of a constellation of `hil.dsp.qam`."""
    reach = np.sqrt(2 * bits_per_point * np.asarray(ebn0, float))
    if bits_per_point == PSK8:  # two bits are signs, and the third the sum of two more
        near, far = (q(reach * math.sin(n * math.pi / 8)) for n in (1, 3))
        return np.asarray(2 / 3 * (near + far - near * far))
    bits = _gray_bits(bits_per_point)
    wrong, count = (bits[:, None] != bits).mean(axis=2), len(bits)
    # Each boundary that the noise crosses changes the share of the bits that are wrong.
    steps = [2 * np.diff(wrong, axis=1).diagonal(n).sum() / count for n in range(count - 1)]
    away = reach[..., None] * half_distance(bits_per_point) * np.arange(1, 2 * count - 2, 2)
    return np.asarray(q(away) @ steps)


def union_bound(esn0: Floats, bits_per_point: int, code_rate: str) -> tuple[Floats, Floats]:
    """Error events and bit errors, each per bit, of the (133, 171) code with ideal interleaving.

    Both are too high where the BER is above about 1e-3. Craig's form of Q turns a sum over a
    path's bits into a product.
    """
    bits = _gray_bits(bits_per_point)
    apart = np.abs(np.subtract.outer(*[np.arange(len(bits))] * 2))[..., None]
    nearest = np.where(bits[:, None] != bits, apart, len(bits)).min(axis=1)
    shares = np.bincount(nearest.ravel()) / nearest.size  # by levels to the nearest opposite bit
    exponent = np.asarray(esn0)[..., None] * (half_distance(bits_per_point) / np.sin(_ANGLES)) ** 2
    one_bit = sum(share * np.exp(-exponent * n**2) for n, share in enumerate(shares))
    period, spectrum = _SPECTRA[code_rate]
    pairwise = np.stack([np.mean(one_bit**d, axis=-1) / 2 for d in spectrum], axis=-1)
    events, errors = np.moveaxis(pairwise @ np.array(list(spectrum.values())) / period, -1, 0)
    return events, errors


def dpsk(ebn0: Floats, bits: int) -> Floats:
    """Differentially detected, with one bit a symbol or two."""
    if bits == 1:
        return np.asarray(np.exp(-ebn0) / 2)
    low, high = (2 * np.minimum(ebn0, 500) * (1 + sign / math.sqrt(2)) for sign in (-1, 1))
    mean = np.sqrt(low * high)
    return np.asarray(
        np.maximum(
            scipy.stats.ncx2.sf(high, 2, low)
            - scipy.special.i0e(mean) * np.exp(mean - (low + high) / 2) / 2,
            0,
        )
    )


def fsk(ebn0: Floats, tones: int, *, hops: int = 1) -> Floats:
    """Orthogonal and non-coherent. The powers of a symbol's `hops` are added."""
    grid = np.linspace(0, 160 + 4 * hops, 1601)[1:]
    energy = 2 * math.log2(tones) * np.minimum(np.asarray(ebn0), 300)[..., None]
    # The right tone's power lies below the highest of the others'.
    highest = np.diff(
        -np.expm1(
            (tones - 1)
            * np.log1p(-scipy.stats.chi2.sf(np.append(1e-9, grid), 2 * hops) * (1 - 1e-16))
        )
    )
    wrong = scipy.stats.ncx2.cdf(grid - grid[0] / 2, 2 * hops, energy + 1e-9) @ -highest
    return np.asarray(wrong * tones / (2 * (tones - 1)))
