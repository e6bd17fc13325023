"""The entry point, which turns each kind of error into a message and an exit code."""

import importlib
import inspect
import io
import os
import re
import signal
import sys
import traceback

import typer

from hil.cli._arguments import app
from hil.cli._console import BAD_INPUT, BENCH_ERROR, complain
from hil.core.errors import BenchError, InputError
from hil.core.tuning import tune_process

# In the order in which --help lists them.
for _module in ("_commands", "_recording_commands", "_fpga_commands", "_lab_commands"):
    importlib.import_module(f"hil.cli.{_module}")


def _keep_help_whole(group: typer.Typer) -> None:
    """Typer would cut each summary short, and wrap an example that has no backspace before it."""
    for info in filter(None, (group.info, group.registered_callback, *group.registered_commands)):
        own = inspect.getdoc(info.callback) if inspect.isfunction(info.callback) else None
        if text := info.help or own:
            info.help = text.replace("\n\nExample: ", "\n\n\b\nExample: ")
            info.short_help = re.split(r"\.\s", f"{text} ")[0] + "."
    for member in group.registered_groups:
        _keep_help_whole(member.typer_instance or typer.Typer())


_keep_help_whole(app)


def main() -> None:
    tune_process()
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Users' text may meet an ASCII locale. A log must get each line at once, and in order.
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    try:
        app(prog_name="hil")
    except SystemExit as ended:
        if not isinstance(ended.__context__, BrokenPipeError):
            raise
        # The reader has gone, as `head` does. Typer's exit code, 1, would read as a failed device.
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        sys.exit(128 + signal.SIGPIPE)
    except InputError as error:
        complain(str(error))
        sys.exit(BAD_INPUT)
    except BenchError as error:
        complain(f"{error}.")
        sys.exit(BENCH_ERROR)
    except OSError as error:
        complain(f"{error.filename or 'the system'}: {error.strerror or error}.")
        sys.exit(BENCH_ERROR)
    except Exception:
        # Python's own exit code, 1, would read as a failed device.
        traceback.print_exc()
        complain("sdr-hil failed. This is a bug: please report it with the lines above.")
        sys.exit(BENCH_ERROR)
