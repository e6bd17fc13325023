"""The plans and benches that come with the product."""

from pathlib import Path
from typing import Literal

from hil.core.errors import InputError, suggest

Kind = Literal["plan", "bench"]
_FOLDERS = {"plan": "testplans", "bench": "benches"}


def shipped_folder(name: str) -> Path:
    package = Path(__file__).parents[1]
    # A wheel holds them inside the package; a checkout has them beside it.
    return (package / "shipped" if (package / "shipped").is_dir() else package.parent) / name


def shipped(kind: Kind) -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped_folder(_FOLDERS[kind]).glob("*.yaml"))}


def locate(name: str, *kinds: Kind) -> Path:
    """The file at that path, or else the shipped one of that name."""
    if Path(name).exists() and not Path(name).is_dir():
        return Path(name)
    known = {stem: path for kind in kinds for stem, path in shipped(kind).items()}
    if name.lower() in known:
        return known[name.lower()]
    what, fix = " or ".join(kinds), suggest(name, known)
    raise InputError(f"{name}: there is no such file, and no shipped {what} has that name. {fix}")
