"""Symbols to tones: overlap-add and FFT, following each band's carrier and the one clock."""

import cmath
import math
from dataclasses import dataclass, fields
from functools import cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hil.core.arrays import Flags, Floats, Ints, Iq
from hil.dsp import simd
from hil.dsp.jit import kernel
from hil.dsp.simd import COMPLEX_LANES
from hil.dsp.windows import bit_reversed, transform_row, twiddles_for
from hil.phy.uwb import _format as fmt
from hil.phy.uwb._format import FFT_SIZE, SLOTS, SYMBOL

# A loop is a line through the preamble's middle, fitted to what has been seen. Rows 0 to 2 of
# `Locks.loops` are the bands' phases in radians, and row CLOCK is the delay in samples.
CLOCK = 3
LAST, LAST_TIME, MOMENT, INERTIA = range(4)
_TOTAL, _CENTRE, _SPREAD, _GAIN = range(4)  # of a slot's pilots
RAD_PER_SAMPLE = 2 * math.pi / FFT_SIZE  # that a delay turns tone 1 by
_CUT = 176  # a symbol, in whole vectors
_FRACTIONS = 512  # of a sample; rounding to them leaves an error of -61 dB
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
    channel: Iq  # (frames, slots, tones), smoothed
    weights: NDArray[np.float32]  # the same shape: one over the noise

    def __getitem__(self, rows: Ints | Flags) -> Self:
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
        nothing = np.zeros((0, fmt.PILOT_TONES.size), np.complex64)
        return self._read(locks, 0, self.preamble_symbols, np.arange(FFT_SIZE), nothing)

    def tones(self, locks: Locks, mode: fmt.Mode, *, skip: int, count: int) -> Iq:
        """(frames, symbols, tones), from `skip` symbols after the preamble."""
        first = skip // 2  # the header is spread in time
        pilots = fmt.pilots(mode, first, count // mode.copies)
        pilots = fmt.spread_in_time(pilots, mode, first, np.arange(pilots.shape[1])[::-1])
        return self._read(locks, self.preamble_symbols + skip, count, fmt.BINS, pilots)

    def _read(self, locks: Locks, first: int, count: int, bins: Ints, pilots: Iq) -> Iq:
        out = np.empty((locks.origins.size, count, bins.size), np.complex64)
        channel = locks.channel[..., fmt.DATA_COUNT :]
        weighted = np.ascontiguousarray(channel.conj() * locks.weights[..., fmt.DATA_COUNT :])
        strengths = (weighted * channel).real.astype(float) + 1e-12
        totals = strengths.sum(axis=-1)
        centres = strengths @ fmt.PILOT_TONES / totals
        spreads = strengths @ fmt.PILOT_TONES**2 - totals * centres**2 + 1e-12
        # A slot that another piconet spoils must not pull its band's phase about.
        quiet = locks.weights[..., fmt.DATA_COUNT :].mean(axis=-1)
        gains = np.maximum(
            _LEAST_GAIN * np.minimum(1.5 * quiet / quiet.max(axis=1, keepdims=True), 1),
            1 - 1 / (1 + 2 * _WANDER * totals),
        )
        order = bit_reversed(FFT_SIZE)
        _follow(
            self.streams, self.slot_streams, self.slot_bands, locks.origins, locks.dc, locks.gain,
            locks.turns, locks.windows, locks.loops, first, (self.preamble_symbols - 1) / 2,
            pilots.conj(), weighted, np.stack([totals, centres, spreads, gains], axis=-1),
            *_advances(), twiddles_for(FFT_SIZE), order[fmt.BINS[fmt.DATA_COUNT :]], order[bins],
            out,
        )  # fmt: skip
        return out


@cache
def _advances() -> tuple[Iq, Iq]:
    """What undoes a delay of whole samples, and one of -1/2 to 1/2, in the FFT's own order."""
    tones = RAD_PER_SAMPLE * fmt.BIN_TONES[bit_reversed(FFT_SIZE)]
    whole, parts = np.arange(FFT_SIZE), np.linspace(-0.5, 0.5, _FRACTIONS + 1)
    return (
        np.exp(1j * np.outer(whole, tones)).astype(np.complex64),
        np.exp(1j * np.outer(parts, tones)).astype(np.complex64),
    )


@kernel
def _follow(
    streams: Iq, slot_streams: Ints, slot_bands: Ints, origins: Ints, dc: Iq, gain: Floats,
    turns: Floats, windows: Ints, loops: Floats, first: int, middle: float, pilots: Iq,
    weighted: Iq, slots: Floats, wholes: Iq, fractions: Iq, twiddles: Iq,
    pilot_picks: NDArray[np.uint64], picks: NDArray[np.uint64], out: Iq,
) -> None:  # fmt: skip
    ramps, row = np.empty((3, _CUT), np.complex64), np.empty(_CUT, np.complex64)
    spectrum, row_words = row[:FFT_SIZE], row.view(np.uint64)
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
            level = simd.complex_splat(dc[f, stream])
            for n in range(0, _CUT, COMPLEX_LANES):
                simd.prefetch(streams, start + n + 3 * SYMBOL)
                simd.prefetch(streams, start + n + 3 * SYMBOL + COMPLEX_LANES // 2)
                part = simd.complex_subtract(simd.load(streams, start + n), level)
                part = simd.complex_multiply(part, simd.load(ramps, band * _CUT + n))
                if n >= FFT_SIZE:
                    part = simd.complex_add(part, simd.load(row, n - FFT_SIZE))
                simd.store(row, n % FFT_SIZE, part)
            transform_row(spectrum, twiddles)
            whole = -lead % FFT_SIZE * FFT_SIZE
            fraction = int((delay - slip + 0.5) * _FRACTIONS + 0.5) * FFT_SIZE
            for n in range(0, FFT_SIZE, COMPLEX_LANES):
                turn = simd.complex_multiply(
                    simd.load(wholes, whole + n), simd.load(fractions, fraction + n)
                )
                simd.store(row, n, simd.complex_multiply(simd.load(row, n), turn))
            rate = loops[f, band, MOMENT] / loops[f, band, INERTIA]
            phase = loops[f, band, LAST] + (time - loops[f, band, LAST_TIME]) * rate
            carrier = turns[f, band] * offset
            agreement = tilt = np.complex64(0)
            if pilots.size:
                for k in range(pilot_picks.size):
                    seen = row[pilot_picks[k]] * pilots[s, k] * weighted[f, slot, k]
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
def _wrapped(radians: float) -> float:
    return float(radians - 2 * np.pi * np.rint(radians / (2 * np.pi)))
