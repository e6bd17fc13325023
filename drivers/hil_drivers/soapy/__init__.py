"""`soapy`: any radio that has a SoapySDR module."""

from typing import Any

from pydantic import Field, field_validator

from hil.bench import (
    BadCapture,
    Burst,
    Capture,
    CaptureRequest,
    Driver,
    DriverContext,
    RadioConfig,
    Steps,
    Tuning,
    confirm,
)
from hil.bench.ports import SampleSink, SampleSource
from hil.core.errors import BenchError, Refused, SettingError
from hil_drivers._addresses import require_address
from hil_drivers.soapy._binding import BINDING, load_binding
from hil_drivers.soapy._streams import RX, TX, Reception, send

_NAMES = {TX: "TX", RX: "RX"}
_ADDRESS_KEYS = (
    "serial",
    "addr",
    "resource",
    "uri",
    "hostname",
    "remote",
    "device_id",
    "port",
    "name",
    "label",
)
_SLACK_S = 2.0  # between a capture's start and the burst's


class SoapyConfig(RadioConfig):
    model_config = RadioConfig.model_config | {"coerce_numbers_to_str": True}

    args: dict[str, str] = Field({})
    module: str | None = None  # a module's file that SoapySDR would not find by itself
    channel: int = Field(0, ge=0)
    tx_antenna: str | None = None
    rx_antenna: str | None = None
    clock_source: str | None = None
    gain_step_db: float | None = Field(None, gt=0)  # by default the module's, or else 1
    frequency_step_hz: float = Field(50, gt=0)

    @field_validator("args", mode="before")
    @classmethod
    def _as_typed_elsewhere(cls, args: Any) -> Any:
        if not isinstance(args, str):
            return args
        return {
            key.strip(): value.strip()
            for key, _, value in (pair.partition("=") for pair in args.split(",") if pair.strip())
        }


class Soapy(Driver, SampleSink, SampleSource):
    Config = SoapyConfig
    config: SoapyConfig
    requirements = (BINDING,)

    def __init__(self, config: SoapyConfig, context: DriverContext) -> None:
        super().__init__(config, context)
        example = "{driver: uhd, serial: 31A5B2C}"
        require_address(config, "args", example)
        if config.args and not (
            config.args.get("driver") and any(map(config.args.get, _ADDRESS_KEYS))
        ):
            raise SettingError(
                "args",
                f"args must name one device, as in {example}: a driver, "
                f"and one of {', '.join(_ADDRESS_KEYS)}.",
            )
        self._device: Any = None
        self._tx_stream: Any = None
        self._reception: Reception | None = None
        self._lead_s = 0.05
        self._tuned: dict[int, tuple[float, float]] = {}

    def addresses(self) -> list[str]:
        args = self.config.args
        return [
            f"serial {args[key]}"
            if key == "serial"
            else f"soapy {args['driver']} {key} {args[key]}"
            for key in _ADDRESS_KEYS
            if args.get(key)
        ]

    def open(self) -> None:
        soapy, config = load_binding(), self.config
        if config.module and (
            why := soapy.loadModule(str(self.context.folder_for("module") / config.module))
        ):
            raise Refused(f"cannot load its module: {why}")
        try:
            self._device = device = soapy.Device(config.args)
        except RuntimeError as error:
            raise BenchError(
                f"cannot open it: {error}. Check its cable, its args, and that its module is "
                f"installed (soapysdr-module-{config.args['driver']})"
            ) from None
        told = dict(device.getHardwareInfo())
        self.facts.simulated |= (emulator := told.pop("emulator", "")) != ""
        lasting = {
            k: v
            for k, v in told.items()
            if any(word in k.lower() for word in ("serial", "version", "firmware"))
        }
        serial = told.get("serial") or told.get("mboard_serial") or config.args.get("serial")
        self.facts.identity = (
            {"model": device.getHardwareKey()} | lasting | ({"serial": serial} if serial else {})
        )
        self.facts.unique_name = f"serial {serial} {emulator}".strip() if serial else None
        for way, used in ((TX, self.context.transmits), (RX, self.context.receives)):
            if used and not self._has(way):
                raise Refused(
                    f"it has no {_NAMES[way]} channel {config.channel}. "
                    "Check the link and `channel`"
                )
        if (
            self.context.transmits
            and self.context.receives
            and not device.getFullDuplex(RX, config.channel)
        ):
            raise Refused("it cannot receive while it transmits. Give the link a second radio")

    def close(self) -> None:
        self._abandon_capture()
        if self._device:
            self._device.close()

    def tune_tx(self, tuning: Tuning, gain_db: float | None) -> None:
        self.facts.tx_gains = self._tune(TX, tuning, self.config.tx_antenna, gain_db)

    def tune_rx(self, tuning: Tuning, gain_db: float | None) -> None:
        device, where = self._device, (RX, self.config.channel)
        self._abandon_capture()
        if device.hasGainMode(*where):
            device.setGainMode(*where, False)
            confirm("automatic RX gain", "off", "on" if device.getGainMode(*where) else "off")
        self.facts.rx_gains = self._tune(RX, tuning, self.config.rx_antenna, gain_db)

    def mute(self) -> None:
        if self._has(TX) and (gains := self._gains(TX)):
            self._set_gain(TX, gains.low, gains)
        stream, self._tx_stream = self._tx_stream, None
        if stream is not None:
            self._device.deactivateStream(stream)
            self._device.closeStream(stream)

    def transmit(self, burst: Burst) -> None:
        if self._tx_stream is None:
            self._tx_stream = self._device.setupStream(TX, "CF32", [self.config.channel])
        try:
            send(
                self._device,
                self._tx_stream,
                burst,
                lead_s=self._lead_s,
                patience_s=self.config.timeout_s / 2,
            )
        except BadCapture:
            self._lead_s = min(2 * self._lead_s, 0.4)  # a slow host needs a longer start
            raise

    def capture(self, request: CaptureRequest) -> Capture:
        samples = request.min_samples or 1
        self._begin(request.sample_rate_hz, samples)
        return self._finish(samples)

    def start_capture(self, request: CaptureRequest) -> None:
        self._begin(
            request.sample_rate_hz,
            (request.min_samples or 1) + round(_SLACK_S * request.sample_rate_hz),
        )

    def finish_capture(self, tail_samples: int) -> Capture:
        assert self._reception
        return self._finish(self._reception.elapsed_samples + tail_samples)

    def _begin(self, rate_hz: float, most_samples: int) -> None:
        self._abandon_capture()
        self._reception = Reception(
            self._device, self.config.channel, sample_rate_hz=rate_hz, most_samples=most_samples,
            patience_s=self.config.timeout_s / 2,
        )  # fmt: skip

    def _finish(self, samples: int) -> Capture:
        reception, self._reception = self._reception, None
        assert reception
        return reception.finish(samples)

    def _abandon_capture(self) -> None:
        reception, self._reception = self._reception, None
        if reception:
            reception.stop()

    def _has(self, way: int) -> bool:
        return bool(self.config.channel < self._device.getNumChannels(way))

    def _gains(self, way: int) -> Steps | None:
        span = self._device.getGainRange(way, self.config.channel)
        step = self.config.gain_step_db or span.step() or 1
        return (
            Steps(span.minimum(), span.maximum(), step) if span.maximum() > span.minimum() else None
        )

    def _set_gain(self, way: int, gain_db: float, gains: Steps | None) -> None:
        self._set(way, "Gain", float(gain_db), step=gains.step / 2 if gains else 0)

    def _set(self, way: int, what: str, value: float | str, *, step: float = 0) -> None:
        """A setter that a module lacks does nothing, so only the reading back tells."""
        getattr(self._device, f"set{what}")(way, self.config.channel, value)
        got = getattr(self._device, f"get{what}")(way, self.config.channel)
        confirm(f"{_NAMES[way]} {what.replace('Rate', ' rate').lower()}", value, got, step=step)

    def _tune(
        self, way: int, tuning: Tuning, antenna: str | None, gain_db: float | None
    ) -> Steps | None:
        assert tuning.frequency_hz is not None
        device, config = self._device, self.config
        if gain_db is None or (tuning.frequency_hz, tuning.sample_rate_hz) != self._tuned.get(way):
            if config.clock_source and device.getClockSource() != config.clock_source:
                device.setClockSource(config.clock_source)
                confirm("the clock source", config.clock_source, device.getClockSource())
            spans = device.getFrequencyRange(way, config.channel)
            if spans and not any(
                span.minimum() <= tuning.frequency_hz <= span.maximum() for span in spans
            ):
                raise Refused(
                    f"its {_NAMES[way]} cannot be tuned to {tuning.frequency_hz / 1e6:g} MHz. "
                    "Change frequency_hz"
                )
            rate_hz = float(tuning.sample_rate_hz)
            try:
                self._set(way, "SampleRate", rate_hz, step=rate_hz * 1e-7)
            except BenchError as error:
                fix = ". If it cannot go so fast, set the link's clock_scale"
                slow = device.getSampleRate(way, config.channel) < rate_hz
                raise BenchError(f"{error}{fix * slow}") from None
            self._set(way, "Frequency", float(tuning.frequency_hz), step=config.frequency_step_hz)
            if config.bandwidth_hz:
                self._set(way, "Bandwidth", config.bandwidth_hz, step=config.bandwidth_hz / 20)
            if antenna:
                self._set(way, "Antenna", antenna)
            self._tuned[way] = (tuning.frequency_hz, tuning.sample_rate_hz)
        gains = self._gains(way)
        if gain_db is not None:
            self._set_gain(way, gain_db, gains)
        return gains
