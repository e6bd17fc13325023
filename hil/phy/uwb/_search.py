"""Finding preambles with nothing known: first a repetition, then its code, then its start.

Samples come as `streams`: one row if they are de-hopped, or else a row for each band.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from hil.core.arrays import Floats, Floats32, Ints, Iq
from hil.dsp import simd
from hil.dsp.jit import kernel
from hil.dsp.simd import COMPLEX_LANES
from hil.phy.uwb import _format as fmt
from hil.phy.uwb._tables import Code

PERIOD = fmt.SLOTS * fmt.SYMBOL  # after which every code is back on the same band
CHUNK = 80
_SMOOTHED = 21  # chunks. Twice over, it spans those in which a standard preamble repeats
_APART = 24  # chunks, between two preambles at least
_WINDOW = fmt.SUFFIX / fmt.SYMBOL
_LEAST, _SURE = 0.075, 0.72  # matches that noise, and a wrong code, do not reach
_WHOLE = fmt.SYMBOL // COMPLEX_LANES * COMPLEX_LANES  # of a symbol, in whole vectors
_SEEN = 36  # symbols round a repetition, among which its preamble starts
REACH = (_SEEN // 2 + 1) * fmt.SYMBOL
# Each is a kind of preamble, and its first symbol among those seen.
STARTS = [("standard", n) for n in range(13)] + [("burst", n) for n in range(6, 19)]


def streams_of(code: Code, count: int) -> Ints:
    """The stream that holds each slot."""
    return code.bands if count > 1 else np.zeros(fmt.SLOTS, np.int64)


def likeness(streams: Iq, cells: Floats32) -> None:
    """Fill in each chunk's squared correlation with the one a period on, times its length."""
    assert not cells.size or cells.shape[1] * CHUNK + PERIOD <= streams.shape[1]
    for stream, row in zip(streams, cells, strict=True):
        _likeness(stream, row)


def repetitions(cells: Floats32) -> tuple[Ints, Floats]:
    """The middle of each stretch that repeats, and how strongly it does: 1 in noise."""
    score = np.fmin(cells.mean(axis=0), CHUNK)
    for _ in range(2):
        score = scipy.ndimage.uniform_filter1d(score, _SMOOTHED, mode="constant")
    highest = scipy.ndimage.maximum_filter1d(score, 2 * _APART + 1)
    peaks = np.flatnonzero((score == highest) & (score > 1 + 0.85 / math.sqrt(len(cells))))
    peaks = peaks[np.diff(peaks, prepend=-2 * _APART) > _APART]
    middles = peaks * CHUNK + (CHUNK + PERIOD) // 2
    inside = (middles >= REACH) & (middles < cells.shape[1] * CHUNK + PERIOD - REACH)
    return middles[inside], 1 + len(cells) * (score[peaks[inside]] - 1)


@kernel
def _likeness(iq: Iq, cells: Floats32) -> None:
    for cell in range(cells.size):
        first = cell * CHUNK
        early, late = simd.load(iq, first), simd.load(iq, first + PERIOD)
        both = simd.multiply_conjugate(late, early)
        own, other = simd.real_multiply(early, early), simd.real_multiply(late, late)
        for n in range(first + COMPLEX_LANES, first + CHUNK, COMPLEX_LANES):
            a, b = simd.load(iq, n), simd.load(iq, n + PERIOD)
            early, late = simd.complex_add(early, a), simd.complex_add(late, b)
            both = simd.complex_add(both, simd.multiply_conjugate(b, a))
            own = simd.complex_add(own, simd.real_multiply(a, a))
            other = simd.complex_add(other, simd.real_multiply(b, b))
        # A DC offset repeats too, so each chunk's mean is taken out.
        x, y = complex(simd.complex_sum(early)), complex(simd.complex_sum(late))
        c = simd.complex_sum(both) - y * x.conjugate() / CHUNK
        xx, yy = complex(simd.complex_sum(own)), complex(simd.complex_sum(other))
        x_energy = 1.00001 * (xx.real + xx.imag) - (x.real**2 + x.imag**2) / CHUNK
        y_energy = 1.00001 * (yy.real + yy.imag) - (y.real**2 + y.imag**2) / CHUNK
        cells[cell] = CHUNK * (c.real**2 + c.imag**2) / (x_energy * y_energy + 1e-80)


@lru_cache(maxsize=32)
def _matched_filter(code: Code, size: int) -> Iq:
    return np.asarray(fft.fft(fft.ifft(code.sync), size).conj(), np.complex64)


def _windows() -> Floats32:
    """Column n sums the lags from n on that a suffix holds. Its dome centres a lone path."""
    lags = (np.arange(fmt.SYMBOL)[:, None] - np.arange(fmt.SYMBOL)) % fmt.SYMBOL
    dome = np.where(lags < fmt.SUFFIX, 1 - 0.2 * (2 * lags / (fmt.SUFFIX - 1) - 1) ** 2, 0)
    return np.asarray(dome / dome[:, 0].sum() * fmt.SUFFIX, np.float32)


_WINDOWS = _windows()


def identify(
    streams: Iq, middles: Ints, codes: Sequence[Code], likeliest: int
) -> tuple[Floats, Ints]:
    """(repetitions, codes): how well each matches, or 0, and where a symbol's window begins.

    A match is the share of a matched filter's output that gathers in one suffix. Codes are tried
    from the likeliest on, until one is sure.
    """
    matches = np.zeros((middles.size, len(codes)))
    windows = np.zeros(matches.shape, np.int64)
    # A short look at the likeliest code settles a clean signal.
    for size, numbers in (
        (512, [likeliest]),
        (1024, [*range(likeliest, len(codes)), *range(likeliest)]),
    ):
        if not (unsure := np.flatnonzero(matches.max(axis=1) < _SURE)).size:
            break
        matches[unsure], firsts = 0, middles[unsure] - size // 2
        spectra = fft.fft(sliding_window_view(streams, size, axis=1)[:, firsts], overwrite_x=True)
        spectra[..., 0] = 0
        for number in numbers:
            if (left := matches[unsure].max(axis=1) < _SURE).any():
                shares, rows = _gathered(spectra[:, left], codes[number]), unsure[left]
                matches[rows, number] = (shares.max(axis=1) - _WINDOW) / (1 - _WINDOW)
                windows[rows, number] = shares.argmax(axis=1) - size // 2
    half = fmt.SYMBOL // 2
    windows = middles[:, None] + (windows + half) % fmt.SYMBOL - half
    return np.where(matches > _LEAST / math.sqrt(len(streams)), matches, 0), windows


def _gathered(spectra: Iq, code: Code) -> Floats32:
    """The share of the filter's output in a window from each lag of a symbol on."""
    spectra *= _matched_filter(code, spectra.shape[-1])
    heard, symbols = (
        fft.ifft(spectra, overwrite_x=True),
        (spectra.shape[-1] - fmt.FFT_SIZE) // fmt.SYMBOL,
    )
    parts = (
        heard[..., : symbols * fmt.SYMBOL].view(np.float32).reshape(*heard.shape[:2], symbols, -1)
    )
    profile = np.einsum("srpk,srpk->rk", parts, parts)
    profile = profile[:, ::2] + profile[:, 1::2]
    return np.asarray(profile @ _WINDOWS / (profile.sum(axis=1, keepdims=True) + np.float32(1e-37)))


@dataclass(frozen=True, slots=True, eq=False)
class Starts:
    """For each repetition, what each of `STARTS` would make of it."""

    firsts: Ints  # the first sample of the symbols seen
    dc: Iq  # of each stream
    level: Floats  # mean power
    scores: Floats  # 1 for a clean preamble
    turns: Floats  # (repetitions, starts, bands), in radians a sample


@lru_cache(maxsize=32)
def _pairings(code: Code, streams: int) -> tuple[tuple[int, int], Floats32, Floats]:
    """Two lags at which symbols share a band, how each start signs their products, and how many."""
    bands, stream = code.bands, streams_of(code, streams)
    short = next(lag for lag in range(1, 4) if (bands == np.roll(bands, -lag)).any())
    signs = np.zeros((streams, 2, _SEEN, len(STARTS), 3, 2), np.float32)
    for start, (kind, first) in enumerate(STARTS):
        cover = code.covers[kind]
        for which, lag in enumerate((short, fmt.SLOTS)):
            for m in range(cover.size - lag):
                if (band := bands[m % fmt.SLOTS]) == bands[(m + lag) % fmt.SLOTS]:
                    place = (stream[m % fmt.SLOTS], which, first + m, start, band, which)
                    signs[place] = cover[m] * cover[m + lag]
    counts = np.abs(signs).sum(axis=(0, 1, 2, 4, 5), dtype=float)
    return (short, fmt.SLOTS), signs.reshape(2 * streams * _SEEN, -1), counts


def starts(streams: Iq, windows: Ints, code: Code) -> Starts:
    """The cover's signs show in the products of symbols on one band, whatever the channel."""
    lags, signs, counts = _pairings(code, len(streams))
    firsts, count = windows - _SEEN // 2 * fmt.SYMBOL, windows.size
    products = np.zeros((count, len(streams), 2, _SEEN), np.complex64)
    dc, energy = np.empty((count, len(streams)), np.complex64), np.full(count, 1e-30)
    _products(streams, firsts, np.array(lags), products, dc, energy)
    sums = (products.reshape(count, -1) @ signs).reshape(count, len(STARTS), 3, 2)
    scores = np.abs(sums).sum(axis=(2, 3)) / np.sqrt(counts * counts.max()) / energy[:, None]
    near, far = np.moveaxis(np.angle(sums).astype(float), -1, 0)
    # The short lag says how many whole turns the long one has made.
    far += 2 * np.pi * np.rint((near * lags[1] / lags[0] - far) / (2 * np.pi))
    return Starts(firsts, dc, energy / fmt.SYMBOL, scores, far / PERIOD)


@kernel
def _products(streams: Iq, firsts: Ints, lags: Ints, products: Iq, dc: Iq, energy: Floats) -> None:
    """Of each symbol with those that lag it, without the DC; and a middle symbol's energy."""
    zero = simd.complex_splat(np.complex64(0))
    for row in range(firsts.size):
        for stream in range(streams.shape[0]):
            first, total, squares = stream * streams.shape[1] + firsts[row], zero, zero
            for n in range(first, first + _SEEN * _WHOLE, COMPLEX_LANES):
                total = simd.complex_add(total, simd.load(streams, n))
            dc[row, stream] = simd.complex_sum(total) / (_SEEN * _WHOLE)
            level = simd.complex_splat(dc[row, stream])
            for which in range(2):
                for m in range(_SEEN - lags[which]):
                    at, lag, total = first + m * fmt.SYMBOL, lags[which] * fmt.SYMBOL, zero
                    for n in range(at, at + _WHOLE, COMPLEX_LANES):
                        early = simd.complex_subtract(simd.load(streams, n), level)
                        late = simd.complex_subtract(simd.load(streams, n + lag), level)
                        total = simd.complex_add(total, simd.multiply_conjugate(late, early))
                    products[row, stream, which, m] = simd.complex_sum(total)
            at = first + (_SEEN - fmt.SLOTS) // 2 * fmt.SYMBOL
            for n in range(at, at + PERIOD, COMPLEX_LANES):
                part = simd.complex_subtract(simd.load(streams, n), level)
                squares = simd.complex_add(squares, simd.real_multiply(part, part))
            both = simd.complex_sum(squares)
            energy[row] += (both.real + both.imag) / fmt.SLOTS
