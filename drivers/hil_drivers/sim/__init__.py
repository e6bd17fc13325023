"""`sim`: a radio made of the channel models."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hil.bench import Burst, CaptureRequest, Driver, DriverContext, SampleSink, SampleSource, Stream
from hil.channel import Impairments, add_noise, impair
from hil.core.settings import Settings

_IDLE_POWER = 1e-8  # of the noise heard with nothing on the cable
_IDLE_BLOCK = 1 << 18


class SimConfig(Settings):
    impairments: Impairments = Impairments()


class Sim(Driver, SampleSink, SampleSource):
    """Its impairments act once on a link, whether it is at one end or at both."""

    Config = SimConfig
    config: SimConfig
    adds_noise = True
    repeatable = True

    def __init__(self, config: SimConfig, context: DriverContext) -> None:
        super().__init__(config, context)
        self.simulated = True

    def identity(self) -> dict[str, Any]:
        return {"impairments": self.config.impairments.model_dump(exclude_defaults=True)}

    def transmit(self, burst: Burst) -> None:
        if not self.context.receives:
            impaired = self._impaired(replace(burst, noise_power=0.0), stream=1)
            burst = replace(burst, iq=impaired.iq)
        self.context.cable.burst = burst

    def mute(self) -> None:
        self.context.cable.burst = None

    def capture(self, request: CaptureRequest) -> Iterator[Stream]:
        burst, wanted = self.context.cable.burst, request.min_samples or _IDLE_BLOCK
        if burst is None:
            yield Stream("the capture", request.sample_rate_hz, _idle(wanted, request))
            return
        # A fast transmitter's burst shrinks, and the capture must still be as long as asked.
        fast = max(0.0, self.config.impairments.clock_error_ppm) * 1e-6
        spare = max(0, round(wanted * (1 + fast)) + 1 - burst.iq.size)
        heard = self._impaired(replace(burst, iq=np.pad(burst.iq, (0, spare))), stream=2)
        yield Stream("the capture", burst.sample_rate_hz, [heard.iq])

    def _impaired(self, burst: Burst, *, stream: int) -> Burst:
        iq = impair(
            burst.iq,
            self.config.impairments,
            sample_rate_hz=burst.sample_rate_hz,
            frame_power=burst.frame_power,
            frame_starts=burst.frame_starts,
            noise_power=burst.noise_power,
            rng=np.random.default_rng([*burst.entropy, stream]),
        )
        return replace(burst, iq=iq)


def _idle(count: int, request: CaptureRequest) -> Iterator[np.ndarray]:
    rng = np.random.default_rng(request.entropy)
    for first in range(0, count, _IDLE_BLOCK):
        silence = np.zeros(min(_IDLE_BLOCK, count - first), np.complex64)
        yield add_noise(silence, noise_power=_IDLE_POWER, rng=rng)
