"""An open recording, whatever its format."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hil.core.arrays import Iq


@dataclass(frozen=True, slots=True)
class Recording:
    path: Path  # of the samples
    format: str
    sample_count: int
    blocks: Callable[[], Iterator[Iq]]
    sample_rate_hz: float | None = None
    simulated: bool = False  # sdr-hil made it, and no radio
    warnings: tuple[str, ...] = ()
    plain: bool = False  # the file holds these samples and nothing else, and might be misread

    def read(self) -> Iq:
        """All the samples at once."""
        return np.concatenate([np.zeros(0, np.complex64), *self.blocks()])


@dataclass(frozen=True, slots=True)
class Annotation:
    start_sample: int
    sample_count: int
    label: str
