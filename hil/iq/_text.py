"""Samples as text: a table of I and Q, with or without an index, or one long list I, Q, I, Q."""

import itertools
import os
import re
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, TextIO

import numpy as np

from hil.core.arrays import Floats, Iq
from hil.core.errors import InputError
from hil.core.text import text_encoding
from hil.iq._raw import BLOCK_SAMPLES, to_iq
from hil.iq._recording import Recording

_LONGEST_PIECE = 1 << 16  # a list may be one line of any length
_MAX_HEADER_LINES = 50
_LIST_FIELDS = 16  # a first line with so many numbers is no row of a table
_COMMENT = ("#", "%", "//")
_NAMES = {"i": 0, "re": 0, "real": 0, "q": 1, "im": 1, "imag": 1}

Row = tuple[int, list[float]]  # a line's number and its values


class _Spool:
    """Parsed samples on disk, so that every error comes before any output, in bounded memory."""

    def __init__(self) -> None:
        self.file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, self.file.close)

    def blocks(self) -> Iterator[Iq]:
        for offset in range(0, self.file.tell(), 8 * BLOCK_SAMPLES):
            stored = os.pread(self.file.fileno(), 8 * BLOCK_SAMPLES, offset)
            yield np.frombuffer(bytearray(stored), np.complex64)


def read_text(path: Path) -> Recording:
    """Numbers are taken as written: text has no full scale."""
    with path.open("rb") as raw:
        encoding = text_encoding(raw.read(2))
    spool, warnings, titles = _Spool(), [], list[str]()
    with path.open(encoding=encoding, errors="replace") as file:
        rows = _rows(path, file, titles)
        first = next(rows, None)
        if first is None:
            raise InputError(f"{path}:1: it holds no rows of numbers. Is it text? Check --format.")
        rows = itertools.chain([first], rows)
        if len(first[1]) >= _LIST_FIELDS:
            left: list[float] = []
            for _, values in rows:
                left += values
                whole = len(left) // 2 * 2
                spool.file.write(to_iq(np.reshape(left[:whole], (-1, 2))).tobytes())
                del left[:whole]
            if left:
                warnings.append(f"{path} ends with an I that has no Q; it is left out.")
        else:
            columns = _columns(path, first, titles)
            for table in _tables(path, rows, len(first[1]), indexed=0 not in columns):
                spool.file.write(to_iq(table[:, columns]).tobytes())
    return Recording(path, "text", spool.file.tell() // 8, spool.blocks, warnings=tuple(warnings))


def _pieces(file: TextIO) -> Iterator[tuple[int, str]]:
    """Lines, with a very long one cut between its fields."""
    number, held = 1, ""
    while piece := file.readline(_LONGEST_PIECE):
        text, held = held + piece, ""
        if len(piece) == _LONGEST_PIECE and (cut := max(map(text.rfind, ",; \t\n")) + 1):
            text, held = text[:cut], text[cut:]
        yield number, text
        number += piece.endswith("\n")
    yield number, held


def _fields(line: str) -> list[str]:
    line = line.strip().replace("\N{MINUS SIGN}", "-")
    # Beside another separator, a comma between digits is a decimal comma.
    if re.search(r"[;\t]", line) and not re.search(r",(?!\d)|\.|,\d+,", line):
        line = line.replace(",", ".")
    return re.findall(r"""[^\s,;"']+""", line)


def _rows(path: Path, file: TextIO, titles: list[str]) -> Iterator[Row]:
    """The lines of numbers. `titles` is left holding the fields of the last line above them."""
    started = False
    for number, line in _pieces(file):
        fields = _fields(line)
        if not fields or fields[0].startswith(_COMMENT):
            continue
        try:
            values = [float(field) for field in fields]
        except ValueError as error:
            refusal = InputError(
                f"{path}:{number}: {str(error).partition(': ')[2][:40]} is not a number. "
                "Write I and Q as decimal numbers, or check --format."
            )
            if started or number > _MAX_HEADER_LINES or len(fields) >= 4 * _LIST_FIELDS:
                raise refusal from None
            titles[:] = [field.lower() for field in fields]
            continue
        # Just above the rest, a line that holds a sample's value is a damaged row and no title.
        if not started and 0 <= len(titles) - len(values) <= 1 and _has_number(titles):
            raise refusal
        started = True
        yield number, values


def _has_number(fields: list[str]) -> bool:
    return any(re.fullmatch(r"[-+]?\d*\.\d+(e[-+]?\d+)?|-\d+", field) for field in fields)


def _columns(path: Path, first: Row, titles: list[str]) -> list[int]:
    number, values = first
    named = {_NAMES[title]: column for column, title in enumerate(titles) if title in _NAMES}
    if len(titles) == len(values) and len(named) == 2:
        return [named[0], named[1]]
    if len(values) not in (2, 3):
        raise InputError(
            f"{path}:{number}: this row has {len(values)} columns. Give I and Q, with or without "
            "an index before them, or title two columns `re` and `im`."
        )
    return [len(values) - 2, len(values) - 1]


def _tables(path: Path, rows: Iterable[Row], width: int, *, indexed: bool) -> Iterator[Floats]:
    table: list[list[float]] = []
    index = -np.inf
    for number, values in rows:
        if len(values) != width:
            raise InputError(
                f"{path}:{number}: this row has {len(values)} numbers and the first has {width}. "
                "Mend or remove it."
            )
        if indexed and not values[0] > index:
            raise InputError(
                f"{path}:{number}: the first column is taken for an index or a time, but it does "
                "not rise here. Sort the rows, or keep only the I and Q columns."
            )
        index = values[0]
        table.append(values)
        if len(table) == BLOCK_SAMPLES:
            yield np.array(table)
            table = []
    yield np.array(table).reshape(-1, width)


def write_text_samples(file: BinaryIO, blocks: Iterable[Iq]) -> None:
    file.write(b"re,im\n")
    for block in blocks:
        np.savetxt(file, np.column_stack([block.real, block.imag]), fmt="%.9g", delimiter=",")
