"""SigMF: a file of samples and one of JSON, side by side or in an archive."""

import hashlib
import json
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO

from hil import __version__
from hil.core.errors import InputError, suggest
from hil.core.files import replacing, replacing_together
from hil.core.text import text_encoding
from hil.iq._raw import Extent, Layout, Store, read_at, read_binary, size_of
from hil.iq._recording import Annotation, Choice, Recording, channel_of
from hil.iq._spool import PIECE_BYTES

MAX_ANNOTATIONS = 100_000
_MAX_META_BYTES = 1 << 24
_SIMULATED = "hil:simulated"
_META, _DATA = ".sigmf-meta", ".sigmf-data"
_ARCHIVE = re.compile(r"\.sigmf(\.(gz|xz|bz2|zip))?$", re.IGNORECASE)

# From a data file's name, as the metadata may give it: its name for errors, and where it lies.
Finder = Callable[[str | None], tuple[Path, Store, Extent]]


def is_archive(path: Path) -> bool:
    return bool(_ARCHIVE.search(path.name))


def pair(path: Path) -> tuple[Path, Path]:
    """The metadata and the data file, from the name of either or of neither."""
    stem = re.sub(r"\.sigmf(-meta|-data)?$", "", path.name, flags=re.IGNORECASE)

    def named(suffix: str) -> Path:
        spellings = [path.parent / f"{stem}{s}" for s in (suffix, suffix.upper(), suffix.title())]
        if path.suffix.lower() == suffix:
            return path
        return next(filter(Path.exists, spellings), spellings[0])

    return named(_META), named(_DATA)


def read_sigmf(path: Path, choice: Choice, *, packed: bool) -> Recording:
    """The sigmf library maps the whole file into memory, so it serves only to check this code."""
    if packed:
        return _read_archive(path, choice)
    meta, data = pair(path)
    if path == data and data.exists() and not meta.exists():
        raise InputError(
            f"{path}: {meta.name} is not beside it. Copy that too, or give the samples' type, as "
            "in --format cf32."
        )

    def find(name: str | None) -> tuple[Path, Store, Extent]:
        file = data.with_name(name) if name else data
        if file.exists() and not file.is_file():
            raise InputError(f"{file}: this is a folder, a pipe or a device, and holds no samples.")
        return file, file, (0, size_of(file))

    return replace(_read(meta, meta, (0, size_of(meta)), find, choice), plain=True)


def _read_archive(path: Path, choice: Choice) -> Recording:
    from hil.iq._archives import members  # tarfile is slow to import

    with members(path) as files:
        metas = {
            name[: -len(_META)]: name
            for name in files
            if name.lower().endswith(_META) and not PurePosixPath(name).name.startswith("._")
        }
        if not metas:
            raise InputError(f"{path}: this archive holds no {_META} file. Unpack what it has.")
        wanted = [s for s in metas if choice.variable in (None, s, PurePosixPath(s).name)]
        if len(wanted) != 1:
            raise InputError(
                f"{path}: name one of its recordings with --variable (in a bench, `variable:`). "
                f"{suggest(choice.variable or '', list(metas)[:100])}"
            )

        def find(name: str | None) -> tuple[Path, Store, Extent]:
            member = str(PurePosixPath(wanted[0]).with_name(name)) if name else wanted[0] + _DATA
            if not (alike := [given for given in files if given.lower() == member.lower()]):
                raise InputError(f"{path}: this archive has no {member}. Pack it again.")
            return path, *files[alike[0]]()

        return _read(path, *files[metas[wanted[0]]](), find, choice)


def _read(meta: Path, store: Store, extent: Extent, find: Finder, choice: Choice) -> Recording:
    if extent[1] - extent[0] > _MAX_META_BYTES:
        raise InputError(
            f"{meta}: its metadata is over {_MAX_META_BYTES >> 20} MB. Remove some annotations."
        )
    stored = read_at(store, extent[0], extent[1] - extent[0])
    try:
        document = json.loads(stored.decode(text_encoding(stored), errors="replace"))
        return _described(meta, document, find, choice)
    except json.JSONDecodeError as error:
        raise InputError(f"{meta}:{error.lineno}: this is not valid JSON: {error.msg}.") from None
    except InputError:
        raise
    except (
        KeyError,
        TypeError,
        AttributeError,
        ValueError,
        OverflowError,
        RecursionError,
    ) as error:
        what = f"{error} is missing" if isinstance(error, KeyError) else "a field is malformed"
        raise InputError(
            f"{meta}: this is not SigMF metadata: {what}. Check it with `sigmf_validate`."
        ) from None


def _described(meta: Path, document: dict[str, Any], find: Finder, choice: Choice) -> Recording:
    fields, captures = document["global"], document.get("captures") or [{}]
    if not (layout := Layout.named(fields["core:datatype"].strip().lower())):
        raise InputError(
            f"{meta}: core:datatype {fields['core:datatype']!r:.40} is not a SigMF type. "
            "Write it as cf32_le, ci16_le or the like."
        )
    if fields.get("core:metadata_only") is True:
        raise InputError(f"{meta}: it is metadata only, and has no samples.")
    channels, rate = int(fields.get("core:num_channels", 1)), fields.get("core:sample_rate")
    data, store, extent = find(fields.get("core:dataset"))
    if fields.get("core:sha512"):
        _check_digest(meta, data, store, extent, fields["core:sha512"])
    # Writers differ on whether positions count from core:offset or from the file's start.
    origin = min(int(fields.get("core:offset", 0)), int(captures[0].get("core:sample_start", 0)))
    end = extent[1] - _count(fields, "core:trailing_bytes")
    extents = _extents(captures, origin, (extent[0], end), channels * layout.row_bytes)

    def read(channel: int) -> Recording:
        lane = replace(layout, width=channels * layout.width, column=channel * layout.width)
        return read_binary(data, "sigmf", lane, extents, store)

    tunings = list(
        dict.fromkeys(float(c["core:frequency"]) for c in captures if "core:frequency" in c)
    )
    marks = (
        Annotation(
            _count(mark, "core:sample_start") - origin,
            _count(mark, "core:sample_count") or None,
            str(mark.get("core:label") or mark.get("core:comment") or ""),
        )
        for mark in document.get("annotations") or ()
    )
    recording = replace(
        channel_of(meta, channels, read, choice),
        sample_rate_hz=None if rate is None else float(rate),
        simulated=fields.get(_SIMULATED) is True,
        frequency_hz=tunings[0] if len(tunings) == 1 and 0 < tunings[0] < 1e12 else None,
        annotations=tuple(mark for mark in marks if mark.start_sample >= 0),
    )
    retuned = f"{meta} has captures at {len(tunings)} frequencies; they are read one after another."
    return recording.noting(retuned * (len(tunings) > 1))


def _count(fields: dict[str, Any], key: str) -> int:
    if (value := int(fields.get(key) or 0)) < 0:
        raise ValueError(key)
    return value


def _extents(captures: list[Any], origin: int, whole: Extent, row_bytes: int) -> list[Extent]:
    """The stretches of samples between the captures' headers."""
    extents, first, skipped = [], whole[0], 0
    for capture in captures:
        if header := _count(capture, "core:header_bytes"):
            at = whole[0] + skipped + (_count(capture, "core:sample_start") - origin) * row_bytes
            if at < first:
                raise ValueError("the captures are out of order")
            extents.append((first, min(at, whole[1])))
            first, skipped = at + header, skipped + header
    return [*extents, (first, whole[1])]


def _check_digest(meta: Path, data: Path, store: Store, extent: Extent, stated: str) -> None:
    digest, end = hashlib.sha512(), min(extent[1], size_of(store))
    for at in range(extent[0], end, PIECE_BYTES):
        digest.update(read_at(store, at, min(PIECE_BYTES, end - at)))
    if digest.hexdigest() != stated.strip().lower():
        raise InputError(
            f"{data}: its SHA-512 checksum is not the one in {meta.name}. Copy both files again, "
            "or remove core:sha512 if you changed the samples on purpose."
        )


def write_sigmf(
    path: Path,
    stored: Iterable[bytes],
    layout: Layout,
    *,
    sample_rate_hz: float | None,
    frequency_hz: float | None,
    description: str,
    simulated: bool,
    annotations: Iterable[Annotation],
) -> Path:
    """Gives the archive, or the metadata's file."""
    digest = hashlib.sha512()

    def write_data(file: BinaryIO) -> None:
        for piece in stored:
            digest.update(piece)
            file.write(piece)

    def write_meta(file: BinaryIO) -> None:
        fields = {
            "core:datatype": layout.name,
            "core:sample_rate": sample_rate_hz,
            "core:version": "1.2.0",
            "core:description": description,
            "core:recorder": f"sdr-hil {__version__}",
            "core:sha512": digest.hexdigest(),
            "core:extensions": [{"name": "hil", "version": "1.0.0", "optional": True}],
            _SIMULATED: simulated,
        }
        marks = (
            {
                "core:sample_start": a.start_sample,
                "core:sample_count": a.sample_count,
                "core:label": a.label,
            }
            for a in sorted(annotations, key=lambda mark: mark.start_sample)
        )
        document = {
            "global": _given(fields),
            "captures": [_given({"core:sample_start": 0, "core:frequency": frequency_hz})],
            "annotations": list(map(_given, marks)),
        }
        file.write(json.dumps(document, indent=1).encode())

    if not is_archive(path):
        meta, data = pair(path)
        with replacing_together(meta, data) as (meta_file, data_file):
            write_data(data_file)
            write_meta(meta_file)
        return meta
    if path.suffix.lower() != ".sigmf":
        raise InputError(f"{path}: a compressed archive is not written. End its name in .sigmf.")
    from hil.iq._archives import write_member

    name = path.stem.strip(".") or "recording"
    with replacing(path) as file:
        write_member(file, f"{name}/{name}{_DATA}", lambda: write_data(file))
        write_member(file, f"{name}/{name}{_META}", lambda: write_meta(file))
        file.write(bytes(1024))  # two empty blocks end a tar file
    return path


def _given(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value is not None}
