"""Samples as text: a table, or one long list; in decimals, complex numbers or hex words."""

import itertools
import math
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.core.arrays import Floats
from hil.core.errors import InputError
from hil.core.text import text_encoding
from hil.iq._raw import Layout, read_at, read_binary
from hil.iq._recording import Choice, Recording, joined
from hil.iq._spool import Spool
from hil.iq._text_fields import Line, is_comment, lines_of
from hil.iq._text_table import WORD, Table, read_table

_HEAD_LINES, _HEAD_CHARACTERS = 1500, 1 << 17
_BATCH_CHARACTERS = 1 << 19
_USUAL_BITS = 16
_OWN_HEADING = re.compile(r"(words of \{(?:I, Q|Q, I)\}|real samples), each of (\d\d?) bits")
_FLOAT = np.dtype("f4")

Row = tuple[int, list[str]]  # a line's number and its fields


def read_text(path: Path, format: str, choice: Choice) -> Recording:
    with path.open(encoding=text_encoding(read_at(path, 0, 1 << 16)), errors="replace") as file:
        lines = lines_of(file)
        head = _batch(itertools.islice(lines, _HEAD_LINES), _HEAD_CHARACTERS)
        table = read_table(path, head, choice, hex=format != "text")
        heading = _OWN_HEADING.search("".join(text for _, text in head[: table.start]))
        reader = _Reader(path, table, choice, format, heading)
        lines = itertools.chain(head[table.start :], lines)
        batch = _batch(lines, _BATCH_CHARACTERS)
        while batch:
            following = _batch(lines, _BATCH_CHARACTERS)
            reader.add(batch, last=not following)
            batch = following
    return reader.recording()


def _batch(lines: Iterable[Line], characters: int) -> list[Line]:
    batch = []
    for line in lines:
        batch.append(line)
        if (characters := characters - len(line[1])) <= 0:
            break
    return batch


def _complex(text: str) -> complex:
    text = text.replace("+-", "-").replace("--", "+")
    return complex(text[:-1] + "j" if text[-1:] in "iIJ" and text else text)


class _Reader:
    def __init__(
        self, path: Path, table: Table, choice: Choice, format: str, heading: re.Match[str] | None
    ) -> None:
        self._path, self._table, self._spool = path, table, Spool(path)
        self._notes: list[str] = []
        said = heading[1] if heading else ""
        self._bits = choice.bits or (min(max(int(heading[2]), 2), 32) if heading else None)
        self._q_first = format == "hex_qi" or (format == "text" and "Q, I" in said)
        alone = len(table.columns) < 2 and not table.dialect.complex
        self._packed = alone and self._holds_both(quietly=bool(said) or format != "text")
        self._bits = self._bits or (table.word_bits and table.word_bits >> self._packed)
        if self._bits is not None and not 2 <= self._bits <= 32:
            raise InputError(
                f"{path}: its words have {table.word_bits} bits. Give --bits for I alone."
            )
        # A column beside a time, or one that is asked for, is a real signal.
        titled = bool(table.columns) and table.title(table.columns[0]).lower() == "real"
        asked = bool(choice.names) or choice.channel is not None or said.startswith("real")
        self._real = alone and not self._packed and (asked or titled or table.clock is not None)
        self._in_turn = alone and not self._packed and not self._real
        self._whole, self._low, self._high, self._unknown = True, np.inf, -np.inf, 0
        self._times = _Times()
        self._line_sizes: dict[int, int] = {}  # of a list's first few

    def _holds_both(self, *, quietly: bool) -> bool:
        """Whether one word is I and Q together."""
        path, word, bits = self._path, self._table.word_bits, self._bits
        if word is None or (word <= 16 and self._table.radix == 10):
            return False
        if not bits and 8 < word <= 16:
            raise InputError(
                f"{path}: each of its {word}-bit words could be I and Q together, or one of them. "
                f"Give --bits {word // 2} or --bits {word} (in a bench, `bits:`)."
            )
        both = word > bits + 3 if bits else word > 16
        if both and not quietly:
            self._notes.append(
                f"{path} is read as words of I above Q, each of {bits or word // 2} bits in two's "
                "complement. If that is wrong, give --bits, or --format hex_qi."
            )
        return both

    def add(self, lines: list[Line], *, last: bool) -> None:
        numbers = self._all_at_once(lines)
        numbers = self._row_by_row(lines, last=last) if numbers is None else numbers
        finite = numbers[np.isfinite(numbers)]
        self._whole &= bool((finite == np.rint(finite)).all())
        self._low, self._high = finite.min(initial=self._low), finite.max(initial=self._high)
        with np.errstate(over="ignore"):
            self._spool.add([numbers.astype(_FLOAT).tobytes()])

    def _all_at_once(self, lines: list[Line]) -> Floats | None:
        """The quick way, for rows that hold plain decimals and nothing else."""
        table, separator = self._table, self._table.dialect.separator
        if not table.columns or table.word_bits or table.gates or table.dialect.complex:
            return None
        texts = [text if separator == "," else text.replace(",", ".") for _, text in lines]
        try:
            with warnings.catch_warnings(action="ignore"):  # of rows that are blank to numpy
                numbers = np.loadtxt(texts, delimiter=separator, comments=None, ndmin=2)
        except ValueError:
            return None
        used = [*table.columns, table.clock or 0]
        if numbers.shape != (len(lines), table.width) or max(used) >= table.width:
            return None
        if table.clock is not None:
            self._follow_clock(numbers[:, table.clock], lines)
        return numbers[:, table.columns]

    def _follow_clock(self, times: Floats, rows: Sequence[Row | Line]) -> None:
        if (back := self._times.add(times)) is not None:
            name = self._table.title(self._table.clock or 0)
            raise InputError(
                f"{self._path}:{rows[back][0]}: column {name} is taken for an index or a time, but "
                "it does not rise here. Sort the rows, or name I and Q with --variable."
            )

    def _row_by_row(self, lines: list[Line], *, last: bool) -> Floats:
        fields = self._table.dialect.fields
        rows = [(number, fields(text)) for number, text in lines if not is_comment(text)]
        if last and len(rows) > 1 and not lines[-1][1].endswith("\n") and self._is_cut(rows[-1]):
            self._notes.append(f"{self._path} ends inside a row, which is left out. Is it whole?")
            rows.pop()
        return self._from_table(rows) if self._table.columns else self._from_list(rows)

    def _is_cut(self, row: Row) -> bool:
        table, fields = self._table, row[1]
        if not table.columns or max(table.columns + table.gates) >= len(fields):
            return bool(table.columns) and bool(re.match(r"[-+.\d]", "".join(fields)))
        text = fields[max(table.columns)]
        if table.dialect.complex:
            return text[-1:].lower() not in ("i", "j") and bool(re.search(r"\d[-+]|\.", text))
        if table.radix != 10:
            return len(text) * math.log2(table.radix) < (table.word_bits or 0)
        return bool(re.fullmatch(r"[-+.]|[-+\d.]+[eE][-+]?", text[:100]))

    def _from_list(self, rows: list[Row]) -> Floats:
        for number, fields in rows:
            if len(self._line_sizes) < 3:
                self._line_sizes[number] = self._line_sizes.get(number, 0) + len(fields)
        return self._numbers([(number, [text]) for number, fields in rows for text in fields], 0)

    def _from_table(self, rows: list[Row]) -> Floats:
        table = self._table
        least = max([*table.columns, *table.gates, table.clock or 0]) + 1
        most = max(table.width, len(table.titles))
        for number, fields in rows:
            if (
                not (least if table.titles else table.width) <= len(fields) <= most
                or len(fields) < least
            ):
                raise InputError(
                    f"{self._path}:{number}: this row has {len(fields)} fields and the others have "
                    f"{table.width}. Mend or remove it."
                )
        for gate in table.gates:
            rows = [
                row for row in rows if row[1][gate].lower().lstrip("0x") in ("1", "1.0", "true")
            ]
        if table.clock is not None and rows:
            self._follow_clock(np.array(self._parsed(rows, table.clock, float)), rows)
        return np.column_stack([self._numbers(rows, column) for column in table.columns])

    def _parsed(self, rows: list[Row], column: int, parse: Callable[[str], Any]) -> list[Any]:
        values = []
        for number, fields in rows:
            try:
                values.append(parse(fields[column]))
            except ValueError:
                raise InputError(
                    f"{self._path}:{number}: {fields[column][:40]!r} is not a number like the "
                    "others. Mend or remove it, or check --format."
                ) from None
        return values

    def _numbers(self, rows: list[Row], column: int) -> Floats:
        if self._table.dialect.complex:
            pairs = (
                np.array(self._parsed(rows, column, _complex), complex).view(float).reshape(-1, 2)
            )
            return pairs if len(self._table.columns) < 2 else pairs[:, 0] + pairs[:, 1]
        if not (self._table.word_bits and self._bits):
            return np.array(self._parsed(rows, column, float))
        words, bits = np.array(self._parsed(rows, column, self._word), np.uint64), self._bits
        # A word of 32 bits may hold two of 12, each in a half of its own.
        upper = self._table.word_bits // 2 if self._table.word_bits > 2 * bits + 3 else bits
        parts = [words >> np.uint64(upper), words] if self._packed else [words]
        return np.column_stack(
            [_signed(part, bits) for part in parts[:: -1 if self._q_first else 1]]
        )

    def _word(self, text: str) -> int:
        if not (word := WORD.fullmatch(text)):
            value = int(text) if self._table.radix == 10 else None
        elif re.search("[xzXZ]", word[1]):
            self._unknown += 1
            return 0
        else:
            value = int(word[1].replace("_", ""), self._table.radix)
        if value is None or value.bit_length() > max(self._table.word_bits or 0, self._bits or 0):
            raise ValueError(text)
        return value % (1 << 64)

    def recording(self) -> Recording:
        path, table, notes, size = self._path, self._table, self._notes, self._spool.size
        bits = self._bits if table.word_bits else self._bits_of_counts()
        layout = Layout(_FLOAT, self._real, 2 - self._real, level=(2.0 ** ((bits or 1) - 1), 0))
        sizes = list(self._line_sizes.values())
        if self._in_turn and len(sizes) == 2 and sizes[0] == sizes[1]:
            halves = ([(0, size // 2)], [(size // 2, size)])
            one = replace(layout, real=True, width=1)
            read = joined(*(read_binary(path, "text", one, half, self._spool) for half in halves))
            notes.append(f"{path} has two rows, which are read as I and Q.")
        else:
            read = read_binary(path, "text", layout, [(0, size)], self._spool)
            if self._in_turn and table.columns:
                notes.append(
                    f"{path} has one number a row, and they are read as I and Q in turn. For a "
                    "real signal, give --channel 0."
                )
            if read.warnings:
                notes.append(f"{path} ends with an I that has no Q; it is left out.")
        if self._unknown:
            notes.append(f"{path} has x or z in {self._unknown} words, which are read as 0.")
        if table.gates:
            notes.append(
                f"{path}: only rows where {' and '.join(map(table.title, table.gates))} is 1 are "
                "read."
            )
        rate_hz = table.sample_rate_hz or self._rate_from_times()
        format = "text" if table.radix == 10 else "hex"
        return replace(read, format=format, sample_rate_hz=rate_hz, warnings=tuple(notes))

    def _bits_of_counts(self) -> int | None:
        """Whole numbers come from a converter, and text does not say what its full scale is."""
        if (
            self._bits
            or not self._whole
            or not 1 < (peak := max(-self._low - 1, self._high)) < 2**31
        ):
            return None
        bits = next(bits for bits in (_USUAL_BITS, 24, 32) if peak < 1 << bits - 1)
        self._notes.append(
            f"{self._path} holds whole numbers, which are taken as counts of {bits} bits. That "
            "sets only the levels in dBFS; for another width, give --bits."
        )
        if self._low >= 0:
            self._notes.append(f"{self._path} has no negative number. Was it printed as unsigned?")
        return bits

    def _rate_from_times(self) -> float | None:
        table, times = self._table, self._times
        if table.clock is None or times.count < 2:
            return None
        name, step = (
            f"{self._path}: column {table.title(table.clock)}",
            (times.last - times.first) / (times.count - 1),
        )
        if not step:
            raise InputError(
                f"{name} is taken for an index, but never rises. Name I and Q with --variable."
            )
        if times.least > 0 and times.most > 1.6 * step and (table.seconds or not table.gates):
            self._notes.append(
                f"{name} rises unevenly, so rows may be missing. They are read as evenly spaced."
            )
            return None
        if not table.seconds:
            return None
        # Times are rounded: take the roundest rate that fits them.
        exact, doubt = (
            1 / (step * table.seconds),
            max((times.most - times.least) / (times.last - times.first), 1e-9),
        )
        rates = (float(f"{exact:.{digits}g}") for digits in range(1, 13))
        rate_hz = next((rate for rate in rates if abs(rate / exact - 1) <= doubt), exact)
        self._notes.append(f"{name} gives a sample rate of {rate_hz / 1e6:g} MS/s.")
        return rate_hz


def _signed(words: NDArray[np.uint64], bits: int) -> Floats:
    half = 1 << bits - 1
    return (((words % np.uint64(2 * half)).astype(np.int64) ^ half) - half).astype(float)


class _Times:
    """The span of a column of times, and its least and greatest step."""

    def __init__(self) -> None:
        self.count, self.first, self.last, self.least, self.most = 0, 0.0, 0.0, float("inf"), 0.0

    def add(self, times: Floats) -> int | None:
        """Gives the place of one that goes back."""
        if not (usable := np.abs(times) < 1e100).all():
            return int(np.argmin(usable))
        steps = np.diff(times, prepend=self.last if self.count else times[0])
        if (steps < 0).any():
            return int(np.argmax(steps < 0))
        steps, self.first = (steps, self.first) if self.count else (steps[1:], float(times[0]))
        self.least, self.most = (
            float(steps.min(initial=self.least)),
            float(steps.max(initial=self.most)),
        )
        self.count, self.last = self.count + times.size, float(times[-1])
        return None
