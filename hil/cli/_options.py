"""`--set` arguments, for the commands that read no plan."""

import re
from collections.abc import Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from hil.core.errors import InputError
from hil.core.settings import explain
from hil.core.spelling import respell

M = TypeVar("M", bound=BaseModel)


def parse_options(assignments: Sequence[str]) -> dict[str, Any]:
    if not assignments:
        return {}
    from hil.core.document import parse_assignment  # YAML is slow to import

    return {key.lower(): value for key, value in map(parse_assignment, assignments)}


def build(model: type[M], options: dict[str, Any], *, beside: Sequence[str] = ()) -> M:
    """`model` from the options, leaving out those named in `beside`."""
    own = {key: value for key, value in options.items() if key not in beside}
    if misspelt := respell(model, own):
        raise InputError("\n".join(problem.message for problem in misspelt))
    try:
        return model.model_validate(own)
    except ValidationError as error:
        problems = explain(error, model, other_keys=tuple(beside))
        raise InputError("\n".join(problem.message for problem in problems)) from None


def parse_psdu(text: str) -> bytes:
    digits = re.sub(r"^0[xX]|[\s:]", "", text.strip())
    if wrong := re.search("[^0-9a-fA-F]", digits):
        raise InputError(f"--psdu-hex has {wrong[0]!r} in it. Use only 0-9 and a-f, two a byte.")
    if len(digits) % 2:
        raise InputError(f"--psdu-hex has {len(digits)} digits. Give two for each byte.")
    return bytes.fromhex(digits)
