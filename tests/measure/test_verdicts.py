import math

import pytest

from hil.measure.intervals import Mean, Proportion
from hil.measure.verdicts import Evidence, Limit, Verdict, conclude, judge, worst


def judged(statistic, limit, *, unmeasured=0.0, decision="interval"):
    return judge("per", Evidence(statistic, unmeasured), limit, confidence=0.95, decision=decision)


def mean_of(*values):
    mean = Mean()
    for value in values:
        mean.add(value)
    return mean


@pytest.mark.parametrize(
    ("events", "count", "verdict"),
    [(0, 100, "pass"), (30, 100, "fail"), (9, 100, "inconclusive"), (0, 10, "inconclusive")],
)
def test_the_whole_interval_is_judged(events, count, verdict):
    assert judged(Proportion(events, count), Limit(max=0.1)).verdict == verdict


def test_an_inconclusive_point_says_how_many_frames_would_settle_it():
    assert judged(Proportion(0, 10), Limit(max=0.1)).note.endswith(
        "about 36 frames would settle it"
    )
    assert judged(Proportion(0, 35), Limit(max=0.1)).verdict is Verdict.INCONCLUSIVE
    assert judged(Proportion(0, 36), Limit(max=0.1)).verdict is Verdict.PASS


def test_simple_acceptance_judges_the_value():
    assert judged(Proportion(0, 10), Limit(max=0.1), decision="simple").verdict is Verdict.PASS


@pytest.mark.parametrize("decision", ["interval", "simple"])
@pytest.mark.parametrize("values", [(), (math.nan, 1), (-math.inf, -math.inf)])
def test_what_is_not_a_number_never_passes(values, decision):
    measurement = judged(mean_of(*values), Limit(max=5), decision=decision)
    assert (measurement.verdict, measurement.value) == ("inconclusive", None)


def test_one_frame_gives_no_interval():
    assert judged(mean_of(-40), Limit(max=-5)).verdict is Verdict.INCONCLUSIVE


@pytest.mark.parametrize(("unmeasured", "verdict"), [(0.1, "pass"), (0.11, "inconclusive")])
def test_a_limit_cannot_pass_on_too_few_of_the_frames(unmeasured, verdict):
    assert judged(mean_of(-40, -41), Limit(max=-5), unmeasured=unmeasured).verdict == verdict


def test_no_limit_is_no_pass():
    assert conclude({"per": judged(Proportion(0, 99), None)}) == ("measured", "no limit was set")


def test_an_optional_limit_may_go_unmeasured():
    good = judged(Proportion(0, 99), Limit(max=0.1))
    for optional, verdict in ((True, "pass"), (False, "inconclusive")):
        missing = judged(mean_of(), Limit(max=0, optional=optional))
        assert conclude({"per": good, "evm_db": missing})[0] == verdict


def test_the_order_of_verdicts():
    order = [Verdict(v) for v in ("fail", "error", "inconclusive", "pass", "measured")]
    assert [worst(order[n:][::-1]) for n in range(5)] == order


def test_a_verdict_has_no_truth_value():
    with pytest.raises(TypeError, match="neither true nor false"):
        bool(Verdict.FAIL)
