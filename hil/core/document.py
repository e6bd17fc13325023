"""A YAML file that remembers where each key came from, so that errors can point at it."""

import io
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from ruamel.yaml import YAML

from hil.core._yaml import YamlProblem, folded, parse
from hil.core.errors import InputError, suggest
from hil.core.settings import KeyPath, Problem, explain
from hil.core.spelling import respell
from hil.core.text import LEGACY, text_encoding

M = TypeVar("M", bound=BaseModel)
MAX_BYTES = 1 << 18
_MAX_PROBLEMS = 10


@dataclass
class Document:
    path: Path
    data: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    _lines: dict[KeyPath, int] = field(default_factory=dict)  # by `folded` path, as below
    _overrides: dict[KeyPath, str] = field(default_factory=dict)

    def where(self, key: KeyPath) -> str:
        """`file:line`, or the `--set` argument that gave the key."""
        key = folded(key)
        for size in range(len(key), 0, -1):
            if key[:size] in self._overrides:
                return self._overrides[key[:size]]
        lines = (self._lines.get(key[:size]) for size in range(len(key), 0, -1))
        return f"{self.path}:{next(filter(None, lines), 1)}"

    def folder_for(self, key: KeyPath) -> Path:
        """What a relative path under `key` is relative to."""
        typed = any(folded(key[:size]) in self._overrides for size in range(len(key) + 1))
        return Path() if typed else self.path.parent

    def error(self, problems: Iterable[Problem], *, under: KeyPath = ()) -> InputError:
        lines = dict.fromkeys(f"{self.where(under + p.path)}: {p.message}" for p in problems)
        return InputError("\n".join(list(lines)[:_MAX_PROBLEMS]))

    def validate(
        self, model: type[M], data: Any, *, under: KeyPath = (), other_keys: tuple[str, ...] = ()
    ) -> M:
        """`data` is left respelt, with the model's own names and with plain numbers."""
        if problems := respell(model, data, above=str(under[-1]) if under else ""):
            raise self.error(problems, under=under)
        try:
            return model.model_validate(data)
        except ValidationError as error:
            raise self.error(explain(error, model, other_keys=other_keys), under=under) from None

    def override(self, key: str, value: Any, *, argument: str) -> None:
        """Set a dotted key. A list's entry is chosen by its number, from 0, or by its `name`."""
        parts = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
        if not all(parts):
            raise InputError(f"{argument}: the key has an empty part. Write it as a.b.c=VALUE.")
        node: Any = self.data
        path: KeyPath = ()
        for depth, part in enumerate(parts, start=1):
            if not isinstance(node, dict | list):
                raise InputError(
                    f"{argument}: {path[-1]} is {node!r}, which has no key {part!r}. "
                    f"Set {path[-1]} as a whole."
                )
            step = _list_index(node, part, argument) if isinstance(node, list) else _key(node, part)
            path += (step,)
            absent = isinstance(node, dict) and node.get(step) is None
            if depth == len(parts) or absent:
                node[step] = value if depth == len(parts) else {}  # type: ignore[index]
                self._overrides[folded(path)] = argument
            node = node[step]  # type: ignore[index]


def _key(known: Collection[str], typed: str) -> str:
    alike = (key for key in known if key.lower() == typed.lower())
    return typed if typed in known else next(alike, typed)


def _list_index(entries: list[Any], part: str, argument: str) -> int:
    names = [str(n) for n in range(len(entries))]
    names += [
        str(entry.get(_key(entry, "name"), "")) if isinstance(entry, dict) else ""
        for entry in entries
    ]
    if (name := _key(names, part)) not in names:
        raise InputError(
            f"{argument}: there is no entry {part!r}. {suggest(part, filter(None, names))}"
        )
    return names.index(name) % len(entries)


def load_document(path: Path) -> Document:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}. Check the path.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(
            f"{path}: it is over {MAX_BYTES >> 10} kB, too large for a plan or a bench. "
            "Check the name."
        )
    encoding = text_encoding(raw + b"\n\n")  # or a last letter could pass for half of one
    try:
        tree, lines = parse(text := raw.decode(encoding))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}:{line}: this is not UTF-8 text. Save it as UTF-8.") from None
    except YamlProblem as problem:
        raise InputError(f"{path}:{problem.line}: {problem}") from None
    if not isinstance(tree, dict):
        found = "is empty" if tree is None else "is not made of `key: value` pairs"
        raise InputError(f"{path}:1: the file {found}. See docs/plans.md for an example.")
    warnings = []
    if encoding == LEGACY and (word := re.search(r"[^\0-\x7f]\w{0,20}", text)):
        warnings.append(
            f"{path} is not UTF-8, so it is read as Windows-1252. If {word[0]!r} is not what you "
            "wrote, save it as UTF-8."
        )
    return Document(path, tree, warnings, lines)


def parse_assignment(text: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is YAML.

    >>> parse_assignment("cfo_hz=1e5")
    ('cfo_hz', 100000.0)
    """
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {text}: write it as KEY=VALUE.")
    try:
        return key.strip(), parse(value)[0]
    except YamlProblem:
        raise InputError(
            f"--set {text}: the value is not valid YAML. Put text in quotes, as KEY='\"*.dat\"'."
        ) from None


def apply_overrides(document: Document, kind: str, assignments: Iterable[str]) -> None:
    """Apply those `--set` arguments whose key starts with `kind`, which is `plan` or `bench`."""
    for text in assignments:
        key, value = parse_assignment(text)
        root, _, rest = key.partition(".")
        if root.lower() not in ("plan", "bench") or not rest:
            raise InputError(
                f"--set {text}: start the key with `plan.` or `bench.`, as in "
                "plan.tests.0.with.frames=50 or bench.devices.radio.impairments.cfo_hz=1e5."
            )
        if root.lower() == kind:
            document.override(rest, value, argument=f"--set {text}")


def to_yaml(data: Mapping[str, Any]) -> str:
    writer, text = YAML(), io.StringIO()
    writer.indent(sequence=4, offset=2)
    writer.dump(dict(data), text)
    return text.getvalue()
