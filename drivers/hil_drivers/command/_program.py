"""Running a user's program, with no shell and with a deadline."""

import os
import signal
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

from hil.core.errors import BenchError

_MAX_OUTPUT_BYTES = 1 << 26


def run_program(
    arguments: list[str], *, folder: Path, timeout_s: float, stdin: bytes = b"", own_group: bool
) -> str:
    """Its output. With `own_group`, whatever it started ends with it."""
    # Files, since a child that it leaves behind would hold a pipe open.
    with (
        tempfile.TemporaryFile() as given,
        tempfile.TemporaryFile() as out,
        tempfile.TemporaryFile() as err,
    ):
        given.write(stdin)
        given.seek(0)
        try:
            process = subprocess.Popen(
                arguments,
                stdin=given,
                stdout=out,
                stderr=err,
                cwd=folder,
                process_group=0 if own_group else None,
            )
        except (OSError, ValueError) as error:
            raise BenchError(
                f"cannot run {arguments[0]}: {getattr(error, 'strerror', error)}"
            ) from None
        try:
            code = process.wait(timeout_s)
        except subprocess.TimeoutExpired:
            raise BenchError(
                f"{arguments[0]} did not end within {timeout_s:g} s. If it needs longer, "
                "raise timeout_s"
            ) from None
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL) if own_group else process.kill()
            process.wait()
        if code:
            err.seek(max(0, err.seek(0, os.SEEK_END) - 300))
            how = f"exited with {code}" if code > 0 else f"was killed by signal {-code}"
            said = " ".join(err.read().decode(errors="replace").split())
            raise BenchError(f"{arguments[0]} {how}" + f", saying: {said}" * bool(said))
        if out.seek(0, os.SEEK_END) > _MAX_OUTPUT_BYTES:
            raise BenchError(f"{arguments[0]} printed over {_MAX_OUTPUT_BYTES >> 20} MB")
        out.seek(0)
        return out.read().decode(errors="replace")
