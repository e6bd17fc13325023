"""Unpacked or parsed samples, held on disk: memory stays bounded, and errors come before output."""

import tempfile
import weakref
from collections.abc import Iterable
from pathlib import Path

from hil.core.errors import InputError

MAX_UNPACKED_BYTES = 1 << 32
PIECE_BYTES = 1 << 20


def check_unpacked(path: Path, size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path}: it unpacks to over {MAX_UNPACKED_BYTES >> 30} GB. Save the samples "
            "uncompressed, or in parts."
        )


class Spool:
    """A file with no name, which goes when the last recording that reads it does."""

    def __init__(self, path: Path) -> None:
        self._path, self.size = path, 0
        self.file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self.file.raw.close)

    def add(self, pieces: Iterable[bytes]) -> int:
        """Gives where they start."""
        start = self.size
        for piece in pieces:
            try:
                self.size += self.file.write(piece)
                self.file.flush()
            except OSError as error:
                raise InputError(
                    f"{self._path}: cannot unpack it in {tempfile.gettempdir()}: {error.strerror}. "
                    "Set TMPDIR to a folder with more room."
                ) from None
        return start
