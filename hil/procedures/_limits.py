"""A point's limits: those that its plan gives, and those that it takes from a limit set."""

from collections.abc import Mapping
from dataclasses import dataclass

from hil.measure.verdicts import Limit
from hil.phy import LimitSet, Phy, Rule

# By measurement: its rule, and how the rule's value bounds it.
STANDARD_RULES = {
    "per": ("per", "max"),
    "evm_db": ("evm_db", "max"),
    "cfo_hz": ("carrier_ppm", "either way, in Hz"),
    "cfo_ppm": ("carrier_ppm", "either way"),
    "clock_error_ppm": ("clock_ppm", "either way"),
    "lo_leakage_db": ("lo_leakage_db", "max"),
    "flatness_margin_db": ("flatness", "margin"),
    "mask_margin_db": ("mask", "margin"),
    "sensitivity_dbm": ("sensitivity_dbm", "max"),
    "psd_dbm": ("psd_dbm", "max"),
    "peak_evm": ("peak_evm", "max"),
    "ramp_up_us": ("ramp_us", "max"),
    "ramp_down_us": ("ramp_us", "max"),
    "carrier_suppression_db": ("carrier_suppression_db", "min"),
    "busy_rate": ("busy_rate", "min"),
}


@dataclass(frozen=True, slots=True)
class Limits:
    phy: Phy
    limit_set: LimitSet
    given: Mapping[str, Limit | None]  # None stands for the limit set's
    stimulus: tuple[str, ...] = ()  # rules that set what is sent, on which a rate's limit rests

    def rule(self, name: str, rate_mbps: float, frequency_hz: float | None) -> Rule:
        return self.phy.rule(self.limit_set, name, rate_mbps=rate_mbps, frequency_hz=frequency_hz)

    def find(self, name: str, rate_mbps: float, frequency_hz: float | None) -> Rule | None:
        try:
            return self.rule(name, rate_mbps, frequency_hz)
        except KeyError:
            return None

    def at(self, rate_mbps: float, frequency_hz: float | None) -> dict[str, Limit]:
        return {
            name: limit or self._standard(name, rate_mbps, frequency_hz)
            for name, limit in self.given.items()
        }

    def _standard(self, name: str, rate_mbps: float, frequency_hz: float | None) -> Limit:
        rule_name, how = STANDARD_RULES[name]
        rule, *others = (
            self.rule(n, rate_mbps, frequency_hz)
            for n in (rule_name, *self.stimulus * name.endswith(("per", "_rate")))
        )
        if how == "margin":
            ends = {"min": 0.0}
        elif how.startswith("either way"):
            size = rule.value * (
                (frequency_hz or self.phy.usual_frequency_hz) / 1e6 if how.endswith("Hz") else 1
            )
            ends = {"min": -size, "max": size}
        else:
            ends = {how: rule.value}
        source = "; ".join(dict.fromkeys(r.source for r in (*others, rule)))
        return Limit.model_validate(
            ends | {"source": source, "confirmed": all(r.confirmed for r in (rule, *others))}
        )
