"""What a driver implements, and what it is given."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

from hil.core.arrays import Iq
from hil.core.settings import Settings

Entropy = tuple[int, ...]  # for numpy's default_rng


@dataclass(frozen=True, slots=True, eq=False)
class Burst:
    """Frames to send once, with full scale at 1."""

    iq: Iq
    sample_rate_hz: float
    frame_starts: tuple[int, ...]
    frame_power: float
    noise_power: float  # that the point asks for and that is yet to be added
    entropy: Entropy


@dataclass(frozen=True, slots=True)
class CaptureRequest:
    sample_rate_hz: float
    min_samples: int | None  # None asks for all of a recording
    entropy: Entropy


@dataclass(frozen=True, slots=True, eq=False)
class Stream:
    """An unbroken run of samples."""

    name: str
    sample_rate_hz: float
    blocks: Iterable[Iq]


class SampleSink(ABC):
    @abstractmethod
    def transmit(self, burst: Burst) -> None: ...

    @abstractmethod
    def mute(self) -> None:
        """Stop transmitting. It is called after every burst, however that ended."""


class SampleSource(ABC):
    # False for a source that cannot hear what is being sent now.
    live: ClassVar[bool] = True
    # True for a source that adds a burst's `noise_power` itself, after its channel.
    adds_noise: ClassVar[bool] = False

    @abstractmethod
    def capture(self, request: CaptureRequest) -> Iterator[Stream]:
        """Start capturing. The streams are drawn only after the sink has been given its burst."""


@dataclass(slots=True)
class Cable:
    """Carries a burst from one simulated device to another."""

    burst: Burst | None = None


@dataclass(frozen=True, slots=True)
class DriverContext:
    receives: bool  # whether the device is the link's `rx`
    cable: Cable
    folder_for: Callable[[str], Path]  # what a relative path under that key is relative to


class Driver:
    """A device. It has a port by also deriving from that port's class.

    Building one checks its settings and touches no hardware; raise `SettingError` for a bad key.
    From `open` on, raise `BenchError` when the device or its connection goes wrong.
    """

    Config: ClassVar[type[Settings]] = Settings
    # True only if nothing can be left over from an earlier run, so the seed may set the nonce.
    repeatable: ClassVar[bool] = False

    def __init__(self, config: Any, context: DriverContext) -> None:
        self.config, self.context = config, context
        self.simulated = False
        self.warnings: list[str] = []

    def open(self) -> None:
        """Connect."""

    def close(self) -> None:
        """Let go, leaving the device silent."""

    def identity(self) -> dict[str, Any]:
        """JSON values for the provenance. A run resumes only if they are the same."""
        return {}
