"""Writing a recording in any format, whole or not at all."""

import shutil
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from hil.core.arrays import Iq
from hil.core.errors import InputError
from hil.core.files import replacing
from hil.iq._files import FORMATS, checked_format, format_named
from hil.iq._guess import suffix_of
from hil.iq._raw import Layout, from_iq
from hil.iq._recording import Annotation
from hil.iq._sigmf import is_archive, pair, write_sigmf
from hil.iq._wav import BYTE_LEVEL, write_wav

KEEP_THE_RATE = ("sigmf", "npz", "mat", "wav")
_USUAL_TYPES = {"wav": "ci16", "hex": "ci16_be", "hex_qi": "ci16_be", "mat": "cf64"}


class Written(NamedTuple):
    path: Path
    clipped: int  # numbers that lay beyond full scale


def bits_written(path: Path, format: str, datatype: str | None) -> int | None:
    """Of the integers that the samples would be stored as."""
    dtype = _layout(path, format, datatype, True).dtype
    return None if dtype.kind == "f" else 8 * dtype.itemsize


def files_of(path: Path, format: str) -> tuple[Path, ...]:
    """All that a recording of that name takes up."""
    return (path, *pair(path)) if format == "sigmf" and not is_archive(path) else (path,)


def format_to_write(path: Path, format: str | None, *, flag: str = "--format") -> str:
    if chosen := checked_format(path, format) if format else format_named(suffix_of(path)):
        return chosen
    raise InputError(
        f"{path}: its name does not show a format. End it in .sigmf-meta, .cf32, .ci16, .wav, "
        f".mat, .npy or .csv, or give {flag}. Choose from: {', '.join(FORMATS)}."
    )


def _layout(path: Path, format: str, datatype: str | None, real: bool) -> Layout:
    if datatype and format not in ("sigmf", "wav"):
        raise InputError(f"{path}: only SigMF and WAV have a choice of --datatype. Leave it out.")
    name = checked_format(path, datatype) if datatype else _USUAL_TYPES.get(format, "cf32")
    if not (layout := Layout.named(format) or Layout.named(name)):
        raise InputError(f"--datatype cannot be {datatype!r}. Give a type such as ci16 or cf32.")
    if layout.real and not real:
        raise InputError(
            f"{path}: {layout.name} has no room for Q. Choose a complex type, or give an IF."
        )
    if format == "wav" and layout.dtype.itemsize == 1:
        layout = replace(layout, level=BYTE_LEVEL)
    return replace(layout, real=True, width=1) if real and not Layout.named(format) else layout


def write_recording(
    path: Path | str,
    blocks: Iterable[Iq],
    *,
    sample_rate_hz: float | None,
    format: str | None = None,
    datatype: str | None = None,
    real: bool = False,
    expected_samples: int = 0,
    simulated: bool = False,
    frequency_hz: float | None = None,
    description: str = "",
    annotations: Iterable[Annotation] = (),
) -> Written:
    """With `real`, the samples have no Q. Only SigMF keeps the last three arguments."""
    path, clipped = Path(path), 0
    format = format_to_write(path, format)
    layout = _layout(path, format, datatype, real)

    def stored() -> Iterator[bytes]:
        nonlocal clipped
        for block in blocks:
            piece, count = from_iq(block, layout)
            clipped += count
            yield piece

    try:
        _check_room(path, expected_samples * layout.row_bytes)
        if format == "sigmf":
            path = write_sigmf(
                path, stored(), layout, sample_rate_hz=sample_rate_hz, frequency_hz=frequency_hz,
                description=description, simulated=simulated, annotations=annotations,
            )  # fmt: skip
            return Written(path, clipped)
        with replacing(path) as file:
            if format == "wav":
                write_wav(path, file, stored(), layout, sample_rate_hz)
            elif format == "mat":
                from hil.iq._mat5 import write_mat5

                write_mat5(
                    path, file, blocks, layout, sample_rate_hz=sample_rate_hz, simulated=simulated
                )
            elif format == "npz":
                from hil.iq._numpy import write_npz

                write_npz(file, blocks, layout, sample_rate_hz=sample_rate_hz, simulated=simulated)
            elif format == "npy":
                from hil.iq._numpy import write_npy

                write_npy(file, blocks, layout)
            elif format == "text":
                _write_table(file, stored(), layout)
            elif format.startswith("hex"):
                _write_words(file, stored(), layout, q_first=format == "hex_qi")
            else:
                file.writelines(stored())
    except OSError as error:
        raise InputError(
            f"{path}: cannot write it: {error.strerror or error}. Check the folder and its free "
            "space."
        ) from None
    return Written(path, clipped)


def _check_room(path: Path, size: int) -> None:
    piped = path.exists() and not path.is_file()
    if size and not piped and size > (free := shutil.disk_usage(path.resolve().parent).free):
        raise InputError(
            f"{path}: it would take {size / 1e9:.3g} GB or more, and {free / 1e9:.3g} GB are free. "
            "Write less, or elsewhere."
        )


def _write_table(file: BinaryIO, stored: Iterable[bytes], layout: Layout) -> None:
    file.write(b"real\n" if layout.real else b"re,im\n")
    for piece in stored:
        numbers = np.frombuffer(piece, layout.dtype).tolist()
        row = ",".join(["%.9g"] * layout.width) + "\n"
        file.write((row * (len(numbers) // layout.width) % tuple(numbers)).encode())


def _write_words(file: BinaryIO, stored: Iterable[bytes], layout: Layout, *, q_first: bool) -> None:
    what = "real samples" if layout.real else "words of {Q, I}" if q_first else "words of {I, Q}"
    file.write(f"// {what}, each of 16 bits in two's complement\n".encode())
    for piece in filter(None, stored):
        rows = np.frombuffer(piece, layout.dtype).reshape(-1, layout.width)[
            :, :: -1 if q_first else 1
        ]
        file.write(rows.tobytes().hex("\n", layout.row_bytes).encode() + b"\n")
