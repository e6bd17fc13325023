"""SigMF: a pair of files, one of samples and one of JSON."""

import hashlib
import json
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hil import __version__
from hil.core.arrays import Iq
from hil.core.errors import InputError
from hil.core.files import replacing
from hil.iq._raw import Layout, read_binary
from hil.iq._recording import Annotation, Recording

_DATATYPE = re.compile(r"([cr])(?:(f32|f64|[iu]16|[iu]32)_([lb]e)|([iu]8)(?:_[lb]e)?)")
_SIMULATED = "hil:simulated"


def pair(path: Path) -> tuple[Path, Path]:
    """The metadata and the data file, from the name of either or of neither."""
    stem = re.sub(r"\.sigmf(-meta|-data)?$", "", path.name, flags=re.IGNORECASE)
    meta, data = path.with_name(f"{stem}.sigmf-meta"), path.with_name(f"{stem}.sigmf-data")
    return meta, data


def read_sigmf(path: Path) -> Recording:
    """The sigmf library maps the whole file into memory, so it serves only to check this code."""
    meta, data = pair(path)
    if path.suffix.lower() == ".sigmf" and path.exists() and not meta.exists():
        raise InputError(f"{path}: SigMF archives are not read. Unpack it with `tar xf`.")
    try:
        document = json.loads(meta.read_bytes())
        fields, captures = document["global"], document.get("captures") or [{}]
        return _described(meta, data, fields, captures)
    except json.JSONDecodeError as error:
        raise InputError(f"{meta}:{error.lineno}: this is not valid JSON: {error.msg}.") from None
    except InputError:
        raise
    except (KeyError, TypeError, AttributeError, ValueError, RecursionError) as error:
        what = f"{error} is missing" if isinstance(error, KeyError) else "a field is malformed"
        raise InputError(
            f"{meta}: this is not SigMF metadata: {what}. Check it with `sigmf_validate`."
        ) from None


def _described(meta: Path, data: Path, fields: dict[str, Any], captures: list[Any]) -> Recording:
    datatype = _DATATYPE.fullmatch(fields["core:datatype"])
    if not datatype:
        raise InputError(
            f"{meta}: core:datatype {fields['core:datatype']!r} is not a SigMF type. "
            "Write it as cf32_le, ci16_le or the like."
        )
    number = datatype[2] or datatype[4]
    dtype = np.dtype(f"{'>' if datatype[3] == 'be' else '<'}{number[0]}{int(number[1:]) // 8}")
    channels, is_complex = int(fields.get("core:num_channels", 1)), datatype[1] == "c"
    headers = [int(capture.get("core:header_bytes", 0)) for capture in captures]
    trailer = int(fields.get("core:trailing_bytes", 0))
    if not 1 <= channels <= 64 or min(*headers, trailer) < 0:
        raise ValueError
    if any(headers[1:]):
        raise InputError(f"{meta}: headers between captures are not read. Strip them first.")
    data = data.with_name(fields.get("core:dataset", data.name))
    layout = Layout(dtype, channels * (1 + is_complex), headers[0])
    recording = read_binary(data, "sigmf", layout, end=data.stat().st_size - trailer)
    if "core:sha512" in fields:
        with data.open("rb") as file:
            if hashlib.file_digest(file, "sha512").hexdigest() != fields["core:sha512"].lower():
                raise InputError(
                    f"{data}: its SHA-512 is not the one in {meta.name}. Copy both files again, or "
                    "remove core:sha512 if you changed the samples on purpose."
                )
    note = None
    if is_complex and channels > 1:
        note = f"{meta} has {channels} channels; only the first is read."
    elif not is_complex:
        note = f"{meta} holds real samples; " + (
            "Q is taken as zero."
            if channels == 1
            else "its first two channels are read as I and Q."
        )
    rate = fields.get("core:sample_rate")
    return replace(
        recording,
        sample_rate_hz=None if rate is None else float(rate),
        simulated=fields.get(_SIMULATED) is True,
        warnings=recording.warnings + ((note,) if note else ()),
    )


def write_sigmf(
    path: Path,
    blocks: Iterable[Iq],
    *,
    sample_rate_hz: float,
    description: str,
    simulated: bool,
    annotations: Iterable[Annotation],
) -> None:
    meta, data = pair(path)
    digest = hashlib.sha512()
    with replacing(meta) as meta_file, replacing(data) as data_file:
        for block in blocks:
            stored = block.astype("<c8", copy=False).tobytes()
            digest.update(stored)
            data_file.write(stored)
        fields = {
            "core:datatype": "cf32_le",
            "core:sample_rate": sample_rate_hz,
            "core:version": "1.2.0",
            "core:description": description,
            "core:recorder": f"sdr-hil {__version__}",
            "core:sha512": digest.hexdigest(),
            "core:extensions": [{"name": "hil", "version": "1.0.0", "optional": True}],
            _SIMULATED: simulated,
        }
        marks = [
            {
                "core:sample_start": a.start_sample,
                "core:sample_count": a.sample_count,
                "core:label": a.label,
            }
            for a in annotations
        ]
        document = {"global": fields, "captures": [{"core:sample_start": 0}], "annotations": marks}
        meta_file.write(json.dumps(document, indent=1).encode())
