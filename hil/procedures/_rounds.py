"""One round of frames over a link, whatever its shape."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from hil.bench import BadCapture, Burst, Capture, Heard, Link, ports
from hil.channel import Impairments, add_noise, impair, shift
from hil.core.errors import BenchError
from hil.measure.diagnosis import Clues
from hil.measure.health import CaptureHealth
from hil.measure.levels import active_part, db, noise_power
from hil.phy import Frame, Phy, Symbols
from hil.procedures import _frames, _matching
from hil.procedures._base import PointContext
from hil.procedures._ideal import told_frames
from hil.procedures._matching import Arrival, Matches
from hil.procedures._overlap import overlapped
from hil.procedures._schedule import Schedule

_BURST_SAMPLES = 1 << 21
_BURST_FRAMES, _DWELL_FRAMES = 1024, 2
_QUIET_S = 0.01
_SILENCE_S = 0.05
# How far a frame may seem to be from its place, in samples of the base rate. Echoes move it.
_JITTER = {"cabled": 4, "fibre": 8, "air": 24}


@dataclass(frozen=True, slots=True, eq=False)
class Round:
    psdus: list[bytes]  # empty where the device sent frames of its own
    matches: Matches
    capture: Capture | None = None
    counted: int | None = None
    unreadable: int = 0  # of a device's own frames

    @classmethod
    def overheard(cls, own: list[Frame], capture: Capture, foreign: int = 0) -> Self:
        """Of a device's own frames, only a good FCS says what was sent."""
        good = [Arrival(frame.psdu, frame, frame.reencoded) for frame in own if frame.fcs_ok]
        return cls(
            [], Matches(dict(enumerate(good)), foreign), capture, unreadable=len(own) - len(good)
        )

    @property
    def frames(self) -> int:
        return len(self.psdus) or len(self.matches.heard) + self.unreadable

    @property
    def bad(self) -> int:
        whole = sum(
            not self.psdus or arrival.psdu == self.psdus[n]
            for n, arrival in self.matches.heard.items()
        )
        return self.frames - (whole if self.counted is None else self.counted)

    @property
    def measurable(self) -> list[tuple[Capture, Frame, Symbols]]:
        """In the order of time."""
        found = [
            (self.capture, a.frame, a.truth)
            for a in self.matches.heard.values()
            if self.capture and a.frame and a.truth
        ]
        return sorted(found, key=lambda entry: entry[1].start_sample)

    def clues(self, link: Link, rate_mbps: float) -> Clues:
        """A stage can be at fault only where the device did the modulating."""
        truths = {frame.start_sample: truth for _, frame, truth in self.measurable}
        return Clues(
            psdus=self.psdus if link.tx_port is ports.FrameSink else (),
            rate_mbps=rate_mbps,
            truths=truths,
        )


def why_no_per(link: Link, *, adds_noise: bool) -> str | None:
    tx, rx = link.tx_port, link.rx_port
    if tx is ports.ToneSource:
        return "a signal generator sends no frames"
    if tx is ports.FrameGenerator and rx is not ports.SampleSource:
        return "a transmitter in test mode can only be judged from samples"
    if rx is ports.FrameCounter and link.file.kind == "air":
        return "over the air, a count would take in strangers' frames"
    if adds_noise and link.hardware and tx is not ports.SampleSink and rx is not ports.SampleSource:
        return "no noise can be added between two modems; use rx_power_dbm in place of snr_db"
    return None


@contextmanager
def evidenced(capture: Capture | None) -> Iterator[None]:
    """What is wrong with what was heard is kept with its samples, and is no reason to reconnect."""
    try:
        yield
    except BenchError as error:
        raise BadCapture(str(error), capture) from None


def sound(capture: Capture) -> Capture:
    health = CaptureHealth()
    list(health.watch([capture.iq]))
    if health.problem:
        raise BadCapture(f"the capture {health.problem}", capture)
    return capture


def decode(phy: Phy, capture: Capture) -> list[Frame]:
    events = phy.receive(sound(capture).iq, sample_rate_hz=capture.sample_rate_hz, symbols=True)
    return [event for event in events if isinstance(event, Frame)]


@dataclass
class Rounds:
    """Each call is retried as the link allows, and sends frames that were never sent before."""

    context: PointContext
    rate_mbps: float
    length: int
    snr_db: float | None = None
    oversample: int = 1
    impairments: Impairments | None = None  # added to the samples that are sent
    cargo: Sequence[bytes] = ()  # a user's data, for the next frames to carry
    lay_out: _frames.LayOut | None = None  # in place of frames with random gaps
    contents: Callable[[list[bytes]], list[bytes]] | None = None  # PSDUs from tags, if not ours
    group: int = 1  # a round's frames are a multiple of it
    _entropy: tuple[int, ...] = ()
    _dwells: int = 0

    def __post_init__(self) -> None:
        context, phy = self.context, self.context.phy
        self.impairments = self.impairments or context.impairments
        if phy.oversample > self.oversample:
            self.oversample = math.ceil(context.link.reach().tx_rate_hz / phy.sample_rate_hz)

    def listen_first(self) -> int:
        """Record the noise floor and require silence, where the link needs it. Gives strangers."""
        link = self.context.link
        nameless = link.tx_port is ports.FrameGenerator or link.rx_port is ports.FrameCounter
        if link.file.kind == "air" or nameless:
            return link.attempt(partial(self._listen, _SILENCE_S if nameless else _QUIET_S))
        return 0

    def send(self, most: int) -> Round:
        link = self.context.link
        work = self._overhear if link.tx_port is ports.FrameGenerator else self._exchange
        if (hz := self.context.phy.dwell_frequency_hz(self._dwells)) is not None:
            link.conditions, most = (
                replace(link.conditions, frequency_hz=hz),
                min(most, _DWELL_FRAMES),
            )
            self._dwells += 1
        return link.attempt(partial(work, most))

    def series(self, count: int) -> Iterator[Round]:
        """Rounds of that many frames in all, or fewer if the device falls silent.

        Where it can, it has one decoded while the next is sent.
        """
        link, still = self.context.link, self.context.phy.dwell_frequency_hz(0) is None
        if (
            still
            and link.rx_port is ports.SampleSource
            and link.tx_port is not ports.FrameGenerator
        ):
            yield from overlapped(link, count, self._send_once, self._read)
            return
        while count > 0:
            yield (round := self.send(count))
            count = count - round.frames if round.frames else 0

    def send_unread(self, most: int) -> Capture:
        """For a receiver that is tuned away, and cannot decode: as much as the burst lasted."""
        link = self.context.link

        def work() -> Capture:
            if link.tx_port is ports.FrameGenerator:
                return sound(link.overhear(self._overheard_s(most), self._number(1)))
            signal = self._make(most).signal
            capture = link.exchange(signal).capture
            assert capture
            return replace(
                sound(capture),
                iq=active_part(capture.iq, round(signal.duration_s * capture.sample_rate_hz)),
            )

        return link.attempt(work)

    def _number(self, count: int) -> tuple[int, ...]:
        self._entropy = (
            self.context.seed,
            self.context.point_id,
            self.context.link.number_frames(count),
        )
        return self._entropy

    def _is_alike(self, frame: Frame) -> bool:
        return (frame.rate_mbps, len(frame.psdu)) == (self.rate_mbps, self.length)

    def _listen(self, duration_s: float) -> int:
        phy, link = self.context.phy, self.context.link
        heard = link.listen(duration_s, self._number(0))
        frames = decode(phy, heard.capture) if heard.capture else []
        good = [f.psdu for f in frames if f.fcs_ok] + list(filter(phy.fcs_ok, heard.psdus or []))
        with evidenced(heard.capture):
            _matching.refuse_stale(phy, good)
            own = link.tx_port is ports.FrameGenerator
            if early := heard.count or (own and sum(map(self._is_alike, frames))):
                raise BenchError(
                    f"{early} frames were heard before the transmitter was started, and nothing "
                    "tells them from its own. Find what is sending, or shield the bench"
                )
        if heard.capture:
            floor_dbfs = db(noise_power(heard.capture.iq))
            floors = {"noise_floor_dbfs": floor_dbfs, "noise_floor_dbm": link.input_dbm(floor_dbfs)}
            link.settings |= {name: round(x, 1) for name, x in floors.items() if x is not None}
        return len(good)

    def _make(self, most: int) -> _frames.Sent:
        context, phy, link = self.context, self.context.phy, self.context.link
        slot = _frames.slot_samples(phy, self.length, self.rate_mbps) * max(1, self.oversample // 2)
        count = max(1, min(most, _BURST_FRAMES, _BURST_SAMPLES // slot, link.capacity(self.length)))
        count = max(1, count // self.group) * self.group
        entropy = self._number(count)
        tags = [
            _frames.make_tag(context.nonce, context.point_id, entropy[-1] + n) for n in range(count)
        ]
        ours = partial(_frames.make_psdus, phy, length=self.length, cargo=self.cargo[:count])
        psdus, rate_mbps, snr_db = (self.contents or ours)(tags), self.rate_mbps, self.snr_db
        if link.tx_port is not ports.SampleSink:
            return _frames.make_batch(
                phy, psdus, rate_mbps=rate_mbps, snr_db=snr_db, entropy=entropy
            )
        sent = _frames.make_burst(
            phy,
            psdus,
            rate_mbps=rate_mbps,
            snr_db=snr_db,
            entropy=entropy,
            oversample=self.oversample,
            lay_out=self.lay_out,
        )
        if not (self.impairments and isinstance(burst := sent.signal, Burst)):
            return sent
        iq = impair(
            burst.iq,
            self.impairments,
            sample_rate_hz=burst.sample_rate_hz,
            frame_power=burst.frame_power,
            frame_starts=burst.frame_starts,
            base_rate_hz=phy.sample_rate_hz,
            width_hz=phy.width_hz,
            bands=phy.bands(),
            carrier_hz=context.frequency_hz,
            rng=np.random.default_rng([*entropy, 8]),
        )
        starts = tuple(
            round(start / (1 + self.impairments.clock_error_ppm * 1e-6))
            for start in burst.frame_starts
        )
        return replace(sent, signal=replace(burst, iq=iq, frame_starts=starts))

    def _exchange(self, most: int) -> Round:
        return self._read(*self._send_once(most))

    def _send_once(self, most: int) -> tuple[_frames.Sent, Heard]:
        sent = self._make(most)
        return sent, self.context.link.exchange(sent.signal)

    def _read(self, sent: _frames.Sent, heard: Heard) -> Round:
        psdus = sent.psdus
        with evidenced(heard.capture):
            if heard.capture:
                return self._judge(
                    heard.capture,
                    lambda frames, capture: Round(psdus, self._match(sent, heard, frames), capture),
                    sent,
                )
            if heard.count is None:
                return Round(
                    psdus, _matching.match_psdus(self.context.phy, sent, heard.psdus or [])
                )
            if not 0 <= heard.count <= len(psdus):
                raise BenchError(f"the receiver counted {heard.count} frames, of {len(psdus)} sent")
            return Round(psdus, Matches({}, 0), counted=heard.count)

    def _match(self, sent: _frames.Sent, heard: Heard, frames: list[Frame]) -> Matches:
        phy, link, signal = self.context.phy, self.context.link, sent.signal
        assert heard.capture
        rate_hz, schedule, starts_s = heard.capture.sample_rate_hz, None, heard.starts_s
        scale = rate_hz / phy.sample_rate_hz
        if isinstance(signal, Burst):
            starts_s = [start / signal.sample_rate_hz for start in signal.frame_starts]
        if starts_s:
            size = scale * phy.frame_samples(self.length, rate_mbps=self.rate_mbps)
            schedule = Schedule(
                rate_hz * np.array(starts_s), size, heard.period_s and rate_hz * heard.period_s
            )
        added = self.impairments or Impairments()
        echoes = 1e-9 * rate_hz * added.longest_delay_ns
        return _matching.match_frames(
            phy, sent, frames, schedule, capture_samples=heard.capture.iq.size,
            jitter=(scale * _JITTER[link.file.kind] + echoes) if link.hardware else None,
        )  # fmt: skip

    def _overheard_s(self, most: int) -> float:
        phy = self.context.phy
        slot = _frames.slot_samples(phy, self.length, self.rate_mbps)
        return (
            min(_BURST_SAMPLES, max(2 * (most + 1) * slot, _BURST_SAMPLES // 4))
            / phy.sample_rate_hz
        )

    def _overhear(self, most: int) -> Round:
        def match(frames: list[Frame], capture: Capture) -> Round:
            _matching.refuse_stale(
                self.context.phy, (frame.psdu for frame in frames if frame.fcs_ok)
            )
            foreign = sum(frame.fcs_ok and not self._is_alike(frame) for frame in frames)
            return Round.overheard(list(filter(self._is_alike, frames))[:most], capture, foreign)

        capture = self.context.link.overhear(self._overheard_s(most), self._number(1))
        with evidenced(capture):
            return self._judge(capture, match)

    def _judge(
        self,
        capture: Capture,
        match: Callable[[list[Frame], Capture], Round],
        sent: _frames.Sent | None = None,
    ) -> Round:
        phy, link = self.context.phy, self.context.link
        if offset_hz := link.conditions.rx_offset_hz:  # the receiver's DC goes while it is at 0 Hz
            capture = replace(
                capture,
                iq=shift(capture.iq - capture.iq.mean(), offset_hz / capture.sample_rate_hz),
            )
        if (told := told_frames(phy, link, capture, sent)) is not None:
            return match(told, sound(capture))
        round = match(decode(phy, capture), capture)
        frames = [frame for _, frame, _ in round.measurable]
        if (
            self.snr_db is None
            or not frames
            or not link.hardware
            or link.tx_port is ports.SampleSink
        ):
            return round
        # A real modem has no DAC to add noise at, so its noise is added to the capture.
        power = np.mean([10 ** ((frame.power_dbfs - self.snr_db) / 10) for frame in frames])
        power *= capture.sample_rate_hz / phy.sample_rate_hz
        rng = np.random.default_rng([*(sent.signal.entropy if sent else self._entropy), 4])
        capture = replace(capture, iq=add_noise(capture.iq, noise_power=float(power), rng=rng))
        return match(decode(phy, capture), capture)
