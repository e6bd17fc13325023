"""The frame, its GFSK, and the hop patterns."""

import binascii
from typing import Literal

import numpy as np

from hil.core.arrays import Bits, Floats, Ints, Iq
from hil.dsp.lfsr import lfsr_octets, unpack
from hil.dsp.mixing import phasors
from hil.dsp.pulses import pulse

Domain = Literal["north_america", "japan"]
SYMBOL_RATE_HZ, MAX_LENGTH, BLOCK = 1e6, 4095, 32
DEVIATION_HZ = 160e3
PREAMBLE = np.array([0, 1] * 40 + [int(bit) for bit in "0000110010111101"], np.uint8)
LEAD = PREAMBLE.size + 32
# In units of the 1 Mb/s deviation, by a symbol's bits with the first high.
LEVELS = {1: np.array([-1.0, 1.0]), 2: np.array([-216e3, -72e3, 216e3, 72e3]) / DEVIATION_HZ}
PATTERNS: dict[Domain, range] = {"north_america": range(78), "japan": range(6, 18)}
CHANNELS: dict[Domain, range] = {"north_america": range(2, 81), "japan": range(73, 96)}
_BASE = np.array([
    0, 23, 62, 8, 43, 16, 71, 47, 19, 61, 76, 29, 59, 22, 52, 63, 26, 77, 31, 2, 18, 11, 36, 72,
    54, 69, 21, 3, 37, 10, 34, 66, 7, 68, 75, 4, 60, 27, 12, 25, 14, 57, 41, 74, 32, 70, 9, 58,
    78, 45, 20, 73, 64, 39, 13, 33, 65, 50, 56, 42, 48, 15, 5, 17, 6, 67, 49, 40, 1, 28, 55, 35,
    53, 24, 44, 51, 38, 30, 46,
])  # fmt: skip
_WHITENING = unpack(lfsr_octets(np.array([0x7F]), degree=7, tap=4, count=MAX_LENGTH))[0]


def hop_channels(domain: Domain, pattern: int) -> Ints:
    """Channel n is at 2400 + n MHz.

    >>> hop_channels("north_america", 1)[:4].tolist()
    [3, 26, 65, 11]
    """
    if domain == "japan":
        return np.asarray(np.arange(23) * pattern % 23 + 73)
    return np.asarray((_BASE + pattern) % 79 + 2)


def header_bits(length: int, mbps: int) -> Bits:
    """The length and the rate, each low bit first, and their CRC."""
    fields = ((length | (mbps - 1) << 14) >> np.arange(16) & 1).astype(np.uint8)
    crc = binascii.crc_hqx(np.packbits(fields).tobytes(), 0xFFFF) ^ 0xFFFF
    return np.append(fields, np.unpackbits(np.frombuffer(crc.to_bytes(2, "big"), np.uint8)))


def whitened(bits: Bits) -> Bits:
    return np.asarray(bits ^ _WHITENING[: bits.size])


def symbol_count(length: int, mbps: int) -> int:
    """With a stuffed one before each 32."""
    return 8 * length // mbps + -(-8 * length // (mbps * BLOCK))


def balanced(bits: Bits, mbps: int, bias: float) -> Ints:
    """Symbols, with each block inverted where that brings the mean frequency back.

    A stuffed symbol says so.
    """
    numbers, flip, out = bits.reshape(-1, mbps) @ (1 << np.arange(mbps)[::-1]), mbps, []
    for first in range(0, numbers.size, BLOCK):
        block = np.append(0, numbers[first : first + BLOCK])
        weight = float(LEVELS[mbps][block].sum())
        inverted = weight * bias > 1e-9
        out.append(block ^ flip * inverted)
        bias += -weight if inverted else weight
    return np.concatenate(out)


def unbalanced(numbers: Ints, mbps: int) -> Bits:
    blocks = np.pad(numbers, (0, -numbers.size % (BLOCK + 1))).reshape(-1, BLOCK + 1)
    plain = (blocks[:, 1:] ^ blocks[:, :1] & mbps).ravel()[: numbers.size - len(blocks)]
    return as_bits(plain, mbps)


def as_bits(numbers: Ints, mbps: int) -> Bits:
    return np.asarray(numbers[:, None] >> np.arange(mbps)[::-1] & 1, np.uint8).ravel()


def frequencies(levels: Floats, times: int) -> Floats:
    """Through a Gaussian filter with a BT of 0.5.

    A symbol's centre is half way through its samples.
    """
    taps = pulse("gaussian", np.arange(-2, 3)[:, None] + (np.arange(times) + 0.5) / times - 0.5)
    padded = np.pad(levels, 2)
    return np.asarray((np.lib.stride_tricks.sliding_window_view(padded, 5)[:, ::-1] @ taps).ravel())


def modulated(levels: Floats, times: int, offset_hz: float) -> Iq:
    hz = DEVIATION_HZ * frequencies(levels, times) + offset_hz
    return phasors(2 * np.pi * np.cumsum(hz) / (times * SYMBOL_RATE_HZ))
