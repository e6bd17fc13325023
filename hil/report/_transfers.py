"""A file that arrived, beside the one that was sent."""

import base64
import codecs
import io
import itertools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image

from hil.core.errors import InputError
from hil.procedures.pictures import read_picture
from hil.store import PointRecord, inside

_THUMBNAIL = (560, 420)
_TEXT_BYTES, _HEX_ROWS, _HEX_WIDTH, _STRIP_CELLS = 2000, 12, 16, 560
_WRONG, _RIGHT = (163, 25, 15), (226, 244, 230)

Spans = list[tuple[str, bool]]  # text, and whether it differs from what was sent


@dataclass(frozen=True, slots=True)
class Side:
    path: str  # in the run's folder
    picture: str = ""  # as a data URI
    text: Spans | None = None


@dataclass(frozen=True, slots=True)
class TransferView:
    sent: Side
    received: Side
    strip: str  # where in the file the bytes differ, as a data URI
    note: str = ""


def transfer_view(point: PointRecord, folder: Path) -> TransferView | None:
    """None if the run's folder no longer has the two files."""
    names = point.files["file"], point.files["received"]
    try:
        sent, received = (inside(folder, name).read_bytes() for name in names)
    except (OSError, InputError):
        return None
    if not sent or len(sent) != len(received):
        return None
    wrong = np.frombuffer(sent, np.uint8) != np.frombuffer(received, np.uint8)
    strip, note = _strip(wrong), ""
    if picture := read_picture(sent):
        arrived = read_picture(received, in_part=True)
        if wrong.any() and not point.params.get("pixels"):
            note = "It is drawn as far as it decodes. " if arrived else "It no longer opens. "
            note += "With `pixels: true`, an error spoils only its own pixel."
        sides = Side(names[0], _uri(picture)), Side(names[1], _uri(arrived) if arrived else "")
        return TransferView(*sides, strip, note)
    first_wrong = int(wrong.argmax())
    if _is_text(sent):
        start = first_wrong - 200 if first_wrong > _TEXT_BYTES - 200 else 0
        while start and sent[start] & 0xC0 == 0x80:
            start -= 1
        end = min(start + _TEXT_BYTES, len(sent))
        texts = _as_text(sent, sent, start, end), _as_text(received, sent, start, end)
    else:
        start = max(0, first_wrong // _HEX_WIDTH - 2) * _HEX_WIDTH
        end = min(start + _HEX_ROWS * _HEX_WIDTH, len(sent))
        texts = _as_hex(sent, sent, start, end), _as_hex(received, sent, start, end)
    if end - start < len(sent):
        note = f"Bytes {start} to {end - 1} of {len(sent)} are shown."
    return TransferView(Side(names[0], text=texts[0]), Side(names[1], text=texts[1]), strip, note)


def _is_text(content: bytes) -> bool:
    try:
        return "\0" not in content.decode()
    except UnicodeDecodeError:
        return False


def _as_text(content: bytes, sent: bytes, start: int, end: int) -> Spans:
    """A character for each one that was sent, so that the two sides stay in step."""
    spans = []
    for character in codecs.getincrementaldecoder("utf-8")().decode(sent[start:end]):
        octets = character.encode()
        got = content[start : (start := start + len(octets))]
        shown = character if got == octets else got.decode(errors="replace")[0]
        if got != octets:
            shown = (shown if shown.isprintable() else "·") + "\n" * (character == "\n")
        spans.append(
            (shown if shown.isprintable() or shown[-1] in "\r\n\t" else "·", got != octets)
        )
    return _joined(spans)


def _as_hex(content: bytes, sent: bytes, start: int, end: int) -> Spans:
    spans = []
    for n in range(start, end):
        lead = " " if n % _HEX_WIDTH else "\n" * (n > start) + f"{n:08x}  "
        spans += [(lead, False), (f"{content[n]:02x}", content[n] != sent[n])]
    return _joined(spans)


def _joined(spans: Spans) -> Spans:
    runs = itertools.groupby(spans, key=lambda span: span[1])
    return [("".join(text for text, _ in run), wrong) for wrong, run in runs]


def _strip(wrong: np.ndarray) -> str:
    cells = np.logical_or.reduceat(wrong, np.arange(_STRIP_CELLS) * wrong.size // _STRIP_CELLS)
    return _uri(Image.fromarray(np.where(cells[None, :, None], _WRONG, _RIGHT).astype(np.uint8)))


def _uri(picture: Image.Image) -> str:
    """Encoded afresh, so that no browser is given bytes that a link has damaged."""
    picture.thumbnail(_THUMBNAIL)
    picture.save(out := io.BytesIO(), "PNG")
    return f"data:image/png;base64,{base64.b64encode(out.getvalue()).decode()}"
