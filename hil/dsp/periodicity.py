"""How a signal repeats: the parts of a preamble detector."""

import cmath
from typing import Any

import numpy as np

from hil.core.arrays import Complexes, Floats, Floats32, Ints, Iq
from hil.dsp import simd
from hil.dsp.jit import kernel

CHUNK = simd.COMPLEX_LANES
# Variance below this share of a chunk's power is the rounding of a constant, not a signal.
_ROUNDING = np.float32(1e-11 / CHUNK**2)
_LEAST, _MOST = np.float32(1e-30), np.float32(np.inf)
_SHARE = np.complex64((1 + 1j) / CHUNK)


def chunk_correlations(iq: Iq) -> tuple[Iq, Iq]:
    """Correlation coefficients of each 16-sample chunk with the samples 16 and 8 later.

    Each side loses its own mean and is scaled by its own power, so DC, level and gain steps do
    not show. A positive angle means a positive frequency.
    """
    count = max(0, iq.size // CHUNK - 1)
    full, half = np.empty(count, np.complex64), np.empty(count, np.complex64)
    if count:
        # Squares must stay in single precision's range, whatever the recording's scale.
        typical = float(np.abs(iq.real[::251]).max())
        scale = 1 / typical if typical > 1e-36 else 1.0
        _correlate(np.ascontiguousarray(iq, np.complex64), scale, full, half)
    return full, half


@kernel
def _centred(iq: Iq, start: int, gain: Any, levels: Iq, spreads: Iq) -> Any:
    """A chunk less its mean. Its sum, and that of its squares, are noted for later."""
    samples = simd.real_multiply(simd.load(iq, start), gain)
    total = simd.complex_sum(samples)
    mean = simd.real_multiply(simd.complex_splat(total), simd.complex_splat(_SHARE))
    samples = simd.complex_subtract(samples, mean)
    at = np.uint64(start // (CHUNK // 2))
    levels[at], spreads[at] = total, simd.complex_sum(simd.real_multiply(samples, samples))
    return samples


@kernel
def _correlate(iq: Iq, scale: float, full: Iq, half: Iq) -> None:
    gain = simd.complex_splat(np.complex64(complex(scale, scale)))
    levels, spreads = np.empty((2, 2 * full.size + 1), np.complex64)
    here = _centred(iq, 0, gain, levels, spreads)
    for chunk in range(full.size):
        later = _centred(iq, CHUNK * chunk + CHUNK // 2, gain, levels, spreads)
        half[chunk] = simd.complex_sum(simd.multiply_conjugate(later, here))
        later = _centred(iq, CHUNK * chunk + CHUNK, gain, levels, spreads)
        full[chunk] = simd.complex_sum(simd.multiply_conjugate(later, here))
        here = later
    # In passes of their own, the roots and the divisions vectorise.
    norms, zero = np.empty(levels.size, np.float32), np.float32(0)
    for n in range(norms.size):
        spread = spreads[n].real + spreads[n].imag
        floor = _ROUNDING * (levels[n].real ** 2 + levels[n].imag ** 2) + _LEAST
        norms[n] = np.float32(1) / np.sqrt(spread) if (floor < spread) & (spread < _MOST) else zero
    for chunk in range(full.size):
        near, far = norms[2 * chunk] * norms[2 * chunk + 1], norms[2 * chunk] * norms[2 * chunk + 2]
        half[chunk] = complex(half[chunk].real * near, half[chunk].imag * near) if near else 0
        full[chunk] = complex(full[chunk].real * far, full[chunk].imag * far) if far else 0


def repetition(full: Iq, half: Iq, *, chunks: int) -> tuple[Iq, Floats32]:
    """The mean correlation at lag 16 from each chunk on, less a tone's share, and its clearness.

    A tone repeats at every lag, and a preamble does not at lag 8. So lag 8 measures the tone.
    """
    repeated, score = np.empty_like(full), np.empty(full.size, np.float32)
    fulls, halves = (np.pad(x, (0, chunks)).view(np.float32) for x in (full, half))
    _repetition(fulls, halves, repeated, score)
    return repeated, score


@kernel
def _repetition(full: Floats32, half: Floats32, repeated: Iq, score: Floats32) -> None:
    chunks, part = full.size // 2 - score.size, 512
    sums, share = np.empty((2, 2 * part), np.float32), np.float32(1 / chunks)
    for first in range(0, score.size, part):
        count = min(part, score.size - first)
        sums[:] = 0
        for lag in range(first, first + chunks):
            fulls, halves = full[2 * lag :], half[2 * lag :]
            for n in range(2 * count):
                sums[0, n] += fulls[n] * share
                sums[1, n] += halves[n] * share
        values, scores = repeated[first:], score[first:]
        for n in range(count):
            x, y = sums[1, 2 * n], sums[1, 2 * n + 1]
            tone = np.sqrt(x * x + y * y) + _LEAST
            real = sums[0, 2 * n] - (x * x - y * y) / tone
            imag = sums[0, 2 * n + 1] - (x * y + x * y) / tone
            values[n] = complex(real, imag)
            rest = max(np.float32(1) - tone, np.float32(0.05))
            # A quantised tone in a quiet gap can score 1 or more, and must not outdo the preamble.
            most = np.float32(1) - np.float32(0.25) * tone * tone
            scores[n] = min(np.sqrt(real * real + imag * imag) / rest, most)


def best_pair(output: Iq, samples: Iq, *, period: int) -> tuple[Ints, Floats]:
    """For each row, where a filter matched to one period answers best twice running, and how well.

    The answer is the geometric mean of the two outputs' powers, each over its samples' energy.
    """
    if output.shape != samples.shape or samples.shape[1] <= 2 * period:
        raise ValueError(f"need two arrays of one shape, over two periods wide, not {output.shape}")
    lags, match = np.empty(len(samples), np.int64), np.empty(len(samples))
    _best_pair(output, samples, period, lags, match)
    return lags, match


@kernel
def _best_pair(output: Iq, samples: Iq, period: int, lags: Ints, match: Floats) -> None:
    running, share = np.zeros(samples.shape[1] + 1), np.empty(samples.shape[1] - period)
    for f in range(lags.size):
        for n in range(samples.shape[1]):
            running[n + 1] = running[n] + (samples[f, n].real ** 2 + samples[f, n].imag ** 2)
        later, floor = running[period:], 1e-5 * running[-1] + 1e-30
        for n in range(share.size):
            answer = output[f, n].real ** 2 + output[f, n].imag ** 2
            share[n] = answer / (later[n] - running[n] + floor)
        lag, best = 0, 0.0
        for n in range(share.size - period):
            if share[n] * share[n + period] > best:
                lag, best = n, share[n] * share[n + period]
        lags[f], match[f] = lag, np.sqrt(best)


def fit_tone(samples: Iq, rad_per_sample: Floats) -> tuple[Complexes, Floats, Floats]:
    """Fit a tone to what fails to repeat in (frames, repeats, period) samples.

    Returns its product with the samples, its energy, and the energy that it leaves unexplained.
    """
    product, sums = np.empty(len(samples), np.complex128), np.empty((2, len(samples)))
    _fit_tone(samples, np.full(len(samples), rad_per_sample), product, sums)
    return product, sums[0], sums[1]


@kernel
def _fit_tone(samples: Iq, turn: Floats, product: Complexes, sums: Floats) -> None:
    frames, repeats, period = samples.shape
    steps = np.empty(repeats, np.complex128)
    for f in range(frames):
        for r in range(repeats):
            steps[r] = cmath.rect(1.0, -turn[f] * period * r)
        steps -= steps.mean()
        total, energy, back, step = 0j, 0.0, 1 + 0j, cmath.rect(1.0, -turn[f])
        for n in range(period):
            mean, part = 0j, 0j
            for r in range(repeats):
                mean += samples[f, r, n] * (1 / repeats)
            for r in range(repeats):
                seen = samples[f, r, n] - mean
                part += seen * steps[r]
                energy += seen.real**2 + seen.imag**2
            total, back = total + part * back, back * step
        size = period * np.sum(steps.real**2 + steps.imag**2)
        explained = (total.real**2 + total.imag**2) / max(size, 1e-30)
        product[f], sums[0, f], sums[1, f] = total, size, max(energy - explained, 0.0)
