"""NumPy's .npy: a complex vector, or two columns of I and Q. Nothing is unpickled."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from tokenize import TokenError
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy

from hil.core.arrays import Iq
from hil.core.errors import InputError
from hil.iq._raw import Layout, read_binary
from hil.iq._recording import Recording


def read_npy(path: Path) -> Recording:
    with path.open("rb") as file:
        try:
            first = npy.read_magic(file) == (1, 0)
            header = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
            shape, by_column, dtype = header(file)
        except (ValueError, SyntaxError, TokenError):
            raise InputError(f"{path}: it has no valid .npy header. Check --format.") from None
        offset = file.tell()
    end = offset + math.prod(shape) * dtype.itemsize
    if path.stat().st_size < end:
        raise InputError(f"{path}: it is shorter than its header says. Copy or save it again.")
    if dtype.kind == "c" and sum(size != 1 for size in shape) <= 1:
        part = np.dtype(f"{dtype.byteorder}f{dtype.itemsize // 2}")
        return read_binary(path, "npy", Layout(part, 2, offset), end=end)
    if dtype.kind not in "fiu" or len(shape) != 2 or 2 not in shape:
        raise InputError(
            f"{path}: it holds {dtype} of shape {shape}. Save a complex vector, or two columns."
        )
    if (shape[1] == 2) != by_column:
        return read_binary(path, "npy", Layout(dtype, 2, offset), end=end)
    middle = (offset + end) // 2  # all of I, then all of Q
    i = read_binary(path, "npy", Layout(dtype, 1, offset), end=middle)
    q = read_binary(path, "npy", Layout(dtype, 1, middle), end=end)

    def blocks() -> Iterator[Iq]:
        for real, imag in zip(i.blocks(), q.blocks(), strict=True):
            real.imag = imag.real
            yield real

    return replace(i, blocks=blocks)


def write_npy(file: BinaryIO, blocks: Iterable[Iq]) -> None:
    def header(count: int) -> None:  # numpy pads it to one size for any count
        npy.write_array_header_1_0(
            file, {"descr": "<c8", "fortran_order": False, "shape": (count,)}
        )

    header(0)
    count = sum(file.write(block.astype("<c8").tobytes()) for block in blocks) // 8
    file.seek(0)
    header(count)
