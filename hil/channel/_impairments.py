"""The impairments of a simulated link, and the order in which they act."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import Field, field_validator

from hil.channel._interference import KINDS, interference
from hil.core.arrays import Floats, Iq
from hil.core.errors import suggest
from hil.core.plugins import plugin_names
from hil.core.settings import Settings
from hil.dsp.mixing import shift
from hil.dsp.ofdm import phasor
from hil.dsp.resample import resample

_EDGE = 26 / 64  # of the base rate


class Impairments(Settings):
    """In the order in which they act. Names and signs are those of the measurements."""

    iq_gain_db: float = Field(0, ge=-20, le=20)  # I over Q
    iq_phase_deg: float = Field(0, ge=-90, le=90)  # of the Q axis beyond 90 degrees
    lo_leakage_db: float | None = Field(None, lt=0)  # relative to total power
    droop_db: float = Field(
        0, ge=-20, le=40
    )  # at the outermost tones; it goes with frequency squared
    compression_db: float | None = Field(
        None, ge=-40, le=100
    )  # a soft limit, above the frames' RMS
    clip_db: float | None = Field(None, ge=-40, le=100)  # envelope limit, above the frames' RMS
    spur_db: float | None = Field(None, le=100)  # relative to frame power
    spur_hz: float = Field(3e6, ge=-1e9, le=1e9)
    phase_noise_linewidth_hz: float = Field(0, ge=0, le=1e7)  # full width at half power
    delay_spread_ns: float = Field(0, ge=0, le=2000)
    paths: list[
        tuple[Annotated[float, Field(ge=0, le=1e6)], Annotated[float, Field(ge=-100, le=100)]]
    ] = Field([], max_length=256)  # ns and dB
    clock_error_ppm: float = Field(0, ge=-1500, le=1500)  # positive: the transmitter is fast
    delay_samples: float = Field(0, ge=0, le=1e7)
    cfo_hz: float = Field(0, ge=-1e9, le=1e9)  # positive: the transmitter is high
    interference: str | None = None  # a kind, or the name of a PHY
    sir_db: float = Field(0, ge=-100, le=200)
    interference_hz: float | None = Field(None, ge=-1e10, le=1e10)
    interference_width_hz: float | None = Field(None, gt=0)
    snr_db: float | None = Field(None, ge=-100, le=300)  # the bench's own noise
    dc_offset_db: float | None = Field(None, le=100)  # the receiver's, relative to frame power
    adc_bits: int | None = Field(None, ge=1, le=24)  # over a full scale of -1 to 1

    @field_validator("interference")
    @classmethod
    def _known(cls, kind: str | None) -> str | None:
        if kind not in (None, *KINDS) and kind not in (known := plugin_names("phy")):
            raise ValueError(
                f"there is no interference named {kind!r}. {suggest(kind, [*KINDS, *known])}"
            )
        return kind


def impair(
    iq: Iq,
    impairments: Impairments,
    *,
    sample_rate_hz: float,
    frame_power: float,
    rng: np.random.Generator,
    frame_starts: Sequence[int] = (0,),
    noise_power: float = 0.0,
    base_rate_hz: float | None = None,
) -> Iq:
    """`iq` as the receiver sees it. Delay and echoes make it longer.

    Levels are relative to `frame_power`. Multipath is drawn anew at each of `frame_starts`.
    `noise_power` adds to the noise that `snr_db` asks for. That noise fills `base_rate_hz`, in
    which delays count too; by default it is the sample rate.
    """
    given, rms = impairments, math.sqrt(frame_power)
    iq, times = np.asarray(iq, np.complex64), sample_rate_hz / (base_rate_hz or sample_rate_hz)
    delay = given.delay_samples * times
    if given.iq_gain_db or given.iq_phase_deg:
        iq = _skew(iq, gain_db=given.iq_gain_db, phase_deg=given.iq_phase_deg)
    if given.lo_leakage_db is not None:
        share = 10 ** (given.lo_leakage_db / 10)
        iq = iq + _offset(rms * math.sqrt(share / max(1 - share, 1e-12)), rng)
    if given.droop_db:
        iq = _droop(iq, given.droop_db, times)
    if given.compression_db is not None:  # Rapp's amplifier, with a smoothness of 2
        excess = np.square(np.abs(iq) / np.float32(rms * 10 ** (given.compression_db / 20) + 1e-30))
        iq = iq / np.sqrt(np.sqrt(1 + excess * excess))
    if given.clip_db is not None:
        limit = np.float32(rms * 10 ** (given.clip_db / 20))
        iq = iq * (limit / np.maximum(np.abs(iq), limit))
    if given.spur_db is not None:
        iq = iq + shift(
            np.full(iq.size, _offset(rms * 10 ** (given.spur_db / 20), rng)),
            given.spur_hz / sample_rate_hz,
        )
    if given.phase_noise_linewidth_hz:
        step_rad = math.sqrt(2 * math.pi * given.phase_noise_linewidth_hz / sample_rate_hz)
        iq = iq * phasor(np.cumsum(rng.normal(0, step_rad, iq.size)) % (2 * np.pi))
    if given.delay_spread_ns:
        decay = given.delay_spread_ns * 1e-9 * sample_rate_hz
        iq = _multipath(
            iq, frame_starts, np.exp(-np.arange(math.ceil(10 * decay) + 1) / decay), rng
        )
    if given.paths:
        delays_ns, powers_db = np.array(given.paths).T
        places = np.rint(delays_ns * 1e-9 * sample_rate_hz).astype(int)
        iq = _multipath(
            iq, frame_starts, np.bincount(places, 10 ** (powers_db / 10)).astype(float), rng
        )
    if given.clock_error_ppm or delay % 1:
        step = 1 + given.clock_error_ppm * 1e-6
        iq = resample(iq, step=step, start=-delay * step)
    elif delay:
        iq = np.pad(iq, (int(delay), 0))
    if given.cfo_hz:
        iq = shift(iq, given.cfo_hz / sample_rate_hz)
    if given.interference:
        iq = iq + np.float32(rms * 10 ** (-given.sir_db / 20)) * interference(
            given.interference,
            iq.size,
            sample_rate_hz=sample_rate_hz,
            base_rate_hz=sample_rate_hz / times,
            centre_hz=given.interference_hz,
            width_hz=given.interference_width_hz,
            starts=frame_starts,
            rng=rng,
        )
    if given.snr_db is not None and times > 1:
        quiet = np.zeros(math.ceil(iq.size / times), np.complex64)
        narrow = add_noise(quiet, noise_power=frame_power * 10 ** (-given.snr_db / 10), rng=rng)
        iq = iq + resample(narrow, step=1 / times, count=iq.size)
    elif given.snr_db is not None:
        noise_power += frame_power * 10 ** (-given.snr_db / 10)
    iq = add_noise(iq, noise_power=noise_power, rng=rng)
    if given.dc_offset_db is not None:
        iq = iq + _offset(rms * 10 ** (given.dc_offset_db / 20), rng)
    if given.adc_bits is not None:
        top = np.float32(2 ** (given.adc_bits - 1))
        codes = np.clip(np.floor(np.ascontiguousarray(iq).view(np.float32) * top), -top, top - 1)
        iq = ((codes + np.float32(0.5)) / top).view(np.complex64)
    return iq


def add_noise(iq: Iq, *, noise_power: float, rng: np.random.Generator) -> Iq:
    """White Gaussian noise of that power a sample, I and Q together."""
    if not noise_power:
        return iq
    noise = rng.standard_normal(2 * iq.size, np.float32)
    noise *= np.float32(math.sqrt(noise_power / 2))
    return noise.view(np.complex64) + iq


def thermal_mw_per_hz(noise_figure_db: float) -> float:
    """A receiver's noise, referred to its input: kT at 290 K is -173.98 dBm/Hz."""
    return float(1.380649e-20 * 290 * 10 ** (noise_figure_db / 10))


def _offset(size: float, rng: np.random.Generator) -> np.complex64:
    return np.complex64(size * np.exp(2j * np.pi * rng.random()))


def _skew(iq: Iq, *, gain_db: float, phase_deg: float) -> Iq:
    """The mean power stays as it was."""
    ratio = 10 ** (gain_db / 20)
    q_gain = math.sqrt(2 / (1 + ratio**2))
    q_axis = np.complex64(1j * q_gain * np.exp(1j * math.radians(phase_deg)))
    return np.asarray(iq.real * np.float32(ratio * q_gain) + iq.imag * q_axis)


def _droop(iq: Iq, droop_db: float, times: float) -> Iq:
    """A short filter with no delay, whose response stops falling at half the base rate."""
    size = 64 * math.ceil(times)
    of_edge = np.minimum(np.abs(np.fft.fftfreq(size)) * times, 0.5) / _EDGE
    taps = np.fft.fftshift(np.fft.ifft(10 ** (-droop_db * of_edge**2 / 20)).real)[1:].astype(
        np.float32
    )
    return np.asarray(np.convolve(iq, taps, "full")[size // 2 - 1 :][: iq.size], np.complex64)


def _multipath(iq: Iq, starts: Sequence[int], profile: Floats, rng: np.random.Generator) -> Iq:
    """Rayleigh taps a sample apart, whose mean powers follow the profile and sum to 1."""
    scale = np.sqrt(profile / profile.sum() / 2)
    out = np.zeros(iq.size + profile.size - 1, np.complex64)
    for start, end in pairwise([0, *starts[1:], iq.size]):
        taps = (rng.standard_normal(2 * scale.size).view(complex) * scale).astype(np.complex64)
        for delay in np.flatnonzero(profile):
            out[start + delay : end + delay] += taps[delay] * iq[start:end]
    return out
