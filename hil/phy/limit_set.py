"""A standard's limits as data, each with its source. A user's own set is laid over it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, field_validator

from hil.core.errors import suggest
from hil.core.settings import Name, Problem, Settings

Table = list[list[float]]


class Entry(Settings):
    value: Any  # a number, numbers by rate, or a table
    source: str = Field(min_length=1)
    confirmed: bool = False
    below_hz: float | None = None
    bandwidth_mhz: float | None = None

    @field_validator("value")
    @classmethod
    def _numbers(cls, value: Any) -> Any:
        def number(item: Any) -> float:
            if isinstance(item, bool) or not abs(float(item)) < float("inf"):
                raise TypeError
            return float(item)

        try:
            if isinstance(value, dict):
                return {number(rate): number(item) for rate, item in value.items()}
            return (
                [list(map(number, list.copy(row))) for row in value]
                if isinstance(value, list)
                else number(value)
            )
        except (TypeError, ValueError):
            raise ValueError(
                "value must be a number, numbers by rate such as {6: -5}, or rows of numbers"
            ) from None


@dataclass(frozen=True, slots=True)
class Rule:
    """What holds for one rate on one channel."""

    value: Any  # a number or a `Table`
    source: str
    confirmed: bool


class LimitSet(Settings):
    format: Literal[1] = 1
    name: str = Field(min_length=1)
    phy: str
    rules: dict[Name, list[Entry]] = Field(min_length=1)

    @field_validator("rules", mode="before")
    @classmethod
    def _one_or_more(cls, rules: Any) -> Any:
        if not isinstance(rules, dict):
            return rules
        return {
            name: given if isinstance(given, list) else [given] for name, given in rules.items()
        }

    def rule(
        self,
        name: str,
        *,
        rate_mbps: float,
        frequency_hz: float,
        bandwidth_mhz: float | None = None,
    ) -> Rule:
        for entry in self.rules[name]:
            value = entry.value.get(rate_mbps) if isinstance(entry.value, dict) else entry.value
            in_band = entry.below_hz is None or frequency_hz < entry.below_hz
            if value is not None and in_band and entry.bandwidth_mhz in (None, bandwidth_mhz):
                return Rule(value, entry.source, entry.confirmed)
        raise KeyError(name)

    def over(self, standard: "LimitSet") -> "LimitSet":
        rules = {
            name: self.rules.get(name, []) + entries for name, entries in standard.rules.items()
        }
        return self.model_copy(update={"rules": rules})

    def problems(self, standard: "LimitSet") -> Iterator[Problem]:
        """A rule that nothing would read must not look as if it were judged."""
        rates = {
            rate
            for entries in standard.rules.values()
            for e in entries
            if isinstance(e.value, dict)
            for rate in e.value
        }
        for name, entries in self.rules.items():
            if name not in standard.rules:
                yield Problem(
                    ("rules", name), f"there is no rule {name!r}. {suggest(name, standard.rules)}"
                )
                continue
            model = standard.rules[name][-1].value
            for value in (entry.value for entry in entries):
                if isinstance(model, list):
                    fits = (
                        isinstance(value, list)
                        and bool(value)
                        and {len(row) for row in value} == {len(model[0])}
                    )
                    if not (fits and sorted(value) == value and value[0][0] > 0):
                        yield Problem(
                            ("rules", name),
                            f"{name} takes rows of {len(model[0])} numbers in rising order, "
                            f"as in {model}.",
                        )
                elif isinstance(value, list):
                    yield Problem(("rules", name), f"{name} takes a number, or numbers by rate.")
                elif isinstance(value, dict) and (unknown := value.keys() - rates):
                    known = (f"{rate:g}" for rate in sorted(rates))
                    yield Problem(
                        ("rules", name),
                        f"there is no rate of {min(unknown):g} Mb/s. Choose from: "
                        f"{', '.join(known)}.",
                    )
                elif why := _out_of_range(
                    name, list(value.values()) if isinstance(value, dict) else [value]
                ):
                    yield Problem(("rules", name), why)


def _out_of_range(name: str, values: list[float]) -> str | None:
    if name in ("per", "busy_rate") and not all(0 < value < 1 for value in values):
        return f"{name} is a ratio between 0 and 1. Write 10 % as 0.1."
    if name.endswith(("_ppm", "_hz")) and min(values, default=1) <= 0:
        return f"{name} must be above 0."
    if name in ("evm_db", "lo_leakage_db") and max(values, default=0) > 0:
        return f"{name} is in dB below the signal, so it must be negative."
    return None


@cache
def shipped_limits(file: Path) -> LimitSet:
    from hil.core.document import load_document  # YAML is slow to import

    return LimitSet.model_validate(load_document(file).data)
