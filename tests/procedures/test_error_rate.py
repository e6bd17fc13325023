import numpy as np
import pytest

from hil.phy.dot11a import Dot11a
from tests.support import frame_train, measure, one_device, one_test

PER_LIMIT = {"per": {"max": 0.1}}


def point(tmp_path, bench="sim", limits=None, seed=1, **params):
    plan = one_test(limits=limits, **{"rate_mbps": 24, "length": 100, "frames": 100} | params)
    (record,) = measure(tmp_path, plan, bench, seed=seed).points
    return record


def values(record):
    return {name: measurement.value for name, measurement in record.measurements.items()}


def silencing(every):
    def change(iq, starts):
        for start in starts[::every]:
            iq[start : start + 1200] = 0
        return iq

    return change


def test_100_sent_and_50_heard_is_per_one_half(tmp_path, tampered):
    record = point(tmp_path, tampered(silencing(2)), "standard", snr_db=30)
    got = values(record)
    assert (got["per"], got["ber"], got["frames_lost"], got["frames_sent"]) == (0.5, 0.25, 50, 100)
    assert record.verdict == "fail"
    assert record.measurements["evm_db"].verdict == "inconclusive"


def test_no_errors_in_10_frames_is_inconclusive(tmp_path):
    record = point(tmp_path, limits=PER_LIMIT, frames=10)
    assert record.verdict == "inconclusive"
    assert "about 36 frames would settle it" in record.reason
    assert record.measurements["ber"].high > 0


@pytest.mark.parametrize("fill", [0, np.nan, np.inf, 0.25])
@pytest.mark.parametrize("limits", ["standard", {"frames_foreign": {"max": 0}}, None])
def test_a_dead_capture_never_passes(tmp_path, tampered, fill, limits):
    bench = tampered(lambda iq, _: np.full(iq.size + 2000, fill, "c8"))
    assert point(tmp_path, bench, limits).verdict == "error"


def test_one_nan_is_a_bench_error(tmp_path, tampered):
    bench = tampered(lambda iq, _: np.append(iq, np.nan).astype("c8"))
    assert "NaN or infinity in 1 of" in point(tmp_path, bench, "standard").reason


def test_noise_alone_fails(tmp_path, tampered):
    record = point(tmp_path, tampered(silencing(1)), "standard", snr_db=20)
    assert (record.verdict, values(record)["per"], values(record)["evm_db"]) == ("fail", 1, None)


def test_a_strangers_frames_are_ignored_and_counted(tmp_path, tampered, rng):
    _, others, _ = frame_train(rng, rate_mbps=24, length=100, count=3)
    bench = tampered(lambda iq, _: np.concatenate([iq, others]))
    got = values(point(tmp_path, bench, snr_db=30))
    assert (got["per"], got["frames_foreign"]) == (0, 3)


def test_a_stranger_in_a_lost_frames_place_does_not_stand_in_for_it(tmp_path, tampered, rng):
    _, other, _ = frame_train(rng, rate_mbps=24, length=100, count=1, gap=0)

    def change(iq, starts):
        iq[starts[5] : starts[5] + other.size] = other
        return iq

    got = values(point(tmp_path, tampered(change), snr_db=30))
    assert (got["frames_lost"], got["frames_foreign"]) == (1, 1)


def test_a_capture_left_from_an_earlier_point_is_an_error(tmp_path, tampered):
    kept = []
    bench = tampered(lambda iq, _: (kept.append(iq), kept[0])[1])
    plan = one_test(limits=PER_LIMIT, sweep={"snr_db": [30, 31]}, rate_mbps=24, frames=50)
    first, second = measure(tmp_path, plan, bench).points
    assert (first.verdict, second.verdict) == ("pass", "error")
    assert "stale" in second.reason


def test_raw_ber_is_near_theory(tmp_path):
    record = point(tmp_path, rate_mbps=12, snr_db=6, length=1000)
    ideal, worse = Dot11a().theory(np.array([6, 5.7]), rate_mbps=12, length=1000).raw_ber
    assert ideal < record.measurements["raw_ber"].value < worse


def test_damaged_frames_count_their_own_bits(tmp_path):
    got = values(point(tmp_path, rate_mbps=54, snr_db=15, length=1000))
    assert (got["per"] > 0.9, got["frames_lost"]) == (True, 0)
    assert 1e-3 < got["ber"] < 0.1
    # Against the nearest points it would read about -18 dB.
    assert got["evm_db"] == pytest.approx(-15 - 0.9 + 2.2, abs=0.3)


@pytest.mark.parametrize(("snr_db", "verdict", "sent"), [(30, "pass", 64), (5, "fail", 32)])
def test_early_stopping(tmp_path, snr_db, verdict, sent):
    record = point(tmp_path, limits=PER_LIMIT, snr_db=snr_db, frames=5000, early_stop=True)
    assert (record.verdict, values(record)["frames_sent"]) == (verdict, sent)


def test_the_standards_evm_limit_depends_on_the_rate(tmp_path):
    plan = one_test(limits="standard", sweep={"rate_mbps": [48, 54]}, snr_db=25, frames=50)
    slow, fast = measure(tmp_path, plan).points
    assert [p.measurements["evm_db"].limit.max for p in (slow, fast)] == [-22, -25]
    assert (slow.verdict, fast.verdict, values(fast)["per"]) == ("pass", "fail", 0)


def test_impairments_read_back_under_their_own_names(tmp_path):
    bench = one_device(impairments={"cfo_hz": -87e3, "clock_error_ppm": 19})
    got = values(point(tmp_path, bench, length=1500, snr_db=35))
    assert got["cfo_hz"] == pytest.approx(-87e3, abs=10)
    assert got["clock_error_ppm"] == pytest.approx(19, abs=0.2)


def test_one_seed_gives_one_set_of_numbers(tmp_path):
    first, again, other = (point(tmp_path, "sim-impaired", seed=n, snr_db=9) for n in (1, 1, 2))
    assert first.measurements == again.measurements != other.measurements


def test_a_recording_cannot_answer_frames_sent_now(tmp_path, rng):
    frame_train(rng, rate_mbps=24, length=100, count=3)[1].tofile(tmp_path / "x.cf32")
    results = measure(
        tmp_path, one_test(limits=PER_LIMIT, rate_mbps=24), one_device("replay", file="x.cf32")
    )
    assert (results.points[0].verdict, results.verdict) == ("not_applicable", "inconclusive")
