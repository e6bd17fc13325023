"""Gray-coded BPSK, 8-PSK and square QAM of unit mean power: mapping, deciding and error power.

A point's label holds its bits, first bit highest. The first half choose I and the rest Q.
In 8-PSK they are the signs of I and of Q, and whether Q is the larger. It has no soft bits.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import NDArray

from hil.core.arrays import Bits, Floats, Floats32, Iq, Octets, Soft
from hil.dsp.jit import kernel

# Soft value of a point next to a decision boundary. Eight bits then reach eight times as far.
_SOFT_UNIT = 16.0
PSK8 = 3  # bits a point


def axis_bits(bits_per_point: int) -> int:
    """Bits on each axis that carries any."""
    if bits_per_point not in (1, 2, 4, 6, 8):
        raise ValueError(f"a point carries 1, 2, 4, 6 or 8 bits, not {bits_per_point}")
    return max(1, bits_per_point // 2)


def half_distance(bits_per_point: int) -> float:
    """Half the distance between neighbouring points."""
    if bits_per_point == PSK8:
        return math.sin(math.pi / 8)
    return 1.0 if bits_per_point == 1 else math.sqrt(1.5 / (2**bits_per_point - 1))


@cache
def constellation(bits_per_point: int) -> Iq:
    """The point of each label.

    >>> (constellation(4)[0b1001] * 10**0.5).round().item()
    (3-1j)
    """
    if bits_per_point == PSK8:
        return np.asarray(np.exp(1j * np.pi / 8 * np.array([9, 11, 7, 5, 15, 13, 1, 3])), "c8")
    count = 1 << axis_bits(bits_per_point)
    rank = np.arange(count)
    levels = np.empty(count)
    levels[rank ^ (rank >> 1)] = 2 * rank - count + 1
    grid = levels if bits_per_point == 1 else (levels[:, None] + 1j * levels).ravel()
    return (grid * half_distance(bits_per_point)).astype(np.complex64)


def map_labels(labels: Octets, *, bits_per_point: int, out: Iq) -> None:
    """Write the points of (frames, symbols, tones) labels to the first tones of `out`."""
    if labels.ndim != 3 or labels.shape[:2] != out.shape[:2] or labels.shape[2] > out.shape[2]:
        raise ValueError(f"labels {labels.shape} do not fit points {out.shape}")
    _look_up(labels, np.resize(constellation(bits_per_point), 256).view("u8"), out.view("u8"))


@kernel
def _look_up(labels: Octets, table: NDArray[np.uint64], out: NDArray[np.uint64]) -> None:
    for f in range(labels.shape[0]):
        for s in range(labels.shape[1]):
            row, points = labels[f, s], out[f, s]
            for n in range(row.size):
                points[n] = table[row[n]]


def soft_bits(points: Iq, *, weights: Floats, bits_per_point: int) -> Soft:
    """(frames, symbols, axis bits, 2 * tones) soft bits of each symbol's first `tones` points.

    The last axis runs I, Q, I, Q. `weights` is (frames, tones): each tone's channel power over
    the mean. A value is a distance from the bit's nearest boundary, and is never zero, so its sign
    is the hard decision.
    """
    frames, symbols, width = points.shape
    if weights.shape[0] != frames or weights.shape[1] > width:
        raise ValueError(f"weights {weights.shape} do not fit points {points.shape}")
    soft = np.empty((frames, symbols, axis_bits(bits_per_point), 2 * weights.shape[1]), np.int8)
    unit = half_distance(bits_per_point)
    scales = np.repeat(weights * (_SOFT_UNIT / unit), 2, axis=1).astype(np.float32)
    _demap(np.ascontiguousarray(points, np.complex64).view(np.float32), scales, unit, soft)
    return soft


@kernel
def _demap(values: Floats32, scales: Floats32, unit: float, soft: Soft) -> None:
    planes, width = soft.shape[2], soft.shape[3]
    distance, limit = np.empty(width, np.float32), np.float32(126)
    for f in range(soft.shape[0]):
        scale = scales[f]
        for s in range(soft.shape[1]):
            for n in range(width):
                distance[n] = values[f, s, n]
            for plane in range(planes):
                row, fold = soft[f, s, plane], np.float32(unit * (1 << planes) / (2 << plane))
                for n in range(width):
                    size = abs(distance[n]) * scale[n]
                    level = np.int32(size if size < limit else limit) + np.int32(1)
                    row[n] = level if distance[n] > 0 else -level
                    distance[n] = fold - abs(distance[n])


def hard_labels(soft: Soft, *, bits_per_point: int) -> Octets:
    """The labels of the nearest points, from the output of `soft_bits`."""
    planes = soft.shape[-2]
    axes = np.zeros_like(soft[..., 0, :], np.uint8)
    for plane in range(planes):
        axes += axes + (soft[..., plane, :] > 0)
    in_phase, quadrature = axes[..., 0::2], axes[..., 1::2]
    return in_phase.copy() if bits_per_point == 1 else in_phase * (1 << planes) + quadrature


def nearest(points: Iq, *, bits_per_point: int) -> tuple[Octets, Iq]:
    """The label and the place of the point that is nearest to each."""
    if bits_per_point == PSK8:
        i, q = points.real, points.imag
        labels = np.asarray(4 * (i > 0) + 2 * (q > 0) + (np.abs(q) > np.abs(i)), np.uint8)
        return labels, np.asarray(constellation(PSK8).take(labels))
    labels, decided = np.empty(points.shape, np.uint8), np.empty(points.shape, np.complex64)
    values = np.ascontiguousarray(points, np.complex64).reshape(-1).view(np.float32)
    unit, planes = half_distance(bits_per_point), axis_bits(bits_per_point)
    _slice(
        values,
        unit,
        planes,
        bits_per_point - planes,
        labels.reshape(-1),
        decided.reshape(-1).view(np.float32),
    )
    return labels, decided


@kernel
def _slice(
    values: Floats32, unit: float, i_bits: int, q_bits: int, labels: Octets, decided: Floats32
) -> None:
    scale, step, zero = np.float32(0.5 / unit), np.float32(unit), np.float32(0)
    top_i, top_q = np.float32((1 << i_bits) - 1), np.float32((1 << q_bits) - 1)
    middle, shift = np.float32(1 << (i_bits - 1)), np.uint8(q_bits)
    for n in range(labels.size):
        x, y = values[2 * n] * scale + middle, values[2 * n + 1] * scale + middle
        x = np.floor(min(x, top_i)) if x > zero else zero
        y = np.floor(min(y, top_q)) if y > zero else zero
        decided[2 * n], decided[2 * n + 1] = (x + x - top_i) * step, (y + y - top_q) * step
        i, q = np.uint8(np.int32(x)), np.uint8(np.int32(y))
        labels[n] = (i ^ i >> 1) << shift | (q ^ q >> 1)


def labels_of(octets: Octets, bits_per_point: int) -> Octets:
    """Rows of octets, each sent low bit first, as labels. Bits that fill no label are dropped.

    >>> labels_of(np.array([[0b00011110]], np.uint8), 2)
    array([[1, 3, 2, 0]], dtype=uint8)
    """
    if 8 % bits_per_point:
        return labels_of_bits(np.unpackbits(octets, axis=1, bitorder="little"), bits_per_point)
    return np.asarray(_octet_labels(bits_per_point).take(octets)).view(np.uint8)


def labels_of_bits(bits: Bits, bits_per_point: int) -> Octets:
    labels = np.zeros((len(bits), bits.shape[1] // bits_per_point), np.uint8)
    for place in range(bits_per_point):
        labels += labels + bits[:, place::bits_per_point][:, : labels.shape[1]]
    return labels


@cache
def _octet_labels(bits_per_point: int) -> NDArray[np.unsignedinteger]:
    bits = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
    return labels_of_bits(bits, bits_per_point).view(f"<u{8 // bits_per_point}").ravel()


def octets_of(labels: Octets, bits_per_point: int) -> Octets:
    """The inverse of `labels_of`."""
    if 8 % bits_per_point:
        bits = np.stack([labels >> n & 1 for n in range(bits_per_point)[::-1]], axis=-1)
        whole = labels.shape[1] * bits_per_point // 8
        return np.packbits(bits.reshape(len(labels), -1), axis=1, bitorder="little")[:, :whole]
    each = 8 // bits_per_point
    words = np.ascontiguousarray(labels[:, : labels.shape[1] // each * each]).view(f"<u{each}")
    # One product lines up all of an octet's labels in its word's top eight bits.
    gather = sum(1 << (8 * (each - n) - bits_per_point * (n + 1)) for n in range(each))
    packed = (words * gather >> 8 * (each - 1)).astype(np.uint8)
    return np.asarray(_octet_labels(8).take(packed), np.uint8)


def error_power(received: Iq, reference: Iq) -> Floats:
    """The mean of |received - reference|^2 over the last axis."""
    if received.shape != reference.shape:
        raise ValueError(f"the shapes differ: {received.shape} and {reference.shape}")
    out = np.empty(received.shape[:-1])
    a, b = (
        np.ascontiguousarray(x, np.complex64).reshape(out.size, -1).view(np.float32)
        for x in (received, reference)
    )
    _error_power(a, b, out.reshape(-1))
    return out


@kernel
def _error_power(a: Floats32, b: Floats32, out: Floats) -> None:
    for row in range(out.size):
        total = np.float32(0)
        for n in range(a.shape[1]):
            total += (a[row, n] - b[row, n]) ** 2
        out[row] = total * 2 / a.shape[1]


def error_profiles(received: Iq, reference: Iq) -> tuple[Floats, Floats]:
    """The mean of |received - reference|^2 along each row, and along each column."""
    if received.shape != reference.shape or received.ndim != 2:
        raise ValueError(f"need two equal 2-D shapes, not {received.shape} and {reference.shape}")
    by_row, by_column = np.empty(received.shape[0]), np.empty(received.shape[1])
    a, b = (np.ascontiguousarray(x, np.complex64).view(np.float32) for x in (received, reference))
    _error_profiles(a, b, by_row, by_column)
    return by_row, by_column


@kernel
def _error_profiles(a: Floats32, b: Floats32, by_row: Floats, by_column: Floats) -> None:
    sums = np.zeros(a.shape[1], np.float32)
    for row in range(by_row.size):
        total = np.float32(0)
        for n in range(sums.size):
            error = (a[row, n] - b[row, n]) * (a[row, n] - b[row, n])
            total += error
            sums[n] += error
        by_row[row] = total / by_column.size
    for n in range(by_column.size):
        by_column[n] = (sums[2 * n] + sums[2 * n + 1]) / by_row.size
