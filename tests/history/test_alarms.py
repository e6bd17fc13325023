"""Seeded histories of 200 points a night. The bench moves them all together, and each a little."""

import numpy as np
import pytest

from benchmarks.nights import night
from hil.history import History, compare, review, thresholds_from
from hil.measure import regression

THRESHOLDS = thresholds_from({})


def evms(rng, nights, *, bench_db=0.08, own_db=0.05):
    return (
        np.linspace(-34, -29, 200)
        + rng.normal(0, bench_db, (nights, 1))
        + rng.normal(0, own_db, (nights, 200))
    )


def flagged(values):
    found = regression.changes(values, np.full(values.shape, 0.04), threshold=0.25)
    real = regression.discoveries(np.array([change.chance for change in found]), 0.03)
    return [change for change, is_real in zip(found, real, strict=True) if is_real]


@pytest.mark.long
@pytest.mark.parametrize(("bench_db", "own_db"), [(0.08, 0.05), (0.2, 0.05), (0.02, 0.2)])
def test_at_most_1_unchanged_night_in_20_raises_an_alarm(rng, bench_db, own_db):
    histories = (evms(rng, 45, bench_db=bench_db, own_db=own_db) for _ in range(12))
    alarms = [bool(flagged(values[:n])) for values in histories for n in range(6, 46, 4)]
    print(sum(alarms), "of", len(alarms))
    assert np.mean(alarms) <= 0.05


@pytest.mark.parametrize("points", [200, 25, 1])
def test_a_step_is_flagged_on_its_first_night(rng, points):
    for _ in range(10):
        values = evms(rng, 30)
        values[-1, :points] += 0.5
        found = flagged(values)
        assert {(c.kind, c.first_bad) for c in found if c.column < points} >= {("step", 29)}
        assert sum(c.column >= points for c in found) <= 1 + points / 10


@pytest.mark.parametrize("points", [200, 1])
def test_a_drift_is_flagged_within_20_nights(rng, points):
    for _ in range(5):
        values = evms(rng, 50)
        values[30:, :points] += 0.05 * np.arange(1, 21)[:, None]
        print(next(n for n in range(1, 21) if flagged(values[: 30 + n])), "nights")
        assert {c.kind for c in flagged(values) if c.column == 0} == {"drift"}


def test_an_alarm_names_the_first_bad_run_and_its_image_until_a_pin_accepts_it(tmp_path, rng):
    history, values = History(tmp_path), evms(rng, 24)
    values[20:] += 0.5
    values[15::2, 7] = -20
    for n, row in enumerate(values):
        history.add(f"n{n}", night(n, row, image=f"v{n // 5}"), pinned=n == 22)
    reviews = {
        n: review(history, history.runs(id=f"n{n}")[0], THRESHOLDS) for n in (14, 20, 21, 23)
    }
    assert reviews[14].alarms == []
    for alarm in (max(reviews[n].alarms, key=lambda a: len(a.points)) for n in (20, 21)):
        assert (alarm.kind, alarm.first_bad, len(alarm.points) > 190) == ("step", "n20", True)
        assert "Changed there: image: v3 (76330000) to v4 (76340000)." in alarm.text
    assert (reviews[23].baseline, [len(a.points) for a in reviews[23].alarms]) == ("n22", [1])
    assert reviews[23].flaky == ["evm, 54 Mb/s, 107 bytes"]


def test_two_runs_differ_only_beyond_chance_and_the_threshold(rng):
    def worse(change_db, error_db):
        a, b = (
            night(0, rng.normal(-30, error_db, 200) + shift, error_db=error_db)
            for shift in (0, change_db)
        )
        return len(compare(a, b, THRESHOLDS).worse)

    assert (worse(0.2, 0.001), worse(-1, 0.04), worse(0.5 * (np.arange(200) == 3), 0.04)) == (
        0,
        0,
        1,
    )
    assert sum(worse(0, 0.3) > 0 for _ in range(40)) <= 5
