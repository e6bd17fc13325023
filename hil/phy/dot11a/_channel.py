"""The channel estimate from the two long training symbols, raw and smoothed."""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from scipy import fft

from hil.core.arrays import Floats, Floats32, Ints, Iq
from hil.dsp.ofdm import phasor, power
from hil.dsp.smoothing import wiener_choice
from hil.phy.dot11a import _format as fmt

_DELAY_GRID = 512
# Delay profiles to choose from, as (share of power outside the strongest path, decay before it,
# decay after it), in samples. They run from a cable to a channel that fills the guard.
_PROFILES = (
    (0.5, 0.02, 0.02), (1e-3, 0.7, 1.0), (0.02, 0.5, 0.7), (0.2, 0.3, 0.4), (0.4, 0.4, 0.9),
    (0.6, 0.9, 1.8), (0.7, 2.0, 3.5),
)  # fmt: skip


@dataclass(frozen=True, slots=True, eq=False)
class Channels:
    """A row a frame, a column a tone."""

    raw: Iq  # as the standard's EVM procedure takes it
    smooth: Iq  # for the decoder
    noise: Floats  # power on one tone of one symbol

    def __getitem__(self, rows: Ints) -> Self:
        return type(self)(self.raw[rows], self.smooth[rows], self.noise[rows])

    @property
    def weights(self) -> Floats:
        """How much each data tone can be trusted, about 1."""
        strength = power(self.smooth[:, : fmt.DATA_COUNT])
        return np.asarray(strength / strength.mean(axis=1, keepdims=True))


def inverse(channel: Iq) -> Iq:
    """1 / channel, kept finite on a dead tone."""
    strength = power(channel)
    return np.asarray(channel.conj() / (strength + 1e-12 * strength.mean(axis=1, keepdims=True)))


def estimate_channels(training: Iq) -> Channels:
    """From the (frames, 2, 52) tones of the long training symbols."""
    first, second = np.moveaxis(training * fmt.LTF_POINTS, 1, 0)
    raw = (first + second) / 2
    noise = power(first - second).mean(axis=1) / 2 + 1e-10 * power(raw).mean(axis=1)
    return Channels(raw, _smoothed(raw, noise / 2), noise)


def _smoothed(raw: Iq, noise: Floats) -> Iq:
    """The Wiener estimate under whichever delay profile explains `raw` best.

    One choice is no smoothing at all, so an odd channel costs noise and never a bias.
    """
    bases, spectra = _priors()
    centring = phasor(2 * np.pi / fmt.FFT_SIZE * _strongest_delay(raw)[:, None] * fmt.TONES)
    parts = np.matmul(raw * centring, bases.conj())  # (profiles, frames, components)
    level = np.maximum(power(raw).mean(axis=1) - noise, noise / 10)
    best, kept = wiener_choice(parts, spectra, level=level, noise=noise)
    smooth = np.empty_like(raw)
    for profile in np.unique(best):
        smooth[best == profile] = kept[best == profile] @ bases[profile].T
    return np.asarray(smooth * centring.conj())


def _strongest_delay(raw: Iq) -> Floats:
    bins = np.zeros((len(raw), _DELAY_GRID), np.complex64)
    bins[:, fmt.TONES] = raw
    profile = power(fft.ifft(bins, overwrite_x=True))
    peak = profile.argmax(axis=1)
    before, top, after = (
        profile[np.arange(len(raw)), (peak + n) % _DELAY_GRID] for n in (-1, 0, 1)
    )
    fraction = (after - before) / np.maximum(2 * (2 * top - before - after), 1e-30)
    return np.asarray((peak + fraction) * fmt.FFT_SIZE / _DELAY_GRID)


@cache
def _priors() -> tuple[Iq, Floats32]:
    """Eigenvectors and eigenvalues of the tones' covariance under each delay profile."""
    spin = 2j * np.pi / fmt.FFT_SIZE * (fmt.TONES[:, None] - fmt.TONES)
    covariances = [np.eye(fmt.TONES.size, dtype=complex)]
    for share, early, late in _PROFILES:
        # Each tail ends after six time constants.
        before = early * (1 - np.exp(-6 * (1 - spin * early))) / (1 - spin * early)
        after = late * (1 - np.exp(-6 * (1 + spin * late))) / (1 + spin * late)
        covariances.append(1 - share + share * (before + after) / (before + after)[0, 0])
    values, vectors = np.linalg.eigh(np.array(covariances))
    return vectors.astype(np.complex64), np.maximum(values, 0).astype(np.float32)
