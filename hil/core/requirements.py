"""Libraries and tools that only some drivers need, and how to get them."""

import ctypes.util
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from importlib import metadata


@dataclass(frozen=True, slots=True)
class Requirement:
    name: str
    find: Callable[[], str | None]  # its version or its place, or None; it loads nothing
    install: str

    @property
    def missing(self) -> str | None:
        return None if self.find() else f"{self.name} is not installed. Run: {self.install}"


def python_package(name: str, *, below: int | None = None, extra: str = "hardware") -> Requirement:
    """`below` is the first major version that will not do."""

    def find() -> str | None:
        try:
            version = metadata.version(name)
        except metadata.PackageNotFoundError:
            return None
        return version if below is None or int(version.split(".")[0]) < below else None

    install = f"pip install 'sdr-hil[{extra}]'"
    return Requirement(name if below is None else f"{name} below {below}", find, install)


def apt_install(packages: str) -> str:
    return f"sudo apt-get install --no-install-recommends {packages}"


def shared_library(name: str, packages: str) -> Requirement:
    return Requirement(f"lib{name}", lambda: ctypes.util.find_library(name), apt_install(packages))


def program(name: str, packages: str) -> Requirement:
    return Requirement(name, lambda: shutil.which(name), apt_install(packages))
