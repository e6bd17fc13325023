"""Finding Barker symbols, following their phase, and reading the SFD and the header."""

import cmath
import itertools
from dataclasses import dataclass

import numpy as np

from hil.core.arrays import Bits, Floats, Floats32, Ints, Iq
from hil.dsp.jit import kernel
from hil.dsp.ofdm import power
from hil.phy.dot11b import _format as fmt

SYMBOL = 22  # samples
_WINDOW = 16 * SYMBOL
_PEAK_OVER_MEAN = 2.1
_LEAD, _ROWS = 40, 250  # symbols, from before the one that triggered
_TRAINED_FROM, _TRAINED_TO = 36, 76
_PEAK_AT = 8
_SIGNS = fmt.BARKER[0].real.copy()
_MATCHED_BITS, _MOST_WRONG, _DOUBTFUL = 32, 6, 4
_KINDS = tuple(fmt.PREAMBLES.values())
_SFDS = np.array(
    [kind.bits[-_MATCHED_BITS:] @ (1 << np.arange(_MATCHED_BITS)[::-1]) for kind in _KINDS]
)
_CRC_RESIDUE = 0x1D0F


@kernel
def _match(values: Floats32, first: int, out: Floats32, smooth: Floats32) -> None:
    """The Barker word's correlation from each sample on. Both hold I and Q in turn."""
    for n in range(out.size + 40):
        at = 2 * first + n
        inside = 2 <= at < values.size - 2
        smooth[n] = (
            values[at] + np.float32(0.5) * (values[at - 2] + values[at + 2]) if inside else 0
        )
    out[:] = 0
    for chip in range(11):
        part, sign = smooth[4 * chip :], _SIGNS[chip]
        for n in range(out.size):
            out[n] += sign * part[n]


@kernel
def scan(values: Floats32, start: int, stop: int) -> int:
    """The end of the first window in which one phase of the symbol stands out, or -1."""
    out, smooth = np.empty(2 * _WINDOW, np.float32), np.empty(2 * _WINDOW + 40, np.float32)
    last, now = np.zeros(2 * SYMBOL, np.float32), np.zeros(2 * SYMBOL, np.float32)
    for first in range(start, stop, _WINDOW):
        _match(values, first, out, smooth)
        now[:] = 0
        for symbol in range(_WINDOW // SYMBOL):
            row = out[2 * SYMBOL * symbol :]
            for n in range(2 * SYMBOL):
                now[n] += row[n] * row[n]
        total = most = 0.0
        for n in range(0, 2 * SYMBOL, 2):
            energy = now[n] + now[n + 1] + last[n] + last[n + 1]
            total, most = total + energy, max(most, energy)
        if first > start and most * SYMBOL > _PEAK_OVER_MEAN * total:
            return first + _WINDOW
        last[:] = now
    return -1


@kernel
def _follow(symbols: Iq, reference: complex, order: int, aligned: Iq) -> complex:
    """Turns each by the phase of those decided before it. Gives the reference for the next."""
    for n in range(symbols.size):
        z = symbols[n] * reference.conjugate() / (abs(reference) + 1e-30)
        aligned[n] = z
        on_i = order == 2 or abs(z.real) >= abs(z.imag)
        back = complex(np.sign(z.real), 0) if on_i else complex(0, -np.sign(z.imag))
        reference = 0.85 * reference + 0.15 * symbols[n] * back
    return reference


@kernel
def _lock(values: Floats32, first: int, symbols: Iq, aligned: Iq) -> tuple[int, float]:
    """Gives the samples from `first` to the first symbol, and the carrier's turn a symbol."""
    size = 2 * (symbols.size + 1) * SYMBOL
    parts = np.empty(size, np.float32)
    _match(values, first, parts, np.empty(size + 40, np.float32))
    matched, peak, most = parts.view(np.complex64), 0, 0.0
    for phase in range(SYMBOL):
        energy = 0.0
        for n in range(_TRAINED_FROM * SYMBOL + phase, _TRAINED_TO * SYMBOL, SYMBOL):
            energy += matched[n].real ** 2 + matched[n].imag ** 2
        if energy > most:
            peak, most = phase, energy
    skip = (peak - _PEAK_AT) % SYMBOL
    symbols[:] = 0
    for phase in range(skip, skip + SYMBOL):
        path = 0j
        for row in range(_TRAINED_FROM * SYMBOL, _TRAINED_TO * SYMBOL, SYMBOL):
            path += matched[row + skip + _PEAK_AT] * matched[row + phase].conjugate()
        if abs(path) > 0.32 * most:
            for row in range(symbols.size):
                symbols[row] += matched[row * SYMBOL + phase] * (path / most)
    # Squaring takes BPSK's data away. Its tone is sought near where the differences put it.
    count = _TRAINED_TO - _TRAINED_FROM
    squares, level, turned = np.empty(count, np.complex128), 1e-30, 0j
    for n in range(count):
        squares[n] = symbols[_TRAINED_FROM + n] * symbols[_TRAINED_FROM + n]
        level += abs(symbols[_TRAINED_FROM + n]) / count
        turned += squares[n] * squares[n - 1].conjugate() if n else 0
    step, best = 0.0, 0j
    for near in range(-64, 65):
        tried = cmath.phase(turned) + 2 * np.pi * near / 512
        back, total = cmath.rect(1.0, -tried), 0j
        for n in range(count - 1, -1, -1):
            total = total * back + squares[n]
        if abs(total) > abs(best):
            step, best = tried / 2, total
    turn, back = cmath.rect(1 / level, step * _TRAINED_FROM), cmath.rect(1.0, -step)
    for row in range(symbols.size):
        symbols[row] *= turn
        turn *= back
    _follow(symbols, cmath.rect(1.0, cmath.phase(best) / 2), 2, aligned)
    return skip + _PEAK_AT, step


@dataclass(frozen=True, slots=True, eq=False)
class Lock:
    """Barker symbols from `first` on, their paths combined and their carrier taken out."""

    first: int
    radians: float  # a sample
    symbols: Iq
    aligned: Iq  # as BPSK

    @classmethod
    def at(cls, iq: Iq, trigger: int) -> "Lock":
        first = trigger - _LEAD * SYMBOL
        symbols, aligned = np.empty(_ROWS, np.complex64), np.empty(_ROWS, np.complex64)
        skip, step = _lock(iq.view(np.float32), first, symbols, aligned)
        return cls(first + skip, step / SYMBOL, symbols, aligned)

    @property
    def bits(self) -> Bits:
        """As sent, from the second symbol."""
        negative = self.aligned.real < 0
        return np.asarray(negative[1:] ^ negative[:-1], np.uint8)

    @property
    def clear_run(self) -> int:
        """How many symbols from the trigger on are plainly BPSK."""
        faint = (
            np.convolve(
                power(self.aligned[_LEAD:] - np.sign(self.aligned[_LEAD:].real)),
                np.ones(8) / 8,
                "valid",
            )
            > 0.35
        )
        return int(faint.argmax()) if faint.any() else faint.size


@dataclass(frozen=True, slots=True, eq=False)
class Header:
    preamble: fmt.Preamble
    end: int  # the symbol after it
    turns: Ints  # of the symbols up to there
    state: int  # the scrambler's, with its newest bit lowest
    fields: tuple[int, int, int] | None  # SIGNAL, SERVICE and LENGTH, if the CRC checks

    @property
    def start(self) -> int:
        return self.end - self.preamble.symbols


def read_preamble(iq: Iq, trigger: int) -> tuple[Lock, Header | None]:
    """A lock that was not trained on the frame's own BPSK is taken again."""
    lock = Lock.at(iq, trigger)
    if header := _read_header(lock):
        bpsk_end = header.start + header.preamble.bits.size
        if header.start > _TRAINED_FROM + 4 or (not header.fields and bpsk_end < _TRAINED_TO):
            again = Lock.at(iq, lock.first + SYMBOL * (header.start + 16))
            if better := _read_header(again):
                return again, better
    return lock, header


def _read_header(lock: Lock) -> Header | None:
    """None where there is no SFD. A doubtful one counts only if a sound header follows."""
    wrong, damaged = np.empty((len(_SFDS), _ROWS - 48), np.int64), None
    _compare(lock.aligned, _SFDS, wrong)
    for _ in range(3):
        kind, first = divmod(int(wrong.argmin()), wrong.shape[1])
        if wrong[kind, first] > _MOST_WRONG:
            break
        header = _header_at(lock, _KINDS[kind], first)
        if header.fields:
            return header
        damaged = damaged or (header if wrong[kind, first] <= 1 else None)
        wrong[kind, first] = _MATCHED_BITS
    return damaged


@kernel
def _compare(aligned: Iq, patterns: Ints, wrong: Ints) -> None:
    """How many of the descrambled bits before each symbol differ from each pattern."""
    sent = plain = 0
    wrong[:] = _MATCHED_BITS
    for n in range(1, wrong.shape[1] - 1):
        sent = (sent << 1 | ((aligned[n].real < 0) != (aligned[n - 1].real < 0))) & 0xFF
        plain = (plain << 1 | (sent ^ sent >> 4 ^ sent >> 7) & 1) & (1 << _MATCHED_BITS) - 1
        for kind in range(patterns.size if n >= _MATCHED_BITS + 7 else 0):
            differing, count = plain ^ patterns[kind], 0
            while differing:
                differing, count = differing & differing - 1, count + 1
            wrong[kind, n + 1] = count


def _header_at(lock: Lock, preamble: fmt.Preamble, first: int) -> Header:
    """A header that fails its CRC is tried with one or two of its most doubtful symbols changed."""
    bits = preamble.header_mode.bits
    end = first + 48 // bits
    turns, others, margins = np.empty(end, np.int64), np.empty(end, np.int64), np.empty(end)
    _decide(lock.symbols, lock.aligned, first, bits, turns, others, margins)

    def read(turns: Ints) -> Header:
        word, state = _word(turns, first, bits)
        fields = (word & 0xFF, word >> 8 & 0xFF, word >> 16 & 0xFFFF)
        return Header(preamble, end, turns, state, fields if word >= 0 else None)

    if (plain := read(turns)).fields:
        return plain
    doubtful = [n for n in np.argsort(margins)[:_DOUBTFUL] if margins[n] < 0.5]
    for flips in [*itertools.combinations(doubtful, 1), *itertools.combinations(doubtful, 2)]:
        changed = turns.copy()
        changed[list(flips)] = others[list(flips)]
        if (mended := read(changed)).fields:
            return mended
    return plain


@kernel
def _decide(
    symbols: Iq, aligned: Iq, first: int, bits: int, turns: Ints, others: Ints, margins: Floats
) -> None:
    """Each symbol's nearest quadrant, its next nearest, and how much nearer the first is."""
    seen, reference = aligned[: turns.size].copy(), 0j
    for n in range(first - 8, first):
        reference += symbols[n] * (-1 / 8 if aligned[n].real < 0 else 1 / 8)
    if bits == 2:
        _follow(symbols[first : turns.size], reference, 4, seen[first:])
    for n in range(turns.size):
        i, q = seen[n].real, seen[n].imag
        turns[n] = 2 * (i < 0)
        others[n], margins[n] = 2 - turns[n], 2 * abs(i) if n >= first - 8 else np.inf
        if bits == 2 and n >= first:
            others[n], margins[n] = 1 + 2 * (q < 0), abs(abs(i) - abs(q))
            if abs(q) > abs(i):
                turns[n], others[n] = others[n], turns[n]


@kernel
def _word(turns: Ints, first: int, bits: int) -> tuple[int, int]:
    """The header's fields, first bit lowest, or -1 for a bad CRC. Then the scrambler's state."""
    sent, word, crc, count = 0, 0, 0xFFFF, 0
    for n in range(first - 7, turns.size):
        step = (turns[n] - turns[n - 1]) & 3
        for place in range(bits if n >= first else 1):
            sent = (sent << 1 | (step ^ step >> 1) >> 1 - place & 1) & 0xFF
            if n >= first:
                bit = (sent ^ sent >> 4 ^ sent >> 7) & 1
                word, count = word | bit << count, count + 1
                crc = (crc << 1 ^ 0x1021 * (bit ^ crc >> 15)) & 0xFFFF
    return word if crc == _CRC_RESIDUE else -1, sent & 0x7F
