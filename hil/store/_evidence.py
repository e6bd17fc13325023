"""The captures that a run keeps, the journals that place them, and the hashes."""

import hashlib
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, Literal
from weakref import WeakKeyDictionary

from pydantic import BaseModel

from hil.bench import Capture
from hil.core.arrays import Iq
from hil.core.errors import InputError
from hil.core.files import replacing, write_text
from hil.iq import Annotation, open_recording, write_recording

HASHES = "hashes.json"
_UNHASHED = (HASHES, "run.log")
Marks = Callable[[Iq, float], Iterable[Annotation]]  # from samples and their rate


class JournalFile(BaseModel):
    format: Literal[1] = 1
    nonce: int
    link: dict[str, Any]
    entries: list[dict[str, Any]]


class Hashes(BaseModel):
    format: Literal[1] = 1
    sha256: dict[str, str]  # by path in the run's folder


def slug(text: str) -> str:
    return re.sub(r"[^\w.-]+", "-", text, flags=re.ASCII).strip("-.")[:80] or "run"


class PointCaptures:
    """One point's. A capture that is given twice is written once."""

    def __init__(
        self,
        folder: Path,
        number: int,
        test: str,
        *,
        description: str,
        simulated: bool,
        marks: Marks,
    ) -> None:
        self._folder, self._number, self._test = folder, number, slug(test)
        self._description, self._simulated = description, simulated
        self._names: WeakKeyDictionary[Capture, str] = WeakKeyDictionary()
        self._marks, self._count = marks, 0
        for left in folder.glob(f"captures/{number:05d}[-.]*"):  # by a try that was cut short
            left.unlink()
        for left in folder.glob(f"files/{number:05d}-*"):
            left.unlink()

    def keep(self, capture: Capture) -> str:
        if capture not in self._names:
            (self._folder / "captures").mkdir(exist_ok=True)
            written, _ = write_recording(
                self._folder
                / "captures"
                / f"{self._number:05d}-{self._count}-{self._test}.sigmf-meta",
                [capture.iq],
                sample_rate_hz=capture.sample_rate_hz,
                description=self._description,
                simulated=self._simulated,
                annotations=self._marks(capture.iq, capture.sample_rate_hz),
            )
            self._names[capture], self._count = (
                written.relative_to(self._folder).as_posix(),
                self._count + 1,
            )
        return self._names[capture]

    def keep_file(self, role: str, name: str, content: bytes) -> str:
        stem, suffix = slug(Path(name).stem), re.sub(r"[^\w.]", "", Path(name).suffix)[:16]
        kept = f"files/{self._number:05d}-{role}-{stem}{suffix}"
        (self._folder / "files").mkdir(exist_ok=True)
        with replacing(self._folder / kept) as file:
            file.write(content)
        return kept

    def keep_journal(self, journal: JournalFile) -> str:
        name = f"points/journal-{self._number:05d}.json"
        (self._folder / "points").mkdir(exist_ok=True)
        write_text(self._folder / name, journal.model_dump_json())
        return name


def inside(folder: Path, name: str) -> Path:
    """A path that a run's own files give, which may have been written by anyone."""
    if not (folder / name).resolve().is_relative_to(folder.resolve()):
        raise InputError(f"{name} lies outside the run's folder")
    return folder / name


def read_capture(folder: Path, name: str) -> Capture:
    recording = open_recording(inside(folder, name))
    return Capture(recording.read(), recording.sample_rate_hz or 1)


def files_in(folder: Path, tops: Iterable[str]) -> Iterator[str]:
    for top in (folder / name for name in tops if name not in _UNHASHED):
        for path in sorted(top.rglob("*")) if top.is_dir() else [top]:
            if path.is_file():
                yield path.relative_to(folder).as_posix()


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
