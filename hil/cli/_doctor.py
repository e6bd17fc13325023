"""`hil doctor`. It looks at this machine only, and connects to nothing."""

import platform

from hil import __version__
from hil.cli._console import printable
from hil.core.errors import InputError
from hil.core.plugins import Kind, load_plugin, plugin_names
from hil.core.requirements import Requirement, program, python_package

_BASE = ("numpy", "scipy", "numba", "prefect")
_HANDY = (program("iio_info", "libiio-utils"), program("SoapySDRUtil", "soapysdr-tools"))


def list_what_is_installed() -> None:
    print(f"sdr-hil {__version__} on Python {platform.python_version()}, {platform.machine()}")
    print(", ".join(f"{name} {python_package(name).find()}" for name in _BASE))
    kinds: tuple[Kind, ...] = ("driver", "lab")
    for kind in kinds:
        for name in plugin_names(kind):
            title = f"Driver {name}" if kind == "driver" else "Emulator of a SoapySDR radio"
            try:
                plugin = load_plugin(kind, name)
                _show(title, plugin.requirements + getattr(plugin, "tools", ()))
            except InputError as error:
                print(printable(f"\n{title}: {error}"))
    _show("Optional tools, for looking at a radio by hand", _HANDY)


def _show(title: str, requirements: tuple[Requirement, ...]) -> None:
    found = {requirement: requirement.find() for requirement in requirements}
    print(f"\n{title}: {'ready' if all(found.values()) else 'incomplete'}")
    for requirement, where in found.items():
        print(
            printable(f"  {requirement.name:28} {where or 'missing. Run: ' + requirement.install}")
        )
