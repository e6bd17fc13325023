"""A continuous pseudo-random bit sequence, and a checker that finds its own place in it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from hil.core.arrays import Bits
from hil.dsp.lfsr import lfsr_octets, unpack

Order = Literal[7, 9, 15, 23, 31]
_TAPS = {7: 6, 9: 5, 15: 14, 23: 18, 31: 28}  # of ITU-T O.150's polynomials
_PROOF_BITS, _MOST_WRONG = 32, 0.3


def following(last: Bits, count: int, *, backwards: bool = False) -> Bits:
    """The bits after `last`, whose size is the order, or those before it.

    >>> following(np.ones(7, np.uint8), 14).tolist()
    [0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 1, 1]
    """
    order, way = last.size, -1 if backwards else 1
    seed = np.array([last[::-way] @ (1 << np.arange(order))])
    tap = order - _TAPS[order] if backwards else _TAPS[order]
    return unpack(lfsr_octets(seed, degree=order, tap=tap, count=-(-count // 8)))[0, :count][::way]


@dataclass
class Checker:
    """It locks on a clean stretch and then runs free, so an error counts once and not thrice."""

    order: Order
    slips: int = 0  # times that the sequence did not go on from where it was
    _last: Bits | None = None

    def errors(self, bits: Bits) -> int | None:
        """Of the next stretch. None if it is not this sequence; all zeros is not."""
        if self._last is not None:
            expected = following(self._last, bits.size)
            if (wrong := self._accepted(bits, expected)) is not None:
                return wrong
        order, span, locked = self.order, self.order + _PROOF_BITS, self._last is not None
        breaks = bits[order:] ^ bits[order - _TAPS[order] : -_TAPS[order]] ^ bits[:-order]
        sums = np.concatenate([[0], np.cumsum(breaks)])
        for at in np.flatnonzero(sums[span:] == sums[:-span])[::span].tolist():
            state = bits[at : at + order]
            parts = following(state, at, backwards=True), following(state, bits.size - at - order)
            expected = np.concatenate([parts[0], state, parts[1]])
            if state.any() and (wrong := self._accepted(bits, expected)) is not None:
                self.slips += locked
                return wrong
        if self._last is not None:
            self._last = following(self._last, bits.size)[-order:]
        return None

    def _accepted(self, bits: Bits, expected: Bits) -> int | None:
        wrong = int(np.count_nonzero(bits != expected))
        if wrong > _MOST_WRONG * bits.size or not bits.any():
            return None
        self._last = expected[-self.order :]
        return wrong
