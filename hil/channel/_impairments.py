"""The order in which a link's impairments act."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from hil.channel import _distortion
from hil.channel._conversion import Samples, down_convert, up_convert
from hil.channel._hopping import Dwells
from hil.channel._interference import interference
from hil.channel._multipath import multipath
from hil.channel._noise import add_noise, white_noise
from hil.channel._settings import Impairments
from hil.core.arrays import Iq
from hil.dsp.bands import Bands
from hil.dsp.mixing import phasors, shift
from hil.dsp.resample import resample

_UWB_CARRIER_HZ = 3960e6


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
    width_hz: float = 0.0,
    bands: Bands | None = None,
    carrier_hz: float | None = None,
    rx_offset_hz: float = 0.0,
) -> Iq:
    """`iq` as a receiver that is tuned `rx_offset_hz` high sees it. Delay and echoes lengthen it.

    Levels are relative to `frame_power`. Multipath is drawn anew at each of `frame_starts`.
    `noise_power` adds to the noise that `snr_db` asks for. That noise fills `base_rate_hz`, in
    which delays count too; by default it is the sample rate. If the signal's `width_hz` is more,
    the noise fills every frequency at that density. A room's response is taken at each of `bands`,
    or else at `carrier_hz`.
    """
    given, rms = impairments, math.sqrt(frame_power)
    given.check(sample_rate_hz)
    iq, times = np.asarray(iq, np.complex64), sample_rate_hz / (base_rate_hz or sample_rate_hz)
    iq = _transmitted(iq, given, rms, sample_rate_hz, times, rng)
    iq = multipath(
        iq, given, sample_rate_hz=sample_rate_hz, starts=frame_starts, times=times, bands=bands,
        carrier_hz=_UWB_CARRIER_HZ if carrier_hz is None else carrier_hz, rng=rng,
    )  # fmt: skip
    delay, step = (
        (given.delay_samples + given.timing_samples) * times,
        1 + given.clock_error_ppm * 1e-6,
    )
    if given.clock_error_ppm or delay % 1:
        sharp = bands or given.timing_samples  # these signals can fill their sample rate
        iq = resample(iq, step=step, start=-delay * step, shape="sharp" if sharp else "short")
    elif delay:
        iq = np.pad(iq, (max(int(delay), 0), 0))[max(-int(delay), 0) :]
    starts, tuned_hz = np.array(frame_starts) / step + delay, None
    if bands and (given.cfo_hz or given.interference):
        tuned_hz = Dwells.of(bands, starts, iq.size, times / step).each_sample_hz()
    if bands and tuned_hz is not None and given.cfo_hz:
        radians = 2 * np.pi * given.cfo_hz / sample_rate_hz / np.mean(bands.centres_hz)
        iq = iq * phasors(radians * tuned_hz * np.arange(iq.size))
    if offset_hz := (0 if bands else given.cfo_hz) - rx_offset_hz:
        iq = shift(iq, offset_hz / sample_rate_hz)
    if given.interference:
        iq = iq + np.float32(rms * 10 ** (-given.sir_db / 20)) * interference(
            given.interference, given.interference_with, iq.size, sample_rate_hz=sample_rate_hz,
            base_rate_hz=sample_rate_hz / times, centre_hz=given.interference_hz,
            width_hz=given.interference_width_hz, starts=frame_starts, tuned_hz=tuned_hz, rng=rng,
        )  # fmt: skip
    own_noise = 0 if given.snr_db is None else frame_power * 10 ** (-given.snr_db / 10)
    if width_hz * times > sample_rate_hz:
        own_noise *= times
    elif own_noise and times > 1:
        narrow = white_noise(math.ceil(iq.size / times), power=own_noise, rng=rng)
        iq, own_noise = iq + resample(narrow, step=1 / times, count=iq.size), 0
    iq = add_noise(iq, noise_power=noise_power + own_noise, rng=rng)
    return _digitised(iq, given, rms, sample_rate_hz, rng)


def _transmitted(
    iq: Iq, given: Impairments, rms: float, sample_rate_hz: float, times: float,
    rng: np.random.Generator,
) -> Iq:  # fmt: skip
    if given.iq_gain_db or given.iq_phase_deg:
        iq = _distortion.skew(iq, gain_db=given.iq_gain_db, phase_deg=given.iq_phase_deg)
    if given.lo_leakage_db is not None:
        share = 10 ** (given.lo_leakage_db / 10)
        iq = iq + _offset(rms * math.sqrt(share / max(1 - share, 1e-12)), rng)
    if given.droop_db:
        iq = _distortion.droop(iq, given.droop_db, times)
    if given.compression_db is not None:
        iq = _distortion.rapp(iq, rms * 10 ** (given.compression_db / 20))
    if given.clip_db is not None:
        clip = partial(_distortion.clip, limit=rms * 10 ** (given.clip_db / 20))
        if given.clip_filter:
            iq = _distortion.between_samples(iq, clip, times=times, keep=1 / times)
        else:
            iq = clip(iq)
    if given.amplifier:
        iq = _amplified(iq, given, rms, times)
    if given.spur_db is not None:
        spur = np.full(iq.size, _offset(rms * 10 ** (given.spur_db / 20), rng))
        iq = iq + shift(spur, given.spur_hz / sample_rate_hz)
    if given.phase_noise_linewidth_hz:
        step_rad = math.sqrt(2 * math.pi * given.phase_noise_linewidth_hz / sample_rate_hz)
        iq = iq * phasors(np.cumsum(rng.normal(0, step_rad, iq.size)))
    if profile := given.phase_noise_profile:
        iq = iq * phasors(
            _distortion.shaped_phase(iq.size, profile, sample_rate_hz=sample_rate_hz, rng=rng)
        )
    return iq


def _amplified(iq: Iq, given: Impairments, rms: float, times: float) -> Iq:
    """The mean power stays as it was, so that back-off does not change the SNR."""
    limit = rms * 10 ** (given.backoff_db / 20)
    curve = (
        partial(_distortion.saleh, limit=limit)
        if given.amplifier == "saleh"
        else partial(_distortion.rapp, limit=limit, smoothness=given.rapp_smoothness)
    )
    out = _distortion.between_samples(iq, curve, times=times)
    return np.asarray(out * np.float32(np.linalg.norm(iq) / (np.linalg.norm(out) or 1)))


def _digitised(
    iq: Iq, given: Impairments, rms: float, sample_rate_hz: float, rng: np.random.Generator
) -> Iq:
    """At an IF there is one converter, and its DC falls outside the signal."""
    dc = 0 if given.dc_offset_db is None else _offset(rms * 10 ** (given.dc_offset_db / 20), rng)
    if not given.if_hz:
        return _quantised(iq + dc if dc else iq, given.adc_bits)
    rates = {"sample_rate_hz": sample_rate_hz, "if_sample_rate_hz": given.if_rate_hz}
    real = up_convert(iq, if_hz=given.if_hz, real=True, **rates) + np.abs(np.complex64(dc))
    return down_convert(_quantised(real, given.adc_bits), if_hz=given.if_hz, real=True, **rates)


def _quantised(samples: Samples, bits: int | None) -> Samples:
    if bits is None:
        return samples
    top = np.float32(2 ** (bits - 1))
    codes = np.clip(np.floor(np.ascontiguousarray(samples).view(np.float32) * top), -top, top - 1)
    return np.asarray((codes + np.float32(0.5)) / top).view(samples.dtype)


def _offset(size: float, rng: np.random.Generator) -> np.complex64:
    return np.complex64(size * np.exp(2j * np.pi * rng.random()))
