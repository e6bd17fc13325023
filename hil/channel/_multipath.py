"""Fading paths, rooms and fixed echoes. Each frame meets a channel of its own."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from hil.channel._hopping import Dwells
from hil.channel._rooms import ROOMS, Rays
from hil.channel._settings import Impairments
from hil.channel._taps import PRECURSOR, band_limited, filter_spans
from hil.core.arrays import Complexes, Floats, Ints, Iq
from hil.core.errors import SettingError
from hil.dsp.bands import Bands
from hil.dsp.mixing import phasors

_HELD = 0x80215  # with a realisation's number, its seed in every run
_KNOTS_A_CYCLE = 64  # of the Doppler shift; straight lines between them err by -58 dB at most
_WAVES = (8, 512)
_CHUNK, _MAX_GAINS = 256, 1 << 25
_NEGLIGIBLE = 1e-5  # of a room's energy, left off its end


def multipath(
    iq: Iq, given: Impairments, *, sample_rate_hz: float, starts: Sequence[int], times: float,
    bands: Bands | None, carrier_hz: float, rng: np.random.Generator,
) -> Iq:  # fmt: skip
    """All of those that `given` asks for, one after the other."""
    draws = len(starts)
    if given.realisation is not None:
        draws, rng = 1, np.random.default_rng([_HELD, given.realisation])

    def dwells(size: int, early: int = 0) -> Dwells:
        if bands:
            return Dwells.of(bands, starts, size, times)
        edges = np.r_[0, np.maximum(np.array(starts[1:], int) - early, 0), size]
        return Dwells(edges, np.arange(len(starts)), np.full(len(starts), carrier_hz))

    for powers in _profiles(given, sample_rate_hz):
        where = dwells(iq.size + powers.size - 1)
        iq = _fade(iq, powers, where, given, sample_rate_hz, draws, rng)
    if room := ROOMS.get(given.channel or ""):
        drawn = [room.draw(rng, shadowing=given.shadowing) for _ in range(draws)]
        size = math.ceil(room.length_ns * 1e-9 * sample_rate_hz) + 2 * PRECURSOR + 1
        iq = _reflect(iq, drawn, dwells(iq.size + size, PRECURSOR), size, sample_rate_hz)
    if given.echoes:
        size = math.ceil(max(given.echoes)[0] * 1e-9 * sample_rate_hz) + 2 * PRECURSOR + 1
        middle_hz = float(np.mean(bands.centres_hz)) if bands else carrier_hz
        iq = _echo(iq, given.echoes, dwells(iq.size + size), size, sample_rate_hz, middle_hz)
    return iq


def _profiles(given: Impairments, sample_rate_hz: float) -> list[Floats]:
    """Mean powers of taps a sample apart."""
    profiles = []
    if decay := given.delay_spread_ns * 1e-9 * sample_rate_hz:
        profiles.append(np.exp(-np.arange(math.ceil(10 * decay) + 1) / decay))
    if given.profile:
        delays_ns, powers_db = np.array(given.profile).T
        places = np.rint(delays_ns * 1e-9 * sample_rate_hz).astype(int)
        profiles.append(np.bincount(places, 10 ** (powers_db / 10)).astype(float))
    return profiles or [np.ones(1)] * bool(given.fading)


def _by_band(iq: Iq, dwells: Dwells) -> Iterator[tuple[float, Iq, Ints, Ints]]:
    """Each band's centre, what was sent on it, when the receiver is on it, and for which frame.

    An echo that comes after the receiver has hopped away is lost.
    """
    spans, centres_hz = np.c_[dwells.edges[:-1], dwells.edges[1:]], np.unique(dwells.centres_hz)
    for centre_hz in centres_hz:
        here = dwells.centres_hz == centre_hz
        part = iq if here.all() else iq * np.repeat(here, np.diff(dwells.edges))[: iq.size]
        yield centre_hz, part, spans[here], dwells.frames[here]


def _echo(
    iq: Iq, echoes: list[tuple[float, float, float]], dwells: Dwells, size: int,
    sample_rate_hz: float, middle_hz: float,
) -> Iq:  # fmt: skip
    direct = [(0.0, 0.0, 0.0)] * (min(echoes)[0] > 0)
    delays_ns, levels_db, degrees = np.array(direct + echoes).T
    gains = 10 ** (levels_db / 20) * np.exp(1j * np.radians(degrees))
    gains, out = gains / np.linalg.norm(gains), np.zeros(dwells.edges[-1], np.complex64)
    for centre_hz, part, spans, frames in _by_band(iq, dwells):
        turned = gains * phasors(-2e-9 * np.pi * (centre_hz - middle_hz) * delays_ns)
        taps = band_limited(delays_ns * 1e-9 * sample_rate_hz, turned, size)
        used = np.union1d(np.flatnonzero(taps), [PRECURSOR])
        filter_spans(
            part, out, delays=used - PRECURSOR, spans=spans, rows=0 * frames, gains=taps[None, used]
        )
    return out


def _reflect(iq: Iq, drawn: list[Rays], dwells: Dwells, size: int, sample_rate_hz: float) -> Iq:
    out = np.zeros(dwells.edges[-1], np.complex64)
    for centre_hz, part, spans, frames in _by_band(iq, dwells):
        taps = np.array(
            [
                band_limited(
                    rays.delays_ns * (1e-9 * sample_rate_hz),
                    phasors(-2e-9 * np.pi * centre_hz * rays.delays_ns) * rays.gains.astype("f4"),
                    size,
                )
                for rays in drawn
            ]
        )
        left = np.cumsum(np.square(np.abs(taps[:, ::-1])).mean(axis=0))
        used = np.arange(np.count_nonzero(left > _NEGLIGIBLE * left[-1]))
        filter_spans(
            part, out, delays=used - PRECURSOR, spans=spans, rows=frames % len(drawn),
            gains=taps[:, used],
        )  # fmt: skip
    return out


def _fade(
    iq: Iq, powers: Floats, dwells: Dwells, given: Impairments, sample_rate_hz: float, draws: int,
    rng: np.random.Generator,
) -> Iq:  # fmt: skip
    """Gaussian taps whose mean powers are in proportion to `powers`, and sum to 1."""
    delays, out = np.flatnonzero(powers), np.zeros(dwells.edges[-1], np.complex64)
    firsts = dwells.edges[np.searchsorted(dwells.frames, np.arange(dwells.frames[-1] + 1))]
    longest, doppler = (
        int(np.diff(firsts, append=out.size).max()),
        given.doppler_hz / sample_rate_hz,
    )
    spacing = max(1, int(min(1 / (_KNOTS_A_CYCLE * doppler), longest))) if doppler else longest + 1
    knots = longest // spacing + 2 if doppler else 1
    if doppler and firsts.size * delays.size * max(knots, _WAVES[0]) > _MAX_GAINS:
        raise SettingError(
            "doppler_hz",
            f"{delays.size} taps that move at {given.doppler_hz:g} Hz would not fit in memory. "
            "Lower doppler_hz, or the delay spread.",
        )
    gains = _jakes((draws, delays.size), knots, doppler * spacing, rng)
    if given.fading == "rice":
        k = 10 ** (given.rice_k_db / 10)
        steady = math.sqrt(k) * np.exp(2j * np.pi * rng.random((draws, 1)))
        gains[:, :, 0] = (gains[:, :, 0] + steady) / math.sqrt(k + 1)
    gains *= np.sqrt(powers[delays] / powers.sum()).astype(np.float32)
    if doppler:  # a span also ends at each knot
        cuts = np.minimum(
            firsts[:, None] + spacing * np.arange(knots), np.c_[[*firsts[1:], out.size]]
        )
        edges = np.union1d(dwells.edges, cuts)
        within = np.searchsorted(dwells.edges, edges[:-1], "right") - 1
        dwells = Dwells(edges, dwells.frames[within], dwells.centres_hz[within])
    for centre_hz, part, spans, frames in _by_band(iq, dwells):
        knot, since = np.divmod(spans[:, 0] - firsts[frames], spacing)
        offset_hz = centre_hz - dwells.centres_hz[0]
        turns = phasors(-2 * np.pi * offset_hz / sample_rate_hz * delays)
        at, slopes = gains[frames % draws, knot] * turns, None
        if doppler:
            slopes = (gains[frames % draws, knot + 1] * turns - at) / np.float32(spacing)
            at += slopes * since[:, None].astype(np.float32)
        rows = np.arange(len(spans))
        filter_spans(part, out, delays=delays, spans=spans, rows=rows, gains=at, slopes=slopes)
    return out


def _jakes(shape: tuple[int, int], knots: int, cycles: float, rng: np.random.Generator) -> Iq:
    """gains[draw, knot, tap], of unit power, whose autocorrelation is J0(2 pi cycles lag).

    Waves of Gaussian amplitude come from evenly spaced angles. Their powers then sum J0's integral
    by the midpoint rule, which is exact to rounding while there are enough of them.
    """
    waves = min(_WAVES[0] + math.ceil(4 * cycles * knots), _WAVES[1]) if cycles else 1
    radians = 2 * np.pi * cycles * np.cos(np.pi * (np.arange(waves) + 0.5) / waves)
    sizes: Complexes = rng.standard_normal((math.prod(shape), 2 * waves)).view(complex)
    sizes /= math.sqrt(2 * waves)
    basis = phasors(np.outer(radians, np.arange(min(knots, _CHUNK))))
    parts = [
        (sizes * np.exp(1j * radians * n)).astype("c8") @ basis for n in range(0, knots, _CHUNK)
    ]
    return np.hstack(parts)[:, :knots].reshape(*shape, knots).swapaxes(1, 2)
