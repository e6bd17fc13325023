"""A stream of samples as overlapping blocks of bands at 528 MS/s, marked where they repeat.

A frame has four times the samples of an 802.11a frame with the same payload, so passes over memory
are the largest cost. Here each piece is copied, checked and searched while it is in the cache.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, tee

import numpy as np

from hil.core.arrays import Floats32, Iq
from hil.dsp.blocks import finite_blocks
from hil.dsp.mixing import shift
from hil.dsp.resample import resample_blocks
from hil.phy.uwb import _format as fmt
from hil.phy.uwb._search import CHUNK, PERIOD, REACH, likeness

MARGIN = 100 * CHUNK  # neighbouring blocks must see a preamble alike, to agree whose it is
END_PAD = REACH  # zeros after the last sample
_PIECE = 1 << 16


@dataclass(frozen=True, slots=True, eq=False)
class Block:
    """Valid until the next is drawn. Its own preambles lie in `size` samples after the margin."""

    streams: Iq
    cells: Floats32  # of `likeness`
    origin: int
    size: int
    scale: float  # that the samples have been multiplied by


def _band(blocks: Iterable[Iq], cycles: float, step: float) -> Iterator[Iq]:
    def moved() -> Iterator[Iq]:
        done = 0
        for block in blocks:
            yield shift(block, cycles) * np.complex64(np.exp(2j * np.pi * cycles * done))
            done += block.size

    return resample_blocks(moved() if cycles else blocks, step=step)


def _pieces(blocks: Iterable[Iq], offsets_hz: Sequence[float], rate_hz: float) -> Iterator[Iq]:
    """(bands, samples)."""
    pieces = (block[n : n + _PIECE] for block in blocks for n in range(0, len(block), _PIECE))
    if rate_hz == fmt.RATE_HZ:
        return (
            piece[None] if piece.ndim == 1 else next(finite_blocks([piece])) for piece in pieces
        )
    copies = zip(tee(finite_blocks(pieces), len(offsets_hz)), offsets_hz, strict=True)
    bands = [_band(copy, -hz / rate_hz, rate_hz / fmt.RATE_HZ) for copy, hz in copies]
    return map(np.array, zip(*bands, strict=True))


def blocks_of(
    blocks: Iterable[Iq], *, offsets_hz: Sequence[float], rate_hz: float, size: int
) -> Iterator[Block]:
    size, bands = size // CHUNK * CHUNK, len(offsets_hz)
    streams = np.empty((bands, size + fmt.MAX_FRAME + 2 * MARGIN), np.complex64)
    streams[:, :MARGIN] = 0
    cells = np.zeros((bands, streams.shape[1] // CHUNK), np.float32)
    filled, marked, origin = MARGIN, 0, -MARGIN

    def drawn() -> Iterator[Block]:
        nonlocal filled, marked, origin
        yield _scaled(streams[:, :filled], cells[:, :marked], origin, size)
        filled, marked, origin = filled - size, marked - size // CHUNK, origin + size
        streams[:, : max(filled, 0)] = streams[:, size : size + max(filled, 0)]
        cells[:, : max(marked, 0)] = cells[:, size // CHUNK : size // CHUNK + max(marked, 0)]

    end = np.zeros((bands, END_PAD), np.complex64)
    for piece in chain(_pieces(blocks, offsets_hz, rate_hz), [end]):
        while count := min(piece.shape[1], streams.shape[1] - filled):
            streams[:, filled : filled + count], piece = piece[:, :count], piece[:, count:]
            filled += count
            fresh = streams[:, marked * CHUNK : filled]
            marks = cells[:, marked : (filled - PERIOD) // CHUNK]
            likeness(fresh, marks)
            if not math.isfinite(marks.sum()):  # which any NaN among the samples brings about
                fresh[~np.isfinite(fresh)] = 0
                likeness(fresh, marks)
            marked += marks.shape[1]
            if filled == streams.shape[1]:
                yield from drawn()
    while filled > MARGIN + END_PAD:
        yield from drawn()


def _scaled(streams: Iq, cells: Floats32, origin: int, size: int) -> Block:
    """So that sums in single precision neither overflow nor vanish, whatever the file's scale."""
    peak = float(np.abs(streams[:, ::251]).max(initial=0))
    if 1e-6 < peak < 1e6 or not 0 < peak < math.inf:
        return Block(np.ascontiguousarray(streams), cells, origin, size, 1.0)
    streams, cells = (streams.astype(complex) / peak).astype(np.complex64), np.empty_like(cells)
    likeness(streams, cells)
    return Block(streams, cells, origin, size, 1 / peak)
