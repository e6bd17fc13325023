"""A plan file's shape, and its sweeps. Each procedure and PHY checks its own parameters."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, Literal

from pydantic import Field, field_validator

from hil.core.errors import suggest
from hil.core.settings import Problem, Settings
from hil.measure.verdicts import Decision

STANDARD = "standard"
MAX_POINTS = 50_000


class PlannedTest(Settings):
    name: str = Field(min_length=1)
    procedure: str
    phy: str
    sweep: dict[str, Any] = Field({})
    fixed: dict[str, Any] = Field({}, alias="with")
    limits: Any = Field({})  # `standard`, or for each measurement a limit or `standard`
    advice: str = ""  # what to check, shown with a point that does not pass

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
        return {key: v if isinstance(v, list) else [v] for key, v in self.sweep.items()}

    @property
    def point_count(self) -> int:
        return math.prod(map(len, self.axes.values()))

    def combinations(self) -> Iterator[dict[str, Any]]:
        """Each point's parameters. The sweep's last key changes fastest."""
        axes = self.axes
        for values in itertools.product(*axes.values()):
            yield dict(zip(axes, values, strict=True)) | self.fixed

    def problems(self) -> Iterator[Problem]:
        for key, values in self.axes.items():
            if not values or self.sweep[key] is None:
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
    name: str = Field(min_length=1)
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
            for problem in test.problems():
                yield Problem(("tests", index, *problem.path), problem.message)
            if test.name in names:
                yield Problem(
                    ("tests", index, "name"), f"two tests are named {test.name!r}. Rename one."
                )
            names.add(test.name)
            points += test.point_count
            if points > MAX_POINTS:
                message = (
                    f"the plan has over {MAX_POINTS} points. Thin this sweep, or split the plan."
                )
                yield Problem(("tests", index, "sweep"), message)
                return
