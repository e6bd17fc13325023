"""Smoothing of a random walk in white noise, when neither's strength is known."""

import numpy as np

from hil.core.arrays import Floats, Ints, Iq
from hil.dsp.jit import kernel

MEMORIES = np.array([0.97, 0.9, 0.75, 0.5, 0.2, 0.0])


def smooth_walk(series: Iq, counts: Ints) -> Iq:
    """Each row's first `counts[f]` values, averaged with weights `memory ** distance`.

    That is the steady-state Kalman smoother. Each row takes the memory that best predicts its
    next value, so a quiet oscillator is averaged for long and a noisy one is followed closely.
    """
    if counts.shape != series.shape[:1] or counts.min() < 1 or counts.max() > series.shape[1]:
        raise ValueError(f"each row needs a count from 1 to {series.shape[1]}")
    out = np.ones(series.shape, np.complex64)
    _smooth(np.ascontiguousarray(series, np.complex64), counts.astype(np.int64), MEMORIES, out)
    return out


@kernel
def _smooth(series: Iq, counts: Ints, memories: Floats, out: Iq) -> None:
    # mass[m, n] is the sum of the weights of value n and all before it.
    mass = np.ones((memories.size, series.shape[1]))
    for m in range(memories.size):
        for n in range(1, series.shape[1]):
            mass[m, n] = 1 + memories[m] * mass[m, n - 1]
    share = 1 / mass
    earlier = np.empty(series.shape[1], np.complex128)
    for f in range(counts.size):
        row, count = series[f], counts[f]
        best, least = 0, np.inf
        for m in range(memories.size):
            total, cost = complex(row[0]), 0.0
            for n in range(1, count):
                miss = row[n] - total * share[m, n - 1]
                cost += miss.real**2 + miss.imag**2
                total = memories[m] * total + row[n]
            if cost < least:
                best, least = m, cost
        total = 0j
        for n in range(count):
            earlier[n] = memories[best] * total
            total = earlier[n] + row[n]
        total = 0j
        for n in range(count - 1, -1, -1):
            total = memories[best] * total + row[n]
            out[f, n] = (earlier[n] + total) * (1 / (mass[best, n] + mass[best, count - 1 - n] - 1))
