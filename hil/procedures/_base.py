"""What a procedure implements, what it is given and what it gives back."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, field_serializer

from hil.bench import Capture, Conditions, Link, ports
from hil.channel import Impairments
from hil.channel.fibre import Fibre
from hil.core.errors import NotApplicable
from hil.core.settings import Settings
from hil.measure.diagnosis import Clues
from hil.measure.modulation import Traces
from hil.measure.verdicts import (
    Decision,
    Evidence,
    Limit,
    Measurement,
    Verdict,
    conclude,
    judge,
    standard_error,
)
from hil.phy import Finding, Phy, Rule
from hil.procedures._limits import Limits
from hil.procedures._widening import widened


@dataclass(frozen=True, slots=True, eq=False)
class Outcome:
    """One row of results. `params` holds what the procedure found out beyond the plan's."""

    verdict: Verdict
    reason: str
    measurements: dict[str, Measurement]
    params: dict[str, Any] = field(default_factory=dict)
    traces: Traces = field(default_factory=Traces)
    capture: Capture | None = None
    clues: Clues | None = None  # for diagnosing the capture, if it should hold frames
    findings: list[Finding] = field(default_factory=list)
    # To keep in the run's folder, as (name, content). One under a key of `paths` is that input.
    files: dict[str, tuple[str, bytes]] = field(default_factory=dict)

    def failed(self, cause: str) -> Self:
        """For a cause that is no number. It comes before any limit that was missed."""
        missed = [self.reason] * (self.verdict is Verdict.FAIL)
        return replace(self, verdict=Verdict.FAIL, reason=". ".join([cause, *missed]))


@dataclass(frozen=True, slots=True)
class PointContext:
    phy: Phy
    link: Link
    limits: Limits
    decision: Decision
    confidence: float
    seed: int
    nonce: int
    point_id: int
    report_progress: Callable[[float], None]  # the share of the point that is done
    impairments: Impairments | None = None  # for the samples that are sent

    @property
    def frequency_hz(self) -> float | None:
        """A model is taken to be on the PHY's usual channel. A recording could be on any."""
        recorded = self.link.rx_port is ports.Playback
        return self.link.frequency_hz or (None if recorded else self.phy.usual_frequency_hz)

    def rule(self, name: str, rate_mbps: float) -> Rule:
        if not (rule := self.limits.find(name, rate_mbps, self.frequency_hz)):
            raise NotApplicable(f"the limit set has no {name} for {rate_mbps:g} Mb/s")
        return rule

    def outcome(
        self,
        evidence: Mapping[str, Evidence | str],
        *,
        rate_mbps: float | None = None,
        defaults: Mapping[str, Limit] | None = None,
        confidence: float | None = None,
    ) -> Outcome:
        """Text in place of evidence says why this bench cannot give it."""
        limits = {
            **(defaults or {}),
            **self.limits.at(rate_mbps or self.phy.rates[0].mbps, self.frequency_hz),
        }
        level = confidence or self.confidence
        if unjudged := limits.keys() - evidence.keys():
            raise RuntimeError(
                f"the procedure gave no evidence for the limits on {sorted(unjudged)}"
            )
        doubts, errors = (
            self.link.doubts(),
            {name: standard_error(given) for name, given in evidence.items()},
        )
        evidence = {
            name: widened(name, given, doubts, self.frequency_hz)
            for name, given in evidence.items()
        }
        if self.frequency_hz is None and self.limits.given.get("cfo_hz", True) is None:
            evidence["cfo_hz"] = "its limit is in ppm, and the point has no frequency_hz"
        measurements = {
            name: judge(
                name, given, limits.get(name), confidence=level, decision=self.decision
            ).model_copy(update={"standard_error": errors.get(name)})
            for name, given in evidence.items()
        }
        return Outcome(*conclude(measurements), measurements)


class Procedure(Settings):
    """Its fields are the parameters that a plan can give it."""

    # Declared ahead, so that a plan's limit on anything else is refused and not left unjudged.
    measurements: ClassVar[tuple[str, ...]]
    standard: ClassVar[tuple[str, ...]] = ()  # those that `limits: standard` judges
    recomputable: ClassVar[bool] = True  # it asks nothing of the bench but through its link
    paths: ClassVar[tuple[str, ...]] = ()  # parameters that are relative to the plan's file
    judges_itself: ClassVar[bool] = False  # it can fail with no limit from the plan

    frequency_hz: float | None = Field(None, gt=0, le=1e12)  # by default, the bench's
    image: str | None = Field(None, coerce_numbers_to_str=True)  # by default, the plan's

    def conditions(self, phy: Phy) -> Conditions:
        """What the point asks of the link."""
        params = self.model_dump(exclude_none=True) | phy.model_dump(exclude_none=True)
        return Conditions(
            phy.sample_rate_hz,
            phy.width_hz,
            self.frequency_hz,
            params=params,
            least_rate_hz=phy.min_sample_rate_hz,
            oversample=phy.oversample,
            bands=phy.bands(),
            usual_frequency_hz=phy.usual_frequency_hz,
        )

    def stimulus(self) -> tuple[str, ...]:
        """The limit set's rules that decide what it sends."""
        return ()

    def own_finding(self) -> Finding | None:
        """What a failure of this procedure is, whatever the samples show."""
        return None

    def settled(self, phy: Phy) -> Self:
        """With the parameters that follow from others filled in."""
        return self

    def check(self, phy: Phy) -> None:
        """Raise `SettingError` for a parameter that this PHY cannot take."""

    def check_files(self, phy: Phy) -> None:
        """Raise `SettingError` for a file of `paths` that cannot be used. `verify` does not ask."""

    def why_not_applicable(self, link: Link) -> str | None:
        return None

    @abstractmethod
    def run(self, context: PointContext) -> list[Outcome]:
        """One outcome or more. Raise `BenchError` when the bench goes wrong."""


class Sending(Procedure):
    """One that transmits. With neither level given, the bench's own is used."""

    rx_power_dbm: float | None = Field(None, ge=-200, le=60)
    attenuation_db: float | None = Field(None, ge=0, le=200)
    impairments: Impairments | None = None  # a plan gives its keys one by one
    # Changes to the link's fibre, or a fibre for a link that has none. Three can stand alone.
    fibre: Fibre | None = None
    fibre_km: float | None = Field(None, ge=0, le=20_000)
    laser_dbm: float | None = Field(None, ge=-60, le=30)
    sideband: Literal["double", "single"] | None = None

    @field_serializer("fibre")
    def _as_given(self, fibre: Fibre | None) -> dict[str, Any] | None:
        return fibre.model_dump(exclude_unset=True) if fibre else None

    def conditions(self, phy: Phy) -> Conditions:
        if self.impairments:
            self.impairments.check(phy.oversample * phy.sample_rate_hz)
        levels = {"rx_power_dbm": self.rx_power_dbm, "attenuation_db": self.attenuation_db}
        own = {"length_km": self.fibre_km, "laser_dbm": self.laser_dbm, "sideband": self.sideband}
        parts = (self._as_given(self.fibre) or {}) | {k: v for k, v in own.items() if v is not None}
        fibre = parts if parts or self.fibre else None
        return replace(super().conditions(phy), fibre=fibre, **levels)  # type: ignore[arg-type]

    def why_not_applicable(self, link: Link) -> str | None:
        unable = self.impairments and link.tx_port is not ports.SampleSink
        return link.why_no_exchange() or (
            "impairments can only be added to samples that are sent" if unable else None
        )
