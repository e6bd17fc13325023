"""Tuning, levelling, sending and capturing over a link's devices."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

from hil.bench import _levels, ports
from hil.bench._attempts import Levelled
from hil.bench._calibration import Calibration
from hil.bench._conditions import Heard
from hil.bench._converters import Converter
from hil.bench._driver import Driver
from hil.bench._levels import Drive, Levels
from hil.bench._signals import (
    BadCapture,
    Batch,
    Burst,
    Capture,
    Entropy,
    Interferer,
    Tuning,
)
from hil.core.errors import NotApplicable
from hil.fpga.vectors import Tap
from hil.measure.levels import db

if TYPE_CHECKING:
    from hil.bench._link import Link

_LATENCY_S = 5e-3
_SOFTWARE_TAIL_SAMPLES = 1024
_QUIET_PEAK_DBM = -60.0  # that the RX gain is set for when nothing is being sent
_FLAT_SHARE = 0.75
SCALED_LEVELS = (
    "a scaled clock lets in less noise, which would flatter any rx_power_dbm; use snr_db"
)


class Path:
    def __init__(self, link: "Link", calibration: Calibration | None) -> None:
        self._link, self._calibration, self._correction_db = link, calibration, 0.0
        self._file, self._rack, self._rx = link.file, link.rack, link.rx

    def connect(self) -> None:
        for name in filter(None, (self._file.tx, self._file.attenuator, self._file.rx)):
            self._rack.connect(name)

    def converter(self, device: Driver) -> Converter:
        return Converter.of(device, self._file.clock_scale)

    def rate_hz(self, device: Driver) -> float:
        given = self._link.conditions
        return self.converter(device).rate_hz(given.sample_rate_hz * given.oversample)

    def exchange(self, signal: Burst | Batch) -> Heard:
        link, interferer = self._link, self._link.conditions.interferer
        assert self._file.tx
        assert link.tx
        converter = self.converter(link.tx)
        drive, width_hz, offset_hz = Drive(), link.conditions.width_hz, 0.0
        if interferer and not (self._rx.models_levels or self._file.interferer):
            signal, offset_hz = self._with_interferer(signal, interferer)
            width_hz += abs(interferer.offset_hz)
        if isinstance(signal, Burst) and link.hardware:
            signal = signal.at_rate(converter.rate_hz(signal.sample_rate_hz))
            noise_power = signal.noise_density * signal.sample_rate_hz
            others = (
                10 ** (interferer.ratio_db / 10) * signal.frame_power
                if interferer and offset_hz
                else 0
            )
            signal = signal.with_noise()
            drive = Drive.of(signal, noise_power=noise_power + others)
            width_hz = signal.sample_rate_hz if noise_power else width_hz  # it fills the DAC's band
        rate_hz = signal.sample_rate_hz if isinstance(signal, Burst) else None
        with self._sending(drive, width_hz, rate_hz, offset_hz) as levels:
            if isinstance(signal, Batch):
                signal = converter.batch(signal)
                octets, wait_s = sum(map(len, signal.psdus)), signal.duration_s
                modem = self._rack.port(
                    self._file.tx, ports.FrameSink, octets=octets, wait_s=wait_s
                )
                modem.queue_frames(signal)
                heard = self._hear(modem.send_frames, signal.duration_s, signal.entropy)
            else:
                heard = self._send_samples(
                    converter.burst(_at_level(signal, levels) if levels else signal)
                )
        self._check_level(heard.capture)
        return heard

    def tap(self, batch: Batch) -> list[dict[str, Tap]]:
        assert self._file.tx
        assert self._link.tx
        device = self._rack.port(self._file.tx, ports.Taps, octets=sum(map(len, batch.psdus)))
        device.tune_tx(self._tuning(self._link.tx, 0), None)
        return device.tap_frames(batch)

    def overhear(self, duration_s: float, entropy: Entropy, tone_hz: float) -> Capture:
        assert self._file.tx
        tone = self._link.tx_port is ports.ToneSource
        with self._sending(Drive(peak_db=0) if tone else Drive(), self._link.conditions.width_hz):
            if tone:
                self._rack.port(self._file.tx, ports.ToneSource).start_tone(
                    tone_hz * self._file.clock_scale
                )
            else:
                self._rack.port(self._file.tx, ports.FrameGenerator).start_frames()
            capture = self._capture(duration_s / self._file.clock_scale, entropy)
        self._check_level(capture)
        return capture

    def listen(self, duration_s: float, entropy: Entropy, *, level: bool) -> Heard:
        self.connect()
        self._tune_rx(_QUIET_PEAK_DBM)
        if self._link.rx_port is not ports.SampleSource:
            return self._hear(
                lambda: time.sleep(duration_s * self._link.hardware), duration_s, entropy
            )
        capture = self._capture(duration_s, entropy)
        self._check_level(capture if level else None)
        return Heard(capture)

    def _with_interferer(
        self, signal: Burst | Batch, interferer: Interferer
    ) -> tuple[Burst, float]:
        """Both in one burst, and how far a radio must be tuned from the channel to send it."""
        link, given = self._link, self._link.conditions
        assert link.tx
        if not isinstance(signal, Burst):
            raise NotApplicable(
                "no interferer can be added to a modem's frames; give the link an `interferer`"
            )
        span_hz = given.width_hz + abs(interferer.offset_hz)
        if not link.hardware:
            rate_hz, offset_hz, width_hz = (
                self.rate_hz(self._rx),
                0.0,
                self.rate_hz(self._rx) - abs(interferer.offset_hz),
            )
            fix = f"give {self._file.rx} a higher sample_rate_hz"
        else:  # it is sent from midway between the two
            wanted_hz = given.sample_rate_hz * math.ceil(
                span_hz / _FLAT_SHARE / given.sample_rate_hz
            )
            rate_hz = self.converter(link.tx).rate_hz(wanted_hz)
            offset_hz, width_hz = (
                interferer.offset_hz / 2,
                min(_FLAT_SHARE * rate_hz, link.tx.radio.bandwidth_hz or 0),
            )
            fix = (
                f"declare a bandwidth_hz and a rate at which {self._file.tx} passes that, "
                "or give the link an `interferer`"
            )
        if width_hz < span_hz:
            raise NotApplicable(
                f"the signal and the interferer span {span_hz / 1e6:.3g} MHz; {fix}"
            )
        if link.tx is self._rx and link.hardware:  # one converter clock serves both
            link.conditions = replace(given, oversample=math.ceil(rate_hz / given.sample_rate_hz))
        return signal.at_rate(rate_hz).beside(interferer, centre_hz=offset_hz), offset_hz

    def _measured_loss_db(self) -> float | None:
        kept, tx, frequency_hz = self._calibration, self._link.tx, self._link.frequency_hz
        if kept and tx and frequency_hz and kept.simulated == tx.facts.simulated:
            same = kept.transmitter.get("serial") == tx.facts.identity.get("serial")
            return kept.loss_db(frequency_hz) if same else None
        return None

    def _tuning(
        self, device: Driver, offset_hz: float, sample_rate_hz: float | None = None
    ) -> Tuning:
        given, frequency_hz = self._link.conditions, self._link.frequency_hz
        if (given.rx_power_dbm is not None or given.interferer) and self._file.clock_scale != 1:
            raise NotApplicable(SCALED_LEVELS)
        tuning = Tuning(
            frequency_hz,
            sample_rate_hz or self.rate_hz(device),
            given.params,
            rx_power_dbm=given.rx_power_dbm,
            base_rate_hz=given.sample_rate_hz,
            offset_hz=offset_hz,
            interferer=None if device.hardware else given.interferer,
            width_hz=given.width_hz,
            bands=given.bands,
            carrier_hz=frequency_hz or given.usual_frequency_hz,
        )
        return self.converter(device).tuning(tuning)

    def _tune_rx(self, peak_dbm: float) -> None:
        link = self._link
        receiver = self._rack.port(self._file.rx, ports.Receiver)
        tuning = self._tuning(self._rx, link.conditions.rx_offset_hz)
        # The gain's range can depend on the frequency, so it is chosen once that is set.
        receiver.tune_rx(tuning, None)
        gain_db = link.conditions.rx_gain_db
        if gain_db is None:
            gain_db = _levels.rx_gain_for(self._rx, peak_dbm, self._correction_db)
        if gain_db is not None:
            receiver.tune_rx(tuning, gain_db)
            link.settings["rx_gain_db"] = gain_db
        link.settings |= {"frequency_hz": link.frequency_hz} if link.hardware else {}

    def _set_levels(self, drive: Drive, tuning: Tuning, width_hz: float) -> Levels:
        """Raises `Refused` if what the conditions come to is not safe to send."""
        link, file, given = self._link, self._file, self._link.conditions
        assert link.tx
        attenuator, measured_db = (
            self._rack.drivers.get(file.attenuator or ""),
            self._measured_loss_db(),
        )
        ceiling_dbm = _levels.allowed_dbm(file, *self.converter(link.tx).emitted(tuning, width_hz))
        loss_db = (file.loss_db or 0) if measured_db is None else measured_db
        levels = _levels.plan_levels(
            file,
            link.tx,
            attenuator.facts.attenuations if attenuator else None,
            drive,
            loss_db=loss_db,
            rx_power_dbm=given.rx_power_dbm,
            attenuation_db=given.attenuation_db,
            tx_gain_db=given.tx_gain_db,
            ceiling_dbm=ceiling_dbm,
        )
        _levels.check_safe(file, self._rx, levels, drive, ceiling_dbm=ceiling_dbm)
        if file.attenuator and levels.attenuation_db is not None:
            self._rack.port(file.attenuator, ports.Attenuator).set_attenuation(
                levels.attenuation_db
            )
        link.settings |= {
            name: round(value, 2)
            for name in ("tx_gain_db", "attenuation_db", "tx_power_dbm", "rx_power_dbm")
            if (value := getattr(levels, name)) is not None
        } | {"calibrated": measured_db is not None}
        return levels

    @contextmanager
    def _muting(self, name: str) -> Iterator[None]:
        sender = self._rack.port(name, ports.Transmitter)
        try:
            yield
        except BaseException as error:
            if not self._link.hardware or (
                isinstance(error, BadCapture) and self._rack.is_open(name)
            ):
                sender.mute()
            else:
                self._rack.disconnect()  # a driver may be in mid-call, so its guardian must mute it
            raise
        sender.mute()

    @contextmanager
    def _sending(
        self, drive: Drive, width_hz: float, rate_hz: float | None = None, offset_hz: float = 0
    ) -> Iterator[Levels | None]:
        link, name = self._link, self._file.tx
        assert link.tx
        assert name
        self.connect()
        sender, tuning, levels = (
            self._rack.port(name, ports.Transmitter),
            self._tuning(link.tx, offset_hz, rate_hz),
            None,
        )
        if link.hardware:
            sender.tune_tx(tuning, None)
            levels = self._set_levels(drive, tuning, width_hz)
        with ExitStack() as stack:
            peak_dbm = levels.rx_peak_dbm if levels else 0
            if levels and link.conditions.interferer and self._file.interferer:
                stack.enter_context(self._muting(self._file.interferer))
                peak_dbm = max(
                    peak_dbm, self._start_second_source(link.conditions.interferer, levels)
                )
            self._tune_rx(peak_dbm)
            stack.enter_context(self._muting(name))
            sender.tune_tx(tuning, levels.tx_gain_db if levels else None)
            yield levels

    def _start_second_source(self, interferer: Interferer, wanted: Levels) -> float:
        """Gives its peak at the receiver."""
        name = self._file.interferer
        assert name
        device = self._rack.drivers[name]
        file = self._file.model_copy(update={"tx": name, "loss_db": self._file.interferer_loss_db})
        converter = self.converter(device)
        burst = interferer.burst.at_rate(converter.rate_hz(interferer.burst.sample_rate_hz))
        source = self._rack.port(name, ports.CyclicSink, samples=burst.iq.size)
        tuning, drive = (
            self._tuning(device, interferer.offset_hz, burst.sample_rate_hz),
            Drive.of(burst, noise_power=0),
        )
        source.tune_tx(tuning, None)
        ceiling_dbm = _levels.allowed_dbm(
            file, *converter.emitted(tuning, self._link.conditions.width_hz)
        )
        levels = _levels.plan_levels(
            file,
            device,
            None,
            drive,
            loss_db=file.loss_db or 0,
            rx_power_dbm=wanted.rx_power_dbm + interferer.ratio_db,
            attenuation_db=None,
            tx_gain_db=None,
            ceiling_dbm=ceiling_dbm,
        )
        both_dbm = 2 * db(10 ** (levels.rx_peak_dbm / 20) + 10 ** (wanted.rx_peak_dbm / 20))
        _levels.check_safe(
            file, self._rx, replace(levels, rx_peak_dbm=both_dbm), drive, ceiling_dbm=ceiling_dbm
        )
        source.tune_tx(tuning, levels.tx_gain_db)
        source.start_repeating(converter.burst(_at_level(burst, levels)))
        return both_dbm

    def _send_samples(self, burst: Burst) -> Heard:
        assert self._link.tx
        assert self._file.tx
        sink = self._rack.port(
            self._file.tx, ports.CyclicSink, samples=burst.iq.size, wait_s=burst.duration_s
        )
        # A modem would get several chances at each frame of a burst that repeats.
        if not (
            self._link.tx.offers(ports.CyclicSink) and self._link.rx_port is ports.SampleSource
        ):
            return self._hear(lambda: sink.transmit(burst), burst.duration_s, burst.entropy)
        sink.start_repeating(burst)
        slot_s = burst.duration_s / len(burst.frame_starts)
        capture = self._capture(burst.duration_s + 2 * slot_s + 1e-4, burst.entropy)
        sink.check_repeating()
        return Heard(capture, period_s=burst.duration_s * self._file.clock_scale)

    def _hear(
        self, send: Callable[[], list[float] | None], duration_s: float, entropy: Entropy
    ) -> Heard:
        name, rack, link = self._file.rx, self._rack, self._link
        if link.conditions.senses:
            sensor = rack.port(name, ports.ChannelSensor)
            sensor.start_sensing()
            send()
            return Heard(count=sensor.finish_sensing())
        if link.rx_port is ports.FrameCounter:
            counter = rack.port(name, ports.FrameCounter)
            counter.start_counting()
            send()
            return Heard(count=counter.finish_counting())
        if link.rx_port is ports.FrameSource:
            modem = rack.port(name, ports.FrameSource, octets=self._rx.facts.max_octets or 0)
            modem.start_listening()
            send()
            return Heard(psdus=modem.finish_listening())
        converter, rate_hz = self.converter(self._rx), self.rate_hz(self._rx)
        request = converter.request(rate_hz, duration_s, entropy)
        expected, real_hz = request.min_samples or 0, request.sample_rate_hz
        tail = round(_LATENCY_S * real_hz) if link.hardware else _SOFTWARE_TAIL_SAMPLES
        source = rack.port(name, ports.SampleSource, samples=2 * expected, wait_s=duration_s)
        source.start_capture(replace(request, min_samples=expected + tail))
        starts_s = send()
        capture = converter.capture(source.finish_capture(tail), rate_hz)
        return Heard(capture, starts_s=starts_s and [s * converter.scale for s in starts_s])

    def _capture(self, duration_s: float, entropy: Entropy) -> Capture:
        converter, rate_hz = self.converter(self._rx), self.rate_hz(self._rx)
        request = converter.request(rate_hz, duration_s, entropy)
        source = self._rack.port(
            self._file.rx, ports.SampleSource, samples=request.min_samples or 0, wait_s=duration_s
        )
        return converter.capture(source.capture(request), rate_hz)

    def _check_level(self, capture: Capture | None) -> None:
        gains, gain_db = self._rx.facts.rx_gains, self._link.settings.get("rx_gain_db")
        held = self._link.conditions.rx_gain_db is not None or self._rx.radio.rx_gain_db is not None
        if capture is None or gains is None or gain_db is None or held:
            return
        if change_db := gains.floor(gain_db + _levels.rx_gain_change_db(capture.iq)) - gain_db:
            self._correction_db += change_db
            raise Levelled


def _at_level(burst: Burst, levels: Levels) -> Burst:
    return burst.scaled(10 ** ((levels.frame_dbfs - db(burst.frame_power)) / 20))
