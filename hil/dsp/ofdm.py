"""Arithmetic on the tones of batches of OFDM frames."""

import numpy as np
from numpy.typing import ArrayLike

from hil.core.arrays import Floats, Iq
from hil.dsp import simd
from hil.dsp.jit import kernel
from hil.dsp.simd import COMPLEX_LANES


def phasor(angle_rad: ArrayLike) -> Iq:
    """exp(j angle) in single precision, many times faster than numpy's complex `exp`."""
    angle = np.asarray(angle_rad, np.float32)
    out = np.empty(angle.shape, np.complex64)
    out.real, out.imag = np.cos(angle), np.sin(angle)
    return out


def power(values: Iq) -> Floats:
    """|values|^2, in the precision given."""
    return np.asarray(np.square(np.abs(values)))


def equalise(tones: Iq, *, weights: Iq, turns: Iq, common: Iq) -> Iq:
    """out[f, s, k] = tones[f, s, k] * weights[f, k] * turns[f, k]**s * common[f, s].

    `turns` undoes the rotation that a clock error gives each tone in one symbol.
    """
    frames, symbols, width = tones.shape
    if width < COMPLEX_LANES:
        each = np.full((frames, 1, width), np.asarray(turns)[..., None, :], complex)
        factors = each ** np.arange(symbols)[:, None] * np.asarray(weights)[..., None, :]
        return np.asarray(tones * factors * np.asarray(common)[..., None], np.complex64)
    out = np.empty(tones.shape, np.complex64)
    _equalise(
        np.ascontiguousarray(tones, np.complex64),
        np.full((frames, width), weights, np.complex64),
        np.full((frames, width), turns, np.complex64),
        np.full((frames, symbols), common, np.complex64),
        out,
    )
    return out


@kernel
def _equalise(tones: Iq, weights: Iq, turns: Iq, common: Iq, out: Iq) -> None:
    frames, symbols, width = out.shape
    firsts = np.arange(0, width, COMPLEX_LANES)
    firsts[-1] = width - COMPLEX_LANES  # the last vector overlaps the one before
    running = np.empty(firsts.size * COMPLEX_LANES, np.complex64)
    for f in range(frames):
        for part in range(firsts.size):
            simd.store(running, part * COMPLEX_LANES, simd.load(weights, f * width + firsts[part]))
        for s in range(symbols):
            factor = simd.complex_splat(common[f, s])
            for part in range(firsts.size):
                weight = simd.load(running, part * COMPLEX_LANES)
                turned = simd.complex_multiply(weight, simd.load(turns, f * width + firsts[part]))
                simd.store(running, part * COMPLEX_LANES, turned)
                at = (f * symbols + s) * width + firsts[part]
                level = simd.complex_multiply(simd.load(tones, at), weight)
                simd.store(out, at, simd.complex_multiply(level, factor))
