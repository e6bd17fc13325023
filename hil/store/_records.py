"""The content of results.json, format 1."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, Literal

from pydantic import BaseModel

from hil.measure.verdicts import Decision, Measurement, Verdict, worst
from hil.phy import Finding


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


class PointRecord(BaseModel):
    id: int  # the plan's point; `listen` may give several records for one
    test: str
    procedure: str
    phy: str
    params: dict[str, Any]
    measured_by: str | None = None  # the bench, where a run was split
    image: str | None = None
    modulation: str | None = None
    verdict: Verdict
    reason: str
    advice: str = ""  # the plan's, where the point did not pass
    finished_at: str
    duration_s: float
    measurements: dict[str, Measurement]
    findings: list[Finding] = []
    capture: str | None = None  # relative to the run's folder
    journal: str | None = None  # where all of its captures were kept
    files: dict[str, str] = {}  # that it sent or made, by role
    bench: dict[str, Any] = {}  # gains and levels as last set, and any noise floor
    retries: list[str] = []  # why, for each

    @property
    def standing(self) -> Verdict:
        """What the point means for the run: a limit that could not be measured holds it back."""
        unmeasured = any(m.holds_back for m in self.measurements.values())
        return worst([self.verdict, Verdict.INCONCLUSIVE]) if unmeasured else self.verdict


class Source(BaseModel):
    """A plan or a bench. The hash is of its copy in the run's folder, with `--set` applied."""

    name: str
    description: str
    file: str
    sha256: str


class Provenance(BaseModel):
    plan: Source
    bench: Source
    benches: dict[str, Source] = {}  # those that a split run used
    limit_set: Source | None = None
    overrides: list[str]
    devices: dict[str, dict[str, Any]]
    readings: dict[str, dict[str, Any]] = {}  # by device, such as its last temperature
    images: dict[str, dict[str, Any]] = {}  # their entries in the manifest
    programming: list[dict[str, Any]] = []  # each attempt, and what was read back
    link: dict[str, Any]
    calibrated_at: str | None = None
    doubts: list[str] = []  # the bench's own errors, for which intervals were widened
    seed: int
    nonces: list[int]  # one for each start of the run
    decision: Decision
    confidence: float
    planned_points: int
    started_at: str
    finished_at: str | None = None
    host: str
    software: dict[str, str]
    flow_runs: list[str] = []
    warnings: list[str] = []
    not_tested: list[str] = []
    pdf: bool = False


class Results(BaseModel):
    format: Literal[1] = 1
    verdict: Verdict = Verdict.RUNNING
    reason: str = ""  # why the run ended early, if it did
    simulated: bool
    provenance: Provenance
    points: list[PointRecord] = []


def run_verdict(points: Sequence[PointRecord], *, complete: bool) -> Verdict:
    standings = [point.standing for point in points]
    return worst(standings if complete and points else [*standings, Verdict.ERROR])
