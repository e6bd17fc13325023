"""Making room in an interval for what the bench itself gets wrong."""

from dataclasses import replace

from hil.bench import Doubts
from hil.measure.intervals import Interval, Mapped
from hil.measure.levels import db
from hil.measure.verdicts import Evidence

_CLOCKED = ("cfo_hz", "cfo_ppm", "clock_error_ppm")
_LEVELS = ("sensitivity_dbm", "power_dbm", "psd_dbm")
# A slower clock magnifies an offset, and narrows the band that power and noise lie in.
_UNSCALED = (
    "cfo_hz", "cfo_ppm", "tone_error_hz", "psd_dbm", "sensitivity_dbm", "noise_floor_dbfs",
    "noise_floor_dbm", "noise_figure_db",
)  # fmt: skip


def widened(
    name: str, evidence: Evidence | str, doubts: Doubts, frequency_hz: float | None
) -> Evidence | str:
    if name in _CLOCKED and doubts.shared_clock:
        return "both ends run from one clock, so its error cannot show"
    if name in _UNSCALED and doubts.clock_scale != 1:
        return "the link's clock_scale distorts it"
    if isinstance(evidence, str) or not evidence.statistic.count:
        return evidence
    statistic = evidence.statistic
    if name in _CLOCKED and doubts.reference_ppm:
        size = doubts.reference_ppm * ((frequency_hz or 0) / 1e6 if name == "cfo_hz" else 1)
        return replace(
            evidence,
            statistic=Mapped.linear(statistic, doubt=size),
            doubt=doubts.notes["reference_ppm"],
        )
    if name in _LEVELS and doubts.level_db:
        return replace(
            evidence,
            statistic=Mapped.linear(statistic, doubt=doubts.level_db),
            doubt=doubts.notes["level_uncertainty_db"],
        )
    if name.startswith("evm_") and doubts.residual_evm_db is not None:
        residual = 10 ** (doubts.residual_evm_db / 10)

        def ends(low_db: float, high_db: float) -> Interval:
            """The bench's error may have added to the device's, or cancelled some of it."""
            return db(max(10 ** (low_db / 10) - residual, 1e-10)), db(
                10 ** (high_db / 10) + residual
            )

        return replace(
            evidence,
            statistic=Mapped(statistic, statistic.value, ends),
            doubt=doubts.notes["residual_evm_db"],
        )
    return evidence
