"""The entry point, which turns each kind of error into a message and an exit code."""

import importlib
import io
import sys
import traceback

from hil.cli._arguments import app
from hil.cli._console import BAD_INPUT, BENCH_ERROR, complain
from hil.core.errors import BenchError, InputError
from hil.core.tuning import tune_process

for _module in (
    "_commands",
    "_fpga_commands",
    "_lab_commands",
):  # in the order in which --help lists them
    importlib.import_module(f"hil.cli.{_module}")


def main() -> None:
    tune_process()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for users' text in an ASCII locale
    try:
        app(prog_name="hil")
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
