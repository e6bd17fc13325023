"""What a transmitter's analogue parts do to its samples."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft

from hil.channel._noise import white_noise
from hil.core.arrays import Floats, Iq
from hil.dsp.ofdm import phasor

_EDGE = 26 / 64  # of the base rate
# Saleh's fit to a travelling-wave tube: alpha and beta of the gain, then of the phase.
_SALEH = (2.1587, 1.1517, 4.0033, 9.1040)
_OVERSAMPLE = 3  # at which no product of the third or fifth order folds back into the signal


def skew(iq: Iq, *, gain_db: float, phase_deg: float) -> Iq:
    """The mean power stays as it was."""
    ratio = 10 ** (gain_db / 20)
    q_gain = math.sqrt(2 / (1 + ratio**2))
    q_axis = np.complex64(1j * q_gain * np.exp(1j * math.radians(phase_deg)))
    return np.asarray(iq.real * np.float32(ratio * q_gain) + iq.imag * q_axis)


def droop(iq: Iq, droop_db: float, times: float) -> Iq:
    """A short filter with no delay, whose response stops falling at half the base rate."""
    size = 64 * math.ceil(times)
    of_edge = np.minimum(np.abs(np.fft.fftfreq(size)) * times, 0.5) / _EDGE
    taps = np.fft.fftshift(np.fft.ifft(10 ** (-droop_db * of_edge**2 / 20)).real)[1:]
    filtered = np.convolve(iq, taps.astype(np.float32), "full")
    return np.asarray(filtered[size // 2 - 1 :][: iq.size], np.complex64)


def clip(iq: Iq, limit: float) -> Iq:
    level = np.float32(limit + 1e-30)
    return np.asarray(iq * (level / np.maximum(np.abs(iq), level)))


def rapp(iq: Iq, limit: float, smoothness: float = 2) -> Iq:
    """x / (1 + |x / limit|^2p)^(1 / 2p)."""
    order = np.float32(2 * smoothness)
    level = np.log(np.abs(iq) / np.float32(limit + 1e-30) + np.float32(1e-30))
    return np.asarray(iq * np.exp(-np.logaddexp(np.float32(0), order * level) / order))


def saleh(iq: Iq, limit: float) -> Iq:
    """With a gain of 1 for a small signal, and its greatest output at an input of `limit`."""
    _, beta, turn_alpha, turn_beta = _SALEH
    drive = np.square(np.abs(iq) / np.float32(limit + 1e-30))
    turn = turn_alpha * drive / (beta + turn_beta * drive)
    return np.asarray(iq / (1 + drive) * phasor(turn))


def between_samples(iq: Iq, curve: Callable[[Iq], Iq], *, times: float, keep: float = 1) -> Iq:
    """`curve` acting on the continuous signal, which has `times` samples to one of the base rate.

    Of the distortion, only the middle share `keep` of the sample rate is kept.
    """
    size, up = fft.next_fast_len(iq.size), math.ceil(_OVERSAMPLE / times)
    bins = np.arange(size) - size // 2
    wide = np.zeros(up * size, np.complex64)
    wide[bins] = fft.fft(iq, size, norm="forward")[bins]
    wide = fft.ifft(wide, norm="forward", overwrite_x=True)
    error, kept = np.zeros(size, np.complex64), bins[np.abs(bins) <= keep * size / 2]
    error[kept] = fft.fft(curve(wide) - wide, norm="forward", overwrite_x=True)[kept]
    return np.asarray(iq + fft.ifft(error, norm="forward", overwrite_x=True)[: iq.size])


def shaped_phase(
    size: int,
    profile: Sequence[tuple[float, float]],
    *,
    sample_rate_hz: float,
    rng: np.random.Generator,
) -> Floats:
    """Radians whose two-sided density is the profile: straight on log axes, and flat beyond."""
    offsets_hz, dbc_per_hz = np.array(profile).T
    length = fft.next_fast_len(2 * size, real=True)  # so that its end does not meet its start
    hz = np.maximum(fft.rfftfreq(length, 1 / sample_rate_hz), offsets_hz[0])
    density = 10 ** (np.interp(np.log(hz), np.log(offsets_hz), dbc_per_hz) / 10)
    parts = white_noise(hz.size, power=sample_rate_hz / length, rng=rng) * np.sqrt(density)
    return np.asarray(fft.irfft(parts, length, norm="forward")[:size])
