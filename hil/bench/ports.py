"""Ports: all that a procedure knows of a device. A driver has a port by deriving from its class.

A setter reads its setting back, and raises `BenchError` if the device did not take it.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

from hil.bench._signals import Batch, Burst, Capture, CaptureRequest, Stream, Tuning
from hil.fpga import Image
from hil.fpga.vectors import Tap


class Transmitter(ABC):
    @abstractmethod
    def tune_tx(self, tuning: Tuning, gain_db: float | None) -> None:
        """Get ready, and stay silent. With no gain, tune and fill in `Facts.tx_gains`."""

    @abstractmethod
    def mute(self) -> None:
        """Stop transmitting, whoever started it. It is called after every burst."""


class SampleSink(Transmitter):
    @abstractmethod
    def transmit(self, burst: Burst) -> None:
        """Send it once, and return when it has gone."""


class CyclicSink(SampleSink):
    @abstractmethod
    def start_repeating(self, burst: Burst) -> None:
        """Send it over and over, with no gap, until `mute`."""

    @abstractmethod
    def check_repeating(self) -> None:
        """Raise `BadCapture` if the converter has run dry since the start."""


class FrameSink(Transmitter):
    """Bytes in; the device modulates."""

    @abstractmethod
    def queue_frames(self, batch: Batch) -> None:
        """Do the slow part now, so that the capture need not wait for it."""

    @abstractmethod
    def send_frames(self) -> list[float] | None:
        """Return when they have gone, with each one's start in seconds if the device knows it."""


class Taps(Transmitter):
    """A transmitter that shows its stages."""

    @abstractmethod
    def tap_frames(self, batch: Batch) -> list[dict[str, Tap]]:
        """For each frame, by the name of the reference model's stage. Nothing is radiated."""


class FrameGenerator(Transmitter):
    """A chip in a test mode, which sends frames of its own at the tuning's rate and length."""

    @abstractmethod
    def start_frames(self) -> None: ...


class ToneSource(Transmitter):
    @abstractmethod
    def start_tone(self, offset_hz: float) -> None: ...


class Receiver(ABC):
    @abstractmethod
    def tune_rx(self, tuning: Tuning, gain_db: float | None) -> None:
        """With no gain, tune and fill in `Facts.rx_gains`."""


class SampleSource(Receiver):
    @abstractmethod
    def capture(self, request: CaptureRequest) -> Capture:
        """`min_samples` or more, none of them from before this call."""

    @abstractmethod
    def start_capture(self, request: CaptureRequest) -> None:
        """Drop any earlier samples, and begin. `min_samples` is about how many will be wanted."""

    @abstractmethod
    def finish_capture(self, tail_samples: int) -> Capture:
        """Every sample since the start, and `tail_samples` from now on."""


class Playback(Receiver):
    """A source of samples that cannot hear what is being sent now."""

    @abstractmethod
    def streams(self, request: CaptureRequest) -> Iterator[Stream]: ...


class FrameSource(Receiver):
    """The device demodulates; bytes out."""

    @abstractmethod
    def start_listening(self) -> None:
        """Drop any earlier frames, and begin."""

    @abstractmethod
    def finish_listening(self) -> list[bytes]: ...


class FrameCounter(Receiver):
    """The device only counts good frames."""

    @abstractmethod
    def start_counting(self) -> None: ...

    @abstractmethod
    def finish_counting(self) -> int:
        """The frames since the start."""


class ChannelSensor(Receiver):
    """The device counts the times that it finds the channel busy."""

    @abstractmethod
    def start_sensing(self) -> None: ...

    @abstractmethod
    def finish_sensing(self) -> int: ...


class Attenuator(ABC):
    @abstractmethod
    def set_attenuation(self, attenuation_db: float) -> None: ...


class PowerSwitch(ABC):
    @abstractmethod
    def switch(self, on: bool) -> bool:
        """Returns whether that was a change."""

    @abstractmethod
    def read_supply(self) -> tuple[float, float]:
        """Volts and amperes."""


@dataclass(frozen=True, slots=True)
class Configuration:
    """What an FPGA says of itself."""

    done: bool
    design_id: str | None
    idcode: int | None = None
    part: str | None = None


class Programmer(ABC):
    """Its `Config` has `flash` and `boot_s`."""

    @abstractmethod
    def why_unloadable(self, image: Image) -> str | None:
        """It is asked before anything is connected."""

    @abstractmethod
    def read_back(self, image: Image) -> Configuration:
        """`image` tells what family of FPGA to expect. Whatever is running goes on running."""

    @abstractmethod
    def load(self, image: Image) -> None: ...


class Console(ABC):
    @abstractmethod
    def ask(self, line: str, pattern: str | None = None) -> str:
        """Send a line, and return what comes up to `pattern`, which is by default the prompt."""

    @abstractmethod
    def probe(self) -> str:
        """Ask whatever shows that the board has booted."""


class Registers(ABC):
    @abstractmethod
    def read_register(self, address: int) -> int: ...

    @abstractmethod
    def write_register(self, address: int, value: int) -> None: ...


@dataclass(frozen=True, slots=True)
class LoopbackResult:
    words: int
    wrong_words: int
    wrong_bits: int  # a mask of those that were ever wrong


class Loopback(ABC):
    @abstractmethod
    def loop_back(self, seed: int) -> LoopbackResult:
        """Send a random pattern from TX to RX inside the device, with its RF output off."""
