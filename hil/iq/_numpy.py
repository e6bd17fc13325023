"""NumPy's .npy and .npz. Nothing is unpickled. `numpy.load` would hold an array in memory."""

import io
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from tokenize import TokenError
from typing import IO, BinaryIO

import numpy as np
from numpy.lib import format as npy

from hil.core.arrays import Iq
from hil.core.errors import InputError
from hil.iq._archives import unpacked_from_zip, unpacking
from hil.iq._raw import Layout, Store, from_iq
from hil.iq._recording import Choice, Recording
from hil.iq._variables import (
    MAX_VARIABLES,
    SIMULATED,
    Variable,
    first_number,
    read_channel,
    signal_among,
)

_MAX_HEADER_BYTES = 1 << 14


def _variable(
    path: Path, format: str, file: IO[bytes], store: Callable[[], Store]
) -> Variable | None:
    head = io.BytesIO(file.read(_MAX_HEADER_BYTES))
    try:
        with warnings.catch_warnings(action="ignore"):  # of a header that Python 2 wrote
            first = npy.read_magic(head) == (1, 0)
            header = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
            shape, by_column, dtype = header(head)
    except (
        ValueError,
        SyntaxError,
        TokenError,
        TypeError,
        IndexError,
        RecursionError,
        MemoryError,
    ):
        raise InputError(f"{path}: it has no valid .npy header. Check --format.") from None
    parts = [dtype[name] for name in dtype.names or ()]
    if dtype.kind == "c":
        layout = Layout(np.dtype(f"{dtype.byteorder}f{dtype.itemsize // 2}"))
    elif len(parts) == 2 and parts[0] == parts[1] and dtype.itemsize == 2 * parts[0].itemsize:
        layout = Layout(parts[0])  # records of I and Q
    else:
        layout = Layout(dtype, real=True, width=1)
    if layout.dtype.kind not in "fiu" or min(shape, default=1) < 0:
        return None
    offset = head.tell()

    def read(channel: int) -> Recording:
        return read_channel(
            path, format, store(), offset, layout, channel, shape=shape, by_column=by_column
        )

    return Variable(
        shape, layout.real, read, lambda: first_number(path, store(), offset, layout.dtype)
    )


def read_npy(path: Path, choice: Choice) -> Recording:
    with path.open("rb") as file:
        variable = _variable(path, "npy", file, lambda: path)
    if variable is None:
        raise InputError(
            f"{path}: it holds no plain numbers. Save a complex vector, or two columns."
        )
    return signal_among(path, {"its array": variable}, replace(choice, variable="its array"))


def read_npz(path: Path, choice: Choice) -> Recording:
    variables = {}
    with unpacking(path), zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        if len(names) > MAX_VARIABLES:
            raise InputError(f"{path}: it has over {MAX_VARIABLES} arrays. Save the signal alone.")
        for name in names:
            with archive.open(name) as file:
                store = cache(partial(unpacked_from_zip, path, archive, name))
                if variable := _variable(path, "npz", file, store):
                    variables[name.removesuffix(".npy")] = variable
        return signal_among(path, variables, choice)


def write_npy(file: BinaryIO, blocks: Iterable[Iq], layout: Layout) -> None:
    def header(count: int) -> None:  # numpy pads it to one size for any count
        fields = {
            "descr": "<f4" if layout.real else "<c8",
            "fortran_order": False,
            "shape": (count,),
        }
        npy.write_array_header_1_0(file, fields)

    header(0)
    count = sum(file.write(from_iq(block, layout)[0]) for block in blocks) // layout.row_bytes
    file.seek(0)
    header(count)


def write_npz(
    file: BinaryIO,
    blocks: Iterable[Iq],
    layout: Layout,
    *,
    sample_rate_hz: float | None,
    simulated: bool,
) -> None:
    with tempfile.TemporaryFile() as array, zipfile.ZipFile(file, "w") as archive:
        write_npy(array, blocks, layout)
        array.seek(0)
        with archive.open("iq.npy", "w", force_zip64=True) as member:
            shutil.copyfileobj(array, member)
        for name, value in {"fs": sample_rate_hz, SIMULATED: simulated}.items():
            if value:
                with archive.open(f"{name}.npy", "w") as member:
                    np.save(member, float(value))
