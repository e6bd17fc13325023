"""`--set` arguments, for the commands that read no plan."""

from collections.abc import Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from hil.core.errors import InputError
from hil.core.settings import explain

M = TypeVar("M", bound=BaseModel)


def parse_options(assignments: Sequence[str]) -> dict[str, Any]:
    if not assignments:
        return {}
    from hil.core.document import parse_assignment  # YAML is slow to import

    return dict(map(parse_assignment, assignments))


def build(model: type[M], options: dict[str, Any], *, beside: Sequence[str] = ()) -> M:
    """`model` from the options, leaving out those named in `beside`."""
    try:
        return model.model_validate({k: v for k, v in options.items() if k not in beside})
    except ValidationError as error:
        problems = explain(error, model, other_keys=tuple(beside))
        raise InputError("\n".join(problem.message for problem in problems)) from None
