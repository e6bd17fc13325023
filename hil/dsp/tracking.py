"""Following the carrier's phase and the clock through frames of points, by Kalman smoothing."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import fft

from hil.core.arrays import Complexes, Floats, Floats32, Iq
from hil.dsp.error_rates import q
from hil.dsp.jit import kernel
from hil.dsp.ofdm import power
from hil.dsp.qam import PSK8, axis_bits, half_distance

_NOISE_GRID = np.logspace(-5, 2, 141)
_USUAL_POINTS, _WANDER = 64, 0.02  # the phase's least step, as a share of the noise on a point
_HEAD, _MOST_PASSES = 16, 4
_SETTLED = 0.1  # of the half distance between points
_CLOCK_DOUBT = 300e-6
_COS, _SIN = np.float32(math.cos(math.pi / 8)), np.float32(math.sin(math.pi / 8))


@dataclass(frozen=True, slots=True, eq=False)
class Track:
    """Point k of symbol s was turned by `phase[s] + places[k] * (slope + s * drift)`."""

    phase: Floats  # (frames, symbols)
    places: Floats  # (frames, points): radians a sample, from the channel's own centre
    slope: Floats  # samples early
    drift: Floats  # samples a symbol
    sureness: Floats  # the share of the drift that rests on the frame, and not on the prior


def follow(
    points: Iq, channel: Iq, *, noise: Floats, bits_per_point: int, known: Iq, pilots: Iq,
    cycles: Floats, period: float,
) -> Track:  # fmt: skip
    """Of (frames, symbols, points) as they were received over (frames, points) of `channel`.

    `known` holds each frame's first symbols and `pilots` every symbol's last columns. The other
    points are decided, and trusted as far as `noise` allows. `cycles` is each column's frequency
    over the sample rate, and `period` a symbol's samples.
    """
    frames, symbols, width = points.shape
    fits = channel.shape == (frames, width) == known.shape[::2] and cycles.shape == (width,)
    if not fits or len(pilots) < symbols or pilots.shape[1] > width:
        raise ValueError(f"the channel, known points or pilots do not fit points {points.shape}")
    strength = power(channel).astype(float) + 1e-30
    level = strength.mean(axis=1)
    trust = strength / level[:, None]
    places = 2 * np.pi * (cycles - (trust @ cycles / width)[:, None])
    noise = np.clip(noise / level, 1e-9, 1e9)
    slopes = detector_slope(noise, bits_per_point)
    phase, line = np.empty((frames, symbols)), np.empty((frames, 3))
    inverse = channel.conj() / (strength + 1e-12 * level[:, None])
    columns = np.stack([inverse.real, inverse.imag, trust, places], axis=1).astype(np.float32)
    # A loop that follows poor decisions closely can slip for good.
    wander = _WANDER * noise * min(1, width / _USUAL_POINTS) * slopes**4
    weights, head = (inverse * trust).astype(np.complex64), min(known.shape[1], symbols, _HEAD)
    sums = np.vecdot(known[:, :head], points[:, :head] * weights[:, None])
    wander = np.maximum(wander, _shown_wander(sums, noise / width))
    if count := pilots.shape[1]:
        sums = np.vecdot(
            pilots[head:symbols], points[:, head:, -count:] * weights[:, None, -count:]
        )
        wander = np.maximum(wander, _shown_wander(sums, noise / trust[:, -count:].sum(axis=1)))
    top = 0 if bits_per_point == PSK8 else 2 ** axis_bits(bits_per_point) - 1
    _follow(
        _parts(points),
        _parts(known),
        _parts(pilots),
        columns,
        np.column_stack([noise, slopes, wander]),
        np.array([half_distance(bits_per_point), top, top * (bits_per_point > 1)], np.float32),
        (_CLOCK_DOUBT * period) ** 2,
        phase,
        line,
    )
    return Track(phase, places, *line.T)


def _shown_wander(sums: Iq, noise: Floats) -> Floats:
    """The variance of the phase's steps, if it is beyond what `noise` on each sum would explain."""
    if sums.shape[1] < 3:
        return np.zeros(len(sums))
    steps = np.angle(sums[:, 1:] * sums[:, :-1].conj())
    spread, freedom = steps.var(axis=1, ddof=1, dtype=float), steps.shape[1] - 1
    return np.where(spread > noise * (1 + 5 / math.sqrt(freedom) + 10 / freedom), spread - noise, 0)


def _parts(values: Iq) -> Floats32:
    return np.require(values, np.complex64, ["C", "W"]).view(np.float32)


def detector_slope(noise: Floats, bits_per_point: int) -> Floats:
    """The share of a small error that shows against decided points, at each noise power."""
    return np.asarray(np.interp(noise, _NOISE_GRID, _detector_slopes(bits_per_point)))


@cache
def _detector_slopes(bits_per_point: int) -> Floats:
    sigma = np.sqrt(_NOISE_GRID / 2)[:, None, None]
    if bits_per_point == 1:
        return 1 - 2 * q(1 / sigma.ravel())
    count = 2 if bits_per_point == PSK8 else 2 ** axis_bits(bits_per_point)
    unit = half_distance(bits_per_point)
    levels = unit * np.arange(1 - count, count, 2)
    away = ((levels[1:] - unit) - levels[:, None]) / sigma
    decided = levels[0] + 2 * unit * q(away).sum(axis=2)
    gain = 2 * unit * (np.exp(-(away**2) / 2) / sigma).sum(axis=2) / math.sqrt(2 * math.pi)
    return np.asarray((decided @ levels) / (levels @ levels) - gain.mean(axis=1)).clip(0, 1)


@kernel
def _follow(
    points: Floats32, known: Floats32, pilots: Floats32, columns: Floats32, loops: Floats,
    grid: Floats32, drift_doubt: float, phase: Floats, line: Floats,
) -> None:  # fmt: skip
    symbols, width = points.shape[1], columns.shape[2]
    data, states = width - pilots.shape[1] // 2, np.empty((symbols, 6))
    wr, wi, xs, ys = np.empty((4, width), np.float32)
    unit, top_i, top_q, one, half = grid[0], grid[1], grid[2], np.float32(1), np.float32(0.5)
    scale = half / unit
    for f in range(len(points)):
        noise, slope, wander = loops[f, 0], loops[f, 1], loops[f, 2]
        trust, places = columns[f, 2], columns[f, 3]
        all_trust = all_reach = data_trust = data_reach = 0.0
        for k in range(width):
            wr[k], wi[k] = columns[f, 0, k], columns[f, 1, k]
            all_trust, all_reach = all_trust + trust[k], all_reach + trust[k] * places[k] ** 2
            if k == data - 1:
                data_trust, data_reach = all_trust, all_reach
        # Two lines, each with its covariance: the phase (a, b) and the timing (c, d).
        a, b, aa, ab, bb, excess = 0.0, 0.0, 1.0, 0.0, 0.1, 0.0
        c, d, cc, cd, dd, applied = 0.0, 0.0, 0.1, 0.0, drift_doubt, 0.0
        for s in range(symbols):
            step, applied, told = np.float32(c - applied), c, s < known.shape[1]
            for k in range(width):
                angle = step * places[k]
                keep = one - half * angle * angle
                angle -= angle * angle * angle * np.float32(1 / 6)
                u, v = wr[k] * keep + wi[k] * angle, wi[k] * keep - wr[k] * angle
                x, y = points[f, s, 2 * k], points[f, s, 2 * k + 1]
                wr[k], wi[k], xs[k], ys[k] = u, v, x * u - y * v, x * v + y * u
            decided, foreseen, room = 0 if told else data, a, aa
            late = reach = 0.0
            if decided < width:  # the known points come first, and steady the decisions
                along = across = lean = skew = np.float32(0)
                for k in range(decided, width):
                    i = known[f, s, 2 * k] if told else pilots[s, 2 * (k - data)]
                    j = known[f, s, 2 * k + 1] if told else pilots[s, 2 * (k - data) + 1]
                    x, y = trust[k] * (xs[k] * i + ys[k] * j), trust[k] * (ys[k] * i - xs[k] * j)
                    along, across = along + x, across + y
                    lean, skew = lean + x * places[k], skew + y * places[k]
                weight = all_trust - (0 if told else data_trust) + 1e-9
                reach = all_reach - (0 if told else data_reach)
                # An error in the phase may be large, and must not leak into the timing.
                late = float(skew * along - lean * across) / (math.hypot(along, across) + 1e-30)
                miss = (math.atan2(across, along) - a + math.pi) % (2 * math.pi) - math.pi
                doubt = aa + noise / 2 / weight
                a, b = a + aa / doubt * miss, b + ab / doubt * miss
                aa, ab, bb = aa - aa * aa / doubt, ab - aa * ab / doubt, bb - ab * ab / doubt
            if decided:
                weight, tried = slope**2 * data_trust + 1e-9, a
                doubt = aa + noise / 2 / weight
                for _ in range(_MOST_PASSES):  # a large error hides behind wrong decisions
                    cos, sin = np.float32(math.cos(tried)), np.float32(math.sin(tried))
                    turn = tilt = np.float32(0)
                    for k in range(decided):
                        x, y = xs[k] * cos + ys[k] * sin, ys[k] * cos - xs[k] * sin
                        i = unit * min(max((one + one) * np.floor(x * scale) + one, -top_i), top_i)
                        j = unit * min(max((one + one) * np.floor(y * scale) + one, -top_q), top_q)
                        if top_i == 0:
                            i = np.copysign(_COS if abs(x) > abs(y) else _SIN, x)
                            j = np.copysign(_SIN if abs(x) > abs(y) else _COS, y)
                        error = trust[k] * (y * i - x * j)
                        turn, tilt = turn + error, tilt + error * places[k]
                    miss = tried - a + min(max(slope * turn / weight, -1.0), 1.0)
                    moved, tried = a + aa / doubt * miss - tried, a + aa / doubt * miss
                    if abs(moved) < _SETTLED * unit or aa < (_SETTLED * unit) ** 2:
                        break
                a, b = tried, b + ab / doubt * miss
                aa, ab, bb = aa - aa * aa / doubt, ab - aa * ab / doubt, bb - ab * ab / doubt
                late, reach = late + slope * float(tilt), reach + slope**2 * data_reach
            if reach > 1e-6:
                late, doubt = min(max(late / reach, -1.0), 1.0), cc + noise / 2 / reach
                c, d = c + cc / doubt * late, d + cd / doubt * late
                cc, cd, dd = cc - cc * cc / doubt, cd - cc * cd / doubt, dd - cd * cd / doubt
            # Corrections that keep exceeding what was expected are phase noise.
            excess += 0.1 * ((a - foreseen) ** 2 - 2 * (room - aa) - excess) if s > 1 else 0.0
            step_doubt = wander + max(excess, 0.0) * slope
            states[s, 0], states[s, 1], states[s, 2] = a, b, aa
            states[s, 3], states[s, 4], states[s, 5] = ab, bb, step_doubt
            a, aa, ab = a + b, aa + 2 * ab + bb + step_doubt, ab + bb
            c, cc, cd = c + d, cc + 2 * cd + dd, cd + dd
        line[f, 0], line[f, 1], line[f, 2] = c - d * symbols, d, 1 - dd / drift_doubt
        for s in range(symbols - 1, -1, -1):  # Rauch, Tung and Striebel's smoother, for a fixed b
            lead = states[s, 3] / (states[s, 4] + 1e-300)
            here = states[s, 0] + lead * (b - states[s, 1])
            own = max(states[s, 2] - lead * states[s, 3], 0.0) + 1e-300
            a = here + own / (own + states[s, 5]) * (a - b - here)
            phase[f, s] = a


def smooth_gains(gains: Complexes, noise: Floats) -> tuple[Complexes, Floats]:
    """Rows of complex gains without their noise, and how many values each was fitted with.

    A row keeps its strongest frequency, and as many cosines around it as Mallows's Cp allows.
    """
    count = gains.shape[1]
    spectrum = np.abs(fft.fft(gains, size := 16 * fft.next_fast_len(count)))
    peak, rows = spectrum.argmax(axis=1), np.arange(len(gains))
    before, top, after = (spectrum[rows, (peak + n) % size] for n in (-1, 0, 1))
    cycles = (peak + (after - before) / (2 * (2 * top - before - after) + 1e-300)) / size
    turning = np.exp(2j * np.pi * cycles[:, None] * np.arange(count))
    parts = fft.dct(gains / turning, norm="ortho")
    kept = 1 + np.cumsum(np.abs(parts) ** 2 - 2 * noise[:, None], axis=1).argmax(axis=1)
    parts[np.arange(count) >= kept[:, None]] = 0
    return fft.idct(parts, norm="ortho") * turning, kept + 0.5
