"""Writes that leave either the old file or the whole new one."""

import errno
import fcntl
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only if the block ends without an error."""
    if path.exists() and not path.is_file():
        with path.open("wb") as file:  # a pipe or a device must be written to, not replaced
            yield file
        return
    with replacing_together(path) as (file,):
        yield file


@contextmanager
def replacing_together(*paths: Path) -> Iterator[list[BinaryIO]]:
    """Files that take the places of all of `paths`, or of none."""
    targets, token = [path.resolve() for path in paths], secrets.token_hex(6)
    partials = [path.with_name(f".{token}-{n}.partial") for n, path in enumerate(targets)]
    if folder := next(filter(Path.is_dir, targets), None):
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(folder))
    try:
        with ExitStack() as stack:
            files: list[BinaryIO] = [stack.enter_context(path.open("xb")) for path in partials]
            yield files
            for file in files:
                file.flush()
                os.fsync(file.fileno())
        _put_in_place(partials, targets)
    finally:
        for partial in partials:
            partial.unlink(missing_ok=True)


def _put_in_place(partials: list[Path], targets: list[Path]) -> None:
    """The last rename decides. Until then, the files before it can be put back."""
    olds = [partial.with_suffix(".old") for partial in partials[:-1]]
    with ExitStack() as undo:
        for partial, target, old in zip(partials, targets, olds, strict=False):
            if target.exists():
                target.replace(old)
                undo.callback(old.replace, target)
            else:
                undo.callback(target.unlink, missing_ok=True)
            partial.replace(target)
        partials[-1].replace(targets[-1])
        undo.pop_all()
    for old in olds:
        old.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Replace `path` with UTF-8 text."""
    with replacing(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def take_lock(handle: int) -> None:
    """Raises `BlockingIOError` if another process has it, and is not only looking."""
    for _ in range(10):
        with suppress(BlockingIOError):
            return fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        time.sleep(0.01)
    raise BlockingIOError


def is_locked(handle: int) -> bool:
    try:
        fcntl.flock(handle, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    fcntl.flock(handle, fcntl.LOCK_UN)
    return False
