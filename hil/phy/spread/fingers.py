"""Finding a RAKE's fingers, at two samples a chip.

The fingers are the taps of the measured impulse response, pulse shape and all, that stand above the
noise. Weighting each by its conjugate is both the matched filter and maximal-ratio combining.
"""

import cmath
from dataclasses import dataclass

import numpy as np

from hil.core.arrays import Complexes, Floats32, Iq
from hil.dsp.jit import kernel

BEFORE, AFTER = 6, 12  # the chips around the strongest path that are searched
_SPAN = BEFORE + AFTER
_OVER_NOISE = 4
_SHIFTS = np.linspace(-1.5, 1.5, 193)
# (taps, neighbouring chips, shifts): what each tap adds to a chip that is sampled so much later.
_SINCS = np.sinc(
    _SHIFTS + 2 * np.arange(-2, 3)[:, None] + 2 * BEFORE - np.arange(2 * _SPAN)[:, None, None]
)
_CENTRES = (_SINCS * np.kaiser(2 * _SPAN + 13, 3)[12:-1, None, None]).astype(np.float32)


@dataclass(frozen=True, slots=True, eq=False)
class Channel:
    """From `place`, a chip's sample, with the carrier's phase as it is there."""

    place: int
    radians: float  # of carrier, a sample
    taps: Iq  # from BEFORE chips early
    power: float
    noise: float  # a sample
    centre: float  # where, from `place`, a chip is clearest of its neighbours


def find_fingers(
    iq: Iq, place: int, chips: Iq, radians: float, *, most: int | None = None
) -> Channel:
    """From the known `chips` that end just before `place`, by least squares."""
    if chips.size < 2 * _SPAN:
        raise ValueError(f"it takes {2 * _SPAN} known chips or more, not {chips.size}")
    taps = np.empty(2 * _SPAN, np.complex64)
    noise = _fit(iq, place, chips, radians, taps)
    centre = float(_SHIFTS[_clearest(taps, _CENTRES.reshape(taps.size, -1))])
    strengths = np.abs(taps) ** 2
    top = strengths.argmax()
    kept = strengths > max(_OVER_NOISE * noise / (chips.size - _SPAN), 1e-3 * strengths[top])
    if most:  # each is a chip wide
        kept &= np.isin((np.arange(taps.size) + 1) // 2, np.argsort(-strengths[::2])[:most])
    kept[top] = True
    return Channel(place, radians, taps * kept, float(strengths @ kept) / 2, noise, centre)


@kernel
def _product(a: Floats32, first: int, b: Floats32, row: int, count: int) -> complex:
    """The sum of conj(a) b. Each holds I in one row and Q in the next."""
    a_i, a_q, b_i, b_q = a[0, first:], a[1, first:], b[row], b[row + 1]
    real = imag = np.float32(0)
    for n in range(count):
        real += a_i[n] * b_i[n] + a_q[n] * b_q[n]
        imag += a_i[n] * b_q[n] - a_q[n] * b_i[n]
    return complex(real, imag)


@kernel
def _solve(system: Complexes) -> None:
    """Gauss-Jordan, which a positive definite matrix lets do without pivots."""
    for pivot in range(len(system)):
        share = 1 / system[pivot, pivot].real
        for column in range(pivot, system.shape[1]):
            system[pivot, column] *= share
        for row in range(len(system)):
            factor = system[row, pivot] * (row != pivot)
            for column in range(pivot, system.shape[1]):
                system[row, column] -= factor * system[pivot, column]


@kernel
def _fit(iq: Iq, place: int, chips: Iq, radians: float, taps: Iq) -> float:
    """Gives the noise. Tap k of each phase meets chip n + _SPAN - 1 - k in equation n."""
    count, last = chips.size - _SPAN + 1, _SPAN - 1
    known, heard = np.empty((2, chips.size), np.float32), np.empty((6, count), np.float32)
    for n in range(chips.size):
        known[0, n], known[1, n] = chips[n].real, chips[n].imag
    first = 2 * (AFTER - 1 - chips.size)
    turn, step = cmath.rect(1.0, -radians * first), cmath.rect(1.0, -radians)
    for n in range(2 * count):
        sample = iq[place + first + n] * turn if 0 <= place + first + n < iq.size else 0j
        heard[n % 2 * 2, n // 2], heard[n % 2 * 2 + 1, n // 2] = sample.real, sample.imag
        turn *= step
    for n in range(count):
        heard[4, n], heard[5, n] = known[0, n + last], known[1, n + last]
    system = np.empty((_SPAN, _SPAN + 2), np.complex128)
    for k in range(_SPAN):
        for phase in range(2):
            system[k, _SPAN + phase] = _product(known, last - k, heard, 2 * phase, count)
        system[k, 0] = _product(known, last - k, heard, 4, count)
        system[0, k] = system[k, 0].conjugate()
    for i in range(1, _SPAN):  # along a diagonal, the sums differ only at their ends
        for j in range(1, _SPAN):
            gained = chips[last - i].conjugate() * chips[last - j]
            lost = chips[count + last - i].conjugate() * chips[count + last - j]
            system[i, j] = system[i - 1, j - 1] + gained - lost
    for k in range(_SPAN):
        system[k, k] += 1e-3
    _solve(system)
    left = 0.0
    for phase in range(2):
        rest_i, rest_q = heard[2 * phase], heard[2 * phase + 1]
        for k in range(_SPAN):
            taps[2 * k + phase] = system[k, _SPAN + phase]
            a, b = taps[2 * k + phase].real, taps[2 * k + phase].imag
            i_part, q_part = known[0, last - k :], known[1, last - k :]
            for n in range(count):
                rest_i[n] -= a * i_part[n] - b * q_part[n]
                rest_q[n] -= a * q_part[n] + b * i_part[n]
        for n in range(count):
            left += rest_i[n] ** 2 + rest_q[n] ** 2
    return left / (2 * count)


@kernel
def _clearest(taps: Iq, centres: Floats32) -> int:
    shifts = centres.shape[1] // 5
    real, imag = np.zeros(5 * shifts, np.float32), np.zeros(5 * shifts, np.float32)
    for k in range(taps.size):
        row, a, b = centres[k], taps[k].real, taps[k].imag
        for n in range(real.size):
            real[n] += a * row[n]
            imag[n] += b * row[n]
    most, best, best_score = 1e-30, 0, -1.0
    for n in range(real.size):
        real[n] = real[n] ** 2 + imag[n] ** 2
    for n in range(shifts):
        most = max(most, real[2 * shifts + n])
    for n in range(shifts):
        own, total = real[2 * shifts + n], 1e-30
        for chip in range(5):
            total += real[chip * shifts + n]
        score = own / total + 0.05 * own / most
        if score > best_score:
            best, best_score = n, score
    return best
