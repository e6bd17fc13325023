"""A RAKE at two samples a chip: finding the fingers, and combining and despreading them.

The fingers are the taps of the measured impulse response, pulse shape and all, that stand above the
noise. Weighting each by its conjugate is both the matched filter and maximal-ratio combining.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hil.core.arrays import Floats, Floats32, Iq
from hil.dsp.jit import kernel
from hil.dsp.mixing import phasors
from hil.dsp.ofdm import power
from hil.dsp.resample import sample_at

BEFORE, AFTER = 6, 12  # the chips around the strongest path that are searched
_TAPS = 2 * (BEFORE + AFTER)
_OVER_NOISE = 4
_BLOCK_CHIPS, _REACH = 512, 7
_SHIFTS = np.linspace(-1.5, 1.5, 193)
QUADRANTS = np.array([1, 1j, -1, -1j], np.complex64)
_HALF, _PHASES = 4, 128
_TIMES = np.arange(1 - _HALF, _HALF + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
_DELAYS = (np.sinc(_TIMES) * np.cos(np.pi / 2 * _TIMES / (_HALF + 0.5)) ** 1.5).astype(np.float32)
_CENTRES = np.sinc(
    _SHIFTS[:, None, None] + 2 * np.arange(-2, 3)[:, None] + 2 * BEFORE - np.arange(_TAPS)
)
_CENTRES = (_CENTRES * np.kaiser(_TAPS + 13, 3)[12:-1]).astype(np.float32)


@dataclass(frozen=True, slots=True, eq=False)
class Channel:
    """From `place`, a chip's sample, with the carrier's phase as it is there."""

    place: int
    radians: float  # of carrier, a sample
    taps: Iq  # from BEFORE chips early
    noise: float  # a sample
    centre: float  # where, from `place`, a chip is clearest of its neighbours

    @property
    def power(self) -> float:
        return float(power(self.taps).sum()) / 2


def find_fingers(
    iq: Iq, place: int, chips: Iq, radians: float, *, most: int | None = None
) -> Channel:
    """From the known `chips` that end just before `place`, by least squares."""
    known = np.lib.stride_tricks.sliding_window_view(chips, BEFORE + AFTER)[:, ::-1].copy()
    times = np.arange(2 * len(known)) + 2 * (AFTER - 1 - chips.size)
    heard = (iq[place + times[0] : place + times[-1] + 1] * phasors(-radians * times)).reshape(
        -1, 2
    )
    adjoint = known.conj().T
    taps = np.linalg.solve(
        adjoint @ known + 1e-3 * np.eye(known.shape[1], dtype=np.float32), adjoint @ heard
    )
    noise, taps = float(power(heard - known @ taps).mean()), taps.ravel()
    spread = power(_CENTRES @ taps)
    centre = float(
        _SHIFTS[
            (
                spread[:, 2] / (spread.sum(axis=1) + 1e-30)
                + 0.05 * spread[:, 2] / (spread[:, 2].max() + 1e-30)
            ).argmax()
        ]
    )
    strengths = power(taps)
    kept = strengths > max(_OVER_NOISE * noise / len(known), 1e-3 * strengths.max())
    if most:  # each is a chip wide
        kept &= np.isin((np.arange(_TAPS) + 1) // 2, np.argsort(-strengths[::2])[:most])
    kept[strengths.argmax()] = True
    return Channel(place, radians, np.where(kept, taps, 0).astype(np.complex64), noise, centre)


@dataclass(frozen=True, slots=True, eq=False)
class Despread:
    """Phases count from that of the known chips."""

    channel: Channel
    factor: int
    soft: Iq  # each symbol, with the carrier's wander taken out
    labels: NDArray[np.int32]  # its quadrant, and for CCK four times its word
    wander: Floats32  # in radians, at each symbol
    timing: Floats32  # in samples, for each block

    @property
    def drift(self) -> tuple[float, float]:
        """The timing's line: in samples at the first chip, and samples a chip."""
        block = max(1, _BLOCK_CHIPS // self.factor) * self.factor
        whole = max(1, self.soft.size * self.factor // block)
        return _line(
            np.append(-block, (np.arange(whole) + 0.5) * block), np.append(0, self.timing[:whole])
        )

    @property
    def turning(self) -> float:
        """The carrier's, beyond the channel's own, in radians a symbol."""
        return (
            _line(np.arange(1.0 * self.soft.size), self.wander)[1] if self.soft.size > 32 else 0.0
        )

    @property
    def cycles_a_chip(self) -> float:
        return (2 * self.channel.radians + self.turning / self.factor) / (2 * np.pi)

    @property
    def clock_error_ppm(self) -> float:
        return -self.drift[1] / 2 * 1e6 if self.timing.size > 4 else math.nan

    def differences(self) -> Iq:
        """What a differential detector sees: each symbol against the last, with no carrier loop."""
        free = self.soft * phasors(self.wander - self.turning * np.arange(self.soft.size))
        return np.asarray(free * np.append(1, free[:-1]).conj(), np.complex64)

    def at_centres(self, iq: Iq, sent: Iq) -> Iq:
        """The first of its chips with no filter or equaliser, on the scale of those `sent`."""
        (offset, slope), channel, chips = self.drift, self.channel, np.arange(sent.size)
        heard = sample_at(
            iq, step=2 + slope, start=channel.place + channel.centre + offset, count=sent.size
        )
        heard = (
            heard
            * phasors(-2 * channel.radians * chips)
            * np.repeat(
                phasors(-_smoothed(self.wander[: sent.size // self.factor + 1])), self.factor
            )[: sent.size]
        )
        return np.asarray(heard / (np.vdot(sent, heard) / sent.size + 1e-30), np.complex64)


def _line(x: NDArray[np.floating], y: NDArray[np.floating]) -> tuple[float, float]:
    centred = x - x.mean()
    slope = float(centred @ y / (centred @ centred))
    return float(y.mean() - slope * x.mean()), slope


def _smoothed(wander: Floats32) -> Floats:
    """The loop's own noise is not the transmitter's."""
    places = np.arange(wander.size)
    ends = np.minimum(places + 33, wander.size)
    firsts, sums = np.maximum(places - 32, 0), np.append(0, np.cumsum(wander, dtype=float))
    return np.asarray((sums[ends] - sums[firsts]) / (ends - firsts))


def despread(
    iq: Iq, channel: Channel, count: int, *, words: Iq, order: int, before: Iq, gain: float = 0.06
) -> Despread:
    """`words` is one code, whose phase takes `order` values, or CCK's 64 (zeros where unused).

    `before` is the chips just before the first, and `gain` the carrier loop's.
    """
    factor, used = words.shape[1], np.flatnonzero(channel.taps)
    taps, energy = channel.taps[used[0] : used[-1] + 1], 2 * channel.power + 1e-30
    lags = np.correlate(np.pad(taps, (0, 2 * _REACH + 1)), taps, "valid") / np.float32(energy)
    echoes, slopes = lags[: 2 * _REACH + 1 : 2].copy(), lags[3:6:2] - lags[1:4:2]
    costs = np.zeros(len(words), np.float32)
    if len(words) > 1:  # half of each word's energy after the channel
        overlaps = np.array(
            [np.vecdot(words[:, lag:], words[:, :-lag]) for lag in range(1, _REACH + 1)]
        )
        costs = np.where(words[:, 0] != 0, (echoes[1:] @ overlaps).real, 1e9).astype(np.float32)
    blocks = -(-count // max(1, _BLOCK_CHIPS // factor))
    found = Despread(
        channel,
        factor,
        np.empty(count, np.complex64),
        np.empty(count, np.int32),
        np.empty(count, np.float32),
        np.empty(blocks, np.float32),
    )
    twice = bool(np.arange(_REACH + 1) @ power(echoes) > 0.1)
    _run(
        iq,
        channel.place + used[0] - 2 * BEFORE,
        used[0] - 2 * BEFORE,
        channel.radians,
        (taps / np.float32(energy)).astype(np.complex64),
        _DELAYS,
        np.ascontiguousarray(words),
        costs,
        order,
        echoes,
        slopes.astype(np.complex64),
        np.array(before[-8:], np.complex64),
        gain,
        twice,
        found.soft,
        found.labels,
        found.wander,
        found.timing,
    )
    return found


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
def _best_word(v: Iq, costs: Floats32, sums: Floats32, scores: Floats32) -> tuple[int, complex]:
    """CCK's fast Walsh transform. A word's number has phi2 lowest, then phi3 and phi4."""
    back = np.complex64(1)
    for b in range(4):
        p0, p1, p2, p3 = (
            v[0] * back + v[1],
            v[2] * back - v[3],
            v[4] * back + v[5],
            v[7] - v[6] * back,
        )
        for c in range(4):
            low, high = p0 + p1, p2 + p3
            at = b + 4 * c
            sums[0, at], sums[1, at] = high.real + low.real, high.imag + low.imag
            sums[0, at + 16], sums[1, at + 16] = high.real + low.imag, high.imag - low.real
            sums[0, at + 32], sums[1, at + 32] = high.real - low.real, high.imag - low.imag
            sums[0, at + 48], sums[1, at + 48] = high.real - low.imag, high.imag + low.real
            p0, p2 = (
                np.complex64(complex(p0.imag, -p0.real)),
                np.complex64(complex(p2.imag, -p2.real)),
            )
        back = np.complex64(complex(back.imag, -back.real))
    for word in range(64):
        scores[word] = max(abs(sums[0, word]), abs(sums[1, word])) - costs[word]
    best, most = 0, scores[0]
    for word in range(1, 64):
        best = word if scores[word] > most else best
        most = max(most, scores[word])
    return best, complex(sums[0, best], sums[1, best])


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
    sums: Floats32,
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
    word, z = _best_word(v, costs, sums, scores)
    quadrant = _quadrant(z, 4)
    for n in range(8):
        chips[at + n] = words[word, n] * QUADRANTS[quadrant]
    return 4 * word + quadrant, z / 8


@kernel
def _run(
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
    per_block = max(1, _BLOCK_CHIPS // factor)
    size, kept = per_block * factor, 16  # the last block's end stays in front of the next
    weights, planes = (
        np.empty(taps.size + 2 * half - 1, np.complex64),
        np.empty((4, size + taps.size + 8), np.float32),
    )
    combined, v = np.empty((2, size), np.float32), np.empty(8, np.complex64)
    sums, scores = np.empty((2, 64), np.float32), np.empty(64, np.float32)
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
