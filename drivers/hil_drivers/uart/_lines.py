"""The two things that a serial port can carry: the modem protocol, and a console."""

import re
import secrets
import struct
import time
from typing import Any

from hil.bench import BadCapture
from hil.core.errors import BenchError
from hil_drivers.uart.protocol import Command, Decoder, Message, Status

_POLL_S = 0.02
_KEPT_CHARACTERS = 1 << 14


class _Line:
    def __init__(self, port: str, baud: int, timeout_s: float) -> None:
        import serial

        self._name, self._baud, self._timeout_s = port, baud, timeout_s
        try:
            self._port = serial.serial_for_url(
                port, baud, timeout=_POLL_S, write_timeout=timeout_s, exclusive=True
            )
        except (OSError, ValueError) as error:
            raise BenchError(
                f"cannot open {port}: {error}. Check the name, that no terminal has it open, and "
                "that you are in the dialout group"
            ) from None

    def close(self) -> None:
        self._port.close()

    def _transfer(self, octets: bytes = b"") -> bytes:
        """Write, or else read what has come. `readline` would wait for as long as bytes dribble."""
        try:
            if octets:
                self._port.write(octets)
                return b""
            return bytes(self._port.read(max(1, self._port.in_waiting)))
        except OSError as error:
            raise BenchError(f"lost {self._name}: {error}") from None


class ModemLine(_Line):
    def __init__(self, port: str, baud: int, timeout_s: float) -> None:
        super().__init__(port, baud, timeout_s)
        self._sequence = secrets.randbits(16)  # so that no reply to an earlier connection fits

    def call(self, command: Command, payload: bytes = b"", *, wait_s: float = 0) -> bytes:
        self._sequence = (self._sequence + 1) % 0x10000
        decoder, request = Decoder(), Message(self._sequence, command, payload).encode()
        self._transfer(request)
        limit_s = self._timeout_s + wait_s + 10 * (len(request) + 8192) / self._baud
        deadline = time.monotonic() + limit_s
        while time.monotonic() < deadline:
            for reply in decoder.feed(self._transfer()):
                if reply.sequence == self._sequence and reply.code >= Status.OK:
                    return _accepted(command, reply)
        if decoder.damaged:
            raise BenchError(
                f"its reply to {command.name} failed the CRC. Check the baud rate and the cable"
            )
        raise BenchError(
            f"no reply to {command.name} in {limit_s:.1f} s. Check its power, "
            "the port and the baud rate"
        )

    def numbers(
        self, layout: str, command: Command, payload: bytes = b"", *, wait_s: float = 0
    ) -> tuple[Any, ...]:
        reply = self.call(command, payload, wait_s=wait_s)
        if len(reply) != (size := struct.calcsize(layout)):
            raise BenchError(f"its reply to {command.name} has {len(reply)} bytes, not {size}")
        return struct.unpack(layout, reply)


def _accepted(command: Command, reply: Message) -> bytes:
    if reply.code == Status.UNDERRUN:
        raise BadCapture("the transmitter underflowed, so a frame was cut short")
    if reply.code != Status.OK:
        names = {status.value: status.name for status in Status}
        raise BenchError(f"it refused {command.name} with {names.get(reply.code, reply.code)}")
    return reply.payload


class ConsoleLine(_Line):
    def __init__(
        self, port: str, baud: int, timeout_s: float, *, prompt: str, line_end: str
    ) -> None:
        super().__init__(port, baud, timeout_s)
        self._prompt, self._line_end, self._in_step = prompt, line_end, False

    def ask(self, line: str, pattern: str | None) -> str:
        if not self._in_step and pattern is None:
            self._wait_for("", self._prompt)
            deadline = time.monotonic() + self._timeout_s / 4
            while self._transfer() and time.monotonic() < deadline:  # a late answer, and its prompt
                pass
        self._in_step = False
        said = self._wait_for(line, pattern or self._prompt)
        self._in_step = pattern is None
        return said

    def _wait_for(self, line: str, pattern: str) -> str:
        self._transfer((line + self._line_end).encode())
        heard, deadline = b"", time.monotonic() + self._timeout_s
        while True:
            heard = (heard + self._transfer())[-_KEPT_CHARACTERS:]
            text = heard.decode(errors="replace").replace("\r", "")
            if line and line.startswith(text):  # it may yet be the echo
                text = ""
            text = text.removeprefix(line + "\n") if line else text
            if found := re.search(pattern, text):
                return text[: found.start() if pattern == self._prompt else found.end()].strip()
            if time.monotonic() > deadline:
                said = f"it last said {text[-80:]!r}" if heard else "it said nothing"
                raise BenchError(
                    f"its console did not show {pattern!r} within {self._timeout_s:g} s; {said}"
                )
