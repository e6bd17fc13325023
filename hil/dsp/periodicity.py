"""How much a signal repeats, chunk by chunk: the front end of a preamble detector."""

from typing import Any

import numpy as np

from hil.core.arrays import Iq
from hil.dsp import simd
from hil.dsp.jit import kernel

CHUNK = simd.COMPLEX_LANES
# Variance below this share of a chunk's power is the rounding of a constant, not a signal.
_ROUNDING = 1e-11
_LEAST = 1e-30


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
def _centred(iq: Iq, start: int, gain: Any) -> tuple[Any, np.float32]:
    """A chunk less its mean, and 1 over its norm."""
    samples = simd.real_multiply(simd.load(iq, start), gain)
    total = simd.complex_sum(samples)
    mean = np.complex64(complex(total.real / CHUNK, total.imag / CHUNK))
    samples = simd.complex_subtract(samples, simd.complex_splat(mean))
    squares = simd.complex_sum(simd.real_multiply(samples, samples))
    spread = squares.real + squares.imag
    alive = _ROUNDING * (mean.real**2 + mean.imag**2) + _LEAST < spread < np.inf
    return samples, np.float32(1) / np.sqrt(spread) if alive else np.float32(0)


@kernel
def _coefficient(later: Any, here: Any, scale: np.float32) -> complex:
    product = simd.complex_sum(simd.multiply_conjugate(later, here))
    return complex(product.real * scale, product.imag * scale) if scale else 0j


@kernel
def _correlate(iq: Iq, scale: float, full: Iq, half: Iq) -> None:
    gain = simd.complex_splat(np.complex64(complex(scale, scale)))
    here, here_scale = _centred(iq, 0, gain)
    for chunk in range(full.size):
        later, later_scale = _centred(iq, CHUNK * chunk + CHUNK // 2, gain)
        half[chunk] = _coefficient(later, here, here_scale * later_scale)
        later, later_scale = _centred(iq, CHUNK * chunk + CHUNK, gain)
        full[chunk] = _coefficient(later, here, here_scale * later_scale)
        here, here_scale = later, later_scale
