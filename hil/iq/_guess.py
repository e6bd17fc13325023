"""Telling a recording's format from its name, or from its bytes where they leave no doubt."""

from pathlib import Path

import numpy as np

from hil.core.text import text_encoding

_BY_SUFFIX = {
    suffix: format
    for format, suffixes in {
        "sigmf": ".sigmf-meta .sigmf-data .sigmf",
        "cf32": ".cf32 .fc32 .cfile",
        "cf64": ".cf64 .fc64",
        "ci16": ".ci16 .sc16 .cs16",
        "ci8": ".ci8 .sc8 .cs8",
        "cu8": ".cu8",
        "npy": ".npy",
        "text": ".txt .csv .tsv",
        "mat": ".mat",
        "wav": ".wav",
    }.items()
    for suffix in suffixes.split()
}
_BY_MAGIC = {b"\x93NUMPY": "npy", b"MATLAB": "mat", b"RIFF": "wav"}
_PROBE_BYTES = 1 << 20
_MIN_SAMPLES = 256


def format_from_name(path: Path) -> str | None:
    return _BY_SUFFIX.get(path.suffix.lower())


def format_from_content(path: Path) -> str | None:
    with path.open("rb") as file:
        head = file.read(_PROBE_BYTES)
    for magic, format in _BY_MAGIC.items():
        if head.startswith(magic):
            return format
    text = head[:4096].decode(text_encoding(head), errors="replace")[:-1]
    if "".join(text.split()).isprintable() and "\ufffd" not in text and text.strip():
        return "text"
    rows = np.frombuffer(head, np.uint8, len(head) // 8 * 8).reshape(-1, 8)
    rows = rows[rows.any(axis=1)]  # silence looks the same in every format
    if len(rows) < _MIN_SAMPLES:
        return None
    return _raw_format(rows)


def _raw_format(rows: np.ndarray) -> str | None:
    """A number's top byte has a spread of its own, so byte statistics repeat with its size."""
    shares = np.array([np.bincount(lane // 8, minlength=32) for lane in rows.T]) / len(rows)
    size = np.abs(rows.view(np.int8).astype(float)).mean(axis=0)

    def differ(a: int, b: int) -> bool:
        return bool(np.abs(shares[a] - shares[b]).sum() / 2 > 0.25)

    exponents = rows[:, 3::4] & 0x7F
    floats = (exponents == 0) | ((exponents >= 0x28) & (exponents <= 0x4F))  # 1e-14 to 4e9
    mantissas = np.count_nonzero(shares[2] > 0.005) >= 24
    if floats.mean() > 0.995 and mantissas and differ(1, 3) and differ(2, 3) and not differ(3, 7):
        return "cf32"
    if differ(0, 2) or differ(1, 3) or differ(0, 4):
        return None
    if differ(0, 1) and size[1] < 0.7 * size[0] and size[0] > 40:
        return "ci16"
    # Small int16 values have top bytes of only 0 and -1, which no int8 signal has.
    if np.isin(rows[:, 1::2], (0, 255)).mean() > 0.999 and size[0] > 4 * size[1]:
        return "ci16"
    if not differ(0, 1) and 2 < size.min() <= size.max() < min(45, 1.3 * size.min()):
        return "ci8"
    return None
