"""Seeded trials: an interval must hold the truth as often as it claims."""

from collections import Counter
from functools import cache

import numpy as np
import pytest
from scipy import stats

from hil.measure.intervals import BitErrors, Mapped, Mean, PowerMean, Proportion, looks
from hil.measure.verdicts import Limit, Verdict

BITS = 8000


def holds(label, intervals, truth):
    """At least 95 %, less three standard errors of the trial itself."""
    share = np.mean([low <= truth <= high for low, high in intervals])
    print(f"{label}: covered in {share:.1%} of {len(intervals)}")
    return share >= 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(intervals))


def stopped(statistic_after, frames, limit):
    """The interval at the first look that settles the limit."""
    for count, confidence in looks(frames, 0.95, early_stop=True):
        interval = statistic_after(count).interval(confidence)
        if limit.judge(interval) is not Verdict.INCONCLUSIVE:
            break
    return interval


def bursts(rng, frames, *, damaged, size, lost):
    """Each frame's bit errors, and the true BER."""
    kind = rng.random(frames)
    errors = np.where(kind < damaged, rng.geometric(1 / size, frames), 0)
    return np.where(kind > 1 - lost, BITS / 2, errors), damaged * size / BITS + lost / 2


def bit_errors(errors):
    return BitErrors(BITS, Counter(errors.tolist()))


@pytest.mark.parametrize(("events", "count"), [(0, 10), (3, 50), (50, 100), (200, 200)])
def test_clopper_pearson_is_scipys(events, count):
    theirs = stats.binomtest(events, count).proportion_ci(0.9, method="exact")
    assert Proportion(events, count).interval(0.9) == pytest.approx(tuple(theirs), abs=1e-9)


@pytest.mark.parametrize("per", [0.002, 0.05, 0.1, 0.5])
def test_per_coverage(rng, per):
    intervals = [Proportion(n, 200).interval(0.95) for n in rng.binomial(200, per, 4000)]
    assert holds(f"PER {per}", intervals, per)


@pytest.mark.parametrize("per", [0.05, 0.09, 0.1, 0.11, 0.2])
def test_per_coverage_with_early_stopping(rng, per):
    runs = np.cumsum(rng.random((4000, 2000)) < per, axis=1)
    intervals = [
        stopped(lambda n, run=run: Proportion(run[n - 1], n), 2000, Limit(max=0.1)) for run in runs
    ]
    assert holds(f"PER {per}, early stop", intervals, per)


CASES = [
    {"damaged": 0.3, "size": 12, "lost": 0},
    {"damaged": 0.01, "size": 300, "lost": 0},
    {"damaged": 0.2, "size": 8, "lost": 0.003},
    {"damaged": 0.0, "size": 1, "lost": 0.3},
    {"damaged": 0.9, "size": 250, "lost": 0.05},
]


@pytest.mark.parametrize("case", CASES)
def test_ber_coverage(rng, case):
    trials = [bursts(rng, 200, **case) for _ in range(800)]
    intervals = [bit_errors(errors).interval(0.95) for errors, _ in trials]
    assert holds(f"BER {case}", intervals, trials[0][1])


@pytest.mark.long
@pytest.mark.parametrize("case", CASES)
def test_ber_coverage_with_early_stopping_at_the_limit(rng, case):
    trials = [bursts(rng, 300, **case) for _ in range(400)]
    limit = Limit(max=trials[0][1])
    intervals = [stopped(lambda n, e=e: bit_errors(e[:n]), 300, limit) for e, _ in trials]
    assert holds(f"BER {case}, early stop", intervals, limit.max)


def test_treating_bits_as_independent_would_fail_these_trials(rng):
    trials = [bursts(rng, 200, **CASES[0]) for _ in range(400)]
    naive = [Proportion(int(errors.sum()), 200 * BITS).interval(0.95) for errors, _ in trials]
    assert not holds("naive", naive, trials[0][1])


def test_the_saddlepoint_is_the_dirichlet_quantile(rng):
    errors, _ = bursts(rng, 60, **CASES[4])

    @cache
    def drawn(imagined):
        return rng.dirichlet(np.ones(61), 100_000) @ np.append(errors / BITS, imagined)

    expected = np.quantile(drawn(0), 0.025), np.quantile(drawn(0.5), 0.975)
    assert bit_errors(errors).interval(0.95) == pytest.approx(expected, rel=0.02)


def test_no_errors_give_an_upper_bound():
    low, high = bit_errors(np.zeros(100)).interval(0.95)
    assert (low, high) == (0, pytest.approx(0.5 * (1 - 0.025**0.01)))


@pytest.mark.parametrize(("kind", "truth"), [(Mean, 1), (PowerMean, 0)])
def test_mean_coverage(rng, kind, truth):
    intervals = []
    for values in rng.gamma(30, 1 / 30, (3000, 20)):
        mean = kind()
        for value in values:
            mean.add(value)
        intervals.append(mean.interval(0.95))
    assert holds(kind.__name__, intervals, truth)


def test_an_interval_that_is_turned_over_keeps_its_ends_in_order():
    mean = Mean.of([1, 2, 3])
    low, high = mean.interval(0.95)
    assert Mapped.linear(mean, times=-2).interval(0.95) == (-2 * high, -2 * low)
