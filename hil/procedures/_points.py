"""A plan's tests as points, each checked against its procedure and its PHY."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from pydantic import ValidationError

from hil.bench import BadCapture, Journal
from hil.channel import Impairments
from hil.core.document import Document, load_document
from hil.core.errors import BenchError, InputError, NotApplicable, SettingError, suggest
from hil.core.plugins import load_plugin, plugin_name
from hil.core.settings import KeyPath, Problem, Settings, explain
from hil.core.spelling import respell
from hil.core.tuning import one_blas_thread
from hil.measure.diagnosis import Clues
from hil.measure.verdicts import RATIOS, Limit, Measurement, Verdict, unit_of
from hil.phy import Finding, LimitSet, Phy
from hil.plan import STANDARD, Plan, PlannedTest
from hil.procedures._base import Outcome, PointContext, Procedure
from hil.procedures._explaining import explain as explain_outcome
from hil.procedures._limits import STANDARD_RULES, Limits

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Point:
    index: int
    test: PlannedTest
    procedure: Procedure
    phy: Phy
    limits: Limits

    @property
    def params(self) -> dict[str, Any]:
        """The procedure's parameters, defaults included, and the PHY options that were given."""
        values = self.procedure.model_dump(exclude_none=True, exclude={"impairments"})
        if added := getattr(self.procedure, "impairments", None):
            values |= added.model_dump(mode="json", exclude_unset=True)
        values |= self.phy.model_dump(exclude_unset=True)
        return {
            k: int(v) if isinstance(v, float) and v.is_integer() else v for k, v in values.items()
        }

    @property
    def label(self) -> str:
        """What sets it apart from its test's other points."""
        return ", ".join(f"{key} {self.params.get(key)}" for key in self.test.sweep)

    def run(self, context: PointContext, journal: Journal | None = None) -> list[Outcome]:
        """Whatever goes wrong becomes a verdict, so that the points after it still run."""
        link = context.link
        try:
            link.begin_point(self.procedure.conditions(self.phy), journal)
            if link.retelling is None and (why := self.procedure.why_not_applicable(link)):
                raise NotApplicable(why)
            with one_blas_thread():
                outcomes = self.procedure.run(context)
            return outcomes or [self.unmeasured(context, Verdict.ERROR, "it gave no result")]
        except NotApplicable as why:
            return [self.unmeasured(context, Verdict.NOT_APPLICABLE, str(why))]
        except (BenchError, InputError, OSError) as error:
            _log.error("point %d: %s", self.index, error)
            return [self.unmeasured(context, Verdict.ERROR, str(error), error)]
        except Exception as error:
            _log.exception("point %d", self.index)
            reason = f"a driver or sdr-hil failed with {error!r}; run.log has the details"
            return [self.unmeasured(context, Verdict.ERROR, reason)]

    def explained(self, outcome: Outcome) -> Outcome:
        """A verdict never depends on its findings, so it stands even if they cannot be had."""
        own = self.procedure.own_finding() or next(iter(outcome.findings), None)
        try:
            return replace(outcome, findings=explain_outcome(self.phy, outcome, otherwise=own))
        except Exception as error:
            _log.exception("diagnosing point %d", self.index)
            return replace(
                outcome,
                findings=[Finding("unexplained", None, f"The diagnosis failed with {error!r}.")],
            )

    def unmeasured(
        self, context: PointContext, verdict: Verdict, reason: str, error: Exception | None = None
    ) -> Outcome:
        # Where the point has no rate, the lowest rate's limits stand for those left unmeasured.
        limits = self.limits.at(
            self.params.get("rate_mbps", self.phy.rates[0].mbps), context.frequency_hz
        )
        measurements = {
            name: Measurement(
                unit=unit_of(name), verdict=verdict, limit=limits.get(name), note=reason
            )
            for name in self.procedure.measurements
        }
        capture = error.capture if isinstance(error, BadCapture) else None
        clues = Clues(stored=capture.iq[: 1 << 19].tobytes()) if capture else None
        return Outcome(verdict, reason, measurements, capture=capture, clues=clues)


def flat_impairments(procedure: type[Procedure]) -> list[str]:
    """Those that a plan can give it as if they were its own parameters."""
    fields = procedure.model_fields
    sends_frames = fields.keys() >= {"impairments", "rate_mbps"}
    return [key for key in Impairments.model_fields if sends_frames and key not in fields]


def limit_set_of(plan: Document) -> Document | None:
    """The user's own, if the plan names one."""
    name = plan.validate(Plan, plan.data).limit_set
    file = plan.folder_for(("limit_set",)) / Path(name or "").expanduser()
    if name and not file.is_file():
        raise plan.error([Problem(("limit_set",), f"there is no file {file}. Check the path.")])
    return load_document(file) if name else None


def checked_limit_set(document: Document) -> LimitSet:
    own = document.validate(LimitSet, document.data)
    own = own.model_copy(update={"phy": plugin_name("phy", own.phy)})
    try:
        standard = load_plugin("phy", own.phy).standard()
    except InputError as error:
        raise document.error([Problem(("phy",), str(error))]) from None
    if problems := list(own.problems(standard)):
        raise document.error(problems)
    return own.over(standard)


def expand(
    document: Document, limit_set: Document | None, *, files: bool = True
) -> tuple[Plan, list[Point]]:
    """Check a plan through and through. Every error names its file and line.

    Without `files`, those that its parameters name need not be there.
    """
    plan = document.validate(Plan, document.data)
    if problems := list(plan.problems()):
        raise document.error(problems)
    own = checked_limit_set(limit_set) if limit_set else None
    if own and own.phy not in {test.phy for test in plan.tests}:
        raise document.error(
            [Problem(("limit_set",), f"the limit set is for {own.phy}, which no test uses.")]
        )
    points: list[Point] = []
    for index, test in enumerate(plan.tests):
        points += _TestReader(document, ("tests", index), test, own, files).points(
            first=len(points)
        )
    return plan, points


@dataclass(frozen=True, slots=True)
class _TestReader:
    document: Document
    here: KeyPath
    test: PlannedTest
    own_limits: LimitSet | None
    files: bool

    def points(self, *, first: int) -> Iterator[Point]:
        procedure_type: type[Procedure] = self._plugin("procedure")
        phy_type: type[Phy] = self._plugin("phy")
        fields = procedure_type.model_fields
        impairing = flat_impairments(procedure_type)
        limits, users = None, self.own_limits
        limit_set = users if users and users.phy == self.test.phy else phy_type.standard()
        for index, params in enumerate(self.test.combinations(), start=first):
            options = {key: params[key] for key in params if key in phy_type.model_fields}
            own = {key: params[key] for key in params if key not in options}
            for given, paths in ((own, procedure_type.paths), (options, phy_type.paths)):
                for key in (key for key in paths if given.get(key) is not None):
                    folder = self.document.folder_for(self.here + self._place(key, params))
                    given[key] = str(folder.resolve() / Path(str(given[key])).expanduser())
            others = (*phy_type.model_fields, *impairing)
            phy = self._build(phy_type, options, params, ())
            if added := {key: own.pop(key) for key in impairing if key in own}:
                own["impairments"] = self._build(Impairments, added, params, ())
            if "rate_mbps" in fields and len(phy.rates) == 1:
                own.setdefault("rate_mbps", phy.rates[0].mbps)
            procedure = self._build(procedure_type, own, params, others)
            try:
                procedure = procedure.settled(phy)
                procedure.check(phy)
                procedure.conditions(phy)
                if self.files:
                    procedure.check_files(phy)
            except SettingError as error:
                raise self._error(self._place(error.key, params), str(error)) from None
            limits = self._limits(procedure, phy) if limits is None else limits
            point = Point(
                index,
                self.test,
                procedure,
                phy,
                Limits(phy, limit_set, limits, procedure.stimulus()),
            )
            rate_mbps = getattr(procedure, "rate_mbps", None) or phy.rates[0].mbps
            try:
                point.limits.at(rate_mbps, procedure.frequency_hz)
            except KeyError as error:
                message = (
                    f"{phy.name} has no {error.args[0]} for {rate_mbps:g} Mb/s. Leave that rate "
                    "out, or give your own limit and levels."
                )
                raise self._error(("limits",), message) from None
            yield point

    def _error(self, path: KeyPath, message: str) -> InputError:
        return self.document.error([Problem(path, message)], under=self.here)

    def _plugin(self, kind: Literal["procedure", "phy"]) -> Any:
        try:
            return load_plugin(kind, getattr(self.test, kind))
        except InputError as error:
            raise self._error((kind,), str(error)) from None

    def _place(self, key: str | int, params: dict[str, Any]) -> KeyPath:
        if not isinstance(key, str) or key not in self.test.sweep:
            return ("with", key)
        given = self.test.sweep[key]
        listed = isinstance(given, list) and params[key] in given  # and not made by a range
        return ("sweep", key, given.index(params[key])) if listed else ("sweep", key)

    def _build(
        self, model: type[Settings], values: dict[str, Any], params: dict[str, Any],
        other_keys: tuple[str, ...],
    ) -> Any:  # fmt: skip
        for key, value in values.items():
            known = model.model_fields.get(key)
            if (
                known
                and isinstance(value, list)
                and key in self.test.fixed
                and "list" not in str(known.annotation)
            ):
                raise self._error(("with", key), f"{key} is a list. Move it under `sweep`.")
        problems = respell(model, values)
        if not problems:
            try:
                return model.model_validate(values)
            except ValidationError as error:
                problems = list(explain(error, model, other_keys=other_keys))
        placed = (
            Problem(self._place(p.path[0], params) if p.path else (), p.message) for p in problems
        )
        raise self.document.error(placed, under=self.here)

    def _limits(self, procedure: Procedure, phy: Phy) -> dict[str, Limit | None]:
        standard = [
            name for name, (rule, _) in STANDARD_RULES.items() if rule in phy.standard().rules
        ]
        if self.test.limits == STANDARD:
            if not (standard := [name for name in procedure.standard if name in standard]):
                message = (
                    f"{phy.name} sets no limit on what this procedure measures. Give your own."
                )
                raise self._error(("limits",), message)
            return dict.fromkeys(standard)
        limits: dict[str, Limit | None] = {}
        assert isinstance(self.test.limits, dict)
        for name, given in self.test.limits.items():
            path = ("limits", name)
            if name not in procedure.measurements:
                fix = suggest(name, procedure.measurements)
                raise self._error(path, f"{self.test.procedure} does not measure {name!r}. {fix}")
            if given == STANDARD and name in standard:
                limits[name] = None
                continue
            if not isinstance(given, dict):
                fix = ", or `standard`" if name in standard else ""
                raise self._error(
                    path, f"write the limit on {name} as {{max: X}} or {{min: X}}{fix}."
                )
            limit = limits[name] = self.document.validate(Limit, given, under=self.here + path)
            if name in RATIOS and limit.max is not None and limit.max > 1:
                message = f"{name} is a ratio from 0 to 1, so {limit.max:g} could never fail."
                raise self._error((*path, "max"), f"{message} Write 10 % as 0.1.")
            if name == "evm_db" and limit.max is not None and limit.max > 0:
                message = f"evm_db is in dB, and {limit.max:g} dB is more error than signal."
                raise self._error((*path, "max"), f"{message} Write 10 % as -20.")
        return limits
