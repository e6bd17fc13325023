"""What every reference model offers to procedures and commands."""

import math
import re
import sys
import zlib
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray

from hil.core.arrays import Floats, Ints, Iq, Octets
from hil.core.errors import SettingError
from hil.core.settings import Settings
from hil.dsp.bands import Bands
from hil.dsp.resample import MAX_RATIO
from hil.phy.limit_set import LimitSet, Rule, shipped_limits
from hil.phy.signs import EvmOptions, Finding, Inspection, Rhythm, Symptoms


@dataclass(frozen=True, slots=True)
class Rate:
    mbps: float
    modulation: str
    code_rate: str
    bits_per_point: int  # in each of `Symbols.labels`

    @property
    def text(self) -> str:
        return f"{self.modulation} {self.code_rate}".strip()


@dataclass(frozen=True, slots=True, eq=False)
class Symbols:
    """A frame's payload as constellation points, on a scale where their mean power is 1.

    A single carrier has one column, with a row a chip for points and a bit for labels.
    FSK has no points.
    """

    points: Iq  # (symbols, tones), in the order of `Phy.tones`
    labels: Octets  # (symbols, data tones): the coded bits of each data point


@dataclass(frozen=True, slots=True, eq=False)
class Transmission:
    """Frames of one rate and length, a row each."""

    iq: Iq
    symbols: list[Symbols]


@dataclass(frozen=True, slots=True, eq=False)
class Bursts:
    """Frames with the spacing that their standard gives them."""

    frames: list[Iq]
    gaps: list[int]  # the samples of silence after each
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
    # The PHY's own. Text and whole numbers are shown.
    details: Mapping[str, Any] = field(default_factory=dict)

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


def with_fcs(body: bytes) -> bytes:
    return body + zlib.crc32(body).to_bytes(4, "little")


def fcs_checks(psdu: bytes) -> bool:
    return len(psdu) >= 4 and zlib.crc32(psdu) == 0x2144DF1C  # what any good FCS leaves


def seven_bits(value: Any) -> str | None:
    """A scrambler's seed."""
    if value is None:
        return None
    text = f"{value:07d}" if isinstance(value, int) else str(value)  # YAML drops leading zeros
    if not re.fullmatch("[01]{7}", text) or "1" not in text:
        raise ValueError(
            f"scrambler_seed must be seven bits, not all zero, such as 1011101; not {value!r}"
        )
    return text


class Phy(Settings):
    """A reference model. Its fields are its options: a plan or `--set` can give any of them."""

    name: ClassVar[str]
    fcs_octets: ClassVar[int] = 4
    data_tones: ClassVar[int] = 1  # the first columns of `Symbols.points`; the rest are pilots
    preamble_samples: ClassVar[int] = 0
    usual_frequency_hz: ClassVar[float]  # for a model, which has no carrier
    oversample: ClassVar[int] = 1  # at which a bench runs it, unless a device has a rate of its own
    recognised: ClassVar[bool] = False  # `analyze` looks for it unasked
    knows_ideal: ClassVar[bool] = True  # `required_snr_db` is from theory
    paths: ClassVar[tuple[str, ...]] = ()  # options that are relative to the plan's file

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
    def caveats(self) -> tuple[str, ...]:
        """For every report."""
        return ()

    def rate_caveats(self, rate_mbps: float) -> tuple[str, ...]:
        """For every report of a run that uses that rate."""
        return ()

    def bursts(
        self, psdus: Sequence[bytes], *, rate_mbps: float, frames: int, oversample: int = 1
    ) -> Bursts | None:
        """In bursts of `frames`, if this PHY has a burst mode."""
        return None

    def by_band(self, iq: Iq, frame: Frame, *, sample_rate_hz: float) -> list[Iq]:
        """A frame as each band has it: at baseband, and silent while it is on the others."""
        return [iq[frame.start_sample : frame.end_sample]]

    def departure(self, frame: Frame) -> str | None:
        """How a frame that was read blind differs from what the options ask for."""
        return None

    @property
    def usual_sample_rate_hz(self) -> float:
        """Of a recording that states none."""
        wide = self.min_sample_rate_hz > self.sample_rate_hz
        return self.sample_rate_hz * (self.oversample if wide else 1)

    def bands(self) -> Bands | None:
        """Of a signal that hops, where its samples leave the hopping out."""
        return None

    @property
    def width_hz(self) -> float:
        """Of the signal on the air."""
        return self.min_sample_rate_hz

    @property
    def tones(self) -> Ints:
        """The subcarrier number of each column of `Symbols.points`."""
        return np.zeros(1, int)

    def symbol_rate_hz(self, rate_mbps: float) -> float:
        """Of a PHY that spreads or hops, before it does so. Otherwise 0."""
        return 0

    def snr_db_for(self, ebn0_db: float, rate_mbps: float) -> float:
        return ebn0_db + 10 * math.log10(rate_mbps * 1e6 / self.sample_rate_hz)

    def dwell_frequency_hz(self, dwell: int) -> float | None:
        """Where the radios are to be tuned for each burst, if it hops that way."""
        return None

    def check_length(self, length: int, most: int) -> None:
        if not 1 <= length <= most:
            article = "an" if self.name[0] in "8aeiou" else "a"
            raise SettingError(
                "length", f"{article} {self.name} PSDU has 1 to {most} bytes, not {length}."
            )

    @abstractmethod
    def frame_samples(self, length: int, *, rate_mbps: float) -> int:
        """A frame's duration at the base rate."""

    def with_fcs(self, body: bytes) -> bytes:
        """A valid PSDU."""
        return with_fcs(body)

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

    def receive(
        self, iq: Iq | Iterable[Iq], *, sample_rate_hz: float | None = None, symbols: bool = False
    ) -> Iterator[Frame | Undecoded]:
        """Every frame in an array or a stream of blocks, in time order.

        With `symbols`, each frame carries `received` and `reencoded`.
        """
        sample_rate_hz = self.sample_rate_hz if sample_rate_hz is None else sample_rate_hz
        if why := self.why_unreceivable(sample_rate_hz):
            raise SettingError("sample_rate_hz", f"{why}.")
        return self._receive(iq, sample_rate_hz, symbols=symbols)

    @abstractmethod
    def _receive(
        self, iq: Iq | Iterable[Iq], sample_rate_hz: float, *, symbols: bool
    ) -> Iterator[Frame | Undecoded]:
        """At a rate that has been checked."""

    def inspect(
        self, iq: Iq, frame: Frame, truth: Symbols, *, sample_rate_hz: float, options: EvmOptions
    ) -> Inspection:
        """A frame of `iq` as an analyser sees it. By default, as the receiver saw it."""
        points = frame.received.points if frame.received else truth.points[:0]
        errors = np.abs(points - truth.points[: len(points)]).astype(float) ** 2
        return Inspection(
            points, errors, np.ones(points.shape[1]), math.nan, math.nan, math.nan, False
        )

    def required_snr_db(self, rate_mbps: float, *, length: int, per: float = 0.1) -> float:
        """What an ideal receiver needs in white noise."""
        snr_db = np.arange(-50, 50, 0.1)
        theory = self.theory(snr_db, rate_mbps=rate_mbps, length=length)
        assert theory, "a PHY gives `theory`, or its own `required_snr_db`"
        return float(np.interp(-math.log(per), -np.log(np.maximum(theory.per, 1e-300)), snr_db))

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
        """From limits.yaml, beside the class's own module, if it has one."""
        own = Path(sys.modules[cls.__module__].__file__ or "").with_name("limits.yaml")
        return shipped_limits(own if own.exists() else Path(__file__).with_name("limits.yaml"))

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
