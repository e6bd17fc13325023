"""What passes between a link and its devices.

Kernels are imported where they are used, so that the drivers' process starts without numba.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from hil.core.arrays import Iq
from hil.core.errors import BenchError
from hil.dsp.bands import Bands

Entropy = tuple[int, ...]  # for numpy's default_rng


@dataclass(frozen=True, slots=True, eq=False)
class Interferer:
    burst: "Burst"  # centred, and sent over and over
    offset_hz: float
    ratio_db: float  # over the wanted frames

    def samples(self, *, sample_rate_hz: float, frame_power: float, centre_hz: float = 0) -> Iq:
        """One turn of it, for a converter that is tuned `centre_hz` from the wanted channel."""
        from hil.channel import shift

        gain = math.sqrt(frame_power / self.burst.frame_power) * 10 ** (self.ratio_db / 20)
        return shift(
            self.burst.at_rate(sample_rate_hz).scaled(gain).iq,
            (self.offset_hz - centre_hz) / sample_rate_hz,
        )


@dataclass(frozen=True, slots=True)
class Tuning:
    frequency_hz: float | None  # None only where the link is software or a recording
    sample_rate_hz: float
    params: Mapping[str, Any] = field(default_factory=dict)  # the point's, for command templates
    # The rest are for a model of a receiver, which has no level and no carrier of its own.
    rx_power_dbm: float | None = None
    base_rate_hz: float | None = None
    offset_hz: float = 0
    interferer: Interferer | None = None
    baseband_rate_hz: float | None = None  # of what a real IF carries
    width_hz: float = 0
    bands: Bands | None = None
    carrier_hz: float | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Burst:
    """Samples to send, with full scale at 1."""

    iq: Iq
    sample_rate_hz: float
    frame_starts: tuple[int, ...]
    frame_power: float
    noise_density: float  # a hertz, that the point asks for and that is yet to be added
    entropy: Entropy

    @property
    def duration_s(self) -> float:
        return self.iq.size / self.sample_rate_hz

    def with_noise(self) -> Self:
        from hil.channel import add_noise

        rng, power = (
            np.random.default_rng([*self.entropy, 0]),
            self.noise_density * self.sample_rate_hz,
        )
        return replace(self, iq=add_noise(self.iq, noise_power=power, rng=rng), noise_density=0.0)

    def at_rate(self, sample_rate_hz: float) -> Self:
        from hil.dsp.resample import resample

        step = self.sample_rate_hz / sample_rate_hz
        if step == 1:
            return self
        return replace(
            self,
            iq=resample(self.iq, step=step),
            sample_rate_hz=sample_rate_hz,
            frame_starts=tuple(round(start / step) for start in self.frame_starts),
        )

    def at_if(self, if_hz: float, sample_rate_hz: float) -> Self:
        """Real samples, in I. Any noise must have been added."""
        from hil.channel import up_convert

        times = sample_rate_hz / self.sample_rate_hz
        real = up_convert(
            self.iq,
            sample_rate_hz=self.sample_rate_hz,
            if_hz=if_hz,
            if_sample_rate_hz=sample_rate_hz,
        )
        starts = tuple(round(start * times) for start in self.frame_starts)
        return replace(
            self, iq=real.astype(np.complex64), sample_rate_hz=sample_rate_hz, frame_starts=starts
        )

    def beside(self, interferer: Interferer, *, centre_hz: float) -> Self:
        from hil.channel import shift

        rate_hz = self.sample_rate_hz
        other = interferer.samples(
            sample_rate_hz=rate_hz, frame_power=self.frame_power, centre_hz=centre_hz
        )
        return replace(
            self, iq=shift(self.iq, -centre_hz / rate_hz) + np.resize(other, self.iq.size)
        )

    def padded(self, samples: int) -> Self:
        return replace(self, iq=np.pad(self.iq, (0, samples)))

    def scaled(self, gain: float) -> Self:
        return replace(
            self,
            iq=self.iq * np.float32(gain),
            frame_power=self.frame_power * gain**2,
            noise_density=self.noise_density * gain**2,
        )


@dataclass(frozen=True, slots=True)
class Batch:
    """Frames for a device to modulate."""

    psdus: list[bytes]
    rate_mbps: float
    gap_s: float
    duration_s: float  # with the gaps
    noise_per_hz: float  # that the point asks for, over the frames' power
    entropy: Entropy


@dataclass(frozen=True, slots=True)
class CaptureRequest:
    sample_rate_hz: float
    min_samples: int | None  # None asks for all of a recording
    entropy: Entropy


@dataclass(frozen=True, slots=True, eq=False, weakref_slot=True)
class Capture:
    iq: Iq
    sample_rate_hz: float


@dataclass(frozen=True, slots=True, eq=False)
class Stream:
    """An unbroken run of samples."""

    name: str
    sample_rate_hz: float
    blocks: Iterable[Iq]


class BadCapture(BenchError):
    """Samples or frames were lost, repeated or stale. The devices themselves still answer."""

    def __init__(self, message: str, capture: Capture | None = None) -> None:
        super().__init__(message)
        self.capture = capture


@dataclass(slots=True)
class Cable:
    """Carries a burst from one software device to another."""

    burst: Burst | None = None
