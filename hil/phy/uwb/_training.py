"""What a preamble teaches: each band's carrier and channel, the clock, and each slot's noise."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hil.core.arrays import Floats, Floats32, Ints, Iq
from hil.dsp import simd
from hil.dsp.jit import kernel
from hil.dsp.ofdm import phasor, power
from hil.dsp.simd import COMPLEX_LANES
from hil.phy.uwb import _format as fmt
from hil.phy.uwb._tracking import (
    CLOCK,
    FRACTIONS,
    INERTIA,
    MOMENT,
    RAD_PER_SAMPLE,
    Locks,
    Reader,
    advances,
    pilot_worths,
)

_DELAYS = np.arange(-45, fmt.FFT_SIZE - 45)  # of the channel's taps, from a frame's origin
_LEADS = np.arange(-18, 19)
# The samples of each tap's echo that a whole window would miss, for each place that it may begin.
_MISSED = np.maximum(np.abs(_DELAYS[:, None] - _LEADS - fmt.SUFFIX / 2) - fmt.SUFFIX / 2, 0)
_TONES = fmt.BIN_TONES.astype(np.float32)
_MIDDLE_OF_SYMBOL = 0.5
_QUIETEST = 1e-3  # of the signal: less noise than this changes no decision
_SPUR = 3  # times its slot's noise, above which a tone's own noise is believed


@dataclass(frozen=True, slots=True, eq=False)
class Lessons:
    """Beyond what is needed to decode."""

    estimate: Iq  # (frames, slots, tones), from the estimation symbols alone and not smoothed
    energy: Floats32  # of the smoothed channel on each tone, over the bands
    delays: Ints  # of the first strong path, from the origin
    signal: Floats  # mean power, as a sample has it
    noise: Floats

    def __getitem__(self, rows: Ints | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))


def _by_slot(values: Iq) -> Iq:
    """(..., symbols, bins) as (..., patterns, slots, bins)."""
    return values.reshape(*values.shape[:-2], -1, fmt.SLOTS, values.shape[-1])


def _pooled(values: Iq, mates: Floats32) -> Iq:
    """For each slot, a weighted sum over the slots of its band."""
    return np.asarray(mates @ values.view(np.float32)).view(np.complex64)


def train(
    reader: Reader, known: Iq, *, origins: Ints, dc: Iq, level: Floats, turns: Floats
) -> tuple[Locks, Lessons]:
    """The preamble is averaged twice, the second time without the drift that the first showed."""
    count, bands = origins.size, reader.slot_bands
    loops, unknown = np.zeros((count, 4, 4)), np.zeros(0)
    loops[..., INERTIA] = 1e-9
    locks = Locks(
        origins, dc, 1 / np.sqrt(level * fmt.SYMBOL), np.ascontiguousarray(turns),
        np.tile([0, fmt.SUFFIX], (count, 1)), loops, *[unknown] * 3,  # type: ignore[arg-type]
    )  # fmt: skip
    same_band = (bands[:, None] == bands).astype(np.float32)
    _, firsts, places = np.unique(bands, return_index=True, return_inverse=True)
    # Every tone of ours has nearly one size. A user's base sequence may have weaker ones.
    undo = np.asarray(known.conj() / np.maximum(power(known), 0.25), np.complex64)
    seen, numbers = _by_slot(reader.preamble(locks)), np.tile(np.arange(len(known)), (count, 1))
    channel, _, by_slot, _ = _average(seen, undo, numbers, np.ones(numbers.shape, "c8"), same_band)
    rates = _fit_drift(locks, seen, channel, by_slot, bands)

    times = numbers - (len(known) - 1) / 2
    delays = (times * locks.slopes()[:, CLOCK, None]).clip(-0.5, 0.5)
    rows = np.nan_to_num((delays + 0.5) * FRACTIONS + 0.5).astype(np.int64)
    turned = phasor(-(numbers + _MIDDLE_OF_SYMBOL) * rates[:, bands[numbers[0] % fmt.SLOTS]])
    channel, noise, by_slot, mates = _average(
        seen, advances(in_order=True)[1], rows, turned, same_band
    )
    tap_noise = np.vecdot(mates**2, by_slot[:, None]).mean(axis=-1) / seen.shape[1] / fmt.FFT_SIZE
    taps = fft.ifft(channel[:, firsts], overwrite_x=True)
    profile, signal = _profile(taps, tap_noise)
    per_sample = by_slot.mean(axis=1) / fmt.SYMBOL
    locks.windows = _window(profile, per_sample * fmt.FFT_SIZE)
    taps *= np.roll(profile / (profile + tap_noise[:, None]), _DELAYS[0], axis=1)[:, None]
    smoothed = fft.fft(taps, overwrite_x=True).take(fmt.BINS, axis=-1)

    floor, weights = np.maximum(by_slot, _QUIETEST), mates @ noise
    weights -= (_SPUR - 1) * floor[..., None]
    weights = np.reciprocal(np.maximum(weights, floor[..., None], out=weights), out=weights)
    energies = power(smoothed)
    locks.matched = smoothed.conj().take(places, axis=1) * weights
    locks.strengths = energies.take(places, axis=1) * weights
    locks.pilots = pilot_worths(locks.strengths, np.reciprocal(floor))
    estimate = _pooled(seen[:, -1].take(fmt.BINS, axis=-1), same_band / same_band.sum(1)[:, None])
    return locks, Lessons(
        estimate,
        energies.sum(axis=1),
        _DELAYS[(profile >= 0.3 * profile.max(axis=1, keepdims=True)).argmax(axis=1)],
        signal / locks.gain**2 / fmt.SYMBOL + 1e-60,
        per_sample / locks.gain**2,
    )


def _average(
    seen: Iq, factors: Iq, rows: Ints, turned: Iq, same_band: Floats32
) -> tuple[Iq, Floats32, Floats32, Floats32]:
    """Multiply each symbol of `seen` by its row of `factors` and its own turn.

    Gives each slot's channel by bin, its noise by tone and over them all, and the slots' shares
    in that channel.
    """
    means = np.empty((len(seen), *seen.shape[2:]), np.complex64)
    noise = np.empty((*means.shape[:2], fmt.TONES.size), np.float32)
    _moments(seen, factors, rows, turned, fmt.BINS.astype(np.uint64), means, noise)
    by_slot = noise @ np.full(fmt.TONES.size, 1 / fmt.TONES.size, np.float32)
    mates = same_band / np.maximum(by_slot, _QUIETEST)[:, None]
    mates /= mates.sum(axis=-1, keepdims=True)
    return _pooled(means, mates), noise, by_slot, mates


@kernel
def _moments(
    seen: Iq, factors: Iq, rows: Ints, turned: Iq, bins: NDArray[np.uint64], means: Iq,
    noise: Floats32,
) -> None:  # fmt: skip
    frames, patterns, slots, size = seen.shape
    squares, zero = np.empty(size, np.complex64), simd.complex_splat(np.complex64(0))
    share = simd.complex_splat(np.complex64((1 + 1j) / patterns))
    unbiased = np.float32(1 / (patterns - 1))
    for f in range(frames):
        first = f * patterns * slots * size
        for slot in range(slots):
            for k in range(0, size, COMPLEX_LANES):
                total = spread = zero
                for m in range(slot, patterns * slots, slots):
                    factor = simd.load(factors, rows[f, m] * size + k)
                    factor = simd.complex_multiply(factor, simd.complex_splat(turned[f, m]))
                    part = simd.complex_multiply(simd.load(seen, first + m * size + k), factor)
                    simd.store(seen, first + m * size + k, part)
                    total = simd.complex_add(total, part)
                mean = simd.real_multiply(total, share)
                for m in range(slot, patterns * slots, slots):
                    miss = simd.complex_subtract(simd.load(seen, first + m * size + k), mean)
                    spread = simd.complex_add(spread, simd.real_multiply(miss, miss))
                simd.store(means, (f * slots + slot) * size + k, mean)
                simd.store(squares, k, spread)
            for k in range(bins.size):
                both = squares[bins[k]]
                noise[f, slot, k] = (both.real + both.imag) * unbiased + np.float32(1e-12)


def _profile(taps: Iq, tap_noise: Floats32) -> tuple[Floats32, Floats32]:
    """The bands' mean power at each of `_DELAYS` where it is above the noise, and its total."""
    powers = np.roll(power(taps).mean(axis=1), -_DELAYS[0], axis=1) - tap_noise[:, None]
    whole = np.maximum(powers.sum(axis=1), tap_noise)
    return np.asarray(powers * (powers > 1.2 * tap_noise[:, None]), np.float32), whole


def _window(profile: Floats32, noise: Floats32) -> Ints:
    """A sample is worth adding if the echoes in it are stronger than its noise."""
    widest = _LEADS[(profile @ _MISSED + 1e-9 * _LEADS**2).argmin(axis=1)]
    least = np.minimum(noise, 0.2 * profile.sum(axis=1))[:, None]
    first = _DELAYS[(profile.cumsum(axis=1) > least).argmax(axis=1)]
    last = _DELAYS[::-1][(profile[:, ::-1].cumsum(axis=1) > least).argmax(axis=1)]
    first, last = (np.clip(end, widest, widest + fmt.SUFFIX) for end in (first, last))
    return np.stack([first, np.maximum(last - first, 0)], axis=1)


def _fit_drift(locks: Locks, seen: Iq, channel: Iq, noise: Floats32, bands: Ints) -> Floats:
    """Fit a line to each band's phase and to the delay, and start the loops from them.

    Gives what it added to each band's turn, in radians a symbol.
    """
    strengths = power(channel) + np.float32(1e-20)
    totals = strengths.sum(axis=-1)
    centres = strengths @ _TONES / totals
    spreads = strengths @ _TONES**2 - totals * centres**2 + 1e-20
    agreement = np.vecdot(channel[:, None], seen)
    tilt = np.vecdot((channel * _TONES)[:, None], seen) - centres[:, None] * agreement
    phases = np.angle(agreement)
    tilts = (tilt * phasor(-phases)).imag / spreads[:, None]

    member = np.eye(3)[bands]
    times = np.arange(seen.shape[1] * fmt.SLOTS, dtype=float).reshape(-1, fmt.SLOTS)
    times -= (member @ (times.mean(axis=0) @ member / np.maximum(member.sum(axis=0), 1)))[None]
    trust, inertia = 1 / np.maximum(noise, _QUIETEST), (times**2).sum(axis=0)
    clock = locks.loops[:, CLOCK]
    clock[:, INERTIA] += (trust * spreads) @ inertia
    tilt_rate = np.vecdot(trust * spreads, (times * tilts).sum(axis=1)) / clock[:, INERTIA]
    clock[:, MOMENT] = -clock[:, INERTIA] * tilt_rate / RAD_PER_SAMPLE
    # Where a channel leans to one side, a drifting clock looks like a turning carrier too.
    moments = (times * phases).sum(axis=1) - inertia * centres * tilt_rate[:, None]
    locks.loops[:, :CLOCK, INERTIA] += (trust * totals * inertia) @ member
    rates = (trust * totals * moments) @ member / locks.loops[:, :CLOCK, INERTIA]
    locks.turns += rates / fmt.SYMBOL
    return np.asarray(rates)
