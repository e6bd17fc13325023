"""MATLAB's files of version 7.3, which are HDF5, and other HDF5 files like them."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hil.core.errors import InputError
from hil.iq._raw import BLOCK_SAMPLES, Layout, read_binary
from hil.iq._recording import Choice, Recording
from hil.iq._spool import Spool, check_unpacked
from hil.iq._variables import MAX_DEPTH, MAX_VARIABLES, Variable, signal_among

# For any other, HDF5 would look for a plug-in and load it.
_FILTERS = {
    h5py.h5z.FILTER_DEFLATE,
    h5py.h5z.FILTER_SHUFFLE,
    h5py.h5z.FILTER_FLETCHER32,
    h5py.h5z.FILTER_LZF,
}
_MAX_CHUNK_BYTES = 1 << 27


def read_mat73(path: Path, choice: Choice) -> Recording:
    try:
        with h5py.File(path, "r", locking=False, rdcc_nbytes=_MAX_CHUNK_BYTES) as file:
            variables = {}
            for seen, (name, item) in enumerate(_items(file, "", 0)):
                if seen > MAX_VARIABLES:
                    raise InputError(
                        f"{path}: it has over {MAX_VARIABLES} arrays. Save the signal alone."
                    )
                if isinstance(item, h5py.Dataset) and (variable := _variable(path, name, item)):
                    variables[name] = variable
            return signal_among(path, variables, choice)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise InputError(
            f"{path}: it is damaged or cut short ({error}). Copy or save it again."
        ) from None


def _items(group: h5py.Group, prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    """Links to other files are not followed."""
    for name in group:
        if name[:1] != "#" and isinstance(group.get(name, getlink=True), h5py.HardLink):
            yield f"{prefix}{name}", (item := group[name])
            if isinstance(item, h5py.Group) and depth < MAX_DEPTH:
                yield from _items(item, f"{prefix}{name}.", depth + 1)


def _variable(path: Path, name: str, data: h5py.Dataset) -> Variable | None:
    fields = data.dtype.names or ()
    halves = ("real", "imag") if set(fields) == {"real", "imag"} else fields
    part = data.dtype[0] if len(halves) == 2 else np.empty(0, data.dtype).real.dtype
    not_numbers = np.ravel(data.attrs.get("MATLAB_class", b"")).tolist() in (
        [b"char"],
        [b"logical"],
    )
    if part.kind not in "fiu" or data.shape is None or not_numbers or "MATLAB_empty" in data.attrs:
        return None
    real, shape = not halves and data.dtype.kind != "c", data.shape

    def check() -> None:
        plan = data.id.get_create_plist()
        if data.external or data.is_virtual:
            raise InputError(
                f"{path}: {name} lies in another file, which is not read. Save it whole."
            )
        filters = {plan.get_filter(n)[0] for n in range(plan.get_nfilters())}
        if (
            filters - _FILTERS
            or math.prod(data.chunks or ()) * data.dtype.itemsize > _MAX_CHUNK_BYTES
        ):
            raise InputError(
                f"{path}: {name} is packed in an unusual way. Save it with gzip, or plain."
            )
        if (size := math.prod(shape) * data.dtype.itemsize) > path.stat().st_size:
            check_unpacked(path, size)

    def rows(channel: int) -> Iterator[bytes]:
        time = shape.index(max(shape))
        for first in range(0, shape[time], BLOCK_SAMPLES):
            index: list[Any] = [channel if size > 1 else 0 for size in shape]
            index[time] = slice(first, first + BLOCK_SAMPLES)
            block = data[tuple(index)]
            yield (
                np.stack([block[half] for half in halves], 1, dtype=part) if halves else block
            ).tobytes()

    def read(channel: int) -> Recording:
        check()
        spool = Spool(path)
        spool.add(rows(channel) if shape else ())
        layout = Layout(part, real, 2 - real)
        return read_binary(path, "mat", layout, [(0, spool.size)], spool)

    def number() -> float:
        check()
        return float(np.ravel(data[()])[0])

    return Variable(shape[::-1] if "MATLAB_class" in data.attrs else shape, real, read, number)
