"""Binary samples: the part that all formats share."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hil.core.arrays import Iq
from hil.core.errors import InputError
from hil.iq._recording import Recording
from hil.iq._spool import Spool

BLOCK_SAMPLES = 1 << 18  # it stays in the cache, and its reader seldom interrupts the decoders
RAW_TYPES = {"cf32": "<f4", "cf64": "<f8", "ci16": "<i2", "ci8": "i1", "cu8": "u1"}
INT24 = np.dtype("V3")  # little-endian
_DATATYPE = re.compile(r"([cr])(f32|f64|[iu](?:8|16|32))(?:_([lb]e))?")

Store = Path | Spool
Extent = tuple[int, int]  # a first byte, and the one after the last


@dataclass(frozen=True, slots=True)
class Layout:
    """`width` numbers make a row. I is the one at `column`, and Q the next unless it is `real`."""

    dtype: np.dtype[Any]
    real: bool = False
    width: int = 2
    column: int = 0
    level: tuple[float, float] | None = None  # full scale and zero, if they are not the type's

    @classmethod
    def named(cls, datatype: str) -> Self | None:
        """From a name in SigMF's manner, such as ci16_be. With no order, it is little-endian."""
        if not (found := _DATATYPE.fullmatch(datatype)):
            return None
        order, real = ">" if found[3] == "be" else "<", found[1] == "r"
        return cls(np.dtype(f"{order}{found[2][0]}{int(found[2][1:]) // 8}"), real, 2 - real)

    @property
    def name(self) -> str:
        order = ("_be" if self.dtype.str[0] == ">" else "_le") * (self.dtype.itemsize > 1)
        return f"{'cr'[self.real]}{self.dtype.kind}{8 * self.dtype.itemsize}{order}"

    @property
    def row_bytes(self) -> int:
        return self.width * self.dtype.itemsize


def level_of(dtype: np.dtype[Any]) -> tuple[float, float]:
    """The count that stands for full scale, and the one for zero."""
    if dtype.kind == "f":
        return 1.0, 0.0
    scale = 2.0 ** (8 * dtype.itemsize - 1)
    return scale, scale - 0.5 if dtype.kind == "u" else 0.0


def to_iq(numbers: NDArray[Any], level: tuple[float, float] | None = None) -> Iq:
    """One or two columns of any type, with an integer type's full scale at 1."""
    scale, zero = level or level_of(numbers.dtype)
    if numbers.dtype == INT24:
        octets = np.ascontiguousarray(numbers).view(np.uint8).reshape(*numbers.shape, 3)
        numbers = np.pad(octets, ((0, 0), (0, 0), (1, 0))).view("<i4")[..., 0] >> 8
    with np.errstate(over="ignore", invalid="ignore"):  # too large for a float: left as infinity
        values = np.ascontiguousarray(numbers - zero if zero else numbers, np.float32)
        if scale != 1:
            values *= np.float32(1 / scale)
        return (values.astype("c8") if values.shape[1] == 1 else values.view("c8")).ravel()


def from_iq(iq: Iq, layout: Layout) -> tuple[bytes, int]:
    """The samples as stored, and how many numbers had to be clipped. An integer has no NaN."""
    iq, dtype = np.ascontiguousarray(iq, np.complex64), layout.dtype
    numbers = iq.real if layout.real else iq.view(np.float32)
    if dtype.kind == "f":
        with np.errstate(invalid="ignore"):
            return numbers.astype(dtype, copy=False).tobytes(), 0
    scale, zero = layout.level or level_of(dtype)
    counts = np.rint(np.nan_to_num(numbers).astype(float) * scale + zero)
    held = np.clip(counts, np.iinfo(dtype).min, np.iinfo(dtype).max)
    return held.astype(dtype).tobytes(), int(np.count_nonzero(held != counts))


def size_of(store: Store) -> int:
    return store.size if isinstance(store, Spool) else store.stat().st_size


def read_at(store: Store, offset: int, size: int) -> bytes:
    with nullcontext(store.file) if isinstance(store, Spool) else store.open("rb") as file:
        return os.pread(file.fileno(), size, offset)


def read_binary(
    path: Path, format: str, layout: Layout, extents: Sequence[Extent], store: Store | None = None
) -> Recording:
    """The rows in those stretches of `store`, which is by default the file at `path`."""
    store, columns = store or path, slice(layout.column, layout.column + 2 - layout.real)
    size = size_of(store)
    runs = [
        (first, *divmod(max(0, min(end, size) - first), layout.row_bytes)) for first, end in extents
    ]
    if not (count := sum(rows for _, rows, _ in runs)):
        raise InputError(f"{path}: it holds no samples. Check that the capture ran.")

    def blocks() -> Iterator[Iq]:
        # Read, not mapped: mapped pages would count as memory in use until the file was closed.
        with nullcontext(store.file) if isinstance(store, Spool) else store.open("rb") as file:
            for start, rows, _ in runs:
                for row in range(0, rows, BLOCK_SAMPLES):
                    numbers = np.empty((min(BLOCK_SAMPLES, rows - row), layout.width), layout.dtype)
                    into, offset = [numbers.view(np.uint8).data], start + row * layout.row_bytes
                    if os.preadv(file.fileno(), into, offset) != numbers.nbytes:
                        raise InputError(
                            f"{path}: it shrank while it was read. Wait for its writer."
                        )
                    yield to_iq(numbers[:, columns], layout.level)

    read_at(store, 0, 1)  # one that may not be read says so now
    spare, scale = runs[-1][2], (layout.level or level_of(layout.dtype))[0]
    cut = f"{path} ends {spare} bytes into a sample, which is left out. Is it {format}, and whole?"
    return Recording(
        path, format, count, blocks, warnings=(cut,) * bool(spare), real=layout.real,
        bits=int(scale).bit_length() if scale > 1 else None,
    )  # fmt: skip


def other_readings(stored: bytes) -> Iterator[tuple[str, str, Iq]]:
    """The same bytes as each type, in each byte order and out of step: its name, how, and
    samples.
    """
    for name, code in (RAW_TYPES | {"cu16": "<u2", "ci32": "<i4"}).items():
        dtype = np.dtype(code)
        ways = {"": (dtype, 0), ", after one number too many": (dtype, dtype.itemsize)}
        if dtype.itemsize > 1:
            ways |= {
                ", but big-endian": (dtype.newbyteorder(), 0),
                ", after one byte too many": (dtype, 1),
            }
        for how, (kind, offset) in ways.items():
            if (count := (len(stored) - offset) // (2 * kind.itemsize)) > 0:
                with np.errstate(all="ignore"):
                    iq = to_iq(np.frombuffer(stored, kind, 2 * count, offset).reshape(-1, 2).copy())
                yield name, how, iq
