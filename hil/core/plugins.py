"""PHYs, procedures, drivers and the virtual lab, found by entry point."""

from functools import cache
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points
from types import ModuleType
from typing import Any, Literal

from hil.core.errors import InputError, suggest

Kind = Literal["phy", "procedure", "driver", "lab"]


@cache
def _installed(kind: Kind) -> dict[str, EntryPoint]:
    return {point.name: point for point in entry_points(group=f"hil.{kind}s")}


def plugin_names(kind: Kind) -> list[str]:
    return sorted(_installed(kind))


def plugin_name(kind: Kind, typed: str) -> str:
    """The name as it is registered, whatever its letter case. An unknown one stays as it is."""
    alike = (name for name in _installed(kind) if name.lower() == typed.strip().lower())
    return typed if typed in _installed(kind) else next(alike, typed)


def plugin_module(kind: Kind, name: str) -> ModuleType:
    """The one that its entry point names."""
    return import_module(_installed(kind)[name].module)


def load_plugin(kind: Kind, name: str) -> Any:
    """The class that is registered under `name`."""
    installed, name = _installed(kind), plugin_name(kind, name)
    if name not in installed:
        raise InputError(f"there is no {kind} named {name!r}. {suggest(name, sorted(installed))}")
    try:
        return installed[name].load()
    except ImportError as error:
        raise InputError(
            f"the {kind} {name!r} cannot be loaded: {error}. Reinstall the package that has it."
        ) from error
