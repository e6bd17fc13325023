"""One round of frames over a link, whatever its shape."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hil.bench import BadCapture, Burst, Capture, Heard, ports
from hil.channel import add_noise
from hil.core.errors import BenchError
from hil.measure.health import CaptureHealth
from hil.measure.levels import db, noise_power
from hil.phy import Frame, Phy
from hil.procedures import _frames, _matching
from hil.procedures._base import PointContext
from hil.procedures._matching import Arrival, Matches
from hil.procedures._schedule import Schedule

_BURST_SAMPLES = 1 << 21
_BURST_FRAMES = 1024
_QUIET_S = 0.01
_SILENCE_S = 0.05
# How far a frame may seem to be from its place, in samples of the base rate. Echoes move it.
_JITTER = {"cabled": 4, "air": 24}


@dataclass(frozen=True, slots=True, eq=False)
class Round:
    psdus: list[bytes]  # empty where the device sent frames of its own
    matches: Matches
    capture: Capture | None = None
    counted: int | None = None
    unreadable: int = 0  # of a device's own frames


@contextmanager
def evidenced(capture: Capture | None) -> Iterator[None]:
    """What is wrong with what was heard is kept with its samples, and is no reason to reconnect."""
    try:
        yield
    except BenchError as error:
        raise BadCapture(str(error), capture) from None


def decode(phy: Phy, capture: Capture) -> list[Frame]:
    health = CaptureHealth()
    events = phy.receive(
        health.watch([capture.iq]), sample_rate_hz=capture.sample_rate_hz, symbols=True
    )
    frames = [event for event in events if isinstance(event, Frame)]
    if health.problem:
        raise BadCapture(f"the capture {health.problem}", capture)
    return frames


@dataclass
class Rounds:
    """Each call is retried as the link allows, and sends frames that were never sent before."""

    context: PointContext
    rate_mbps: float
    length: int
    snr_db: float | None = None
    _numbered: int = 0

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
        return link.attempt(partial(work, most))

    def _entropy(self) -> tuple[int, ...]:
        return self.context.seed, self.context.point_id, self._numbered

    def _is_alike(self, frame: Frame) -> bool:
        return (frame.rate_mbps, len(frame.psdu)) == (self.rate_mbps, self.length)

    def _listen(self, duration_s: float) -> int:
        phy, link = self.context.phy, self.context.link
        heard = link.listen(duration_s, self._entropy())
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

    def _exchange(self, most: int) -> Round:
        context, phy, link = self.context, self.context.phy, self.context.link
        slot = _frames.slot_samples(phy, self.length, self.rate_mbps)
        count = max(1, min(most, _BURST_FRAMES, _BURST_SAMPLES // slot, link.capacity(self.length)))
        numbers, entropy = range(self._numbered, self._numbered + count), self._entropy()
        self._numbered += count
        tags = [_frames.make_tag(context.nonce, context.point_id, number) for number in numbers]
        make = _frames.make_burst if link.tx_port is ports.SampleSink else _frames.make_batch
        psdus = _frames.make_psdus(phy, tags, self.length)
        sent = make(phy, psdus, rate_mbps=self.rate_mbps, snr_db=self.snr_db, entropy=entropy)
        heard = link.exchange(sent.signal)
        with evidenced(heard.capture):
            if heard.capture:
                return Round(psdus, *self._judge(heard.capture, partial(self._match, sent, heard)))
            if heard.count is None:
                return Round(psdus, _matching.match_psdus(phy, sent, heard.psdus or []))
            if not 0 <= heard.count <= count:
                raise BenchError(f"the receiver counted {heard.count} frames, of {count} sent")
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
        return _matching.match_frames(
            phy, sent, frames, schedule, capture_samples=heard.capture.iq.size,
            jitter=scale * _JITTER[link.file.kind] if link.hardware else None,
        )  # fmt: skip

    def _overhear(self, most: int) -> Round:
        """Of a device's own frames, only a good FCS says what was sent."""
        phy, link = self.context.phy, self.context.link
        slot = _frames.slot_samples(phy, self.length, self.rate_mbps)
        duration_s = (
            min(_BURST_SAMPLES, max(2 * (most + 1) * slot, _BURST_SAMPLES // 4))
            / phy.sample_rate_hz
        )
        self._numbered += 1
        capture, unreadable = link.overhear(duration_s, self._entropy()), 0

        def match(frames: list[Frame]) -> Matches:
            nonlocal unreadable
            _matching.refuse_stale(phy, (frame.psdu for frame in frames if frame.fcs_ok))
            own = list(filter(self._is_alike, frames))[:most]
            good = [Arrival(frame.psdu, frame, frame.reencoded) for frame in own if frame.fcs_ok]
            unreadable = len(own) - len(good)
            foreign = sum(frame.fcs_ok and not self._is_alike(frame) for frame in frames)
            return Matches(dict(enumerate(good)), foreign)

        with evidenced(capture):
            return Round([], *self._judge(capture, match), unreadable=unreadable)

    def _judge(
        self, capture: Capture, match: Callable[[list[Frame]], Matches]
    ) -> tuple[Matches, Capture]:
        """A real modem has no DAC to add noise at, so its noise is added to the capture."""
        phy, link = self.context.phy, self.context.link
        matches = match(decode(phy, capture))
        frames = [arrival.frame for arrival in matches.heard.values() if arrival.frame]
        if (
            self.snr_db is None
            or not frames
            or not link.hardware
            or link.tx_port is ports.SampleSink
        ):
            return matches, capture
        power = np.mean([10 ** ((frame.power_dbfs - self.snr_db) / 10) for frame in frames])
        power *= capture.sample_rate_hz / phy.sample_rate_hz
        rng = np.random.default_rng([*self._entropy(), 4])
        capture = replace(capture, iq=add_noise(capture.iq, noise_power=float(power), rng=rng))
        return match(decode(phy, capture)), capture
