"""All that a link told a procedure during one point, from which its numbers can be had again."""

from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass
from functools import wraps
from typing import Any, Concatenate, ParamSpec, Protocol, TypeVar, cast

from hil.bench._conditions import Doubts, Heard, Reach
from hil.bench._signals import Capture
from hil.core.errors import BenchError

P = ParamSpec("P")
T = TypeVar("T")
L = TypeVar("L", bound="_Witness")
_HELD_SAMPLES = 1 << 23
_KINDS = {kind.__name__: kind for kind in (Doubts, Heard, Reach)}


class Journal:
    """With `keep`, which stores a capture and names it, nothing is held.

    Without, there is a bound.
    """

    def __init__(self, keep: Callable[[Capture], str] | None = None) -> None:
        self.entries: list[dict[str, Any]] = []
        self.whole, self._keep, self._samples = True, keep, 0

    def add(self, call: str, result: Any, settings: dict[str, Any]) -> None:
        if self.whole:
            self.entries.append(
                {"call": call, "result": _plain(result, self._hold), "settings": dict(settings)}
            )
        if not self.whole:
            self.entries.clear()

    def stored(self, keep: Callable[[Capture], str]) -> list[dict[str, Any]]:
        """As JSON can hold it."""
        return list(_plain(self.entries, lambda capture: {"capture": keep(capture)}))

    def _hold(self, capture: Capture) -> Any:
        if self._keep:
            return {"capture": self._keep(capture)}
        self._samples += capture.iq.size
        self.whole &= self._samples <= _HELD_SAMPLES
        return capture


def _plain(value: Any, on_capture: Callable[[Capture], Any]) -> Any:
    if isinstance(value, Capture):
        return on_capture(value)
    if isinstance(value, bytes):
        return {"hex": value.hex()}
    if is_dataclass(value):
        return {
            "kind": type(value).__name__,
            "fields": {f.name: _plain(getattr(value, f.name), on_capture) for f in fields(value)},
        }
    if isinstance(value, dict):
        return {key: _plain(item, on_capture) for key, item in value.items()}
    return [_plain(item, on_capture) for item in value] if isinstance(value, list) else value


def _restored(value: Any, read: Callable[[str], Capture]) -> Any:
    match value:
        case {"kind": str(kind), "fields": dict(given)}:
            return _KINDS[kind](**{name: _restored(item, read) for name, item in given.items()})
        case {"capture": str(name)}:
            return read(name)
        case {"hex": str(text)}:
            return bytes.fromhex(text)
        case list():
            return [_restored(item, read) for item in value]
    return value


def retold(
    entries: list[dict[str, Any]], read: Callable[[str], Capture]
) -> Iterator[tuple[str, Any, dict[str, Any]]]:
    for entry in entries:
        yield entry["call"], _restored(entry["result"], read), dict(entry["settings"])


class _Witness(Protocol):
    journal: Journal
    settings: dict[str, Any]
    retelling: Iterator[tuple[str, Any, dict[str, Any]]] | None


def witnessed(method: Callable[Concatenate[L, P], T]) -> Callable[Concatenate[L, P], T]:
    """A link's answer goes into its journal, or, for a link that retells one, comes out of it."""

    @wraps(method)
    def call(link: L, /, *args: P.args, **kwargs: P.kwargs) -> T:
        if link.retelling is None:
            result = method(link, *args, **kwargs)
            link.journal.add(method.__name__, result, link.settings)
            return result
        name, told, link.settings = next(link.retelling, ("nothing", None, {}))
        if name != method.__name__:
            raise BenchError(
                f"the journal has {name} where the procedure asks for {method.__name__}"
            )
        return cast(T, told)

    return call
