"""When each frame of a burst is due in a capture. Lost and repeated samples show against that."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hil.core.arrays import Floats
from hil.core.errors import BenchError

Anchor = tuple[int, int]  # a frame's first sample in the capture, and its place in the burst
_MAX_CLOCK_ERROR = 2e-3
_CLOCK_DOUBT = 50e-6
_EDGE_SAMPLES = 128  # a frame that starts sooner in a capture may not be found


@dataclass(frozen=True, slots=True, eq=False)
class Schedule:
    """Everything counts in the capture's samples."""

    starts: Floats
    frame_samples: float
    period: float | None  # where the burst repeats

    def _wrapped(self, samples: Floats) -> Floats:
        period = self.period
        return samples if period is None else (samples + period / 2) % period - period / 2

    def check(self, anchors: Sequence[Anchor], *, capture_samples: int, jitter: float) -> None:
        """Raise `BenchError` unless the frames lie as they were sent, and all could be there."""
        if not anchors:
            return
        positions, places = np.array(anchors).T
        gaps = np.maximum(np.diff(positions), 1)
        slips = self._wrapped(gaps - np.diff(self.starts[places]))
        drift = np.median(slips / gaps) if gaps.size else 0.0
        drift = drift if abs(drift) <= _MAX_CLOCK_ERROR else 0.0
        slips -= drift * gaps
        for n in np.flatnonzero(np.abs(slips) > jitter + _CLOCK_DOUBT * gaps)[:1]:
            what = "repeated or inserted" if slips[n] > 0 else "lost"
            raise BenchError(
                f"about {abs(slips[n]):.0f} samples were {what} between samples {positions[n]} and "
                f"{positions[n + 1]} of the capture, going by the frames' timing"
            )
        first = positions[0] - (self.starts[places[0]] - self.starts[0]) * (1 + drift)
        last = positions[-1] + (self.starts[-1] - self.starts[places[-1]]) * (1 + drift)
        if self.period is None and (
            first < -jitter or last + self.frame_samples > capture_samples + jitter
        ):
            raise BenchError(
                "the capture does not span the whole burst, going by the frames' timing"
            )

    def place_at(self, position: int, anchor: Anchor) -> int:
        """The frame that is due nearest to `position`."""
        since_start = self.starts[anchor[1]] + position - anchor[0]
        return int(np.abs(self._wrapped(self.starts - since_start)).argmin())

    def counts(self, frame: Anchor, anchor: Anchor) -> bool:
        """Of a repeating burst exactly one turn counts, so that no frame gets a second chance."""
        if self.period is None:
            return True
        some_turn = anchor[0] + self.starts[frame[1]] - self.starts[anchor[1]]
        due = (some_turn - _EDGE_SAMPLES) % self.period + _EDGE_SAMPLES
        return bool(abs(frame[0] - due) < self.period / 2)
