"""Members of tar and zip files. A member's name is never used as a path."""

import bz2
import gzip
import lzma
import struct
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any

from hil.core.errors import InputError
from hil.iq._raw import Extent, Store, read_at
from hil.iq._spool import PIECE_BYTES, Spool, check_unpacked

ZIP_MAGIC = b"PK\x03\x04"
COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    b"BZh91AY": bz2.open,
}
_MAX_MEMBERS = 10_000
_DAMAGE = (
    tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, struct.error,
    EOFError, OSError, RuntimeError, ValueError, OverflowError,
)  # fmt: skip

Member = Callable[[], tuple[Store, Extent]]


@contextmanager
def unpacking(path: Path) -> Iterator[None]:
    path.open("rb").close()  # one that is not there is not damaged
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{path}: cannot unpack it: {error}. Copy or save it again.") from None


def _spooled(path: Path, file: IO[bytes], size: int) -> Spool:
    check_unpacked(path, size)
    spool = Spool(path)
    spool.add(iter(lambda: file.read(PIECE_BYTES), b""))
    return spool


def unpacked_from_zip(path: Path, archive: zipfile.ZipFile, name: str) -> Spool:
    with archive.open(name) as file:
        return _spooled(path, file, archive.getinfo(name).file_size)


@dataclass(frozen=True, slots=True)
class _InPieces:
    """tarfile reads a header of any size that the file claims, all at once."""

    file: IO[bytes]

    def read(self, size: int) -> bytes:
        if not 0 <= size <= PIECE_BYTES:
            raise tarfile.ReadError("a header is too long")
        return self.file.read(size)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.file, name)


@contextmanager
def members(path: Path) -> Iterator[dict[str, Member]]:
    """The plain files in an archive. Each is unpacked when it is called, if it has to be."""
    head = read_at(path, 0, 8)
    if head.startswith(ZIP_MAGIC):
        with unpacking(path), zipfile.ZipFile(path) as archive:

            def zipped(name: str) -> tuple[Store, Extent]:
                return (spool := unpacked_from_zip(path, archive, name)), (0, spool.size)

            yield {name: partial(zipped, name) for name in archive.namelist()}
        return
    opener = next((use for magic, use in COMPRESSIONS.items() if head.startswith(magic)), None)
    with unpacking(path), (opener or open)(path, "rb") as file:
        tar = tarfile.TarFile(fileobj=_InPieces(file))

        def tarred(info: tarfile.TarInfo) -> tuple[Store, Extent]:
            if not opener:
                return path, (info.offset_data, info.offset_data + info.size)
            return _spooled(path, tar.extractfile(info) or file, info.size), (0, info.size)

        found: dict[str, Member] = {}
        for count, info in enumerate(tar):
            check_unpacked(path, info.offset_data + info.size if opener else 0)
            if count > _MAX_MEMBERS:
                raise InputError(
                    f"{path}: it has over {_MAX_MEMBERS} files. Unpack the one you need."
                )
            if info.isfile() and not info.issparse():
                found[info.name] = partial(tarred, info)
        yield found


def write_member(file: IO[bytes], name: str, write: Callable[[], object]) -> None:
    """One file of a tar archive, whose size is known only once it is written."""
    info, start = tarfile.TarInfo(name), file.tell()
    first = start + file.write(info.tobuf(tarfile.GNU_FORMAT))  # as long for any size
    write()
    info.size = file.tell() - first
    end = file.tell() + file.write(bytes(-info.size % tarfile.BLOCKSIZE))
    file.seek(start)
    file.write(info.tobuf(tarfile.GNU_FORMAT))
    file.seek(end)
