"""`max_input`, `rejection` and `clear_channel`: a receiver at the levels that a limit set names."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from hil.bench import BadCapture, Burst, Interferer, Link, ports
from hil.core.errors import NotApplicable
from hil.measure.intervals import Proportion, Tally
from hil.measure.verdicts import TOO_POOR, Evidence, Verdict
from hil.phy import Finding
from hil.procedures import _frames
from hil.procedures._base import Outcome, PointContext, Sending
from hil.procedures._rounds import Round, Rounds
from hil.procedures.error_rate import ErrorRate
from hil.procedures.searches import search_crossing

_INTERFERER_FRAMES, _INTERFERER_OCTETS = 12, 700
_SEARCHED_DB = (-15, 45)  # around the limit set's ratio
_SILENCE_S = 0.05
_SENSED_FRAMES = 200


def _set_level(context: PointContext, level_dbm: float) -> None:
    if not context.link.reach().sets_levels:
        raise NotApplicable("the receiver has no input level")
    context.link.conditions = replace(context.link.conditions, rx_power_dbm=level_dbm)


def _guarded(
    context: PointContext, level_dbm: float, measure: Callable[[], list[Outcome]], *, harder: int
) -> Outcome:
    """A pass must hold at the hardest level that the bench may make, a failure at the easiest."""
    doubts = context.link.doubts()
    doubt_db = doubts.level_db * bool(context.limits.given and context.decision != "simple")

    def at(offset_db: float) -> Outcome:
        _set_level(context, level_dbm + offset_db)
        return replace(measure()[0], params={"rx_power_dbm": level_dbm})

    hard = at(harder * doubt_db)
    if not doubt_db or hard.verdict not in (Verdict.FAIL, Verdict.INCONCLUSIVE):
        return hard
    easy = at(-harder * doubt_db)
    if easy.verdict is not Verdict.PASS:
        return easy
    why = f"{TOO_POOR}: {doubts.notes['level_uncertainty_db']}, and the verdict changes within that"
    unsure = {"verdict": Verdict.INCONCLUSIVE, "note": why}
    measurements = {
        name: m.model_copy(update=unsure) if m.limit else m for name, m in easy.measurements.items()
    }
    return replace(easy, verdict=Verdict.INCONCLUSIVE, reason=why, measurements=measurements)


class _AtALevel(ErrorRate):
    standard: ClassVar[tuple[str, ...]] = ("per",)

    frames: int = Field(1000, ge=1, le=10**12)
    early_stop: bool = True


class MaxInput(_AtALevel):
    def stimulus(self) -> tuple[str, ...]:
        return ("max_input_dbm",) * (self.rx_power_dbm is None)

    def own_finding(self) -> Finding:
        return Finding(
            "compression",
            None,
            "Frames are lost at a high input level. Check the AGC's range and the first amplifier.",
        )

    def run(self, context: PointContext) -> list[Outcome]:
        level_dbm = (
            context.rule("max_input_dbm", self.rate_mbps).value
            if self.rx_power_dbm is None
            else self.rx_power_dbm
        )
        return [_guarded(context, level_dbm, partial(super().run, context), harder=1)]


class Rejection(_AtALevel):
    """The PER beside an unsynchronised interferer of the same PHY.

    `search` finds how strong it may be.
    """

    measurements: ClassVar[tuple[str, ...]] = (*ErrorRate.measurements, "rejection_db", "sir_db")

    channel: Literal["adjacent", "non_adjacent"] = "adjacent"
    side: Literal["above", "below"] = "above"
    interferer_db: float | None = Field(None, ge=-100, le=100)  # over the wanted signal
    search: bool = False

    def stimulus(self) -> tuple[str, ...]:
        level = ("sensitivity_dbm", "wanted_above_sensitivity_db") * (
            self.rx_power_dbm is None and self.snr_db is None
        )
        return (
            *(f"{self.channel}_db",) * (self.interferer_db is None),
            f"{self.channel}_hz",
            *level[::-1],
        )

    def own_finding(self) -> Finding:
        detail = (
            f"Frames are lost beside the {self.channel.replace('_', '-')} channel. "
            "Check the channel filter, the AGC and the sensitivity."
        )
        return Finding("interference", None, detail)

    def run(self, context: PointContext) -> list[Outcome]:
        link, rule = context.link, partial(context.rule, rate_mbps=self.rate_mbps)
        params: dict[str, Any] = {
            "interferer_db": rule(f"{self.channel}_db").value
            if self.interferer_db is None
            else self.interferer_db
        }
        if self.rx_power_dbm is None and self.snr_db is None:
            params["rx_power_dbm"] = (
                rule("sensitivity_dbm").value + rule("wanted_above_sensitivity_db").value
            )
            _set_level(context, params["rx_power_dbm"])
        offset_hz = rule(f"{self.channel}_hz").value * (1 if self.side == "above" else -1)
        interferer = Interferer(_busy_channel(context), offset_hz, params["interferer_db"])
        found = (
            self._searched(context, interferer)
            if self.search
            else dict.fromkeys(("rejection_db", "sir_db"), "the point has no `search`")
        )
        link.conditions = replace(link.conditions, interferer=interferer)
        measure = partial(self.measure, context, also=found)
        if "rx_power_dbm" not in params:
            return [replace(measure()[0], params=params)]
        return [
            replace(_guarded(context, params["rx_power_dbm"], measure, harder=-1), params=params)
        ]

    def _searched(self, context: PointContext, interferer: Interferer) -> dict[str, Evidence | str]:
        link, rounds = context.link, Rounds(context, self.rate_mbps, self.length, self.snr_db)

        def send(sir_db: float, count: int) -> tuple[float, Round]:
            link.conditions = replace(
                link.conditions, interferer=replace(interferer, ratio_db=-sir_db)
            )
            return sir_db, rounds.send(count)

        low, high = (-interferer.ratio_db - end for end in _SEARCHED_DB[::-1])
        found = search_crossing(
            context,
            (low, high),
            0.5,
            send,
            target=context.rule("per", self.rate_mbps).value,
            most_frames=4000,
        )[0].crossing
        return {"sir_db": Evidence(found), "rejection_db": Evidence(found.moved(times=-1))}


def _busy_channel(context: PointContext) -> Burst:
    """Frames of random data at the top rate, with the shortest gaps."""
    phy, rng = context.phy, np.random.default_rng([context.seed, context.point_id, 5])
    psdus = [phy.with_fcs(rng.bytes(_INTERFERER_OCTETS)) for _ in range(_INTERFERER_FRAMES)]
    frames = phy.transmit(psdus, rate_mbps=phy.rates[-1].mbps, rng=rng, oversample=2).iq
    iq = np.pad(frames, ((0, 0), (32, 32))).ravel()
    return Burst(
        iq,
        2 * phy.sample_rate_hz,
        (0,),
        float(np.mean(np.abs(frames) ** 2)),
        0,
        (context.seed, context.point_id, 6),
    )


class ClearChannel(Sending):
    """How often a frame makes the device say that the channel is busy. How soon is not measured."""

    measurements: ClassVar[tuple[str, ...]] = ("busy_rate", "frames_sent")
    standard: ClassVar[tuple[str, ...]] = ("busy_rate",)

    preamble: bool = True  # without it, only the energy can be sensed
    frames: int = Field(200, ge=1, le=10**6)

    def stimulus(self) -> tuple[str, ...]:
        return (f"busy_{'with' if self.preamble else 'without'}_preamble_dbm",) * (
            self.rx_power_dbm is None
        )

    def why_not_applicable(self, link: Link) -> str | None:
        if not link.rx.offers(ports.ChannelSensor):
            return f"{link.file.rx} does not report a busy channel"
        if link.file.kind == "air":
            return "over the air, strangers would make the channel busy"
        no_samples = (
            None if link.tx_port is ports.SampleSink else "the transmitter takes no samples"
        )
        return super().why_not_applicable(link) or no_samples

    def own_finding(self) -> Finding:
        return Finding(
            "missed_carrier",
            None,
            "The device does not sense frames at this level. "
            "Check its CCA thresholds and its level calibration.",
        )

    def run(self, context: PointContext) -> list[Outcome]:
        link, phy, rate_mbps = context.link, context.phy, context.phy.rates[0].mbps
        level_dbm = (
            context.rule(self.stimulus()[0], rate_mbps).value
            if self.rx_power_dbm is None
            else self.rx_power_dbm
        )
        link.conditions = replace(link.conditions, senses=True)

        def sense(count: int) -> int:
            entropy = (context.seed, context.point_id, first := link.number_frames(count))
            if idle := link.listen(_SILENCE_S, entropy).count:
                raise BadCapture(f"the channel was busy {idle} times with nothing sent")
            psdus = _frames.make_psdus(
                phy,
                [
                    _frames.make_tag(context.nonce, context.point_id, first + n)
                    for n in range(count)
                ],
                100,
            )
            burst = _frames.make_burst(
                phy, psdus, rate_mbps=rate_mbps, snr_db=None, entropy=entropy
            ).signal
            assert isinstance(burst, Burst)
            for start in () if self.preamble else burst.frame_starts:
                burst.iq[start : start + phy.preamble_samples] = 0
            if not 0 <= (busy := link.exchange(burst).count or 0) <= count:
                raise BadCapture(f"the channel was busy {busy} times, for {count} frames sent")
            return busy

        counts = [
            min(_SENSED_FRAMES, self.frames - first)
            for first in range(0, self.frames, _SENSED_FRAMES)
        ]

        def measure() -> list[Outcome]:
            busy = sum(link.attempt(partial(sense, count)) for count in counts)
            rate, sent = Evidence(Proportion(busy, self.frames)), Evidence(Tally(self.frames))
            return [context.outcome({"busy_rate": rate, "frames_sent": sent})]

        return [_guarded(context, level_dbm, measure, harder=-1)]
