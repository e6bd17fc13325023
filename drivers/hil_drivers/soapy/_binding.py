"""SoapySDR's Python binding, which comes from the system's packages and not from PyPI."""

import importlib
import sys
from importlib.machinery import PathFinder
from typing import Any

from hil.core.requirements import Requirement, apt_install

_SYSTEM_FOLDERS = [
    "/usr/lib/python3/dist-packages",
    f"/usr/local/lib/python3.{sys.version_info.minor}/site-packages",
    f"/usr/local/lib/python3.{sys.version_info.minor}/dist-packages",
]


def _find() -> str | None:
    """The compiled half, since it must have been built for this Python."""
    spec = PathFinder.find_spec("_SoapySDR", sys.path + _SYSTEM_FOLDERS)
    return spec.origin if spec else None


BINDING = Requirement("SoapySDR's Python binding", _find, apt_install("python3-soapysdr"))


def load_binding() -> Any:
    before = list(sys.path)
    sys.path += _SYSTEM_FOLDERS  # only for this import: the system's other packages stay out
    try:
        return importlib.import_module("SoapySDR")
    finally:
        sys.path[:] = before
