"""Resampling by any ratio, with a Kaiser-windowed sinc."""

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Literal

import numpy as np

from hil.core.arrays import Floats, Floats32, Iq
from hil.dsp.jit import kernel

# Each is a half width, in samples of the slower rate, and a Kaiser beta.
# Decimation spreads a symbol's edges by less than an OFDM guard can hide. It is 0.06 dB down at
# 0.41 of the output rate (tone 26 of 64), 43 dB down at 0.59 and over 60 dB from 0.62.
_DECIMATING = (9, 6.0)
# Near a ratio of 1, the image of tone 26 lands on it, so it is held 75 dB down.
_RETIMING = (13, 7.4)
# A recording slower than the signal's own rate has tones close to its edge.
_INTERPOLATING = (32, 7.4)
_PHASES = 256
MAX_RATIO = 1000
# "sharp" keeps a signal that nearly fills the slower rate. "root" is flat to 0.45 of that rate and
# root-Nyquist, so that it undoes itself.
Shape = Literal["short", "sharp", "root"]
_ROOT_HALF_WIDTH, _ROLL_OFF = 40, 0.1


def _root_nyquist(time: Floats) -> Floats:
    """Its square is Meyer's smooth step, so that its tails die much sooner than a cosine's."""
    cycles = (np.arange(256) + 0.5) / 256 * (1 + _ROLL_OFF) / 2
    x = np.clip((cycles - 0.5) / _ROLL_OFF + 0.5, 0, 1)
    gains = np.cos(np.pi / 2 * x * x * (3 - 2 * x))
    return np.array([np.cos(2 * np.pi * row[:, None] * cycles) @ gains for row in time])


@lru_cache(maxsize=8)
def _filter_bank(half_width: int, beta: float | None, stretch: float) -> Floats32:
    """bank[phase, 2 * tap + (0 or 1)]: each tap twice, to meet I and Q as they lie in memory."""
    half = math.ceil(half_width * stretch)
    phases = math.ceil(_PHASES / stretch)
    time = (np.arange(1 - half, half + 1) - np.arange(phases + 1)[:, None] / phases) / stretch
    inside = 1 - (time / half_width) ** 2
    if beta is None:
        taps = _root_nyquist(time) * (inside > 0)
    else:
        taps = np.sinc(time) * np.i0(beta * np.sqrt(np.maximum(inside, 0))) * (inside > 0)
    taps /= taps.sum(axis=1, keepdims=True)
    bank: Floats32 = np.repeat(taps, 2, axis=1).astype(np.float32)
    return bank


def _bank_for(step: float, shape: Shape) -> Floats32:
    if not 1 / MAX_RATIO <= step <= MAX_RATIO:
        raise ValueError(f"the two rates must be within {MAX_RATIO} times each other, not {step:g}")
    if shape == "root":
        return _filter_bank(_ROOT_HALF_WIDTH, None, max(step, 1.0))
    if shape == "sharp":
        return _filter_bank(*_INTERPOLATING, step if step >= 1.002 else 1.0)
    if abs(step - 1) < 0.002:  # a clock error needs no filter of its own
        return _filter_bank(*_RETIMING, 1.0)
    if step < 1:
        return _filter_bank(*_INTERPOLATING, 1.0)
    return _filter_bank(*(_DECIMATING if step > 1.05 else _RETIMING), step)


def resample(
    iq: Iq, *, step: float, start: float = 0.0, count: int | None = None, shape: Shape = "short"
) -> Iq:
    """The signal at input times `start + step * n`; it is zero outside the samples given.

    `step` is the input rate over the output rate. By default the output ends with the input.

    >>> tone = np.exp(0.2j * np.arange(100)).astype(np.complex64)
    >>> round(float(np.angle(resample(tone, step=0.5)[63])), 3) == round(6.3 - 2 * np.pi, 3)
    True
    """
    bank = _bank_for(step, shape)
    if count is None:
        count = max(0, math.ceil((iq.size - start) / step))
    out = np.empty(count, np.complex64)
    _interpolate(np.ascontiguousarray(iq, np.complex64).view(np.float32), bank, start, step, out)
    return out


def sample_at(iq: Iq, *, start: float, step: float, count: int) -> Iq:
    """As `resample`, with no filter against aliases."""
    out, values = (
        np.empty(count, np.complex64),
        np.ascontiguousarray(iq, np.complex64).view(np.float32),
    )
    _interpolate(values, _filter_bank(*_RETIMING, 1.0), start, step, out)
    return out


def resample_blocks(blocks: Iterable[Iq], *, step: float, shape: Shape = "short") -> Iterator[Iq]:
    """`resample` of a stream, in memory that does not grow with it."""
    if step == 1:
        yield from blocks
        return
    reach = _bank_for(step, shape).shape[1] // 4 + 1
    held = np.zeros(0, np.complex64)
    dropped = made = 0
    for block in blocks:
        held = np.concatenate([held, block])
        ready = math.floor((dropped + held.size - reach) / step) - made
        if ready > 0:
            yield resample(held, step=step, start=made * step - dropped, count=ready, shape=shape)
            made += ready
            spent = max(0, math.floor(made * step) - reach - dropped)
            held, dropped = held[spent:], dropped + spent
    yield resample(held, step=step, start=made * step - dropped, shape=shape)


@kernel
def _interpolate(values: Floats32, bank: Floats32, start: float, step: float, out: Iq) -> None:
    phases, width = bank.shape[0] - 1, bank.shape[1]
    sign = np.ones(width, np.float32)
    for odd in range(1, width, 2):
        sign[odd] = -1
    for n in range(out.size):
        time = start + step * n
        whole = math.floor(time)
        position = (time - whole) * phases
        phase = min(int(position), phases - 1)
        blend = np.float32(position - phase)
        first = 2 * (whole + 1) - width // 2
        low, high = max(0, -first), min(width, values.size - first)
        # I + Q and I - Q are plain dot products, which vectorise where two strided sums do not.
        total = difference = np.float32(0)
        for offset in range(high - low):
            index = np.uint64(low + offset)
            tap = bank[phase, index] + blend * (bank[phase + 1, index] - bank[phase, index])
            term = tap * values[np.uint64(first + low + offset)]
            total += term
            difference += term * sign[index]
        out[n] = complex(0.5 * (total + difference), 0.5 * (total - difference))
