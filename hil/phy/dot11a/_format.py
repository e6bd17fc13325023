"""The frame format: rates, tones, training fields, and the bit tables of both directions."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hil.core.arrays import Bits, Ints, Iq
from hil.dsp.convolutional import ConvolutionalCode
from hil.dsp.lfsr import lfsr_octets, unpack
from hil.dsp.qam import axis_bits
from hil.dsp.viterbi import PUNCTURED, SoftLayout

FFT_SIZE = 64
GUARD = 16
SYMBOL = FFT_SIZE + GUARD
LTF_START = 192  # of the first whole long training symbol
HEADER_END = 400  # STF, LTF and SIGNAL
SERVICE_BITS = 16
TAIL_BITS = 6
SIGNAL_BITS = 24
MAX_LENGTH = 4095
CODE = ConvolutionalCode((0o133, 0o171))

PILOT_TONES = np.array([-21, -7, 7, 21])
DATA_TONES = np.setdiff1d(np.arange(-26, 27), [0, *PILOT_TONES])
DATA_COUNT = DATA_TONES.size
# Data first, so that the demapper reads one unbroken run.
TONES = np.concatenate([DATA_TONES, PILOT_TONES])
BINS = TONES % FFT_SIZE


def _signs(text: str) -> Ints:
    return np.array(["-0+".index(sign) - 1 for sign in text])


LTF_POINTS: Iq = _signs("++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++")[TONES + 26].astype(
    np.complex64
)
STF_POINTS: Iq = (
    _signs("+-+--+0--++++")[TONES // 4 + 6] * (TONES % 4 == 0) * np.sqrt(13 / 6) * (1 + 1j)
).astype(np.complex64)

# One whole period, in octets, of the scrambler's output from each state.
SCRAMBLER = lfsr_octets(np.arange(128), degree=7, tap=4, count=127)
_PILOT_POLARITY = 1 - 2 * unpack(SCRAMBLER[0b1111111])[:127].astype(np.float32)
_PILOTS: Iq = np.outer(_PILOT_POLARITY, [1, 1, 1, -1]).astype(np.complex64)


def pilot_points(count: int) -> Iq:
    """(count, 4) pilots. Row 0 is the SIGNAL symbol's."""
    return _PILOTS.take(np.arange(count), axis=0, mode="wrap")


UNCODED = "uncoded"
# Which of A0 B0 A1 B1 ... are sent.
_KEPT = {"1/2": (1, 1), "2/3": (1, 1, 1, 0), "3/4": (1, 1, 1, 0, 0, 1), UNCODED: (1, 0)}


@dataclass(frozen=True, eq=False)
class Mode:
    """One of the eight rates. `mbps` is its rate in a 20 MHz channel."""

    mbps: int
    rate_field: str
    modulation: str
    bits_per_point: int
    code_rate: str

    @property
    def data_bits(self) -> int:
        """A symbol's bits before the encoder."""
        return DATA_COUNT * self.bits_per_point if self.code_rate == UNCODED else 4 * self.mbps

    def encode(self, bits: Bits) -> Bits:
        """As `CODE.encode`. With no code, both outputs are the input and only A is kept."""
        return np.stack([bits, bits], axis=1) if self.code_rate == UNCODED else CODE.encode(bits)

    def symbol_count(self, length: int) -> int:
        return -(-(SERVICE_BITS + 8 * length + TAIL_BITS) // self.data_bits)

    def symbol_counts(self, lengths: Ints) -> Ints:
        return -(-(SERVICE_BITS + 8 * lengths + TAIL_BITS) // self.data_bits)

    @cached_property
    def kept(self) -> Ints:
        """The positions in a symbol's rate-1/2 output that the puncturer keeps."""
        return np.flatnonzero(np.resize(_KEPT[self.code_rate], 2 * self.data_bits))

    @cached_property
    def interleaved_to(self) -> Ints:
        """The place in its symbol of each bit that enters the interleaver."""
        size, half = DATA_COUNT * self.bits_per_point, axis_bits(self.bits_per_point)
        k = np.arange(size)
        i = size // 16 * (k % 16) + k // 16
        return np.asarray(half * (i // half) + (i + size - 16 * i // size) % half)

    @cached_property
    def origins(self) -> Ints:
        """(tones, bits): each mapped bit's position in the symbol's rate-1/2 output."""
        return self.kept[np.argsort(self.interleaved_to)].reshape(DATA_COUNT, -1)

    @cached_property
    def soft_layout(self) -> SoftLayout:
        """Where the decoder finds each coded bit in the demapper's output."""
        planes = axis_bits(self.bits_per_point)
        tone, bit = np.indices(self.origins.shape)
        source = np.full(2 * self.data_bits, PUNCTURED)
        source[self.origins] = bit % planes * 2 * DATA_COUNT + 2 * tone + bit // planes
        return SoftLayout(source.reshape(-1, 2), planes * 2 * DATA_COUNT)


MODES = (
    Mode(6, "1101", "BPSK", 1, "1/2"),
    Mode(9, "1111", "BPSK", 1, "3/4"),
    Mode(12, "0101", "QPSK", 2, "1/2"),
    Mode(18, "0111", "QPSK", 2, "3/4"),
    Mode(24, "1001", "16-QAM", 4, "1/2"),
    Mode(36, "1011", "16-QAM", 4, "3/4"),
    Mode(48, "0001", "64-QAM", 6, "2/3"),
    Mode(54, "0011", "64-QAM", 6, "3/4"),
)
WITHOUT_CODE = {mode: replace(mode, code_rate=UNCODED) for mode in MODES}
SIGNAL_MODE = MODES[0]
MAX_FRAME = HEADER_END + SYMBOL * SIGNAL_MODE.symbol_count(MAX_LENGTH)
_BY_RATE_FIELD = {int(mode.rate_field[::-1], 2): mode for mode in MODES}


def clocked_mbps(mode: Mode, sample_rate_hz: float) -> float:
    """The rate when the same samples are clocked at 20, 10 or 5 MS/s."""
    mbps = mode.mbps * sample_rate_hz / 20e6
    return int(mbps) if mbps.is_integer() else mbps


def signal_bits(mode: Mode, length: int) -> Bits:
    """RATE, a reserved zero, LENGTH, even parity and a zero tail."""
    word = int(mode.rate_field[::-1], 2) | length << 5
    word |= word.bit_count() % 2 << 17
    return ((word >> np.arange(SIGNAL_BITS)) & 1).astype(np.uint8)


def parse_signal(word: int) -> tuple[Mode, int] | str:
    """The rate and length in a SIGNAL field (first bit lowest), or what is wrong with it."""
    length = word >> 5 & MAX_LENGTH
    if (word & 0x3FFFF).bit_count() % 2:
        return "the SIGNAL field fails its parity check"
    if word & 0xF not in _BY_RATE_FIELD:
        return "the SIGNAL field names no 802.11a rate"
    if word & 0x10:
        return "the SIGNAL field's reserved bit is set"
    if not length:
        return "the SIGNAL field gives a length of 0"
    return _BY_RATE_FIELD[word & 0xF], length
