"""A Pluto, or an AD9361 board, behind iiod."""

import errno
import threading
import time
from functools import partial
from typing import Any, Literal

import numpy as np
from pydantic import Field

from hil.bench import Steps
from hil_drivers.virtual._emulator import Site
from hil_drivers.virtual._iiod import Buffer, Connection, Key, Refusal, context_xml
from hil_drivers.virtual._pluto_buffers import RxBuffer, TxBuffer
from hil_drivers.virtual._radio import Radio, RadioOptions

PHY, DAC, ADC = "iio:device0", "iio:device1", "iio:device2"
_NAMES = {PHY: "ad9361-phy", DAC: "cf-ad9361-dds-core-lpc", ADC: "cf-ad9361-lpc"}
_RX, _TX = (PHY, "INPUT", "voltage0"), (PHY, "OUTPUT", "voltage0")
_RX_LO, _TX_LO = (PHY, "OUTPUT", "altvoltage0"), (PHY, "OUTPUT", "altvoltage1")
_FIR = (PHY, "INPUT", "out", "voltage_filter_fir_en")
_LOOPBACK = (PHY, "DEBUG", "", "loopback")
_MODES = ("manual", "fast_attack", "slow_attack", "hybrid")
_STATUS, _SCRATCH, _PRODUCT_ID = 0x8000_0088, 0x8000_0008, 0x37


class PlutoOptions(RadioOptions):
    model: Literal["pluto", "ad9361"] = "pluto"
    stuck_bits: int = Field(0, ge=0, le=0xFFF)  # data lines and scratch bits that are always 0


class Pluto(Radio):
    """It starts as a real one does: in AGC, with its LO on and its DDS tones ready."""

    Options = PlutoOptions
    options: PlutoOptions

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.rx_buffer: RxBuffer | None = None
        self._tx_buffer: TxBuffer | None = None
        self._paths = 2 if self.options.model == "ad9361" else 1
        self._lock, self._port, self._buffer_count = threading.RLock(), 0, 4
        self._registers = {(PHY, _PRODUCT_ID): 0x0A}
        self._addresses = dict.fromkeys(_NAMES, 0)
        self.values: dict[Key, Any] = self._defaults()

    def _defaults(self) -> dict[Key, Any]:
        channels: dict[tuple[str, str, str], dict[str, Any]] = {
            _RX_LO: {"frequency": 2_400_000_000, "powerdown": 0},
            _TX_LO: {"frequency": 2_450_000_000, "powerdown": 0},
            _FIR[:3]: {_FIR[3]: 0},
            (PHY, "INPUT", "temp0"): {"input": 41_228},
            (PHY, "", ""): {"filter_fir_config": "", "tx_path_rates": ""},
            (PHY, "DEBUG", ""): {"loopback": 0},
        }
        for n in range(self._paths):
            shared = {"rf_bandwidth": 18_000_000, "sampling_frequency": 30_720_000}
            channels[PHY, "INPUT", f"voltage{n}"] = {
                "hardwaregain": 71.0,
                "gain_control_mode": "slow_attack",
            } | shared
            channels[PHY, "OUTPUT", f"voltage{n}"] = {"hardwaregain": -10.0} | shared
        for n in range(4 * self._paths):
            channels[DAC, "OUTPUT", f"altvoltage{n}"] = {
                "raw": 0,
                "scale": 0.25,
                "frequency": 9_279_985,
                "phase": 90_000 * (n % 4 < 2),
            }
        for stream in ((ADC, "INPUT", "voltage0"), (DAC, "OUTPUT", "voltage0")):
            channels[stream] = {"sampling_frequency": 0}
        values = {
            (*channel, name): value
            for channel, named in channels.items()
            for name, value in named.items()
        }
        return values | {(device, "DEBUG", "", "direct_reg_access"): 0 for device in _NAMES}

    def start(self) -> dict[str, Any]:
        self._port = self.listen(lambda peer: Connection(self, peer).serve())
        return {"uri": f"ip:127.0.0.1:{self._port}"}

    def set_power(self, on: bool) -> None:
        super().set_power(on)
        if not on:
            self.values = self._defaults()

    @property
    def rate_hz(self) -> float:
        return float(self.values[*_RX, "sampling_frequency"])

    @property
    def rx_tuning(self) -> tuple[float, float]:
        return self.values[*_RX_LO, "frequency"], self.values[*_RX, "hardwaregain"]

    def xml(self) -> str:
        model = "ADALM-PLUTO" if self._paths == 1 else "AD9361 board"
        told = {
            "hw_model": f"Emulated {model}",
            "hw_serial": self.serial,
            "fw_version": "emulator",
            "emulator": str(self._port),
        }
        ranged = [(*key[:3], f"{key[3]}_available") for key in self.values if self._span(key)]
        scans = {
            (device, way, f"voltage{n}"): form
            for device, way, form in (
                (ADC, "INPUT", "le:S12/16>>0"),
                (DAC, "OUTPUT", "le:S16/16>>0"),
            )
            for n in range(2 * self._paths)
        }
        return context_xml(told, _NAMES, [*self.values, *ranged], scans)

    def has_device(self, device: str) -> bool:
        return device in _NAMES

    def _span(self, key: Key) -> Steps | None:
        receives, carrier_hz = key[1] == "INPUT", self.values[*_RX_LO, "frequency"]
        if key[0] != PHY:
            return None
        match key[3]:
            case "frequency" if self._paths == 1:
                return Steps(325e6, 3.8e9, 1)
            case "frequency":
                return Steps(70e6 if key[:3] == _RX_LO else 46.875e6, 6e9, 1)
            case "hardwaregain" if receives:
                return (
                    Steps(-1, 73, 1)
                    if carrier_hz <= 1.3e9
                    else Steps(-3, 71, 1)
                    if carrier_hz <= 4e9
                    else Steps(-10, 62, 1)
                )
            case "hardwaregain":
                return Steps(-89.75, 0, 0.25)
            case "rf_bandwidth":
                return Steps(2e5, 56e6 if receives else 40e6, 1)
            case "sampling_frequency":
                return Steps(520_833 if self.values[_FIR] else 2_083_333, 61.44e6, 1)
        return None

    def read_attribute(self, key: Key) -> str:
        device, name = key[0], key[3]
        if name.endswith("_available") and (
            span := self._span((*key[:3], name.removesuffix("_available")))
        ):
            return f"[{span.low:.12g} {span.step:g} {span.high:.12g}]"
        if key not in self.values:
            raise Refusal(errno.ENOENT)
        match name:
            case "hardwaregain":
                return f"{self.values[key]:.6f} dB"
            case "sampling_frequency":
                return f"{self.rate_hz:.0f}"
            case "tx_path_rates":
                rates = zip(
                    ("BBPLL", "DAC", "T2", "T1", "TF", "TXSAMP"), (32, 8, 8, 4, 2, 1), strict=True
                )
                return " ".join(f"{stage}:{self.rate_hz * times:.0f}" for stage, times in rates)
            case "direct_reg_access":
                return f"0x{self._register(device, self._addresses[device]):X}"
        return str(self.values[key])

    def write_attribute(self, key: Key, value: str) -> None:
        if key not in self.values:
            raise Refusal(errno.ENOENT)
        if key[3] == "direct_reg_access":
            self._access(key[0], *(int(word, 0) for word in value.split()[:2]))
            return
        old = self.values[key]
        new = value if isinstance(old, str) else type(old)(float(value))
        span = self._span(key)
        if (span and not span.low <= float(new) <= span.high) or (
            key[3] == "gain_control_mode" and new not in _MODES
        ):
            raise Refusal(errno.EINVAL)
        if (
            key[1] == "INPUT"
            and key[3] == "hardwaregain"
            and self.values[*key[:3], "gain_control_mode"] != "manual"
        ):
            raise Refusal(errno.EOPNOTSUPP)
        if (
            key[0] == PHY
            and key[3] == "frequency"
            and new != old
            and self.faults.strikes("ignored_setting")
        ):
            return
        with self._lock:
            if self.rx_buffer:
                self.rx_buffer.catch_up()
            key = (*_RX, key[3]) if key[0] == PHY and key[3] == "sampling_frequency" else key
            self.values[key] = span.floor(float(new)) if span and key[3] == "hardwaregain" else new
            if (key[1] == "OUTPUT" and key[:3] != _RX_LO) or key == _LOOPBACK:
                self.radiate()

    def _access(self, device: str, address: int = 0, value: int | None = None) -> None:
        self._addresses[device] = address
        if value is None:
            return
        if address != _STATUS:
            self._registers[device, address] = value & ~(
                self.options.stuck_bits * (address == _SCRATCH)
            )
        elif device == ADC and self.rx_buffer:
            self.rx_buffer.overflowed(clear=bool(value & 4))

    def _register(self, device: str, address: int) -> int:
        if address != _STATUS:
            return self._registers.get((device, address), 0)
        if device == ADC:
            return 4 * (not self.rx_buffer or self.rx_buffer.overflowed())
        tx = self._tx_buffer
        return int(bool(tx and (tx.starved or time.monotonic() > tx.ends_s)))

    def set_buffer_count(self, device: str, count: int) -> None:
        if not 1 <= count <= 64:
            raise Refusal(errno.EINVAL)
        self._buffer_count = count if device == ADC else self._buffer_count

    def open_buffer(self, device: str, samples: int, mask: int, *, cyclic: bool) -> Buffer:
        if device == PHY or not 0 < mask < 4**self._paths:
            raise Refusal(errno.EINVAL)
        with self._lock:
            if self.rx_buffer if device == ADC else self._tx_buffer:
                raise Refusal(errno.EBUSY)
            if device == ADC:
                self.rx_buffer = RxBuffer(self, samples, mask, self._buffer_count)
                return self.rx_buffer
            self._tx_buffer = TxBuffer(self, samples, mask, cyclic=cyclic)
            self.radiate()
            return self._tx_buffer

    def tx_buffer_closed(self) -> None:
        """The DAC goes back to its tones."""
        with self._lock:
            self._tx_buffer = None
            self.values |= {key: 1 for key in self.values if key[3] == "raw"}
            self.radiate()

    def looped_back(self, first: int, count: int) -> np.ndarray | None:
        if self.values[_LOOPBACK] != 1:
            return None
        codes = self._tx_buffer.codes if self._tx_buffer else np.zeros(0, "<i2")
        codes = np.resize(np.roll(codes, -2 * (first + 77)), 2 * count)
        return np.asarray((codes & ~self.options.stuck_bits) << 4 >> 4, "<i2")

    def radiate(self) -> None:
        """Make what is on the air agree with the settings."""
        with self._lock:
            self.ether.silence(self.name)
            if not self.powered or self.values[*_TX_LO, "powerdown"] or self.values[_LOOPBACK] == 1:
                return
            emit = partial(
                self.emit, rate_hz=self.rate_hz, below_most_db=-self.values[*_TX, "hardwaregain"]
            )
            carrier_hz, buffer = self.values[*_TX_LO, "frequency"], self._tx_buffer
            for start_s, iq in buffer.pushes if buffer else ():
                assert buffer
                emit(
                    partial(np.asarray, iq),
                    iq.size,
                    carrier_hz=carrier_hz,
                    origin_s=start_s,
                    repeats=buffer.cyclic,
                )
            for tone in ((DAC, "OUTPUT", f"altvoltage{n}") for n in range(2 * (not buffer))):
                if level := self.values[*tone, "raw"] * self.values[*tone, "scale"]:
                    at_hz = carrier_hz + self.values[*tone, "frequency"]
                    emit(
                        partial(np.full, 1, level, np.complex64),
                        1,
                        carrier_hz=at_hz,
                        origin_s=time.monotonic(),
                        repeats=True,
                    )
