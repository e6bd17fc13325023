"""What a preamble teaches: each band's carrier and channel, the clock, and each slot's noise."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hil.core.arrays import Flags, Floats, Floats32, Ints, Iq
from hil.dsp import simd
from hil.dsp.jit import kernel
from hil.dsp.ofdm import power
from hil.dsp.simd import COMPLEX_LANES
from hil.phy.uwb import _format as fmt
from hil.phy.uwb._tracking import CLOCK, INERTIA, MOMENT, RAD_PER_SAMPLE, Locks, Reader

_DELAYS = np.arange(-45, fmt.FFT_SIZE - 45)  # of the channel's taps, from a frame's origin
_LEADS = np.arange(-18, 19)
# The samples of each tap's echo that a whole window would miss, for each place that it may begin.
_MISSED = np.maximum(np.abs(_DELAYS[:, None] - _LEADS - fmt.SUFFIX / 2) - fmt.SUFFIX / 2, 0)
_TONES = fmt.BIN_TONES.astype(np.float32)
_QUIETEST = 1e-3  # of the signal: less noise than this changes no decision
_SPUR = 3  # times its slot's noise, above which a tone's own noise is believed


@dataclass(frozen=True, slots=True, eq=False)
class Lessons:
    """Beyond what is needed to decode."""

    estimate: Iq  # (frames, slots, tones), from the estimation symbols alone and not smoothed
    delays: Ints  # of the first strong path, from the origin
    signal: Floats  # mean power, as a sample has it
    noise: Floats

    def __getitem__(self, rows: Ints | Flags) -> Self:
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
    """The preamble is read twice: the second time with its drift undone and a tighter window."""
    count, shape = origins.size, (origins.size, fmt.SLOTS, fmt.TONES.size)
    loops = np.zeros((count, 4, 4))
    loops[..., INERTIA] = 1e-9
    locks = Locks(
        origins, dc, 1 / np.sqrt(level * fmt.SYMBOL), np.ascontiguousarray(turns),
        np.tile([0, fmt.SUFFIX], (count, 1)), loops, np.zeros(shape, np.complex64),
        np.ones(shape, np.float32),
    )  # fmt: skip
    same_band = (reader.slot_bands[:, None] == reader.slot_bands).astype(np.float32)
    _, firsts, places = np.unique(reader.slot_bands, return_index=True, return_inverse=True)
    # Every tone of ours has nearly one size. A user's base sequence may have weaker ones.
    undo = _by_slot(np.asarray(known.conj() / np.maximum(power(known), 0.25), np.complex64))
    seen = _by_slot(reader.preamble(locks))
    channel, noise, mates = _average(seen, undo, same_band)
    _undo_drift(locks, seen, channel, noise.mean(axis=-1), reader.slot_bands)
    profile = _profile(fft.ifft(channel[:, firsts]), _tap_noise(noise, mates, len(undo)))
    locks.windows = _window(profile, noise.mean(axis=(1, 2)) * fmt.FFT_SIZE / fmt.SYMBOL)

    seen = _by_slot(reader.preamble(locks))
    channel, noise, mates = _average(seen, undo, same_band)
    taps, tap_noise = fft.ifft(channel[:, firsts]), _tap_noise(noise, mates, len(undo))
    profile = _profile(taps, tap_noise)
    taps *= np.roll(profile / (profile + tap_noise[:, None]), _DELAYS[0], axis=1)[:, None]
    locks.channel = fft.fft(taps, overwrite_x=True).take(fmt.BINS, axis=-1).take(places, axis=1)
    by_slot, by_tone = noise.mean(axis=-1, keepdims=True), mates @ noise
    locks.weights = 1 / np.maximum(np.maximum(by_slot, _QUIETEST), by_tone - (_SPUR - 1) * by_slot)

    estimate = _pooled(seen[:, -1].take(fmt.BINS, axis=-1), same_band / same_band.sum(1)[:, None])
    tone_power = power(channel[:, firsts].take(fmt.BINS, axis=-1)).mean(axis=(1, 2)).astype(float)
    tone_power = np.maximum(tone_power - fmt.FFT_SIZE * tap_noise, 1e-3 * tone_power)
    scale = locks.gain**-2
    return locks, Lessons(
        estimate,
        _DELAYS[(profile >= 0.3 * profile.max(axis=1, keepdims=True)).argmax(axis=1)],
        scale * tone_power * 2 * fmt.EDGE_TONE / fmt.FFT_SIZE / fmt.SYMBOL + 1e-60,
        scale * by_slot.mean(axis=(1, 2)) / (fmt.FFT_SIZE + locks.windows[:, 1]),
    )


def _average(seen: Iq, undo: Iq, same_band: Floats32) -> tuple[Iq, Floats32, Floats32]:
    """Each slot's channel by bin, its noise by tone, and the slots' shares in that channel."""
    means = np.empty((len(seen), *seen.shape[2:]), np.complex64)
    noise = np.empty((*means.shape[:2], fmt.TONES.size), np.float32)
    _moments(seen, undo, fmt.BINS.astype(np.uint64), means, noise)
    mates = same_band / np.maximum(noise.mean(axis=-1), _QUIETEST)[:, None]
    mates /= mates.sum(axis=-1, keepdims=True)
    return _pooled(means, mates), noise, mates


@kernel
def _moments(seen: Iq, undo: Iq, bins: NDArray[np.uint64], means: Iq, noise: Floats32) -> None:
    """Take what was sent out of `seen`, and give the mean and the variance over the patterns."""
    frames, patterns, slots, size = seen.shape
    squares, zero = np.empty(size, np.complex64), simd.complex_splat(np.complex64(0))
    share, stride = simd.complex_splat(np.complex64((1 + 1j) / patterns)), slots * size
    unbiased = np.float32(1 / (patterns - 1))
    for f in range(frames):
        first = f * patterns * stride
        for slot in range(slots):
            for k in range(slot * size, (slot + 1) * size, COMPLEX_LANES):
                total = spread = zero
                for n in range(k, patterns * stride, stride):
                    part = simd.complex_multiply(simd.load(seen, first + n), simd.load(undo, n))
                    simd.store(seen, first + n, part)
                    total = simd.complex_add(total, part)
                mean = simd.real_multiply(total, share)
                for n in range(k, patterns * stride, stride):
                    miss = simd.complex_subtract(simd.load(seen, first + n), mean)
                    spread = simd.complex_add(spread, simd.real_multiply(miss, miss))
                simd.store(means, f * stride + k, mean)
                simd.store(squares, k - slot * size, spread)
            for k in range(bins.size):
                both = squares[bins[k]]
                noise[f, slot, k] = (both.real + both.imag) * unbiased + np.float32(1e-12)


def _tap_noise(noise: Floats32, mates: Floats32, patterns: int) -> Floats32:
    in_channel = np.vecdot(mates**2, noise.mean(axis=-1)[:, None]).mean(axis=-1) / patterns
    return np.asarray(in_channel / fmt.FFT_SIZE)


def _profile(taps: Iq, tap_noise: Floats32) -> Floats32:
    """The power at each of `_DELAYS`, over all bands, where it stands above the noise."""
    powers = np.roll(power(taps).mean(axis=1), -_DELAYS[0], axis=1) - tap_noise[:, None]
    return np.asarray(powers * (powers > 1.2 * tap_noise[:, None]), np.float32)


def _window(profile: Floats32, noise: Floats32) -> Ints:
    """A sample is worth adding if the echoes in it are stronger than its noise."""
    widest = _LEADS[(profile @ _MISSED + 1e-9 * _LEADS**2).argmin(axis=1)]
    least = np.minimum(noise, 0.2 * profile.sum(axis=1))[:, None]
    first = _DELAYS[(profile.cumsum(axis=1) > least).argmax(axis=1)]
    last = _DELAYS[::-1][(profile[:, ::-1].cumsum(axis=1) > least).argmax(axis=1)]
    first, last = (np.clip(end, widest, widest + fmt.SUFFIX) for end in (first, last))
    return np.stack([first, np.maximum(last - first, 0)], axis=1)


def _undo_drift(locks: Locks, seen: Iq, channel: Iq, noise: Floats32, bands: Ints) -> None:
    """Fit a line to each band's phase and to the delay, and start the loops from them."""
    strengths = power(channel) + np.float32(1e-20)
    totals = strengths.sum(axis=-1)
    centres = strengths @ _TONES / totals
    spreads = strengths @ _TONES**2 - totals * centres**2 + 1e-20
    agreement = np.vecdot(channel[:, None], seen)
    tilt = np.vecdot((channel * _TONES)[:, None], seen) - centres[:, None] * agreement
    phases = np.angle(agreement)
    tilts = (tilt * np.exp(-1j * phases)).imag / spreads[:, None]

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
    locks.turns += (
        (trust * totals * moments) @ member / locks.loops[:, :CLOCK, INERTIA] / fmt.SYMBOL
    )
