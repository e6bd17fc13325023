"""Opening a recording as the command line asks."""

from dataclasses import dataclass
from pathlib import Path

from hil.iq import Recording, open_recording


@dataclass(frozen=True, slots=True)
class Source:
    """Which part of a file is the signal."""

    def open(self, path: Path, format: str | None, sample_rate_hz: float | None) -> Recording:
        return open_recording(path, format=format, sample_rate_hz=sample_rate_hz)
