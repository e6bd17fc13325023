"""The transmit chain, for many frames at once."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hil.core.arrays import Bits, Floats32, Ints, Iq, Octets
from hil.dsp.jit import kernel
from hil.dsp.lfsr import unpack
from hil.dsp.viterbi import PUNCTURED
from hil.phy.base import Symbols
from hil.phy.uwb import _format as fmt
from hil.phy.uwb._header import Header, header_bits

FIRST_PAYLOAD_SYMBOL = 6  # counted before time spreading


def scrambled(psdus: Octets, seeds: Ints, mode: fmt.Mode) -> Bits:
    """The PSDU, tail and pad, and more to fill the last period of the mode's layout."""
    length, period = psdus.shape[1], len(fmt.layout(mode).source)
    steps = period * math.ceil((8 * length + fmt.TAIL_BITS) / period)
    octets = fmt.scrambling()[seeds, : steps // 8 + 1]
    octets[:, :length] ^= psdus
    octets[:, length] &= 0xFF << fmt.TAIL_BITS & 0xFF
    return unpack(octets)


@lru_cache(maxsize=32)
def _sources(mode: fmt.Mode, steps: int, count: int) -> Ints:
    """Where each of the `count` bits that are sent lies in the encoder's (outputs, steps)."""
    layout = fmt.layout(mode)
    step, output = np.nonzero(layout.source != PUNCTURED)
    period = (output * steps + step)[np.argsort(layout.source[step, output])]
    sources = np.arange(0, steps, len(layout.source))[:, None] + period
    return np.asarray(sources.ravel()[:count])


def air_bits(bits: Bits, mode: fmt.Mode, symbols: int) -> Bits:
    """Coded, punctured and interleaved: (frames, symbols before spreading, bits in tone order)."""
    rows, (frames, steps) = symbols // mode.copies, bits.shape
    # Eight frames share each octet, a bit each, and so are coded and moved for the price of one.
    shared = np.zeros((math.ceil(frames / 8), steps), np.uint8)
    _share(bits, shared)
    coded = fmt.CODE.encode(shared).reshape(len(shared), -1)
    moved = coded.take(_sources(mode, steps, rows * mode.symbol_bits), axis=1, mode="clip")
    air = np.empty((len(moved), 8, moved.shape[1]), np.uint8)
    _unshare(moved, air)
    return air.reshape(8 * len(shared), rows, mode.symbol_bits)[:frames]


@kernel
def _share(bits: Bits, shared: Octets) -> None:
    for frame in range(len(bits)):
        own, out, mask = bits[frame], shared[frame // 8], np.uint8(1 << frame % 8)
        for n in range(own.size):
            out[n] |= mask if own[n] else np.uint8(0)


@kernel
def _unshare(shared: Octets, bits: Bits) -> None:
    for group in range(len(shared)):
        for place in range(8):
            own, out, mask = shared[group], bits[group, place], np.uint8(1 << place)
            for n in range(own.size):
                out[n] = own[n] & mask != 0


def labels_of(air: Bits) -> Octets:
    return np.asarray(2 * air[..., ::2] + air[..., 1::2], np.uint8)


def points_of(air: Bits, mode: fmt.Mode, first: int) -> Iq:
    """(frames, symbols, data and pilot tones)."""
    points, half = np.empty((*air.shape[:2], fmt.TONES.size), np.complex64), fmt.DATA_COUNT // 2
    parts = points.view(np.float32).reshape(-1, 2 * fmt.TONES.size)
    pilots = fmt.pilots(mode, first, air.shape[1]).view(np.float32)
    _map(air.reshape(-1, mode.symbol_bits), mode.dcm, pilots, parts)
    if mode.real:
        points[..., half : 2 * half] = points[..., half - 1 :: -1].conj()
    return fmt.spread_in_time(points, mode, first, fmt.MIRROR)


@kernel
def _map(air: Bits, dcm: bool, pilots: Floats32, parts: Floats32) -> None:
    qpsk, one = np.float32(math.sqrt(0.5)), np.float32(math.sqrt(0.1))
    two, four = one + one, np.float32(4) * one
    for row in range(air.shape[0]):
        own, bits, out = pilots[row % len(pilots)], air[row], parts[row]
        for n in range(own.size):
            out[2 * fmt.DATA_COUNT + n] = own[n]
        if dcm:
            for n in range(fmt.DATA_COUNT):
                u, v = np.float32(bits[n]), np.float32(bits[fmt.DATA_COUNT + n])
                out[n] = u * four + v * two - (two + one)
                out[fmt.DATA_COUNT + n] = u * two - v * four + one
        else:
            for n in range(bits.size):
                out[n] = qpsk if bits[n] else -qpsk


def payload_bits(psdus: Octets, seeds: Ints, mode: fmt.Mode) -> Bits:
    return air_bits(scrambled(psdus, seeds, mode), mode, mode.symbol_count(psdus.shape[1]))


def symbols_of(air: Bits, mode: fmt.Mode) -> list[Symbols]:
    return list(map(Symbols, points_of(air, mode, FIRST_PAYLOAD_SYMBOL), labels_of(air)))


def _header_points(headers: list[Header]) -> Iq:
    air = air_bits(header_bits(headers), fmt.HEADER_MODE, fmt.HEADER_SYMBOLS)
    return points_of(air, fmt.HEADER_MODE, 0)


def _bins(points: Iq) -> Iq:
    columns = np.zeros(fmt.FFT_SIZE, np.int64)
    columns[fmt.BINS], columns[fmt.GUARD_BINS] = np.arange(fmt.TONES.size), fmt.GUARD_SOURCES
    bins = points.take(columns, axis=-1)
    bins[..., 0] = bins[..., fmt.EDGE_TONE + 1 : -fmt.EDGE_TONE] = 0
    return bins


def _samples(bins: Iq, oversample: int) -> Iq:
    """Each row's symbol, without its suffix."""
    half, size = fmt.FFT_SIZE // 2, fmt.FFT_SIZE * oversample
    wide = np.zeros((*bins.shape[:-1], size), np.complex64)
    wide[..., :half], wide[..., -half:] = bins[..., :half], bins[..., half:]
    wide *= np.float32(1 / math.sqrt(fmt.FFT_SIZE))
    return np.asarray(fft.ifft(wide, norm="forward", overwrite_x=True))


def hops(offsets_hz: Sequence[float], oversample: int) -> Iq:
    """The carrier of each sample of a hopping pattern. Each band's keeps its own phase."""
    size = fmt.SYMBOL * oversample
    cycles = np.repeat(offsets_hz, size) / (fmt.RATE_HZ * oversample) * np.arange(fmt.SLOTS * size)
    return np.asarray(np.exp(2j * np.pi * cycles), np.complex64)


def waveforms(
    preamble: Iq,
    headers: list[Header],
    symbols: list[Symbols],
    *,
    offsets_hz: Sequence[float],
    oversample: int,
) -> Iq:
    """A row a frame. `offsets_hz` is each slot's distance from the centre."""
    points = np.hstack([_header_points(headers), [each.points for each in symbols]])
    count, size = len(preamble) + points.shape[1], fmt.FFT_SIZE * oversample
    iq = np.zeros((len(headers), count, fmt.SYMBOL * oversample), np.complex64)
    iq[:, : len(preamble), :size] = _samples(preamble, oversample)
    iq[:, len(preamble) :, :size] = _samples(_bins(points), oversample)
    if any(offsets_hz):
        patterns = iq.reshape(-1, fmt.SLOTS * fmt.SYMBOL * oversample)
        patterns *= hops(offsets_hz, oversample)
    return iq.reshape(len(headers), -1)


def _coding_stages(bits: Bits, mode: fmt.Mode, symbols: int, first: int) -> dict[str, NDArray[Any]]:
    air = air_bits(bits[None], mode, symbols)
    used = math.ceil(air.size * len(mode.sent[0]) / fmt.kept(mode).sum())
    coded = fmt.CODE.encode(bits[None, :used])[0].T
    punctured = coded[np.resize(fmt.kept(mode), coded.shape) > 0][: air.size]
    points = points_of(air, mode, first)[0]
    bins = _bins(points)
    return {
        "scrambler": bits[:used],
        "encoder": coded.ravel(),
        "puncturer": punctured,
        "interleaver": punctured.reshape(-1, mode.block_bits)[:, fmt.interleaver(mode)].ravel(),
        "mapper": points[:: mode.copies, : fmt.DATA_COUNT],
        "pilots": np.fft.fftshift(bins, axes=-1),
        "ifft": (samples := _samples(bins, 1)),
        "guard": np.pad(samples, ((0, 0), (0, fmt.SUFFIX))),
    }


def stages(preamble: Iq, header: Header, psdu: bytes, mode: fmt.Mode) -> dict[str, NDArray[Any]]:
    octets, head = np.frombuffer(psdu, np.uint8), header_bits([header])[0]
    bits = scrambled(octets[None], np.array([header.seed]), mode)[0]
    own = _coding_stages(bits, mode, mode.symbol_count(len(psdu)), FIRST_PAYLOAD_SYMBOL)
    heads = _coding_stages(head, fmt.HEADER_MODE, fmt.HEADER_SYMBOLS, 0)
    start = np.pad(_samples(preamble, 1), ((0, 0), (0, fmt.SUFFIX))).ravel()
    return {
        "preamble": start,
        "header": head,
        **{f"header.{name}": values for name, values in heads.items() if name != "scrambler"},
        "data": np.pad(unpack(octets), (0, own["scrambler"].size - 8 * len(psdu))),
        **own,
        "waveform": np.concatenate([start, heads["guard"].ravel(), own["guard"].ravel()]),
    }
