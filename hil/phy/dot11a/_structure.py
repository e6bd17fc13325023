"""Faults in a frame's timing, which need neither its header nor its payload to be found."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from scipy import fft

from hil.core.arrays import Complexes, Floats, Iq
from hil.phy.dot11a import _format as fmt
from hil.phy.dot11a._channel import estimate_channels
from hil.phy.dot11a._format import FFT_SIZE, GUARD, SYMBOL
from hil.phy.dot11a._payload import SIGNAL_OFFSET
from hil.phy.dot11a._sync import Preambles
from hil.phy.signs import Finding, Rhythm

_TINY = 1e-30
_SIGNAL_START = fmt.HEADER_END - SYMBOL
_GUARD_SYMBOLS = 12
_MID_GUARD = slice(5, 14)  # clear of the window's ramps, and of short echoes
_LAGS = (14, 1100)
_CLEAN_STRENGTH = GUARD / SYMBOL


@dataclass(frozen=True, slots=True, eq=False)
class Aligned:
    """One frame from its preamble on, with the carrier offset and DC removed."""

    start: int
    samples: Complexes
    tones: Complexes  # (symbols, 52) from SIGNAL on, over the training's channel estimate
    short_tones: Complexes
    channel: Complexes
    noise: float  # a share of a tone's power

    @property
    def weights(self) -> Floats:
        strength = np.abs(self.channel) ** 2
        return np.asarray(strength / (strength.mean() + _TINY))


def align(iq: Iq, found: Preambles, symbols: int) -> Aligned:
    """`found` holds one preamble, and `symbols` counts SIGNAL."""
    channels = estimate_channels(found.tones(iq, [0, FFT_SIZE]))
    channel = channels.raw[0].astype(complex) + 1e-15
    offsets = np.r_[-2 * FFT_SIZE + 2 * GUARD, SIGNAL_OFFSET + SYMBOL * np.arange(symbols)]
    short, *tones = found.tones(iq, offsets)[0] / channel
    lead = int(found.start[0] - found.window[0])
    samples = found.cut(iq, [lead], _SIGNAL_START + SYMBOL * (symbols + 2))[0, 0].astype(complex)
    noise = float(channels.noise[0] / np.mean(np.abs(channel) ** 2))
    return Aligned(int(found.start[0]), samples, np.array(tones), short, channel, noise)


def rhythm(iq: Iq) -> Rhythm | None:
    """Each guard is a copy of the samples one FFT later, at whatever rate they were taken."""
    size = 4096
    if iq.size < 1024:
        return None
    parts = np.pad(iq - iq.mean(), (0, -iq.size % size)).reshape(-1, size) / (
        np.abs(iq).max() + _TINY
    )
    spectrum = np.sum(np.abs(fft.fft(parts, 2 * size)) ** 2, axis=0)
    smooth = scipy.ndimage.uniform_filter1d(spectrum, 9, mode="wrap")
    spectrum *= np.minimum(
        1, 3 * scipy.ndimage.median_filter(smooth, 401, mode="wrap") / (smooth + _TINY)
    )  # no lines
    size_at = np.abs(fft.ifft(spectrum))[: _LAGS[1] + 1]
    size_at /= size_at[0] + _TINY
    around = scipy.ndimage.median_filter(size_at, 41)
    lag = _LAGS[0] + int((size_at - around)[_LAGS[0] : -1].argmax())
    if (
        lag < FFT_SIZE - GUARD
        and size_at[lag] > 0.3
        and size_at[FFT_SIZE] > 5.5 * around[FFT_SIZE]
        and lag % GUARD
    ):
        return Rhythm(1, float(size_at[FFT_SIZE] / _CLEAN_STRENGTH), echo_samples=lag)
    # The short training field alone repeats at a quarter of the lag, and can outdo a short frame.
    for times in (4, 2, 4 / 3):
        near = round(lag * times) + np.arange(-2, 3)
        if near[-1] < _LAGS[1] and size_at[near].max() > 0.7 * size_at[lag] and times != 2:
            lag = int(near[size_at[near].argmax()])
            break
    before, top, after = size_at[lag - 1 : lag + 2]
    if top < 5.5 * max(around[lag], np.median(size_at[_LAGS[0] :])):
        return None
    exact = lag + (after - before) / (2 * (2 * top - before - after) + _TINY)
    return Rhythm(float(exact / FFT_SIZE), float(top / _CLEAN_STRENGTH))


def _unlike(a: Complexes, b: Complexes) -> float:
    """0 for a copy, and 1 for samples that have nothing in common."""
    return float(np.sum(np.abs(a - b) ** 2) / (np.sum(np.abs(a) ** 2 + np.abs(b) ** 2) + _TINY))


def _lit_symbols(frame: Aligned) -> Complexes:
    """The symbols from SIGNAL on, up to where the frame's power ends."""
    symbols = frame.samples[_SIGNAL_START:].reshape(-1, SYMBOL)
    level = np.mean(np.abs(frame.samples[fmt.LTF_START : _SIGNAL_START]) ** 2)
    lit = (
        np.mean(
            np.abs(symbols[:, -GUARD:]) ** 2 + np.abs(symbols[:, GUARD:][:, :GUARD]) ** 2, axis=1
        )
        > level / 3
    )
    return symbols[: int(np.append(lit, False).argmin())]


def bad_guard(frames: Sequence[Aligned]) -> Finding | None:
    guards, bodies = [], []
    for frame in frames:
        symbols = _lit_symbols(frame)[1:_GUARD_SYMBOLS]
        profile = (
            np.abs(
                fft.ifft(
                    np.bincount(fmt.BINS, frame.channel.real, FFT_SIZE)
                    + 1j * np.bincount(fmt.BINS, frame.channel.imag, FFT_SIZE)
                )
            )
            ** 2
        )
        near = np.roll(profile, 4 - int(profile.argmax()))[:9].sum() / profile.sum()
        if len(symbols) and near > 0.8 and frame.noise < 0.3:  # or an echo could be to blame
            guards.append(symbols[:, :GUARD])
            bodies.append(symbols[:, GUARD:])
    unlike = [
        _unlike(g[:, _MID_GUARD], b[:, -GUARD:][:, _MID_GUARD])
        for g, b in zip(guards, bodies, strict=True)
    ]
    if not unlike or np.quantile(unlike, 0.2) < 0.55:
        return None
    guard, body = np.vstack(guards), np.vstack(bodies)
    how = "is not a copy of the symbol's last 16 samples"
    if np.mean(np.abs(guard[:, _MID_GUARD]) ** 2) < np.mean(np.abs(body) ** 2) / 4:
        how = "is silent, and not a copy of the symbol's last 16 samples"
    for first in range(FFT_SIZE - GUARD):
        if _unlike(guard[:, _MID_GUARD], body[:, first:][:, _MID_GUARD]) < 0.3:
            how = f"is a copy of the symbol's samples from {first}, and not from 48"
    run = np.hstack([guards[0], bodies[0]]).ravel()
    for size in (4, 8, 12, 15, 17, 20, 32):
        for lead in (0, SYMBOL - FFT_SIZE - size):  # SIGNAL may have the same fault
            at = np.arange(-lead, run.size - FFT_SIZE - size, FFT_SIZE + size)[
                1:, None
            ] + np.arange(1, size)
            if at.size > 12 and _unlike(run[at], run[at + FFT_SIZE]) < 0.2:
                how = f"is {size} samples long, and not 16"
    detail = (
        f"The guard interval {how}. Check the cyclic prefix's length, and where it is copied from."
    )
    return Finding("guard_interval", "guard", detail)


def break_in(frame: Aligned, symbols: int) -> tuple[int, str] | None:
    """The symbol, with SIGNAL as 0, at which a frame's timing jumps, and what shows it."""
    weights = frame.weights[fmt.DATA_COUNT :]
    pilots = (
        frame.tones[:symbols, fmt.DATA_COUNT :]
        * fmt.pilot_points(symbols)
        * np.sqrt(weights / weights.mean())
    )
    steps = np.mean(np.abs(np.diff(pilots, axis=0)) ** 2, axis=1)
    usual = 2 * frame.noise / weights.mean()
    for at in np.flatnonzero(steps > max(0.4, 4 * usual))[:4].tolist():
        if at > 2 and steps[at] < 6 * np.median(steps[:at]):
            continue
        if why := _shows_a_jump(frame, pilots, at + 1):
            return at + 1, why
    return None


def _shows_a_jump(frame: Aligned, pilots: Complexes, at: int) -> str | None:
    samples, symbols, start = frame.samples, len(pilots), _SIGNAL_START + SYMBOL * at
    level = np.mean(np.abs(samples[fmt.LTF_START : start - SYMBOL // 2]) ** 2)
    each = np.mean(
        np.abs(samples[start : _SIGNAL_START + SYMBOL * symbols].reshape(-1, SYMBOL // 2)) ** 2,
        axis=1,
    )
    dark = each < level * max(0.1, 2.5 * frame.noise / (1 + frame.noise))
    if dark.any() and frame.noise < 0.15:
        return (
            f"the frame falls silent {SYMBOL // 2 * (each.size - int(dark.argmax()))} samples "
            "or so before its header says"
        )
    if symbols - at < 3 or each[:8].mean() > 1.8 * level:  # too near the end, or a collision
        return None

    def guard_offsets(first: int, count: int) -> Floats:
        at = (
            first
            + SYMBOL * np.arange(count)[:, None, None]
            + np.arange(-40, 40)[:, None]
            + np.arange(GUARD)
        )
        a, b = samples[at], samples[at + FFT_SIZE]
        return np.asarray(
            np.sum(np.abs(a - b) ** 2, axis=(0, 2))
            / (np.sum(np.abs(a) ** 2 + np.abs(b) ** 2, axis=(0, 2)) + _TINY)
        )

    count = min(at - 1, 10)
    before = int(guard_offsets(start - SYMBOL * (count + 1), count).argmin()) if count > 2 else 40
    after = guard_offsets(start + 2 * SYMBOL, min(symbols - at - 2, 10))
    moved = before - int(after.argmin())
    if after.min() > 0.5:
        return None
    if abs(moved) > 3 and after[before] > after.min() + 0.15:
        return f"its symbols then come {moved % SYMBOL} samples early, or that and a multiple of 80"
    slopes = np.vecdot(pilots[:, :-1], pilots[:, 1:])  # a polarity or a common phase cancels
    turn = np.angle(
        slopes[at + 1 : at + 4].sum() * slopes[max(0, at - 4) : max(1, at - 1)].sum().conjugate()
    )
    if abs(turn) > 0.8 and moved:
        return (
            f"its symbols then come about {abs(moved)} samples {'early' if moved > 0 else 'late'}"
        )
    return None
