"""`iio`: Pluto and other AD9361 and AD9364 boards, through pyadi-iio."""

import re
import time
from typing import Any

import numpy as np
from pydantic import Field

from hil.bench import (
    BadCapture,
    Burst,
    Capture,
    CaptureRequest,
    Driver,
    DriverContext,
    RadioConfig,
    RegisterCheck,
    Steps,
    Tuning,
    confirm,
)
from hil.bench.ports import CyclicSink, Loopback, LoopbackResult, Registers, SampleSource
from hil.core.arrays import Iq
from hil.core.errors import BenchError, Refused, SettingError
from hil.core.requirements import python_package, shared_library
from hil_drivers._addresses import require_address, serial_name, tcp_name
from hil_drivers.iio._attributes import Channel
from hil_drivers.iio._receiver import STATUS_REGISTER, UNDERFLOW, Reception

# Any shorter form makes libiio search.
_URI = re.compile(
    r"ip:(?P<host>[\w.-]+)(:(?P<port>\d{1,5}))?|ip:\[[\w:%]+\](:\d+)?|usb:\d+\.\d+\.\d+|serial:(?P<tty>[^,]+).*|local:"
)
_IIOD_PORT = 30431
_TX_GAINS, _RX_GAINS = Steps(-89.75, 0, 0.25), Steps(-1, 62, 1)
_TX_WIDTHS, _RX_WIDTHS = Steps(2e5, 40e6, 1), Steps(2e5, 56e6, 1)
_RATES_HZ = (521e3, 61.44e6)
_SYNTHESISER_STEP_HZ = 5
_DAC_CODES = 2048  # 12 bits, at the top of 16
_FLAG_TAIL_S, _FLAG_MARGIN_S = 0.03, 0.01
_PATTERN_SAMPLES = 4096


class IioConfig(RadioConfig):
    uri: str | None = None
    cyclic: bool = True
    registers: list[RegisterCheck] = Field(
        [RegisterCheck(address=0x8000_0008)]
    )  # the ADC core's scratch


class Iio(Driver, CyclicSink, SampleSource, Registers, Loopback):
    """It uses the first channel of a board that has two, and keeps the second silent."""

    Config = IioConfig
    config: IioConfig
    requirements = (
        python_package("pyadi-iio"),
        python_package("pylibiio", below=1),
        shared_library("iio", "libiio0"),
    )

    def __init__(self, config: IioConfig, context: DriverContext) -> None:
        super().__init__(config, context)
        require_address(config, "uri", "ip:192.168.2.1")
        if config.uri and not _URI.fullmatch(config.uri):
            raise SettingError(
                "uri",
                f"{config.uri!r} does not name one device. "
                "Write it as ip:192.168.2.1 or usb:1.4.5.",
            )
        self.facts.max_sample_rate_hz = _RATES_HZ[1]
        self._sdr: Any = None
        self._reception: Reception | None = None
        self._slack_s = 0.3  # between a capture's start and the burst's

    def offers(self, port: type) -> bool:
        return super().offers(port) and (port is not CyclicSink or self.config.cyclic)

    def addresses(self) -> list[str]:
        found = _URI.fullmatch(self.config.uri or "")
        assert found
        if found["host"]:
            return [tcp_name(found["host"], found["port"] or _IIOD_PORT)]
        return [serial_name(found["tty"]) if found["tty"] else f"iio {found[0]}"]

    def open(self) -> None:
        import adi
        import iio

        try:
            context = iio.Context(self.config.uri)  # pyadi-iio would hide why it failed
        except OSError as error:
            raise BenchError(
                f"cannot reach {self.config.uri}: {error.strerror}. Check its power, "
                "its cable and the uri"
            ) from None
        context.set_timeout(round(self.config.timeout_s * 500))
        if not context.find_device("ad9361-phy"):
            raise Refused(
                f"{self.config.uri} has no ad9361-phy. Check the uri and the board's firmware"
            )
        self._sdr = sdr = adi.ad9364(context)
        self._rx = Channel(sdr._ctrl, "voltage0", output=False, label="RX")
        self._tx = Channel(sdr._ctrl, "voltage0", output=True, label="TX")
        self._rx_lo = Channel(sdr._ctrl, "altvoltage0", output=True, label="RX LO")
        self._tx_lo = Channel(sdr._ctrl, "altvoltage1", output=True, label="TX LO")
        told, names = (
            context.attrs,
            {"model": "hw_model", "serial": "hw_serial", "firmware": "fw_version"},
        )
        self.facts.identity = {name: told[key] for name, key in names.items() if told.get(key)}
        self.facts.simulated |= "emulator" in told
        if told.get("hw_serial"):
            self.facts.unique_name = (
                f"serial {told['hw_serial']} {told.get('emulator', '')}".strip()
            )
        self._read_temperature()

    def close(self) -> None:
        if self._sdr:  # a buffer that outlives its context crashes the interpreter
            self._sdr.rx_destroy_buffer()
            self._sdr.tx_destroy_buffer()

    def tune_tx(self, tuning: Tuning, gain_db: float | None) -> None:
        self._tune(self._tx, self._tx_lo, tuning, _TX_WIDTHS)
        self.facts.tx_gains = self._tx.span("hardwaregain", _TX_GAINS)
        if gain_db is not None:
            self._tx_lo.set("powerdown", 0)
            self._tx.set("hardwaregain", gain_db, step=_TX_GAINS.step / 2)

    def tune_rx(self, tuning: Tuning, gain_db: float | None) -> None:
        self._tune(self._rx, self._rx_lo, tuning, _RX_WIDTHS)
        self._rx.set("gain_control_mode", "manual")  # in any other, a gain is ignored
        self.facts.rx_gains = self._rx.span("hardwaregain", _RX_GAINS)
        if gain_db is not None:
            self._rx.set("hardwaregain", gain_db, step=_RX_GAINS.step / 2)
            self._read_temperature()

    def mute(self) -> None:
        sdr, second = self._sdr, Channel(self._sdr._ctrl, "voltage1", output=True, label="TX2")
        for output in (self._tx, second) if second.has("hardwaregain") else (self._tx,):
            output.set("hardwaregain", output.span("hardwaregain", _TX_GAINS).low)
        for number in range(8):  # closing the buffer hands the DAC to these tones
            tone = Channel(sdr._txdac, f"altvoltage{number}", output=True, label="DDS")
            if tone.has("scale"):
                tone.set("scale", 0)
        sdr.tx_destroy_buffer()
        self._tx_lo.set("powerdown", 1)

    def transmit(self, burst: Burst) -> None:
        # The flag also rises when the buffer ends, so silence is added to read it in.
        began = self._push(
            np.pad(burst.iq, (0, round(_FLAG_TAIL_S * burst.sample_rate_hz))), cyclic=False
        )
        time.sleep(burst.duration_s)
        starved = self._sdr._txdac.reg_read(STATUS_REGISTER) & UNDERFLOW
        if starved and time.monotonic() - began < burst.duration_s + _FLAG_TAIL_S - _FLAG_MARGIN_S:
            raise BadCapture("the transmitter underflowed, so the burst has a gap")

    def start_repeating(self, burst: Burst) -> None:
        self._push(burst.iq, cyclic=True)

    def check_repeating(self) -> None:
        if self._sdr._txdac.reg_read(STATUS_REGISTER) & UNDERFLOW:
            raise BadCapture("the transmitter underflowed, so the burst has a gap")

    def capture(self, request: CaptureRequest) -> Capture:
        samples = request.min_samples or 1
        return Reception(self._sdr, samples=samples, sample_rate_hz=request.sample_rate_hz).read(
            samples
        )

    def start_capture(self, request: CaptureRequest) -> None:
        samples = (request.min_samples or 1) + round(self._slack_s * request.sample_rate_hz)
        self._reception = Reception(
            self._sdr, samples=samples, sample_rate_hz=request.sample_rate_hz
        )

    def finish_capture(self, tail_samples: int) -> Capture:
        assert self._reception
        samples = self._reception.elapsed_samples + tail_samples
        if not self._reception.holds(samples):
            self._slack_s = min(2 * self._slack_s, 2)
            self._sdr.rx_destroy_buffer()
            raise BadCapture("the burst ended too late for the receiver's buffers to hold it")
        return self._reception.read(samples)

    def read_register(self, address: int) -> int:
        return int(self._core(address).reg_read(address))

    def write_register(self, address: int, value: int) -> None:
        self._core(address).reg_write(address, value)

    def loop_back(self, seed: int) -> LoopbackResult:
        sent = np.random.default_rng(seed).integers(-_DAC_CODES, _DAC_CODES, 2 * _PATTERN_SAMPLES)
        pattern = (sent / _DAC_CODES).astype(np.float32).view(np.complex64)
        self.mute()
        self._set_loopback(1)
        try:
            self._push(pattern, cyclic=True)
            heard = self.capture(
                CaptureRequest(self._rx.number("sampling_frequency"), 4 * pattern.size, ())
            ).iq[-pattern.size :]
        finally:
            self.mute()
            self._set_loopback(0)
        lag = int(np.abs(np.fft.ifft(np.fft.fft(heard) * np.fft.fft(pattern).conj())).argmax())
        wrong = (
            np.rint(np.roll(heard, -lag).view(np.float32) * _DAC_CODES).astype(int) ^ sent
        ) & 0xFFF
        return LoopbackResult(
            sent.size, int(np.count_nonzero(wrong)), int(np.bitwise_or.reduce(wrong))
        )

    def _core(self, address: int) -> Any:
        """With the top bit set, an address is the FPGA's ADC core's; without, the AD936x's."""
        return self._sdr._rxadc if address >> 31 else self._sdr._ctrl

    def _set_loopback(self, mode: int) -> None:
        if int(self._sdr.loopback) != mode:
            self._sdr.loopback = mode
            confirm("loopback", mode, int(self._sdr.loopback))

    def _tune(self, path: Channel, lo: Channel, tuning: Tuning, widths: Steps) -> None:
        assert tuning.frequency_hz is not None
        sdr, rate_hz = self._sdr, round(tuning.sample_rate_hz)
        self._set_loopback(0)  # left on, it would pass a board whose RF is dead
        if abs(self._rx.number("sampling_frequency") - rate_hz) > _SYNTHESISER_STEP_HZ:
            if not _RATES_HZ[0] <= rate_hz <= _RATES_HZ[1]:
                raise Refused(
                    f"it samples at 0.521 to 61.44 MS/s, not {rate_hz / 1e6:g}. Set sample_rate_hz"
                )
            sdr.sample_rate = rate_hz  # this also loads a filter to suit
        confirm(
            "the sample rate",
            rate_hz,
            got_hz := self._rx.number("sampling_frequency"),
            step=_SYNTHESISER_STEP_HZ,
        )
        for core, output in (
            (sdr._rxadc, False),
            (sdr._txdac, True),
        ):  # a Pluto's FPGA can decimate
            stream = Channel(core, "voltage0", output=output, label="FPGA")
            if stream.has("sampling_frequency"):
                stream.set("sampling_frequency", got_hz, step=_SYNTHESISER_STEP_HZ)
        lo.set("frequency", round(tuning.frequency_hz), step=_SYNTHESISER_STEP_HZ)
        path.set("rf_bandwidth", round(self.config.bandwidth_hz or widths.floor(rate_hz)), step=1)

    def _push(self, iq: Iq, *, cyclic: bool) -> float:
        """Returns when it began to play."""
        # `tx()` would truncate a fraction and wrap an excess.
        codes = np.rint(np.ascontiguousarray(iq, np.complex64).view(np.float32) * _DAC_CODES)
        codes = np.clip(codes, -_DAC_CODES, _DAC_CODES - 1, out=codes) * np.float32(16)
        self._sdr.tx_destroy_buffer()  # it takes neither a second cyclic push nor a new length
        self._sdr.tx_cyclic_buffer = cyclic
        self._sdr.tx(codes.view(np.complex64))
        began = time.monotonic()
        self._sdr._txdac.reg_write(STATUS_REGISTER, UNDERFLOW)
        return began

    def _read_temperature(self) -> None:
        sensor = Channel(self._sdr._ctrl, "temp0", output=False, label="temperature")
        if sensor.has("input"):
            self.facts.readings["temperature_c"] = round(sensor.number("input") / 1000, 1)
