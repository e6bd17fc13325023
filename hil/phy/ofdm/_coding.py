"""The convolutional code, with its puncturing and interleaving."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np

from hil.core.arrays import Bits, Ints, Octets, Soft
from hil.dsp.convolutional import ConvolutionalCode
from hil.dsp.lfsr import unpack
from hil.dsp.qam import axis_bits
from hil.dsp.viterbi import PUNCTURED, SoftLayout, viterbi_decode

CODE = ConvolutionalCode((0o133, 0o171))
TAIL_BITS = CODE.constraint_length - 1
_KEPT = {"1/2": (1, 1), "2/3": (1, 1, 1, 0), "3/4": (1, 1, 1, 0, 0, 1)}  # of A0 B0 A1 B1 ...


def coded_bits(length: int, rate: str) -> int:
    return math.ceil((8 * length + TAIL_BITS) / Fraction(rate))


@dataclass(frozen=True, slots=True, eq=False)
class Coding:
    """Of frames of one length."""

    length: int
    steps: int  # input bits, with the tail and what fills the last symbol
    kept: Ints  # places in the encoder's output
    origins: Ints  # the same, in the order in which they are sent
    soft_layout: SoftLayout

    def encode(self, scrambled: Octets) -> Bits:
        """Before puncturing."""
        bits = unpack(scrambled)[:, : self.steps]
        bits[:, 8 * self.length : 8 * self.length + TAIL_BITS] = 0
        return CODE.encode(bits).swapaxes(1, 2).reshape(len(bits), -1)

    def decode(self, soft: Soft) -> Octets:
        steps = np.full(len(soft), 8 * self.length + TAIL_BITS)
        octets = viterbi_decode(
            soft.reshape(len(soft), -1), CODE, steps=steps, terminated=True, layout=self.soft_layout
        )
        return octets[:, : self.length]


@lru_cache(maxsize=8)
def coding(length: int, rate: str, *, symbols: int, points: int, bits_per_point: int) -> Coding:
    width = points * bits_per_point
    kept = np.flatnonzero(np.resize(_KEPT[rate], 2 * symbols * width))[: symbols * width]
    # A golden-ratio stride keeps any run of coded bits far apart in frequency.
    stride = next(n for n in range(round(0.382 * width), width + 2) if math.gcd(n, width) == 1)
    origins = kept.reshape(symbols, width)[:, np.argsort(np.arange(width) * stride % width)]
    planes = axis_bits(bits_per_point)
    symbol, point, bit = np.indices((symbols, points, bits_per_point)).reshape(3, -1)
    steps = max(int(kept[-1]) // 2 + 1, 8 * length + TAIL_BITS)
    source = np.full(2 * steps, PUNCTURED)
    source[origins.ravel()] = (
        (symbol * planes + bit % planes) * 2 * points + 2 * point + bit // planes
    )
    layout = SoftLayout(source.reshape(-1, 2), symbols * planes * 2 * points)
    return Coding(length, steps, kept, origins.ravel(), layout)
