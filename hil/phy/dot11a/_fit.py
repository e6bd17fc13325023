"""The best linear account of one frame whose symbols are known.

A tone is H[k] (X[k] + rho conj(X[-k])), turned by its symbol's phase and by the clock's drift.
Beside the tones lie the transmitter's leakage, which shares its carrier, and the receiver's DC,
which does not. Rows are the two long training symbols and then the DATA symbols.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from hil.core.arrays import Complexes, Floats, Ints, Iq
from hil.dsp.resample import resample
from hil.phy.base import Frame
from hil.phy.dot11a import _format as fmt
from hil.phy.dot11a._format import BINS, FFT_SIZE, SYMBOL, TONES
from hil.phy.dot11a._sync import BACKOFF, window_shift
from hil.phy.dot11a._tracking import DRIFT_PER_PPM

MIRROR = np.array([np.flatnonzero(-tone == TONES)[0] for tone in TONES])
TRAINING = 2
_MARGIN = 256
_TINY = 1e-30
_PASSES = 3
_MIN_APART = 0.05  # the share of the DC that must look unlike leakage for the two to be told apart


@dataclass(frozen=True, slots=True, eq=False)
class Fit:
    positions: Ints  # of each row's window
    times: Floats  # in symbols, from the middle of the training
    rad_per_sample: float
    bins: Complexes  # (rows, 64), without the receiver's DC
    sent: Complexes  # (rows, 52)
    channel: Complexes
    phases: Floats
    drift: float  # in rad a tone a symbol
    rho: complex
    rho_variance: float  # for an error of 1 on each tone
    leakage: complex  # and `dc`: amplitudes in time, on the scale of `bins`
    dc: complex

    @property
    def signal_power(self) -> float:
        """A sample's."""
        return (
            float(np.sum(np.abs(self.channel) ** 2) * (1 + abs(self.rho) ** 2) / FFT_SIZE) + _TINY
        )

    @property
    def turns(self) -> Complexes:
        return _turns(self.phases, self.drift, self.times)

    @property
    def skewed(self) -> Complexes:
        return _skewed(self.sent, self.rho)

    @property
    def model(self) -> Complexes:
        bins = np.zeros_like(self.bins)
        bins[:, BINS] = self.channel * self.skewed * self.turns
        bins[:, 0] = self.leakage * np.sqrt(FFT_SIZE) * np.exp(1j * self.phases)
        return bins


def imbalance(rho: complex) -> tuple[float, float]:
    """I over Q in dB, and the Q axis beyond 90 degrees, of x + rho conj(x)."""
    q_over_i = (1 - rho) / (1 + rho + _TINY)
    return float(-20 * np.log10(abs(q_over_i) + _TINY)), float(np.degrees(np.angle(q_over_i)))


def _skewed(sent: Complexes, rho: complex) -> Complexes:
    return np.asarray(sent + rho * sent[:, MIRROR].conj())


def _turns(phases: Floats, drift: float, times: Floats) -> Complexes:
    steps = np.repeat(np.exp(1j * drift * times)[:, None], 2 * TONES.max() + 1, axis=1)
    steps[:, 0] = np.exp(1j * (phases - drift * times * TONES.max()))
    return np.asarray(steps.cumprod(axis=1)[:, TONES + TONES.max()])  # a sine a tone is slow


def frame_samples(iq: Iq, frame: Frame, *, step: float, count: int) -> Iq:
    """`count` samples at the base rate, from `_MARGIN` before the frame."""
    first = frame.start_sample - _MARGIN * step
    low = max(0, round(first - 64 * step))
    near = iq[low : round(first + (count + 64) * step)]
    if step != 1:
        return resample(near, step=step, start=first - low, count=count)
    lead = max(0, low - round(first))
    part = np.pad(near[max(0, round(first) - low) :], (lead, 0))[:count]
    return np.pad(part, (0, count - part.size))


def fit_frame(iq: Iq, frame: Frame, points: Iq, *, step: float, base_rate_hz: float) -> Fit:
    sent = np.vstack([fmt.LTF_POINTS, fmt.LTF_POINTS, points]).astype(complex)
    samples = frame_samples(
        iq, frame, step=step, count=2 * _MARGIN + fmt.HEADER_END + SYMBOL * len(points)
    )
    samples = np.nan_to_num(samples.astype(complex), posinf=0, neginf=0)
    turn = 2 * np.pi * frame.cfo_hz / base_rate_hz
    samples *= np.exp(-1j * turn * np.arange(samples.size)) / (np.abs(samples).max() + _TINY)
    data = fmt.HEADER_END + fmt.GUARD + SYMBOL * np.arange(len(points))
    nominal = np.r_[fmt.LTF_START, fmt.LTF_START + FFT_SIZE, data] + _MARGIN - BACKOFF
    times = (nominal - nominal[:TRAINING].mean()) / SYMBOL
    drift = DRIFT_PER_PPM * float(np.clip(np.nan_to_num(frame.clock_error_ppm), -1500, 1500))
    training = fft.fft(samples[nominal[:TRAINING, None] + np.arange(FFT_SIZE)])[:, BINS].mean(
        axis=0
    )
    nominal += window_shift(_centred(training)[None])[0]
    # The window follows the transmitter's clock by whole samples, and a phase slope undoes that.
    slips = -np.rint(drift * times * FFT_SIZE / (2 * np.pi)).astype(np.int64)
    positions = np.clip(nominal + slips, 0, samples.size - FFT_SIZE)
    windows = positions[:, None] + np.arange(FFT_SIZE)
    unslip = np.exp(-2j * np.pi * np.outer(slips, fft.fftfreq(FFT_SIZE)))
    heard = fft.fft(samples[windows], norm="ortho") * unslip
    dc_bins = fft.fft(np.exp(-1j * turn * windows), norm="ortho") * unslip

    bins, channel = heard, (heard[:TRAINING, BINS] * fmt.LTF_POINTS).mean(axis=0)
    rho, rho_variance, phases = 0j, 0.0, np.zeros(len(sent))
    for _ in range(_PASSES):
        tones, skewed = bins[:, BINS], _skewed(sent, rho)
        products = tones * (channel * skewed * _turns(0 * phases, drift, times)).conj()
        phases = np.angle(products.sum(axis=1))
        drift += _more_drift(products * np.exp(-1j * phases)[:, None], times)
        level = tones * _turns(phases, drift, times).conj()
        rho, rho_variance = _image(level, sent, channel)
        skewed = _skewed(sent, rho)
        channel = np.sum(level * skewed.conj(), axis=0) / np.sum(np.abs(skewed) ** 2, axis=0)
        rest = heard.copy()
        rest[:, BINS] -= channel * skewed * _turns(phases, drift, times)
        leakage, dc = _offsets(rest, phases, dc_bins)
        bins = heard - dc * dc_bins
    return Fit(
        positions, times, turn, bins, sent, channel, phases, drift, rho, rho_variance, leakage, dc
    )


def _centred(training: Complexes) -> Iq:
    bins = np.zeros(FFT_SIZE, np.complex64)
    bins[BINS] = training * fmt.LTF_POINTS * np.exp(2j * np.pi * BACKOFF / FFT_SIZE * TONES)
    return bins


def _more_drift(products: Complexes, times: Floats) -> float:
    """A slope that does not change with time belongs to the channel."""
    lever = np.outer(times - times.mean(), TONES)
    return float(np.sum(products.imag * lever) / (np.sum(np.abs(products) * lever**2) + _TINY))


def _image(level: Complexes, sent: Complexes, channel: Complexes) -> tuple[complex, float]:
    """From the part of each mirror tone's data that the tone's own data cannot stand in for."""
    mirror, energy = sent[:, MIRROR].conj(), np.sum(np.abs(sent) ** 2, axis=0)
    apart = channel * (mirror - sent * np.sum(mirror * sent.conj(), axis=0) / energy)
    information = float(np.sum(np.abs(apart) ** 2)) + _TINY
    return complex(np.vdot(apart, level) / information), 1 / information


def _offsets(rest: Complexes, phases: Floats, dc_bins: Complexes) -> tuple[complex, complex]:
    """With no carrier offset to part them, all of it counts as leakage."""
    leak_bins = np.zeros_like(rest)
    leak_bins[:, 0] = np.sqrt(FFT_SIZE) * np.exp(1j * phases)
    overlap = np.vdot(leak_bins, dc_bins) / rest.size
    of_leak, of_dc = np.vdot(leak_bins, rest) / rest.size, np.vdot(dc_bins, rest) / rest.size
    apart = 1 - abs(overlap) ** 2
    dc = (of_dc - overlap.conjugate() * of_leak) / apart if apart > _MIN_APART else 0j
    return complex(of_leak - overlap * dc), complex(dc)
