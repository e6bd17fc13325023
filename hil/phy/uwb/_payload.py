"""Tones to soft bits and octets, and how far the tones were from what those octets would give."""

import math

import numpy as np

from hil.core.arrays import Floats, Floats32, Iq, Octets, Soft
from hil.dsp import simd
from hil.dsp.jit import kernel
from hil.dsp.ofdm import power
from hil.dsp.simd import COMPLEX_LANES
from hil.dsp.viterbi import viterbi_decode
from hil.phy.uwb import _format as fmt
from hil.phy.uwb._format import DATA_COUNT, SLOTS
from hil.phy.uwb._tracking import Locks

_TYPICAL = 15  # a soft bit's size, as the decoder likes it


def soft_bits(tones: Iq, locks: Locks, mode: fmt.Mode, first: int) -> Soft:
    """(frames, symbols before spreading, bits in tone order). Copies are added by their worth."""
    frames, count, _ = tones.shape
    spreading = mode.copies * (1 + mode.real)
    scale = (
        _TYPICAL
        * math.sqrt(2)
        / spreading
        / (locks.strengths.mean(axis=(1, 2)) + np.float32(1e-20))
    )
    if mode.dcm:
        soft = np.empty((frames, count, mode.symbol_bits), np.int8)
        _demap_pairs(tones, locks.matched, locks.strengths, scale, soft)
        return soft
    points = tones.reshape(frames, -1, SLOTS, fmt.TONES.size) * locks.matched[:, None]
    points = points.reshape(tones.shape)[..., :DATA_COUNT]
    if mode.copies == 2:
        copies = points[:, 1::2] * fmt.copy_signs(first, count // 2)
        copies = copies if mode.real else np.complex64(1j) * copies[..., ::-1].conj()
        points = points[:, ::2] + copies
    if mode.real:
        points = points[..., : DATA_COUNT // 2] + points[..., : DATA_COUNT // 2 - 1 : -1].conj()
    values = np.ascontiguousarray(points).view(np.float32) * scale[:, None, None]
    # Odd values only, so that the weakest bit keeps its sign.
    return np.asarray(np.floor(values.clip(-127, 127, out=values), out=values).astype(np.int8) | 1)


@kernel
def _demap_pairs(tones: Iq, matched: Iq, strengths: Floats32, scale: Floats32, soft: Soft) -> None:
    """DCM's max-log ratios. I and Q are apart, and each holds two bits u and v on two tones.

    The likelihood is u a + v b - u v c, where c is 0 if the two tones are equally strong.
    """
    points, cross = np.empty(DATA_COUNT, np.complex64), np.empty((SLOTS, DATA_COUNT), np.float32)
    parts, half = points.view(np.float32), DATA_COUNT // 2
    two, top = np.float32(2), np.float32(127)
    for f in range(soft.shape[0]):
        root = scale[f] * np.float32(1 / math.sqrt(5))
        for slot in range(SLOTS):
            for k in range(DATA_COUNT):
                apart = strengths[f, slot, k // 2] - strengths[f, slot, half + k // 2]
                cross[slot, k] = apart * root * np.float32(math.sqrt(0.4))
        for s in range(soft.shape[1]):
            heard, weights, out, crossed = (
                tones[f, s],
                matched[f, s % SLOTS],
                soft[f, s],
                cross[s % SLOTS],
            )
            for k in range(0, DATA_COUNT, COMPLEX_LANES // 2):
                simd.prefetch(tones, (f * tones.shape[1] + s + 4) * tones.shape[2] + k)
            for k in range(DATA_COUNT):
                points[k] = heard[k] * weights[k]
            for k in range(DATA_COUNT):
                low, high, c = parts[k] * root, parts[DATA_COUNT + k] * root, crossed[k]
                a, b = two * low + high, low - two * high
                u = a + (abs(b - c) - abs(b + c)) / two
                v = b + (abs(a - c) - abs(a + c)) / two
                out[k] = np.int32(np.floor(min(max(u, -top), top))) | 1
                out[DATA_COUNT + k] = np.int32(np.floor(min(max(v, -top), top))) | 1


def decode(soft: Soft, mode: fmt.Mode, steps: int, *, terminated: bool) -> Octets:
    layout, flat = fmt.layout(mode), soft.reshape(len(soft), -1)
    if spare := -flat.shape[1] % layout.block_size:
        flat = np.pad(flat, ((0, 0), (0, spare)))
    return viterbi_decode(
        flat, fmt.CODE, steps=np.full(len(soft), steps), terminated=terminated, layout=layout
    )


def equalise(tones: Iq, estimate: Iq, ideal: Iq) -> Floats:
    """In place, as an analyser does: by the plain estimate, and each symbol's phase by its pilots.

    Gives each frame's mean error power.
    """
    inverse = estimate.conj() * np.reciprocal(power(estimate) + np.float32(1e-12), dtype=np.float32)
    errors, first = np.empty(len(tones)), fmt.TONES.size - COMPLEX_LANES
    pilots_only = np.arange(first, fmt.TONES.size) >= DATA_COUNT
    _equalise(tones, inverse, estimate[..., first:] * pilots_only, ideal, errors)
    return errors


@kernel
def _equalise(tones: Iq, inverse: Iq, at_pilots: Iq, ideal: Iq, errors: Floats) -> None:
    frames, count, width = tones.shape
    for f in range(frames):
        total = simd.complex_splat(np.complex64(0))
        for s in range(count):
            at, slot = (f * count + s) * width, f * SLOTS + s % SLOTS
            last = at + width - COMPLEX_LANES
            for n in range(0, width, COMPLEX_LANES // 2):
                simd.prefetch(tones, at + 4 * width + n)
            expected = simd.load(at_pilots, slot * COMPLEX_LANES)
            expected = simd.complex_multiply(expected, simd.load(ideal, last))
            back = complex(
                simd.complex_sum(simd.multiply_conjugate(expected, simd.load(tones, last)))
            )
            back /= math.sqrt(back.real**2 + back.imag**2) + 1e-30
            common = simd.complex_splat(np.complex64(back))
            for n in range(0, width, COMPLEX_LANES):
                weight = simd.complex_multiply(simd.load(inverse, slot * width + n), common)
                point = simd.complex_multiply(simd.load(tones, at + n), weight)
                simd.store(tones, at + n, point)
                miss = simd.complex_subtract(point, simd.load(ideal, at + n))
                total = simd.complex_add(total, simd.real_multiply(miss, miss))
        squares = simd.complex_sum(total)
        errors[f] = (squares.real + squares.imag) / (count * width)
