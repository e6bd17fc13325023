"""Finding frames, and their carriers and timing, from the preamble alone."""

import math
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import Self

import numpy as np
from scipy import fft

from hil.core.arrays import Floats, Ints, Iq
from hil.dsp.mixing import phasors
from hil.dsp.ofdm import power
from hil.dsp.repeats import STRIDE, find_repeats
from hil.dsp.windows import Correction, cut_windows, window_spectra
from hil.phy.ofdm._layout import Layout
from hil.phy.ofdm._transmitter import modulate

_OVER_NOISE = 15  # for the training's correlation, which noise reaches once in 3 million tries
_BEYOND_DOUBT = 0.3  # of the power that is heard
_GAP_SAMPLES = 256
_BATCH_SAMPLES = 1 << 18
_MOST_PLACINGS = 129


@dataclass(frozen=True, slots=True, eq=False)
class Locks:
    """An entry a frame."""

    starts: Ints  # by its strongest path
    turn: Floats  # of its carrier, in radians a sample
    dc: Iq
    gain: Floats  # that brings its power to about 1
    early: Ints  # samples by which its windows open before that path's symbols do

    def __getitem__(self, rows: np.ndarray | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def at(cls, starts: Ints, turn: Floats | float = 0.0) -> Self:
        count = starts.size
        return cls(starts, np.full(count, turn), np.zeros(count, "c8"), np.ones(count), 0 * starts)

    def correction(self, later: int | Ints = 0) -> Correction:
        return Correction(self.starts + later, self.dc, self.gain, self.turn)

    def samples(self, iq: Iq, first: int | Ints, count: int) -> Iq:
        return cut_windows(iq, self.correction(first), offsets=[0], size=count)[:, 0]


def acquire(layout: Layout, iq: Iq, *, most_cycles: float) -> Locks:
    """Every preamble, in the order of time. The carrier is sought `most_cycles` a sample away."""
    lag = layout.size // 2
    window = max(layout.field - lag, STRIDE) // STRIDE * STRIDE
    faintest = layout.least_snr / (1 + layout.least_snr) / 2
    least = min(max(2.9 / math.sqrt(window), faintest), 0.6)
    rough = find_repeats(iq, lag=lag, window=window, least=least)
    batches = np.array_split(rough, 1 + rough.size * layout.head // _BATCH_SAMPLES)
    found = [_confirmed(layout, iq, Locks.at(batch), window, most_cycles) for batch in batches]
    starts, turns, scores = (np.concatenate(column) for column in zip(*found, strict=True))
    if not starts.size:
        return Locks.at(starts)
    order = np.argsort(starts)  # of several that one preamble gave, the best is kept
    frame = np.cumsum(np.diff(starts[order], prepend=starts.min()) > layout.preamble)
    kept = order[np.lexsort((-scores[order], frame))[np.diff(frame, prepend=-1) > 0]]
    locks = placed(layout, iq, Locks.at(starts[kept], turns[kept]))
    # Now that its ends are known, only what every path repeats enters the estimate.
    field = locks.samples(iq, layout.guard - locks.early, layout.field - layout.guard)
    return replace(locks, turn=locks.turn + _turn_of(field, lag))


def _turn_of(rows: Iq, lag: int) -> Floats:
    """Radians a sample. Each longer lag is finer, and the one before settles its ambiguity."""
    turn, longest = np.zeros(len(rows)), max(1, 2 * rows.shape[1] // (3 * lag))
    for periods in sorted({min(4**n, longest) for n in range(8)}):
        step = periods * lag
        product = np.vecdot(rows[:, :-step], rows[:, step:])
        turn += np.angle(product * np.exp(-1j * turn * step)) / step
    return turn


@lru_cache(maxsize=8)
def _training(layout: Layout) -> tuple[int, int, Iq]:
    """Its samples, how far from a rough start it is sought, and its spectrum for correlating."""
    wanted = modulate(layout, layout.training[None])[0]
    reach = layout.preamble // 2 + layout.guard + STRIDE
    size = fft.next_fast_len(-(-(wanted.size + 2 * reach) // layout.size), real=True) * layout.size
    return wanted.size, reach, fft.fft(wanted / np.linalg.norm(wanted), size).conj()


def _confirmed(
    layout: Layout, iq: Iq, locks: Locks, window: int, most_cycles: float
) -> tuple[Ints, Floats, Floats]:
    """The starts, turns and scores of those that the training follows."""
    (count, reach, spectrum), lag = _training(layout), layout.size // 2
    field = locks.samples(iq, 0, window + lag)
    dc = field.mean(axis=1)
    field -= dc[:, None]
    gain = 1 / np.sqrt(np.vecdot(field, field).real.astype(float) / field.shape[1] + 1e-60)
    locks = replace(locks, turn=_turn_of(field, lag), dc=dc, gain=gain)
    heard = locks.samples(iq, layout.preamble - reach, spectrum.size)
    spans = (heard[:, first : first + count] for first in (0, reach, 2 * reach))
    energy = np.max([np.vecdot(span, span).real for span in spans], axis=0) + 1e-9
    heard = fft.fft(heard, overwrite_x=True)
    least = min(_OVER_NOISE / count * layout.size / layout.groups.size, _BEYOND_DOUBT)
    (best, place, found), left = np.zeros((3, len(heard))), np.arange(len(heard))
    # The field cannot tell an offset from one that is two tones further. The nearest go first.
    most = max(1, math.floor((min(most_cycles, 0.25) * layout.size + 1) / 2))
    for pairs in sorted(range(-most, most + 1), key=abs):
        moved = np.roll(heard[left], -pairs * spectrum.size // lag, axis=1) if pairs else heard
        sizes = np.abs(fft.ifft(moved * spectrum, overwrite_x=True)[:, : 2 * reach + 1])
        scores = sizes.max(axis=1) ** 2 / energy[left]
        rows = left[better := scores > best[left]]
        best[rows], place[rows], found[rows] = scores[better], sizes.argmax(axis=1)[better], pairs
        if not (left := left[scores < _BEYOND_DOUBT]).size:
            break
    starts, sure = locks.starts + place.astype(int) - reach, best > least
    return starts[sure], (locks.turn + 2 * np.pi * found / lag)[sure], best[sure]


def _levelled(layout: Layout, iq: Iq, locks: Locks) -> Locks:
    """With each frame's gain, and the DC that the gap before it shows beyond doubt."""
    plain = Locks.at(locks.starts)
    gap, field = (
        plain.samples(iq, -_GAP_SAMPLES - 16, _GAP_SAMPLES),
        plain.samples(iq, 0, layout.head),
    )
    (dc, quiet), (_, level) = _mean_and_variance(gap), _mean_and_variance(field)
    sure = (power(dc) * _GAP_SAMPLES > 12 * quiet) & (quiet < 0.7 * level)
    return replace(locks, dc=np.where(sure, dc, 0), gain=1 / np.sqrt(level + 1e-60))


def _mean_and_variance(rows: Iq) -> tuple[Iq, Floats]:
    mean = rows.mean(axis=1)
    rows -= mean[:, None]
    return mean, np.vecdot(rows, rows).real.astype(float) / rows.shape[1]


def tones_of(
    layout: Layout, iq: Iq, locks: Locks, *, count: int, first: int, slips: Ints | int = 0
) -> Iq:
    """(frames, count, groups * pcc) tones of the symbols from sample `first` of each frame on."""
    offsets = first + layout.prefix + layout.period * np.arange(count)
    size, bins, fix = (
        layout.size,
        layout.groups.ravel() % layout.size,
        locks.correction(-locks.early),
    )
    if not layout.suffix and not size & (size - 1):
        return window_spectra(iq, fix, offsets=offsets, size=size, bins=bins, slips=slips)
    turned = np.ones(1, np.complex64)
    if np.any(slips):  # each window is cut as a frame of its own, and turned back to match
        moved = offsets + np.asarray(slips)
        each = np.repeat(np.arange(locks.starts.size), count)
        fix, offsets = (
            locks[each].correction((moved - locks.early[:, None]).ravel()),
            offsets[:1] * 0,
        )
        ramps = 2 * np.pi * np.asarray(slips)[..., None] * bins / size
        turned = phasors(-ramps - (locks.turn[:, None] * moved)[..., None])
    rows = cut_windows(iq, fix, offsets=offsets, size=size + layout.suffix)
    rows = rows.reshape(locks.starts.size, count, size + layout.suffix)
    rows[..., : layout.suffix] += rows[..., size:]
    return np.asarray(fft.fft(rows[..., :size]).take(bins, axis=-1) * turned)


def combined(layout: Layout, tones: Iq, early: Ints) -> Iq:
    """PCC's matching combiner. An early window turns each of a group's tones further."""
    if layout.pcc == 1:
        return tones
    turns = early[:, None] * np.arange(layout.pcc) / layout.size
    weights = (layout.weights * np.exp(2j * np.pi * turns)).astype(np.complex64)
    sums = tones.reshape(len(tones), -1, layout.pcc) @ weights[..., None]
    return np.asarray(sums.reshape(*tones.shape[:2], -1))


def placed(layout: Layout, iq: Iq, locks: Locks) -> Locks:
    """With levels, and windows that take in as little as they can of the symbols either side."""
    locks, room = _levelled(layout, iq, locks), layout.guard - layout.window
    locks = replace(locks, early=np.full(locks.starts.size, usual := (room + 1) // 4))
    if not room:
        return locks
    heard = tones_of(layout, iq, locks, count=len(layout.training), first=layout.preamble)
    each = heard * np.repeat(layout.training.conj(), layout.pcc, axis=1)
    raw = each.mean(axis=1)
    noise = power(each - raw[:, None]).mean(axis=(1, 2)) / (len(layout.training) - 1)
    bins = np.zeros((len(raw), layout.size), np.complex64)
    bins[:, layout.groups.ravel()] = raw / np.tile(layout.weights, len(layout.groups))
    floor = 5 * noise * len(layout.groups) * np.sum(layout.weights**-2)
    profile = np.maximum(power(fft.ifft(bins, norm="forward")) - floor[:, None], 0)
    delays = (np.arange(layout.size) - usual + layout.size // 2) % layout.size - layout.size // 2
    choices = np.unique(np.r_[usual, np.linspace(0, room, _MOST_PLACINGS).round().astype(int)])
    late = delays[:, None] + choices
    costs = profile @ (np.maximum(-late, 0) + np.maximum(late - room, 0))
    # A path that is hardly above the noise is no reason to give up the usual margins.
    costs += np.outer(floor + 1e-8 * profile.max(axis=1) + 1e-30, np.abs(choices - usual))
    return replace(locks, early=choices[costs.argmin(axis=1)])


def by_prefix(layout: Layout, iq: Iq, locks: Locks, count: int) -> Locks:
    """With the carrier that the prefixes of `count` symbols give (van de Beek's estimate).

    That is good for half a tone either way. The preamble only says which tone.
    """
    skip = layout.window
    offsets = layout.preamble + skip + layout.period * np.arange(count)
    early, late = (
        cut_windows(iq, locks.correction(), offsets=offsets + n, size=layout.prefix - skip)
        for n in (0, layout.size)
    )
    product = np.vecdot(early, late).sum(axis=1)
    return replace(locks, turn=locks.turn + np.angle(product) / layout.size)
