"""Reading a bitstream's own account of itself, and refusing one that is cut short."""

import gzip
import hashlib
import re
import struct
import zlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from hil.core.errors import InputError

Kind = Literal["ecp5", "xilinx", "pluto", "opaque"]
_MAX_BYTES = 1 << 29
_ECP5_PREAMBLE, _ECP5_ID, _ECP5_DONE = b"\xff\xff\xbd\xb3", b"\xe2\0\0\0", b"\x5e\0\0\0"
_BIT_MAGIC = bytes.fromhex("00090ff00ff00ff00ff0000001")
_SYNC, _XILINX_ID, _DESYNC = map(bytes.fromhex, ("aa995566", "30018001", "300080010000000d"))
_FIT_MAGIC = b"\xd0\x0d\xfe\xed"
_PARTS = {
    0x21111043: "LFE5U-12F", 0x41111043: "LFE5U-25F", 0x41112043: "LFE5U-45F",
    0x41113043: "LFE5U-85F",
    0x01111043: "LFE5UM-25F", 0x01112043: "LFE5UM-45F", 0x01113043: "LFE5UM-85F",
    0x81111043: "LFE5UM5G-25F", 0x81112043: "LFE5UM5G-45F", 0x81113043: "LFE5UM5G-85F",
    0x0362D093: "xc7a35t", 0x03631093: "xc7a100t", 0x03722093: "xc7z010", 0x03727093: "xc7z020",
}  # fmt: skip


@dataclass(frozen=True, slots=True)
class Header:
    kind: Kind
    body: slice  # of the file: what the device is sent
    part: str | None = None
    idcode: int | None = None
    usercode: int | None = None  # None where it was left blank
    design: str | None = None
    swapped: bool = False  # each word's bytes, as Linux's Zynq driver takes them


def _significant(idcode: int) -> int:
    """The top four bits are a Xilinx part's revision, and an ECP5's variant."""
    return idcode & 0x0FFF_FFFF if idcode & 0xFFF == 0x093 else idcode


def same_part(a: int, b: int) -> bool:
    return _significant(a) == _significant(b)


def part_of(idcode: int) -> str:
    return f"{_PARTS.get(_significant(idcode), 'an unknown part')} (IDCODE {idcode:#010x})"


def read_bitstream(path: Path) -> tuple[bytes, Header]:
    """Its content, unpacked if it is gzipped."""
    try:
        with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
            content = bytes(file.read(_MAX_BYTES + 1))
        if len(content) > _MAX_BYTES:
            raise InputError(f"it has over {_MAX_BYTES >> 20} MB, which no bitstream has")
        return content, _header(content, Path(path.name.lower().removesuffix(".gz")).suffix)
    except (OSError, EOFError, zlib.error) as error:
        why = getattr(error, "strerror", None) or error
        raise InputError(
            f"{path}: cannot read it: {why}. Check the path, or build it again."
        ) from None
    except InputError as error:
        raise InputError(f"{path}: {error}. Copy it or build it again.") from None


def _header(content: bytes, suffix: str) -> Header:
    head = content[:4096]
    if content.startswith(_BIT_MAGIC):
        return _xilinx_bit(content)
    if content.startswith(_FIT_MAGIC):
        return _pluto(content, suffix)
    if _ECP5_PREAMBLE in head:
        return _ecp5(content)
    if _SYNC in head or _SYNC[::-1] in head:
        return _xilinx(content, 0)
    if suffix == ".rbf" and content:  # Intel's raw format has no header
        return Header("opaque", slice(0, None))
    raise InputError(
        "it is not an ECP5 or Xilinx bitstream, Pluto firmware or an .rbf file"
        if content
        else "it is empty"
    )


def _word_after(content: bytes, command: bytes, start: int) -> int | None:
    at = content.find(command, start, start + 1024) + len(command)
    return int.from_bytes(content[at : at + 4], "big") if at >= len(command) else None


def _given(usercode: int) -> int | None:
    return None if usercode in (0, 0xFFFF_FFFF) else usercode


def _ecp5(content: bytes) -> Header:
    start = content.index(_ECP5_PREAMBLE)
    idcode, part = (
        _word_after(content, _ECP5_ID, start),
        re.search(rb"Part: ([ -~]+)", content[:start]),
    )
    # Block RAM's contents, if any, lie between the USERCODE and the end.
    codes = list(re.finditer(rb"\xff\xc2\x80\0\0(.{4})", content, re.DOTALL))
    if idcode is None or not codes or not content.rstrip(b"\xff").endswith(_ECP5_DONE):
        raise InputError(f"it is cut short: its {len(content)} bytes do not end by setting DONE")
    usercode = _given(int.from_bytes(codes[0][1], "big"))
    return Header(
        "ecp5", slice(0, None), part[1].decode() if part else _PARTS.get(idcode), idcode, usercode
    )


def _xilinx_bit(content: bytes) -> Header:
    place, fields = len(_BIT_MAGIC), {}
    try:
        while (key := content[place : place + 1]) != b"e":
            (size,) = struct.unpack_from(">H", content, place + 1)
            fields[key] = (
                content[place + 3 : place + 3 + size].rstrip(b"\0").decode(errors="replace")
            )
            place += 3 + size
        (size,) = struct.unpack_from(">I", content, place + 1)
    except struct.error:
        raise InputError("it is cut short inside its header") from None
    if (have := len(content) - place - 5) < size:
        raise InputError(f"it is cut short: its header promises {size} bytes, and it has {have}")
    design, user = (
        fields.get(b"a", ""),
        re.search(r"UserID=(?:0X)?([0-9A-F]{1,8})\b", fields.get(b"a", ""), re.I),
    )
    return replace(
        _xilinx(content, place + 5), part=f"xc{fields.get(b'b', '').removeprefix('xc')}",
        usercode=_given(int(user[1], 16)) if user else None, design=design.partition(";")[0],
    )  # fmt: skip


def _xilinx(content: bytes, start: int) -> Header:
    body = content[start:]
    if swapped := _SYNC not in body[:4096]:
        body = swap_words(body[: len(body) // 4 * 4])
    sync = body.find(_SYNC, 0, 4096)
    if sync < 0 or _DESYNC not in body[-16384:]:
        raise InputError(f"it is cut short: its {len(content)} bytes do not end the configuration")
    idcode = _word_after(body, _XILINX_ID, sync)
    return Header(
        "xilinx", slice(start, None), _PARTS.get(_significant(idcode or 0)), idcode, swapped=swapped
    )


def swap_words(content: bytes) -> bytes:
    return np.frombuffer(content, ">u4").astype("<u4").tobytes()


def _pluto(content: bytes, suffix: str) -> Header:
    size = int.from_bytes(content[4:8], "big")
    if len(content) < size or size < 40:
        raise InputError(
            f"it is cut short: its header promises {size} bytes, and it has {len(content)}"
        )
    digest = hashlib.md5(content[:-33], usedforsecurity=False).hexdigest()
    if suffix == ".frm" and content[-33:] != f"{digest}\n".encode():
        raise InputError("it does not end in the MD5 of the rest, so it is damaged or cut short")
    return Header("pluto", slice(0, size))
