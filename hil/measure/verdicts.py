"""Limits, and the rules that turn statistics into verdicts."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Literal, NoReturn, Self

from pydantic import BaseModel, ConfigDict, model_validator

from hil.core.settings import Settings
from hil.measure.intervals import Interval, Statistic, Tally

Decision = Literal["interval", "simple"]
MAX_UNMEASURED = 0.1
TOO_POOR = "the bench is too poor to judge this limit"
_MAX_PROJECTION = 1e12
RATIOS = ("per", "worst_per", "ber", "raw_ber", "fcs_failure_rate", "busy_rate")
_UNITS = {
    "db": "dB",
    "dbm": "dBm",
    "dbfs": "dBFS",
    "hz": "Hz",
    "ppm": "ppm",
    "deg": "deg",
    "ns": "ns",
    "us": "µs",
    "chips": "chips",
    "evm": "",
    "v": "V",
    "a": "A",
    "bits": "bits",
    "lsb": "LSB",
    "stages": "stages",
    "mbps": "Mb/s",
    "m": "m",
    "km": "km",
    "bytes": "bytes",
}


class Verdict(StrEnum):
    PASS = "pass"
    FAIL = "fail"
    INCONCLUSIVE = "inconclusive"
    ERROR = "error"
    NOT_APPLICABLE = "not_applicable"
    MEASURED = "measured"
    RUNNING = "running"

    def __bool__(self) -> NoReturn:
        raise TypeError("a verdict is neither true nor false; compare it with Verdict.PASS")


_WORST_FIRST = (Verdict.FAIL, Verdict.ERROR, Verdict.INCONCLUSIVE, Verdict.PASS, Verdict.MEASURED)


class Limit(Settings):
    """Both ends count as inside. An optional limit does not hold a run back by going unmeasured."""

    min: float | None = None
    max: float | None = None
    optional: bool = False
    source: str | None = None  # where it comes from
    confirmed: bool | None = None  # whether that source is sure

    @model_validator(mode="after")
    def _has_an_inside(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("a limit needs `min`, `max` or both, as in {max: 0.1}")
        if self.low > self.high:
            raise ValueError(f"min ({self.min:g}) is above max ({self.max:g}); swap them")
        return self

    @property
    def low(self) -> float:
        return -math.inf if self.min is None else self.min

    @property
    def high(self) -> float:
        return math.inf if self.max is None else self.max

    def judge(self, interval: Interval) -> Verdict:
        """NaN fails every comparison here, and so is inconclusive."""
        low, high = interval
        if self.low <= low and high <= self.high:
            return Verdict.PASS
        return Verdict.FAIL if high < self.low or low > self.high else Verdict.INCONCLUSIVE

    def __str__(self) -> str:
        if self.min is not None and self.max is not None:
            return f"{self.min:g} to {self.max:g}"
        return f"at most {self.max:g}" if self.min is None else f"at least {self.min:g}"


@dataclass(frozen=True, slots=True)
class Evidence:
    """A statistic, and the share of the frames that should have been in it but are not."""

    statistic: Statistic
    unmeasured: float = 0.0
    no_pass: str = ""  # why it can show a failure and not a pass
    no_fail: str = ""
    doubt: str = ""  # what the bench cannot know, which has widened the interval


class Measurement(BaseModel):
    """`value`, `low` and `high` are None where they could not be had."""

    model_config = ConfigDict(frozen=True)

    value: float | None = None
    low: float | None = None
    high: float | None = None
    standard_error: float | None = None  # from chance alone, without the bench's own errors
    unit: str
    verdict: Verdict
    limit: Limit | None = None
    note: str = ""

    @property
    def margin(self) -> float | None:
        """How far the value is inside its limit."""
        if self.value is None or self.limit is None:
            return None
        return min(self.value - self.limit.low, self.limit.high - self.value)

    @property
    def holds_back(self) -> bool:
        """Whether this is a limit that had to be measured and was not."""
        required = self.limit is not None and not self.limit.optional
        return required and self.verdict is Verdict.NOT_APPLICABLE


def unit_of(name: str) -> str:
    """A name ends in its unit, unless it is a ratio or counts frames."""
    return "" if name in RATIOS else _UNITS.get(name.rpartition("_")[2], "frames")


def judge(
    name: str,
    evidence: Evidence | str,
    limit: Limit | None,
    *,
    confidence: float,
    decision: Decision,
) -> Measurement:
    """Text in place of evidence says why the bench cannot give it."""
    if isinstance(evidence, str):
        return Measurement(
            unit=unit_of(name), verdict=Verdict.NOT_APPLICABLE, limit=limit, note=evidence
        )
    statistic = evidence.statistic
    if not statistic.count or not math.isfinite(statistic.value):
        required = limit is not None and not limit.optional
        verdict = Verdict.INCONCLUSIVE if required else Verdict.NOT_APPLICABLE
        note = "no frame could be measured" if not statistic.count else "it is not a number"
        return Measurement(unit=unit_of(name), verdict=verdict, limit=limit, note=note)
    value, interval = statistic.value, statistic.interval(confidence)
    if interval and any(map(math.isnan, interval)):
        interval = None
    bounded = not interval or all(map(math.isfinite, interval))  # a search can run off its range
    judged = (value, value) if decision == "simple" and bounded else interval
    if limit is None:
        verdict, note = Verdict.MEASURED, ""
    elif judged is None:
        verdict, note = Verdict.INCONCLUSIVE, "one frame gives no interval; it takes two or more"
    else:
        verdict, note = limit.judge(judged), ""
        if held := {Verdict.FAIL: evidence.no_fail, Verdict.PASS: evidence.no_pass}.get(verdict):
            verdict, note = Verdict.INCONCLUSIVE, held
        elif verdict is Verdict.FAIL:
            note = f"{value:.4g} is outside its limit ({limit})"
        elif evidence.unmeasured > MAX_UNMEASURED + 1e-12:
            verdict = Verdict.INCONCLUSIVE
            note = f"{evidence.unmeasured:.0%} of the frames could not be measured"
        elif verdict is Verdict.INCONCLUSIVE:
            outlook = _outlook(evidence, limit, confidence)
            note = f"its interval straddles the limit ({limit}); {outlook}"
    low, high = (end if math.isfinite(end) else None for end in interval or (math.nan, math.nan))
    if not bounded:
        note = ". ".join(filter(None, [note, "it may lie beyond the range that was searched"]))
    return Measurement(
        value=value, low=low, high=high, unit=unit_of(name), verdict=verdict, limit=limit, note=note
    )


def standard_error(evidence: Evidence | str) -> float | None:
    ends = (
        None
        if isinstance(evidence, str) or not evidence.statistic.count
        else evidence.statistic.interval(0.95)
    )
    return (ends[1] - ends[0]) / 3.92 if ends and math.isfinite(ends[1] - ends[0]) else None


def frames_to_settle(statistic: Statistic, limit: Limit, confidence: float) -> int | None:
    """The fewest frames that would give a pass or a fail, if they behaved like those so far."""

    def settles(frames: int) -> bool:
        interval = statistic.interval(confidence, frames / statistic.count)
        return interval is not None and limit.judge(interval) is not Verdict.INCONCLUSIVE

    too_few = enough = statistic.count
    while not settles(enough):
        too_few, enough = enough, 2 * enough
        if enough > _MAX_PROJECTION or isinstance(statistic, Tally):
            return None
    while enough - too_few > max(1, enough // 200):
        middle = (too_few + enough) // 2
        too_few, enough = (too_few, middle) if settles(middle) else (middle, enough)
    return enough


def _outlook(evidence: Evidence, limit: Limit, confidence: float) -> str:
    frames = frames_to_settle(evidence.statistic, limit, confidence)
    if frames is None and evidence.doubt:
        return f"{TOO_POOR}: {evidence.doubt}"
    if frames is None:
        return "the value is on the limit, so no number of frames would settle it"
    return f"about {frames} frames would settle it"


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    """Fail, error, inconclusive, pass, measured, in that order; else not applicable."""
    present = set(verdicts)
    return next((v for v in _WORST_FIRST if v in present), Verdict.NOT_APPLICABLE)


def conclude(measurements: Mapping[str, Measurement]) -> tuple[Verdict, str]:
    """A point's verdict and the reason for it."""
    verdicts = {
        name: Verdict.INCONCLUSIVE if m.holds_back else m.verdict
        for name, m in measurements.items()
    }
    verdict = worst(verdicts.values())
    if verdict is Verdict.PASS:
        return verdict, ""
    if verdict is Verdict.MEASURED:
        limited = any(m.limit for m in measurements.values())
        return verdict, "no optional limit could be measured" if limited else "no limit was set"
    causes = (f"{name}: {m.note}" for name, m in measurements.items() if verdicts[name] is verdict)
    return verdict, ". ".join(causes)
