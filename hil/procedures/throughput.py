"""`throughput`: the payload that arrives, over the time that its frames and their gaps take."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import Field

from hil.bench import Link, ports
from hil.core.arrays import Iq
from hil.core.errors import SettingError
from hil.measure.intervals import Mapped, Proportion, Tally
from hil.measure.verdicts import Evidence
from hil.phy import Phy, Symbols
from hil.phy.base import Bursts
from hil.procedures._base import Outcome, PointContext
from hil.procedures._rounds import Rounds
from hil.procedures._score import Score
from hil.procedures.error_rate import AtRate

_USUAL_GAP_US = 16


class Throughput(AtRate):
    """Times are counted from the samples that are sent. Nothing is acknowledged or sent again."""

    measurements: ClassVar[tuple[str, ...]] = (
        "throughput_mbps",
        "offered_mbps",
        "burst_us",
        "per",
        "frames_sent",
    )

    frames: int = Field(200, ge=1, le=10**9)  # rounded up to whole bursts
    burst_frames: int = Field(1, ge=1, le=64)
    gap_us: float | None = Field(None, ge=0, le=1e4)  # for a PHY that has no spacing of its own

    def check(self, phy: Phy) -> None:
        super().check(phy)
        spaces_itself = phy.bursts(
            [bytes(self.length)], rate_mbps=self.rate_mbps, frames=1, oversample=phy.oversample
        )
        if spaces_itself and self.gap_us is not None:
            raise SettingError("gap_us", f"{phy.name} sets its own gaps. Remove gap_us.")
        if not spaces_itself and self.burst_frames > 1:
            raise SettingError(
                "burst_frames", f"{phy.name} has no burst mode. Space its frames with gap_us."
            )

    def why_not_applicable(self, link: Link) -> str | None:
        own_pace = "the gaps can only be set in samples that are sent"
        return super().why_not_applicable(link) or (
            None if link.tx_port is ports.SampleSink else own_pace
        )

    def _laid_out(self, phy: Phy, psdus: list[bytes], oversample: int) -> Bursts:
        rate_mbps, rng = self.rate_mbps, np.random.default_rng(list(psdus[0][:16]))
        if own := phy.bursts(
            psdus, rate_mbps=rate_mbps, frames=self.burst_frames, oversample=oversample
        ):
            return own
        sent = phy.transmit(psdus, rate_mbps=rate_mbps, rng=rng, oversample=oversample)
        gap_s = 1e-6 * (_USUAL_GAP_US if self.gap_us is None else self.gap_us)
        # A window's or a filter's tail belongs to the gap.
        tail = sent.iq.shape[1] - oversample * phy.frame_samples(self.length, rate_mbps=rate_mbps)
        gap = max(0, round(gap_s * phy.sample_rate_hz * oversample) - tail)
        return Bursts(list(sent.iq), [gap] * len(psdus), sent.symbols)

    def run(self, context: PointContext) -> list[Outcome]:
        phy, durations_us = context.phy, list[float]()

        def lay_out(
            psdus: list[bytes], oversample: int
        ) -> tuple[list[Iq], list[int], list[Symbols]]:
            bursts = self._laid_out(phy, psdus, oversample)
            samples = sum(map(len, bursts.frames)) + sum(bursts.gaps)
            durations_us.append(1e6 * samples / oversample / phy.sample_rate_hz / len(psdus))
            return bursts.frames, bursts.gaps, bursts.symbols

        rounds = Rounds(context, self.rate_mbps, self.length, self.snr_db)
        rounds.lay_out, rounds.group = lay_out, self.burst_frames
        score = Score(phy, rate_mbps=self.rate_mbps, length=self.length)
        rounds.listen_first()
        while score.frames < self.frames:
            score.add(rounds.send(self.frames - score.frames))
            context.report_progress(min(score.frames / self.frames, 1))
        frame_us = max(durations_us)
        offered_mbps = 8 * (self.length - phy.fcs_octets) / frame_us
        arrived = Proportion(score.frames - score.bad, score.frames)
        evidence = {
            "throughput_mbps": Evidence(Mapped.linear(arrived, times=offered_mbps)),
            "offered_mbps": Evidence(Tally(offered_mbps)),
            "burst_us": Evidence(Tally(frame_us * self.burst_frames)),
            "per": Evidence(Proportion(score.bad, score.frames)),
            "frames_sent": Evidence(Tally(score.frames)),
        }
        assert score.worst
        outcome = context.outcome(evidence, rate_mbps=self.rate_mbps)
        clues = score.worst.clues(context.link, self.rate_mbps)
        return [replace(outcome, capture=score.worst.capture, clues=clues)]
