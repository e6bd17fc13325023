"""An 802.11a modem on a serial port, with a console that has a vendor's kind of test mode."""

import struct
import time
from contextlib import suppress
from functools import cache
from typing import Any, Literal

import numpy as np

from hil.bench import Steps
from hil.core.arrays import Iq
from hil.core.errors import InputError
from hil.phy import Frame
from hil_drivers.uart.protocol import END, Command, Decoder, Message, Setting, Status
from hil_drivers.virtual._emulator import Site
from hil_drivers.virtual._radio import (
    PHY,
    STRANGER_PSDU,
    Antenna,
    Radio,
    RadioOptions,
    at_full_scale,
    stale_psdus,
)
from hil_drivers.virtual._terminal import Terminal

_MAX_FRAMES, _MAX_OCTETS = 512, 1 << 19
_GAINS = Steps(-30, 0, 0.5)
_ID_REGISTER, _ID = 0, 0x4849_4C31
_MARGIN_SAMPLES, _MAX_HEARD_SAMPLES = 400, 1 << 23
_PROMPT = b"board> "


class ModemOptions(RadioOptions):
    timestamps: bool = True
    busy_with_preamble_dbm: float = -86
    busy_without_preamble_dbm: float = -66
    console: Literal["working", "silent", "dribbling"] = "working"


class Modem(Radio):
    Options = ModemOptions
    options: ModemOptions

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.values = dict.fromkeys(Setting, 0) | {
            Setting.FREQUENCY_HZ: 2_412_000_000,
            Setting.RATE_KBPS: 6000,
        }
        self._registers, self._decoder, self._typed = {_ID_REGISTER: _ID}, Decoder(), b""
        self._to_send: list[bytes] = []
        self._received: list[bytes] = []
        self._good = self._bad = self._dropped = self._busy = 0
        self._antenna: Antenna | None = None
        self._heard_until = 0
        self._terminals: list[Terminal] = []

    def start(self) -> dict[str, Any]:
        self._console = Terminal(self._on_typed)
        self._terminals.append(self._console)
        if self.config.kind == "console":
            return {"port": str(self._console.path)}
        self._line = Terminal(self._on_bytes)
        self._terminals.append(self._line)
        return {"port": str(self._line.path), "console_port": str(self._console.path)}

    def stop(self) -> None:
        super().stop()
        for terminal in self._terminals:
            terminal.close()

    def _on_bytes(self, octets: bytes) -> None:
        for request in self._decoder.feed(octets) if self.powered else ():
            try:
                status, payload = self._obey(request)
            except (ValueError, struct.error):
                status, payload = Status.BAD_ARGUMENT, b""
            reply = Message(request.sequence, status, payload).encode()
            if request.code in (Command.SEND, Command.COUNTERS):
                reply = self._upset(reply, self._line)
            self._line.write(reply)

    def _upset(self, reply: bytes, terminal: Terminal) -> bytes:
        if self.faults.strikes("hang"):
            return b""
        if self.faults.strikes("disconnect"):
            terminal.replug()
            return b""
        self.be_late()
        if self.faults.strikes("garbage"):
            return self.garbage() + (reply[2:] if reply.endswith(END) else b"\r\n" + _PROMPT)
        return reply

    def _obey(self, request: Message) -> tuple[Status, bytes]:
        given, reply = request.payload, b""
        match request.code:
            case Command.IDENTIFY:
                told = {
                    "protocol": 1,
                    "model": "Emulated 802.11a modem",
                    "serial": self.serial,
                    "firmware": "emulator",
                    "emulator": 1,
                    "max_frames": _MAX_FRAMES,
                    "max_octets": _MAX_OCTETS,
                    "tx_gain_db": f"{_GAINS.low} {_GAINS.high} {_GAINS.step}",
                }
                reply = "".join(f"{key}={value}\n" for key, value in told.items()).encode()
            case Command.SET:
                number, value = struct.unpack("<Bq", given)
                self._set(Setting(number), value)
            case Command.GET:
                self.values[Setting.SENDING] = self.transmitting
                reply = struct.pack("<q", self.values[Setting(*struct.unpack("<B", given))])
            case Command.READ_REGISTER:
                reply = struct.pack("<I", self._registers.get(struct.unpack("<I", given)[0], 0))
            case Command.WRITE_REGISTER:
                address, value = struct.unpack("<II", given)
                self._registers[address] = _ID if address == _ID_REGISTER else value
            case Command.STOP:
                self._to_send = []
                self.ether.silence(self.name)
            case Command.QUEUE:
                PHY.frame_samples(len(given), rate_mbps=6)
                if len(self._to_send) == _MAX_FRAMES:
                    return Status.QUEUE_FULL, b""
                self._to_send.append(given)
                reply = struct.pack("<I", len(self._to_send))
            case Command.SEND:
                return self._send_queue(*struct.unpack("<I", given))
            case Command.FETCH:
                short = bool(self._received) and self.faults.strikes("short_read")
                reply = self._received.pop(0) if self._received and not short else b""
            case Command.COUNTERS:
                self._catch_up()
                reply = struct.pack(
                    "<4I", self._good, self._bad, len(self._received), self._dropped
                )
            case Command.BUSY_COUNT:
                reply = struct.pack("<I", self._busy)
            case _:
                return Status.UNKNOWN_COMMAND, b""
        return Status.OK, reply

    def _set(self, setting: Setting, value: int) -> None:
        if (
            setting is Setting.FREQUENCY_HZ
            and value != self.values[setting]
            and self.faults.strikes("ignored_setting")
        ):
            return
        if setting is Setting.RATE_KBPS:
            PHY.rate(value / 1000)
        elif setting is Setting.TX_GAIN_MDB:
            value = round(1000 * _GAINS.floor(value / 1000))
        elif setting is Setting.RECEIVING:
            self._catch_up()
            if self._antenna:
                self._antenna.close()
            self._antenna, self._heard_until = (
                Antenna(self, PHY.sample_rate_hz) if value else None,
                0,
            )
            if value:
                self._received, self._good, self._bad, self._dropped, self._busy = [], 0, 0, 0, 0
        self.values[setting] = value

    def _send_queue(self, gap_ns: int) -> tuple[Status, bytes]:
        psdus, self._to_send = self._to_send, []
        if self.faults.strikes("underflow"):
            return Status.UNDERRUN, b""
        times_s = self._send(psdus, gap_ns * 1e-9, repeats=False)
        self.sleep_until(
            max((emission.end_s for emission in self.ether.sending(self.name)), default=0)
        )
        times_ns = [round(time_s * 1e9) for time_s in times_s] * self.options.timestamps
        return Status.OK, struct.pack(f"<{len(times_ns)}Q", *times_ns)

    def _send(self, psdus: list[bytes], gap_s: float, *, repeats: bool) -> list[float]:
        """Gives each frame's start, by the modem's own clock."""
        rate_mbps, rate_hz = self.values[Setting.RATE_KBPS] / 1000, PHY.sample_rate_hz
        slots = [
            PHY.frame_samples(len(psdu), rate_mbps=rate_mbps) + max(1, round(gap_s * rate_hz))
            for psdu in psdus
        ]
        starts = np.cumsum([0, *slots])

        @cache
        def samples() -> Iq:
            iq = np.zeros(starts[-1], np.complex64)
            for start, psdu in zip(starts, psdus, strict=False):
                frame = PHY.transmit([psdu], rate_mbps=rate_mbps, rng=self.rng).iq[0]
                iq[start : start + frame.size] = frame
            return self.through_dac(at_full_scale(iq), rate_hz)

        now_s = time.monotonic()
        if psdus:
            self.emit(
                samples,
                int(starts[-1]),
                rate_hz=rate_hz,
                carrier_hz=self.values[Setting.FREQUENCY_HZ],
                below_most_db=-self.values[Setting.TX_GAIN_MDB] / 1000,
                origin_s=now_s,
                repeats=repeats,
            )
        return [now_s + start / rate_hz for start in starts[:-1]]

    def _catch_up(self) -> None:
        """Demodulate what has arrived. Time in which nothing was sent is skipped."""
        if not (antenna := self._antenna):
            return
        now_s, carrier_hz = time.monotonic(), self.values[Setting.FREQUENCY_HZ]
        since_s = antenna.time_of(self._heard_until)
        heard = [
            STRANGER_PSDU for _ in antenna.strangers(max(since_s, now_s - 0.1), now_s, carrier_hz)
        ]
        for emission in list(antenna.heard):
            first = max(self._heard_until, antenna.index_at(emission.start_s) - _MARGIN_SAMPLES)
            count = min(
                antenna.index_at(min(emission.end_s, now_s)) + _MARGIN_SAMPLES - first,
                _MAX_HEARD_SAMPLES,
            )
            if (
                emission.size > 1
                and emission.source != self.ether.link.interferer
                and count > _MARGIN_SAMPLES
            ):
                iq = antenna.samples(first, count, carrier_hz)
                frames = [event for event in PHY.receive(iq) if isinstance(event, Frame)]
                heard += [frame.psdu for frame in frames]
                self._busy += self._times_busy(iq, frames)
        self._heard_until = antenna.index_at(now_s)
        if antenna.stale and not self._good:
            heard = stale_psdus() + heard
        if heard and self.faults.strikes("repeated_block"):
            heard += heard[-3:]
        for psdu in heard:
            good = PHY.fcs_ok(psdu)
            self._good, self._bad = self._good + good, self._bad + (not good)
            room = len(self._received) < _MAX_FRAMES and not antenna.overflows
            self._received += [psdu] * room
            self._dropped += not room

    def _times_busy(self, iq: Iq, frames: list[Frame]) -> int:
        """Samples are in roots of a milliwatt, so a frame's dBFS is its dBm."""
        levels = np.mean(np.abs(iq[: iq.size // 80 * 80].reshape(-1, 80)) ** 2, axis=1)
        loud = levels > 10 ** (self.options.busy_without_preamble_dbm / 10)
        rises = np.count_nonzero(loud[2:] & ~loud[1:-1] & ~loud[:-2])
        return max(
            int(rises),
            sum(frame.power_dbfs > self.options.busy_with_preamble_dbm for frame in frames),
        )

    def _on_typed(self, octets: bytes) -> None:
        if not self.powered or self.options.console == "silent":
            return
        if self.options.console == "dribbling":
            for _ in range(round(200 * self.config.timeout_s)):
                if not self.stopped.wait(0.01):
                    self._console.write(b".")
            return
        *lines, self._typed = (
            (self._typed + octets).replace(b"\r\n", b"\n").replace(b"\r", b"\n").split(b"\n")
        )
        for line in lines:
            said = "?"
            with suppress(ValueError, InputError):
                said = self._perform(line.decode(errors="replace").split())
            reply = line + b"\r\n" + f"{said}\r\n".encode() * bool(said) + _PROMPT
            self._console.write(self._upset(reply, self._console) if said == "ok" else reply)

    def _perform(self, words: list[str]) -> str:
        match words:
            case []:
                return ""
            case ["version"]:
                return f"emulated board {self.serial}"
            case ["freq", hz]:
                self._set(Setting.FREQUENCY_HZ, round(float(hz)))
            case ["tx", "start", rate_mbps, length]:
                self._set(Setting.RATE_KBPS, round(1000 * float(rate_mbps)))
                self.ether.silence(self.name)
                self._send(
                    [PHY.with_fcs(self.rng.bytes(int(length) - 4)) for _ in range(7)],
                    50e-6,
                    repeats=True,
                )
            case ["tx", "stop"]:
                self.ether.silence(self.name)
                return "stopped"
            case ["rx", "start" | "stop" as what]:
                self._set(Setting.RECEIVING, what == "start")
            case ["rx", "count"]:
                self._catch_up()
                return f"good: {self._good} bad: {self._bad}"
            case _:
                return (
                    "commands: version, freq HZ, tx start MBPS LENGTH, tx stop, rx start, "
                    "rx stop, rx count"
                )
        return "ok"
