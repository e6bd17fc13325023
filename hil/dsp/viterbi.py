"""A Viterbi decoder that runs one frame in each lane of a vector."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hil.core.arrays import Ints, Octets, Soft
from hil.dsp import simd
from hil.dsp.convolutional import ConvolutionalCode
from hil.dsp.jit import kernel

LANES = simd.OCTET_LANES
PUNCTURED = -1
_STARTS, _ENDS = 1, 2
# None of these depends on the CPU, so that the result does not.
_FEW_FRAMES, _LONG_STEPS, _PIECES, _OVERLAP_STEPS = 16, 2048, 32, 128
_SHUFFLES = LANES.bit_length() - 1
_Word: Any = np.uint64 if LANES == 64 else np.uint32  # a bit for each lane
_NEVER = 1 << 62

Metrics = NDArray[np.int8]
Decisions = NDArray[np.unsignedinteger]


@dataclass(frozen=True, slots=True, eq=False)
class SoftLayout:
    """Where each coded bit lies in a repeating block of soft bits.

    `source[step, generator]` is an index into a block of `block_size` values, or `PUNCTURED`.
    The decoder reads through it, so deinterleaving and depuncturing cost no pass of their own.
    """

    source: Ints
    block_size: int

    def __post_init__(self) -> None:
        if self.source.ndim != 2 or not self.source.size:
            raise ValueError(f"source must be (steps, generators), not {self.source.shape}")
        if not PUNCTURED <= self.source.min() <= self.source.max() < self.block_size:
            raise ValueError(f"source must hold PUNCTURED or an index below {self.block_size}")


def viterbi_decode(
    soft: Soft,
    code: ConvolutionalCode,
    *,
    steps: Ints,
    terminated: bool,
    layout: SoftLayout | None = None,
) -> Octets:
    """The likeliest input of each row of `soft`, packed low bit first.

    Row f is decoded for `steps[f]` input bits, from the zero state. With `terminated` it must end
    in the zero state too. Bits past a row's end are zero. Without a layout, the soft bits are in
    time order with none punctured.

    Metrics have 8 bits, so no path is held to be more than 255 behind the best. That loses nothing
    measurable if a typical soft bit is about 16. Nor does cutting a few long frames into pieces.

    >>> soft = np.array([[9, 9, 9, -9, 2, 9, -9, 3, -9, -9]], np.int8)  # the eighth is wrong
    >>> viterbi_decode(soft, ConvolutionalCode((0o7, 0o5)), steps=np.array([5]), terminated=True)
    array([[1]], dtype=uint8)
    """
    outputs = len(code.generators)
    layout = layout or SoftLayout(np.arange(outputs)[None, :], outputs)
    if layout.source.shape[1] != outputs:
        raise ValueError(f"the layout has {layout.source.shape[1]} generators, the code {outputs}")
    if soft.ndim != 2 or soft.dtype != np.int8 or steps.shape != soft.shape[:1]:
        raise ValueError("soft must be int8 (frames, values), with one entry of steps a frame")
    longest = int(steps.max(initial=0))
    needed = -(-longest // len(layout.source)) * layout.block_size
    if steps.min(initial=0) < 0 or needed > soft.shape[1]:
        raise ValueError(f"steps must be 0 or more and fit the {soft.shape[1]} soft bits given")

    soft, steps = np.ascontiguousarray(soft), np.ascontiguousarray(steps, np.int64)
    if len(soft) <= _FEW_FRAMES and longest >= _LONG_STEPS:
        return _in_pieces(soft, code, layout, steps, terminated)
    return _decode(soft, code, layout, steps, np.full(len(soft), _STARTS + _ENDS * terminated))


def _in_pieces(
    soft: Soft, code: ConvolutionalCode, layout: SoftLayout, steps: Ints, terminated: bool
) -> Octets:
    """A few frames would leave most lanes idle, so each is cut into pieces that overlap."""
    frames, longest, period = len(soft), int(steps.max()), len(layout.source)
    unit = math.lcm(period, 8)
    overlap = -(-_OVERLAP_STEPS // unit) * unit
    stride = max(-(-(longest - overlap) // (_PIECES // frames * unit)) * unit, overlap)
    pieces, size = max(1, -(-(longest - overlap) // stride)), stride + 2 * overlap
    hop, width = (n // period * layout.block_size for n in (stride, size))
    rows, counts = np.empty((frames * pieces, width), np.int8), np.empty((2, frames * pieces), int)
    _cut(soft, steps, hop, stride, size, terminated, rows, counts[0], counts[1])
    decoded = _decode(rows, code, layout, counts[0], counts[1]).reshape(frames, pieces, -1)
    kept = decoded[..., overlap // 8 : (overlap + stride) // 8].reshape(frames, -1)
    return np.concatenate([decoded[:, 0, : overlap // 8], kept], axis=1)[:, : -(-longest // 8)]


@kernel
def _cut(
    soft: Soft, steps: Ints, hop: int, stride: int, size: int, terminated: bool, rows: Soft,
    counts: Ints, known: Ints,
) -> None:  # fmt: skip
    pieces = len(rows) // len(soft)
    for row in range(len(rows)):
        frame, piece = divmod(row, pieces)
        part, left = soft[frame, piece * hop :], steps[frame] - piece * stride
        out = rows[row]
        for n in range(min(part.size, out.size)):
            out[n] = part[n]
        counts[row] = min(max(left, 0), size)
        known[row] = _STARTS * (piece == 0) + _ENDS * (terminated and left <= size)


@cache
def _patterns(code: ConvolutionalCode) -> Ints:
    """For each state, where the coded bits on the way in from the lower half lie in a table."""
    length = code.constraint_length
    register = (np.arange(1 << length - 1)[:, None] >> np.arange(length)) & 1
    return np.asarray(((register @ code.taps.T) & 1) @ (LANES << np.arange(len(code.generators))))


def _decode(
    soft: Soft, code: ConvolutionalCode, layout: SoftLayout, steps: Ints, known: Ints
) -> Octets:
    """`known` says of each row whether it starts in the zero state, and whether it ends there."""
    patterns, longest = _patterns(code), int(steps.max(initial=0))
    memory = patterns.size.bit_length() - 1
    needed = -(-longest // len(layout.source)) * layout.block_size
    # With no evidence for one register length, every survivor leads back to the best final state.
    total = -(-(longest + memory + 1) // 8) * 8
    decoded = np.empty((len(soft), total // 8), np.uint8)
    columns = _aligned((max(needed, layout.block_size) + 2 * LANES) * LANES, np.int8)
    metrics = _aligned((2 * patterns.size + (2 << len(code.generators)) + 1) * LANES, np.int8)
    decisions = _aligned(total * patterns.size, _Word)
    source = np.ascontiguousarray(layout.source, np.int64)
    _decode_all(
        soft, needed, source, layout.block_size, patterns, steps, known, (_Word(0),) * memory,
        columns, metrics, decisions, decoded,
    )  # fmt: skip
    return decoded[:, : -(-longest // 8)]


@kernel
def _decode_all(
    soft: Soft, needed: int, source: Ints, block_size: int, patterns: Ints, steps: Ints,
    known: Ints, zero_state: tuple[Any, ...], columns: Soft, metrics: Metrics,
    decisions: Decisions, decoded: Octets,
) -> None:  # fmt: skip
    for first in range(0, len(soft), LANES):
        end = first + LANES
        _transpose(soft[first:end], needed, columns)
        _add_compare_select(
            columns, source, block_size, patterns, steps[first:end], known[first:end], metrics,
            decisions,
        )  # fmt: skip
        _trace_back(decisions, zero_state, steps[first:end], known[first:end], decoded[first:end])


def _aligned(size: int, dtype: DTypeLike) -> NDArray[Any]:
    """An empty array that starts on a cache line, so that no vector straddles two."""
    size_bytes = size * np.dtype(dtype).itemsize
    raw = np.empty(size_bytes + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    return raw[skip : skip + size_bytes].view(dtype)


@kernel
def _transpose(soft: Soft, count: int, columns: Soft) -> None:
    """columns[i * LANES + f] = soft[f, i]. The last two tiles of `columns` are scratch space."""
    frames, width = soft.shape
    tile = LANES * LANES
    scratch = columns.size - 2 * tile
    whole = count - count % LANES
    for first in range(0, whole, LANES):
        for lane in range(LANES):
            row = simd.load(soft, min(lane, frames - 1) * width + first)
            simd.store(columns, scratch + lane * LANES, row)
        for shuffle in range(_SHUFFLES):  # perfect shuffles transpose a tile
            here = scratch + shuffle % 2 * tile
            there = (
                first * LANES if shuffle == _SHUFFLES - 1 else scratch + (1 - shuffle % 2) * tile
            )
            for lane in range(LANES // 2):
                upper = simd.load(columns, here + lane * LANES)
                lower = simd.load(columns, here + lane * LANES + tile // 2)
                simd.store(columns, there + 2 * lane * LANES, simd.interleave(upper, lower))
    for index in range(whole, count):
        for lane in range(LANES):
            columns[index * LANES + lane] = soft[min(lane, frames - 1), index]


@kernel
def _branch_metrics(
    columns: Soft, block: int, source: Ints, phase: int, mask: Any, metrics: Metrics, table: int
) -> None:
    """From metrics[table] on: that first entry, less what each pattern of coded bits costs."""
    zero = simd.subtract(mask, mask)
    for output in range(source.shape[1]):
        value = zero
        if source[phase, output] != PUNCTURED:
            received = simd.load(columns, (block + source[phase, output]) * LANES)
            value = simd.bitwise_and(received, mask)
        cost_0 = simd.maximum(value, zero)
        cost_1 = simd.subtract(cost_0, value)
        for pattern in range(1 << output):
            at, partial = table + pattern * LANES, simd.load(metrics, table + pattern * LANES)
            simd.store(metrics, at + (LANES << output), simd.subtract(partial, cost_1))
            simd.store(metrics, at, simd.subtract(partial, cost_0))


@kernel
def _butterfly(
    lower: Any, upper: Any, metrics: Metrics, table: int, patterns: Ints, j: int,
    decisions: Decisions, at: int,
) -> tuple[Any, Any]:  # fmt: skip
    """The metrics of states 2j and 2j + 1 from those of j and j + states / 2."""
    # Unsigned indices spare numba's wrap-around test.
    direct = simd.load(metrics, table + patterns[np.uint64(2 * j)])
    crossed = simd.load(metrics, table + patterns[np.uint64(2 * j + 1)])
    lower_0, upper_0 = simd.add(lower, direct), simd.add(upper, crossed)
    lower_1, upper_1 = simd.add(lower, crossed), simd.add(upper, direct)
    decisions[np.uint64(at + 2 * j)] = simd.greater_bits(upper_0, lower_0)
    decisions[np.uint64(at + 2 * j + 1)] = simd.greater_bits(upper_1, lower_1)
    return simd.maximum(lower_0, upper_0), simd.maximum(lower_1, upper_1)


@kernel
def _add_compare_select(
    columns: Soft,
    source: Ints,
    block_size: int,
    patterns: Ints,
    steps: Ints,
    known: Ints,
    metrics: Metrics,
    decisions: Decisions,
) -> None:
    """Fill decisions[step * states + state]: bit f is set if frame f came from the upper half.

    The best path is held at the top of the metrics' range, and hopeless ones stop at the bottom.
    """
    states, quarter = patterns.size, patterns.size // 4
    # `metrics` holds old and new path metrics, two steps' branch metrics, and a lane mask.
    old, new, early = 0, states * LANES, 2 * states * LANES
    late = early + (LANES << source.shape[1])
    running = late + (LANES << source.shape[1])
    metrics[:LANES] = 127
    for lane in range(LANES):
        metrics[running + lane] = -128 if lane < known.size and known[lane] & _STARTS else 127
    for state in range(1, states):
        simd.store(metrics, state * LANES, simd.load(metrics, running))
    top = best = simd.load(metrics, 0)
    next_end, block, phase = 0, 0, 0

    # Two steps a pass halve the traffic to the path metrics.
    for step in range(0, decisions.size // states, 2):
        simd.store(metrics, early, simd.subtract(top, best))
        simd.store(metrics, late, simd.subtract(top, top))
        for now, table in ((step, early), (step + 1, late)):
            if now == next_end:
                next_end = _NEVER
                for lane in range(steps.size):
                    metrics[running + lane] = -1 if steps[lane] > now else 0
                    next_end = min(next_end, steps[lane]) if steps[lane] > now else next_end
            if next_end == _NEVER:
                block = 0  # every lane is masked, and the soft bits have run out
            mask = simd.load(metrics, running)
            _branch_metrics(columns, block, source, phase, mask, metrics, table)
            phase += 1
            if phase == len(source):
                block, phase = block + block_size, 0

        best, at, stride = (
            simd.subtract(simd.subtract(top, top), top),
            step * states,
            quarter * LANES,
        )
        for j in range(quarter):
            here, there = old + j * LANES, new + 4 * j * LANES
            lower, upper = simd.load(metrics, here), simd.load(metrics, here + 2 * stride)
            a, b = _butterfly(lower, upper, metrics, early, patterns, j, decisions, at)
            lower, upper = simd.load(metrics, here + stride), simd.load(metrics, here + 3 * stride)
            c, d = _butterfly(lower, upper, metrics, early, patterns, j + quarter, decisions, at)
            a, c = _butterfly(a, c, metrics, late, patterns, 2 * j, decisions, at + states)
            b, d = _butterfly(b, d, metrics, late, patterns, 2 * j + 1, decisions, at + states)
            simd.store(metrics, there, a)
            simd.store(metrics, there + LANES, c)
            simd.store(metrics, there + 2 * LANES, b)
            simd.store(metrics, there + 3 * LANES, d)
            best = simd.maximum(best, simd.maximum(simd.maximum(a, b), simd.maximum(c, d)))
        old, new = new, old


@kernel
def _trace_back(
    decisions: Decisions, state: tuple[Any, ...], steps: Ints, known: Ints,
    decoded: Octets,
) -> None:  # fmt: skip
    """Follow every lane's survivor at once: bit f of state[i] is bit i of frame f's state."""
    states = 1 << len(state)
    octets = np.zeros(LANES, np.int8)
    history = simd.load(octets, 0)
    running, free, next_end = _Word(0), _Word(0), steps.max()
    for lane in range(steps.size):
        free = _Word(free | _Word(not known[lane] & _ENDS) << _Word(lane))
    for step in range(8 * decoded.shape[1] - 1, -1, -1):
        if step + 1 == next_end:
            next_end = -1
            for lane in range(steps.size):
                running = _Word(running | _Word(steps[lane] > step) << _Word(lane))
                next_end = max(next_end, steps[lane]) if steps[lane] <= step else next_end
        history = simd.push_bits(history, state[0] & running)
        for line in range(0, states, 512 // LANES):
            simd.prefetch(decisions, (step - 16) * states + line)
        upper = simd.select_bits(decisions, step * states, state)
        # Past the end of a terminated frame, its survivor stays in the zero state.
        state = state[1:] + (_Word(upper & (running | free)),)  # noqa: RUF005
        if step % 8 == 0:
            simd.store(octets, 0, history)
            for lane in range(steps.size):
                decoded[lane, step // 8] = octets[lane]
