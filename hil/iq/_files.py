"""Choosing the reader for a file. Each is imported when it is needed, as some are slow to load."""

from dataclasses import replace
from pathlib import Path

from hil.core.errors import InputError, suggest
from hil.iq import _guess
from hil.iq._raw import RAW_TYPES, Layout, read_at, read_binary
from hil.iq._recording import Choice, Recording, channel_of
from hil.iq._sigmf import is_archive, pair, read_sigmf
from hil.iq._wav import read_wav

_CONTAINERS = ("sigmf", "npy", "npz", "mat", "wav", "text", "hex", "hex_qi")
FORMATS = (*RAW_TYPES, "cf32_be", "cf64_be", "ci16_be", "rf32", "ri16", *_CONTAINERS)
_MIN_RATE_HZ, _MAX_RATE_HZ = 1e-3, 1e12


def format_named(name: str) -> str | None:
    """In our own spelling."""
    kind, _, order = (name := name.strip().lower().lstrip(".")).partition("_")
    name = _guess.OTHER_NAMES.get(kind, kind) + f"_{order}" * (order not in ("", "le"))
    return name if name in _CONTAINERS or Layout.named(name) else None


def checked_format(path: Path, name: str) -> str:
    if not (format := format_named(name)):
        raise InputError(f"{path}: the format {name!r} is not supported. {suggest(name, FORMATS)}")
    return format


def open_recording(
    path: Path | str,
    *,
    format: str | None = None,
    sample_rate_hz: float | None = None,
    variable: str | None = None,
    channel: int | None = None,
    bits: int | None = None,
) -> Recording:
    """Check a recording and make it ready to read. `sample_rate_hz` overrides its header's.

    `variable` names an array, columns or an archive's recording. `bits` is the converter's width,
    for counts that do not fill the type that holds them.
    """
    path = Path(path)
    if sample_rate_hz is not None and not _MIN_RATE_HZ <= sample_rate_hz <= _MAX_RATE_HZ:
        raise InputError(
            f"{path}: {sample_rate_hz:g} Hz is no sample rate. Give it in Hz, such as 20e6."
        )
    if bits is not None and not 2 <= bits <= 32:
        raise InputError(f"--bits must be from 2 to 32, not {bits}.")
    try:
        recording = _open(
            path, format and checked_format(path, format), Choice(variable, channel, bits)
        )
    except OSError as error:
        raise InputError(
            f"{error.filename or path}: cannot read it: {error.strerror}. Check the path."
        ) from None
    if bits:
        recording = replace(recording.scaled(2.0 ** ((recording.bits or 1) - bits)), bits=bits)
    stated = recording.sample_rate_hz
    if stated is not None and not _MIN_RATE_HZ <= stated <= _MAX_RATE_HZ and not sample_rate_hz:
        raise InputError(
            f"{path}: it states {stated:g} Hz, which is no sample rate. Give --sample-rate."
        )
    if stated is not None and sample_rate_hz not in (None, stated):
        note = f"{path} says {stated / 1e6:g} MS/s; the rate that you gave is used instead."
        recording = recording.noting(note)
    return replace(recording, sample_rate_hz=sample_rate_hz or stated)


def _open(path: Path, given: str | None, choice: Choice) -> Recording:
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: this is a folder, a pipe or a device. Name a recording's file.")
    if not path.exists() and given in (None, "sigmf") and pair(path)[0].is_file():
        return _read(path, "sigmf", b"", choice)
    if not (head := read_at(path, 0, _guess.PROBE_BYTES)):
        raise InputError(f"{path}: it is empty. Check that the capture ran.")
    magic, named = _guess.format_from_magic(head), format_named(_guess.suffix_of(path))
    if path.suffix.lower() == ".sigmf-data":
        magic = None  # its metadata says what to skip
    if given:
        odd = f"{path} starts like a {magic} file, and is read as {given} as you asked."
        return _read(path, given, head, choice).noting(odd * (magic not in (None, given)))
    if magic or named in _CONTAINERS or (not named and _guess.is_text(head)):
        return _read(path, magic or named or "text", head, choice)
    seen = _guess.raw_format(head[: 1 << 17]) if named else _guess.raw_format(head)
    if named and seen != f"{named}_be":
        return _read(path, named, head, choice)
    if not seen:
        raise InputError(
            f"{path}: neither its name nor its content shows its format. Give it with "
            f"--format (in a bench, `format:`). Choose from: {', '.join(FORMATS)}."
        )
    return _read(path, seen, head, choice).noting(
        f"{path} is read as {seen}, going by its content. If that is wrong, give --format."
    )


def _read(path: Path, format: str, head: bytes, choice: Choice) -> Recording:
    packed = _guess.is_packed(head) and path.suffix.lower() != ".sigmf-data"
    layout = Layout.named(format)
    if choice.variable and (
        layout or format in ("wav", "npy") or (format == "sigmf" and not packed)
    ):
        raise InputError(f"{path}: it is {format}, which has no variables. Leave --variable out.")
    if layout:
        whole = read_binary(path, format, layout, [(0, path.stat().st_size)])
        return channel_of(path, 1, lambda _: replace(whole, plain=not layout.real), choice)
    if format == "sigmf":
        return read_sigmf(path, choice, packed=packed or (bool(head) and is_archive(path)))
    if format == "wav":
        return read_wav(path, choice)
    if format in ("npy", "npz"):
        from hil.iq._numpy import read_npy, read_npz

        return (read_npz if head.startswith(b"PK") else read_npy)(path, choice)
    if format == "mat" and _guess.HDF5_MAGIC in (head[:8], head[512:520]):
        from hil.iq._mat73 import read_mat73

        return read_mat73(path, choice)
    if format == "mat":
        from hil.iq._mat5 import read_mat5

        return read_mat5(path, choice)
    from hil.iq._text import read_text

    return channel_of(path, 1, lambda _: read_text(path, format, choice), choice)
