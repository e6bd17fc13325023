"""A YAML file that remembers where each key came from, so that errors can point at it."""

import io
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from ruamel.yaml import YAML
from ruamel.yaml.constructor import DuplicateKeyError
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.scalarbool import ScalarBoolean

from hil.core.errors import InputError, suggest
from hil.core.files import text_encoding
from hil.core.settings import KeyPath, Problem, explain

M = TypeVar("M", bound=BaseModel)
_MAX_BYTES = 1 << 20
_MAX_NODES = 200_000  # aliases can make a small file unfold without end
_MAX_PROBLEMS = 10


@dataclass
class Document:
    path: Path
    data: dict[str, Any] = field(default_factory=dict)
    _lines: dict[KeyPath, int] = field(default_factory=dict)
    _overrides: dict[KeyPath, str] = field(default_factory=dict)

    def where(self, key: KeyPath) -> str:
        """`file:line`, or the `--set` argument that gave the key."""
        for size in range(len(key), 0, -1):
            if key[:size] in self._overrides:
                return self._overrides[key[:size]]
        lines = (self._lines.get(key[:size]) for size in range(len(key), 0, -1))
        return f"{self.path}:{next(filter(None, lines), 1)}"

    def folder_for(self, key: KeyPath) -> Path:
        """What a relative path under `key` is relative to."""
        typed = any(key[:size] in self._overrides for size in range(len(key) + 1))
        return Path() if typed else self.path.parent

    def error(self, problems: Iterable[Problem], *, under: KeyPath = ()) -> InputError:
        lines = dict.fromkeys(f"{self.where(under + p.path)}: {p.message}" for p in problems)
        return InputError("\n".join(list(lines)[:_MAX_PROBLEMS]))

    def validate(
        self, model: type[M], data: Any, *, under: KeyPath = (), other_keys: tuple[str, ...] = ()
    ) -> M:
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
            step = _list_index(node, part, argument) if isinstance(node, list) else part
            path += (step,)
            absent = isinstance(node, dict) and node.get(step) is None
            if depth == len(parts) or absent:
                node[step] = value if depth == len(parts) else {}  # type: ignore[index]
                self._overrides[path] = argument
            node = node[step]  # type: ignore[index]

    def _plain(self, node: Any, path: KeyPath) -> Any:
        if len(self._lines) > _MAX_NODES:
            raise InputError(f"{self.path}: its aliases unfold to over {_MAX_NODES} values.")
        if isinstance(node, dict):
            for key in node:
                place = (node.lc.data or {}).get(key)  # type: ignore[attr-defined]
                self._lines[*path, str(key)] = place[0] + 1 if place else 0
            return {str(key): self._plain(value, (*path, str(key))) for key, value in node.items()}
        if isinstance(node, list):
            for index in range(len(node)):
                self._lines[*path, index] = node.lc.item(index)[0] + 1  # type: ignore[attr-defined]
            return [self._plain(value, (*path, index)) for index, value in enumerate(node)]
        if isinstance(node, bool | ScalarBoolean):
            return bool(node)
        return next((kind(node) for kind in (int, float, str) if isinstance(node, kind)), node)


def _list_index(entries: list[Any], part: str, argument: str) -> int:
    names = [str(n) for n in range(len(entries))]
    names += [str(entry.get("name", "")) if isinstance(entry, dict) else "" for entry in entries]
    if part not in names:
        raise InputError(
            f"{argument}: there is no entry {part!r}. {suggest(part, filter(None, names))}"
        )
    return names.index(part) % len(entries)


def load_document(path: Path) -> Document:
    try:
        with path.open("rb") as file:
            raw = file.read(_MAX_BYTES + 1)
        if len(raw) > _MAX_BYTES:
            raise InputError(
                f"{path}: it is over 1 MB, too large for a plan or a bench. Check the name."
            )
        tree = YAML().load(raw.decode(text_encoding(raw)))
        if not isinstance(tree, dict):
            found = "is empty" if tree is None else "is not made of `key: value` pairs"
            raise InputError(f"{path}:1: the file {found}. See docs/plans.md for an example.")
        document = Document(path)
        document.data = document._plain(tree, ())
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}:{line}: this is not UTF-8 text. Save it as UTF-8.") from None
    except InputError:
        raise
    except (YAMLError, RecursionError, ValueError, TypeError) as error:
        raise InputError(f"{path}:{_yaml_problem(error)}") from None
    return document


def _yaml_problem(error: Exception) -> str:
    if not isinstance(error, MarkedYAMLError):
        return f"1: this is not valid YAML: {str(error).splitlines()[0]}. Check that it is text."
    line = error.problem_mark.line + 1
    if isinstance(error, DuplicateKeyError):
        return f"{line}: {str(error.problem).split(' with value')[0]}. Keep one of the two."
    opened = error.context_mark.line + 1 if error.context_mark else line
    since = f" from line {opened} on" if opened != line else ""
    return (
        f"{line}: this is not valid YAML: {error.problem}. "
        f"Check the indentation (spaces, not tabs), colons, brackets and quotes{since}."
    )


def parse_assignment(text: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is YAML.

    >>> parse_assignment("cfo_hz=1e5")
    ('cfo_hz', 100000.0)
    """
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {text}: write it as KEY=VALUE.")
    try:
        return key.strip(), Document(Path("--set"))._plain(YAML().load(value), ())
    except (YAMLError, RecursionError, ValueError, TypeError):
        raise InputError(
            f"--set {text}: the value is not valid YAML. Put text in quotes, as KEY='\"*.dat\"'."
        ) from None


def apply_overrides(document: Document, kind: str, assignments: Iterable[str]) -> None:
    """Apply those `--set` arguments whose key starts with `kind`, which is `plan` or `bench`."""
    for text in assignments:
        key, value = parse_assignment(text)
        root, _, rest = key.partition(".")
        if root not in ("plan", "bench") or not rest:
            raise InputError(
                f"--set {text}: start the key with `plan.` or `bench.`, as in "
                "plan.tests.0.with.frames=50 or bench.devices.radio.impairments.cfo_hz=1e5."
            )
        if root == kind:
            document.override(rest, value, argument=f"--set {text}")


def to_yaml(data: Mapping[str, Any]) -> str:
    writer, text = YAML(), io.StringIO()
    writer.indent(sequence=4, offset=2)
    writer.dump(dict(data), text)
    return text.getvalue()
