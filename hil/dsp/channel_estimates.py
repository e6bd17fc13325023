"""Better estimates of an OFDM channel than each tone gives alone. A row is a frame."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy
from scipy import fft

from hil.core.arrays import Complexes, Floats, Floats32, Ints, Iq
from hil.dsp.mixing import phasors
from hil.dsp.ofdm import power
from hil.dsp.smoothing import wiener_choice

# The share of power outside the strongest path, and the decay before and after it in samples.
Profiles = tuple[tuple[float, float, float], ...]
# For a guard of 16 samples. They run from a cable to a channel that fills it.
PROFILES: Profiles = (
    (0.5, 0.02, 0.02), (1e-3, 0.7, 1.0), (0.02, 0.5, 0.7), (0.2, 0.3, 0.4), (0.4, 0.4, 0.9),
    (0.6, 0.9, 1.8), (0.7, 2.0, 3.5),
)  # fmt: skip
_FINER, _BLOCK = 8, 64


@dataclass(frozen=True, slots=True, eq=False)
class Smoothed:
    channel: Iq
    freedom: Floats  # how many values it was fitted with


def mmse(raw: Iq, noise: Floats, tones: Ints, *, size: int, profiles: Profiles) -> Smoothed:
    """The Wiener estimate under whichever delay profile explains `raw` best.

    One choice is no smoothing at all, so an odd channel costs noise and never a bias. Many tones
    are taken in blocks.
    """
    delay = strongest_delay(raw, tones, size=size)
    centring = phasors(2 * np.pi / size * delay[:, None] * tones)
    smooth, freedom = raw * centring, np.zeros(len(raw))
    blocks = np.array_split(np.argsort(tones), -(-tones.size // _BLOCK))
    for block in blocks if len(blocks) > 1 else [np.s_[:]]:
        bases, spectra = _priors(tuple((tones[block] - tones[block][0]).tolist()), size, profiles)
        part = smooth[:, block]
        parts = np.matmul(part, bases.conj())  # (profiles, frames, components)
        level = np.maximum(power(part).mean(axis=1) - noise, noise / 10)
        best, kept = wiener_choice(parts, spectra, level=level, noise=noise)
        for profile in np.unique(best):
            part[best == profile] = kept[best == profile] @ bases[profile].T
        smooth[:, block] = part
        freedom += (1 - 1 / (spectra[best] * (level / noise)[:, None] + 1)).sum(axis=1)
    return Smoothed(smooth * centring.conj(), freedom)


def strongest_delay(raw: Iq, tones: Ints, *, size: int) -> Floats:
    """In samples, from 0 to `size`."""
    grid = _FINER * size
    bins = np.zeros((len(raw), grid), np.complex64)
    bins[:, tones] = raw
    profile = power(fft.ifft(bins, overwrite_x=True))
    peak = profile.argmax(axis=1)
    before, top, after = (profile[np.arange(len(raw)), (peak + n) % grid] for n in (-1, 0, 1))
    fraction = (after - before) / np.maximum(2 * (2 * top - before - after), 1e-30)
    return np.asarray((peak + fraction) / _FINER)


@lru_cache(maxsize=128)
def _priors(tones: tuple[int, ...], size: int, profiles: Profiles) -> tuple[Iq, Floats32]:
    """Eigenvectors and eigenvalues of the tones' covariance under each delay profile."""
    spin = 2j * np.pi / size * np.subtract.outer(tones, tones)
    covariances = [np.eye(len(tones), dtype=complex)]
    for share, early, late in profiles:
        # Each tail ends after six time constants.
        before = early * (1 - np.exp(-6 * (1 - spin * early))) / (1 - spin * early)
        after = late * (1 - np.exp(-6 * (1 + spin * late))) / (1 + spin * late)
        covariances.append(1 - share + share * (before + after) / (before + after)[0, 0])
    values, vectors = np.linalg.eigh(np.array(covariances))
    return vectors.astype(np.complex64), np.maximum(values, 0).astype(np.float32)


def least_squares(raw: Iq, tones: Ints, *, size: int, taps: int) -> Iq:
    """The response of the filter of so many taps that fits best: F inv(F^H F) F^H raw."""
    bins = np.zeros((len(raw), size), complex)
    bins[:, tones] = raw
    matched = fft.ifft(bins)[:, :taps]
    response = scipy.linalg.cho_solve(_normal_factor(tuple(tones), size, taps), matched.T).T
    return np.asarray(fft.fft(response, size)[:, tones], np.complex64)


@lru_cache(maxsize=4)
def _normal_factor(tones: tuple[int, ...], size: int, taps: int) -> tuple[Complexes, bool]:
    """Unused tones leave it all but singular, so it is given a trace of the identity."""
    column = fft.ifft(np.bincount(np.array(tones) % size, minlength=size))[:taps]
    factor: tuple[Complexes, bool] = scipy.linalg.cho_factor(
        scipy.linalg.toeplitz(column) + 1e-9 * np.eye(taps)
    )
    return factor


def interpolated(at_pilots: Iq, pilot_tones: Ints, tones: Ints) -> Iq:
    """Along the last axis, on the straight line through the two pilots around or nearest."""
    order = np.argsort(pilot_tones)
    upper = np.clip(np.searchsorted(pilot_tones[order], tones), 1, order.size - 1)
    low, high = order[upper - 1], order[upper]
    share = ((tones - pilot_tones[low]) / (pilot_tones[high] - pilot_tones[low])).astype("f4")
    return np.asarray(at_pilots[..., low] * (1 - share) + at_pilots[..., high] * share)
