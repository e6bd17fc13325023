"""Cutting the lines of a text file into fields."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self, TextIO

from hil.core.errors import InputError

_LONGEST_PIECE = 1 << 16  # a list may be one line of any length
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|%|//|--|!|@|/\*|```)")  # not #DIV/0!
_BRACKETED = re.compile(r"\((\d[\d.,]*)\)")
_UNSEEN = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\xa0": " ", "\u202f": " "}
    | dict.fromkeys("\ufeff\u200b")
)
_BRACKETS = str.maketrans("()[]{}", "      ")
_GAP = re.compile(r"(?<=[^-+ ]) (?=[-+]?[\d(])")
_IMAGINARY = re.compile(r"[\d.] ?\*? ?[ij]\b|\d *[-+] *[ij]\*?\.?\d", re.IGNORECASE)
_UNIT_FIRST = re.compile(
    r"(?<=[-+])( ?)[ij] ?\*? ?([\d.]+(?:,\d+(?![.\d]*[-+ ]))?(?:e[-+]?\d+)?)", re.I
)
_UNIT_APART = re.compile(r"(?<=[\d.]) ?\*? ?([ij])\b", re.IGNORECASE)
_SIGN_APART = re.compile(
    r"(?<=[\d.fn]) {0,8}([-+]) {0,8}(?=(?:[-+\d.,e]{1,40}|nan|inf)[ij]\b)", re.I
)
# As whole numbers, these would be a negative zero and a number with a leading zero.
_CUT_FRACTIONS = (re.compile(r"(^|,)-0,\d"), re.compile(r"(^|,)-?\d+,0\d"))

Line = tuple[int, str]  # its number, and its text


def lines_of(file: TextIO) -> Iterator[Line]:
    """Those that are not empty, with a very long one cut between its fields."""
    number, held = 1, ""
    while piece := file.readline(_LONGEST_PIECE):
        text, held = held + piece, ""
        if len(piece) == _LONGEST_PIECE and not piece.endswith("\n"):
            cut = _last_gap(text)
            text, held = text[:cut], text[cut:]
        text = text if text.isascii() else text.translate(_UNSEEN)
        if text.strip(' \t\n,;|"[]\x1a\0'):
            yield number, text.rstrip("\x1a\0")
        number += piece.endswith("\n")
    if held.strip():
        yield number, held


def _last_gap(text: str) -> int:
    start = len(text) - 500
    spaces = (gap.start() for gap in _GAP.finditer(text, start))
    for at in (
        text.rfind(";", start),
        text.rfind("\t", start),
        max(spaces, default=-1),
        text.rfind(",", start),
    ):
        if at >= 0:
            return at + 1
    return len(text)


def is_comment(text: str) -> bool:
    return bool(_COMMENT.match(text))


@dataclass(frozen=True, slots=True)
class Dialect:
    separator: str | None  # None stands for any run of blanks
    complex: bool

    @classmethod
    def of(cls, path: Path, sample: Sequence[Line]) -> Self:
        """From lines that are mostly rows of numbers."""
        is_complex = 2 * sum(bool(_IMAGINARY.search(text)) for _, text in sample) > len(sample) / 2
        texts = [cls(None, is_complex)._joined(text).strip().rstrip(",;") for _, text in sample]
        bare = [re.sub('"[^"]*"', "0", text) for text in texts]

        def mostly(sign: str) -> bool:
            return 2 * sum(sign in text for text in bare) > len(bare)

        for sign in ";|":
            if mostly(sign):
                return cls(sign, is_complex)
        if mostly("\t") and not mostly(",\t"):
            aligned = any(re.search(r"\d +-?\d|\d\t\t+-?\d", text) for text in bare)
            return cls(None if aligned and not mostly(":") else "\t", is_complex)
        if not mostly(","):
            return cls(None, is_complex)
        if any("." in text for text in bare):
            return cls(",", is_complex)
        # With no decimal point, commas between digits may be decimal ones.
        if mostly(" ") and not mostly(":") and not any(re.search(r",(?!\d)", t) for t in bare):
            return cls(None, is_complex)
        if not all(any(map(sign.search, bare)) for sign in _CUT_FRACTIONS):
            return cls(",", is_complex)
        if max(text.count(",") for text in bare) > 1 + is_complex:
            raise InputError(
                f"{path}:{sample[0][0]}: its commas seem to mark both decimals and columns. Save "
                "it with semicolons between the columns."
            )
        return cls(None, is_complex)

    def _joined(self, text: str) -> str:
        """With no blanks inside a complex number, and no brackets or comment around numbers."""
        if "(" in text:  # a spreadsheet may show a negative number so
            pair = "," if self.separator in (",", None) else ";"
            text = _BRACKETED.sub(lambda it: it[0] if pair in it[1] else f"-{it[1]}", text)
        text = text.translate(_BRACKETS).partition("//")[0]
        if self.complex:
            text = _UNIT_APART.sub(r"\1", _UNIT_FIRST.sub(r"\1\2j", text))
            text = _SIGN_APART.sub(r"\1", text)
        return text

    def _split(self, text: str) -> list[str]:
        if self.separator is None:
            return text.replace('"', " ").split()
        if '"' in text:
            text = text.strip("\n").replace("\0", "")[: _LONGEST_PIECE + 1000]
            fields = next(csv.reader([text], delimiter=self.separator, skipinitialspace=True))
        else:
            fields = text.split(self.separator)
        fields = [field.strip() for field in fields]
        while fields and not fields[-1]:
            fields.pop()
        return fields

    def fields(self, text: str) -> list[str]:
        """Of a row of numbers. A comma that is left is a decimal one."""
        fields = self._split(self._joined(text).rstrip().rstrip(",;"))
        quoted = self.separator != "," or '"' in text
        return [field.replace(",", ".") for field in fields] if quoted and "," in text else fields

    def titles(self, text: str) -> list[str]:
        text = _COMMENT.sub("", text, count=1) if is_comment(text) else text
        # Columns that are lined up with blanks may have titles such as `Time (s)`.
        return self._split(
            text if self.separator else re.sub(r"\s(?=[(\[])", "", text).replace(",", " ")
        )
