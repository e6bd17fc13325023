"""`error_rate`: send test frames over the link, and compare what arrives with what was sent."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import ClassVar, Self

from pydantic import Field

from hil.bench import Link
from hil.channel import Impairments
from hil.core.errors import SettingError
from hil.measure.intervals import looks
from hil.measure.theory import gap_db
from hil.measure.verdicts import Evidence, Verdict
from hil.phy import Finding, Phy
from hil.procedures import _frames
from hil.procedures._base import Outcome, PointContext, Sending
from hil.procedures._rounds import Rounds, why_no_per
from hil.procedures._score import Score

_USUAL_LOSS_DB = 3


class AtRate(Sending):
    """One that sends frames of one rate and length, in noise if the plan asks."""

    rate_mbps: float
    snr_db: float | None = Field(None, ge=-100, le=300)
    ebn0_db: float | None = Field(None, ge=-50, le=200)  # in place of snr_db
    length: int = 1000

    def settled(self, phy: Phy) -> Self:
        if self.ebn0_db is None:
            return self
        if self.snr_db is not None:
            raise SettingError("ebn0_db", "ebn0_db and snr_db both set the noise. Keep one.")
        return self.model_copy(
            update={"snr_db": round(phy.snr_db_for(self.ebn0_db, phy.rate(self.rate_mbps).mbps), 3)}
        )

    def check(self, phy: Phy) -> None:
        _frames.check_length(phy, self.length, self.rate_mbps)

    def why_not_applicable(self, link: Link) -> str | None:
        return super().why_not_applicable(link) or why_no_per(
            link, adds_noise=self.snr_db is not None
        )


class ErrorRate(AtRate):
    measurements: ClassVar[tuple[str, ...]] = (
        "per", "ber", "raw_ber", "evm_db", "cfo_hz", "clock_error_ppm",
        "frames_sent", "frames_lost", "frames_foreign", "theory_gap_db",
    )  # fmt: skip
    standard: ClassVar[tuple[str, ...]] = ("per", "evm_db")

    frames: int = Field(200, ge=1, le=10**12)  # with early_stop, the most to send
    early_stop: bool = False
    enough_errors: int | None = Field(None, ge=1)  # frame errors that end a point with no limits

    def check(self, phy: Phy) -> None:
        super().check(phy)
        if self.enough_errors and not self.early_stop:
            raise SettingError(
                "enough_errors", "enough_errors does nothing alone. Add early_stop: true."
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
            for round in rounds.series(count - score.frames):
                score.add(round)
                silent = not round.frames  # a device that was to send frames of its own
                context.report_progress(score.frames / self.frames)
            outcome = context.outcome(
                {
                    **score.evidence(context.link),
                    "theory_gap_db": self._gap(context, score),
                    **also,
                },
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

    def _gap(self, context: PointContext, score: Score) -> Evidence | str:
        if self.snr_db is None or not score.raw_rates.count or context.link.conditions.interferer:
            return "it takes an snr_db, and a receiver that gives samples"
        rates, added = copy(score.raw_rates), self.impairments or Impairments()
        if added.profile or added.fading:  # the frames that are lost are the worst
            for _ in range(score.lost):
                rates.add(0.5)
        gap = gap_db(
            rates,
            context.phy,
            self.snr_db,
            rate_mbps=self.rate_mbps,
            length=self.length,
            impairments=self.impairments,
        )
        return gap if isinstance(gap, str) else Evidence(gap, score.lost / score.frames)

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
