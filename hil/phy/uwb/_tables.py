"""The tables that the standard prints: ours, how sure each is, and a user's own in their place."""

import hashlib
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, lru_cache
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from hil.core.arrays import Floats, Ints, Iq
from hil.core.errors import InputError
from hil.core.settings import Settings
from hil.phy.uwb import _format as fmt

# The two runs of signs whose product, once its spectrum is flattened, is a base sequence.
_GENERATORS = {
    1: ("++++--++--+-+-++", "+---++-+"),
    2: ("+-----+-+--++--+", "+-++---+"),
    3: ("++---+---+--+-++", "++-++---"),
    4: ("+--+-+--++-----+", "+++--+--"),
    5: ("+++-+++-+-++-+--", "+++---+-"),
    6: ("++-+-+-++-++++--", "+-+++---"),
    7: ("++----+--+-+-+--", "+++---+-"),
}
_COVERS = {  # standard, burst
    (1, 2): ("+" * 21 + "---", "+" * 9 + "---"),
    (3, 4): ("+" * 19 + "-+-+-", "+" * 7 + "-+-+-"),
    (5, 6, 7): ("-------+--+--+--+--+-+++", "---++--+-+++"),
    (8, 9, 10): ("++--++--++--++--++++++--", "++--++++++--"),
}
_HOPPING = ("123123", "132132", "112233", "113322", "111111", "222222", "333333", "121212",
            "131313", "232323")  # fmt: skip
_ESTIMATION = "++-+--+-+-++---++-+-+++-+++--++++--+-+++--++--+-+++++-++-----"  # tones 1 to 61
_PUNCTURING = {
    "1/3": ("1", "1", "1"),
    "11/32": ("1" * 11, "1" * 11, "1" * 10 + "0"),
    "1/2": ("1", "0", "1"),
    "5/8": ("10101", "10101", "01010"),
    "3/4": ("100", "100", "011"),
}
# What two independent sources agree on.
_CONFIRMED = {(1, "base_sequence"), (1, "standard_cover")}
_CONFIRMED_PUNCTURING = ("1/3", "3/4")
_PARTS = ("hopping", "base_sequence", "standard_cover", "burst_cover")

Signs = list[Literal[-1, 1]]


def _signs(text: str) -> Ints:
    return np.array([1 if sign == "+" else -1 for sign in text])


class _OwnCode(Settings):
    hopping: list[Literal[1, 2, 3]] | None = None
    base_sequence: list[Annotated[float, Field(ge=-12, le=12)]] | None = None
    standard_cover: Signs | None = None
    burst_cover: Signs | None = None

    @model_validator(mode="after")
    def _whole(self) -> Self:
        for name, size in zip(_PARTS, (fmt.SLOTS, fmt.FFT_SIZE, 24, 12), strict=True):
            if (given := getattr(self, name)) is not None and len(given) != size:
                raise ValueError(f"{name} takes {size} numbers, not {len(given)}")
        if self.base_sequence and not 64 < (energy := np.square(self.base_sequence).sum()) < 256:
            raise ValueError(
                f"base_sequence's squares must add up to about 128, not {energy:.3g}. Scale it"
            )
        return self


class _File(Settings):
    format: Literal[1] = 1
    tfcs: dict[Annotated[int, Field(ge=1, le=10)], _OwnCode] = Field({})
    estimation_tones: list[tuple[Literal[-1, 1], Literal[-1, 1]]] | None = None
    puncturing: dict[Literal["11/32", "1/2", "5/8", "3/4"], tuple[str, str, str]] = Field({})

    @field_validator("estimation_tones")
    @classmethod
    def _every_tone(cls, tones: list[tuple[int, int]] | None) -> list[tuple[int, int]] | None:
        if tones is not None and len(tones) != 2 * fmt.EDGE_TONE:
            raise ValueError(
                "estimation_tones takes 122 pairs of signs, for tones -61 to 61 without 0, "
                f"not {len(tones)}"
            )
        return tones

    @field_validator("puncturing")
    @classmethod
    def _true_rates(cls, patterns: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
        for rate, rows in patterns.items():
            steps, sent = Fraction(rate).as_integer_ratio()
            shaped = all(re.fullmatch(f"[01]{{{steps}}}", row) for row in rows)
            if not shaped or "".join(rows).count("1") != sent:
                raise ValueError(
                    f"puncturing {rate} takes three rows of {steps} bits with {sent} ones in all, "
                    f"as in {list(_PUNCTURING[rate])}"
                )
        return patterns


@dataclass(frozen=True, slots=True, eq=False)
class Code:
    """A time-frequency code, with its preambles."""

    tfc: int
    bands: Ints  # of each slot, from 0 within the group
    sync: Iq  # the base sequence's bins
    covers: dict[str, Ints]
    estimation: Iq  # bins

    def preamble(self, kind: str) -> Iq:
        """(symbols, bins)."""
        sync = self.covers[kind][:, None] * self.sync
        return np.vstack([sync, *[self.estimation] * fmt.ESTIMATION_SYMBOLS]).astype(np.complex64)


def base_sequence(tfc: int) -> Floats:
    """
    >>> base_sequence(1)[:3].round(4).tolist()
    [0.6564, -1.3671, -0.9958]
    """
    spectrum = np.fft.fft(np.kron(*map(_signs, _GENERATORS[tfc])))
    used = (fmt.BIN_TONES != 0) & (abs(fmt.BIN_TONES) <= fmt.EDGE_TONE)
    samples = np.fft.ifft(np.exp(1j * np.angle(spectrum)) * used).real
    return np.asarray(samples * math.sqrt(fmt.FFT_SIZE) / np.linalg.norm(samples))


class Tables:
    """Ours for the first `known` codes, under whatever a user's file gives."""

    def __init__(self, known: int, own: _File, origin: str = "") -> None:
        self._known, self._own, self.origin = known, own, origin
        pairs = np.outer(_signs(_ESTIMATION), [1, 1])
        tones = np.array(own.estimation_tones or np.vstack([pairs[::-1] * [1, -1], pairs]))
        self._estimation = np.zeros(fmt.FFT_SIZE, np.complex64)
        self._estimation[np.r_[-61:0, 1:62]] = tones @ [1, 1j] / math.sqrt(2)
        self.codes = {tfc: self._code(tfc) for tfc in range(1, 11) if not self.missing(tfc)}

    def _parts(self, tfc: int) -> dict[str, Iterable[float]]:
        parts: dict[str, Iterable[float]] = {}
        if tfc <= self._known:
            covers = next(covers for tfcs, covers in _COVERS.items() if tfc in tfcs)
            parts = dict(zip(_PARTS[2:], map(_signs, covers), strict=True))
            parts["hopping"] = list(map(int, _HOPPING[tfc - 1]))
            parts |= {"base_sequence": base_sequence(tfc)} if tfc in _GENERATORS else {}
        return parts | self._own.tfcs.get(tfc, _OwnCode()).model_dump(exclude_none=True)

    def _code(self, tfc: int) -> Code:
        hopping, base, standard, burst = (np.array(self._parts(tfc)[name]) for name in _PARTS)
        sync = np.fft.fft(base, norm="ortho").astype(np.complex64)
        return Code(
            tfc, hopping - 1, sync, {"standard": standard, "burst": burst}, self._estimation
        )

    def missing(self, tfc: int) -> list[str]:
        parts = self._parts(tfc)
        return [name for name in _PARTS if name not in parts]

    def puncturing(self, code_rate: str) -> tuple[str, ...]:
        return (_PUNCTURING | self._own.puncturing)[code_rate]

    def unconfirmed(self, tfc: int, preambles: Iterable[str]) -> list[str]:
        """Of our tables that every frame on this code uses."""
        own = self._own.tfcs.get(tfc, _OwnCode())
        names = [
            name.replace("_", " ")
            for name in (*_PARTS[:2], *(f"{kind}_cover" for kind in preambles))
            if getattr(own, name) is None and (tfc, name) not in _CONFIRMED
        ]
        found = [f"TFC {tfc}'s {', '.join(names)}"] if names else []
        return found + ["the channel-estimation tones"] * (self._own.estimation_tones is None)

    def is_sure_of(self, code_rate: str) -> bool:
        return code_rate in (*_CONFIRMED_PUNCTURING, *self._own.puncturing)


@cache
def _built_in(known: int) -> Tables:
    return Tables(known, _File())


@lru_cache(maxsize=8)
def _from_file(known: int, path: Path, _changed_ns: int) -> Tables:
    from hil.core.document import load_document  # YAML is slow to import

    document = load_document(path)
    digest = hashlib.sha256(path.read_bytes()).hexdigest()[:12]
    return Tables(known, document.validate(_File, document.data), f"{path.name} (SHA-256 {digest})")


def load_tables(known: int, file: str | None) -> Tables:
    if file is None:
        return _built_in(known)
    if not (path := Path(file).expanduser()).is_file():
        raise InputError(f"there is no file of tables at {path}. Check the path.")
    return _from_file(known, path.resolve(), path.stat().st_mtime_ns)
