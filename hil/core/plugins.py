"""PHYs, procedures, drivers and the virtual lab, found by entry point."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Literal

from hil.core.errors import InputError, suggest

Kind = Literal["phy", "procedure", "driver", "lab"]


@cache
def _installed(kind: Kind) -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=f"hil.{kind}s")}


def plugin_names(kind: Kind) -> list[str]:
    return sorted(_installed(kind))


def load_plugin(kind: Kind, name: str) -> Any:
    """The class that is registered under `name`."""
    installed = _installed(kind)
    if name not in installed:
        raise InputError(f"there is no {kind} named {name!r}. {suggest(name, sorted(installed))}")
    try:
        return installed[name].load()
    except ImportError as error:
        raise InputError(
            f"the {kind} {name!r} cannot be loaded: {error}. Reinstall the package that has it."
        ) from error
