"""A transmitting port joined to a receiving one: what procedures use of a bench."""

import logging
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from hil.bench import _levels, ports
from hil.bench._calibration import Calibration
from hil.bench._driver import Driver
from hil.bench._levels import Drive, Levels
from hil.bench._rack import Rack
from hil.bench._schema import BenchFile
from hil.bench._signals import (
    BadCapture,
    Batch,
    Burst,
    Capture,
    CaptureRequest,
    Entropy,
    Stream,
    Tuning,
)
from hil.core.errors import BenchError, NotApplicable, Refused
from hil.measure.levels import db

T = TypeVar("T")
_log = logging.getLogger(__name__)
# A device with several ports is used by the first.
TX_PORTS = (ports.SampleSink, ports.FrameSink, ports.FrameGenerator, ports.ToneSource)
RX_PORTS = (ports.SampleSource, ports.FrameSource, ports.FrameCounter, ports.Playback)
_LATENCY_S = 5e-3
_SOFTWARE_TAIL_SAMPLES = 1024
_QUIET_PEAK_DBM = -60.0  # that the RX gain is set for when nothing is being sent
_MAX_LEVEL_STEPS = 8
_EXCHANGES_A_RETRY = 20


@dataclass(frozen=True, slots=True)
class Conditions:
    sample_rate_hz: float
    width_hz: float  # of the signal
    frequency_hz: float | None = None
    rx_power_dbm: float | None = None
    attenuation_db: float | None = None
    params: Mapping[str, Any] = field(default_factory=dict)
    noise_width_hz: float = 0
    # To hold, in place of the bench's gains or the automatic ones.
    tx_gain_db: float | None = None
    rx_gain_db: float | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Heard:
    """One of the first three, by the receiver's port."""

    capture: Capture | None = None
    psdus: list[bytes] | None = None
    count: int | None = None
    period_s: float | None = None  # where the burst was sent over and over
    starts_s: list[float] | None = None  # where a modem says when it sent each frame


class _Levelled(Exception):
    """The RX gain was wrong for the signal, and has been changed."""


class Link:
    def __init__(self, bench: BenchFile, rack: Rack, calibration: Calibration | None) -> None:
        self.file, self.rack, self._calibration = bench.link, rack, calibration
        self.tx: Driver | None = rack.drivers.get(self.file.tx or "")
        self.rx = rack.drivers[self.file.rx]
        self.tx_port = next((port for port in TX_PORTS if self.tx and self.tx.offers(port)), None)
        self.rx_port = next(port for port in RX_PORTS if self.rx.offers(port))
        self.conditions = Conditions(1, 1)
        self.retries: list[str] = []  # why, for each of the point's
        self.settings: dict[str, Any] = {}  # as last used
        self._max_retries, self._exchanges, self._correction_db = bench.retries, 0, 0.0
        self._lost_points: list[str] = []

    @property
    def hardware(self) -> bool:
        return self.rx.hardware

    @property
    def frequency_hz(self) -> float | None:
        return self.conditions.frequency_hz or self.file.frequency_hz

    def begin_point(self, conditions: Conditions) -> None:
        self.conditions, self.retries, self.settings, self._exchanges = conditions, [], {}, 0

    def why_no_samples(self) -> str | None:
        gives = self.rx_port in (ports.SampleSource, ports.Playback)
        return self._why_too_slow(self.rx) if gives else f"{self.file.rx} gives no samples"

    def why_no_exchange(self) -> str | None:
        given = self.conditions
        if self.rx_port is ports.Playback:
            return "a recording cannot answer frames that are sent now"
        if not self.tx:
            return "the link has no transmitter"
        if given.attenuation_db is not None and not self.file.attenuator:
            return "the link has no attenuator"
        if given.rx_power_dbm is not None and not (self.hardware or self.rx.models_levels):
            return f"{self.file.rx} has no input level; use snr_db in place of rx_power_dbm"
        return self._why_too_slow(self.tx) or self._why_too_slow(self.rx)

    def _why_too_slow(self, device: Driver) -> str | None:
        rate_hz, width_hz = self._tuning(device).sample_rate_hz, self.conditions.width_hz
        if rate_hz >= width_hz:
            return None
        return (
            f"the signal is {width_hz / 1e6:.3g} MHz wide, "
            f"and the bench samples at {rate_hz / 1e6:g} MS/s"
        )

    def capacity(self, length: int) -> int:
        """The most frames of that length that both ends can hold at once."""
        self._connect()
        ends = [device.facts for device in (self.tx, self.rx) if device]
        frames = [facts.max_frames or sys.maxsize for facts in ends]
        return min(frames + [facts.max_octets // length for facts in ends if facts.max_octets])

    def playback(self, request: CaptureRequest) -> Iterator[Stream]:
        return self.rack.port(self.file.rx, ports.Playback).streams(request)

    def attempt(self, work: Callable[[], T]) -> T:
        """`work`, again if the bench spoils it. It must send new frames each time.

        Only a `BenchError` is retried, so what a device did with a sound capture always stands.
        """
        if len(self._lost_points) >= 2:
            raise Refused(
                f"not tried, since two points in a row lost the bench: {self._lost_points[-1]}"
            )
        self._exchanges += 1
        allowed = (
            self._max_retries * (not self._lost_points) + self._exchanges // _EXCHANGES_A_RETRY
        )
        level_steps = 0
        while True:
            try:
                result = work()
            except _Levelled:
                if (level_steps := level_steps + 1) > _MAX_LEVEL_STEPS:
                    raise Refused(
                        "the received level will not hold still. Set rx_gain_db"
                    ) from None
            except (Refused, NotApplicable):
                raise
            except BenchError as error:
                lost = not isinstance(error, BadCapture)
                if lost:
                    self.rack.disconnect()
                if len(self.retries) >= allowed * bool(self.hardware and self._max_retries):
                    self._lost_points += [str(error)] * (lost and self.hardware)
                    raise
                _log.warning("trying again: %s", error)
                self.retries.append(str(error))
            else:
                self._lost_points.clear()
                return result

    def exchange(self, signal: Burst | Batch) -> Heard:
        """Send it, and return what was heard meanwhile. TX is silent afterwards, come what may."""
        assert self.file.tx
        drive, rack = Drive(), self.rack
        if isinstance(signal, Burst) and self.hardware:
            assert self.tx
            signal = signal.at_rate(self.tx.radio.sample_rate_hz or signal.sample_rate_hz)
            noise_power = signal.noise_density * signal.sample_rate_hz
            signal = signal.with_noise()
            drive = Drive.of(signal, noise_power=noise_power)
            if noise_power:  # it fills the DAC's band
                self.conditions = replace(self.conditions, noise_width_hz=signal.sample_rate_hz)
        rate_hz = signal.sample_rate_hz if isinstance(signal, Burst) else None
        with self._sending(drive, rate_hz) as levels:
            if isinstance(signal, Batch):
                octets, wait_s = sum(map(len, signal.psdus)), signal.duration_s
                modem = rack.port(self.file.tx, ports.FrameSink, octets=octets, wait_s=wait_s)
                modem.queue_frames(signal)
                heard = self._hear(modem.send_frames, signal.duration_s, signal.entropy)
            else:
                if levels:
                    signal = signal.scaled(
                        10 ** ((levels.frame_dbfs - db(signal.frame_power)) / 20)
                    )
                heard = self._send_samples(signal)
        self._check_level(heard.capture)
        return heard

    def overhear(self, duration_s: float, entropy: Entropy, *, tone_hz: float = 0) -> Capture:
        """Start a generator of frames or of a tone, and capture it."""
        assert self.file.tx
        tone = self.tx_port is ports.ToneSource
        with self._sending(Drive(peak_db=0) if tone else Drive(), None):
            if tone:
                self.rack.port(self.file.tx, ports.ToneSource).start_tone(tone_hz)
            else:
                self.rack.port(self.file.tx, ports.FrameGenerator).start_frames()
            capture = self._capture(duration_s, entropy)
        self._check_level(capture)
        return capture

    def listen(self, duration_s: float, entropy: Entropy, *, level: bool = False) -> Heard:
        """With TX silent. With `level`, the RX gain follows what is heard."""
        self._connect()
        self._tune_rx(_QUIET_PEAK_DBM)
        if self.rx_port is not ports.SampleSource:
            return self._hear(lambda: time.sleep(duration_s * self.hardware), duration_s, entropy)
        capture = self._capture(duration_s, entropy)
        self._check_level(capture if level else None)
        return Heard(capture)

    def input_dbm(self, level_dbfs: float) -> float | None:
        """A level of the last capture, by the receiver's declared full scale."""
        full_scale_dbm, gain_db = self.rx.radio.full_scale_dbm, self.settings.get("rx_gain_db") or 0
        return None if full_scale_dbm is None else level_dbfs + full_scale_dbm - gain_db

    def levels(self, drive: Drive) -> Levels:
        """What the conditions come to. Raises `Refused` if that is not safe to send."""
        assert self.tx
        assert self.frequency_hz
        given, attenuator = self.conditions, self.rack.drivers.get(self.file.attenuator or "")
        ceiling_dbm = _levels.allowed_dbm(
            self.file, self.frequency_hz, max(given.width_hz, given.noise_width_hz)
        )
        measured_db = self._measured_loss_db()
        levels = _levels.plan_levels(
            self.file, self.tx, attenuator.facts.attenuations if attenuator else None, drive,
            loss_db=(self.file.loss_db or 0) if measured_db is None else measured_db,
            rx_power_dbm=given.rx_power_dbm, attenuation_db=given.attenuation_db,
            tx_gain_db=given.tx_gain_db,
            ceiling_dbm=ceiling_dbm,
        )  # fmt: skip
        _levels.check_safe(self.file, self.rx, levels, drive, ceiling_dbm=ceiling_dbm)
        return levels

    def _measured_loss_db(self) -> float | None:
        kept, tx = self._calibration, self.tx
        if kept and tx and self.frequency_hz and kept.simulated == tx.facts.simulated:
            same = kept.transmitter.get("serial") == tx.facts.identity.get("serial")
            return kept.loss_db(self.frequency_hz) if same else None
        return None

    def _connect(self) -> None:
        for name in filter(None, (self.file.tx, self.file.attenuator, self.file.rx)):
            self.rack.connect(name)

    def _tuning(self, device: Driver, sample_rate_hz: float | None = None) -> Tuning:
        given = self.conditions
        rate_hz = (
            sample_rate_hz or getattr(device.config, "sample_rate_hz", None) or given.sample_rate_hz
        )
        return Tuning(self.frequency_hz, rate_hz, given.params, given.rx_power_dbm)

    def _tune_rx(self, peak_dbm: float) -> None:
        receiver, tuning = self.rack.port(self.file.rx, ports.Receiver), self._tuning(self.rx)
        # The gain's range can depend on the frequency, so it is chosen once that is set.
        receiver.tune_rx(tuning, None)
        gain_db = self.conditions.rx_gain_db
        if gain_db is None:
            gain_db = _levels.rx_gain_for(self.rx, peak_dbm, self._correction_db)
        if gain_db is not None:
            receiver.tune_rx(tuning, gain_db)
            self.settings["rx_gain_db"] = gain_db
        self.settings |= {"frequency_hz": self.frequency_hz} if self.hardware else {}

    @contextmanager
    def _sending(self, drive: Drive, sample_rate_hz: float | None) -> Iterator[Levels | None]:
        assert self.tx
        assert self.file.tx
        self._connect()
        sender = self.rack.port(self.file.tx, ports.Transmitter)
        tuning, levels = self._tuning(self.tx, sample_rate_hz), None
        if self.hardware:
            sender.tune_tx(tuning, None)
            levels = self.levels(drive)
            if self.file.attenuator and levels.attenuation_db is not None:
                self.rack.port(self.file.attenuator, ports.Attenuator).set_attenuation(
                    levels.attenuation_db
                )
            self.settings |= {
                name: round(value, 2)
                for name in ("tx_gain_db", "attenuation_db", "tx_power_dbm", "rx_power_dbm")
                if (value := getattr(levels, name)) is not None
            } | {"calibrated": self._measured_loss_db() is not None}
        self._tune_rx(levels.rx_peak_dbm if levels else 0)
        try:
            sender.tune_tx(tuning, levels.tx_gain_db if levels else None)
            yield levels
        except BaseException as error:
            if isinstance(error, BadCapture) or not self.hardware:
                sender.mute()
            else:
                self.rack.disconnect()  # a driver may be in mid-call, so its guardian must mute it
            raise
        sender.mute()

    def _send_samples(self, burst: Burst) -> Heard:
        assert self.tx
        assert self.file.tx
        sink = self.rack.port(
            self.file.tx, ports.CyclicSink, samples=burst.iq.size, wait_s=burst.duration_s
        )
        # A modem would get several chances at each frame of a burst that repeats.
        if not (self.tx.offers(ports.CyclicSink) and self.rx_port is ports.SampleSource):
            return self._hear(lambda: sink.transmit(burst), burst.duration_s, burst.entropy)
        sink.start_repeating(burst)
        slot_s = burst.duration_s / len(burst.frame_starts)
        capture = self._capture(burst.duration_s + 2 * slot_s + 1e-4, burst.entropy)
        sink.check_repeating()
        return Heard(capture, period_s=burst.duration_s)

    def _hear(
        self, send: Callable[[], list[float] | None], duration_s: float, entropy: Entropy
    ) -> Heard:
        name, rack = self.file.rx, self.rack
        if self.rx_port is ports.FrameCounter:
            counter = rack.port(name, ports.FrameCounter)
            counter.start_counting()
            send()
            return Heard(count=counter.finish_counting())
        if self.rx_port is ports.FrameSource:
            modem = rack.port(name, ports.FrameSource, octets=self.rx.facts.max_octets or 0)
            modem.start_listening()
            send()
            return Heard(psdus=modem.finish_listening())
        rate_hz = self._tuning(self.rx).sample_rate_hz
        expected = round(duration_s * rate_hz)
        tail = round(_LATENCY_S * rate_hz) if self.hardware else _SOFTWARE_TAIL_SAMPLES
        source = rack.port(name, ports.SampleSource, samples=2 * expected, wait_s=duration_s)
        source.start_capture(CaptureRequest(rate_hz, expected + tail, entropy))
        starts_s = send()
        return Heard(source.finish_capture(tail), starts_s=starts_s)

    def _capture(self, duration_s: float, entropy: Entropy) -> Capture:
        rate_hz = self._tuning(self.rx).sample_rate_hz
        wanted = max(1, round(duration_s * rate_hz))
        source = self.rack.port(self.file.rx, ports.SampleSource, samples=wanted, wait_s=duration_s)
        return source.capture(CaptureRequest(rate_hz, wanted, entropy))

    def _check_level(self, capture: Capture | None) -> None:
        gains, gain_db = self.rx.facts.rx_gains, self.settings.get("rx_gain_db")
        held = self.conditions.rx_gain_db is not None or self.rx.radio.rx_gain_db is not None
        if capture is None or gains is None or gain_db is None or held:
            return
        change_db = gains.floor(gain_db + _levels.rx_gain_change_db(capture.iq)) - gain_db
        if change_db:
            self._correction_db += change_db
            raise _Levelled
