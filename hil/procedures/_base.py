"""What a procedure implements, what it is given and what it gives back."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

from hil.bench import Link
from hil.core.arrays import Iq
from hil.core.errors import BenchError
from hil.core.settings import Settings
from hil.measure.modulation import Traces
from hil.measure.verdicts import Decision, Evidence, Limit, Measurement, Verdict, conclude, judge
from hil.phy import Phy


@dataclass(frozen=True, slots=True, eq=False)
class Capture:
    iq: Iq
    sample_rate_hz: float


class BadCapture(BenchError):
    """A bench error that has samples to show for it."""

    def __init__(self, message: str, capture: Capture) -> None:
        super().__init__(message)
        self.capture = capture


@dataclass(frozen=True, slots=True, eq=False)
class Outcome:
    """One row of results. `params` holds what the procedure found out beyond the plan's."""

    verdict: Verdict
    reason: str
    measurements: dict[str, Measurement]
    params: dict[str, Any] = field(default_factory=dict)
    traces: Traces = field(default_factory=Traces)
    capture: Capture | None = None


@dataclass(frozen=True, slots=True)
class PointContext:
    phy: Phy
    link: Link
    limits_at: Callable[[float], Mapping[str, Limit]]  # by rate
    decision: Decision
    confidence: float
    seed: int
    nonce: int
    point_id: int
    report_progress: Callable[[float], None]  # the share of the point that is done

    def outcome(
        self, evidence: Mapping[str, Evidence], *, rate_mbps: float, confidence: float | None = None
    ) -> Outcome:
        limits, level = self.limits_at(rate_mbps), confidence or self.confidence
        if unjudged := limits.keys() - evidence.keys():
            raise RuntimeError(
                f"the procedure gave no evidence for the limits on {sorted(unjudged)}"
            )
        measurements = {
            name: judge(name, given, limits.get(name), confidence=level, decision=self.decision)
            for name, given in evidence.items()
        }
        return Outcome(*conclude(measurements), measurements)


class Procedure(Settings):
    """Its fields are the parameters that a plan can give it."""

    # Declared ahead, so that a plan's limit on anything else is refused and not left unjudged.
    measurements: ClassVar[tuple[str, ...]]

    def check(self, phy: Phy) -> None:
        """Raise `SettingError` for a parameter that this PHY cannot take."""

    def why_not_applicable(self, link: Link) -> str | None:
        return None

    @abstractmethod
    def run(self, context: PointContext) -> list[Outcome]:
        """One outcome or more. Raise `BenchError` when the bench goes wrong."""
