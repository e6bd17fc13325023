"""`hil list`."""

import inspect
import json
import re
import textwrap
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from types import ModuleType
from typing import Any

from pydantic import BaseModel

from hil.channel import Impairments
from hil.cli._console import print_table, printable
from hil.core import plugins
from hil.core.document import load_document
from hil.core.errors import InputError, suggest
from hil.core.shipped import Kind, shipped

_TITLES = {
    "plans": "Plans",
    "benches": "Benches",
    "phys": "PHYs",
    "procedures": "Procedures",
    "drivers": "Drivers",
    "impairments": "Impairments",
}
_BOUNDS = {"minimum": ">=", "exclusiveMinimum": ">", "maximum": "<=", "exclusiveMaximum": "<"}
_WORDS = {"integer": "whole number", "boolean": "true or false", "string": "text", "array": "list"}
_WIDTH = 100


@dataclass(frozen=True, slots=True)
class _Parameter:
    name: str
    required: bool
    default: Any
    takes: str

    @property
    def usual(self) -> str:
        return "" if self.default in (None, "", [], {}) else _text(self.default)


@dataclass(frozen=True, slots=True)
class _Entry:
    name: str
    summary: str
    facts: dict[str, list[str]] = field(default_factory=dict)
    parameters: list[_Parameter] = field(default_factory=list)


def list_what_there_is(what: str | None, *, as_json: bool) -> None:
    typed = (what or "").strip().lower()
    kinds = [kind for kind in _TITLES if typed in (kind, kind[:-1], kind[:-2])]
    found = {kind: list(_entries(kind)) for kind in kinds or _TITLES}
    if one := bool(typed and not kinds):
        names = [*_TITLES, *(entry.name for entries in found.values() for entry in entries)]
        found = {k: own for k in found if (own := [e for e in found[k] if e.name.lower() == typed])}
        if not found:
            raise InputError(f"there is nothing named {what!r}. {suggest(what, names)}")
    if as_json:
        print(json.dumps({k: list(map(asdict, entries)) for k, entries in found.items()}, indent=1))
        return
    for number, (kind, entries) in enumerate(found.items()):
        print("\n" * bool(number) + _TITLES[kind])
        for entry in entries:
            _show(entry, in_full=one or kinds == ["impairments"])
    if not typed:
        print(
            "\nFor a shipped file's path, or what each parameter takes, name it: hil list "
            "error_rate"
        )


def _show(entry: _Entry, *, in_full: bool) -> None:
    def say(text: str, indent: int) -> None:
        lines = textwrap.wrap(
            printable(text),
            _WIDTH,
            initial_indent=" " * indent,
            subsequent_indent=" " * 8,
            break_long_words=False,
            break_on_hyphens=False,
        )
        print("\n".join(lines))

    say(f"{entry.name}: {entry.summary}".rstrip(": "), 2)
    brief = [f"{p.name}={p.usual}" if p.usual else p.name for p in entry.parameters if not in_full]
    for title, values in (entry.facts | {"parameters": brief}).items():
        if values and (in_full or title != "file"):
            say(f"{title}: {', '.join(values)}", 6)
    if in_full and entry.parameters:
        rows = [
            ("  " + p.name, "required" if p.required else p.usual, p.takes)
            for p in entry.parameters
        ]
        print()
        print_table([("  Parameter", "Default", "Takes"), *rows])


def _entries(kind: str) -> Iterator[_Entry]:
    if kind in ("plans", "benches"):
        yield from _files("plan" if kind == "plans" else "bench")
        return
    if kind == "impairments":
        summary = "Keys of a test that sends frames, and of a sim device's `impairments`."
        yield _Entry("impairments", summary, {}, _parameters(Impairments))
        return
    group: plugins.Kind = (
        "phy" if kind == "phys" else "driver" if kind == "drivers" else "procedure"
    )
    for name in plugins.plugin_names(group):
        try:
            plugin = plugins.load_plugin(group, name)
        except InputError as error:
            yield _Entry(name, str(error))
            continue
        summary = _summary(name, plugin, plugins.plugin_module(group, name))
        model = plugin.Config if group == "driver" else plugin
        yield _Entry(name, summary, _facts(group, plugin), _parameters(model))


def _files(kind: Kind) -> Iterator[_Entry]:
    for name, path in shipped(kind).items():
        data = load_document(path).data
        facts = {
            "tests": [str(test["name"]) for test in data.get("tests", ())],
            "devices": [f"{d} ({keys['driver']})" for d, keys in data.get("devices", {}).items()],
            "file": [str(path)],
        }
        yield _Entry(
            name,
            " ".join(data.get("description", "").split()),
            {k: v for k, v in facts.items() if v},
        )


def _summary(name: str, plugin: type, module: ModuleType) -> str:
    """From its module's docstring, unless its own names it or the module has others like it."""
    kin = (it for it in vars(module).values() if inspect.isclass(it) and it is not plugin)
    shared = any(it.__module__ == module.__name__ and hasattr(it, "measurements") for it in kin)
    own, heading = plugin.__doc__ or "", module.__doc__ or ""
    mine = shared or name.lower() in own.lower()[:40]
    text = own if own and mine and not heading.startswith(f"`{name}`:") else heading or own
    text = " ".join(re.sub(f"^`?{re.escape(name)}`?:", "", text.partition("\n\n")[0]).split())
    return text[:1].upper() + text[1:]


def _facts(group: plugins.Kind, plugin: Any) -> dict[str, list[str]]:
    if group == "procedure":
        return {"measures": list(plugin.measurements)}
    if group == "driver" or any(field.is_required() for field in plugin.model_fields.values()):
        return {}
    return {"Mb/s": [f"{rate.mbps:g}" for rate in plugin().rates]}


def _parameters(model: type[BaseModel]) -> list[_Parameter]:
    schema = model.model_json_schema()
    return [
        _Parameter(
            name, name in schema.get("required", ()), given.get("default"), _takes(given, schema)
        )
        for name, given in schema["properties"].items()
    ]


def _takes(given: dict[str, Any], root: dict[str, Any]) -> str:
    if "$ref" in given:
        given = root["$defs"][given["$ref"].rpartition("/")[2]]
    if "anyOf" in given:
        return ", or ".join(
            _takes(one, root) for one in given["anyOf"] if one.get("type") != "null"
        )
    if choices := given.get("enum", [given["const"]] if "const" in given else []):
        return " | ".join(map(_text, choices))
    if "properties" in given:
        keys = list(given["properties"])
        return f"{{{', '.join(keys[:8])}{', ...' * (len(keys) > 8)}}}"
    kind = given.get("type", "any value")
    bounds = " and ".join(f"{sign} {given[key]:g}" for key, sign in _BOUNDS.items() if key in given)
    return f"{'key: value pairs' if kind == 'object' else _WORDS.get(kind, kind)} {bounds}".strip()


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:g}"
    return (
        value
        if isinstance(value, str) and value.isprintable() and " " not in value
        else json.dumps(value)
    )
