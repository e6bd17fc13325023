"""Exit codes, and messages on stderr."""

import re
import sys
from collections.abc import Sequence

OK, FAILED, BAD_INPUT, BENCH_ERROR, INCONCLUSIVE = range(5)


def printable(text: str) -> str:
    """Users' text with nothing in it that a terminal would act on."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def complain(message: str) -> None:
    for line in printable(message).split("\n"):
        print(f"error: {line}", file=sys.stderr)


def inform(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def warn(message: str) -> None:
    print(f"warning: {printable(message)}", file=sys.stderr)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    cells = [[printable(cell).replace("\n", " ") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
