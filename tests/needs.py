"""What some tests need of the machine. Without it they skip and say so, but in CI they fail."""

import ctypes.util
import os
import shutil
from pathlib import Path

import pytest

from hil_drivers.soapy import Soapy
from hil_drivers.virtual import VirtualLab

CAPTURES = Path(__file__).parents[2] / "shared" / "captures"


def _unless(present, what):
    return pytest.mark.skipif(not present and not os.environ.get("CI"), reason=f"needs {what}")


def program(name, package):
    return _unless(shutil.which(name), f"the Debian package {package}")


def library(name, package):
    return _unless(ctypes.util.find_library(name), f"the Debian package {package}")


iio = library("iio", "libiio0")
soapy = _unless(
    all(need.find() for need in (*Soapy.requirements, *VirtualLab.requirements)),
    "the Debian packages python3-soapysdr, libsoapysdr-dev and g++",
)
captures = _unless(CAPTURES.is_dir(), "the outside captures in ../shared")
gateware = program("g++", "g++")
loader = program("openFPGALoader", "openfpgaloader")
chromium = program("chromium", "chromium")
POSTGRES = sorted(Path("/usr/lib/postgresql").glob("*/bin"))
postgres = _unless(POSTGRES, "the Debian package postgresql")
