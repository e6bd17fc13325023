"""The numbers that define a frame: tones, rates, bands, and where each coded bit goes."""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from hil.core.arrays import Ints, Iq, Octets
from hil.dsp.convolutional import ConvolutionalCode
from hil.dsp.lfsr import lfsr_octets, unpack
from hil.dsp.viterbi import PUNCTURED, SoftLayout

RATE_HZ = 528e6
FFT_SIZE, SUFFIX, SYMBOL = 128, 37, 165
SLOTS = 6  # symbols in a hopping pattern, and in an interleaver block
SYNC_SYMBOLS = {"standard": 24, "burst": 12}
ESTIMATION_SYMBOLS, HEADER_SYMBOLS = 6, 12
MIFS, SIFS = 6 * SYMBOL, 32 * SYMBOL
FCS_OCTETS, MAX_PAYLOAD, TAIL_BITS = 4, 4095, 6
FASTEST_WITHOUT_BURST_PREAMBLE = 200
CODE = ConvolutionalCode((0o133, 0o165, 0o171))
GROUPS = {1: (1, 2, 3), 2: (4, 5, 6), 3: (7, 8, 9), 4: (10, 11, 12), 5: (13, 14), 6: (9, 10, 11)}

DATA_COUNT, EDGE_TONE = 100, 61
PILOT_TONES = np.arange(-55, 56, 10)
TONES = np.r_[np.setdiff1d(np.arange(-56, 57), [0, *PILOT_TONES]), PILOT_TONES]
BINS = TONES % FFT_SIZE
GUARD_BINS, GUARD_SOURCES = np.r_[-61:-56, 57:62] % FFT_SIZE, np.r_[0:5, 95:100]
BIN_TONES = np.fft.fftfreq(FFT_SIZE, 1 / FFT_SIZE)
MIRROR = np.r_[DATA_COUNT - 1 : -1 : -1, TONES.size - 1 : DATA_COUNT - 1 : -1]  # tone -k's column
_PILOTS = np.where(np.isin(abs(PILOT_TONES), (25, 55)), 1, -1) * (1 + 1j) / math.sqrt(2)


def band_hz(band: int) -> float:
    return 2904e6 + RATE_HZ * band


@dataclass(frozen=True, slots=True)
class Mode:
    mbps: float
    rate_field: int
    code_rate: str
    sent: tuple[str, ...]  # for outputs A, B and C: 1 at each step of a period where it is sent
    dcm: bool = False

    @property
    def real(self) -> bool:
        """Whether it spreads in frequency, which makes its waveform real."""
        return self.rate_field < 2

    @property
    def copies(self) -> int:
        """Of each symbol, in time."""
        return 2 if self.rate_field < 5 else 1

    @property
    def symbol_bits(self) -> int:
        return 100 if self.real else 200

    @property
    def block_bits(self) -> int:
        """Coded, in six symbols."""
        return self.symbol_bits * SLOTS // self.copies

    def symbol_count(self, length: int) -> int:
        """For a PSDU of so many octets, its FCS included."""
        given, sent = map(int, self.code_rate.split("/"))
        blocks = -(-(8 * length + TAIL_BITS) * sent // (self.block_bits * given))
        return SLOTS * blocks if length else 0


HEADER_MODE = Mode(53.3, 0, "1/3", ("1", "1", "1"))
MAX_FRAME = SYMBOL * (42 + HEADER_MODE.symbol_count(MAX_PAYLOAD + FCS_OCTETS))


def interleaver(mode: Mode) -> Ints:
    """The input bit that each output bit of a block comes from.

    >>> int(interleaver(HEADER_MODE)[1])
    30
    """
    size, depth = mode.symbol_bits, SLOTS // mode.copies
    tone_step, turn = size // 10, 66 if (size, depth) == (200, 3) else 33
    symbol, place = np.divmod(np.arange(mode.block_bits), size)
    place = (place + symbol * turn) % size
    return np.asarray(symbol + depth * (place // tone_step + 10 * (place % tone_step)))


def tone_order(mode: Mode) -> Ints:
    """Which of a symbol's bits is on each tone's I, then on its Q.

    DCM is a rotation of two QPSK points, so its bits are listed by the points before that.
    """
    if not mode.dcm:
        return np.arange(mode.symbol_bits)
    first = np.r_[0:50:2, 100:150:2]
    return np.asarray((np.r_[first, first + 1][:, None] + [0, 50]).ravel())


def kept(mode: Mode) -> Ints:
    """(steps, outputs) of a puncturing period: 1 where the bit is sent."""
    return np.array([list(map(int, row)) for row in mode.sent]).T


@cache
def layout(mode: Mode) -> SoftLayout:
    """Puncturing, interleaving and `tone_order` as one table, over their common period."""
    size = math.lcm(int(kept(mode).sum()), mode.block_bits)
    block = interleaver(mode).reshape(-1, mode.symbol_bits)[:, tone_order(mode)].ravel()
    coded = (np.arange(0, size, mode.block_bits)[:, None] + block).ravel()
    sent = np.tile(kept(mode), (size // kept(mode).sum(), 1)) > 0
    source = np.full(sent.shape, PUNCTURED)
    source[sent] = np.argsort(coded)
    return SoftLayout(source, size)


@cache
def scrambling() -> Octets:
    """A row for each seed identifier, which is S1 S2 read as a binary number."""
    states = np.array([0x7FFC | seed >> 1 | (seed & 1) << 1 for seed in range(4)])
    return lfsr_octets(states, degree=15, tap=14, count=MAX_PAYLOAD + 256)


@cache
def _polarity() -> Ints:
    return 1 - 2 * unpack(lfsr_octets(np.array([127]), degree=7, tap=4, count=16))[0, :127].astype(
        np.int64
    )


def polarity(first: int, count: int) -> Ints:
    return _polarity()[np.arange(first, first + count) % 127]


def copy_signs(first: int, count: int) -> Iq:
    """A column, for the copies of symbols from number `first` on."""
    return polarity(first + 6, count)[:, None].astype(np.complex64)


def spread_in_time(points: Iq, mode: Mode, first: int, mirror: Ints) -> Iq:
    """Each row of (..., symbols, tones), then its copy."""
    if mode.copies == 1:
        return points
    *frames, count, width = points.shape
    copy = points if mode.real else np.complex64(1j) * points[..., mirror].conj()
    both = np.stack([points, copy * copy_signs(first, count)], axis=-2)
    return both.reshape(*frames, 2 * count, width)


@lru_cache(maxsize=64)
def pilots(mode: Mode, first: int, count: int) -> Iq:
    """(count, 12), before time spreading. The header's first symbol is number 0."""
    values = np.where(mode.real & (PILOT_TONES < 0), _PILOTS.conj(), _PILOTS)
    return np.asarray(polarity(first, count)[:, None] * values, np.complex64)
