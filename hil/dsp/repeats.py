"""Schmidl and Cox's detector: where a signal repeats itself, and how it turns meanwhile."""

import numpy as np
import scipy

from hil.core.arrays import Floats, Ints, Iq
from hil.dsp import simd
from hil.dsp.jit import kernel
from hil.dsp.simd import COMPLEX_LANES

STRIDE = 2 * COMPLEX_LANES
_ROUNDING = 1e-5  # of a window's power: less variance than this is a constant's


def find_repeats(iq: Iq, *, lag: int, window: int, least: float) -> Ints:
    """The first sample of each window that has a correlation coefficient above `least` with the
    one `lag` later, and more correlated power than its neighbours. DC does not count.

    Windows lie `STRIDE` apart, and `window` is rounded down to a multiple of it.
    """
    if lag < 1 or window < STRIDE:
        raise ValueError(f"need a lag and a window of {STRIDE} or more, not {lag} and {window}")
    chunks, span = (iq.size - lag) // STRIDE, window // STRIDE
    if chunks < span:
        return np.zeros(0, np.int64)
    scores = np.empty(chunks - span + 1)
    _scores(np.ascontiguousarray(iq, np.complex64), lag, span, least**2, scores)
    over = np.flatnonzero(scores)
    # Only those that passed are compared, with what lies between them closed up.
    places = np.cumsum(np.minimum(np.diff(over, prepend=0), span + 1))
    close = np.zeros(places.max(initial=0) + 1)
    close[places] = scores[over]
    peaks = over[scipy.ndimage.maximum_filter1d(close, 2 * span + 1)[places] == scores[over]]
    return np.asarray(STRIDE * peaks[np.diff(peaks, prepend=-span - 1) > span])


@kernel
def _scores(iq: Iq, lag: int, span: int, least: float, scores: Floats) -> None:
    # Each window's sums are a suffix of one block of chunks and a prefix of the next. Nothing is
    # subtracted, so a strong burst leaves no rounding behind in the quiet that follows it.
    held, sums, share = np.zeros((span + 1, 7)), np.zeros(7), 1 / (span * STRIDE)
    slot = 0
    for chunk in range(scores.size + span - 1):
        at = chunk * STRIDE
        a, b = simd.load(iq, at), simd.load(iq, at + COMPLEX_LANES)
        c, d = simd.load(iq, at + lag), simd.load(iq, at + lag + COMPLEX_LANES)
        product = simd.complex_sum(
            simd.complex_add(simd.multiply_conjugate(c, a), simd.multiply_conjugate(d, b))
        )
        energy = simd.complex_sum(
            simd.complex_add(
                simd.complex_add(simd.real_multiply(a, a), simd.real_multiply(b, b)),
                simd.complex_add(simd.real_multiply(c, c), simd.real_multiply(d, d)),
            )
        )
        early = simd.complex_sum(simd.complex_add(a, b))
        late = simd.complex_sum(simd.complex_add(c, d))
        held[slot, 0], held[slot, 1] = product.real, product.imag
        held[slot, 2], held[slot, 3] = early.real, early.imag
        held[slot, 4], held[slot, 5] = late.real, late.imag
        held[slot, 6] = energy.real + energy.imag
        for n in range(7):
            sums[n] += held[slot, n]
        slot += 1
        if chunk >= span - 1:
            real, imag = sums[0] + held[slot, 0], sums[1] + held[slot, 1]
            x, y = sums[2] + held[slot, 2], sums[3] + held[slot, 3]
            u, v = sums[4] + held[slot, 4], sums[5] + held[slot, 5]
            total = sums[6] + held[slot, 6]
            real, imag = real - (u * x + v * y) * share, imag - (v * x - u * y) * share
            spread = total * (1 + _ROUNDING) - (x * x + y * y + u * u + v * v) * share
            score = real * real + imag * imag
            scores[chunk - span + 1] = score if 4 * score > least * spread * spread else 0
        if slot == span:
            for back in range(span - 2, 0, -1):
                for n in range(7):
                    held[back, n] += held[back + 1, n]
            slot = 0
            for n in range(7):
                sums[n] = 0
