"""Any chain of encoders, puncturers and interleavers, as one table.

Such a chain is linear over GF(2), so its output is the XOR of its answers to each input nibble.
"""

from collections.abc import Callable

import numpy as np

from hil.core.arrays import Bits, Octets
from hil.dsp import simd
from hil.dsp.jit import kernel
from hil.dsp.simd import LANES

_MEMORY_NIBBLES = 2


class LinearMap:
    """Blocks of `block_bits` in, blocks of octets out. The chain may remember up to 8 bits.

    `chain` takes (rows, 2 * block_bits) bits and gives (rows, octets) for the second block.
    """

    def __init__(self, chain: Callable[[Bits], Octets], *, block_bits: int) -> None:
        if block_bits < 4 * _MEMORY_NIBBLES or block_bits % 4:
            raise ValueError(f"block_bits must be a multiple of 4 from 8 up, not {block_bits}")
        self.block_bits = block_bits
        impulses = np.eye(2 * block_bits, dtype=np.uint8)[block_bits - 4 * _MEMORY_NIBBLES :]
        answers = chain(impulses)
        self.width = answers.shape[1]
        answers = np.pad(answers, ((0, 0), (0, -self.width % LANES)))
        self._table = np.zeros((len(answers) // 4, 16, answers.shape[1]), np.uint8)
        for bit in range(4):
            self._table[:, np.arange(16) >> bit & 1 == 1] ^= answers[bit::4, None]

    def __call__(self, packed: Octets, *, blocks: int) -> Octets:
        """(rows, blocks, width) from rows of bits packed low bit first."""
        if blocks * self.block_bits > 8 * packed.shape[1]:
            raise ValueError(f"{blocks} blocks need more than the {packed.shape[1]} octets given")
        out = np.empty((len(packed), blocks, self._table.shape[2]), np.uint8)
        _apply(np.ascontiguousarray(packed), self._table, out)
        return out[..., : self.width]


@kernel
def _apply(packed: Octets, table: Octets, out: Octets) -> None:
    places, _, width = table.shape
    rows, blocks = out.shape[:2]
    nibbles = np.zeros(_MEMORY_NIBBLES + 2 * packed.shape[1], np.uint8)
    for row in range(rows):
        for n in range(packed.shape[1]):
            nibbles[_MEMORY_NIBBLES + 2 * n] = packed[row, n] & 15
            nibbles[_MEMORY_NIBBLES + 2 * n + 1] = packed[row, n] >> 4
        for block in range(blocks):
            first = block * (places - _MEMORY_NIBBLES)
            for lane in range(0, width, LANES):
                total = simd.load(table, lane)  # the answer to zero is zero
                for place in range(places):
                    entry = 16 * place + nibbles[np.uint64(first + place)]
                    total = simd.bitwise_xor(total, simd.load(table, entry * width + lane))
                simd.store(out, (row * blocks + block) * width + lane, total)
