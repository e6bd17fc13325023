"""Settings of the whole process that suit work on blocks of samples."""

import atexit
import ctypes
import gc
import os
import sys
from contextlib import AbstractContextManager, suppress
from functools import cache
from typing import Any

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # glibc's mallopt parameters
_notes: list[str] = []


def note_compiling() -> None:
    """Explains the pause, once, in a program that has called `tune_process`."""
    with suppress(IndexError):
        print(_notes.pop(), file=sys.stderr, flush=True)


def tune_process() -> None:
    """For a program's entry point, before it imports numpy. A library has no business doing it."""
    if os.environ.get("HIL_COMPILE_NOTE") != "0":
        _notes[:] = ["Compiling kernels for this CPU. It takes up to a minute, and happens once."]
    # The matrices here are small: more threads would only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Numba's many objects live to the end. Looking them over would take a third of a short command.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # glibc would give each block's arrays back to the kernel, and fault them in again for the
    # next. In a virtual machine that takes a third of the receiver's time.
    with suppress(AttributeError, OSError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 32 << 20)
        mallopt(_TRIM_THRESHOLD, 128 << 20)
        mallopt(_ARENA_MAX, 1)  # a thread's own arena would give memory back regardless


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[object]:
    """For a while, in any program: how a product is shared among threads moves its last digits."""
    limit: AbstractContextManager[object] = _thread_pools().limit(limits=1, user_api="blas")
    return limit
