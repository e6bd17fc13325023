"""WAV, with I and Q as its channels. `wave` reads no floats, and scipy's reader no blocks."""

import struct
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from hil.core.errors import InputError
from hil.iq._raw import INT24, Extent, Layout, read_at, read_binary
from hil.iq._recording import Choice, Recording, channel_of

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_TYPES = {
    (_PCM, 1): "u1", (_PCM, 2): "i2", (_PCM, 3): INT24.str[1:], (_PCM, 4): "i4",
    (_FLOAT, 4): "f4", (_FLOAT, 8): "f8",
}  # fmt: skip
BYTE_LEVEL = (128.0, 128.0)
_UNKNOWN_SIZE = 0xFFFF_FFFF
_MAX_CHUNKS = 1000
_HEADER = struct.Struct("<4sI4s4sIHHIIHH4sI")


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def read_wav(path: Path, choice: Choice) -> Recording:
    if not is_wav(head := read_at(path, 0, 12)):
        raise InputError(f"{path}: it has no WAV header. Check --format.")
    order = ">" if head.startswith(b"RIFX") else "<"
    try:
        described, extent = _chunks(path, order)
        code, channels, rate, _, row_bytes = struct.unpack_from(f"{order}HHIIH", described)
        if code == _EXTENSIBLE:
            (code,) = struct.unpack_from(f"{order}I", described, 24)
    except struct.error:
        raise InputError(f"{path}: its WAV header is cut short. Copy or save it again.") from None
    kind = _TYPES.get((code, row_bytes / max(channels, 1)))
    if kind is None or order + kind == ">V3":
        raise InputError(
            f"{path}: its samples are compressed or unusual. Save it as PCM or floats."
        )
    layout = Layout(
        np.dtype(order + kind), True, channels, level=BYTE_LEVEL if kind == "u1" else None
    )

    def read(channel: int) -> Recording:
        return read_binary(path, "wav", replace(layout, column=channel), [extent])

    recording = channel_of(path, channels, read, choice)
    if extent[1] > path.stat().st_size and not recording.warnings:
        recording = recording.noting(
            f"{path} is shorter than its header says; what is there is read."
        )
    return replace(recording, sample_rate_hz=float(rate))


def _chunks(path: Path, order: str) -> tuple[bytes, Extent]:
    """The format chunk, and where the samples lie."""
    at, described, long_size = 12, b"", 0
    for _ in range(_MAX_CHUNKS):
        name, size = struct.unpack(f"{order}4sI", read_at(path, at, 8))
        at += 8
        if name == b"fmt ":
            described = read_at(path, at, min(size, 40))
        elif name == b"ds64":
            (long_size,) = struct.unpack("<Q", read_at(path, at + 8, 8))
        elif name == b"data":
            if size in (0, _UNKNOWN_SIZE):  # RF64, or a recorder that never finished the header
                size = long_size or path.stat().st_size - at
            return described, (at, at + size)
        at += size + size % 2
    raise struct.error


def write_wav(
    path: Path,
    file: BinaryIO,
    stored: Iterable[bytes],
    layout: Layout,
    sample_rate_hz: float | None,
) -> None:
    code = _FLOAT if layout.dtype.kind == "f" else _PCM
    if layout.dtype.str[0] == ">" or _TYPES[code, layout.dtype.itemsize] != layout.dtype.str[1:]:
        raise InputError(f"{path}: WAV holds cu8, ci16, ci32, cf32 or cf64, and not {layout.name}.")
    if not (sample_rate_hz and 1 <= sample_rate_hz < _UNKNOWN_SIZE):
        raise InputError(
            f"{path}: WAV must state a sample rate, below 4.29 GS/s. Give --sample-rate, or write "
            "SigMF."
        )
    file.write(bytes(_HEADER.size))
    size, rate = 0, round(sample_rate_hz)
    for piece in stored:
        if (size := size + file.write(piece)) > _UNKNOWN_SIZE - _HEADER.size:
            raise InputError(f"{path}: WAV holds at most 4 GB. Write SigMF.")
    file.write(bytes(size % 2))
    file.seek(0)
    file.write(
        _HEADER.pack(
            b"RIFF",
            _HEADER.size - 8 + size + size % 2,
            b"WAVE",
            b"fmt ",
            16,
            code,
            layout.width,
            rate,
            min(rate * layout.row_bytes, _UNKNOWN_SIZE),
            layout.row_bytes,
            8 * layout.dtype.itemsize,
            b"data",
            size,
        )
    )
