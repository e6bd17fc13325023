"""Points to the samples of OFDM symbols: by inverse FFT, and by a bank of oscillators."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hil.core.arrays import Floats, Ints, Iq
from hil.dsp.jit import kernel
from hil.dsp.simd import COMPLEX_LANES
from hil.dsp.windows import bit_reversed, transform_row, twiddles_for


def oscillator_bank(points: Iq, tones: Ints, *, size: int, times: NDArray[np.number]) -> Iq:
    """The sum of one oscillator a tone, each scaled by its point, at any times in samples.

    >>> oscillator_bank(np.array([2j], "c8"), np.array([4]), size=16, times=np.arange(2)).round()
    array([ 0.+2.j, -2.+0.j], dtype=complex64)
    """
    total = np.zeros((*points.shape[:-1], times.size), complex)
    for column, tone in enumerate(tones):
        total += points[..., column, None] * np.exp(2j * np.pi * tone / size * times)
    return total.astype(np.complex64)


def synthesise(
    points: Iq, tones: Ints, weights: Floats, *, size: int, times: Ints, out: Iq, at: int = 0
) -> None:
    """Write the same sum by inverse FFT, for each symbol in turn, from column `at` of `out` on.

    `points` is (frames, symbols, groups). Each goes on a row of `tones`, times `weights`.
    A time below zero makes a cyclic prefix.
    """
    frames, symbols, groups = points.shape
    span = symbols * times.size
    if tones.shape != (groups, weights.size) or not 0 <= at <= out.shape[1] - span:
        raise ValueError(f"points {points.shape} do not fit tones {tones.shape}, out {out.shape}")
    if len(out) != frames or out.dtype != np.complex64 or not out.flags.c_contiguous:
        raise ValueError(f"out must be {frames} contiguous rows of complex64")
    if size < COMPLEX_LANES or size & (size - 1):
        bins = np.zeros((frames, symbols, size), np.complex64)
        bins[..., tones % size] = points[..., None] * weights.astype(np.float32)
        bodies = fft.ifft(bins, norm="forward", overwrite_x=True)
        out[:, at : at + span] = bodies[..., times % size].reshape(frames, -1)
        return
    # The inverse transform is the forward one, read backwards in time.
    _synthesise(
        np.ascontiguousarray(points, np.complex64),
        np.ascontiguousarray(tones.T % size, np.uint64),
        weights.astype(np.float32),
        twiddles_for(size),
        bit_reversed(size)[-times % size],
        out.view(np.uint64),
        at,
    )


@kernel
def _synthesise(
    points: Iq, bins: NDArray[np.uint64], weights: NDArray[np.float32], twiddles: Iq,
    picks: NDArray[np.uint64], out: NDArray[np.uint64], at: int,
) -> None:  # fmt: skip
    row, scaled = np.empty(twiddles.size, np.complex64), np.empty(points.shape[2], np.complex64)
    # As one word, a complex number moves in one step.
    words, scaled_words, parts = (
        row.view(np.uint64),
        scaled.view(np.uint64),
        scaled.view(np.float32),
    )
    values = points.view(np.float32)
    for f in range(points.shape[0]):
        for s in range(points.shape[1]):
            for n in range(words.size):
                words[n] = 0
            for place in range(weights.size):
                for n in range(parts.size):
                    parts[n] = values[f, s, n] * weights[place]
                for n in range(scaled.size):
                    words[bins[place, n]] = scaled_words[n]
            transform_row(row, twiddles)
            first = np.uint64(at + s * picks.size)
            for n in range(picks.size):
                out[f, first + np.uint64(n)] = words[picks[n]]
