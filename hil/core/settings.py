"""The base of everything that a user configures, and plain words for what is wrong with it."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator

from hil.core.errors import suggest

KeyPath = tuple[str | int, ...]
ANY_CASE = "any letter case"
Name = Annotated[str, ANY_CASE]  # a key or a value that a file may give in capitals


class Settings(BaseModel):
    """Frozen, and strict about unknown keys, NaN and booleans given as numbers."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_boolean_numbers(cls, value: Any, info: ValidationInfo) -> Any:
        annotation = cls.model_fields[info.field_name or ""].annotation
        kinds = {annotation, *get_args(annotation)}
        if isinstance(value, bool) and not kinds & {bool, Any}:
            raise ValueError(f"{info.field_name} cannot be {str(value).lower()}; give a value")
        return value


@dataclass(frozen=True, slots=True)
class Problem:
    """One thing wrong with some settings, and the key that it belongs to."""

    path: KeyPath
    message: str


def explain(
    error: ValidationError, model: type[BaseModel], *, other_keys: tuple[str, ...] = ()
) -> Iterator[Problem]:
    """Pydantic's errors in the user's terms. `other_keys` may stand beside the model's own."""
    details = error.errors()
    # A misspelt key also shows as a missing one, and the misspelling is the cause.
    misspelt = {d["loc"][:-1] for d in details if d["type"] == "extra_forbidden"}
    for detail in details:
        path = detail["loc"]
        if detail["type"] == "extra_forbidden":
            known = [*_keys_at(model, path[:-1]), *(other_keys if len(path) == 1 else ())]
            yield Problem(path, f"unknown key {path[-1]!r}. {suggest(path[-1], known)}")
        elif detail["type"] != "missing" or path[:-1] not in misspelt:
            yield Problem(path, _describe(detail))


def _describe(detail: Mapping[str, Any]) -> str:
    name = next((part for part in reversed(detail["loc"]) if isinstance(part, str)), "the file")
    given = "empty" if detail["input"] is None else f"{detail['input']!r:.60}"
    match detail["type"]:
        case "missing":
            return f"the key {name!r} is missing. Add it."
        case "value_error":
            return f"{str(detail['ctx']['error']).rstrip('.')}."
        case "too_short" | "string_too_short" if not detail["input"]:
            return f"{name} is empty. Give it a value."
        case "model_type" | "dict_type":
            return f"{name} must be made of `key: value` pairs, not {given}."
        case "list_type":
            return f"{name} must be a list, with `- ` before each entry, not {given}."
        case "string_pattern_mismatch":
            return f"{name} cannot be {given}. It must fit the pattern {detail['ctx']['pattern']}"
        case "string_type" if detail["input"] is None:
            return f"{name} is empty. Give it a value, or leave it out."
        case "string_type":
            return f"{name} must be text, not {given}. Put it in quotes."
        case "float_parsing" | "int_parsing":
            return f"{name} must be a number, such as 100 or 1e5, not {given}."
        case "int_from_float":
            return f"{name} must be a whole number, not {given}."
    rule = detail["msg"].removeprefix("Input ").replace("should", "must").replace("valid ", "")
    rule = re.sub("^(String|List|Tuple) | after validation.*", "", rule)
    return f"{name} {rule.split(', ')[0] if 'got' in rule else rule}, not {given}."


def _keys_at(model: type[BaseModel], path: KeyPath) -> list[str]:
    for part in path:
        fields = {field.alias or name: field for name, field in model.model_fields.items()}
        if part in fields:
            model = next(_models_in(fields[str(part)].annotation), model)
    return [field.alias or name for name, field in model.model_fields.items()]


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)
