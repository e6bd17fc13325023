"""The modem protocol of docs/uart.md: SLIP frames (RFC 1055) that end in a CRC-32."""

import struct
import zlib
from dataclasses import dataclass
from enum import IntEnum

END = b"\xc0"
_ESCAPES = ((b"\xdb", b"\xdb\xdd"), (END, b"\xdb\xdc"))
_HEAD = struct.Struct("<HB")
_MAX_FRAME_OCTETS = 1 << 17


class Command(IntEnum):
    IDENTIFY = 1
    SET = 2
    GET = 3
    READ_REGISTER = 4
    WRITE_REGISTER = 5
    STOP = 6
    QUEUE = 7
    SEND = 8
    FETCH = 9
    COUNTERS = 10
    BUSY_COUNT = 11


class Status(IntEnum):
    """They stand where a request has its command, and so an echoed request is no reply."""

    OK = 0x80
    UNKNOWN_COMMAND = 0x81
    BAD_ARGUMENT = 0x82
    QUEUE_FULL = 0x83
    UNDERRUN = 0x84


class Setting(IntEnum):
    FREQUENCY_HZ = 1
    TX_GAIN_MDB = 2
    RATE_KBPS = 3
    RECEIVING = 4
    SENDING = 5


class Register(IntEnum):
    """Of a modem with a digital loopback."""

    CONTROL = 0x08
    PATTERN = 0x0C
    BITS = 0x10
    WRONG_BITS = 0x14
    FRAMES = 0x18


@dataclass(frozen=True, slots=True)
class Message:
    sequence: int
    code: int
    payload: bytes = b""

    def encode(self) -> bytes:
        """
        >>> Message(0x01C0, Command.GET, bytes([Setting.RATE_KBPS])).encode().hex(" ")
        'c0 db dc 01 03 03 54 59 ef e4 c0'
        """
        body = _HEAD.pack(self.sequence, self.code) + self.payload
        body += struct.pack("<I", zlib.crc32(body))
        for plain, escaped in _ESCAPES:
            body = body.replace(plain, escaped)
        return END + body + END


class Decoder:
    """Bytes to messages. Whatever fails its CRC is counted and dropped."""

    def __init__(self) -> None:
        self.damaged, self._held = 0, b""

    def feed(self, octets: bytes) -> list[Message]:
        *frames, held = (self._held + octets).split(END)
        self._held, messages = held[-_MAX_FRAME_OCTETS:], []
        for frame in filter(None, frames):
            for plain, escaped in reversed(_ESCAPES):
                frame = frame.replace(escaped, plain)
            body, crc = frame[:-4], int.from_bytes(frame[-4:], "little")
            if len(body) >= _HEAD.size and zlib.crc32(body) == crc:
                sequence, code = _HEAD.unpack_from(body)
                messages.append(Message(sequence, code, body[_HEAD.size :]))
            else:
                self.damaged += 1
        return messages
