"""Shift-register sequences."""

import numpy as np

from hil.core.arrays import Bits, Ints, Octets
from hil.dsp.jit import kernel


def lfsr_octets(seeds: Ints, *, degree: int, tap: int, count: int) -> Octets:
    """`count` octets, low bit first, of s[n] = s[n - degree] ^ s[n - tap] for each seed.

    A seed's top bit is the oldest, s[-degree].

    >>> lfsr_octets(np.array([0b1111111]), degree=7, tap=4, count=3).tobytes().hex()
    '704f93'
    """
    if not 0 < tap < degree <= 62:
        raise ValueError(f"need 0 < tap < degree <= 62, not tap {tap} and degree {degree}")
    out = np.empty((len(seeds), count), np.uint8)
    _run(np.ascontiguousarray(seeds, np.int64), degree, tap, out)
    return out


def unpack(octets: Octets) -> Bits:
    """Octets to bits along the last axis, low bit first."""
    return np.unpackbits(octets, axis=-1, bitorder="little")


@kernel
def _run(seeds: Ints, degree: int, tap: int, out: Octets) -> None:
    count = out.shape[1]
    head = min(degree, count)
    for row in range(seeds.size):
        state = seeds[row]
        for octet in range(head):
            value = 0
            for position in range(8):
                bit = ((state >> (degree - 1)) ^ (state >> (tap - 1))) & 1
                state = (state << 1) | bit
                value |= bit << position
            out[row, octet] = value
        # The polynomial's eighth power has the same taps, counted in octets.
        for octet in range(head, count):
            out[row, octet] = out[row, octet - degree] ^ out[row, octet - tap]
