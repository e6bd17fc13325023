"""Symbols to tones: overlap-add and FFT, following each band's carrier and the one clock."""

import cmath
import math
from dataclasses import dataclass, fields
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hil.core.arrays import Floats, Floats32, Ints, Iq
from hil.dsp import simd
from hil.dsp.jit import kernel
from hil.dsp.mixing import phasors
from hil.dsp.simd import COMPLEX_LANES
from hil.dsp.windows import bit_reversed, twiddles_for
from hil.phy.uwb import _format as fmt
from hil.phy.uwb._format import DATA_COUNT, FFT_SIZE, SLOTS, SYMBOL

# A loop is a line through the preamble's middle, fitted to what has been seen. Rows 0 to 2 of
# `Locks.loops` are the bands' phases in radians, and row CLOCK is the delay in samples.
CLOCK = 3
LAST, LAST_TIME, MOMENT, INERTIA = range(4)
_TOTAL, _CENTRE, _SPREAD, _GAIN = range(4)  # of a slot's pilots
RAD_PER_SAMPLE = 2 * math.pi / FFT_SIZE  # that a delay turns tone 1 by
_LINE = 8  # samples in a line of the cache
_CUT = 176  # a symbol, in whole vectors
FRACTIONS = 512  # of a sample; rounding to them leaves an error of -61 dB
_LEAST_GAIN = 0.3
_WANDER = 3e-3  # rad^2 between two symbols, which the phase loop allows for


@dataclass(slots=True, eq=False)
class Locks:
    """What the receiver holds of some frames, a row each. Reading with pilots updates `loops`."""

    origins: Ints
    dc: Iq  # of each stream
    gain: Floats
    turns: Floats  # of each band, in radians a sample
    windows: Ints  # the first sample from the origin, and how many are added onto the first 128
    loops: Floats
    matched: Iq  # (frames, slots, tones): the channel's conjugate over the noise
    strengths: Floats32  # its power over the noise
    pilots: Floats  # from `pilot_worths`

    def __getitem__(self, rows: Ints | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def slopes(self) -> Floats:
        """Of each loop, for one symbol."""
        return np.asarray(self.loops[..., MOMENT] / self.loops[..., INERTIA])


@dataclass(frozen=True, slots=True, eq=False)
class Reader:
    """For frames with one code and one kind of preamble."""

    streams: Iq
    slot_streams: Ints
    slot_bands: Ints
    preamble_symbols: int

    def preamble(self, locks: Locks) -> Iq:
        """(frames, symbols, bins)."""
        no_pilots = (
            np.zeros((0, 0), np.complex64),
            np.zeros((0, 0, 0), np.complex64),
            np.zeros((0, 0, 0)),
        )
        return self._read(locks, 0, self.preamble_symbols, np.arange(FFT_SIZE), *no_pilots)

    def tones(self, locks: Locks, mode: fmt.Mode, *, skip: int, count: int) -> Iq:
        """(frames, symbols, tones), from `skip` symbols after the preamble."""
        first = skip // 2  # the header is spread in time
        pilots = fmt.pilots(mode, first, count // mode.copies)
        pilots = fmt.spread_in_time(pilots, mode, first, np.arange(pilots.shape[1])[::-1])
        first = self.preamble_symbols + skip
        return self._read(locks, first, count, fmt.BINS, pilots.conj(), locks.matched, locks.pilots)

    def _read(
        self,
        locks: Locks,
        first: int,
        count: int,
        bins: Ints,
        pilots: Iq,
        matched: Iq,
        slots: Floats,
    ) -> Iq:
        out, order = (
            np.empty((locks.origins.size, count, bins.size), np.complex64),
            bit_reversed(FFT_SIZE),
        )
        _follow(
            self.streams, self.slot_streams, self.slot_bands, locks.origins, locks.dc, locks.gain,
            locks.turns, locks.windows, locks.loops, first, (self.preamble_symbols - 1) / 2,
            pilots, matched, slots, *advances(in_order=False), twiddles_for(FFT_SIZE),
            order[fmt.BINS[DATA_COUNT:]], order[bins], out,
        )  # fmt: skip
        return out


def pilot_worths(strengths: Floats32, weights: Floats32) -> Floats:
    """(frames, slots, 4): what the loops need to know of each slot's pilots."""
    moments = (strengths[..., DATA_COUNT:] + 1e-12) @ np.vander(fmt.PILOT_TONES, 3).astype(float)
    squares, tilts, totals = np.moveaxis(moments, -1, 0)
    # A slot that another piconet spoils must not pull its band's phase about.
    gains = np.maximum(
        _LEAST_GAIN * np.minimum(1.5 * weights / weights.max(axis=1, keepdims=True), 1),
        1 - 1 / (1 + 2 * _WANDER * totals),
    )
    return np.stack([totals, tilts / totals, squares - tilts**2 / totals + 1e-12, gains], axis=-1)


@cache
def advances(*, in_order: bool) -> tuple[Iq, Iq]:
    """What undoes delays of whole samples, and of -1/2 to 1/2. By bin, or in the FFT's order."""
    tones = RAD_PER_SAMPLE * (fmt.BIN_TONES if in_order else fmt.BIN_TONES[bit_reversed(FFT_SIZE)])
    whole, parts = np.arange(float(FFT_SIZE)), np.linspace(-0.5, 0.5, FRACTIONS + 1)
    return phasors(np.outer(whole, tones)), phasors(np.outer(parts, tones))


@kernel
def _follow(
    streams: Iq, slot_streams: Ints, slot_bands: Ints, origins: Ints, dc: Iq, gain: Floats,
    turns: Floats, windows: Ints, loops: Floats, first: int, middle: float, pilots: Iq,
    matched: Iq, slots: Floats, wholes: Iq, fractions: Iq, twiddles: Iq,
    pilot_picks: NDArray[np.uint64], picks: NDArray[np.uint64], out: Iq,
) -> None:  # fmt: skip
    ramps, row = np.empty((3, _CUT), np.complex64), np.empty(_CUT, np.complex64)
    row_words = row.view(np.uint64)
    out_words, size = out.reshape(-1).view(np.uint64), streams.shape[1]
    for f in range(origins.size):
        lead = windows[f, 0]
        for band in range(3):
            value, step = 1 + 0j, cmath.rect(1.0, -turns[f, band])
            for n in range(COMPLEX_LANES):
                row[n], value = value * gain[f], value * step
            opening, step, value = simd.load(row, 0), value, 1 + 0j
            for n in range(band * _CUT, (band + 1) * _CUT, COMPLEX_LANES):
                factor = simd.complex_splat(np.complex64(value))
                simd.store(ramps, n, simd.complex_multiply(opening, factor))
                value *= step
            for n in range(FFT_SIZE + windows[f, 1], _CUT):
                ramps[band, n] = 0
        slope = loops[f, CLOCK, MOMENT] / loops[f, CLOCK, INERTIA]
        for s in range(out.shape[1]):
            slot, time = (first + s) % SLOTS, first + s - middle
            band, stream = slot_bands[slot], slot_streams[slot]
            delay = time * slope if abs(slope) < 1 else 0.0  # noise can make it anything
            slip = math.floor(delay + 0.5)
            offset = (first + s) * SYMBOL + lead + slip
            start = stream * size + min(max(origins[f] + offset, 0), size - _CUT)
            for n in range(0, SYMBOL, _LINE):
                simd.prefetch(streams, start + n + 3 * SYMBOL)
                simd.prefetch(out, (f * out.shape[1] + s + 2) * picks.size + n)
            _spectrum(streams, start, dc[f, stream], ramps, band * _CUT, twiddles, row)
            whole = -lead % FFT_SIZE * FFT_SIZE
            fraction = int((delay - slip + 0.5) * FRACTIONS + 0.5) * FFT_SIZE
            for n in range(0, FFT_SIZE, COMPLEX_LANES):
                turn = simd.complex_multiply(
                    simd.load(wholes, whole + n), simd.load(fractions, fraction + n)
                )
                part = simd.transform(simd.load(row, n))
                simd.store(row, n, simd.complex_multiply(part, turn))
            rate = loops[f, band, MOMENT] / loops[f, band, INERTIA]
            phase = loops[f, band, LAST] + (time - loops[f, band, LAST_TIME]) * rate
            carrier = turns[f, band] * offset
            agreement = tilt = np.complex64(0)
            if pilots.size:
                for k in range(pilot_picks.size):
                    seen = row[pilot_picks[k]] * pilots[s, k] * matched[f, slot, DATA_COUNT + k]
                    agreement += seen
                    tilt += seen * np.float32(10 * k - 55 - slots[f, slot, _CENTRE])
                error = _wrapped(math.atan2(agreement.imag, agreement.real) - phase - carrier)
                loops[f, band, MOMENT] += slots[f, slot, _TOTAL] * time * (phase + error)
                loops[f, band, INERTIA] += slots[f, slot, _TOTAL] * time * time
                phase += slots[f, slot, _GAIN] * error
                loops[f, band, LAST], loops[f, band, LAST_TIME] = phase, time
            angle = np.float32(_wrapped(phase + carrier))
            back = np.complex64(complex(math.cos(angle), -math.sin(angle)))
            if pilots.size:
                spread, late = slots[f, slot, _SPREAD], -(tilt * back).imag / RAD_PER_SAMPLE
                loops[f, CLOCK, MOMENT] += time * (spread * delay + late)
                loops[f, CLOCK, INERTIA] += spread * time * time
                if slot == SLOTS - 1:  # so that one symbol need not wait for the one before
                    slope = loops[f, CLOCK, MOMENT] / loops[f, CLOCK, INERTIA]
            common = simd.complex_splat(back)
            for n in range(0, FFT_SIZE, COMPLEX_LANES):
                simd.store(row, n, simd.complex_multiply(simd.load(row, n), common))
            at = np.uint64((f * out.shape[1] + s) * picks.size)
            for k in range(picks.size):
                out_words[at + np.uint64(k)] = row_words[picks[k]]


@kernel
def _spectrum(
    streams: Iq, start: int, dc: Any, ramps: Iq, ramp: int, twiddles: Iq, row: Iq
) -> None:
    """Overlap-add, and an FFT's first three stages without leaving the registers."""
    level = simd.complex_splat(dc)

    def part(n: int) -> Any:
        heard = simd.complex_subtract(simd.load(streams, start + n), level)
        return simd.complex_multiply(heard, simd.load(ramps, ramp + n))

    def butterfly(low: Any, high: Any, n: int) -> tuple[Any, Any]:
        apart = simd.complex_subtract(low, high)
        return simd.complex_add(low, high), simd.complex_multiply(apart, simd.load(twiddles, n))

    a, e = butterfly(simd.complex_add(part(0), part(128)), part(64), 64)
    b, f = butterfly(simd.complex_add(part(16), part(144)), part(80), 80)
    c, g = butterfly(simd.complex_add(part(32), part(160)), part(96), 96)
    d, h = butterfly(part(48), part(112), 112)
    (a, c), (b, d) = butterfly(a, c, 32), butterfly(b, d, 48)
    (e, g), (f, h) = butterfly(e, g, 32), butterfly(f, h, 48)
    for n, (low, high) in enumerate(((a, b), (c, d), (e, f), (g, h))):
        low, high = butterfly(low, high, 16)
        simd.store(row, 32 * n, low)
        simd.store(row, 32 * n + 16, high)


@kernel
def _wrapped(radians: float) -> float:
    return float(radians - 2 * np.pi * np.rint(radians / (2 * np.pi)))
