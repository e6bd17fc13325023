"""Where everything lies in a frame, in frequency and in time."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from hil.core.arrays import Floats, Ints, Iq
from hil.phy.mapped_link import known_points, known_signs
from hil.phy.own_link import HEADER_BITS, header_bits

_MOST_PREAMBLE = 4096
_RMS = 0.125  # which leaves 18 dB for peaks


def grouped(used: tuple[int, ...], pcc: int) -> Ints:
    """Rows of `pcc` adjacent tones. What is left over at the top of a run stays empty.

    >>> grouped((-3, -2, -1, 1, 2), 2).tolist()
    [[-3, -2], [1, 2]]
    """
    tones = np.array(sorted(used), np.int64)
    runs = np.split(tones, np.flatnonzero(np.diff(tones) > 1) + 1)
    return np.concatenate([run[: run.size // pcc * pcc] for run in runs]).reshape(-1, pcc)


@dataclass(frozen=True)
class Layout:
    """A frame is the Schmidl-Cox field, then training, header and payload symbols.

    A group is the tones that carry one point. Sizes are in samples of the base rate.
    """

    size: int
    used: tuple[int, ...]
    pilot_tones: tuple[int, ...]
    pcc: int
    prefix: int
    suffix: int
    window: int
    coded: bool
    given_preamble: int | None
    given_training: int | None

    @cached_property
    def groups(self) -> Ints:
        """(groups, pcc) tones: those of the data, then those of the pilots."""
        groups = grouped(self.used, self.pcc)
        return groups[np.argsort(np.isin(groups, self.pilot_tones).any(axis=1), kind="stable")]

    @property
    def tones(self) -> Ints:
        return self.groups[:, 0]

    @property
    def data(self) -> int:
        return len(self.groups) - len(self.pilot_tones)

    @cached_property
    def weights(self) -> Floats:
        """The coefficients of (1 - x)^(pcc - 1), with a norm of 1."""
        places = np.arange(self.pcc)
        weights = (-1.0) ** places * scipy.special.comb(self.pcc - 1, places)
        return np.asarray(weights / np.linalg.norm(weights))

    @property
    def guard(self) -> int:
        return self.prefix + self.suffix

    @property
    def period(self) -> int:
        return self.size + self.guard

    @property
    def amplitude(self) -> float:
        """Of a group's oscillators together."""
        return _RMS / math.sqrt(len(self.groups))

    def ramp(self, oversample: int = 1) -> Floats:
        """The window's rise. With its own mirror image it sums to 1."""
        count = self.window * oversample
        return np.asarray(np.sin(np.pi / 2 * (np.arange(count) + 0.5) / max(count, 1)) ** 2)

    def field_ramp(self, oversample: int = 1) -> Floats:
        """Where PCC leaves the symbols no edges, the Schmidl-Cox field must not add any."""
        count = self.size * oversample // 4
        smooth = self.pcc > 1 and not self.window
        return np.hanning(2 * count + 2)[1 : count + 1] if smooth else self.ramp(oversample)

    def shape(self, times: Ints) -> Floats:
        """A symbol's window, at times from the start of its FFT's period."""
        flat = np.ones(self.size + self.prefix - self.window)
        return np.asarray(
            np.r_[0, self.ramp(), flat, self.ramp()[::-1], 0].take(
                times + self.prefix + 1, mode="clip"
            )
        )

    def envelope(self, times: Ints) -> np.ndarray:
        """Of one group, relative to its first tone. Its mean power over the FFT's period is 1."""
        turns = np.outer(times, np.arange(self.pcc)) / self.size
        return np.asarray(np.exp(2j * np.pi * turns) @ self.weights)

    @cached_property
    def power(self) -> float:
        """The payload's mean."""
        times = np.arange(-self.prefix, self.size + self.window)
        energy = np.sum(np.abs(self.shape(times) * self.envelope(times)) ** 2)
        return _RMS**2 * float(energy) / self.period

    @property
    def esn0_over_snr(self) -> float:
        """At the detector. Folding a zero suffix back brings its noise too."""
        return self.amplitude**2 * self.size**2 / (self.size + self.suffix) / self.power

    @property
    def least_snr(self) -> float:
        """Where BPSK has an Eb/N0 of 0 dB. The preamble is made long enough to be found there."""
        return len(self.groups) / self.size / (1 + self.coded)

    @property
    def field(self) -> int:
        """The part of the preamble that repeats every half FFT."""
        wanted = min(48 * (1 + 1 / self.least_snr) ** 2, _MOST_PREAMBLE)
        return (
            self.given_preamble or math.ceil(wanted / self.size + 0.49)
        ) * self.size + self.guard

    @property
    def preamble(self) -> int:
        return self.field + self.suffix

    @cached_property
    def training(self) -> Iq:
        wanted = min(128 / self.least_snr, _MOST_PREAMBLE)
        count = self.given_training or max(2, math.ceil(wanted / self.size - 0.5))
        return known_points(count * len(self.groups), "training").reshape(count, -1)

    @cached_property
    def header_cover(self) -> Floats:
        """(symbols, data) signs. The header repeats to fill its symbols, and these hide that."""
        count = -(-HEADER_BITS // self.data)
        return known_signs(count * self.data, "header").reshape(count, -1).astype(float)

    @property
    def head_symbols(self) -> int:
        return len(self.training) + len(self.header_cover)

    @property
    def head(self) -> int:
        """All that comes before the payload."""
        return self.preamble + self.head_symbols * self.period

    def pilots(self, count: int) -> Iq:
        """(count, pilots) signs. Row 0 is the first training symbol's, which has none."""
        return known_signs(count * len(self.pilot_tones), "pilots").reshape(count, -1).astype("c8")

    def head_points(self, length: int) -> Iq:
        """The training and header symbols."""
        signs = np.resize(1.0 - 2.0 * header_bits(length), self.header_cover.shape)
        pilots = self.pilots(self.head_symbols)[len(self.training) :]
        header = np.hstack([signs * self.header_cover, pilots])
        return np.vstack([self.training, header]).astype(np.complex64)
