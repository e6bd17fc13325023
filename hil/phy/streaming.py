"""Receiving a stream of any length, for a PHY that takes one frame at a time."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from hil.core.arrays import Iq
from hil.dsp.blocks import finite_blocks, overlapping_blocks
from hil.dsp.resample import resample_blocks
from hil.phy.base import Frame, Undecoded

Event = Frame | Undecoded
# From samples, and where to start and stop looking: the next event if any, and where to go on from.
Next = Callable[[Iq, int, int], tuple[Event | None, int]]
_BLOCK, _BEFORE = 1 << 21, 1 << 12


def held_samples(longest: int) -> int:
    """The most that `events` reads ahead of the frame that it gives."""
    return max(_BLOCK, 2 * longest) + longest + 3 * _BEFORE


class Recent:
    """The latest samples of a stream, as it passes."""

    def __init__(self, count: int) -> None:
        self._count, self._end = count, 0
        self._blocks: deque[tuple[int, Iq]] = deque()

    def watch(self, iq: Iq | Iterable[Iq]) -> Iterator[Iq]:
        whole = isinstance(iq, np.ndarray)
        for block in finite_blocks([iq] if isinstance(iq, np.ndarray) else iq):
            while len(self._blocks) > 1 and self._blocks[1][0] < self._end - self._count:
                self._blocks.popleft()
            self._blocks.append((self._end, block if whole else block.copy()))
            self._end += block.size
            yield block

    def samples(self, first: int, count: int) -> Iq:
        """Zero where there are none."""
        out = np.zeros(count, np.complex64)
        for origin, block in self._blocks:
            part = block[max(0, first - origin) : max(0, first + count - origin)]
            out[max(0, origin - first) :][: part.size] = part
        return out


def events(iq: Iq | Iterable[Iq], following: Next, *, step: float, longest: int) -> Iterator[Event]:
    """`step` is the samples given for each that `following` takes, and `longest` a frame's most."""
    blocks = resample_blocks(finite_blocks([iq] if isinstance(iq, np.ndarray) else iq), step=step)
    blocks = finite_blocks(blocks) if step != 1 else blocks  # huge samples overflow in the filter
    size, place = max(_BLOCK, 2 * longest), -_BEFORE // 4
    for block, origin in overlapping_blocks(
        blocks, size=size, before=_BEFORE, after=longest + _BEFORE
    ):
        # Kernels then meet no number that overflows, whatever the file's scale.
        peak = float(np.abs(block.view(np.float32)[::13]).max(initial=0))
        scale = 1.0 if 1e-6 < peak < 1e6 or not peak else 1 / peak
        block = (
            block
            if scale == 1
            else (block.astype(complex) * scale).clip(-1e6, 1e6).astype(np.complex64)
        )
        while place - origin < (stop := min(_BEFORE + size, block.size)):
            with np.errstate(all="ignore"):
                event, after = following(block, place - origin, stop)
            place = max(origin + after, place + 1)
            if isinstance(event, Frame):
                start = max(0, round((origin + event.start_sample) * step))
                details = dict(event.details)
                if "payload_after" in details:
                    details["payload_after"] = (
                        origin + event.start_sample + details["payload_after"]
                    ) * step - start
                yield replace(
                    event, start_sample=start, end_sample=round((origin + event.end_sample) * step),
                    power_dbfs=event.power_dbfs - 20 * float(np.log10(scale)), details=details,
                )  # fmt: skip
            elif event:
                yield replace(
                    event, start_sample=max(0, round((origin + event.start_sample) * step))
                )
