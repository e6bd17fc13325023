import numpy as np
import pytest

from tests.support import frame_train, measure, noise, one_device, one_test


def listened(tmp_path, iq, plan="listen-802.11a"):
    iq.astype("c8").tofile(tmp_path / "x.cf32")
    return measure(tmp_path, plan, one_device("replay", tx=False, file="x.cf32"))


def train(rng, rate, snr_db, count=20):
    _, iq, power = frame_train(rng, rate_mbps=rate, length=300, count=count)
    return iq + noise(rng, iq.size, power * 10 ** (-snr_db / 10))


def test_each_rate_is_a_point_with_its_own_limit(tmp_path, rng):
    results = listened(tmp_path, np.concatenate([train(rng, 6, 22), train(rng, 54, 22)]))
    assert [(p.params["rate_mbps"], p.verdict) for p in results.points] == [
        (6, "pass"),
        (54, "fail"),
    ]
    for point in results.points:
        assert point.measurements["evm_db"].value == pytest.approx(-20.7, abs=0.4)


def test_evm_cannot_pass_on_the_frames_that_happened_to_survive(tmp_path, rng):
    (point,) = listened(
        tmp_path, np.concatenate([train(rng, 54, 35), train(rng, 54, 12, 5)])
    ).points
    assert (point.verdict, point.measurements["fcs_failures"].value) == ("inconclusive", 5)


@pytest.mark.parametrize("fill", [0, np.nan])
def test_a_dead_recording_is_an_error(tmp_path, fill):
    assert listened(tmp_path, np.full(50_000, fill)).verdict == "error"


@pytest.mark.parametrize("limits", ["standard", {"fcs_failures": {"max": 0}}, None])
def test_noise_proves_nothing(tmp_path, rng, limits):
    results = listened(tmp_path, noise(rng, 50_000), one_test("listen", limits))
    assert results.verdict == "inconclusive"


def test_a_rate_that_is_asked_for_must_be_heard(tmp_path, rng):
    plan = one_test("listen", "standard", {"rate_mbps": [6, 12]})
    results = listened(tmp_path, train(rng, 6, 30), plan)
    assert [point.verdict for point in results.points] == ["pass", "inconclusive"]
