"""Reshaping a stream of sample blocks, in bounded memory."""

from collections.abc import Iterable, Iterator

import numpy as np

from hil.core.arrays import Iq


def finite_blocks(blocks: Iterable[Iq]) -> Iterator[Iq]:
    """Each block as complex64, with zero in place of NaN and infinity."""
    for block in blocks:
        if np.ndim(block) != 1:
            raise ValueError(f"samples must be a 1-D array, not one of shape {np.shape(block)}")
        iq = np.ascontiguousarray(block, np.complex64)
        yield iq if np.isfinite(iq.view(np.float32)).all() else np.where(np.isfinite(iq), iq, 0)


def overlapping_blocks(
    blocks: Iterable[Iq], *, size: int, before: int, after: int
) -> Iterator[tuple[Iq, int]]:
    """Each `size` samples of the stream with their neighbours, and the position of the first.

    Zeros stand before the stream, and nothing after it. A block is valid until the next is drawn.

    >>> stream = [np.arange(1, 6, dtype=np.complex64)]
    >>> [(x.real.tolist(), at) for x, at in overlapping_blocks(stream, size=3, before=1, after=1)]
    [([0.0, 1.0, 2.0, 3.0, 4.0], -1), ([3.0, 4.0, 5.0], 2)]
    """
    buffer = np.zeros(before + size + after, np.complex64)
    filled, origin = before, -before

    def advance() -> None:
        nonlocal filled, origin
        filled, origin = filled - size, origin + size
        buffer[: max(filled, 0)] = buffer[size : size + max(filled, 0)]

    for block in blocks:
        while block.size:
            part, block = np.split(block, [buffer.size - filled])
            buffer[filled : filled + part.size] = part
            filled += part.size
            if filled == buffer.size:
                yield buffer, origin
                advance()
    while filled > before:
        yield buffer[:filled], origin
        advance()
