"""`uart`: a modem that speaks the protocol of docs/uart.md, or a console, through pyserial."""

import struct
import time
from collections.abc import Collection
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from hil.bench import BadCapture, Batch, Driver, DriverContext, RadioConfig, Steps, Tuning, confirm
from hil.bench.ports import (
    ChannelSensor,
    Console,
    FrameGenerator,
    FrameSink,
    FrameSource,
    Loopback,
    LoopbackResult,
    Registers,
)
from hil.core.errors import BenchError, Refused
from hil.core.requirements import python_package
from hil_drivers._addresses import require_address, serial_name
from hil_drivers._test_mode import Commands, InTestMode, checked_pattern
from hil_drivers.uart._lines import ConsoleLine, ModemLine
from hil_drivers.uart.protocol import Command, Register, Setting

_SETTLE_S = 0.01  # for the last frame to reach the modem's queue
_LOOPED_FRAMES, _LOOPED_OCTETS = 8, 1000


class UartConfig(RadioConfig):
    kind: Literal["modem", "console"] = "modem"
    port: str | None = None
    baud: int = Field(115_200, gt=0)
    counts_only: bool = False  # for a modem that counts frames and does not keep them
    reports_busy: bool = False  # it has BUSY_COUNT
    loopback: bool = False  # it has the PRBS registers
    console_port: str | None = None  # a modem's, if it has one
    console_baud: int = Field(115_200, gt=0)
    prompt: str = r"(?m)^[^\n]*[#$>] ?\Z"
    line_end: str = "\n"
    probe: str = ""  # what bring-up types
    probe_pattern: str | None = None  # and waits for; by default, the prompt
    test_mode: Commands | None = None

    @field_validator("prompt", "probe_pattern")
    @classmethod
    def _a_pattern(cls, pattern: str | None) -> str | None:
        return pattern and checked_pattern(pattern)

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        if self.test_mode and self.kind != "console":
            raise ValueError("test_mode's commands are typed at a console. Add `kind: console`")
        return self


class Uart(Driver, FrameSink, FrameSource, InTestMode, ChannelSensor, Console, Registers, Loopback):
    Config = UartConfig
    config: UartConfig
    requirements = (python_package("pyserial"),)

    def __init__(self, config: UartConfig, context: DriverContext) -> None:
        super().__init__(config, context)
        require_address(config, "port", "/dev/ttyUSB0")
        self._is_modem = config.kind == "modem"
        self._console: ConsoleLine | None = None
        self._batch: Batch | None = None
        self._modem: ModemLine

    def offers(self, port: type) -> bool:
        config = self.config
        if port is Console:
            return not self._is_modem or config.console_port is not None
        if port is ChannelSensor:
            return self._is_modem and config.reports_busy
        if port is Loopback:
            return self._is_modem and config.loopback
        if not self._is_modem:
            return config.test_mode is not None and self.test_mode_offers(port)
        withheld = (FrameGenerator, FrameSource) if config.counts_only else (FrameGenerator,)
        return super().offers(port) and port not in withheld

    def addresses(self) -> list[str]:
        return [serial_name(port) for port in (self.config.port, self.config.console_port) if port]

    def deadline_s(self, *, samples: float = 0, octets: float = 0) -> float:
        commands = self.config.test_mode
        lines = (
            max(len(commands.start_tx), len(commands.start_rx + commands.count + commands.stop_rx))
            if commands
            else 1
        )
        # A byte is ten bits, and may need escaping.
        return self.config.timeout_s * (1 + lines / 2) + 20 * (octets + 8192) / self.config.baud

    def check_params(self, names: Collection[str]) -> None:
        if self.config.test_mode:
            self.check_test_mode(names)

    def open(self) -> None:
        if not self._is_modem:
            self._opened_console()
            return
        assert self.config.port
        self._modem = ModemLine(self.config.port, self.config.baud, self.config.timeout_s / 2)
        lines = self._modem.call(Command.IDENTIFY).decode(errors="replace").splitlines()
        told = {key: value for key, _, value in (line.partition("=") for line in lines)}
        if told.pop("protocol", None) != "1":
            raise Refused("it does not speak version 1 of the modem protocol. See docs/uart.md")
        try:
            # Half of its queues is left for strangers' frames.
            self.facts.max_frames = max(1, int(told.pop("max_frames")) // 2)
            self.facts.max_octets = int(told.pop("max_octets")) // 2
            if gains := told.pop("tx_gain_db", None):
                self.facts.tx_gains = Steps(*map(float, gains.split()))
        except (KeyError, TypeError, ValueError):
            raise Refused(
                "its IDENTIFY lacks max_frames or max_octets, or has a bad number. See docs/uart.md"
            ) from None
        self.facts.simulated |= told.pop("emulator", None) is not None
        self.facts.identity = told

    def close(self) -> None:
        for line in (getattr(self, "_modem", None), self._console):
            if line:
                line.close()

    def tune_tx(self, tuning: Tuning, gain_db: float | None) -> None:
        self.tune_rx(tuning, None)
        if gain_db is not None and (gains := self.facts.tx_gains):
            self._set(Setting.TX_GAIN_MDB, round(1000 * gain_db), step=500 * gains.step)

    def tune_rx(self, tuning: Tuning, gain_db: float | None) -> None:
        assert tuning.frequency_hz
        self.remember(tuning)
        if self._is_modem:
            self._set(Setting.FREQUENCY_HZ, round(tuning.frequency_hz), step=1000)

    def mute(self) -> None:
        if self._is_modem:
            self._modem.call(Command.STOP)
            confirm("sending", 0, self._get(Setting.SENDING))
        else:
            self.stop_frames()

    def queue_frames(self, batch: Batch) -> None:
        self._batch = batch
        self._modem.call(Command.STOP)
        self._set(Setting.RATE_KBPS, round(1000 * batch.rate_mbps))
        for number, psdu in enumerate(batch.psdus, start=1):
            (queued,) = self._modem.numbers("<I", Command.QUEUE, psdu)
            confirm("the number of queued frames", number, queued)

    def send_frames(self) -> list[float] | None:
        assert self._batch
        count, gap_ns = len(self._batch.psdus), round(self._batch.gap_s * 1e9)
        reply = self._modem.call(
            Command.SEND, struct.pack("<I", gap_ns), wait_s=self._batch.duration_s
        )
        if len(reply) not in (0, 8 * count):
            raise BenchError(f"its reply to SEND has {len(reply)} bytes, for {count} frames")
        times_ns = struct.unpack(f"<{len(reply) // 8}Q", reply)
        return [(time_ns - times_ns[0]) * 1e-9 for time_ns in times_ns] or None

    def start_listening(self) -> None:
        self._set(Setting.RECEIVING, 0)
        self._set(Setting.RECEIVING, 1)

    def finish_listening(self) -> list[bytes]:
        _, _, queued, dropped = self._stop_receiving()
        if dropped:
            raise BadCapture(f"the receiver's queue overflowed, and {dropped} frames were lost")
        psdus = [self._modem.call(Command.FETCH) for _ in range(queued)]
        if not all(psdus):
            raise BadCapture(
                f"a short read gave {sum(map(bool, psdus))} of the {queued} frames that it holds"
            )
        return psdus

    def start_counting(self) -> None:
        self.start_listening() if self._is_modem else super().start_counting()

    def finish_counting(self) -> int:
        return self._stop_receiving()[0] if self._is_modem else super().finish_counting()

    start_sensing = start_listening

    def finish_sensing(self) -> int:
        self._stop_receiving()
        return int(self._modem.numbers("<I", Command.BUSY_COUNT)[0])

    def read_register(self, address: int) -> int:
        return int(self._modem.numbers("<I", Command.READ_REGISTER, struct.pack("<I", address))[0])

    def write_register(self, address: int, value: int) -> None:
        self._modem.call(Command.WRITE_REGISTER, struct.pack("<II", address, value))

    def loop_back(self, seed: int) -> LoopbackResult:
        """The words are the bits of PRBS frames at the top rate, through both of its cores."""
        self._set(Setting.RATE_KBPS, 54_000)
        self.write_register(Register.CONTROL, 1)
        try:
            self.write_register(Register.PATTERN, _LOOPED_FRAMES << 16 | _LOOPED_OCTETS)
            bits, wrong = map(self.read_register, (Register.BITS, Register.WRONG_BITS))
        finally:
            self.write_register(Register.CONTROL, 0)
        sent = 8 * _LOOPED_FRAMES * _LOOPED_OCTETS
        wrong += abs(sent - bits)
        return LoopbackResult(sent, wrong, int(wrong > 0))

    def ask(self, line: str, pattern: str | None = None) -> str:
        return self._opened_console().ask(line, pattern)

    def probe(self) -> str:
        return self.ask(self.config.probe, self.config.probe_pattern)

    def perform(self, command: list[str]) -> str:
        return "\n".join(self.ask(line) for line in command)

    def _opened_console(self) -> ConsoleLine:
        config = self.config
        port, baud = (
            (config.console_port, config.console_baud)
            if self._is_modem
            else (config.port, config.baud)
        )
        assert port
        self._console = self._console or ConsoleLine(
            port, baud, config.timeout_s / 2, prompt=config.prompt, line_end=config.line_end
        )
        return self._console

    def _stop_receiving(self) -> tuple[int, ...]:
        time.sleep(_SETTLE_S)
        self._set(Setting.RECEIVING, 0)
        return self._modem.numbers("<4I", Command.COUNTERS)

    def _get(self, setting: Setting) -> int:
        return int(self._modem.numbers("<q", Command.GET, bytes([setting]))[0])

    def _set(self, setting: Setting, value: int, *, step: float = 0) -> None:
        self._modem.call(Command.SET, struct.pack("<Bq", setting, value))
        confirm(setting.name.lower(), value, self._get(setting), step=step)
