"""Smoothing of a random walk in white noise, when neither's strength is known."""

import numpy as np

from hil.core.arrays import Floats, Iq
from hil.dsp.jit import kernel

MEMORIES = np.array([0.97, 0.9, 0.75, 0.5, 0.2, 0.0])


def walk_masses(count: int) -> Floats:
    """masses[n, m] is the sum of the weights of value n and all before it, under memory m."""
    return np.asarray((1 - MEMORIES ** np.arange(1, count + 1)[:, None]) / (1 - MEMORIES))


@kernel
def smooth_row(row: Iq, masses: Floats, out: Iq) -> None:
    """The values averaged with weights `memory ** distance`. `masses` and `out` must be as long.

    That is the steady-state Kalman smoother. The row takes the memory that best predicts its
    next value, so a quiet oscillator is averaged for long and a noisy one is followed closely.
    """
    real, imag, cost = np.zeros((3, MEMORIES.size))
    for n in range(1, row.size):
        for m in range(MEMORIES.size):
            real[m] = MEMORIES[m] * real[m] + row[n - 1].real
            imag[m] = MEMORIES[m] * imag[m] + row[n - 1].imag
            share = 1 / masses[n - 1, m]
            cost[m] += (row[n].real - real[m] * share) ** 2 + (row[n].imag - imag[m] * share) ** 2
    best = cost.argmin()
    total = 0j
    for n in range(row.size):
        out[n] = MEMORIES[best] * total
        total = MEMORIES[best] * total + row[n]
    total = 0j
    for n in range(row.size - 1, -1, -1):
        total = MEMORIES[best] * total + row[n]
        out[n] = (out[n] + total) * (1 / (masses[n, best] + masses[row.size - 1 - n, best] - 1))
