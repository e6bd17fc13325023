"""Commands with a point's parameters in braces."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from hil.bench import Tuning
from hil.core.errors import SettingError, suggest

# Braces around anything but a name are left alone, so JSON and code can stand in an argument.
_FIELD = re.compile(r"\{\{([A-Za-z_]\w*)\}\}|(?<!\$)\{([A-Za-z_]\w*)\}")


def values_of(tuning: Tuning) -> dict[str, Any]:
    known = {"frequency_hz": tuning.frequency_hz, "sample_rate_hz": tuning.sample_rate_hz}
    return {**tuning.params, **{name: value for name, value in known.items() if value is not None}}


def fill(template: str, values: Mapping[str, Any]) -> str:
    """
    >>> fill("{rate_mbps} {{rate_mbps}} {'a': 1}", {"rate_mbps": 6.0})
    "6 {rate_mbps} {'a': 1}"
    """

    def text(found: re.Match[str]) -> str:
        if found[1]:
            return f"{{{found[1]}}}"
        value = values[found[2]]
        if isinstance(value, bool):
            return str(value).lower()
        return str(int(value) if isinstance(value, float) and value.is_integer() else value)

    return _FIELD.sub(text, template)


def check_names(key: str, templates: Iterable[str], names: Collection[str]) -> None:
    for name in (found[2] for template in templates for found in _FIELD.finditer(template)):
        if name and name not in names:
            fix = suggest(name, sorted(names)) if names else "This command can take none."
            raise SettingError(
                key,
                f"{{{name}}} is not a parameter of every point. {fix} For the text itself, "
                f"write {{{{{name}}}}}.",
            )
