"""A limiter-discriminator receiver at eight samples a symbol, and a search for the channel."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import scipy
from scipy import fft

from hil.core.arrays import Floats, Iq
from hil.dsp.mixing import shift
from hil.dsp.ofdm import power
from hil.dsp.resample import resample
from hil.phy.base import Frame, Symbols, Undecoded, fcs_checks
from hil.phy.dot11fh import _format as fmt
from hil.phy.streaming import Event

TIMES = 8
RATE_HZ = TIMES * fmt.SYMBOL_RATE_HZ
LONGEST = TIMES * (fmt.LEAD + fmt.symbol_count(fmt.MAX_LENGTH, 1) + 64)
_FILTER = np.sinc(2 * 0.62e6 / RATE_HZ * np.arange(-24, 25)) * np.hamming(49)
_FILTER = (_FILTER / _FILTER.sum()).astype(np.float32)
_MATCHED = 48  # symbols, to the end of the SFD
_ALIKE, _CHUNK, _TIMED = 0.62, 1 << 13, 256


def _turning(iq: Iq, first: int, count: int, cfo_hz: float = 0) -> Floats:
    """The mean frequency over the symbol that starts at each sample, in units of the deviation."""
    margin = _FILTER.size + TIMES
    part = np.zeros(count + 2 * margin, np.complex64)
    low = max(first - margin, 0)
    given = iq[low : first + count + margin]
    part[low - first + margin :][: given.size] = given
    clean = scipy.signal.oaconvolve(
        shift(part, -cfo_hz / RATE_HZ) if cfo_hz else part, _FILTER, "same"
    )
    steps = np.angle(clean[TIMES - 1 + margin :][:count] * clean[margin - 1 :][:count].conj())
    return np.asarray(steps * (fmt.SYMBOL_RATE_HZ / (2 * np.pi * fmt.DEVIATION_HZ)), float)


@cache
def _model() -> tuple[Floats, Floats]:
    """What the preamble's end looks like, and the taps that undo the filters' smear."""
    levels = np.concatenate([fmt.LEVELS[1][fmt.PREAMBLE], np.zeros(8), [0.1], np.zeros(8)])
    seen = _turning(fmt.modulated(levels, TIMES, 0), 0, TIMES * levels.size)
    end, pulse = TIMES * fmt.PREAMBLE.size, 10 * seen[TIMES * (fmt.PREAMBLE.size + 4) :: TIMES][:9]
    wanted = seen[end - TIMES * _MATCHED : end - TIMES]
    matrix = np.array([pulse[4 + row - np.arange(5)] for row in range(5)])
    return (wanted - wanted.mean()) / np.std(wanted), np.linalg.solve(matrix, np.eye(5)[2])


def _symbols(turning: Floats, times: Floats) -> Floats:
    return np.convolve(np.interp(times, np.arange(turning.size), turning), _model()[1], "same")


def following(iq: Iq, start: int, stop: int, *, keep_symbols: bool) -> tuple[Event | None, int]:
    wanted = _model()[0]
    for first in range(max(start, 0), stop, _CHUNK):
        seen = _turning(iq, first, _CHUNK + 2 * wanted.size + 64 * TIMES)
        sums, squares = (np.append(0, np.cumsum(x)) for x in (seen, seen**2))
        mean = (sums[wanted.size :] - sums[: -wanted.size]) / wanted.size
        spread = np.sqrt(
            np.maximum(
                (squares[wanted.size :] - squares[: -wanted.size]) / wanted.size - mean**2, 1e-3
            )
        )
        alike = scipy.signal.oaconvolve(seen, wanted[::-1], "valid") / wanted.size / spread
        if (over := np.flatnonzero(alike[: min(_CHUNK, stop - first)] > _ALIKE)).size:
            # SYNC alone looks much the same, so the best of the next stretch is taken.
            best = int(over[0] + alike[over[0] : over[0] + 100 * TIMES].argmax())
            place = first + best + TIMES * (_MATCHED - fmt.PREAMBLE.size)
            return _frame(iq, place, keep_symbols) or (None, first + best + 2 * TIMES)
    return None, stop


def _frame(iq: Iq, place: int, keep_symbols: bool) -> tuple[Event, int] | None:
    sync = slice(16 * TIMES, 76 * TIMES)
    cfo_hz = float(np.mean(_turning(iq, place, sync.stop)[sync])) * fmt.DEVIATION_HZ
    seen = _turning(iq, place, TIMES * (fmt.LEAD + 4), cfo_hz)
    # SYNC is a tone at half the symbol rate, whose phase gives the timing.
    tone = np.mean(seen[sync] * np.exp(-1j * np.pi / TIMES * np.arange(sync.start, sync.stop)))
    delay = float(np.clip(-np.angle(-tone) * TIMES / np.pi, -3, 3))
    lead, known = (
        _symbols(seen, np.asarray(delay + TIMES * np.arange(fmt.LEAD + 3), float))[: fmt.LEAD],
        fmt.LEVELS[1][fmt.PREAMBLE],
    )
    gain, bias = np.polyfit(known[16:], lead[16 : known.size], 1)
    bits, payload = (lead > bias).astype(np.uint8), place + TIMES * fmt.LEAD
    if np.count_nonzero(bits[64 : known.size] != fmt.PREAMBLE[64:]) > 1 or gain < 0.3:
        return None
    number = int(bits[known.size :][:16] @ (1 << np.arange(16)))
    length, mbps = number & fmt.MAX_LENGTH, 1 + (number >> 14 & 1)
    if not (length and np.array_equal(fmt.header_bits(length, mbps), bits[known.size :])):
        return Undecoded(
            place, "bad_header", "the PLCP header fails its CRC, or names no known rate"
        ), payload
    count = fmt.LEAD + fmt.symbol_count(length, mbps)
    if place + TIMES * (count * (1 - 2e-4) - 1) > iq.size:
        return Undecoded(
            place, "truncated", f"the samples end inside a frame of {length} bytes"
        ), payload
    cfo_hz += float(bias) * fmt.DEVIATION_HZ
    seen = _turning(iq, place, TIMES * (count + 16), cfo_hz)
    drift = _drift(seen[: TIMES * count], delay)
    seen[round(delay + TIMES * ((1 + drift) * count - 0.5)) :] = 0  # noise alone swings widely
    soft = (
        _symbols(seen, delay + TIMES * (1 + drift) * np.arange(count + 2))[fmt.LEAD : count] / gain
    )
    for _ in range(2):  # the deviation and the carrier are known better from the whole frame
        numbers = np.abs(soft[:, None] - fmt.LEVELS[mbps]).argmin(axis=1)
        scale, offset = (
            np.polyfit(fmt.LEVELS[mbps][numbers], soft, 1)
            if np.ptp(numbers) and soft.size > 64
            else (1, 0)
        )
        soft, cfo_hz = (soft - offset) / scale, cfo_hz + float(offset * gain) * fmt.DEVIATION_HZ
    psdu = np.packbits(fmt.whitened(fmt.unbalanced(numbers, mbps)), bitorder="little").tobytes()
    end = place + round(TIMES * count * (1 + drift))
    spectrum = power(fft.fft(shift(iq[max(place, 0) : end][: 1 << 14], -cfo_hz / RATE_HZ)))
    outside = float(
        spectrum[np.abs(np.abs(fft.fftfreq(spectrum.size, 1 / RATE_HZ)) - 1.5e6) < 3e5].mean()
    )
    level = max(float(spectrum.mean()) - outside, 1e-3 * outside) + 1e-30
    decided = (
        Symbols(np.zeros((0, 1), np.complex64), fmt.as_bits(numbers, mbps)[:, None])
        if keep_symbols
        else None
    )
    frame = Frame(
        place,
        end,
        mbps,
        psdu,
        fcs_checks(psdu),
        evm_db=math.nan,
        cfo_hz=cfo_hz,
        clock_error_ppm=-drift * 1e6 if count > 8 * _TIMED else math.nan,
        snr_db=10 * math.log10(level / (outside + 1e-15 * level)),
        power_dbfs=10 * math.log10(level / spectrum.size),
        scrambler_seed="",
        received=decided,
        reencoded=decided,
    )
    return frame, end - TIMES


def _drift(seen: Floats, delay: float) -> float:
    """Squared, the frequency has a line at the symbol rate, whose phase follows the clock."""
    if (blocks := seen.size // (TIMES * _TIMED)) < 2:
        return 0.0
    rows = np.clip(seen[: blocks * TIMES * _TIMED], -2, 2).reshape(blocks, _TIMED, TIMES) ** 2
    lines = rows.sum(axis=1) @ np.exp(-2j * np.pi * (np.arange(TIMES) - delay) / TIMES)
    drifts, middles = np.linspace(-2e-4, 2e-4, 801), _TIMED * (np.arange(blocks) + 0.5)
    return float(drifts[(np.exp(2j * np.pi * np.outer(drifts, middles)) @ lines).real.argmax()])


@dataclass(frozen=True, slots=True)
class Hopping:
    """For a wide baseband. It needs no pattern: it goes where a channel stands above the rest."""

    channels: range
    step: int  # samples for each of a channel's own
    keep_symbols: bool

    def following(self, iq: Iq, start: int, stop: int) -> tuple[Event | None, int]:
        size, middle = self.step * TIMES, (self.channels[0] + self.channels[-1]) // 2
        cell, start = 24 * size, max(start, 0)
        for first in range(start, min(stop, iq.size - cell), 16 * cell):
            part = iq[first : first + 16 * cell]
            cells = power(fft.fft(part[: part.size // cell * cell].reshape(-1, 24, size))).sum(
                axis=1
            )
            cells = cells[:, np.array(self.channels) - middle]
            lit = cells.max(axis=1) > 2.6 * np.median(cells, axis=1)
            if not lit.any():
                continue
            row = int(lit.argmax())
            channel = self.channels[int(cells[row : row + 2].sum(axis=0).argmax())]
            begin = max(first + (row - 3) * cell, 0)
            for span in (400 * size, LONGEST * self.step):
                mixed = shift(iq[begin : begin + span], (middle - channel) / size)
                event, after = following(
                    resample(mixed, step=self.step), 0, 170 * TIMES, keep_symbols=self.keep_symbols
                )
                if not (isinstance(event, Undecoded) and event.reason == "truncated"):
                    break
            if isinstance(event, Frame):
                event = replace(
                    event,
                    end_sample=begin + self.step * event.end_sample,
                    snr_db=event.snr_db - 10 * math.log10(self.step),
                    details={"channel": channel},
                )
            moved = event and replace(event, start_sample=begin + self.step * event.start_sample)
            return moved, begin + self.step * (after + 2 * TIMES) if event else first + (
                row + 1
            ) * cell
        return None, stop
