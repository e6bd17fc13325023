"""How much a signal repeats, chunk by chunk: the front end of a preamble detector."""

from typing import Any

import numpy as np

from hil.core.arrays import Iq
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
