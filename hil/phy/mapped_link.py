"""What `ofdm` and `qam` share: Gray-mapped points, and a receiver that can be told the truth."""

import hashlib
import re
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, field_validator

from hil.core.arrays import Floats, Floats32, Ints, Iq, Octets
from hil.core.errors import suggest
from hil.dsp import error_rates
from hil.dsp.qam import labels_of, octets_of
from hil.phy.base import Frame, Rate, Symbols, Transmission
from hil.phy.own_link import OwnWaveform

# By name: the bits in a point, and what a report calls it.
MODULATIONS = {
    "bpsk": (1, "BPSK"),
    "qpsk": (2, "QPSK"),
    "8psk": (3, "8-PSK"),
    "16qam": (4, "16-QAM"),
    "64qam": (6, "64-QAM"),
    "256qam": (8, "256-QAM"),
}
_OTHER_NAMES = {"2psk": "bpsk", "2qam": "bpsk", "4psk": "qpsk", "4qam": "qpsk"}
_VOTERS, _AGREED_SAMPLES, _STRAYED_SAMPLES = 8, 16, 150


@dataclass(frozen=True, slots=True, eq=False)
class Script:
    """Frames of one length, as they were sent."""

    starts: Floats  # at the base rate
    length: int
    symbols: Sequence[Symbols]

    def places(self, found: Ints) -> tuple[Ints, Ints]:
        """Each frame's first sample, and which of the preambles `found` is its own, or -1.

        One that was not found is taken to be as late as its neighbours.
        """
        which = np.full(self.starts.size, -1)
        if found.size:
            delays = np.sort((found[:_VOTERS, None] - self.starts).ravel())
            low, high = (np.searchsorted(delays, delays + n * _AGREED_SAMPLES) for n in (-1, 1))
            delay = delays[np.lexsort((np.abs(delays), low - high))[0]]
            for number, place in enumerate(found):
                nearest = int(np.abs(self.starts + delay - place).argmin())
                if abs(self.starts[nearest] + delay - place) < _STRAYED_SAMPLES:
                    which[nearest], delay = number, place - self.starts[nearest]
        heard = self.starts[which >= 0]
        late = np.interp(self.starts, heard, found[which[which >= 0]] - heard) if heard.size else 0
        return np.rint(self.starts + late).astype(np.int64), which


@lru_cache(maxsize=64)
def _random_octets(count: int, purpose: str) -> Octets:
    """From SHAKE-128. A shift register's structure would show in a symbol's peaks."""
    return np.frombuffer(hashlib.shake_128(purpose.encode()).digest(count), np.uint8)


def whitened_octets(octets: Octets) -> Octets:
    """It is its own inverse, and spreads no error."""
    return np.asarray(octets ^ _random_octets(octets.shape[-1], "whitening"))


def known_signs(count: int, purpose: str) -> Floats32:
    bits = np.unpackbits(_random_octets(-(-count // 8), purpose), count=count, bitorder="little")
    return 1 - 2 * bits.astype(np.float32)


def known_points(count: int, purpose: str) -> Iq:
    """Pseudo-random QPSK."""
    return known_signs(2 * count, purpose).view(np.complex64) * np.float32(0.5**0.5)


def as_if_unfitted(points: Iq, sent: Iq, share: Floats) -> Iq:
    """A fit to known points hides `share` of their noise's power. This puts it back."""
    return np.asarray(sent + (points - sent) / np.sqrt(1 - np.minimum(share, 0.99)), np.complex64)


class MappedLink(OwnWaveform):
    """One whose modulator takes the labels of `hil.dsp.qam`."""

    modulations: ClassVar[tuple[str, ...]] = tuple(MODULATIONS)

    modulation: str = "qpsk"
    sync: Literal["blind", "ideal"] = "blind"
    max_cfo_hz: float = Field(200e3, ge=0, le=1e10)

    @field_validator("modulation", mode="before")
    @classmethod
    def _by_any_spelling(cls, given: Any) -> str:
        """Such as 16-QAM, qam16 or QAM_16."""
        name = re.sub(r"^(qam|psk)(\d+)$", r"\2\1", re.sub(r"[-_ ]", "", str(given).lower()))
        if (name := _OTHER_NAMES.get(name, name)) not in cls.modulations:
            raise ValueError(
                f"{cls.name} has no modulation {given!r}. {suggest(name, cls.modulations)}"
            )
        return name

    @property
    def bits_per_point(self) -> int:
        return MODULATIONS[self.modulation][0]

    @property
    def caveats(self) -> tuple[str, ...]:
        told = (
            "With sync ideal, the receiver is told each frame that the bench sends, and its time."
        )
        return (told,) * (self.sync == "ideal")

    def only_rate(self, points_per_second: float, code_rate: str = "") -> Sequence[Rate]:
        bits, text = MODULATIONS[self.modulation]
        return [Rate(self.rounded_mbps(bits * points_per_second), text, code_rate, bits)]

    def bit_error_rate(self, ebn0: Floats) -> Floats:
        return error_rates.gray(ebn0, self.bits_per_point)

    def scrambled(self, psdus: Sequence[bytes], bits: int) -> Octets:
        """Filled out to `bits` or more."""
        octets = np.frombuffer(b"".join(psdus), np.uint8).reshape(len(psdus), -1)
        return whitened_octets(np.pad(octets, ((0, 0), (0, -(-bits // 8) - octets.shape[1]))))

    def labels(self, psdus: Sequence[bytes]) -> Octets:
        """(frames, symbols, data points)."""
        count, bits = self.symbol_count(len(psdus[0])), self.bits_per_point
        labels = labels_of(self.scrambled(psdus, count * self.symbol_bits), bits)
        return labels[:, : count * self.symbol_bits // bits].reshape(len(psdus), count, -1)

    def psdus_of(self, labels: Octets, length: int) -> list[bytes]:
        octets = octets_of(labels.reshape(len(labels), -1), self.bits_per_point)
        return [row.tobytes() for row in whitened_octets(octets[:, :length])]

    @abstractmethod
    def mapped(self, labels: Octets) -> Iq:
        """With the pilots."""

    @abstractmethod
    def waveform(self, points: Iq, length: int, oversample: int) -> Iq:
        """A row of samples for each frame of points."""

    def transmit(
        self, psdus: Sequence[bytes], *, rate_mbps: float, rng: np.random.Generator,
        oversample: int = 1,
    ) -> Transmission:  # fmt: skip
        self.rate(rate_mbps)
        points = self.mapped(labels := self.labels(psdus))
        symbols = [Symbols(*frame) for frame in zip(points, labels, strict=True)]
        return Transmission(self.waveform(points, len(psdus[0]), oversample), symbols)

    def symbols_like(self, frame: Frame, psdu: bytes) -> Symbols:
        labels = self.labels([psdu])
        return Symbols(self.mapped(labels)[0], labels[0])

    @abstractmethod
    def receive_ideally(self, iq: Iq, script: Script) -> Iterator[Frame]:
        """Every frame of the script, from samples at the base rate."""
