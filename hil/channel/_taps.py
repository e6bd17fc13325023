"""Tapped delay lines whose gains change from one span of samples to the next."""

import numpy as np

from hil.core.arrays import Floats, Ints, Iq
from hil.dsp import simd
from hil.dsp.jit import kernel
from hil.dsp.simd import COMPLEX_LANES

PRECURSOR = 12  # samples by which a ray that falls between two of them rings ahead of itself
_PHASES = 256
_TIMES = np.arange(-PRECURSOR, PRECURSOR + 1) - np.arange(_PHASES)[:, None] / _PHASES
_WINDOW = np.i0(5 * np.sqrt(1 - (_TIMES / (PRECURSOR + 1)) ** 2)) / np.i0(5)
_SINCS = np.zeros((_PHASES, 2 * COMPLEX_LANES), np.complex64)
_SINCS[:, : _TIMES.shape[1]] = np.round(np.sinc(_TIMES) * _WINDOW, 12)


def band_limited(delays: Floats, gains: Iq, size: int) -> Iq:
    """`size` taps from `-PRECURSOR` on, for rays at any delays, which count in samples."""
    places = np.rint(delays * _PHASES).astype(np.int64)
    taps = np.zeros(max(size, places.max() // _PHASES) + _SINCS.shape[1], np.complex64)
    _scatter(places, np.ascontiguousarray(gains, np.complex64), _SINCS, taps)
    return taps[:size]


def filter_spans(
    iq: Iq, out: Iq, *, delays: Ints, spans: Ints, rows: Ints, gains: Iq, slopes: Iq | None = None
) -> None:
    """out[n] = sum of (gains[row, k] + slopes[row, k] (n - first)) iq[n - delays[k]].

    Each of `spans` is a first sample and an end, and has its own of `rows`.
    """
    before = max(0, int(delays.max()))
    padded = np.zeros(before + out.size - min(0, delays.min()) + COMPLEX_LANES, np.complex64)
    padded[before : before + iq.size] = iq
    gains = np.ascontiguousarray(gains, np.complex64)
    slopes = gains[:0] if slopes is None else np.ascontiguousarray(slopes, np.complex64)
    _filter(
        padded, before - delays, np.clip(spans, 0, out.size, order="C"), rows, gains, slopes, out
    )


@kernel
def _scatter(places: Ints, gains: Iq, sincs: Iq, taps: Iq) -> None:
    for ray in range(places.size):
        whole, phase = divmod(places[ray], _PHASES)
        gain = simd.complex_splat(gains[ray])
        for part in range(0, sincs.shape[1], COMPLEX_LANES):
            term = simd.complex_multiply(simd.load(sincs, phase * sincs.shape[1] + part), gain)
            simd.store(taps, whole + part, simd.complex_add(simd.load(taps, whole + part), term))


@kernel
def _weighted(iq: Iq, first: int, offsets: Ints, gains: Iq, row: int):  # type: ignore[no-untyped-def]
    total = simd.complex_splat(np.complex64(0))
    for k in range(offsets.size):
        values, gain = simd.load(iq, first + offsets[k]), simd.complex_splat(gains[row, k])
        total = simd.complex_add(total, simd.complex_multiply(values, gain))
    return total


@kernel
def _filter(iq: Iq, offsets: Ints, spans: Ints, rows: Ints, gains: Iq, slopes: Iq, out: Iq) -> None:
    ramp, last = np.empty(COMPLEX_LANES, np.complex64), np.empty(COMPLEX_LANES, np.complex64)
    for lane in range(COMPLEX_LANES):
        ramp[lane] = lane
    for span in range(rows.size):
        first, end = spans[span, 0], spans[span, 1]
        for n in range(first, end, COMPLEX_LANES):
            total = _weighted(iq, n, offsets, gains, rows[span])
            if slopes.size:
                since = simd.complex_splat(np.complex64(n - first))
                since = simd.complex_add(simd.load(ramp, 0), since)
                change = _weighted(iq, n, offsets, slopes, rows[span])
                total = simd.complex_add(total, simd.complex_multiply(change, since))
            if n + COMPLEX_LANES <= end:
                simd.store(out, n, total)
            else:
                simd.store(last, 0, total)
                for lane in range(end - n):
                    out[n + lane] = last[lane]
