"""One user at a time for each device. The kernel frees a lock when its last holder ends."""

import fcntl
import getpass
import hashlib
import os
import shlex
import sys
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from hil.core.errors import Refused
from hil.core.files import is_locked, take_lock


def _folder() -> Path:
    # Not TMPDIR or a home folder: every user of the machine must find the same files.
    default = "/run/lock/sdr-hil" if Path("/run/lock").is_dir() else "/tmp/sdr-hil-locks"
    folder = Path(os.environ.get("HIL_LOCK_DIR") or default)
    with suppress(FileExistsError):
        folder.mkdir()
        folder.chmod(0o1777)
    return folder


def _open(name: str) -> int:
    path = _folder() / hashlib.sha256(name.encode(errors="replace")).hexdigest()[:32]
    flags = os.O_RDWR | os.O_NOFOLLOW
    try:
        handle = os.open(path, flags | os.O_CREAT | os.O_EXCL)
    except FileExistsError:
        return os.open(path, flags)  # a shared folder may refuse O_CREAT on another user's file
    os.fchmod(handle, 0o666)
    return handle


def holder_of(name: str) -> str | None:
    with os.fdopen(_open(name), errors="replace") as file:
        return (file.read(1000) or "another run") if is_locked(file.fileno()) else None


def read_note(name: str) -> str:
    """A note lies with the locks, so that every user of the machine sees the same one."""
    with os.fdopen(_open(name), errors="replace") as file:
        return file.read(256)


def write_note(name: str, text: str) -> None:
    with os.fdopen(_open(name), "w") as file:
        file.write(text)
        file.truncate()


class Locks:
    def __init__(self, *, wait: bool, tell: Callable[[str], None]) -> None:
        self._wait, self._tell = wait, tell
        self.handles: dict[str, int] = {}

    def take(self, name: str, device: str) -> None:
        if name in self.handles:
            return
        try:
            handle = _open(name)
        except OSError as error:
            raise Refused(
                f"cannot lock {device}: {error.filename}: {error.strerror}. "
                "Set HIL_LOCK_DIR to a folder that all of the bench's users can write to"
            ) from None
        try:
            self._hold(handle, f"{device} ({name})")
        except BaseException:
            os.close(handle)
            raise
        self.handles[name] = handle

    def _hold(self, handle: int, what: str) -> None:
        try:
            take_lock(handle)
        except BlockingIOError:
            holder = os.pread(handle, 1000, 0).decode(errors="replace") or "another run"
            if not self._wait:
                raise Refused(f"{what} is in use by {holder}. Add --wait to queue for it") from None
            self._tell(f"Waiting for {what}, which is in use by {holder}.")
            fcntl.flock(handle, fcntl.LOCK_EX)
        user = f"user {os.getuid()}"
        with suppress(KeyError, OSError):
            user = getpass.getuser()
        command = shlex.join([Path(sys.argv[0]).name, *sys.argv[1:3]])
        note = (
            f"{user}, process {os.getpid()} ({command}), since {datetime.now():%Y-%m-%d %H:%M:%S}"
        )
        os.ftruncate(handle, 0)
        os.pwrite(handle, note.encode(errors="replace"), 0)

    def release(self) -> None:
        # The files stay: deleting one would let two runs lock two files of one name.
        while self.handles:
            os.close(self.handles.popitem()[1])
