"""The values of one axis of a sweep: a value, a range, or a list of either."""

import math
import re
from typing import Any

from hil.core.errors import suggest
from hil.core.quantities import quantity

MAX_POINTS = 50_000
RANGE_KEYS = ("from", "to", "step", "points", "log")
_OTHER_NAMES = {"start": "from", "stop": "to"}
_NUMBER = r"[-+\N{MINUS SIGN}]?\.?\d[^:]{0,40}?"
_WORDS = re.compile(
    rf"(?:from )?(?P<from>{_NUMBER})(?: ?\.\. ?| to )(?P<to>{_NUMBER})"
    rf"(?: (?:step|by) (?P<step>{_NUMBER}))?",
    re.IGNORECASE,
)
_COLONS = re.compile(rf"(?P<from>{_NUMBER}):(?:(?P<step>{_NUMBER}):)?(?P<to>{_NUMBER})")


def axis(key: str, given: Any) -> list[Any]:
    """Raises `ValueError` for a bad range.

    >>> axis("snr_db", [{"from": 0, "to": 0.3, "step": 0.1}, "10..20 step 5", 30])
    [0, 0.1, 0.2, 0.3, 10, 15, 20, 30]
    >>> axis("cfo_hz", {"from": "1k", "to": "100 kHz", "points": 3, "log": True})
    [1000, 10000, 100000]
    """
    values: list[Any] = []
    for item in given if isinstance(given, list) else [given]:
        values += _range(key, item) or [item]
        if len(values) > MAX_POINTS:
            raise _too_many(key)
    return values


def _too_many(key: str) -> ValueError:
    return ValueError(f"the sweep over {key} has over {MAX_POINTS} points. Take larger steps")


def _range(key: str, given: Any) -> list[float] | None:
    if isinstance(given, dict):
        parts = {_OTHER_NAMES.get(k := str(name).lower(), k): v for name, v in given.items()}
        if len(parts) < len(given):
            raise ValueError(f"the range of {key} gives a key twice. Keep one of the two")
        return _values(key, parts) if parts.keys() & {"from", "to"} else None
    text = " ".join(given.split()) if isinstance(given, str) else ""
    if not (found := _WORDS.fullmatch(text) or _COLONS.fullmatch(text)):
        return None
    parts = {name: part for name, part in found.groupdict().items() if part}
    values = _values(key, {"step": 1} | parts)
    # Python would read the same three numbers in another order.
    if ":" in text and "step" in parts and values[1:][-1:] != [_number(key, "to", parts)]:
        raise ValueError(
            f"{text} is read as first:step:last, and its steps do not end on the last. "
            "Write it as {from: 0, to: 30, step: 2}"
        )
    return values


def _number(key: str, name: str, parts: dict[str, Any]) -> float:
    value = parts[name]
    if isinstance(value, str):
        # Two levels in dBm differ by dB.
        value = quantity(value, re.sub("_db(m|fs)$", "_db", key) if name == "step" else key)
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e100:
        raise ValueError(f"in the range of {key}, `{name}` must be a number, not {parts[name]!r}")
    return value


def _values(key: str, parts: dict[str, Any]) -> list[float]:
    for name in sorted(parts.keys() - RANGE_KEYS):
        raise ValueError(f"a range has no key {name!r}. {suggest(name, RANGE_KEYS)[:-1]}")
    if not parts.keys() >= {"from", "to"} or ("step" in parts) == ("points" in parts):
        raise ValueError(
            f"the range of {key} needs `from`, `to`, and one of `step` and `points`, as in "
            "{from: 0, to: 30, step: 2}"
        )
    first, last = _number(key, "from", parts), _number(key, "to", parts)
    if (log := parts.get("log", False)) is not False and not (
        log is True and "points" in parts and first * last > 0
    ):
        raise ValueError("a range with `log: true` takes `points`, and cannot reach or cross 0")
    if "points" in parts:
        count = _number("points", "points", parts)
        if count < 2 or count % 1:
            raise ValueError(f"the range of {key} must have 2 or more whole points, not {count:g}")
        step = (last - first) / (count - 1)
    else:
        if not (step := _number(key, "step", parts)) or (last - first) * step < 0:
            raise ValueError(
                f"steps of {step:g} never lead {key} from {first:g} to {last:g}. Check the step"
            )
        count = math.floor(min((last - first) / step, MAX_POINTS) + 1e-9) + 1
    if count > MAX_POINTS:
        raise _too_many(key)
    if log:
        exact = [first * (last / first) ** (n / (count - 1)) for n in range(int(count))]
    else:
        digits = 12 - math.ceil(math.log10(max(abs(first), abs(last)) or 1))
        exact = [round(first + n * step, digits) for n in range(int(count))]
    rounded = (float(f"{value:.12g}") for value in exact)
    return [int(value) if value.is_integer() else value for value in rounded]
