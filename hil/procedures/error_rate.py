"""`error_rate`: send test frames over the link, and compare what arrives with what was sent."""

from dataclasses import replace
from typing import ClassVar

from pydantic import Field

from hil.bench import Link, ports
from hil.core.errors import SettingError
from hil.measure.intervals import looks
from hil.measure.verdicts import Verdict
from hil.phy import Phy
from hil.procedures import _frames
from hil.procedures._base import Outcome, PointContext, Sending
from hil.procedures._rounds import Rounds
from hil.procedures._score import Score


class ErrorRate(Sending):
    measurements: ClassVar[tuple[str, ...]] = (
        "per", "ber", "raw_ber", "evm_db", "cfo_hz", "clock_error_ppm",
        "frames_sent", "frames_lost", "frames_foreign",
    )  # fmt: skip

    rate_mbps: float
    snr_db: float | None = Field(None, ge=-100, le=300)
    length: int = 1000
    frames: int = Field(200, ge=1, le=10**12)  # with early_stop, the most to send
    early_stop: bool = False
    enough_errors: int | None = Field(None, ge=1)  # frame errors that end a point with no limits

    def check(self, phy: Phy) -> None:
        phy.frame_samples(self.length, rate_mbps=self.rate_mbps)
        if self.length < (shortest := _frames.TAG_OCTETS + phy.fcs_octets):
            raise SettingError(
                "length",
                f"a test frame needs {shortest} bytes for its tag and FCS, not {self.length}.",
            )
        if self.enough_errors and not self.early_stop:
            raise SettingError(
                "enough_errors", "enough_errors does nothing alone. Add early_stop: true."
            )

    def why_not_applicable(self, link: Link) -> str | None:
        tx, rx = link.tx_port, link.rx_port
        if why := super().why_not_applicable(link):
            return why
        if tx is ports.ToneSource:
            return "a signal generator sends no frames"
        if tx is ports.FrameGenerator and rx is not ports.SampleSource:
            return "a transmitter in test mode can only be judged from samples"
        if rx is ports.FrameCounter and link.file.kind == "air":
            return "over the air, a count would take in strangers' frames"
        no_samples = tx is not ports.SampleSink and rx is not ports.SampleSource
        if self.snr_db is not None and link.hardware and no_samples:
            return "no noise can be added between two modems; use rx_power_dbm in place of snr_db"
        return None

    def run(self, context: PointContext) -> list[Outcome]:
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
                score.evidence(context.link), rate_mbps=self.rate_mbps, confidence=confidence
            )
            enough = outcome.verdict is Verdict.MEASURED and score.bad >= (
                self.enough_errors or 100
            )
            if enough or silent or outcome.verdict in (Verdict.PASS, Verdict.FAIL):
                break
        if silent and outcome.verdict is not Verdict.FAIL:
            why = f"the transmitter fell silent after {score.frames} frames of this rate and length"
            outcome = replace(outcome, verdict=Verdict.INCONCLUSIVE, reason=why)
        return [replace(outcome, traces=score.quality.traces(), capture=score.worst_capture)]
