"""pytest's `--bench`. In a conftest.py it would be missed when FILE lies outside the project."""

from typing import Any


def pytest_addoption(parser: Any) -> None:
    parser.addoption("--bench", metavar="FILE", help="the sdr-hil bench to test on")
