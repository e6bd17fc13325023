"""Choosing the reader or the writer for a file."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from hil.core.arrays import Iq
from hil.core.errors import InputError, suggest
from hil.core.files import replacing
from hil.iq._guess import format_from_content, format_from_name
from hil.iq._npy import read_npy, write_npy
from hil.iq._raw import RAW_TYPES, Layout, from_iq, read_binary
from hil.iq._recording import Annotation, Recording
from hil.iq._sigmf import pair, read_sigmf, write_sigmf
from hil.iq._text import read_text, write_text_samples

FORMATS = ("sigmf", *RAW_TYPES, "npy", "text")
_MAX_RATE_HZ = 1e12


def open_recording(
    path: Path | str, *, format: str | None = None, sample_rate_hz: float | None = None
) -> Recording:
    """Check a recording and make it ready to read. `sample_rate_hz` overrides its header's."""
    path = Path(path)
    try:
        recording = _read(path, format)
    except OSError as error:
        raise InputError(
            f"{error.filename or path}: cannot read it: {error.strerror}. Check the path."
        ) from None
    stated = recording.sample_rate_hz
    rate = stated if sample_rate_hz is None else sample_rate_hz
    if rate is not None and not 0 < rate <= _MAX_RATE_HZ:
        raise InputError(f"{path}: {rate:g} Hz is no sample rate. Give it in Hz, such as 20e6.")
    if stated is not None and rate != stated:
        note = f"{path} says {stated / 1e6:g} MS/s; the rate that you gave is used instead."
        recording = replace(recording, warnings=(*recording.warnings, note))
    return replace(recording, sample_rate_hz=rate)


def _read(path: Path, format: str | None) -> Recording:
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: this is a folder, a pipe or a device. Name a recording's file.")
    format = format or format_from_name(path)
    if format is None and not path.exists() and pair(path)[0].exists():
        format = "sigmf"
    if format is None:
        if not path.stat().st_size:
            raise InputError(f"{path}: it is empty. Check that the capture ran.")
        format = format_from_content(path)
        if format is None:
            raise InputError(
                f"{path}: neither its name nor its content shows its format. Give it with "
                f"--format (in a bench, `format:`). Choose from: {', '.join(FORMATS)}."
            )
        recording = _read(path, format)
        note = (
            f"{path} is read as {format}, going by its content. If that is wrong, give its format."
        )
        guessed = (note,) if format in RAW_TYPES else ()
        return replace(recording, warnings=guessed + recording.warnings)
    format = _known(path, format)
    if format in RAW_TYPES:
        return read_binary(path, format, Layout(np.dtype(RAW_TYPES[format])))
    return {"sigmf": read_sigmf, "npy": read_npy, "text": read_text}[format](path)


def _known(path: Path, format: str) -> str:
    if format.lower() not in FORMATS:
        raise InputError(
            f"{path}: the format {format!r} is not supported. {suggest(format, FORMATS)}"
        )
    return format.lower()


def write_recording(
    path: Path | str,
    blocks: Iterable[Iq],
    *,
    sample_rate_hz: float,
    format: str | None = None,
    description: str = "",
    simulated: bool = False,
    annotations: Iterable[Annotation] = (),
) -> tuple[Path, int]:
    """Write samples whole or not at all. Returns the file, and how many numbers were clipped.

    Only SigMF keeps the sample rate and the arguments after `format`.
    """
    path, clipped = Path(path), 0
    format = format or format_from_name(path)
    if format is None:
        raise InputError(
            f"{path}: its name does not show a format. End it in .sigmf-meta, .cf32, .ci16, .npy "
            f"or .csv, or give --format. Choose from: {', '.join(FORMATS)}."
        )
    format = _known(path, format)
    try:
        if format == "sigmf":
            write_sigmf(
                path, blocks, sample_rate_hz=sample_rate_hz, description=description,
                simulated=simulated, annotations=annotations,
            )  # fmt: skip
            return pair(path)[0], 0
        with replacing(path) as file:
            if format in RAW_TYPES:
                for block in blocks:
                    stored, count = from_iq(block, np.dtype(RAW_TYPES[format]))
                    file.write(stored)
                    clipped += count
            else:
                (write_npy if format == "npy" else write_text_samples)(file, blocks)
    except OSError as error:
        raise InputError(
            f"{path}: cannot write it: {error.strerror}. Check the folder and its free space."
        ) from None
    return path, clipped
