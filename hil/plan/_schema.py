"""A plan file's shape, and its sweeps. Each procedure and PHY checks its own parameters."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, Literal

from pydantic import Field, ValidationInfo, field_validator

from hil.core.errors import suggest
from hil.core.plugins import plugin_name
from hil.core.settings import Name, Problem, Settings
from hil.measure.verdicts import Decision
from hil.plan._ranges import MAX_POINTS, axis

STANDARD = "standard"
_TOO_MANY = f"the plan has over {MAX_POINTS} points. Thin this sweep, or split the plan."


class PlannedTest(Settings):
    name: str = Field(min_length=1, max_length=200, coerce_numbers_to_str=True)
    procedure: str
    phy: str
    sweep: dict[Name, Any] = Field({})
    fixed: dict[Name, Any] = Field({}, alias="with")
    # `standard`, or for each measurement a limit or `standard`
    limits: dict[Name, Name | Any] | Name | Any = Field({})
    advice: str = ""  # what to check, shown with a point that does not pass

    @field_validator("procedure", "phy")
    @classmethod
    def _as_registered(cls, name: str, info: ValidationInfo) -> str:
        return plugin_name("phy" if info.field_name == "phy" else "procedure", name)

    @field_validator("sweep", mode="before")
    @classmethod
    def _not_blank(cls, sweep: Any) -> Any:
        if sweep is None or sweep == {}:
            raise ValueError(
                "the sweep is empty. Fill it, as in {rate_mbps: [6, 54]}, or remove it"
            )
        return sweep

    @property
    def axes(self) -> dict[str, list[Any]]:
        return {key: axis(key, given) for key, given in self.sweep.items()}

    @property
    def point_count(self) -> int:
        return math.prod(map(len, self.axes.values()))

    def combinations(self) -> Iterator[dict[str, Any]]:
        """Each point's parameters. The sweep's last key changes fastest."""
        axes = self.axes
        for values in itertools.product(*axes.values()):
            yield dict(zip(axes, values, strict=True)) | self.fixed

    def problems(self) -> Iterator[Problem]:
        points = 1
        for key, given in self.sweep.items():
            try:
                values = axis(key, given)
            except ValueError as error:
                yield Problem(("sweep", key), f"{error}.")
                return
            if (points := points * max(1, len(values))) > MAX_POINTS:
                yield Problem(("sweep", key), _TOO_MANY)
                return
            if not values or given is None:
                message = (
                    f"the sweep over {key} is empty, so nothing would be tested. List its values."
                )
                yield Problem(("sweep", key), message)
            if key in self.fixed:
                yield Problem(("with", key), f"{key} is in both `sweep` and `with`. Keep one.")
        if self.limits != STANDARD and not isinstance(self.limits, dict):
            fix = suggest(self.limits, [STANDARD, "limits such as {per: {max: 0.1}}"])
            yield Problem(("limits",), f"limits cannot be {self.limits or 'blank'}. {fix}")


class Plan(Settings):
    format: Literal[1] = 1
    name: str = Field(min_length=1, max_length=200, coerce_numbers_to_str=True)
    description: str = ""
    decision: Decision = "interval"
    confidence: float = Field(0.95, ge=0.5, le=0.999999)
    keep_captures: Literal["not_passed", "all", "none"] = "not_passed"
    limit_set: str | None = None  # a file, laid over the standard's limits
    image: str | None = None
    manifest: str | None = None
    pdf: bool = False
    not_tested: list[str] = Field([])  # for the report
    stop_on_failure: bool = False
    tests: list[PlannedTest] = Field(min_length=1)

    def problems(self) -> Iterator[Problem]:
        names, points = set(), 0
        for index, test in enumerate(self.tests):
            for problem in (problems := list(test.problems())):
                yield Problem(("tests", index, *problem.path), problem.message)
            if problems:
                return
            if test.name in names:
                yield Problem(
                    ("tests", index, "name"), f"two tests are named {test.name!r}. Rename one."
                )
            names.add(test.name)
            points += test.point_count
            if points > MAX_POINTS:
                yield Problem(("tests", index, "sweep"), _TOO_MANY)
                return
