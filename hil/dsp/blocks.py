"""Reshaping a stream of sample blocks, in bounded memory."""

from collections.abc import Iterable, Iterator

import numpy as np

from hil.core.arrays import Iq


def all_finite(iq: Iq) -> bool:
    """A sum of squares says so several times sooner, unless it overflows."""
    values = iq.view(np.float32)
    with np.errstate(all="ignore"):  # `@` would hold the GIL
        return bool(np.isfinite(np.dot(values, values)) or np.isfinite(values).all())


def finite_blocks(blocks: Iterable[Iq]) -> Iterator[Iq]:
    """Each block as complex64, with zero in place of NaN and infinity."""
    for block in blocks:
        if np.ndim(block) != 1:
            raise ValueError(f"samples must be a 1-D array, not one of shape {np.shape(block)}")
        iq = np.ascontiguousarray(block, np.complex64)
        yield iq if all_finite(iq) else np.where(np.isfinite(iq), iq, 0)


def overlapping_blocks(
    blocks: Iterable[Iq], *, size: int, before: int, after: int, held: int = 1
) -> Iterator[tuple[Iq, int]]:
    """Each `size` samples of the stream with their neighbours, and the position of the first.

    Zeros stand before the stream, and nothing after it. The latest `held` blocks are valid.

    >>> stream = [np.arange(1, 6, dtype=np.complex64)]
    >>> [(x.real.tolist(), at) for x, at in overlapping_blocks(stream, size=3, before=1, after=1)]
    [([0.0, 1.0, 2.0, 3.0, 4.0], -1), ([3.0, 4.0, 5.0], 2)]
    """
    buffer = np.empty(before + size + after, np.complex64)
    buffer[:before], filled, origin = 0, before, -before
    ring: list[Iq] = []  # new memory is slow to touch

    def advance() -> None:
        nonlocal buffer, filled, origin
        filled, origin = filled - size, origin + size
        ring.append(buffer)
        rest = buffer[size : size + max(filled, 0)]
        buffer = ring.pop(0) if len(ring) == held else np.empty_like(buffer)
        buffer[: rest.size] = rest

    for block in blocks:
        while block.size:
            part, block = block[: buffer.size - filled], block[buffer.size - filled :]
            buffer[filled : filled + part.size] = part
            filled += part.size
            if filled == buffer.size:
                yield buffer, origin
                advance()
    while filled > before:
        yield buffer[:filled], origin
        advance()
