"""iiod's text protocol, as libiio 0.x speaks it over TCP."""

import errno
import socket
from collections.abc import Iterable, Iterator, Mapping
from typing import Protocol
from xml.sax.saxutils import quoteattr

# An attribute's key: its device's id, INPUT, OUTPUT, DEBUG or nothing, its channel, and its name.
Key = tuple[str, str, str, str]
_MAX_BYTES = 1 << 27
_DTD = (
    "<!DOCTYPE context [<!ELEMENT context (context-attribute | device)*>"
    "<!ELEMENT device (channel | attribute | debug-attribute)*>"
    "<!ELEMENT channel (scan-element?, attribute*)>"
    + "".join(
        f"<!ELEMENT {tag} EMPTY>"
        for tag in ("context-attribute", "scan-element", "attribute", "debug-attribute")
    )
    + "".join(
        f"<!ATTLIST {tag} {' '.join(f'{name} CDATA #IMPLIED' for name in names.split())}>"
        for tag, names in {
            "context": "name description",
            "context-attribute": "name value",
            "device": "id name",
            "channel": "id type",
            "scan-element": "index format",
            "attribute": "name",
            "debug-attribute": "name",
        }.items()
    )
    + "]>"
)


class Refusal(Exception):
    """Its argument is an errno."""


class Buffer(Protocol):
    def read(self, peer: socket.socket, size: int) -> bytes | memoryview: ...
    def write(self, peer: socket.socket, octets: bytes) -> None: ...
    def close(self) -> None: ...


class Board(Protocol):
    def xml(self) -> str: ...
    def has_device(self, device: str) -> bool: ...
    def read_attribute(self, key: Key) -> str: ...
    def write_attribute(self, key: Key, value: str) -> None: ...
    def set_buffer_count(self, device: str, count: int) -> None: ...
    def open_buffer(self, device: str, samples: int, mask: int, *, cyclic: bool) -> Buffer: ...


def context_xml(
    told: Mapping[str, str],
    names: Mapping[str, str],
    keys: Iterable[Key],
    scans: Mapping[tuple[str, str, str], str],
) -> str:
    """`names` is by device id. `scans` gives the format of each channel that streams."""
    keys = list(keys)

    def device(number: str) -> Iterator[str]:
        yield f'<device id="{number}" name="{names[number]}">'
        for channel in dict.fromkeys([*scans, *(key[:3] for key in keys if key[2])]):
            if channel[0] == number:
                yield f'<channel id="{channel[2]}" type="{channel[1].lower()}">'
                if channel in scans:
                    form = quoteattr(scans[channel])
                    yield f'<scan-element index="{channel[2][-1]}" format={form}/>'
                yield from (f'<attribute name="{key[3]}"/>' for key in keys if key[:3] == channel)
                yield "</channel>"
        for kind, tag in (("", "attribute"), ("DEBUG", "debug-attribute")):
            yield from (f'<{tag} name="{key[3]}"/>' for key in keys if key[:2] == (number, kind))
        yield "</device>"

    facts = "".join(
        f"<context-attribute name={quoteattr(k)} value={quoteattr(v)}/>" for k, v in told.items()
    )
    devices = "".join(part for number in names for part in device(number))
    return (
        f'<?xml version="1.0" encoding="utf-8"?>{_DTD}<context name="network" description="an '
        f'emulator">{facts}{devices}</context>'
    )


class Connection:
    def __init__(self, board: Board, peer: socket.socket) -> None:
        self._board, self._peer, self._file = board, peer, peer.makefile("rb")
        self._buffers: dict[str, tuple[Buffer, int]] = {}

    def serve(self) -> None:
        try:
            while (line := self._file.readline(4096)) and line.strip() != b"EXIT":
                try:
                    self._obey(line.decode(errors="replace").split())
                except Refusal as refusal:
                    self._reply(-refusal.args[0])
                except (ValueError, OverflowError):
                    self._reply(-errno.EINVAL)
        finally:
            self._file.close()
            for buffer, _ in self._buffers.values():
                buffer.close()

    def _reply(self, number: int, rest: bytes = b"") -> None:
        self._peer.sendall(b"%d\n%b" % (number, rest))

    def _text(self, text: str) -> None:
        self._reply(len(text.encode()), text.encode() + b"\n")

    def _take(self, size: str) -> bytes:
        if not 0 <= int(size) <= _MAX_BYTES or len(octets := self._file.read(int(size))) < int(
            size
        ):
            raise ConnectionError
        return octets

    def _device(self, device: str) -> str:
        if not self._board.has_device(device):
            raise Refusal(errno.ENODEV)
        return device

    def _key(self, device: str, where: list[str]) -> Key:
        if not 1 <= len(where) <= 3:
            raise Refusal(errno.EINVAL)
        kind, channel = (*where[:-1], "", "")[:2]
        return self._device(device), kind, channel, where[-1]

    def _buffer(self, device: str) -> tuple[Buffer, int]:
        if self._device(device) not in self._buffers:
            raise Refusal(errno.EBADF)
        return self._buffers[device]

    def _obey(self, words: list[str]) -> None:
        board = self._board
        match words:
            case []:
                pass
            case ["PRINT"]:
                self._text(board.xml())
            case ["VERSION"]:
                self._peer.sendall(b"0.25.virtual\n")
            case ["TIMEOUT", _]:
                self._reply(0)
            case ["GETTRIG", _]:
                self._reply(-errno.ENOENT)
            case ["SET", device, "BUFFERS_COUNT", count]:
                board.set_buffer_count(self._device(device), int(count))
                self._reply(0)
            case ["READ", device, *where]:
                self._text(board.read_attribute(self._key(device, where)) + "\0")
            case ["WRITE", device, *where, size]:
                value = self._take(size).rstrip(b"\0").decode(errors="replace")
                board.write_attribute(self._key(device, where), value.strip())
                self._reply(int(size))
            case ["OPEN", device, samples, mask, *cyclic]:
                if not 0 < int(samples) <= _MAX_BYTES // 8:
                    raise Refusal(errno.ENOMEM)
                buffer = board.open_buffer(
                    self._device(device), int(samples), int(mask, 16), cyclic=bool(cyclic)
                )
                self._buffers[device] = (buffer, int(mask, 16))
                self._reply(0)
            case ["CLOSE", device]:
                self._buffer(device)[0].close()
                del self._buffers[device]
                self._reply(0)
            case ["READBUF", device, size]:
                buffer, channels = self._buffer(device)
                data = buffer.read(self._peer, int(size))
                self._reply(len(data), b"%08x\n" % channels)
                self._peer.sendall(data)
                if len(data) < int(size):
                    self._reply(0)
            case ["WRITEBUF", device, size]:
                buffer, _ = self._buffer(device)
                self._reply(0)
                buffer.write(self._peer, self._take(size))
                self._reply(int(size))
            case _:
                self._reply(-errno.EINVAL)
