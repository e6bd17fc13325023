"""The channel estimate from the two long training symbols, raw and smoothed."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hil.core.arrays import Floats, Ints, Iq
from hil.dsp.channel_estimates import PROFILES, mmse
from hil.dsp.ofdm import power
from hil.phy.dot11a import _format as fmt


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
    return mmse(raw, noise, fmt.TONES, size=fmt.FFT_SIZE, profiles=PROFILES).channel
