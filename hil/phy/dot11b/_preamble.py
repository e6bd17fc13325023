"""Finding Barker symbols, following their phase, and reading the SFD and the header."""

import itertools
import struct
from dataclasses import dataclass

import numpy as np

from hil.core.arrays import Bits, Floats32, Ints, Iq
from hil.dsp.jit import kernel
from hil.dsp.mixing import phasors
from hil.dsp.ofdm import power
from hil.phy.dot11b import _format as fmt
from hil.phy.spread.rake import QUADRANTS

SYMBOL = 22  # samples
_WINDOW = 16 * SYMBOL
_PEAK_OVER_MEAN = 2.1
_LEAD, _ROWS, _TRAINED = 40, 250, slice(36, 76)  # symbols, from before the one that triggered
_PEAK_AT = 8
_SIGNS = fmt.BARKER[0].real.copy()
_MATCHED_BITS, _MOST_WRONG, _DOUBTFUL = 32, 6, 4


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


@dataclass(frozen=True, slots=True, eq=False)
class Lock:
    """Barker symbols from `first` on, their paths combined and their carrier taken out."""

    first: int
    radians: float  # a sample
    symbols: Iq
    aligned: Iq  # as BPSK

    @classmethod
    def at(cls, iq: Iq, trigger: int) -> "Lock":
        first, size = trigger - _LEAD * SYMBOL, (_ROWS + 1) * SYMBOL
        matched = np.empty(size, np.complex64)
        _match(
            iq.view(np.float32),
            first,
            matched.view(np.float32),
            np.empty(2 * size + 40, np.float32),
        )
        peak = int(power(matched.reshape(-1, SYMBOL)[_TRAINED]).sum(axis=0).argmax())
        skip = (peak - _PEAK_AT) % SYMBOL
        rows = matched[skip : skip + _ROWS * SYMBOL].reshape(-1, SYMBOL)
        paths = rows[_TRAINED, _PEAK_AT] @ rows[_TRAINED].conj()
        symbols = rows @ np.where(power(paths) > 0.1 * power(paths).max(), paths, 0)
        symbols /= np.abs(symbols[_TRAINED]).mean() + 1e-30
        # Squaring takes BPSK's data away. Its tone is sought near where the differences put it.
        squares = symbols[_TRAINED] ** 2
        rough = float(np.angle(np.vdot(squares[:-1], squares[1:])))
        near = np.abs(np.fft.fft(squares * phasors(-rough * np.arange(squares.size)), 512))
        step = (rough + 2 * np.pi * (np.roll(near, 64)[:129].argmax() - 64) / 512) / 2
        symbols, aligned = (
            symbols * phasors(-step * np.arange(_ROWS)),
            np.empty(_ROWS, np.complex64),
        )
        _follow(symbols, complex(np.sqrt(np.mean(symbols[_TRAINED][:16] ** 2))), 2, aligned)
        return cls(first + skip + _PEAK_AT, step / SYMBOL, symbols, aligned)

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
    state: Bits  # the scrambler's
    fields: tuple[int, int, int] | None  # SIGNAL, SERVICE and LENGTH, if the CRC checks

    @property
    def start(self) -> int:
        return self.end - self.preamble.symbols


def read_header(lock: Lock) -> Header | None:
    """None where there is no SFD. A doubtful one counts only if a sound header follows."""
    plain, damaged = 1.0 - 2.0 * fmt.descramble(lock.bits), None
    found = []
    for preamble in fmt.PREAMBLES.values():
        wrong = (
            _MATCHED_BITS - np.correlate(plain, 1.0 - 2.0 * preamble.bits[-_MATCHED_BITS:])
        ) / 2
        ends = np.flatnonzero(wrong[: _ROWS - 48 - _MATCHED_BITS - 8] <= _MOST_WRONG)
        found += [(wrong[n], int(n) + _MATCHED_BITS + 8, preamble.name) for n in ends]
    for wrong_bits, first, name in sorted(found)[:3]:
        header = _header_at(lock, fmt.PREAMBLES[name], first)
        if header.fields:
            return header
        damaged = damaged or (header if wrong_bits <= 1 else None)
    return damaged


def _header_at(lock: Lock, preamble: fmt.Preamble, first: int) -> Header:
    mode = preamble.header_mode
    end = first + 48 // mode.bits
    aligned = lock.aligned[:end].copy()
    signs = np.where(aligned.real < 0, -1, 1)
    if mode.bits == 2:
        _follow(
            lock.symbols[first:end],
            complex(lock.symbols[first - 8 : first] @ signs[first - 8 : first] / 8),
            4,
            aligned[first:],
        )
    # Each symbol's nearest quadrant, its next nearest, and how much nearer the first is.
    fits = (aligned[first - 8 :, None] * QUADRANTS.conj()).real
    fits[: 8 if mode.bits == 2 else None, 1::2] = -np.inf
    order = np.argsort(-fits, axis=1)
    margins = np.ptp(np.take_along_axis(fits, order[:, :2], axis=1), axis=1)
    doubtful = [n for n in np.argsort(margins)[:_DOUBTFUL] if margins[n] < 0.5]
    tries = []
    for flips in itertools.chain.from_iterable(
        itertools.combinations(doubtful, size) for size in range(3)
    ):
        turns = order[:, 0].copy()
        turns[list(flips)] = order[list(flips), 1]
        steps = np.diff(turns) & 3
        sent = np.concatenate([steps[:7] >> 1, fmt.from_steps(steps[7:], steps, mode)]).astype(
            np.uint8
        )
        bits = fmt.descramble(sent)
        fields = struct.unpack("<BBH", np.packbits(bits[:32], bitorder="little").tobytes())
        sound = np.array_equal(fmt.crc_bits(bits[:32]), bits[32:])
        tries.append(
            Header(
                preamble,
                end,
                np.append(1 - signs[: first - 8], turns),
                sent[-7:],
                fields if sound else None,
            )
        )
        if sound:
            return tries[-1]
    return tries[0]
