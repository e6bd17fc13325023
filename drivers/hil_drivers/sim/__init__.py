"""`sim`: a radio made of the channel models."""

import math
from dataclasses import replace

import numpy as np
from pydantic import Field

from hil.bench import (
    Burst,
    Capture,
    CaptureRequest,
    Driver,
    DriverContext,
    Interferer,
    MeterConfig,
    Tuning,
)
from hil.bench.ports import SampleSink, SampleSource
from hil.channel import Impairments, add_noise, impair, thermal_mw_per_hz
from hil.core.arrays import Iq
from hil.dsp.resample import resample

_IDLE_POWER = 1e-8  # of the noise heard with nothing on the cable


class SimConfig(MeterConfig):
    impairments: Impairments = Impairments()
    # Its receiver. The first two act where a point has an rx_power_dbm.
    noise_figure_db: float = Field(7, ge=0, le=100)
    overload_dbm: float | None = None  # the input at which it clips
    stopband_db: float = Field(60, ge=0)  # by which its channel filter holds back a neighbour


class Sim(Driver, SampleSink, SampleSource):
    """Its impairments act once on a link, whether it is at one end or at both."""

    Config = SimConfig
    config: SimConfig
    repeatable = models_levels = True

    def __init__(self, config: SimConfig, context: DriverContext) -> None:
        super().__init__(config, context)
        self.facts.simulated = True
        self.facts.identity = {"impairments": config.impairments.model_dump(exclude_defaults=True)}
        self.facts.noise_mw_per_hz = thermal_mw_per_hz(config.noise_figure_db)
        self._tuning, self._request = Tuning(None, 1), CaptureRequest(1, 1, ())

    def tune_tx(self, tuning: Tuning, gain_db: float | None) -> None:
        self._tuning = self._tuning if self.context.receives else tuning

    def tune_rx(self, tuning: Tuning, gain_db: float | None) -> None:
        self._tuning = tuning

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
        burst = burst.padded(spare)
        level_dbm, interferer, overload_dbm = (
            self._tuning.rx_power_dbm,
            self._tuning.interferer,
            self.config.overload_dbm,
        )
        per_mw = 0.0 if level_dbm is None else burst.frame_power / 10 ** (level_dbm / 10)
        iq = self._impaired(
            burst, burst.noise_density + per_mw * (self.facts.noise_mw_per_hz or 0), stream=2
        ).iq
        if interferer:
            iq = iq + np.resize(self._filtered(interferer, burst), iq.size)
        if per_mw and overload_dbm is not None:
            limit = np.float32(math.sqrt(per_mw * 10 ** (overload_dbm / 10)))
            iq = iq * (limit / np.maximum(np.abs(iq), limit))
        return Capture(iq, burst.sample_rate_hz)

    def _filtered(self, interferer: Interferer, burst: Burst) -> Iq:
        """Its skirts that lie in the channel, and what the filter lets alias from outside."""
        times = math.ceil(2 * abs(interferer.offset_hz) / burst.sample_rate_hz + 2)
        wide = interferer.samples(
            sample_rate_hz=times * burst.sample_rate_hz, frame_power=burst.frame_power
        )
        iq = resample(wide, step=times) + wide[::times] * np.float32(
            10 ** (-self.config.stopband_db / 20)
        )
        return np.roll(iq, int(np.random.default_rng([*burst.entropy, 7]).integers(iq.size)))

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
            rx_offset_hz=self._tuning.offset_hz,
            width_hz=self._tuning.width_hz,
            bands=self._tuning.bands,
            carrier_hz=self._tuning.carrier_hz,
            base_rate_hz=self._tuning.base_rate_hz,
            sample_rate_hz=burst.sample_rate_hz,
            frame_power=burst.frame_power,
            frame_starts=burst.frame_starts,
            noise_power=noise_density * burst.sample_rate_hz,
            rng=np.random.default_rng([*burst.entropy, stream]),
        )
        return replace(burst, iq=iq)
