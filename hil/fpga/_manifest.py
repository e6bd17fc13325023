"""Manifests, which name images, and the checks that an image passes before it is loaded."""

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field

from hil.core.document import load_document, to_yaml
from hil.core.errors import InputError, suggest
from hil.core.files import write_text
from hil.core.settings import ANY_CASE, Name, Settings
from hil.core.shipped import shipped_folder
from hil.fpga._headers import Header, read_bitstream


def design_id_text(value: Any) -> Any:
    """One spelling for a number. A version string stays as it is.

    >>> design_id_text(0xAB), design_id_text("0XAB"), design_id_text("v0.38")
    ('0x000000ab', '0x000000ab', 'v0.38')
    """
    if isinstance(value, str) and re.fullmatch("0[xX][0-9a-fA-F]{1,8}", value):
        value = int(value, 16)
    return f"{value:#010x}" if isinstance(value, int) else value


Text = Annotated[str, Field(coerce_numbers_to_str=True)]


class Entry(Settings):
    file: str  # relative to the manifest
    sha256: Annotated[Text, ANY_CASE] = Field(pattern="^[0-9a-f]{64}$")
    board: str | None = None
    part: str | None = None
    design_id: Annotated[str | None, BeforeValidator(design_id_text)] = None
    revision: Text | None = None
    phys: dict[Name, list[float]] | None = None  # the rates of each; none listed means all
    # Of an image that `hil bitstream build` made.
    design: Name | None = None
    clock_mhz: float | None = None
    fmax_mhz: float | None = None
    resources: dict[str, int] | None = None


class Manifest(Settings):
    format: Literal[1] = 1
    images: dict[str, Entry] = Field({})


@dataclass(frozen=True, slots=True)
class Image:
    """It holds the bytes that were checked, so a build that rewrites the file changes nothing."""

    name: str
    entry: Entry
    content: bytes
    header: Header

    @classmethod
    def fresh(cls, path: Path) -> Self:
        """One that no manifest names."""
        content, header = read_bitstream(path)
        facts = {"part": header.part, "design_id": header.usercode}
        digest = hashlib.sha256(content).hexdigest()
        return cls(
            path.name,
            Entry.model_validate({"file": str(path), "sha256": digest} | facts),
            content,
            header,
        )

    def why_unable(self, phy: str, rate_mbps: float | None) -> str | None:
        phys = self.entry.phys
        if phy == "802.11g" and phy not in (phys or ()):
            phy = "802.11a"  # the baseband is the same
        if phys is not None and phy not in phys:
            return f"the image {self.name} does not support {phy}"
        if phys and phys[phy] and rate_mbps not in (None, *phys[phy]):
            return f"the image {self.name} does not support {rate_mbps:g} Mb/s"
        return None


@dataclass(frozen=True, slots=True)
class Catalogue:
    path: Path
    manifest: Manifest

    @classmethod
    def load(cls, path: Path | None = None, *, may_be_new: bool = False) -> Self:
        """By default, the shipped one."""
        path = path or shipped_folder("fpga_bitstreams") / "manifest.yaml"
        if may_be_new and not path.exists():
            return cls(path, Manifest())
        document = load_document(path)
        return cls(path, document.validate(Manifest, document.data))

    def file_of(self, entry: Entry) -> Path:
        return self.path.parent / Path(entry.file).expanduser()

    def image(self, name: str) -> Image:
        """Refused unless its file is whole, and is what the manifest says."""
        if not (entry := self.manifest.images.get(name)):
            raise InputError(
                f"{self.path} has no image named {name!r}. {suggest(name, self.manifest.images)}"
            )
        path = self.file_of(entry)
        if entry.design and not path.exists():
            raise InputError(
                f"the image {name} is not built yet. Run: hil bitstream build {entry.design}"
            )
        found = Image.fresh(path)
        fix = "If the file is the right one, add it again with `hil bitstream add`."
        if found.entry.sha256 != entry.sha256:
            raise InputError(
                f"{path}: its SHA-256 is {found.entry.sha256}, and {self.path} expects "
                f"{entry.sha256}. {fix}"
            )
        if why := contradiction(entry, found.entry):
            raise InputError(f"{path}: {why} in {self.path}. {fix}")
        known = entry.model_copy(update={"design_id": entry.design_id or found.entry.design_id})
        return Image(name, known, found.content, found.header)

    def save(self, name: str, entry: Entry) -> None:
        images = self.manifest.images | {name: entry}
        self.path.parent.mkdir(parents=True, exist_ok=True)
        write_text(self.path, to_yaml(Manifest(images=images).model_dump(exclude_none=True)))


def contradiction(said: Entry, found: Entry) -> str | None:
    """A part may be named with or without its package."""
    a, b = (re.sub(r"^xc|\W", "", (entry.part or "").lower()) for entry in (said, found))
    if not (a.startswith(b) or b.startswith(a)):
        return f"it is for the part {found.part}, not {said.part} as"
    if said.design_id and found.design_id not in (None, said.design_id):
        return f"its design id is {found.design_id}, not {said.design_id} as"
    return None
