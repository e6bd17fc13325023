"""MATLAB's files of versions 5 to 7.

`scipy.io.loadmat` unpacks a whole variable in memory, and a damaged one can crash the process.
"""

import math
import shutil
import struct
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from hil import __version__
from hil.core.arrays import Iq
from hil.core.errors import InputError
from hil.iq._raw import Layout, Store, level_of, read_at, size_of
from hil.iq._recording import Choice, Recording, joined
from hil.iq._spool import PIECE_BYTES, Spool, check_unpacked
from hil.iq._variables import (
    MAX_DEPTH,
    MAX_VARIABLES,
    SIMULATED,
    Variable,
    first_number,
    read_channel,
    signal_among,
)

_HEADER_BYTES = 128
_INT8, _INT32, _UINT32, _DOUBLES, _MATRIX, _COMPRESSED = 1, 5, 6, 9, 14, 15
_STORED = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_CELL, _STRUCT, _DOUBLE = 1, 2, 6
_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), _DOUBLE))
_COMPLEX, _LOGICAL = 0x800, 0x200
_MAX_VARIABLE_BYTES = 1 << 31


@dataclass(frozen=True, slots=True)
class _Element:
    kind: int
    store: Store
    first: int
    size: int

    def read(self) -> bytes:
        return read_at(self.store, self.first, min(self.size, PIECE_BYTES))


def read_mat5(path: Path, choice: Choice) -> Recording:
    order = {b"IM": "<", b"MI": ">"}.get(read_at(path, _HEADER_BYTES - 2, 2))
    if not order:
        raise InputError(f"{path}: it is no MAT file of version 5 or later. Save it with -v7.")
    reader = _Reader(path, order)
    try:
        for element in reader.elements(
            _Element(0, path, _HEADER_BYTES, size_of(path) - _HEADER_BYTES)
        ):
            reader.add(reader.unpacked(element), None, 0)
    except InputError:
        raise
    except (struct.error, zlib.error, StopIteration, KeyError, ValueError):
        raise InputError(f"{path}: it is damaged or cut short. Copy or save it again.") from None
    return signal_among(path, reader.variables, choice)


class _Reader:
    def __init__(self, path: Path, order: str) -> None:
        self._path, self._order, self._spool, self._count = path, order, Spool(path), 0
        self.variables: dict[str, Variable] = {}

    def elements(self, parent: _Element) -> Iterator[_Element]:
        at, end = parent.first, parent.first + parent.size
        while at + 8 <= end:
            kind, size = struct.unpack(f"{self._order}II", read_at(parent.store, at, 8))
            if kind >> 16:  # up to four bytes share the tag's eight
                yield _Element(kind & 0xFFFF, parent.store, at + 4, min(kind >> 16, 4))
                size = 0
            elif at + 8 + size > end:
                raise ValueError
            else:
                yield _Element(kind, parent.store, at + 8, size)
            at += 8 + size + (-size % 8 if kind != _COMPRESSED else 0)

    def unpacked(self, element: _Element) -> _Element:
        if element.kind != _COMPRESSED:
            return element
        head = zlib.decompressobj().decompress(element.read(), 8)
        kind, size = struct.unpack(f"{self._order}II", head)
        check_unpacked(self._path, self._spool.size + size)
        first = self._spool.add(_inflated(element, 8 + size))
        return _Element(kind, self._spool, first + 8, size)

    def add(self, element: _Element, name: str | None, depth: int) -> None:
        """A variable, or with a `name` a field or a cell."""
        self._count += 1
        if self._count > MAX_VARIABLES:
            raise InputError(
                f"{self._path}: it has over {MAX_VARIABLES} arrays. Save the signal alone."
            )
        if element.kind != _MATRIX or not element.size or depth > MAX_DEPTH:
            return
        parts = self.elements(element)
        (flags,) = struct.unpack_from(f"{self._order}I", next(parts).read())
        if (kind := flags & 0xFF) not in (_CELL, _STRUCT, *_CLASSES) or flags & _LOGICAL:
            return
        shape = tuple(np.frombuffer(next(parts).read()[:128], f"{self._order}u4").tolist())
        own = next(parts).read()[:256].decode("latin-1")
        if not (name := name or own):  # MATLAB's own workspace, for objects
            return
        if kind == _CELL:
            for number, cell in enumerate(parts, start=1):
                self.add(cell, f"{name}{{{number}}}", depth + 1)
        elif kind == _STRUCT:
            (width,), packed = (
                struct.unpack(f"{self._order}I", next(parts).read()),
                next(parts).read(),
            )
            fields = [
                packed[at : at + width].partition(b"\0")[0][:256]
                for at in range(0, len(packed), width or 1)
            ]
            for number, field in enumerate(parts if fields else ()):
                entry, which = divmod(number, len(fields))
                owner = name if math.prod(shape) == 1 else f"{name}({entry + 1})"
                self.add(field, f"{owner}.{fields[which].decode('latin-1')}", depth + 1)
        else:
            halves = [next(parts) for _ in range(2 if flags & _COMPLEX else 1)]
            self.variables[name] = self._numeric(shape, np.dtype(_CLASSES[kind]), halves)

    def _numeric(
        self, shape: tuple[int, ...], kind: np.dtype[Any], halves: list[_Element]
    ) -> Variable:
        """MATLAB stores whole numbers in the smallest type that holds them, in any class."""
        types = [np.dtype(self._order + _STORED[half.kind]) for half in halves]
        if any(h.size != math.prod(shape) * t.itemsize for h, t in zip(halves, types, strict=True)):
            raise ValueError

        def read(channel: int) -> Recording:
            parts = [
                read_channel(
                    self._path, "mat", half.store, half.first,
                    Layout(stored, real=True, width=1, level=level_of(kind)), channel,
                    shape=shape, by_column=True,
                )
                for half, stored in zip(halves, types, strict=True)
            ]  # fmt: skip
            return joined(*parts) if len(parts) == 2 else parts[0]

        number = partial(first_number, self._path, halves[0].store, halves[0].first, types[0])
        return Variable(shape, len(halves) == 1, read, number)


def _inflated(element: _Element, size: int) -> Iterator[bytes]:
    inflater, end = zlib.decompressobj(), element.first + element.size
    for at in range(element.first, end, PIECE_BYTES):
        piece = inflater.decompress(
            read_at(element.store, at, min(PIECE_BYTES, end - at)), PIECE_BYTES
        )
        while piece:
            if (size := size - len(piece)) < 0:
                raise ValueError
            yield piece
            piece = inflater.decompress(inflater.unconsumed_tail, PIECE_BYTES)
    if size or not inflater.eof:
        raise ValueError


def write_mat5(
    path: Path,
    file: BinaryIO,
    blocks: Iterable[Iq],
    layout: Layout,
    *,
    sample_rate_hz: float | None,
    simulated: bool,
) -> None:
    """A column `iq` of doubles, and `Fs`."""

    def tagged(kind: int, content: bytes) -> bytes:
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    def start(name: str, count: int, halves: int) -> bytes:
        flags = struct.pack("<II", _DOUBLE | _COMPLEX * (halves - 1), 0)
        head = tagged(_UINT32, flags) + tagged(_INT32, struct.pack("<ii", count, 1))
        head += tagged(_INT8, name.encode())
        size = len(head) + halves * 8 * (count + 1)
        return struct.pack("<II", _MATRIX, size) + head + struct.pack("<II", _DOUBLES, 8 * count)

    title = f"MATLAB 5.0 MAT-file, written by sdr-hil {__version__}"
    file.write(title.encode().ljust(116) + bytes(8) + b"\0\1IM" + start("iq", 0, layout.width))
    with (
        tempfile.TemporaryFile() as later,
        np.errstate(invalid="ignore"),
    ):  # all of I comes before Q
        for block in blocks:
            file.write(block.real.astype("<f8").tobytes())
            later.write(block.imag.astype("<f8").tobytes())
            if later.tell() * layout.width > _MAX_VARIABLE_BYTES:
                raise InputError(f"{path}: a MAT variable holds at most 2 GB. Write SigMF.")
        count = later.tell() // 8
        if not layout.real:
            file.write(struct.pack("<II", _DOUBLES, 8 * count))
            later.seek(0)
            shutil.copyfileobj(later, file)
    for name, value in {"Fs": sample_rate_hz, SIMULATED: simulated}.items():
        if value:
            file.write(start(name, 1, 1) + struct.pack("<d", value))
    file.seek(_HEADER_BYTES)
    file.write(start("iq", count, layout.width))
