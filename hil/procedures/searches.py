"""`sensitivity` and `tolerance`: where a receiver's PER crosses its limit."""

from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar, Literal

from pydantic import Field

from hil.bench import Link, ports
from hil.channel import Impairments, thermal_mw_per_hz
from hil.core.errors import NotApplicable, SettingError
from hil.measure.intervals import Tally
from hil.measure.levels import db
from hil.measure.modulation import Traces
from hil.measure.search import Crossing, Search
from hil.measure.verdicts import Evidence
from hil.phy import Finding, Phy
from hil.procedures import _frames
from hil.procedures._base import Outcome, PointContext, Sending
from hil.procedures._rounds import Round, Rounds, why_no_per

Send = Callable[[float, int], tuple[float, Round]]  # gives the level that it really made


def search_crossing(
    context: PointContext,
    span: tuple[float, float],
    resolution: float,
    send: Send,
    *,
    target: float,
    most_frames: int,
    limit: float | None = None,
) -> tuple[Search, Round | None]:
    """The round is the easiest in which many frames were lost."""
    search = Search(*span, resolution, target, context.confidence)
    telling: tuple[float, Round] | None = None
    while not search.done and search.frames < most_frames:
        level, count = search.next_batch()
        level, round = send(level, min(count, most_frames - search.frames))
        search.add(level, bad=round.bad, frames=round.frames)
        if 4 * round.bad > round.frames and (telling is None or level > telling[0]):
            telling = (level, round)
        if limit is not None and search.narrow_for(limit):
            limit = None
        context.report_progress(min(search.frames / 600, 0.95))
    return search, telling[1] if telling else None


class Searching(Sending):
    rate_mbps: float
    length: int = 1000
    frames: int = Field(4000, ge=10, le=10**9)  # the most to send
    target_per: float | None = Field(None, ge=1e-4, le=0.9)  # by default, the limit set's

    def check(self, phy: Phy) -> None:
        _frames.check_length(phy, self.length, self.rate_mbps)

    def why_not_applicable(self, link: Link) -> str | None:
        own = (
            "a transmitter in test mode gives no PER"
            if link.tx_port is ports.FrameGenerator
            else None
        )
        return super().why_not_applicable(link) or why_no_per(link, adds_noise=False) or own

    def target(self, context: PointContext) -> float:
        return self.target_per or float(context.rule("per", self.rate_mbps).value)

    def search(
        self,
        context: PointContext,
        span: tuple[float, float],
        resolution: float,
        send: Send,
        limit: float | None = None,
    ) -> tuple[Search, Round | None]:
        return search_crossing(
            context,
            span,
            resolution,
            send,
            target=self.target(context),
            most_frames=self.frames,
            limit=limit,
        )

    def concluded(
        self,
        context: PointContext,
        evidence: dict[str, Evidence | str],
        curve: list[tuple[float, float]],
        round: Round | None,
    ) -> list[Outcome]:
        outcome = replace(
            context.outcome(evidence, rate_mbps=self.rate_mbps),
            traces=Traces(per_by_level=sorted(curve)),
        )
        if not round:
            return [outcome]
        return [
            replace(
                outcome,
                capture=round.capture,
                clues=replace(round.clues(context.link, self.rate_mbps), frames_missing=True),
            )
        ]


def curve_of(search: Search, *, times: float = 1) -> list[tuple[float, float]]:
    return [
        (round(times * level, 3), round(bad / frames, 4))
        for level, (bad, frames) in search.tried.items()
    ]


class Sensitivity(Searching):
    measurements: ClassVar[tuple[str, ...]] = (
        "sensitivity_dbm",
        "required_snr_db",
        "implementation_loss_db",
        "frames_sent",
    )
    standard: ClassVar[tuple[str, ...]] = ("sensitivity_dbm",)

    by: Literal["power", "snr"] | None = None  # by default, power where the link can set it
    resolution_db: float = Field(0.25, ge=0.02, le=10)
    lowest: float | None = Field(
        None, ge=-200, le=100
    )  # in dBm or dB; by default, around what is expected
    highest: float | None = Field(None, ge=-200, le=100)

    def check(self, phy: Phy) -> None:
        super().check(phy)
        if (self.lowest is None) != (self.highest is None) or (
            self.lowest is not None and self.highest is not None and self.lowest >= self.highest
        ):
            raise SettingError(
                "lowest", "give both lowest and highest, the lower first, or neither."
            )
        if self.attenuation_db is not None or (self.rx_power_dbm is not None and self.by != "snr"):
            key = "rx_power_dbm" if self.attenuation_db is None else "attenuation_db"
            raise SettingError(
                key,
                f"the search sets the level. Remove {key}, or give rx_power_dbm with `by: snr`.",
            )

    def run(self, context: PointContext) -> list[Outcome]:
        link, phy, reach = context.link, context.phy, context.link.reach()
        asks_for_snr = (
            context.limits.given.keys() & {"required_snr_db", "implementation_loss_db"}
            and "sensitivity_dbm" not in context.limits.given
        )
        by_power = self.by == "power" if self.by else reach.sets_levels and not asks_for_snr
        if by_power and not reach.sets_levels:
            raise NotApplicable("the receiver has no input level; use `by: snr`")
        if why := why_no_per(link, adds_noise=not by_power):
            raise NotApplicable(why)
        ideal_db = phy.required_snr_db(self.rate_mbps, length=self.length, per=self.target(context))
        rule = context.limits.find("sensitivity_dbm", self.rate_mbps, context.frequency_hz)
        limit_dbm = (
            rule.value if rule else db(thermal_mw_per_hz(20) * phy.sample_rate_hz) + ideal_db
        )
        span = (limit_dbm - 25, limit_dbm + 20) if by_power else (ideal_db - 3, ideal_db + 30)
        rounds = Rounds(context, self.rate_mbps, self.length)
        rounds.listen_first()

        def send(level: float, count: int) -> tuple[float, Round]:
            if not by_power:
                rounds.snr_db = level
                return level, rounds.send(count)
            link.conditions = replace(link.conditions, rx_power_dbm=level)
            round = rounds.send(count)
            return link.settings.get("rx_power_dbm", level), round

        span = span if self.lowest is None or self.highest is None else (self.lowest, self.highest)
        search, round = self.search(
            context, span, self.resolution_db, send, limit_dbm if by_power else None
        )
        evidence: dict[str, Evidence | str] = dict.fromkeys(
            self.measurements, f"the search was by {'power' if by_power else 'SNR'}"
        )
        snr: Crossing | None = search.crossing
        if by_power:
            evidence["sensitivity_dbm"] = Evidence(search.crossing)
            noise = reach.noise_mw_per_hz
            snr = search.crossing.moved(plus=-db(noise * phy.sample_rate_hz)) if noise else None
        if snr:
            evidence |= {
                "required_snr_db": Evidence(snr),
                "implementation_loss_db": Evidence(snr.moved(plus=-ideal_db))
                if phy.knows_ideal
                else "no ideal receiver is known",
            }
        evidence["frames_sent"] = Evidence(Tally(search.frames))
        return self.concluded(context, evidence, curve_of(search), round)


class Tolerance(Searching):
    """The impairment is added to the samples that are sent. Of its two signs, the worse counts."""

    measurements: ClassVar[tuple[str, ...]] = (
        "max_cfo_hz",
        "max_clock_error_ppm",
        "max_delay_spread_ns",
        "frames_sent",
    )

    of: Literal["cfo_hz", "clock_error_ppm", "delay_spread_ns"]
    up_to: float | None = Field(None, gt=0)
    resolution: float | None = Field(None, gt=0)  # by default, a hundredth of `up_to`
    snr_db: float | None = Field(None, ge=-100, le=300)

    def _most(self, phy: Phy) -> float:
        return {
            "cfo_hz": phy.sample_rate_hz / 20,
            "clock_error_ppm": 1500,
            "delay_spread_ns": 2000,
        }[self.of]

    def check(self, phy: Phy) -> None:
        super().check(phy)
        if (self.up_to or 0) > self._most(phy):
            raise SettingError(
                "up_to", f"{self.of} can be made up to {self._most(phy):g}, not {self.up_to:g}."
            )

    def why_not_applicable(self, link: Link) -> str | None:
        no_samples = (
            None
            if link.tx_port is ports.SampleSink
            else "the impairment can only be added to samples that are sent"
        )
        return super().why_not_applicable(link) or no_samples

    def own_finding(self) -> Finding:
        fault = {
            "cfo_hz": "carrier_offset",
            "clock_error_ppm": "clock_offset",
            "delay_spread_ns": "multipath",
        }[self.of]
        return Finding(
            fault,
            None,
            f"The receiver gives way to less {self.of} than its limit. "
            "Check its synchronisation and its equaliser.",
        )

    def run(self, context: PointContext) -> list[Outcome]:
        most = self.up_to or min(
            self._most(context.phy), 800 if self.of == "delay_spread_ns" else float("inf")
        )
        rounds = Rounds(context, self.rate_mbps, self.length, self.snr_db)
        rounds.listen_first()
        found, curve, frames = [], list[tuple[float, float]](), 0
        for sign in (1,) if self.of == "delay_spread_ns" else (1, -1):

            def send(level: float, count: int, sign: int = sign) -> tuple[float, Round]:
                rounds.impairments = (self.impairments or Impairments()).model_copy(
                    update={self.of: -sign * level}
                )
                return level, rounds.send(count)

            search, _ = self.search(context, (-most, 0), self.resolution or most / 100, send)
            found.append(search.crossing.moved(times=-1))
            curve, frames = curve + curve_of(search, times=-sign), frames + search.frames
        value, low, high = (
            max(0.0, min(getattr(c, part) for c in found)) for part in ("value", "low", "high")
        )
        worse = Crossing(value, low, high, frames)
        evidence: dict[str, Evidence | str] = dict.fromkeys(
            self.measurements, f"the point varies {self.of}"
        )
        evidence |= {f"max_{self.of}": Evidence(worse), "frames_sent": Evidence(Tally(frames))}
        return self.concluded(context, evidence, curve, None)
