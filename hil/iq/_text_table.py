"""Working out, from a text file's first lines, where its samples are and how they are written."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from itertools import pairwise
from pathlib import Path

from hil.core.errors import InputError, suggest
from hil.core.quantities import quantity
from hil.iq._names import i_and_q, rate_from, words
from hil.iq._recording import Choice
from hil.iq._text_fields import Dialect, Line, is_comment

_LIST_FIELDS = 16  # a line with so many numbers and no titles is no row of a table
_RISING_ROWS = 16
_SPARE_TITLES = 3  # of columns that are mostly left empty
_DECIMAL = r"([-+]{0,2}((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf)[ij]?){1,2}"
_NUMBER = re.compile(_DECIMAL, re.IGNORECASE)
_FRACTION = re.compile(r"[-+]?\d*\.\d+(e[-+]?\d+)?|-\d+", re.IGNORECASE)
WORD = re.compile(r"(?:0x|\d*'h|0b(?=[01]{8})|\d*'b)?([0-9a-fxz_]{1,64})h?", re.IGNORECASE)
_STATED = re.compile(
    r"([a-z][a-z _]{1,20}?)\s*(?:[(\[](\w+(?:/s)?)[)\]])?[\s:=,;\"]+"
    r"(\d[\d.,e+-]*)\s*([kmg]?(?:hz|s/s|sps))?",
    re.I,
)
_RADIXES = {"HEX": 16, "BINARY": 2, "OCTAL": 8, "SIGNED": 10, "UNSIGNED": 10}
_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
_CLOCKS = ("time", "t", "seconds", "timestamp", "index", "idx", "n")
_VALID = {"valid", "tvalid", "vld", "dv", "strobe", "stb"}


@dataclass
class Table:
    dialect: Dialect
    start: int  # among the lines that were looked at
    titles: list[str]
    width: int
    columns: list[int] = field(default_factory=list)  # I and Q, or one; none for a list
    gates: list[int] = field(default_factory=list)  # a row counts where each of these is 1
    clock: int | None = None  # an index or a time
    seconds: float | None = None  # in one unit of the clock
    radix: int = 10
    word_bits: int | None = None  # of one field
    sample_rate_hz: float | None = None

    def title(self, column: int) -> str:
        return self.titles[column][:80] if column < len(self.titles) else str(column + 1)


def read_table(path: Path, head: Sequence[Line], choice: Choice, *, hex: bool) -> Table:
    body = [line for line in head if not is_comment(line[1])]
    if not (
        sample := [
            line for line in body[len(body) // 3 :] if re.search(r"\d|nan|ff", line[1], re.I)
        ]
    ):
        raise InputError(f"{path}:1: it holds no rows of numbers. Is it text? Check --format.")
    dialect = Dialect.of(path, sample)
    rows = [dialect.fields(text) for _, text in sample]
    in_words = hex or any(_radix(column) != 10 for column in _columns_of(rows).values())

    def numbers(fields: list[str]) -> int:
        known = (
            len(f) < 100 and (_NUMBER.fullmatch(f) or (in_words and WORD.fullmatch(f)))
            for f in fields
        )
        return sum(map(bool, known))

    usual = min(Counter(map(numbers, rows)).most_common(1)[0][0], _LIST_FIELDS)
    found = (
        n
        for n, (_, text) in enumerate(head)
        if not is_comment(text) and numbers(dialect.fields(text)) >= usual
    )
    start, width = next(found), Counter(map(len, rows)).most_common(1)[0][0]
    if not usual:
        raise InputError(
            f"{path}:{sample[0][0]}: it holds no rows of numbers. Is it text? Check --format."
        )
    above = [dialect.titles(text) for _, text in head[:start]]
    radixes = above.pop() if above and above[-1][:1] and above[-1][0].startswith("Radix") else []
    named = next(
        (n for n in reversed(range(len(above))) if _heads(above[n], width)),
        None,
    )
    # A row above the rest that holds a sample's value is a damaged row, and no title.
    for n in reversed(range(0 if named is None else named + 1, len(above))):
        text, fields = head[n][1], dialect.fields(head[n][1])
        value = (
            numbers(fields)
            if named is not None
            else any(map(_FRACTION.fullmatch, (f[:100] for f in fields)))
        )
        if (
            is_comment(text)
            or not value
            or (
                named is None
                and (len(fields) > width + 1 or re.search("[:=]", text) or _stated_rate(text))
            )
        ):
            break
        start = n
    titles = (
        above[named]
        if named is not None
        else next((row for row in above[:start][:-3:-1] if len(row) == width), [])
    )
    table = Table(dialect, start, titles, width)
    table.sample_rate_hz = next(
        filter(None, (_stated_rate(text) for _, text in head[:start])), None
    )
    columns = _columns_of(rows)
    _choose(path, table, columns, choice, line=head[start][0], in_words=in_words)
    used = [text for n in table.columns or columns for text in columns.get(n, ())]
    stated = (
        radixes[table.columns[0]].split()[-1:]
        if table.columns and table.columns[0] < len(radixes)
        else []
    )
    table.radix = _RADIXES.get("".join(stated)) or (16 if hex else _radix(used))
    if table.columns and (
        span := re.search(r"\[(\d{1,3})(?::|\.\.)(\d{1,3})]", table.title(table.columns[0]))
    ):
        table.word_bits = abs(int(span[1]) - int(span[2])) + 1
    elif table.radix != 10:
        digits = (len(word[1].replace("_", "")) for text in used if (word := WORD.fullmatch(text)))
        table.word_bits = max(digits, default=1) * (table.radix.bit_length() - 1)
    _refuse_thousands(path, used, sample[0][0])
    return table


def _heads(titles: list[str], width: int) -> bool:
    """Whether these name I and Q among so many columns, and are no sentence about them."""
    return width <= len(titles) <= width + _SPARE_TITLES and bool(i_and_q(titles[:width]))


def _columns_of(rows: Sequence[list[str]]) -> dict[int, list[str]]:
    """Those that hold anything."""
    columns: dict[int, list[str]] = {}
    for row in rows:
        for n, text in enumerate(row):
            if text:
                columns.setdefault(n, []).append(text)
    return dict(sorted(columns.items()))


def _radix(texts: Sequence[str]) -> int:
    texts = [text for text in texts if text.strip("xXzZ")]
    if not texts or not all(map(WORD.fullmatch, texts)):
        return 10
    if all(re.fullmatch(r"(0b|\d*'b)[01_]+|[01]{10,}", text) for text in texts):
        return 2
    lettered = sum(not _NUMBER.fullmatch(text) for text in texts)
    padded = len(set(map(len, texts))) == 1 and any(re.match("0.", text) for text in texts)
    return 16 if padded or lettered > max(1, len(texts) / 10) or "0x" in texts[0].lower() else 10


def _stated_rate(text: str) -> float | None:
    for found in _STATED.finditer(text[:500]):
        try:
            value = quantity(
                f"{found[3].rstrip(',.')} {found[4] or found[2] or ''}", "sample_rate_hz"
            )
        except ValueError:
            continue
        for name in (found[1], found[1].split()[-1], " ".join(found[1].split()[-2:])):
            if value and (rate := rate_from(name, value)):
                return float(rate)
    return None


def _rises(texts: Sequence[str]) -> bool:
    try:
        return len(texts) >= _RISING_ROWS and all(a < b for a, b in pairwise(map(float, texts)))
    except ValueError:
        return False


def _choose(
    path: Path,
    table: Table,
    columns: dict[int, list[str]],
    choice: Choice,
    *,
    line: int,
    in_words: bool,
) -> None:
    titles, filled = table.titles, list(columns)
    clocks = [n for n in filled if n < len(titles) and _is_clock(titles[n])]
    pairs = [[titles.index(name) for name in pair] for pair in i_and_q(titles)]
    gates = [n for n, title in enumerate(titles) if _VALID & set(words(title))]
    rest = [n for n in filled if n not in clocks and n not in gates]
    if not clocks and len(rest) > 1 and _rises(columns[rest[0]]):
        clocks = [rest.pop(0)]
    buses = [n for n in rest if n < len(titles) and {"tdata", "iq"} & set(words(titles[n]))]
    if choice.names:
        chosen = [_column(path, table, name) for name in choice.names]
        table.columns, table.gates = chosen[:2], chosen[2:]
    elif len(pairs) == 1 or (not pairs and len(buses) == 1):
        table.columns = pairs[0] if pairs else buses
    elif not titles and (len(filled) >= _LIST_FIELDS or (in_words and len(filled) > 3)):
        return
    elif (
        table.dialect.complex
        and len(rest) == 2
        and not re.search("[ij]", "".join(columns[rest[0]]))
    ):
        clocks, table.columns = rest[:1], rest[1:]
    elif not pairs and 1 <= len(rest) <= (1 if table.dialect.complex else 2 if clocks else 3):
        clocks, table.columns = clocks or rest[:-2], rest[-2:]
    else:
        listed = ", ".join(table.title(n) for n in filled[:40])
        raise InputError(
            f"{path}:{line}: several columns could be I and Q: {listed}. Name them by title or by "
            "number, as in --variable 2,3 (in a bench, `variable:`)."
        )
    if gates and not table.gates:
        signal = table.title(table.columns[0])
        gate = max(gates, key=lambda n: SequenceMatcher(None, table.title(n), signal).ratio())
        ready = titles[gate].replace("valid", "ready")
        table.gates = [
            gate,
            *([titles.index(ready)] if ready in titles and "valid" in titles[gate] else []),
        ]
    clocks = [
        n
        for n in clocks
        if n not in table.columns and all(_NUMBER.fullmatch(t[:100]) for t in columns[n][:50])
    ]
    timed = [(n, unit) for n in clocks if (unit := _seconds(table.title(n), columns[n]))]
    table.clock, table.seconds = timed[0] if timed else (next(iter(clocks), None), None)


def _is_clock(title: str) -> bool:
    parts = words(title)
    return (bool(parts) and parts[0] in _CLOCKS) or parts in (
        ["sample"],
        ["sample", "in", "buffer"],
    )


def _seconds(title: str, texts: Sequence[str]) -> float | None:
    """A time's unit. With none stated, small fractions are seconds and whole numbers an index."""
    unit = re.findall(
        "[a-z]+", re.sub("[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]", "u", title).lower()
    )[-1:]
    if unit and unit[0] in _SECONDS:
        return _SECONDS[unit[0]]
    try:
        step = (float(texts[-1]) - float(texts[0])) / max(1, len(texts) - 1)
    except ValueError:
        return None
    return 1.0 if 0 < step < 1e-4 else None


def _column(path: Path, table: Table, name: str) -> int:
    for n, title in enumerate(table.titles):
        short = re.sub(r"\s*[\[(].*", "", title)
        if name.lower() in (title.lower(), short.lower(), short.rpartition("/")[2].lower()):
            return n
    if name.isdecimal() and len(name) < 6 and 1 <= int(name) <= table.width:
        return int(name) - 1
    fix = suggest(name, [table.title(n) for n in range(min(table.width, 40))])
    raise InputError(f"{path}: it has no column {name!r}. {fix}")


def _refuse_thousands(path: Path, texts: Sequence[str], line: int) -> None:
    marked = [text for text in texts if "." in text]
    large = [text for text in texts if re.fullmatch(r"-?[1-9]\d\d", text)]
    if marked and large and all(re.fullmatch(r"-?[1-9]\d?\.\d{3}", text) for text in marked):
        raise InputError(
            f"{path}:{line}: {marked[0]} stands among numbers such as {large[0]}, so its mark may "
            "separate thousands. Save the numbers with no such mark."
        )
