"""Which band each sample of a de-hopped burst is on."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hil.core.arrays import Floats, Ints
from hil.dsp.bands import Bands

_LEAD = 4 / 165  # of a dwell: both radios hop in the guard, just before the next one begins


@dataclass(frozen=True, slots=True, eq=False)
class Dwells:
    """Dwell `n` lasts from `edges[n]` to `edges[n + 1]`. Together they cover the burst."""

    edges: Ints
    frames: Ints
    centres_hz: Floats

    @classmethod
    def of(cls, bands: Bands, starts: Sequence[float] | Floats, size: int, times: float) -> Self:
        """For frames that begin at `starts`, with `times` samples to one of the base rate."""
        dwell = bands.dwell_samples * times
        firsts = np.asarray(starts, float) - _LEAD * dwell
        counts = np.maximum(np.ceil(np.diff(firsts, append=size) / dwell), 1).astype(int)
        frames = np.repeat(np.arange(firsts.size), counts)
        turns = np.arange(frames.size) - (np.cumsum(counts) - counts)[frames]
        edges = np.clip(np.rint(firsts[frames] + dwell * turns), 0, size).astype(int)
        centres_hz = np.array(bands.centres_hz, float)[turns % len(bands.centres_hz)]
        return cls(np.r_[0, edges[1:], size], frames, centres_hz)

    def each_sample_hz(self) -> Floats:
        return np.repeat(self.centres_hz, np.diff(self.edges))
