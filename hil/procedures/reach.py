"""`reach`: the longest fibre over which the EVM meets its limit."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
from pydantic import Field

from hil.bench import Conditions, Link
from hil.channel.fibre import Fibre, first_null_km
from hil.core.errors import NotApplicable, SettingError
from hil.measure.intervals import Tally
from hil.measure.modulation import Traces
from hil.measure.search import Crossing
from hil.measure.verdicts import MAX_UNMEASURED, Evidence
from hil.phy import Finding, Phy
from hil.procedures._base import Outcome, PointContext
from hil.procedures._rounds import Rounds
from hil.procedures._score import Score
from hil.procedures._widening import widened
from hil.procedures.error_rate import AtRate

_SCAN_STEPS = 8
_NOISE_FIGURES_DB = (60.0, 0.05)  # the most to try, and the resolution
_Evm = tuple[float, float, float]  # a value and its interval; infinite where frames were lost


@dataclass
class _Scan:
    """EVM against something that makes it worse, though not always steadily."""

    measure: Callable[[float], _Evm]
    limit_db: float
    most: float
    resolution: float
    tried: dict[float, _Evm] = field(default_factory=dict)

    def evm(self, x: float) -> _Evm:
        if x not in self.tried:
            self.tried[x] = self.measure(x)
        return self.tried[x]

    def meets(self, x: float) -> bool:
        return self.evm(x)[0] <= self.limit_db

    def first_failure(self, grid: Iterable[float]) -> Crossing:
        good = 0.0
        for x in grid:
            if not self.meets(x):
                return self.between(good, x, lowest=0)
            good = x
        return self.between(good, math.inf, lowest=0)

    def between(self, good: float, bad: float, *, lowest: float) -> Crossing:
        """Its ends are where the EVM's whole interval is inside the limit, and outside it."""
        value = good
        if good < bad < math.inf:
            while bad - good > self.resolution:
                middle = (good + bad) / 2
                good, bad = (middle, bad) if self.meets(middle) else (good, middle)
            value = float(
                np.interp(self.limit_db, [self.evm(good)[0], self.evm(bad)[0]], [good, bad])
            )
        doubted = [x for x, evm in self.tried.items() if x >= lowest and evm[2] > self.limit_db]
        low, step = min([good, *doubted]), self.resolution
        while low > 0 and self.evm(low)[2] > self.limit_db:
            low, step = max(low - step, 0), 2 * step
        high, step = bad, self.resolution
        while high < math.inf and self.evm(high)[1] <= self.limit_db:
            high, step = min(high + step, self.most) if high < self.most else math.inf, 2 * step
        return Crossing(value, low, high, len(self.tried))


class Reach(AtRate):
    """Every fibre up to `reach_km` meets the limit. Beyond a null, longer ones may meet it too."""

    measurements: ClassVar[tuple[str, ...]] = (
        "reach_km", "longest_km", "null_km", "light_dbm", "noise_figure_db", "frames_sent",
    )  # fmt: skip

    frames: int = Field(8, ge=2, le=10**6)  # at each length
    evm_limit_db: float | None = Field(None, ge=-100, lt=0)  # by default, the limit set's
    up_to_km: float = Field(160, gt=0, le=20_000)
    resolution_km: float = Field(1, ge=0.001)
    calibrate_km: float | None = Field(None, gt=0, le=20_000)  # find the noise figure that gives it

    def check(self, phy: Phy) -> None:
        super().check(phy)
        if self.fibre_km is not None or (self.fibre and "length_km" in self.fibre.model_fields_set):
            key = "fibre" if self.fibre_km is None else "fibre_km"
            raise SettingError(key, "the search sets the length. Remove it, or give up_to_km.")
        if self.evm_limit_db is None and "evm_db" not in phy.standard().rules:
            raise SettingError("evm_limit_db", f"{phy.name} has no EVM limit. Add evm_limit_db.")

    def conditions(self, phy: Phy) -> Conditions:
        given, longest = super().conditions(phy), self.calibrate_km or self.up_to_km
        return replace(given, fibre={**(given.fibre or {}), "length_km": longest})

    def why_not_applicable(self, link: Link) -> str | None:
        return super().why_not_applicable(link) or link.why_no_samples()

    def own_finding(self) -> Finding:
        return Finding(
            "unexplained",
            None,
            "The reach is set by the light at the diode, the receiver's noise, the drive and, with "
            "two sidebands, dispersion. Check light_dbm and null_km.",
        )

    def run(self, context: PointContext) -> list[Outcome]:
        link, sent = context.link, list[int]()
        fibre, own = link.fibre, link.conditions.fibre or {}
        assert fibre
        rounds = Rounds(context, self.rate_mbps, self.length, self.snr_db)
        limit_db = self.evm_limit_db or float(context.rule("evm_db", self.rate_mbps).value)
        key = "noise_figure_db" if self.calibrate_km else "length_km"

        def measure(x: float) -> _Evm:
            link.conditions = replace(link.conditions, fibre={**own, key: x})
            sent.append(self.frames)
            context.report_progress(min(len(sent) / 16, 0.95))
            return self._evm(context, rounds)

        traces = Traces()
        if self.calibrate_km:
            evidence = self._calibration(_Scan(measure, limit_db, *_NOISE_FIGURES_DB), fibre)
        else:
            scan = _Scan(measure, limit_db, self.up_to_km, self.resolution_km)
            evidence = self._reach(scan, fibre, link.fibre_carriers_hz)
            curve = [(round(km, 3), round(evm[0], 2)) for km, evm in sorted(scan.tried.items())]
            traces = Traces(evm_db_by_km=[pair for pair in curve if math.isfinite(pair[1])])
        link.settings.pop(key, None)  # it is only the last that was tried
        evidence["frames_sent"] = Evidence(Tally(sum(sent)))
        outcome = context.outcome(evidence, rate_mbps=self.rate_mbps)
        return [replace(outcome, params={"evm_limit_db": limit_db}, traces=traces)]

    def _evm(self, context: PointContext, rounds: Rounds) -> _Evm:
        score = Score(context.phy, rate_mbps=self.rate_mbps, length=self.length)
        while score.frames < self.frames:
            score.add(rounds.send(self.frames - score.frames))
        evm = widened("evm_db", score.evidence(context.link)["evm_db"], context.link.doubts(), None)
        if isinstance(evm, str):
            raise NotApplicable(evm)
        if evm.unmeasured > MAX_UNMEASURED:
            return math.inf, math.inf, math.inf
        return evm.statistic.value, *(
            evm.statistic.interval(context.confidence) or (-math.inf, math.inf)
        )

    def _calibration(self, scan: _Scan, fibre: Fibre) -> dict[str, Evidence | str]:
        found = scan.first_failure([0, scan.most])
        return dict.fromkeys(self.measurements, "the point is a calibration") | {
            "light_dbm": Evidence(Tally(fibre.received_dbm)),
            "noise_figure_db": Evidence(found)
            if scan.meets(0)
            else f"even a noise figure of 0 dB does not reach {self.calibrate_km:g} km",
        }

    def _reach(
        self, scan: _Scan, fibre: Fibre, carriers_hz: tuple[float, ...]
    ) -> dict[str, Evidence | str]:
        """A null can be narrower than the scan's step, so each band's first is tried too."""
        nulls = [km for hz in carriers_hz if (km := first_null_km(fibre, hz, up_to_km=scan.most))]
        grid = np.linspace(0, scan.most, _SCAN_STEPS + 1).tolist()
        reach = longest = scan.first_failure(sorted(grid + nulls))
        if nulls:
            peaks = np.arange(0, scan.most, 2 * min(nulls))[: 4 * _SCAN_STEPS].tolist()
            beyond = sorted(km for km in {*grid, *peaks} if km > reach.high)
            if good := max(filter(scan.meets, beyond), default=None):
                bad = min((km for km in scan.tried if km > good), default=math.inf)
                longest = scan.between(good, bad, lowest=good)
        return {
            "reach_km": Evidence(reach),
            "longest_km": Evidence(longest),
            "null_km": Evidence(Tally(min(nulls)))
            if nulls
            else f"a tone meets no null within {scan.most:g} km",
            "light_dbm": Evidence(Tally(fibre.changed(length_km=reach.value).received_dbm)),
            "noise_figure_db": "it is found only with calibrate_km",
        }
