"""Binary samples: the part that raw, SigMF and npy files share."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.core.arrays import Iq
from hil.core.errors import InputError
from hil.iq._recording import Recording

BLOCK_SAMPLES = 1 << 16  # small enough to stay in the cache from reader to receiver
RAW_TYPES = {"cf32": "<f4", "cf64": "<f8", "ci16": "<i2", "ci8": "i1", "cu8": "u1"}


@dataclass(frozen=True, slots=True)
class Layout:
    """`width` numbers make a sample: I, then Q if there are two or more, then other channels."""

    dtype: np.dtype[Any]
    width: int = 2
    offset: int = 0

    @property
    def sample_bytes(self) -> int:
        return self.width * self.dtype.itemsize


def _scale_and_zero(dtype: np.dtype[Any]) -> tuple[float, float]:
    if dtype.kind == "f":
        return 1.0, 0.0
    scale = 2.0 ** (8 * dtype.itemsize - 1)
    return scale, scale - 0.5 if dtype.kind == "u" else 0.0


def to_iq(numbers: NDArray[Any]) -> Iq:
    """(samples, width) numbers of any type, with an integer type's full scale at 1."""
    scale, zero = _scale_and_zero(numbers.dtype)
    if numbers.shape[1] == 1:
        return to_iq(np.hstack([numbers, numbers])).real.astype(np.complex64)
    with np.errstate(over="ignore", invalid="ignore"):  # too large for a float: left as infinity
        pairs = np.ascontiguousarray(numbers[:, :2] - zero if zero else numbers[:, :2], np.float32)
    if scale != 1:
        pairs *= np.float32(1 / scale)
    return pairs.view(np.complex64).ravel()


def from_iq(iq: Iq, dtype: np.dtype[Any]) -> tuple[bytes, int]:
    """The samples as stored, and how many numbers had to be clipped."""
    numbers = np.ascontiguousarray(iq, np.complex64).view(np.float32)
    if dtype.kind == "f":
        return numbers.astype(dtype, copy=False).tobytes(), 0
    scale, zero = _scale_and_zero(dtype)
    counts = np.rint(numbers * scale + zero)
    held = np.clip(counts, np.iinfo(dtype).min, np.iinfo(dtype).max)
    return held.astype(dtype).tobytes(), int(np.count_nonzero(held != counts))


def read_binary(path: Path, format: str, layout: Layout, *, end: int | None = None) -> Recording:
    """The samples from `layout.offset` up to byte `end`, by default the end of the file."""
    with path.open("rb") as file:
        size = file.seek(0, 2)
    count, spare = divmod(
        min(size, size if end is None else end) - layout.offset, layout.sample_bytes
    )
    if count <= 0:
        raise InputError(f"{path}: it holds no samples. Check that the capture ran.")

    def blocks() -> Iterator[Iq]:
        # Read, not mapped: mapped pages would count as memory in use until the file was closed.
        with path.open("rb") as file:
            file.seek(layout.offset)
            for first in range(0, count, BLOCK_SAMPLES):
                numbers = np.empty((min(BLOCK_SAMPLES, count - first), layout.width), layout.dtype)
                if file.readinto(numbers.view(np.uint8).data) != numbers.nbytes:
                    raise InputError(f"{path}: it shrank while it was read. Wait for its writer.")
                yield to_iq(numbers)

    cut = f"{path} ends {spare} bytes into a sample, which is left out. Is it {format}, and whole?"
    return Recording(
        path, format, count, blocks, warnings=(cut,) if spare else (), plain=format != "npy"
    )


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
