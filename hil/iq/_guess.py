"""Telling a recording's format from its name, or from its bytes where they leave no doubt."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hil.core.text import text_encoding
from hil.iq._sigmf import is_archive
from hil.iq._wav import is_wav

OTHER_NAMES = {
    name: format
    for format, names in {
        "sigmf": "sigmf-meta sigmf-data",
        "cf32": "fc32 cfile complex",
        "cf64": "fc64",
        "ci32": "sc32 cs32",
        "ci16": "sc16 cs16",
        "ci8": "sc8 cs8",
        "cu8": "uc8",
        "rf32": "f32",
        "ri16": "s16",
        "text": "txt csv tsv",
        "mat": "h5 hdf5",
    }.items()
    for name in names.split()
}
HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_PACKED = re.compile(rb"PK\x03\x04|\x1f\x8b\x08[\0\x08]|\xfd7zXZ\0|BZh91AY|.{257}ustar", re.DOTALL)
PROBE_BYTES = 1 << 20
_MIN_ROWS = 256


def suffix_of(path: Path) -> str:
    return "sigmf" if is_archive(path) else path.suffix[1:].lower()


def is_packed(head: bytes) -> bool:
    return bool(_PACKED.match(head))


def format_from_magic(head: bytes) -> str | None:
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if (
        head[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM")
        and head[:6].isascii()
        and head[:6].isalpha()
    ):
        return "mat"
    if HDF5_MAGIC in (head[:8], head[512:520]):
        return "mat"
    if is_packed(head):
        return "npz" if head.startswith(b"PK") and b".npy" in head[:300] else "sigmf"
    return "wav" if is_wav(head) else None


def is_text(head: bytes) -> bool:
    text = head[:4096].decode(text_encoding(head), errors="replace")[:-1]
    signs = "".join(text.split())
    return signs.isprintable() and sum(map(str.isascii, signs)) > 0.7 * len(signs)


def raw_format(head: bytes) -> str | None:
    rows = np.frombuffer(head, np.uint8, len(head) // 8 * 8).reshape(-1, 8)
    # Silence looks the same in every format.
    rows = rows[(rows != rows[:, :1]).any(axis=1)]
    if len(rows) < _MIN_ROWS:
        return None
    if little := _little_endian(rows):
        return little
    if big := _little_endian(rows[:, ::-1]):
        return f"{big}_be"
    return "cu8" if _bytes_about_zero(rows ^ 0x80) else "ci8" if _bytes_about_zero(rows) else None


class _Lanes:
    """A number's top byte has a spread of its own, so byte statistics repeat with its size."""

    def __init__(self, rows: NDArray[np.uint8]) -> None:
        self.shares = np.array([np.bincount(lane // 8, minlength=32) for lane in rows.T]) / len(
            rows
        )
        self.size = np.abs(rows.view(np.int8).astype(np.int16)).mean(axis=0)

    def differ(self, a: int, b: int) -> bool:
        return bool(np.abs(self.shares[a] - self.shares[b]).sum() / 2 > 0.25)

    @property
    def in_pairs(self) -> bool:
        return not (self.differ(0, 2) or self.differ(1, 3) or self.differ(0, 4))


def _little_endian(rows: NDArray[np.uint8]) -> str | None:
    lanes, tops = _Lanes(rows), rows & 0x7F
    differ, size = lanes.differ, lanes.size
    doubles = (tops[:, 7] == 0) | ((tops[:, 7] >= 0x3B) & (tops[:, 7] <= 0x41))  # 1e-24 to 9e9
    if (
        doubles.mean() > 0.995
        and tops[:, 7].any()
        and differ(3, 7)
        and differ(5, 7)
        and differ(6, 7)
    ):
        return "cf64"
    exponents = tops[:, 3::4]
    floats = (exponents == 0) | ((exponents >= 0x20) & (exponents <= 0x4F))  # 1e-19 to 9e9
    mantissas = np.count_nonzero(lanes.shares[2] > 0.005) >= 24
    if floats.mean() > 0.995 and mantissas and differ(1, 3) and differ(2, 3) and not differ(3, 7):
        return "cf32"
    if not lanes.in_pairs:
        return None
    if differ(0, 1) and size[1] < 0.7 * size[0] and size[0] > 40:
        return "ci16"
    # Small int16 values have top bytes of only 0 and -1, which no int8 signal has.
    if np.isin(rows[:, 1::2], (0, 255)).mean() > 0.999 and size[0] > 4 * size[1]:
        return "ci16"
    return None


def _bytes_about_zero(rows: NDArray[np.uint8]) -> bool:
    lanes = _Lanes(rows)
    even = 2 < lanes.size.min() <= lanes.size.max() < min(45, 1.3 * lanes.size.min())
    return bool(lanes.in_pairs and not lanes.differ(0, 1) and even)
