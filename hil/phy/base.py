"""What every reference model offers to procedures and commands."""

import sys
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray

from hil.core.arrays import Floats, Ints, Iq, Octets
from hil.core.errors import SettingError
from hil.core.settings import Settings
from hil.dsp.resample import MAX_RATIO
from hil.phy.limit_set import LimitSet, Rule, shipped_limits
from hil.phy.signs import EvmOptions, Finding, Inspection, Rhythm, Symptoms


@dataclass(frozen=True, slots=True)
class Rate:
    mbps: float
    modulation: str
    code_rate: str
    bits_per_point: int


@dataclass(frozen=True, slots=True, eq=False)
class Symbols:
    """A frame's payload as constellation points, on a scale where their mean power is 1."""

    points: Iq  # (symbols, tones), in the order of `Phy.tones`
    labels: Octets  # (symbols, data tones): the coded bits of each data point


@dataclass(frozen=True, slots=True, eq=False)
class Transmission:
    """Frames of one rate and length, a row each."""

    iq: Iq
    symbols: list[Symbols]


@dataclass(frozen=True, slots=True, eq=False)
class Frame:
    """A received frame. Positions count in the sample rate that the receiver was given."""

    start_sample: int
    end_sample: int
    rate_mbps: float
    psdu: bytes  # with its FCS
    fcs_ok: bool
    evm_db: float  # against the decoded bits, encoded again
    cfo_hz: float
    clock_error_ppm: float  # NaN where the frame is too short to show it
    snr_db: float
    power_dbfs: float
    scrambler_seed: str
    received: Symbols | None = None  # equalised for EVM, with the decoder's hard decisions
    reencoded: Symbols | None = None

    def moved(self, samples: int) -> Self:
        return replace(
            self, start_sample=self.start_sample + samples, end_sample=self.end_sample + samples
        )


@dataclass(frozen=True, slots=True)
class Undecoded:
    """A preamble with no payload to show for it."""

    start_sample: int
    reason: Literal["other_phy", "bad_header", "truncated"]
    detail: str


@dataclass(frozen=True, slots=True, eq=False)
class Theory:
    """What an ideal receiver achieves in white noise."""

    per: Floats
    ber: Floats
    raw_ber: Floats


class Phy(Settings):
    """A reference model. Its fields are its options: a plan or `--set` can give any of them."""

    name: ClassVar[str]
    fcs_octets: ClassVar[int]
    data_tones: ClassVar[int]  # the first columns of `Symbols.points`; the rest are pilots
    preamble_samples: ClassVar[int]
    usual_frequency_hz: ClassVar[float]  # for a model, which has no carrier

    @property
    @abstractmethod
    def sample_rate_hz(self) -> float:
        """The base rate, in which `snr_db` is defined."""

    @property
    @abstractmethod
    def min_sample_rate_hz(self) -> float:
        """The lowest rate that holds the whole signal."""

    @property
    @abstractmethod
    def rates(self) -> Sequence[Rate]: ...

    @property
    @abstractmethod
    def tones(self) -> Ints:
        """The subcarrier number of each column of `Symbols.points`."""

    @abstractmethod
    def frame_samples(self, length: int, *, rate_mbps: float) -> int:
        """A frame's duration at the base rate."""

    @abstractmethod
    def with_fcs(self, body: bytes) -> bytes:
        """A valid PSDU."""

    def random_psdu(self, length: int, rng: np.random.Generator) -> bytes:
        """With a good FCS, if there is room for one."""
        body = length - self.fcs_octets
        return self.with_fcs(rng.bytes(body)) if body >= 0 else rng.bytes(length)

    def free_choices(self) -> Iterator[Self]:
        """This model, with each way of settling what is left to a transmitter and was not set."""
        yield self

    def fcs_ok(self, psdu: bytes) -> bool:
        return len(psdu) >= self.fcs_octets and self.with_fcs(psdu[: -self.fcs_octets]) == psdu

    @abstractmethod
    def symbols_like(self, frame: Frame, psdu: bytes) -> Symbols:
        """Those of `psdu`, from a transmitter that made the choices that `frame` shows."""

    @abstractmethod
    def transmit(
        self,
        psdus: Sequence[bytes],
        *,
        rate_mbps: float,
        rng: np.random.Generator,
        oversample: int = 1,
    ) -> Transmission:
        """Frames for PSDUs of one length. `rng` makes the choices left to a transmitter."""

    @abstractmethod
    def stages(self, psdu: bytes, *, rate_mbps: float) -> dict[str, NDArray[Any]]:
        """The output of each stage of the transmit chain, in order."""

    @abstractmethod
    def receive(
        self, iq: Iq | Iterable[Iq], *, sample_rate_hz: float | None = None, symbols: bool = False
    ) -> Iterator[Frame | Undecoded]:
        """Every frame in an array or a stream of blocks, in time order.

        With `symbols`, each frame carries `received` and `reencoded`.
        """

    @abstractmethod
    def inspect(
        self, iq: Iq, frame: Frame, truth: Symbols, *, sample_rate_hz: float, options: EvmOptions
    ) -> Inspection:
        """A frame of `iq` as an analyser sees it."""

    @abstractmethod
    def required_snr_db(self, rate_mbps: float, *, length: int, per: float = 0.1) -> float:
        """What an ideal receiver needs in white noise."""

    def symptoms(
        self, iq: Iq, frames: Sequence[tuple[Frame, Symbols]], *, sample_rate_hz: float
    ) -> Symptoms | None:
        """What the errors of these frames are made of."""
        return None

    def rhythm(self, iq: Iq) -> Rhythm | None:
        """Whether its signal is in the samples, at whatever rate, even if none can be decoded."""
        return None

    def examine(
        self,
        iq: Iq,
        events: Sequence[Frame | Undecoded],
        *,
        sample_rate_hz: float,
        first_sample: int = 0,
        psdus: Sequence[bytes] = (),
        rate_mbps: float | None = None,
    ) -> list[Finding]:
        """Breaks in the frames' timing, and with `psdus` the stage at which a transmitter errs."""
        return []

    @classmethod
    def standard(cls) -> LimitSet:
        """From limits.yaml, beside the class's own module."""
        return shipped_limits(
            Path(sys.modules[cls.__module__].__file__ or "").with_name("limits.yaml")
        )

    def rule(
        self, limits: LimitSet, name: str, *, rate_mbps: float, frequency_hz: float | None
    ) -> Rule:
        return limits.rule(
            name, rate_mbps=rate_mbps, frequency_hz=frequency_hz or self.usual_frequency_hz
        )

    def theory(self, snr_db: Floats, *, rate_mbps: float, length: int) -> Theory | None:
        """Ideal error rates, where they are known."""
        return None

    def fitted_to(self, sample_rate_hz: float) -> Self:
        """This model with the options that the user left open chosen to suit a recording."""
        return self

    def why_unreceivable(self, sample_rate_hz: float) -> str | None:
        """Why samples at this rate cannot hold a frame that `receive` can read, if they cannot."""
        lowest, highest = self.min_sample_rate_hz, MAX_RATIO * self.sample_rate_hz
        if lowest <= sample_rate_hz <= highest:
            return None
        return (
            f"{self.name} needs {lowest / 1e6:.3g} to {highest / 1e6:g} MS/s, and these samples "
            f"are at {sample_rate_hz / 1e6:g} MS/s. Check the sample rate, which is given in Hz"
        )

    def rate(self, mbps: float) -> Rate:
        for rate in self.rates:
            if rate.mbps == mbps:
                return rate
        choices = ", ".join(f"{rate.mbps:g}" for rate in self.rates)
        raise SettingError(
            "rate_mbps", f"{self.name} has no rate of {mbps:g} Mb/s. Choose from: {choices}."
        )
