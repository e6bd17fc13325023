"""From locked frames to points, and from those to PSDUs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from hil.core.arrays import Floats, Ints, Iq
from hil.dsp import channel_estimates as estimates
from hil.dsp.mixing import phasors
from hil.dsp.ofdm import equalise, phasor, power
from hil.dsp.qam import error_power, nearest, soft_bits
from hil.dsp.tracking import Track, follow, smooth_gains
from hil.phy import own_link
from hil.phy.base import Frame, Symbols, Undecoded, fcs_checks
from hil.phy.mapped_link import Script, as_if_unfitted, whitened_octets
from hil.phy.ofdm import _sync
from hil.phy.ofdm._layout import Layout
from hil.phy.ofdm._sync import Locks

if TYPE_CHECKING:
    from hil.phy.ofdm._model import Ofdm

_BATCH_SAMPLES = 1 << 21
# Beside 802.11a's: a strong echo anywhere in the guard, after the strongest path or before it.
_PROFILES = (*estimates.PROFILES, (0.5, 0.3, 2.8), (0.5, 2.8, 0.3))
_SURE_DRIFT = 0.9


@dataclass(frozen=True, slots=True, eq=False)
class _Equalised:
    points: Iq  # from the first training symbol on
    channel: Iq
    noise: Floats  # on one point, on the channel's scale
    turn: Floats  # of the carrier, in radians a sample
    clock_error: Floats


@dataclass(frozen=True, slots=True, eq=False)
class Receiver:
    phy: "Ofdm"
    layout: Layout
    iq: Iq
    keep_symbols: bool

    def events(self) -> list[Frame | Undecoded]:
        layout, locks = self.layout, self._acquire()
        if not locks.starts.size:
            return []
        lengths, events = self._lengths(locks), list[Frame | Undecoded]()
        for length in np.unique(lengths[lengths > 0]).tolist():
            span = layout.head + self.phy.symbol_count(length) * layout.period
            whole = locks.starts + span * (1 - 2e-4) - layout.suffix - 2 <= self.iq.size
            why = f"the samples end inside a frame of {length} bytes"
            cut = locks.starts[(lengths == length) & ~whole].tolist()
            events += [Undecoded(max(start, 0), "truncated", why) for start in cut]
            for rows in self._batches(np.flatnonzero((lengths == length) & whole), length):
                events += self._frames(locks[rows], length, None)
        spans = [(e.start_sample, getattr(e, "end_sample", self.iq.size)) for e in events]
        events += [
            Undecoded(max(start, 0), "bad_header", "no header follows the preamble")
            for start in locks.starts[lengths == 0].tolist()
            if not any(
                first - layout.preamble <= start < end - layout.guard for first, end in spans
            )
        ]
        return sorted(events, key=lambda event: event.start_sample)

    def told(self, script: Script) -> Iterator[Frame]:
        found = self._acquire()
        starts, which = script.places(found.starts)
        turn = float(np.median(found.turn[which[which >= 0]])) if which.max() >= 0 else 0.0
        locks = _sync.placed(self.layout, self.iq, Locks.at(starts, turn))
        for rows in self._batches(np.arange(starts.size), script.length):
            sent = np.array([script.symbols[row].points for row in rows])
            yield from self._frames(locks[rows], script.length, sent)

    def _acquire(self) -> Locks:
        most_cycles = self.phy.max_cfo_hz / self.phy.sample_rate_hz
        return _sync.acquire(self.layout, self.iq, most_cycles=most_cycles)

    def _batches(self, rows: Ints, length: int) -> list[Ints]:
        span = self.layout.head + self.phy.symbol_count(length) * self.layout.period
        most = max(1, _BATCH_SAMPLES // span)
        return [rows[first : first + most] for first in range(0, rows.size, most)]

    def _points(self, locks: Locks, count: int, slips: Ints | int = 0) -> Iq:
        layout = self.layout
        tones = _sync.tones_of(
            layout, self.iq, locks, count=count, first=layout.preamble, slips=slips
        )
        return _sync.combined(layout, tones, locks.early)

    def _trained(self, points: Iq) -> tuple[Iq, Floats]:
        """Each group's own estimate of the channel, and the noise on one point."""
        each = points[:, : len(self.layout.training)] * self.layout.training.conj()
        raw, (_, count, width) = each.mean(axis=1), each.shape
        # What a symbol's tones have in common is the carrier's wandering, and no noise.
        common = phasor(np.angle(np.vecdot(raw[:, None], each)))[..., None]
        errors = each * common.conj() - (each * common.conj()).mean(axis=1, keepdims=True)
        noise = power(errors).sum(axis=(1, 2), dtype=float) / ((count - 1) * (width - 0.5))
        return raw, noise + 1e-10 * power(raw).mean(axis=1) + 1e-20

    def _mmse(self, raw: Iq, noise: Floats) -> estimates.Smoothed:
        layout = self.layout
        scale = max(layout.guard, layout.size / 16) / 16
        profiles = tuple((share, a * scale, b * scale) for share, a, b in _PROFILES)
        return estimates.mmse(raw, noise, layout.tones, size=layout.size, profiles=profiles)

    def _channel(self, raw: Iq, noise: Floats, early: Ints) -> Iq:
        layout, kind = self.layout, self.phy.channel_estimator
        if kind == "per_tone":
            return raw
        if kind == "least_squares":
            room = layout.guard - layout.window
            taps = self.phy.estimator_taps or min(max(room, layout.size // 16) + 1, layout.size)
            # The strongest path lies among the taps as it does in the guard.
            first = early - np.rint((early / room if room else 0.5) * (taps - 1))
            ramp = phasors(2 * np.pi * first[:, None] * layout.tones / layout.size)
            fit = estimates.least_squares(raw * ramp, layout.tones, size=layout.size, taps=taps)
            return np.asarray(fit * ramp.conj())
        if kind == "pilots":  # only the delay comes from the training
            delay = estimates.strongest_delay(raw, layout.tones, size=layout.size)
            ramp = phasors(-2 * np.pi * delay[:, None] * layout.tones / layout.size)
            return np.asarray(ramp * np.sqrt(power(raw).mean(axis=1, keepdims=True)))
        return self._mmse(raw, noise / len(layout.training)).channel

    def _lengths(self, locks: Locks) -> Ints:
        layout = self.layout
        points = self._points(locks, layout.head_symbols)
        raw, _ = self._trained(points)
        header = points[:, len(layout.training) :, : layout.data]
        soft = (header * raw[:, None, : layout.data].conj()).real * layout.header_cover
        soft = soft.reshape(len(soft), -1)
        soft = np.pad(soft, ((0, 0), (0, -soft.shape[1] % own_link.HEADER_BITS)))
        return own_link.read_headers(soft.reshape(len(soft), -1, own_link.HEADER_BITS).sum(axis=1))

    def _follow(self, points: Iq, channel: Iq, noise: Floats, known: Iq) -> Track:
        layout = self.layout
        return follow(
            points,
            channel,
            noise=noise,
            bits_per_point=self.phy.bits_per_point,
            known=np.broadcast_to(known, (len(points), *known.shape[-2:])),
            pilots=layout.pilots(points.shape[1]),
            cycles=layout.tones / layout.size,
            period=layout.period,
        )

    def _equalised(self, locks: Locks, length: int, sent: Iq | None) -> _Equalised:
        layout, kind = self.layout, self.phy.channel_estimator
        count, known = (
            layout.head_symbols + self.phy.symbol_count(length),
            layout.head_points(length),
        )
        if sent is not None:
            known = np.hstack([np.broadcast_to(known, (len(sent), *known.shape)), sent])
        elif self.phy.frequency_estimator == "prefix":
            locks = _sync.by_prefix(layout, self.iq, locks, count)
        points = self._points(locks, count)
        raw, noise = self._trained(points)
        channel = self._channel(raw, noise, locks.early)
        if kind == "pilots":
            points = self._by_pilots(points / (channel[:, None] + np.float32(1e-20)))
            return _Equalised(points, channel, noise, locks.turn, np.full(noise.size, np.nan))
        track = self._follow(points, channel, noise, known)
        slips = -np.rint(np.outer(track.drift * (track.sureness > _SURE_DRIFT), np.arange(count)))
        if slips.any():  # the clock has moved the symbols, so the windows move too
            points = self._points(locks, count, slips.astype(np.int64))
            track = self._follow(points, channel, noise, known)
        tilt, turns = (phasors(-track.places * x[:, None]) for x in (track.slope, track.drift))
        sure = track.sureness > _SURE_DRIFT
        clock_error = np.where(sure, track.drift / np.maximum(track.sureness, 0.5), np.nan)
        clock_error /= layout.period
        if sent is None:
            weights, common = tilt * _inverse(channel), phasors(-track.phase)
            points = equalise(points, weights=weights, turns=turns, common=common)
            return _Equalised(points, channel, noise, locks.turn, clock_error)
        points = equalise(points, weights=tilt, turns=turns, common=np.ones(1, np.complex64))
        return self._fitted(_Equalised(points, channel, noise, locks.turn, clock_error), known)

    def _by_pilots(self, points: Iq) -> Iq:
        layout = self.layout
        at_pilots = points[..., layout.data :] * layout.pilots(points.shape[1])
        channel = estimates.interpolated(at_pilots, layout.tones[layout.data :], layout.tones)
        return np.asarray(points * _inverse(channel))

    def _fitted(self, seen: _Equalised, sent: Iq) -> _Equalised:
        """Over a gain for each symbol and one for each tone, fitted to all that was sent."""
        products, energy = seen.points * sent.conj(), power(sent)
        channel, freedom = seen.channel, np.zeros(len(sent))
        for again in (False, True) if self.phy.channel_estimator is None else (False,):
            weight = (energy @ power(channel)[..., None])[..., 0].astype(float) + 1e-30
            gains = (products @ channel.conj()[..., None])[..., 0] / weight
            gains, kept = smooth_gains(gains, seen.noise / weight.mean(axis=1))
            if self.phy.channel_estimator is None and not again:
                weight = (power(gains.astype("c8"))[:, None] @ energy)[:, 0] + 1e-30
                raw = (gains.conj().astype("c8")[:, None] @ products)[:, 0] / weight
                smoothed = self._mmse(raw, seen.noise / weight.mean(axis=1))
                channel, freedom = smoothed.channel, smoothed.freedom
        points = seen.points * _inverse(channel)[:, None] * _inverse(gains.astype("c8"))[..., None]
        share = (kept + freedom)[:, None, None] / sent[0].size
        step = np.angle(np.vecdot(gains[:, :-1], gains[:, 1:])) / self.layout.period
        return replace(
            seen, points=as_if_unfitted(points, sent, share), channel=channel, turn=seen.turn + step
        )

    def _frames(self, locks: Locks, length: int, sent: Iq | None) -> Iterator[Frame]:
        phy, layout, bits = self.phy, self.layout, self.phy.bits_per_point
        seen = self._equalised(locks, length, sent)
        # Whole frames lie in one piece of memory, so the head is decided too, and dropped after.
        payload = np.s_[:, layout.head_symbols :]
        hard, again = nearest(seen.points, bits_per_point=bits)
        again[..., layout.data :] = layout.pilots(again.shape[1])
        hard = labels = hard[payload][..., : layout.data]
        points, again = seen.points[payload], again[payload]
        strength = power(seen.channel).astype(float)
        level = strength.mean(axis=1) + 1e-30
        if phy.coding:
            trust = strength[:, : layout.data] / level[:, None]
            octets = phy.code(length).decode(soft_bits(points, weights=trust, bits_per_point=bits))
            psdus = [row.tobytes() for row in whitened_octets(octets)]
            again = phy.mapped(labels := phy.labels(psdus))
        else:
            psdus = phy.psdus_of(hard, length)
        span, hz = points.shape[1] * layout.period + layout.head, phy.sample_rate_hz / (2 * np.pi)
        snr = level / seen.noise / layout.esn0_over_snr
        mbps, ends = phy.rates[0].mbps, locks.starts + span / (1 + np.nan_to_num(seen.clock_error))
        for n, (start, psdu) in enumerate(zip(locks.starts.tolist(), psdus, strict=True)):
            yield Frame(
                max(start, 0),
                round(ends[n]),
                mbps,
                psdu,
                fcs_checks(psdu),
                evm_db=_db(error_power(points[n].ravel(), again[n].ravel())),
                cfo_hz=float(seen.turn[n] * hz),
                clock_error_ppm=float(seen.clock_error[n] * 1e6),
                snr_db=_db(snr[n]),
                power_dbfs=-2 * _db(locks.gain[n]),
                scrambler_seed="",
                received=Symbols(points[n], hard[n]) if self.keep_symbols else None,
                reencoded=Symbols(again[n], labels[n]) if self.keep_symbols else None,
                details={"payload_after": float(layout.head + min(start, 0))},
            )


def _db(ratio: Floats | float) -> float:
    return 10 * math.log10(float(ratio) + 1e-15)


def _inverse(values: Iq) -> Iq:
    """Kept finite on a dead tone."""
    return np.asarray(values.conj() / (power(values) + np.float32(1e-20)))
