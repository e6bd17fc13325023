"""Cutting corrected windows out of a recording, as samples or as spectra, for many frames."""

import cmath
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hil.core.arrays import Floats, Ints, Iq
from hil.dsp import simd
from hil.dsp.jit import kernel
from hil.dsp.simd import COMPLEX_LANES


@dataclass(frozen=True, slots=True, eq=False)
class Correction:
    """Frame f loses `dc[f]`, takes `gain[f]`, and is turned back by its carrier offset.

    Its windows count from `origins[f]`, where the turn has zero phase.
    """

    origins: Ints
    dc: Iq
    gain: Floats
    rad_per_sample: Floats


def cut_windows(iq: Iq, correction: Correction, *, offsets: ArrayLike, size: int) -> Iq:
    """(frames, windows, size) samples, from each offset on; zero outside `iq`."""
    return _run(iq, correction, offsets, 0, size, np.zeros(0, np.uint64))


def window_spectra(
    iq: Iq,
    correction: Correction,
    *,
    offsets: ArrayLike,
    size: int,
    bins: Ints,
    slips: ArrayLike = 0,
) -> Iq:
    """(frames, windows, bins) of the DFT of `cut_windows`.

    `slips[f, w]` moves a window and rotates its samples to match, so that a window can follow a
    drifting clock and its spectrum shows no step. A window is cut, transformed and picked while
    it is in the cache, which takes a quarter of the time of doing the same with scipy.fft.
    """
    if size < COMPLEX_LANES or size & (size - 1):
        raise ValueError(f"size must be a power of two from {COMPLEX_LANES} up, not {size}")
    if not bins.size or not 0 <= bins.min() <= bins.max() < size:
        raise ValueError(f"give one or more bins, from 0 to {size - 1}")
    return _run(iq, correction, offsets, slips, size, bit_reversed(size)[bins])


def window_levels(iq: Iq, origins: Ints, *, size: int) -> tuple[Iq, Floats]:
    """The mean of `size` samples from each origin, and the furthest that I or Q strays from it."""
    mean, peak = np.empty(origins.size, np.complex64), np.empty(origins.size)
    _levels(np.ascontiguousarray(iq, np.complex64), origins, size, mean, peak)
    return mean, peak


@kernel
def _levels(iq: Iq, origins: Ints, size: int, mean: Iq, peak: Floats) -> None:
    for f in range(origins.size):
        part = iq[max(origins[f], 0) : max(origins[f] + size, 0)]
        real = imag = 0.0
        for n in range(part.size):
            real, imag = real + part[n].real, imag + part[n].imag
        real, imag, across, up = real / max(part.size, 1), imag / max(part.size, 1), 0.0, 0.0
        for n in range(part.size):
            across, up = max(across, abs(part[n].real - real)), max(up, abs(part[n].imag - imag))
        mean[f], peak[f] = complex(real, imag), max(across, up)


def _run(
    iq: Iq, fix: Correction, offsets: ArrayLike, slips: ArrayLike, size: int, picks: NDArray[Any]
) -> Iq:
    frames, starts = fix.origins.size, np.array(offsets, np.int64).ravel()
    out = np.empty((frames, starts.size, picks.size or size), np.complex64)
    _windows(
        np.ascontiguousarray(iq, np.complex64),
        np.full(frames, fix.origins, np.int64),
        starts,
        np.full((frames, starts.size), slips, np.int64),
        np.full(frames, fix.dc, np.complex64),
        np.full(frames, fix.gain, np.float64),
        np.full(frames, fix.rad_per_sample, np.float64),
        twiddles_for(size),
        picks,
        out,
    )
    return out


@cache
def bit_reversed(size: int) -> NDArray[np.uint64]:
    return np.array([int(f"{n:0{size.bit_length() - 1}b}"[::-1], 2) for n in range(size)], "u8")


@cache
def twiddles_for(size: int) -> Iq:
    """Element span + n is exp(-j pi n / span), for each power of two."""
    index = np.maximum(np.arange(size), 1)
    return np.asarray(np.exp(-1j * np.pi * (index / 2 ** np.floor(np.log2(index)) - 1)), "c8")


@kernel
def _windows(
    iq: Iq,
    origins: Ints,
    offsets: Ints,
    slips: Ints,
    dc: Iq,
    gain: Floats,
    turn: Floats,
    twiddles: Iq,
    picks: NDArray[np.uint64],
    out: Iq,
) -> None:
    size = twiddles.size
    ramp, row = np.empty(size + COMPLEX_LANES, np.complex64), np.empty(size, np.complex64)
    # As one word, a complex number moves in one step.
    row_words, out_words = row.view(np.uint64), out.reshape(-1).view(np.uint64)
    for f in range(origins.size):
        value, step = 1 + 0j, cmath.rect(1.0, -turn[f])
        for n in range(COMPLEX_LANES):
            ramp[n] = value * gain[f]
            value *= step
        first, step = simd.load(ramp, 0), value
        for n in range(COMPLEX_LANES, size, COMPLEX_LANES):
            simd.store(
                ramp, n, simd.complex_multiply(first, simd.complex_splat(np.complex64(value)))
            )
            value *= step
        level = simd.complex_splat(dc[f])
        rotation, advance, last, stride = 1 + 0j, 1 + 0j, 0, 0
        for w in range(offsets.size):
            offset = offsets[w] + slips[f, w]
            if offset - last != stride:  # windows are mostly evenly spaced, and a sine is slow
                stride = offset - last
                advance = cmath.rect(1.0, -turn[f] * stride)
            rotation, last = rotation * advance, offset
            common, start = np.complex64(rotation), origins[f] + offset
            if slips[f, w] == 0 and 0 <= start <= iq.size - size and size % COMPLEX_LANES == 0:
                factor = simd.complex_splat(common)
                for n in range(0, size, COMPLEX_LANES):
                    part = simd.complex_subtract(simd.load(iq, start + n), level)
                    part = simd.complex_multiply(part, simd.load(ramp, n))
                    simd.store(row, n, simd.complex_multiply(part, factor))
            else:
                place = slips[f, w] % size
                for n in range(size):
                    sample = iq[start + n] - dc[f] if 0 <= start + n < iq.size else np.complex64(0)
                    row[place] = sample * ramp[n] * common
                    place = place + 1 if place + 1 < size else 0
            at = np.uint64((f * offsets.size + w) * out.shape[2])
            if picks.size:
                transform_row(row, twiddles)
                for k in range(picks.size):
                    out_words[at + np.uint64(k)] = row_words[picks[k]]
            else:
                for n in range(size):
                    out_words[at + np.uint64(n)] = row_words[n]


@kernel
def transform_row(row: Iq, twiddles: Iq) -> None:
    """An FFT in place, by decimation in frequency. The result is in bit-reversed order."""
    span = row.size // 2
    while span >= COMPLEX_LANES:
        for low in range(0, row.size, COMPLEX_LANES):
            if not low & span:
                a, b = simd.load(row, low), simd.load(row, low + span)
                twiddle = simd.load(twiddles, span + (low & (span - 1)))
                simd.store(row, low, simd.complex_add(a, b))
                difference = simd.complex_subtract(a, b)
                simd.store(row, low + span, simd.complex_multiply(difference, twiddle))
        span //= 2
    for low in range(0, row.size, COMPLEX_LANES):
        simd.store(row, low, simd.transform(simd.load(row, low)))
