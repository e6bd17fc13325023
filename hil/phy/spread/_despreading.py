"""The RAKE's inner loop: combining, deciding, and following the carrier and the clock."""

import math

import numpy as np
from numpy.typing import NDArray

from hil.core.arrays import Floats32, Iq
from hil.dsp import simd
from hil.dsp.jit import kernel

BLOCK_CHIPS = 512
QUADRANTS = np.array([1, 1j, -1, -1j], np.complex64)
_BACK = np.append(np.tile(QUADRANTS, 4), np.repeat(QUADRANTS, 4)).conj()


@kernel
def _combine(iq: Iq, first: int, weights: Iq, count: int, planes: Floats32, out: Floats32) -> None:
    """out[n] is the sum of weights[k] iq[first + 2 n + k].

    Apart, I and Q and the two phases vectorise.
    """
    span = count + weights.size // 2 + 1
    for phase in range(2):
        for n in range(span):
            at = first + 2 * n + phase
            sample = iq[np.uint64(at)] if 0 <= at < iq.size else np.complex64(0)
            planes[2 * phase, n], planes[2 * phase + 1, n] = sample.real, sample.imag
    out[:] = 0
    out_i, out_q = out[0], out[1]
    for k in range(weights.size):
        a, b = weights[k].real, weights[k].imag
        i, q = planes[2 * (k % 2), k // 2 :], planes[2 * (k % 2) + 1, k // 2 :]
        for n in range(count):
            out_i[n] += a * i[n] - b * q[n]
            out_q[n] += a * q[n] + b * i[n]


@kernel
def _best_word(v: Iq, costs: Floats32, sums: Iq, scores: Floats32) -> int:
    """CCK's fast Walsh transform, with phi2 and phi3 across the lanes.

    `sums` takes each word's correlation, phi2 lowest. `costs` has each word's twice, for I and Q.
    """
    back_2, back_3 = simd.load(_BACK, 0), simd.load(_BACK, 16)
    p0 = simd.complex_add(
        simd.complex_multiply(back_2, simd.complex_splat(v[0])), simd.complex_splat(v[1])
    )
    p1 = simd.complex_subtract(
        simd.complex_multiply(back_2, simd.complex_splat(v[2])), simd.complex_splat(v[3])
    )
    p2 = simd.complex_add(
        simd.complex_multiply(back_2, simd.complex_splat(v[4])), simd.complex_splat(v[5])
    )
    p3 = simd.complex_subtract(
        simd.complex_splat(v[7]), simd.complex_multiply(back_2, simd.complex_splat(v[6]))
    )
    low = simd.complex_add(simd.complex_multiply(p0, back_3), p1)
    high = simd.complex_add(simd.complex_multiply(p2, back_3), p3)
    turned = simd.complex_multiply(low, simd.complex_splat(np.complex64(-1j)))
    simd.store(sums, 0, simd.complex_add(high, low))
    simd.store(sums, 16, simd.complex_add(high, turned))
    simd.store(sums, 32, simd.complex_subtract(high, low))
    simd.store(sums, 48, simd.complex_subtract(high, turned))
    # Positive floats sort as integers do, so the lowest bits can carry the place through a maximum.
    parts, keys, best = sums.view(np.float32), scores.view(np.int32), np.int32(0)
    for n in range(128):
        scores[n] = abs(parts[n]) - costs[n]
    for n in range(128):
        best = max(best, np.int32(keys[n] & -128 | n))
    return int(best & 127) >> 1


@kernel
def _quadrant(z: complex, order: int) -> int:
    if order == 2 or abs(z.real) >= abs(z.imag):
        return 0 if z.real >= 0 else 2
    return 1 if z.imag > 0 else 3


@kernel
def _decide(
    heard: Iq,
    chips: Iq,
    at: int,
    echoes: Iq,
    ahead: bool,
    words: Iq,
    costs: Floats32,
    v: Iq,
    sums: Iq,
    scores: Floats32,
) -> tuple[int, complex]:
    """The CCK symbol at `at`, less the echoes of the one before, and with `ahead` the one after."""
    for n in range(8):
        value = heard[at + n]
        for lag in range(n + 1, echoes.size):
            value -= echoes[lag] * chips[at + n - lag]
        for lag in range(8 - n, echoes.size if ahead else 0):
            value -= echoes[lag].conjugate() * chips[at + n + lag]
        v[n] = value
    word = _best_word(v, costs, sums, scores)
    z = sums[word]
    quadrant = _quadrant(z, 4)
    for n in range(8):
        chips[at + n] = words[word, n] * QUADRANTS[quadrant]
    return 4 * word + quadrant, complex(z.real / 8, z.imag / 8)


@kernel
def run(
    iq: Iq,
    first: int,
    lead: int,
    radians: float,
    taps: Iq,
    delays: Floats32,
    words: Iq,
    costs: Floats32,
    order: int,
    echoes: Iq,
    slopes: Iq,
    before: Iq,
    gain: float,
    twice: bool,
    soft: Iq,
    labels: NDArray[np.int32],
    wander: Floats32,
    timing: Floats32,
) -> None:
    factor, half = words.shape[1], delays.shape[1] // 2
    per_block = max(1, BLOCK_CHIPS // factor)
    size, kept = per_block * factor, 16  # the last block's end stays in front of the next
    weights, planes = (
        np.empty(taps.size + 2 * half - 1, np.complex64),
        np.empty((4, size + taps.size + 8), np.float32),
    )
    combined, v = np.empty((2, size), np.float32), np.empty(8, np.complex64)
    sums, scores = np.empty(64, np.complex64), np.empty(128, np.float32)
    heard, chips = np.zeros(kept + size, np.complex64), np.zeros(kept + size, np.complex64)
    chips[kept - before.size : kept] = before
    turns = np.exp(-2j * radians * np.arange(factor)).astype(np.complex64)
    tilt = np.exp(-1j * radians * (np.arange(weights.size) + 1 - half + lead)).astype(np.complex64)
    while echoes.size > 1 and abs(echoes[-1]) < 0.02:
        echoes = echoes[:-1]
    steepness = 2 * (abs(slopes[0]) ** 2 + abs(slopes[1]) ** 2) + 1e-9
    delay = speed = angle = spin = 0.0
    for block in range(timing.size):
        start, count = block * per_block, min(per_block, soft.size - block * per_block)
        whole = math.floor(delay)
        row = delays[round((delay - whole) * (delays.shape[0] - 1))]
        weights[:] = 0
        for k in range(taps.size):
            for m in range(row.size):
                weights[k + m] += taps[k].conjugate() * row[m]
        for k in range(weights.size):
            weights[k] *= tilt[k]
        _combine(
            iq,
            first + 2 * start * factor + whole + 1 - half,
            weights,
            count * factor,
            planes,
            combined,
        )
        rotor = np.exp(-1j * (radians * (2 * start * factor + whole) + angle))
        onward = np.exp(-2j * radians * factor)
        for symbol in range(count):
            at, z, turn = kept + symbol * factor, np.complex64(0), np.complex64(rotor)
            for n in range(factor):
                heard[at + n] = (
                    np.complex64(complex(combined[0, at - kept + n], combined[1, at - kept + n]))
                    * turns[n]
                    * turn
                )
            if len(words) > 1:
                label, value = _decide(
                    heard, chips, at, echoes, False, words, costs, v, sums, scores
                )
                if twice and start + symbol:
                    labels[start + symbol - 1] = _decide(
                        heard, chips, at - 8, echoes, True, words, costs, v, sums, scores
                    )[0]
            else:
                for n in range(factor):
                    z += heard[at + n] * words[0, n].conjugate()
                value = complex(z) / factor
                label = _quadrant(value, order)
                for n in range(factor):
                    chips[at + n] = words[0, n] * QUADRANTS[label]
            soft[start + symbol], labels[start + symbol], wander[start + symbol] = (
                value,
                label,
                angle,
            )
            error = min(max((value * QUADRANTS[label % 4].conjugate()).imag, -2.0), 2.0)
            spin += gain * gain / 4 * error
            step = gain * error + spin
            angle += step
            rotor *= onward * complex(1 - step * step / 2, step * step * step / 6 - step)
        # The matched filter's response is even, so its slope shows a delay whatever the channel.
        end, lateness = kept + count * factor, 0.0
        for lag in (1, 2):
            early = late = np.complex64(0)
            for n in range(kept, end):
                early += heard[n] * chips[n - lag].conjugate()
                late += heard[n - lag] * chips[n].conjugate()
            lateness -= (early * slopes[lag - 1].conjugate() - late * slopes[lag - 1]).real
        lateness = (
            min(max(2 * lateness / (size * steepness), -1.0), 1.0) if lateness == lateness else 0.0
        )
        timing[block], share = delay + lateness, 0.35 if block < 16 else 0.18
        speed = min(max(speed + share * share / 3 * lateness, -1.0), 1.0)
        delay += share * lateness + speed
        for n in range(kept):
            heard[n], chips[n] = heard[end - kept + n], chips[end - kept + n]
