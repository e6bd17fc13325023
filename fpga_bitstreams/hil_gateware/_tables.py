"""802.11a's constants, in the forms that the hardware looks up."""

import cmath
import math
from dataclasses import dataclass

CLOCK_HZ, SAMPLE_RATE_HZ = 60_000_000, 20_000_000
CLOCKS_PER_SAMPLE = CLOCK_HZ // SAMPLE_RATE_HZ
GENERATORS = (0o133, 0o171)
BITS_PER_POINT = (1, 2, 4, 6)  # by modulation
# By coding: which of the encoder's two bits are kept at each step. A is the low bit.
KEPT = ((0b11,), (0b11, 0b01), (0b11, 0b01, 0b10))
PILOTS = {-21: 1, -7: 1, 7: 1, 21: -1}
DATA_TONES = [k for k in range(-26, 27) if k and k not in PILOTS]
LONG = {
    k - 26: "-0+".index(sign) - 1
    for k, sign in enumerate("++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++")
}
SHORT = {
    4 * n - 24: ("-0+".index(sign) - 1) * math.sqrt(13 / 6) * (1 + 1j)
    for n, sign in enumerate("+-+--+0--++++")
}


@dataclass(frozen=True)
class Mode:
    mbps: int
    modulation: int
    coding: int

    @property
    def data_bits(self) -> int:
        return 4 * self.mbps


# By the low three bits of the RATE field, whose first bit is the lowest. Its fourth is always 1.
MODES = (
    Mode(48, 3, 1),
    Mode(24, 2, 0),
    Mode(12, 1, 0),
    Mode(6, 0, 0),
    Mode(54, 3, 2),
    Mode(36, 2, 2),
    Mode(18, 1, 2),
    Mode(9, 0, 2),
)
HEADER_MODE = 3


def interleaved(k: int, modulation: int) -> tuple[int, int]:
    """The data tone that coded bit `k` of a symbol goes to, and its place in that tone's label."""
    width = BITS_PER_POINT[modulation]
    group, column = max(width // 2, 1), k % 16
    first = 3 * width * column + k // 16
    second = first - first % group + (first - column) % group
    return divmod(second, width)


def in_time(tones: dict[int, complex] | dict[int, int], n: int) -> complex:
    return sum(x * cmath.exp(2j * math.pi * k * n / 64) for k, x in tones.items()) / 64
