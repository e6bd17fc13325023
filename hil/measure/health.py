"""Whether a capture is fit to be measured at all."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from hil.core.arrays import Iq
from hil.dsp.blocks import all_finite


@dataclass
class CaptureHealth:
    """Counts what is wrong with a stream of blocks as they pass."""

    samples: int = 0
    not_finite: int = 0
    varies: bool = False
    _first: complex | None = None

    def watch(self, blocks: Iterable[Iq]) -> Iterator[Iq]:
        for block in blocks:
            self.samples += block.size
            good = np.ascontiguousarray(block, np.complex64)
            if not all_finite(good):
                good = good[np.isfinite(good)]
                self.not_finite += block.size - good.size
            if not self.varies and good.size:
                self._first = complex(good[0]) if self._first is None else self._first
                self.varies = any((part != self._first).any() for part in (good[:4096], good))
            yield block

    @property
    def problem(self) -> str | None:
        """What no working converter would give, in words that follow the capture's name."""
        if not self.samples:
            return "holds no samples"
        if self.not_finite:
            return f"has NaN or infinity in {self.not_finite} of its {self.samples} samples"
        if not self.varies:
            return "holds only zeros" if self._first == 0 else "holds one value throughout"
        return None
