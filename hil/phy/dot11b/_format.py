"""The frame format, and the transmit chain."""

import binascii
import struct
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.core.arrays import Bits, Ints, Iq, Octets
from hil.dsp.codes import family
from hil.dsp.jit import kernel
from hil.dsp.lfsr import unpack
from hil.phy.spread.rake import QUADRANTS

CHIP_RATE_HZ, MAX_LENGTH = 11e6, 4095
BARKER = family("barker", 11)
LOCKED_CLOCKS, PBCC, EXTENDED = 0x04, 0x08, 0x80
# From d0 d1 as a number with d0 high, to quarter turns. It is its own inverse.
GRAY = np.array([0, 1, 3, 2])


def _cck_words() -> Iq:
    """By phi2 + 4 phi3 + 16 phi4, in quarter turns."""
    b, c, d = (QUADRANTS[np.arange(64) >> shift & 3] for shift in (0, 2, 4))
    return np.column_stack([b * c * d, c * d, b * d, -d, b * c, c, -b, np.ones(64, np.complex64)])


CCK = _cck_words()


@dataclass(frozen=True, eq=False)
class Mode:
    mbps: float
    modulation: str
    bits: int  # a symbol
    words: Iq
    word_of: Ints  # by the bits after the first two, as a number with the first high

    @property
    def chips(self) -> int:
        return int(self.words.shape[1])

    @property
    def signal(self) -> int:
        return round(10 * self.mbps)

    @cached_property
    def chips_of(self) -> Iq:
        """By label."""
        return np.asarray(self.words[:, None] * QUADRANTS[:, None]).reshape(-1, self.chips)

    @cached_property
    def bits_of(self) -> Octets:
        """For even and odd symbols, by the step plus four times the word. The first bit is low."""
        labels = np.arange(512) // 2
        bits = from_steps(labels & 3, labels >> 2, self).reshape(256, 2, -1)
        return np.packbits(bits, axis=2, bitorder="little")[..., 0].T.copy()

    def symbol_count(self, length: int) -> int:
        return 8 * length // self.bits


_HALF_RATE = np.array([1, 33, 3, 35])
MODES = (
    Mode(1, "DBPSK", 1, BARKER, np.zeros(1, int)),
    Mode(2, "DQPSK", 2, BARKER, np.zeros(1, int)),
    Mode(5.5, "CCK", 4, CCK * np.isin(np.arange(64), _HALF_RATE)[:, None], _HALF_RATE),
    Mode(
        11, "CCK", 8, CCK, np.array([n >> 4 | (n >> 2 & 3) << 2 | (n & 3) << 4 for n in range(64)])
    ),
)


@dataclass(frozen=True, eq=False)
class Preamble:
    name: str
    bits: Bits  # SYNC and SFD
    seed: str  # Z1 to Z7
    header_mode: Mode

    @property
    def symbols(self) -> int:
        """With the header."""
        return self.bits.size + 48 // self.header_mode.bits


def _preamble(name: str, sync: list[int], sfd: int, seed: str, header_mode: Mode) -> Preamble:
    return Preamble(
        name, np.array(sync + [sfd >> n & 1 for n in range(16)], np.uint8), seed, header_mode
    )


PREAMBLES = {
    "long": _preamble("long", [1] * 128, 0xF3A0, "1101100", MODES[0]),
    "short": _preamble("short", [0] * 56, 0x05CF, "0011011", MODES[1]),
}


def crc_bits(bits: Bits) -> Bits:
    crc = binascii.crc_hqx(np.packbits(bits).tobytes(), 0xFFFF) ^ 0xFFFF
    return np.unpackbits(np.frombuffer(crc.to_bytes(2, "big"), np.uint8))


def header_bits(mode: Mode, length: int, service: int) -> Bits:
    """SIGNAL, SERVICE, LENGTH and CRC."""
    micros = -(-80 * length // mode.signal)
    extended = EXTENDED * (mode.mbps == 11 and 11 * micros - 8 * length >= 8)
    fields = unpack(
        np.frombuffer(struct.pack("<BBH", mode.signal, service | extended, micros), np.uint8)
    )
    return np.concatenate([fields, crc_bits(fields)])


def seed_state(seed: str) -> Bits:
    """The scrambler's last seven outputs, oldest first."""
    return np.array([int(bit) for bit in seed[::-1]], np.uint8)


def scramble(bits: Bits, state: Bits) -> Bits:
    out = np.concatenate([state[-7:], bits]).astype(np.uint8)
    _feed_back(out)
    return out[7:]


@kernel
def _feed_back(bits: Bits) -> None:
    for n in range(7, bits.size):
        bits[n] ^= bits[n - 4] ^ bits[n - 7]


def descramble(bits: Bits) -> Bits:
    """All but the first seven."""
    return np.asarray(bits[7:] ^ bits[3:-4] ^ bits[:-7])


def to_labels(bits: Bits, mode: Mode) -> Ints:
    """Each symbol's quarter turns from the last before them, plus four times its word."""
    numbers = bits.reshape(-1, mode.bits) @ (1 << np.arange(mode.bits)[::-1])
    if mode.bits == 1:
        return np.asarray(np.cumsum(2 * numbers) % 4)
    steps = GRAY[numbers >> mode.bits - 2] + 2 * (np.arange(numbers.size) % 2) * (mode.bits > 2)
    return np.asarray(np.cumsum(steps) % 4 + 4 * mode.word_of[numbers % mode.word_of.size])


def from_steps(steps: Ints, words: Ints, mode: Mode) -> Bits:
    if mode.bits == 1:
        return (steps >> 1 & 1).astype(np.uint8)
    numbers = GRAY[(steps + 2 * (np.arange(steps.size) & 1) * (mode.bits > 2)) & 3] << mode.bits - 2
    if mode.bits > 2:
        inverse = np.zeros(64, int)
        inverse[mode.word_of] = np.arange(mode.word_of.size)
        numbers |= inverse[words]
    return np.unpackbits(numbers.astype(np.uint8)[:, None], axis=1)[:, -mode.bits :].ravel()


def read_symbols(labels: NDArray[np.int32], mode: Mode, state: int) -> tuple[Octets, bytes]:
    """The octets as sent, and descrambled from `state`, whose newest bit is its lowest."""
    sent, plain = np.empty((2, labels.size * mode.bits // 8), np.uint8)
    _read(labels, mode.bits_of, mode.bits, int(f"{state:07b}"[::-1], 2), sent, plain)
    return sent, plain.tobytes()


@kernel
def _read(
    labels: NDArray[np.int32], bits_of: Octets, bits: int, last: int, sent: Octets, plain: Octets
) -> None:
    each, before = 8 // bits, 0
    for n in range(sent.size):
        octet = 0
        for place in range(each):
            at = n * each + place
            octet |= bits_of[at & 1, labels[at] & 252 | (labels[at] - before) & 3] << bits * place
            before = labels[at]
        run = last | octet << 7
        sent[n], plain[n], last = octet, (octet ^ run >> 3 ^ run) & 0xFF, octet >> 1


def to_chips(labels: NDArray[np.integer], mode: Mode) -> Iq:
    return mode.chips_of.take(labels, axis=0)


def stages(
    psdu: bytes, mode: Mode, preamble: Preamble, *, seed: str, service: int
) -> dict[str, NDArray[Any]]:
    header, data = header_bits(mode, len(psdu), service), unpack(np.frombuffer(psdu, np.uint8))
    scrambled = scramble(np.concatenate([preamble.bits, header, data]), seed_state(seed))
    lead, own = np.split(scrambled, [preamble.bits.size + header.size])
    sync = to_labels(lead[: preamble.bits.size], MODES[0])
    turns = np.append(
        sync, (sync[-1] + to_labels(lead[preamble.bits.size :], preamble.header_mode)) % 4
    )
    labels = to_labels(own, mode)
    labels = labels & ~3 | (labels + turns[-1]) & 3
    return {
        "preamble": preamble.bits,
        "header": header,
        "header.scrambler": lead,
        "header.mapper": QUADRANTS[turns][:, None],
        "header.spreader": to_chips(turns, MODES[0]),
        "data": data,
        "scrambler": own,
        "mapper": QUADRANTS[labels & 3][:, None],
        "spreader": to_chips(labels, mode),
    }
