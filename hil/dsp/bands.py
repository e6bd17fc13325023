"""The hopping that a de-hopped baseband leaves out."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Bands:
    """From each frame's first sample, dwell `n` is on `centres_hz[n % len(centres_hz)]`."""

    dwell_samples: int  # at the base rate
    centres_hz: tuple[float, ...]
