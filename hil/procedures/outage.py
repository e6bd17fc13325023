"""`outage`: error rates over the best 90 of 100 realisations of a channel."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import Field

from hil.core.errors import SettingError
from hil.measure.intervals import Proportion, Tally
from hil.measure.modulation import Traces
from hil.measure.search import Search
from hil.measure.verdicts import Evidence
from hil.phy import Phy
from hil.procedures._base import Outcome, PointContext
from hil.procedures._rounds import Round, Rounds
from hil.procedures._score import Score
from hil.procedures.error_rate import AtRate
from hil.procedures.searches import curve_of

_ROUGH_DB = 1  # to which the level for ranking is found


class Outage(AtRate):
    """At the plan's SNR or, with none, where their mean PER crosses its target.

    One set of frames ranks the realisations and another is scored. If the same frames did both,
    dropping the unlucky ones would pass for dropping the bad channels.
    """

    measurements: ClassVar[tuple[str, ...]] = (
        "per",
        "ber",
        "worst_per",
        "required_ebn0_db",
        "frames_sent",
    )
    standard: ClassVar[tuple[str, ...]] = ("per",)

    realisations: int = Field(100, ge=1, le=10_000)
    best: int = Field(90, ge=1)
    frames: int = Field(4, ge=1, le=100_000)  # on each realisation, to rank it and again to score
    target_per: float | None = Field(None, ge=1e-3, le=0.9)  # by default, the limit set's
    resolution_db: float = Field(0.5, ge=0.05, le=10)
    search_frames: int = Field(4000, ge=10, le=10**9)  # the most that a search sends

    def check(self, phy: Phy) -> None:
        super().check(phy)
        if self.best > self.realisations:
            raise SettingError(
                "best", f"the best {self.best} of {self.realisations} cannot be had. Lower best."
            )
        if not (self.impairments and self.impairments.channel):
            raise SettingError("channel", "outage needs a channel to draw from, such as cm1.")
        if self.impairments.realisation is not None:
            raise SettingError("realisation", "outage goes through the realisations. Remove it.")

    def run(self, context: PointContext) -> list[Outcome]:
        rounds = Rounds(context, self.rate_mbps, self.length, self.snr_db)
        rounds.listen_first()
        everyone, sent = range(self.realisations), 0
        target = self.target_per or float(context.rule("per", self.rate_mbps).value)
        if self.snr_db is None:  # where it crosses if those left out lose every frame
            with_worst = 1 - (1 - target) * self.best / self.realisations
            rough = self._search(context, rounds, everyone, with_worst, _ROUGH_DB)
            rounds.snr_db = context.phy.snr_db_for(rough.crossing.value, self.rate_mbps)
            sent += rough.frames
        trials = [self._score(context, rounds, [number]) for number in everyone]
        ranked = sorted(everyone, key=lambda n: (trials[n].bad, trials[n].raw_rates.value))
        best, worst = ranked[: self.best], ranked[self.best :]
        sent += self.frames * self.realisations
        evidence: dict[str, Evidence | str] = dict.fromkeys(
            self.measurements, "it takes an snr_db or ebn0_db"
        )
        if self.snr_db is None:
            search = self._search(context, rounds, best, target, self.resolution_db)
            evidence["required_ebn0_db"] = Evidence(search.crossing)
            traces, sent = Traces(per_by_level=sorted(curve_of(search))), sent + search.frames
        else:
            kept, left = (self._score(context, rounds, numbers) for numbers in (best, worst))
            evidence |= {name: kept.evidence(context.link)[name] for name in ("per", "ber")}
            evidence["worst_per"] = (
                Evidence(Proportion(left.bad, left.frames)) if worst else "none is left out"
            )
            evidence["required_ebn0_db"] = "the point has an SNR, so none was searched for"
            traces, sent = kept.quality.traces(), sent + kept.frames + left.frames
        evidence["frames_sent"] = Evidence(Tally(sent))
        return [replace(context.outcome(evidence, rate_mbps=self.rate_mbps), traces=traces)]

    def _on(self, rounds: Rounds, number: int, frames: int) -> Iterator[Round]:
        assert self.impairments
        rounds.impairments = self.impairments.model_copy(update={"realisation": number})
        while frames > 0:
            yield (round := rounds.send(frames))
            frames -= round.frames

    def _score(self, context: PointContext, rounds: Rounds, numbers: Sequence[int]) -> Score:
        score = Score(context.phy, rate_mbps=self.rate_mbps, length=self.length)
        for number in numbers:
            for round in self._on(rounds, number, self.frames):
                score.add(round)
        return score

    def _search(
        self, context: PointContext, rounds: Rounds, numbers: Sequence[int], target: float,
        resolution_db: float,
    ) -> Search:  # fmt: skip
        """Each frame meets a realisation drawn for it, so that the frames are independent."""
        phy, rng = (
            context.phy,
            np.random.default_rng([context.seed, context.point_id, len(numbers)]),
        )
        offset_db = phy.snr_db_for(0, self.rate_mbps)
        ideal_db = phy.required_snr_db(self.rate_mbps, length=self.length, per=target) - offset_db
        search = Search(ideal_db - 5, ideal_db + 30, resolution_db, target, context.confidence)
        while not search.done and search.frames < self.search_frames:
            ebn0_db, count = search.next_batch()
            rounds.snr_db = ebn0_db + offset_db
            drawn = rng.choice(numbers, count).tolist()
            bad = sum(round.bad for number in drawn for round in self._on(rounds, number, 1))
            search.add(ebn0_db, bad=bad, frames=count)
            context.report_progress(min(search.frames / 1500, 0.95))
        return search
