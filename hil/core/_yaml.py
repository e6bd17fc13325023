"""YAML to plain values and the line of each, within limits on what it can unfold to."""

import re
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.composer import Composer
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from hil.core.settings import KeyPath

MAX_DEPTH = 32
MAX_VALUES = 200_000
_MAX_CHARACTERS = 1 << 22
_TAG = "tag:yaml.org,2002:"
_QUOTES = re.compile("[\u201c\u201e](.*)[\u201d\u201c]|\u2018(.*)\u2019")


class YamlProblem(Exception):
    def __init__(self, line: int, message: str) -> None:
        super().__init__(message)
        self.line = line


class _ShallowComposer(Composer):
    _level = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self._level += 1
        if self._level > MAX_DEPTH:
            raise _too_deep(parent)
        node = super().compose_node(parent, index)
        self._level -= 1
        return node


def _line(node: Node) -> int:
    return int(node.start_mark.line) + 1


def _too_deep(node: Node) -> YamlProblem:
    return YamlProblem(
        _line(node), f"it is nested over {MAX_DEPTH} deep. Check its brackets and its aliases."
    )


def folded(path: KeyPath) -> KeyPath:
    return tuple(part.strip().lower() if isinstance(part, str) else part for part in path)


def parse(text: str) -> tuple[Any, dict[KeyPath, int]]:
    """The content, and the line of each key by its `folded` path. No tag builds an object."""
    yaml = YAML(typ="safe", pure=True)
    yaml.Composer = _ShallowComposer
    yaml.composer.warn_double_anchors = False
    reader = _Reader(yaml.constructor)
    try:
        roots = [root for root in yaml.compose_all(_cleaned(text)) if root.value != ""]
    except MarkedYAMLError as error:
        line = error.problem_mark.line + 1
        opened = error.context_mark.line + 1 if error.context_mark else line
        since = f" from line {opened} on" if opened != line else ""
        raise YamlProblem(
            line,
            f"this is not valid YAML: {error.problem}. "
            f"Check the indentation (spaces, not tabs), colons, brackets and quotes{since}.",
        ) from None
    except (YAMLError, ValueError, AssertionError, OverflowError) as error:
        why = str(error).partition("\n")[0]
        raise YamlProblem(1, f"this is not valid YAML: {why}. Check that it is text.") from None
    if len(roots) > 1:
        raise YamlProblem(_line(roots[1]), "a second document starts here. Give it its own file.")
    return reader.plain(roots[0], (), 0) if roots else None, reader.lines


def _cleaned(text: str) -> str:
    """Without what editors and web pages leave in a file unseen."""
    lines = re.split(r"\r*\n|\r", text.rstrip("\x1a\0"))
    spaced = (re.sub("[\ufeff\u200b]", "", line).replace("\xa0", " ").rstrip() for line in lines)
    return "\n".join(spaced)


class _Reader:
    def __init__(self, constructor: Any) -> None:
        self._constructor, self._values, self._characters = constructor, 0, 0
        self.lines: dict[KeyPath, int] = {}

    def plain(self, node: Node, path: KeyPath, depth: int) -> Any:
        self._count(node, depth)
        if isinstance(node, ScalarNode):
            return self._scalar(node)
        if node.tag not in (f"{_TAG}seq", f"{_TAG}map"):
            raise _tagged(node)
        if isinstance(node, SequenceNode):
            self.lines |= {(*path, n): _line(item) for n, item in enumerate(node.value)}
            return [self.plain(item, (*path, n), depth + 1) for n, item in enumerate(node.value)]
        data = {}
        for name, (key, value) in self._pairs(node, depth).items():
            self.lines[here := path + folded((name,))] = _line(key)
            data[name] = self.plain(value, here, depth + 1)
        return data

    def _count(self, node: Node, depth: int) -> None:
        self._values += 1
        self._characters += len(node.value)
        if depth > MAX_DEPTH:
            raise _too_deep(node)
        if self._values > MAX_VALUES or self._characters > _MAX_CHARACTERS:
            raise YamlProblem(
                _line(node), f"its aliases unfold to over {MAX_VALUES} values or 4 MB. Use fewer."
            )

    def _pairs(self, node: Node, depth: int) -> dict[str, tuple[Node, Node]]:
        self._count(node, depth)
        if not isinstance(node, MappingNode):
            raise YamlProblem(
                _line(node), "`<<` can merge only `key: value` pairs. Check the alias."
            )
        own: dict[str, tuple[Node, Node]] = {}
        merged: dict[str, tuple[Node, Node]] = {}
        for key, value in node.value:
            if key.tag == f"{_TAG}merge":
                for part in value.value if isinstance(value, SequenceNode) else [value]:
                    merged = self._pairs(part, depth + 1) | merged
                continue
            if not isinstance(key, ScalarNode):
                raise YamlProblem(_line(key), "a key must be a word. Put text in braces in quotes.")
            if (name := str(self.plain(key, (), depth))) in own:
                raise YamlProblem(_line(key), f'found duplicate key "{name}". Keep one of the two.')
            own[name] = key, value
        return merged | own

    def _scalar(self, node: ScalarNode) -> Any:
        kind = str(node.tag).removeprefix(_TAG)
        if kind in ("str", "timestamp", "value", "merge"):
            curled = not node.style and _QUOTES.fullmatch(node.value)  # by a word processor
            return curled[1] or curled[2] or "" if curled else str(node.value)
        if kind not in ("int", "float", "bool", "null"):
            raise _tagged(node)
        try:
            value = getattr(self._constructor, f"construct_yaml_{kind}")(node)
        except (ValueError, LookupError):
            return str(node.value)
        # Too large for a float, and so for any setting.
        return str(node.value) if kind == "int" and value.bit_length() > 1000 else value


def _tagged(node: Node) -> YamlProblem:
    tag = str(node.tag).replace(_TAG, "!!")
    return YamlProblem(_line(node), f"the tag {tag[:60]} is not read. Give a plain value.")
