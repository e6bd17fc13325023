"""The `hil` command: arguments, progress and exit codes."""

from hil.cli._app import main

__all__ = ["main"]
