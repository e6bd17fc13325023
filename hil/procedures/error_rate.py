"""`error_rate`: send test frames over the link, and compare what arrives with what was sent."""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

from pydantic import Field

from hil.bench import Link
from hil.core.errors import SettingError
from hil.measure.intervals import looks
from hil.measure.verdicts import Evidence, Verdict
from hil.phy import Finding, Phy
from hil.procedures import _frames
from hil.procedures._base import Outcome, PointContext, Sending
from hil.procedures._rounds import Rounds, why_no_per
from hil.procedures._score import Score

_USUAL_LOSS_DB = 3


class ErrorRate(Sending):
    measurements: ClassVar[tuple[str, ...]] = (
        "per", "ber", "raw_ber", "evm_db", "cfo_hz", "clock_error_ppm",
        "frames_sent", "frames_lost", "frames_foreign",
    )  # fmt: skip
    standard: ClassVar[tuple[str, ...]] = ("per", "evm_db")

    rate_mbps: float
    snr_db: float | None = Field(None, ge=-100, le=300)
    length: int = 1000
    frames: int = Field(200, ge=1, le=10**12)  # with early_stop, the most to send
    early_stop: bool = False
    enough_errors: int | None = Field(None, ge=1)  # frame errors that end a point with no limits

    def check(self, phy: Phy) -> None:
        _frames.check_length(phy, self.length, self.rate_mbps)
        if self.enough_errors and not self.early_stop:
            raise SettingError(
                "enough_errors", "enough_errors does nothing alone. Add early_stop: true."
            )

    def why_not_applicable(self, link: Link) -> str | None:
        return super().why_not_applicable(link) or why_no_per(
            link, adds_noise=self.snr_db is not None
        )

    def run(self, context: PointContext) -> list[Outcome]:
        return self.measure(context, also={})

    def measure(
        self, context: PointContext, *, also: Mapping[str, Evidence | str]
    ) -> list[Outcome]:
        rounds = Rounds(context, self.rate_mbps, self.length, self.snr_db)
        score = Score(context.phy, rate_mbps=self.rate_mbps, length=self.length)
        score.foreign, silent = rounds.listen_first(), False
        for count, confidence in looks(self.frames, context.confidence, early_stop=self.early_stop):
            while score.frames < count and not silent:
                before = score.frames
                score.add(rounds.send(count - before))
                silent = score.frames == before  # a device that was to send frames of its own
                context.report_progress(score.frames / self.frames)
            outcome = context.outcome(
                {**score.evidence(context.link), **also},
                rate_mbps=self.rate_mbps,
                confidence=confidence,
            )
            enough = outcome.verdict is Verdict.MEASURED and score.bad >= (
                self.enough_errors or 100
            )
            if enough or silent or outcome.verdict in (Verdict.PASS, Verdict.FAIL):
                break
        if silent and outcome.verdict is not Verdict.FAIL:
            why = f"the transmitter fell silent after {score.frames} frames of this rate and length"
            outcome = replace(outcome, verdict=Verdict.INCONCLUSIVE, reason=why)
        assert score.worst
        clues = score.worst.clues(context.link, self.rate_mbps)
        outcome = replace(
            outcome, traces=score.quality.traces(), capture=score.worst.capture, clues=clues
        )
        return [
            replace(outcome, findings=self._without_samples(context))
            if score.bad and not outcome.capture
            else outcome
        ]

    def _without_samples(self, context: PointContext) -> list[Finding]:
        needed_db = context.phy.required_snr_db(self.rate_mbps, length=self.length)
        if self.snr_db is not None and self.snr_db < needed_db + _USUAL_LOSS_DB:
            detail = (
                f"The point's SNR is {self.snr_db:g} dB, "
                f"and an ideal receiver needs {needed_db:.1f} dB. Check the plan's snr_db."
            )
            return [Finding("low_snr", None, detail, {"snr_db": self.snr_db})]
        detail = (
            "The receiver loses frames, and gives no samples to show why. "
            "Check the transmitter with a radio "
            "that does, then run `sensitivity` and `tolerance`."
        )
        return [Finding("unexplained", None, detail)]
