"""Numbers as people type them. A key's name says which units fit it."""

import re
from dataclasses import dataclass
from decimal import Decimal

_PREFIXES = {"": 0, "k": 3, "K": 3, "M": 6, "G": 9}
_SPACES = " _'\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}"
_TYPED = re.compile(rf"([-+]?)\s*(\.?\d[\d.,{_SPACES}]*)([eE][-+]?\d{{1,3}})?\s*(\D*)")
_RATIO = re.compile(r"(^|_)(per|ber|rate|evm|share|ratio|confidence|rolloff|duty|tones)$")
_MAX_CHARACTERS = 64


@dataclass(frozen=True, slots=True)
class _Family:
    shown: str
    sizes: dict[str, Decimal]  # of each unit, by its name in lower case
    bare_prefix: bool = False  # `20M` may stand for it


def _prefixed(*names: str) -> dict[str, Decimal]:
    return {
        prefix.lower() + name: Decimal(10) ** power
        for prefix, power in (_PREFIXES | {"T": 12}).items()
        for name in names
    }


def _sized(**sizes: float) -> dict[str, Decimal]:
    return {name: Decimal(str(size)) for name, size in sizes.items()}


def _alone(shown: str, *others: str) -> _Family:
    return _Family(shown, dict.fromkeys((shown.lower(), *others), Decimal(1)))


_HZ = _Family("Hz, kHz, MHz or GHz", _prefixed("hz"), bare_prefix=True)
_SAMPLE_RATE = _Family("Hz or S/s", _prefixed("hz", "s/s", "sps", "sa/s"), bare_prefix=True)
_BIT_RATE = _Family("kb/s, Mb/s or Gb/s", _prefixed("bps", "b/s", "bit/s"), bare_prefix=True)
_TIME = _Family(
    "ns, us, ms, s, min, h or days",
    _sized(ps=1e-12, ns=1e-9, us=1e-6, ms=1e-3, s=1, sec=1, min=60, h=3600, day=86400, days=86400),
)
_LENGTH = _Family("cm, m or km", _sized(nm=1e-9, mm=1e-3, cm=0.01, m=1, km=1000))
_BYTES = _Family("bytes", _prefixed("b") | _sized(byte=1, bytes=1, octet=1, octets=1), True)
# By a key's last word: its family, and the unit in which the key counts.
_BY_SUFFIX = {
    "hz": (_HZ, "hz"), "khz": (_HZ, "khz"), "mhz": (_HZ, "mhz"), "ghz": (_HZ, "ghz"),
    "mbps": (_BIT_RATE, "mbps"), "baud": (_Family("baud", _prefixed("baud", "bd"), True), "baud"),
    "ps": (_TIME, "ps"),
    "ns": (_TIME, "ns"), "us": (_TIME, "us"), "ms": (_TIME, "ms"), "s": (_TIME, "s"),
    "days": (_TIME, "days"), "nm": (_LENGTH, "nm"), "m": (_LENGTH, "m"), "km": (_LENGTH, "km"),
    "db": (_alone("dB", "dbc", "dbr"), "db"), "dbm": (_alone("dBm"), "dbm"),
    "dbfs": (_alone("dBFS"), "dbfs"), "dbi": (_alone("dBi"), "dbi"),
    "deg": (_alone("deg", "degrees", "\N{DEGREE SIGN}"), "deg"),
    "ppm": (_Family("ppm or ppb", _sized(ppm=1, ppb=1e-3)), "ppm"),
    "v": (_Family("V or mV", _sized(v=1, mv=1e-3)), "v"),
    "volts": (_Family("V or mV", _sized(v=1, mv=1e-3)), "v"),
    "a": (_Family("A or mA", _sized(a=1, ma=1e-3, ua=1e-6)), "a"),
    "length": (_BYTES, "b"), "bytes": (_BYTES, "b"), "octets": (_BYTES, "b"), "gb": (_BYTES, "gb"),
}  # fmt: skip


def quantity(text: str, key: str, *, ratio: bool = False) -> int | float | None:
    """The number in `key`'s own unit, or None if the text is no number.

    Raises `ValueError` for a unit that does not fit. With `ratio`, a percentage fits.

    >>> quantity("5.18 GHz", "frequency_hz"), quantity("20M", "bandwidth_mhz")
    (5180000000, 20)
    >>> quantity("10%", "per"), quantity("-70 dBm", "rx_power_dbm"), quantity("2k", "frames")
    (0.1, -70, 2000)
    """
    plain = re.sub("[\N{MINUS SIGN}\N{EN DASH}]", "-", text.strip())
    if len(plain) > _MAX_CHARACTERS or not (typed := _TYPED.fullmatch(plain)):
        return None
    if (digits := _digits(typed[2].strip(), key)) is None:
        return None
    size = _size(typed[4], key, ratio=ratio or bool(_RATIO.search(key)))
    if isinstance(size, str):
        raise ValueError(f"{key} {size}, so it cannot be {plain!r}")
    value = Decimal(typed[1] + digits + (typed[3] or "")) * size
    return int(value) if value == int(value) and abs(value) < 2**63 else float(value)


def _digits(text: str, key: str) -> str | None:
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise ValueError(
            f"{key} is {text}, which could be {text.replace(',', '')} or "
            f"{text.replace(',', '.')}. Write one of those"
        )
    if grouped := re.fullmatch(rf"(\d{{1,3}}([,{_SPACES}])\d{{3}}(?:\2\d{{3}})*)([.,]\d+)?", text):
        text = text if text.startswith("0,") else re.sub(r"\D", "", grouped[1]) + (grouped[3] or "")
    text = text.replace(",", ".")
    return text if re.fullmatch(r"\d*\.?\d*", text) else None


def _size(unit: str, key: str, *, ratio: bool) -> Decimal | str:
    """Of `unit` in the key's own, or else what the key takes."""
    if not unit:
        return Decimal(1)
    word = key.rpartition("_")[2]
    if "/" in unit and key.endswith(f"_{unit.lower().replace('/', '_per_')}"):
        return Decimal(1)
    if word not in _BY_SUFFIX or ("_per_" in key and word != "db"):
        if unit == "%" and ratio:
            return Decimal("0.01")
        if unit in _PREFIXES or (
            "_per_" not in key and unit.lower() in (word, word.removesuffix("s"))
        ):
            return Decimal(10) ** _PREFIXES.get(unit, 0)
        return "takes a plain number" + " or a percentage" * ratio
    family, own = _BY_SUFFIX[word]
    family = _SAMPLE_RATE if key.endswith("rate_hz") else family
    name = re.sub("[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]", "u", unit).lower()
    misleading = unit == "mHz" or (family is _BIT_RATE and re.fullmatch(".?B(/s|ps)", unit))
    if name in family.sizes and not misleading:
        return family.sizes[name] / family.sizes[own]
    if family.bare_prefix and unit in _PREFIXES:
        return Decimal(10) ** _PREFIXES[unit] / family.sizes[own]
    return f"is in {family.shown}"
