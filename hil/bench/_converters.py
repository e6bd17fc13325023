"""Between the samples that a procedure sees and those at a device's converters."""

import math
from dataclasses import dataclass, replace
from typing import Self

from hil.bench._driver import Driver
from hil.bench._signals import Batch, Burst, Capture, CaptureRequest, Entropy, Tuning
from hil.channel import down_convert


@dataclass(frozen=True, slots=True)
class Converter:
    """A procedure counts in the PHY's own time. A device may run slower, or have a real IF."""

    scale: float
    own_rate_hz: float | None
    most_rate_hz: float
    if_hz: float | None

    @classmethod
    def of(cls, device: Driver, clock_scale: float) -> Self:
        own_hz = getattr(device.config, "sample_rate_hz", None)
        return cls(
            clock_scale, own_hz, device.facts.max_sample_rate_hz or math.inf, device.radio.if_hz
        )

    @property
    def fastest_hz(self) -> float:
        """The highest baseband rate that it can give, in real time."""
        if not (self.if_hz and self.own_rate_hz):
            return self.own_rate_hz or self.most_rate_hz
        half_hz = self.own_rate_hz / 2
        return 2 * min(self.if_hz % half_hz, -self.if_hz % half_hz)

    def rate_hz(self, wanted_hz: float) -> float:
        """At which a procedure gets its samples."""
        fastest_hz = self._nominal(self.fastest_hz)
        return fastest_hz if self.own_rate_hz and not self.if_hz else min(wanted_hz, fastest_hz)

    def real_rate_hz(self, rate_hz: float) -> float:
        return self.own_rate_hz if self.if_hz and self.own_rate_hz else self._real(rate_hz)

    def tuning(self, tuning: Tuning) -> Tuning:
        """The oscillator lies the IF below the signal."""
        offset_hz = tuning.offset_hz * self.scale
        return replace(
            tuning,
            frequency_hz=tuning.frequency_hz
            and tuning.frequency_hz + offset_hz - (self.if_hz or 0),
            sample_rate_hz=self.real_rate_hz(tuning.sample_rate_hz),
            baseband_rate_hz=self._real(tuning.sample_rate_hz),
            base_rate_hz=tuning.base_rate_hz and self._real(tuning.base_rate_hz),
            offset_hz=offset_hz,
            width_hz=tuning.width_hz * self.scale,
        )

    def emitted(self, tuning: Tuning, width_hz: float) -> tuple[float, float]:
        """The centre and the width of what may leave it. A mixer can let the IF's image through."""
        return tuning.frequency_hz or 0, width_hz * self.scale + 2 * (self.if_hz or 0)

    def burst(self, burst: Burst) -> Burst:
        slow = replace(
            burst,
            sample_rate_hz=self._real(burst.sample_rate_hz),
            noise_density=burst.noise_density / self.scale,
        )
        return slow.at_if(self.if_hz, self.real_rate_hz(0)) if self.if_hz else slow

    def batch(self, batch: Batch) -> Batch:
        slowed = ("gap_s", "duration_s", "noise_per_hz")
        return replace(batch, **{name: getattr(batch, name) / self.scale for name in slowed})

    def request(self, rate_hz: float, real_s: float, entropy: Entropy) -> CaptureRequest:
        real_hz = self.real_rate_hz(rate_hz)
        return CaptureRequest(real_hz, max(1, round(real_s * real_hz)), entropy)

    def capture(self, capture: Capture, rate_hz: float) -> Capture:
        if not self.if_hz:
            return Capture(capture.iq, self._nominal(capture.sample_rate_hz))
        iq = down_convert(
            capture.iq, sample_rate_hz=self._real(rate_hz), if_hz=self.if_hz,
            if_sample_rate_hz=capture.sample_rate_hz,
        )  # fmt: skip
        return Capture(iq, rate_hz)

    # Rounding keeps a rate that has been there and back equal to itself.
    def _real(self, rate_hz: float) -> float:
        return rate_hz if self.scale == 1 else float(f"{rate_hz * self.scale:.14g}")

    def _nominal(self, rate_hz: float) -> float:
        return rate_hz if self.scale == 1 else float(f"{rate_hz / self.scale:.12g}")
