"""A stage's output as a file for `$readmemh`: a bit a line, or a word of I above Q."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.core.errors import InputError
from hil.core.text import text_encoding

PSDU = "psdu"
_MAX_BYTES = 1 << 26
_TONES = ("mapper", "pilots", "stf", "ltf")  # they go beyond 1, and samples do not


@dataclass(frozen=True, slots=True, eq=False)
class Tap:
    """All that left one stage of a device for one frame: bits, or points in its own LSBs."""

    values: NDArray[Any]
    scale: float | None = None  # what the reference model's 1.0 comes to


def usual_scale(stage: str, bits: int) -> int:
    return 1 << bits - 1 - stage.endswith(_TONES)


def as_text(stage: str, values: NDArray[Any], bits: int) -> str:
    flat = values.ravel()
    if not np.iscomplexobj(flat):
        what, words = (
            "octets" if stage == PSDU else "bits",
            [f"{word:0{2 if stage == PSDU else 1}x}" for word in flat.tolist()],
        )
    else:
        scale, most = usual_scale(stage, bits), (1 << bits - 1) - 1
        i, q = (
            np.rint(part * scale).clip(-most, most).astype(int) % (1 << bits)
            for part in (flat.real, flat.imag)
        )
        what = f"words of {{I, Q}}, each of {bits} bits in two's complement, where {scale} is 1.0"
        words = [f"{word:0{-(-bits // 2)}x}" for word in (i << bits | q).tolist()]
    return "\n".join([f"// {stage}: {flat.size} {what}", *words, ""])


def read_words(path: Path, bits: int) -> NDArray[np.int64]:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}. Check the path.") from None
    if len(content) > _MAX_BYTES:
        raise InputError(f"{path}: it has over {_MAX_BYTES >> 20} MB. Dump one frame.")
    text = content.decode(text_encoding(content), errors="replace")
    text = re.sub(
        r"//.*|/\*[\s\S]*?(\*/|\Z)", lambda comment: "\n" * comment[0].count("\n") + " ", text
    )
    words = []
    for number, line in enumerate(text.splitlines(), start=1):
        for word in (word for word in line.split() if not word.startswith("@")):
            if (
                not re.fullmatch("[0-9a-fA-F][0-9a-fA-F_]*", word)
                or (value := int(word.replace("_", ""), 16)) >> bits
            ):
                raise InputError(
                    f"{path}:{number}: {word[:40]!r} is not a hex word of {bits} "
                    f"bit{'s' * (bits > 1)}. Check `bits` and "
                    "`widths`, and that the dump has no x or z."
                )
            words.append(value)
    return np.array(words, np.int64)


def read_bits(path: Path, width: int) -> Tap:
    """Each word has `width` of them, the first lowest."""
    return Tap((read_words(path, width)[:, None] >> np.arange(width) & 1).astype(np.uint8).ravel())


def read_points(path: Path, bits: int, scale: float) -> Tap:
    words, half = read_words(path, 2 * bits), 1 << bits - 1
    i, q = ((part % (1 << bits) ^ half) - half for part in (words >> bits, words))
    return Tap(i + 1j * q, scale)
