"""Settings as typed, rewritten as a model expects them: names in its case, numbers in its units."""

from collections.abc import Iterator
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from hil.core.quantities import quantity
from hil.core.settings import ANY_CASE, KeyPath, Problem

_BOUNDS = ("min", "max", "value")  # they are in the unit of the key above them


def respell(model: type[BaseModel], data: Any, *, above: str = "") -> list[Problem]:
    """In place. What it does not recognise is left for the model to refuse.

    `above` is the key under which `data` stands.
    """
    speller = _Speller()
    speller.rewritten(data, model, (), above)
    return speller.problems


@cache
def _fields(model: type[BaseModel]) -> dict[str, Any]:
    return {
        field.alias or name: Annotated[field.annotation, None, *field.metadata]
        for name, field in model.model_fields.items()
    }


def _kinds(annotation: Any, marks: tuple[Any, ...] = ()) -> Iterator[tuple[Any, tuple[Any, ...]]]:
    """Each type that an annotation allows, and the constraints on it."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        more = (mark.metadata if isinstance(mark, FieldInfo) else [mark] for mark in arguments[1:])
        yield from _kinds(arguments[0], (*marks, *(mark for some in more for mark in some)))
    elif origin in (Union, UnionType):
        for argument in arguments:
            yield from _kinds(argument, marks)
    elif annotation is not NoneType:
        yield annotation, marks


def _folded(text: Any) -> Any:
    return text.strip().lower() if isinstance(text, str) else text


class _Speller:
    def __init__(self) -> None:
        self.problems: list[Problem] = []

    def rewritten(self, value: Any, annotation: Any, path: KeyPath, key: str) -> Any:
        if isinstance(value, str):
            return self._text(value, annotation, path, key)
        for kind, _ in _kinds(annotation) if isinstance(value, dict | list) else ():
            origin, arguments = get_origin(kind), get_args(kind)
            bound = kind is Any and bool(path) and path[-1] in _BOUNDS
            if isinstance(value, list) and origin in (list, tuple):
                fixed = origin is tuple and ... not in arguments
                for n, item in enumerate(value[: len(arguments) if fixed else None]):
                    value[n] = self.rewritten(item, arguments[n * fixed], (*path, n), key)
            elif isinstance(value, list):
                continue
            elif origin is list:  # one entry may stand for a list of them
                self.rewritten(value, arguments[0], path, key)
            elif origin is dict or bound:
                self._mapping(value, *(arguments or (str, float)), path=path, key=key)
            elif isinstance(kind, type) and issubclass(kind, BaseModel):
                self._model(value, _fields(kind), path, key)
        return value

    def _model(self, data: dict[Any, Any], fields: dict[str, Any], path: KeyPath, key: str) -> None:
        if not data.keys() <= fields.keys():
            known = {name.lower(): name for name in fields}
            self._rename(data, {name: known.get(_folded(name), name) for name in data}, path)
        for name, value in data.items():
            if name in fields:
                unit_key = key if name in _BOUNDS and key else name
                data[name] = self.rewritten(value, fields[name], (*path, name), unit_key)

    def _mapping(
        self, data: dict[Any, Any], names: Any, values: Any, *, path: KeyPath, key: str
    ) -> None:
        if any_case := ANY_CASE in get_args(names):
            self._rename(data, {name: _folded(name) for name in data}, path)
        for name, value in data.items():
            data[name] = self.rewritten(
                value, values, (*path, name), str(name) if any_case else key
            )

    def _rename(self, data: dict[Any, Any], names: dict[Any, Any], path: KeyPath) -> None:
        given = list(data.items())
        data.clear()
        for name, value in given:
            if names[name] in data:
                message = f"found duplicate key {names[name]!r}, in another letter case."
                self.problems.append(Problem((*path, name), f"{message} Keep one of the two."))
            data[names[name]] = value

    def _text(self, text: str, annotation: Any, path: KeyPath, key: str) -> Any:
        numeric = ratio = False
        for kind, marks in _kinds(annotation):
            choices = get_args(kind) if get_origin(kind) is Literal else ()
            for choice in choices:
                if _folded(choice) == _folded(text):
                    return choice
            if kind is str:
                return _folded(text) if ANY_CASE in marks else text
            if get_origin(kind) is list:
                return self._text(text, get_args(kind)[0], path, key)
            numeric |= kind in (int, float) or any(type(c) in (int, float) for c in choices)
            numeric |= kind is Any and bool(path) and path[-1] in _BOUNDS
            ratio |= kind is float and any(
                getattr(mark, "le", getattr(mark, "lt", 2)) <= 1 for mark in marks
            )
        try:
            number = quantity(text, key, ratio=ratio) if numeric else None
        except ValueError as error:
            self.problems.append(Problem(path, f"{error}."))
            return text
        return text if number is None else number
