"""The ways a command can go wrong that are not the device's fault."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A plan, bench, file or argument cannot be used. The message names the cause and the fix."""


class SettingError(InputError):
    """An `InputError` about one key. Whoever read the key from a file adds the file and line."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class BenchError(RuntimeError):
    """The bench, not the device under test, went wrong."""


class Refused(BenchError):
    """A `BenchError` that trying again would not mend."""


class NotApplicable(Exception):
    """This bench cannot do what a point asks of it."""


def suggest(wrong: object, choices: Iterable[object]) -> str:
    """The likely fix for a name that is not among the choices.

    >>> suggest("lenght", ["frames", "length"])
    "Did you mean 'length'? Choose from: frames, length."
    """
    names = [str(choice) for choice in choices]
    text = str(wrong).lower()
    near = [name for name in names if name.lower().startswith(f"{text}_")]  # the unit was left off
    near += difflib.get_close_matches(text, names, n=1)
    hint = f"Did you mean {near[0]!r}? " if near else ""
    return f"{hint}Choose from: {', '.join(names)}."
