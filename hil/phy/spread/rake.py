"""A RAKE at two samples a chip: its fingers combined and despread, and what that shows."""

import cmath
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hil.core.arrays import Floats32, Iq
from hil.dsp.jit import kernel
from hil.dsp.mixing import phasors
from hil.dsp.resample import sample_at
from hil.phy.spread._despreading import BLOCK_CHIPS, QUADRANTS, run
from hil.phy.spread.fingers import BEFORE, Channel, find_fingers

__all__ = ["QUADRANTS", "Despread", "despread", "find_fingers"]

_REACH = 7  # chips, of the echoes that decision feedback cancels
_HALF, _PHASES = 4, 128
_TIMES = np.arange(1 - _HALF, _HALF + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
_DELAYS = (np.sinc(_TIMES) * np.cos(np.pi / 2 * _TIMES / (_HALF + 0.5)) ** 1.5).astype(np.float32)
_SMOOTHED = 32  # symbols to each side: the carrier loop's own noise is not the transmitter's


@dataclass(frozen=True, slots=True, eq=False)
class Despread:
    """Phases count from that of the known chips."""

    channel: Channel
    factor: int
    soft: Iq  # each symbol, with the carrier's wander taken out
    labels: NDArray[np.int32]  # its quadrant, and for CCK four times its word
    wander: Floats32  # in radians, at each symbol
    drift: tuple[float, float]  # the timing's line: samples at the first chip, and samples a chip
    turning: float  # the carrier's, beyond the channel's own, in radians a symbol

    @property
    def cycles_a_chip(self) -> float:
        return (2 * self.channel.radians + self.turning / self.factor) / (2 * np.pi)

    @property
    def clock_error_ppm(self) -> float:
        long_enough = self.soft.size > 4 * max(1, BLOCK_CHIPS // self.factor)
        return -self.drift[1] / 2 * 1e6 if long_enough else math.nan

    def differences(self) -> Iq:
        """What a differential detector sees: each symbol against the last, with no carrier loop."""
        free = self.soft * phasors(self.wander - self.turning * np.arange(self.soft.size))
        return np.asarray(free * np.append(1, free[:-1]).conj(), np.complex64)

    def at_centres(self, iq: Iq, sent: Iq) -> tuple[Iq, float]:
        """Its first chips with no filter or equaliser, on the scale of `sent`, and their error."""
        (offset, slope), channel = self.drift, self.channel
        if not 0 < sent.size <= self.factor * self.soft.size:
            raise ValueError(f"{sent.size} chips are not among the {self.soft.size} symbols")
        start = channel.place + channel.centre + offset
        heard = sample_at(iq, step=2 + slope, start=start, count=sent.size)
        return heard, _align(heard, sent, 2 * channel.radians, self.wander, self.factor)


def despread(
    iq: Iq, channel: Channel, count: int, *, words: Iq, order: int, before: Iq, gain: float = 0.06
) -> Despread:
    """`words` is one code, whose phase takes `order` values, or CCK's 64 (zeros where unused).

    `before` is the chips just before the first, and `gain` the carrier loop's.
    """
    factor, used = words.shape[1], channel.taps.nonzero()[0].tolist() or [0]
    taps, energy = channel.taps[used[0] : used[-1] + 1], 2 * channel.power + 1e-30
    lags, costs = np.empty(2 * _REACH + 1, np.complex64), np.zeros(2 * len(words), np.float32)
    twice = _echoes(taps, energy, words, lags, costs) > 0.1
    per_block, lead = max(1, BLOCK_CHIPS // factor), used[0] - 2 * BEFORE
    soft, labels = np.empty(count, np.complex64), np.empty(count, np.int32)
    wander, timing = np.empty(count, np.float32), np.empty(-(-count // per_block), np.float32)
    run(
        iq, channel.place + lead, lead, channel.radians, taps / energy, _DELAYS, words, costs,
        order, lags[::2].copy(), lags[3:6:2] - lags[1:4:2], before[-8:], gain, twice,
        soft, labels, wander, timing,
    )  # fmt: skip
    middle, slope = _line(timing[: max(1, count // per_block)], -1.5)
    turning = _line(wander, math.nan)[1] if count > 32 else 0.0
    drift = (middle - slope / 2, slope / (per_block * factor))
    return Despread(channel, factor, soft, labels, wander, drift, turning)


@kernel
def _echoes(taps: Iq, energy: float, words: Iq, lags: Iq, costs: Floats32) -> float:
    """The combined response, and half of each word's energy through it. Gives its spread."""
    spread = 0.0
    for lag in range(lags.size):
        total = 0j
        for k in range(taps.size - lag):
            total += taps[k + lag] * taps[k].conjugate()
        lags[lag] = total / energy
        spread += lag / 2 * abs(lags[lag]) ** 2 * (lag % 2 == 0)
    for word in range(len(words) if len(words) > 1 else 0):
        cost = -16.0 if words[word, 0] else 1e9  # which keeps the best score above zero
        for lag in range(1, _REACH + 1):
            for n in range(words.shape[1] - lag):
                overlap = words[word, n + lag].conjugate() * words[word, n]
                cost += (lags[2 * lag] * overlap).real
        costs[2 * word] = costs[2 * word + 1] = cost
    return spread


@kernel
def _line(y: Floats32, zero_at: float) -> tuple[float, float]:
    """Through y[n] against n, and through a 0 at `zero_at` unless that is NaN."""
    n, sx, sxx = (0.0, 0.0, 0.0) if math.isnan(zero_at) else (1.0, zero_at, zero_at**2)
    sy = sxy = 0.0
    for x in range(y.size):
        n, sx, sxx, sy, sxy = n + 1, sx + x, sxx + x * x, sy + y[x], sxy + x * y[x]
    slope = (n * sxy - sx * sy) / (n * sxx - sx**2)
    return (sy - slope * sx) / n, slope


@kernel
def _align(heard: Iq, sent: Iq, radians: float, wander: Floats32, factor: int) -> float:
    symbols, step = min(sent.size // factor + 1, wander.size), cmath.rect(1.0, -radians)
    total, low, high, gain, turn = 0.0, 0, 0, 0j, 1 + 0j
    for symbol in range(symbols):
        while high < min(symbol + _SMOOTHED + 1, symbols):
            total, high = total + wander[high], high + 1
        if symbol > _SMOOTHED:
            total, low = total - wander[low], low + 1
        turn = cmath.rect(1.0, -radians * symbol * factor - total / (high - low))
        for n in range(symbol * factor, min(sent.size, (symbol + 1) * factor)):
            heard[n] *= turn
            gain, turn = gain + heard[n] * sent[n].conjugate(), turn * step
    scale, error = np.complex64(1 / (gain / sent.size + 1e-30)), 0.0
    for n in range(sent.size):
        heard[n] *= scale
        error += (heard[n].real - sent[n].real) ** 2 + (heard[n].imag - sent[n].imag) ** 2
    return error / sent.size
