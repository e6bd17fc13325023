"""Whether measurements have got worse, though they may still be inside their limits."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
import scipy

from hil.core.arrays import Floats

Way = Literal["up", "down", "away"]
# Which way is worse, and the least change that matters.
WATCHED: dict[str, tuple[Way, float]] = {
    "evm_db": ("up", 0.25),
    "per": ("up", 0.01),
    "ber": ("up", 1e-3),
    "fcs_failure_rate": ("up", 0.01),
    "busy_rate": ("down", 0.02),
    "sensitivity_dbm": ("up", 0.5),
    "required_snr_db": ("up", 0.5),
    "rejection_db": ("down", 1),
    "cfo_hz": ("away", 5000),
    "clock_error_ppm": ("away", 2),
    "lo_leakage_db": ("up", 2),
    "iq_gain_db": ("away", 0.1),
    "iq_phase_deg": ("away", 0.5),
    "flatness_margin_db": ("down", 0.25),
    "mask_margin_db": ("down", 1),
    "adjacent_power_db": ("up", 1),
    "power_dbm": ("down", 1),
    "noise_floor_dbfs": ("up", 1),
    "noise_figure_db": ("up", 0.5),
    "max_cfo_hz": ("down", 20_000),
    "max_clock_error_ppm": ("down", 20),
    "max_delay_spread_ns": ("down", 20),
    "throughput_mbps": ("down", 0.5),
}
_ASSUMED_SPREAD, _ASSUMED_NIGHTS = 0.3, 2  # of the threshold, until there is a history
_POOLED_NIGHTS, _GROUP = 20, 5
_DRIFT_NIGHTS = 4  # fewer cannot be told from a step
_FLAKY_NIGHTS, _FLAKY_FLIPS = 10, 3


def badness(name: str, value: Floats | float) -> Floats:
    """On a scale where more is worse."""
    way = WATCHED[name][0]
    return np.asarray(
        np.abs(value) if way == "away" else np.multiply(value, 1 if way == "up" else -1), float
    )


def discoveries(p_values: Floats, rate: float) -> np.ndarray:
    """Benjamini and Hochberg's."""
    return (
        scipy.stats.false_discovery_control(p_values) <= rate
        if p_values.size
        else np.zeros(0, bool)
    )


def chance_of_rise(before: tuple[float, float], after: tuple[float, float]) -> float:
    """One-sided. Each is a value and its standard error."""
    error = float(np.hypot(before[1], after[1]))
    return float(
        scipy.stats.norm.sf((after[0] - before[0]) / error) if error else after[0] <= before[0]
    )


def chance_of_more_errors(before: tuple[int, int], after: tuple[int, int]) -> float:
    """Fisher's exact test. Each is the bad frames, and all of them."""
    return float(
        scipy.stats.hypergeom.sf(after[0] - 1, before[1] + after[1], before[0] + after[0], after[1])
    )


def is_flaky(verdicts: list[str]) -> bool:
    judged = [verdict for verdict in verdicts if verdict in ("pass", "fail", "inconclusive")][
        -_FLAKY_NIGHTS:
    ]
    return sum(a != b for a, b in pairwise(judged)) >= _FLAKY_FLIPS


@dataclass(frozen=True, slots=True)
class Change:
    column: int
    kind: Literal["step", "drift"]
    first_bad: int  # a row
    size: float  # by the last night
    chance: float


def changes(values: Floats, errors: Floats, *, threshold: float, since: int = 0) -> list[Change]:
    """One measurement's `badness` and standard errors: a row a night, a column a point, and NaN
    where it was not measured. The last row is tonight's. Rows before `since` only show the spread.

    Each column gets a `Change`, whose `chance` is 1 unless it has risen by the threshold. What the
    points have in common from night to night is the bench's doing, and is judged apart, so that
    it neither hides one point's change nor counts once for each.
    """
    tonight = np.flatnonzero(
        np.isfinite(values[-1]) & (np.isfinite(values[since:]).sum(axis=0) > 1)
    )
    if not tonight.size:
        return []
    values, errors = values[:, tonight], np.nan_to_num(errors[:, tonight])
    shared = np.zeros(len(values))
    if grouped := tonight.size >= _GROUP:
        centred, measured = values - np.nanmedian(values, axis=0), np.isfinite(values).any(axis=1)
        shared[measured], shared[~measured] = np.nanmedian(centred[measured], axis=1), np.nan
    own, own_spreads = values - shared[:, None], _spreads(values - shared[:, None], threshold)
    ((shared_spread, shared_freedom),) = _spreads(shared[:, None], threshold)
    shared_error = np.median(errors, axis=1) * 1.25 / np.sqrt(tonight.size)
    together = (
        _scan(shared[since:], shared_error[since:], shared_spread, shared_freedom)
        if grouped
        else 1.0
    )
    found = []
    for n, column in enumerate(tonight):
        alone = _scan(own[since:, n], errors[since:, n], *own_spreads[n])
        kind, first, size = _shape(values[since:, n])
        # The shared test is one test, however many points it speaks for.
        chance = min(1.0, 2 * min(alone, together)) if size >= threshold else 1.0
        found.append(Change(int(column), kind, since + first, size, chance))
    return found


def _spreads(values: Floats, threshold: float) -> list[tuple[float, float]]:
    """Each column's night-to-night deviation, and its degrees of freedom, before tonight."""
    sums, counts = np.zeros((2, values.shape[1]))
    for n, column in enumerate(values[:-1].T):
        steps = np.diff(column[np.isfinite(column)])
        if steps.size:  # one real step must not pass for noise ever after
            most = max(6 * float(np.median(np.abs(steps))), threshold)
            counts[n] = 2 / 3 * steps.size  # neighbouring steps share a night
            sums[n] = counts[n] * np.mean(np.minimum(steps**2, most**2)) / 2
    assumed = _ASSUMED_NIGHTS * (_ASSUMED_SPREAD * threshold) ** 2
    pooled = (sums.sum() + assumed) / (counts.sum() + _ASSUMED_NIGHTS)
    borrowed = min(_POOLED_NIGHTS, _ASSUMED_NIGHTS + counts.sum() - counts.max())
    typical = pooled if counts.size > 1 else assumed / _ASSUMED_NIGHTS
    return [
        (
            float(np.sqrt((total + borrowed * typical) / (count + borrowed))),
            count + max(borrowed, 3),
        )
        for total, count in zip(sums, counts, strict=True)
    ]


def _scan(values: Floats, errors: Floats, spread: float, freedom: float) -> float:
    """The chance that the last night, or the last few, lie so far above all those before."""
    known = np.isfinite(values)
    values, variances = values[known], np.maximum(errors[known], spread) ** 2
    after = np.arange(1, values.size)
    if not after.size:
        return 1.0
    late, late_variance = np.cumsum(values[::-1])[:-1], np.cumsum(variances[::-1])[:-1]
    before = values.size - after
    rise = late / after - (values.sum() - late) / before
    error = np.sqrt(late_variance / after**2 + (variances.sum() - late_variance) / before**2)
    shares = np.where(after == 1, 1, 1 / after / max(np.sum(1 / after[1:]), 1e-9)) / 2
    return float(min(1, (scipy.stats.t.sf(rise / (error + 1e-12), freedom) / shares).min()))


def _shape(values: Floats) -> tuple[Literal["step", "drift"], int, float]:
    """Whichever fits better: a step at some night, or a steady rise from one. Then its size now."""
    rows = np.flatnonzero(np.isfinite(values))
    known, nights = values[rows], np.arange(rows.size)
    ramps = np.maximum(nights - nights[1:, None] + 1, 0).astype(float)
    shapes = np.vstack([ramps > 0, ramps])
    centred = shapes - shapes.mean(axis=1, keepdims=True)
    lengths = np.linalg.norm(centred, axis=1)
    fits = centred @ known / lengths
    fits[len(ramps) :][1 - _DRIFT_NIGHTS :] = -np.inf
    best = int(np.argmax(fits))
    first, size = 1 + best % len(ramps), float(fits[best] / lengths[best] * shapes[best, -1])
    mended = known[-1] - known[:first].mean() < size / 2
    return ("step" if best < len(ramps) else "drift"), int(rows[first]), 0.0 if mended else size
