"""An `error_rate` point with no end, read a burst at a time."""

import time
from dataclasses import dataclass

from hil.measure.modulation import Traces
from hil.measure.verdicts import Measurement
from hil.procedures._base import PointContext
from hil.procedures._rounds import Rounds
from hil.procedures._score import Score
from hil.procedures.error_rate import AtRate

_BURST_S, _FEWEST_FRAMES = 0.2, 4


@dataclass(frozen=True, slots=True)
class Reading:
    latest: dict[str, Measurement]  # of the last burst
    total: dict[str, Measurement]
    traces: Traces


class Live:
    def __init__(self, procedure: AtRate, context: PointContext) -> None:
        self._context, self._frames = context, _FEWEST_FRAMES
        self._rounds = Rounds(context, procedure.rate_mbps, procedure.length, procedure.snr_db)
        self._total = self._score()
        self._total.foreign = self._rounds.listen_first()

    def read(self) -> Reading:
        """Send one burst, of as many frames as keep the readings coming."""
        began, latest = time.monotonic(), self._score()
        round = self._rounds.send(self._frames)
        latest.add(round)
        self._total.add(round)
        self._total.worst = None  # its capture would be held for nothing
        faster = min(2, _BURST_S / (time.monotonic() - began))
        self._frames = max(_FEWEST_FRAMES, int(round.frames * faster))
        return Reading(self._measured(latest), self._measured(self._total), latest.quality.traces())

    def _score(self) -> Score:
        rounds = self._rounds
        return Score(self._context.phy, rate_mbps=rounds.rate_mbps, length=rounds.length)

    def _measured(self, score: Score) -> dict[str, Measurement]:
        context = self._context
        evidence = score.evidence(context.link)
        return context.outcome(evidence, rate_mbps=self._rounds.rate_mbps).measurements
