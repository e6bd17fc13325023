"""A serial port: a pseudo-terminal behind a name that lasts when it is unplugged."""

import os
import select
import tempfile
import threading
import tty
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path


class Terminal:
    def __init__(self, on_bytes: Callable[[bytes], None]) -> None:
        self._folder = tempfile.TemporaryDirectory(prefix="hil-lab-")
        self.path, self._on_bytes = Path(self._folder.name, "tty"), on_bytes
        self._master, self._closing = -1, False
        self._slaves: list[int] = []  # held, so that no other terminal gets a name that is locked
        self.replug()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def replug(self) -> None:
        old, (self._master, slave) = self._master, os.openpty()
        tty.setraw(slave)
        os.set_blocking(self._master, False)
        self._slaves.append(slave)
        self.path.unlink(missing_ok=True)
        self.path.symlink_to(os.ttyname(slave))
        if old >= 0:
            os.close(old)

    def write(self, octets: bytes) -> None:
        """What nobody reads is dropped, as on a wire."""
        with suppress(OSError):
            while octets and select.select([], [self._master], [], 1)[1]:
                octets = octets[os.write(self._master, octets) :]

    def close(self) -> None:
        self._closing = True
        self._thread.join()
        for handle in (self._master, *self._slaves):
            os.close(handle)
        self._folder.cleanup()

    def _serve(self) -> None:
        while not self._closing:
            with suppress(BlockingIOError):
                if select.select([self._master], [], [], 0.05)[0]:
                    self._on_bytes(os.read(self._master, 1 << 16))
