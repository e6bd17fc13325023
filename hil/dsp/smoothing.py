"""Smoothing in white noise, with the model that fits best out of a few."""

import numpy as np

from hil.core.arrays import Floats, Floats32, Ints, Iq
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


def wiener_choice(parts: Iq, spectra: Floats32, *, level: Floats, noise: Floats) -> tuple[Ints, Iq]:
    """For each frame the likeliest model, and its components as the Wiener filter leaves them.

    `parts` is (models, frames, components). A model expects `spectra[model] * level + noise`.
    """
    if parts.shape[::2] != spectra.shape:
        raise ValueError(f"spectra {spectra.shape} do not fit parts {parts.shape}")
    best, kept = np.empty(parts.shape[1], np.int64), np.empty(parts.shape[1:], np.complex64)
    _choose(
        parts,
        spectra,
        np.full(best.size, level / noise, float),
        np.full(best.size, noise, float),
        best,
        kept,
    )
    return best, kept


@kernel
def _choose(parts: Iq, spectra: Floats32, snr: Floats, noise: Floats, best: Ints, kept: Iq) -> None:
    for f in range(best.size):
        choice, least = 0, np.inf
        for m in range(len(parts)):
            misfit, spread = 0.0, 1.0
            for n in range(parts.shape[2]):
                expected = spectra[m, n] * snr[f] + 1
                misfit += (parts[m, f, n].real ** 2 + parts[m, f, n].imag ** 2) / expected
                spread *= np.sqrt(np.sqrt(expected))  # one logarithm, and still no overflow
            cost = misfit / noise[f] + 4 * np.log(spread)
            if cost < least:
                choice, least = m, cost
        best[f] = choice
        for n in range(parts.shape[2]):
            kept[f, n] = parts[choice, f, n] * (1 - 1 / (spectra[choice, n] * snr[f] + 1))
