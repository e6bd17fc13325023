"""`sim`: a radio made of the channel models."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from hil.bench import Burst, Capture, CaptureRequest, Driver, DriverContext, Tuning
from hil.bench.ports import SampleSink, SampleSource
from hil.channel import Impairments, add_noise, impair, thermal_mw_per_hz
from hil.core.settings import Settings

_IDLE_POWER = 1e-8  # of the noise heard with nothing on the cable


class SimConfig(Settings):
    impairments: Impairments = Impairments()
    noise_figure_db: float = Field(7, ge=0, le=100)  # it acts where a point gives rx_power_dbm


class Sim(Driver, SampleSink, SampleSource):
    """Its impairments act once on a link, whether it is at one end or at both."""

    Config = SimConfig
    config: SimConfig
    repeatable = models_levels = True

    def __init__(self, config: SimConfig, context: DriverContext) -> None:
        super().__init__(config, context)
        self.facts.simulated = True
        self.facts.identity = {"impairments": config.impairments.model_dump(exclude_defaults=True)}
        self._noise_per_hz = 0.0  # over the frames' power
        self._request = CaptureRequest(1, 1, ())

    def tune_tx(self, tuning: Tuning, gain_db: float | None) -> None:
        pass

    def tune_rx(self, tuning: Tuning, gain_db: float | None) -> None:
        level_dbm, density = tuning.rx_power_dbm, thermal_mw_per_hz(self.config.noise_figure_db)
        self._noise_per_hz = 0.0 if level_dbm is None else density / 10 ** (level_dbm / 10)

    def transmit(self, burst: Burst) -> None:
        self.context.cable.burst = (
            burst if self.context.receives else self._impaired(burst, 0, stream=1)
        )

    def mute(self) -> None:
        self.context.cable.burst = None

    def start_capture(self, request: CaptureRequest) -> None:
        self._request = request

    def finish_capture(self, tail_samples: int) -> Capture:
        burst = self.context.cable.burst
        if burst is None:
            return self.capture(self._request)
        # A fast transmitter's burst shrinks, and the capture must still be as long as asked.
        fast = max(0.0, self.config.impairments.clock_error_ppm) * 1e-6
        spare = max(0, round((self._request.min_samples or 0) * (1 + fast)) + 1 - burst.iq.size)
        burst = replace(burst, iq=np.pad(burst.iq, (0, spare)))
        density = burst.noise_density + self._noise_per_hz * burst.frame_power
        return Capture(self._impaired(burst, density, stream=2).iq, burst.sample_rate_hz)

    def capture(self, request: CaptureRequest) -> Capture:
        silence, rng = (
            np.zeros(request.min_samples or 1, np.complex64),
            np.random.default_rng(request.entropy),
        )
        return Capture(add_noise(silence, noise_power=_IDLE_POWER, rng=rng), request.sample_rate_hz)

    def _impaired(self, burst: Burst, noise_density: float, *, stream: int) -> Burst:
        iq = impair(
            burst.iq,
            self.config.impairments,
            sample_rate_hz=burst.sample_rate_hz,
            frame_power=burst.frame_power,
            frame_starts=burst.frame_starts,
            noise_power=noise_density * burst.sample_rate_hz,
            rng=np.random.default_rng([*burst.entropy, stream]),
        )
        return replace(burst, iq=iq)
