"""A board just inside each limit passes, and one just outside fails that row."""

import numpy as np
import pytest

from hil.core.document import load_document
from hil.core.errors import InputError
from hil.core.shipped import shipped
from hil.measure.search import Search
from tests import needs
from tests.drivers.test_command import bench
from tests.support import hil, measure, one_device, one_test, saved
from tests.virtual import REVERSED, pair, setting, values

PLAN = load_document(shipped("plan")["conformance-802.11a"]).data
EXACT = "bench.link.level_uncertainty_db=0"


def one_point(folder, test, where, *overrides, rate_mbps=54, frequency_hz=5180e6):
    """A test of the shipped plan, at one rate and channel."""
    (entry,) = (t for t in PLAN["tests"] if t["name"] == test)
    sweep = {key: given[:1] for key, given in entry["sweep"].items()} | {
        "rate_mbps": [rate_mbps],
        "frequency_hz": [frequency_hz],
    }
    (record,) = measure(
        folder, PLAN | {"tests": [entry | {"sweep": sweep}]}, where, *overrides
    ).points
    return record


@pytest.mark.parametrize(
    ("test", "row", "key", "inside", "outside", "fault"),
    [
        ("transmitter", "evm_db", "impairments.snr_db", 26.8, 25.8, "low_snr"),
        ("transmitter", "cfo_hz", "impairments.cfo_hz", -103_400, -103_800, "carrier_offset"),
        (
            "transmitter",
            "clock_error_ppm",
            "impairments.clock_error_ppm",
            19.8,
            20.2,
            "clock_offset",
        ),
        ("transmitter", "lo_leakage_db", "impairments.lo_leakage_db", -15.2, -14.8, "dc_offset"),
        ("transmitter", "flatness_margin_db", "impairments.droop_db", 4.4, 4.8, "flatness"),
        ("transmitter", "mask_margin_db", "impairments.spur_db", -61.3, -59, "spectral_mask"),
        ("sensitivity", "sensitivity_dbm", "noise_figure_db", 17.9, 19.1, "low_snr"),
        ("max-input", "per", "overload_dbm", -25.2, -26.8, "clipping"),
        ("adjacent-rejection", "per", "stopband_db", 19.5, 15.5, "low_snr"),
        ("non-adjacent-rejection", "per", "stopband_db", 35.5, 31.5, "low_snr"),
    ],
)
def test_just_inside_and_just_outside(tmp_path, test, row, key, inside, outside, fault):
    where = one_device(impairments={"spur_hz": 31e6})
    good, bad = (
        one_point(tmp_path, test, where, f"bench.devices.radio.{key}={value}")
        for value in (inside, outside)
    )
    print(row, values(good)[row], values(bad)[row])
    assert (good.verdict, good.findings) == ("pass", [])
    assert [name for name, m in bad.measurements.items() if m.limit and m.verdict != "pass"] == [
        row
    ]
    assert (bad.verdict, bad.findings[0].fault) == ("fail", fault)


@pytest.mark.parametrize(
    ("overload_dbm", "verdict"), [(-23, "pass"), (-25.2, "inconclusive"), (-29, "fail")]
)
def test_a_doubtful_level_is_tried_at_both_its_ends(tmp_path, overload_dbm, verdict):
    where = one_device(overload_dbm=overload_dbm)
    record = one_point(tmp_path, "max-input", where, "bench.link.level_uncertainty_db=2")
    assert (record.verdict, "too poor" in record.reason) == (verdict, verdict == "inconclusive")


def test_the_carrier_limit_follows_the_channel(tmp_path):
    where = one_device(impairments={"cfo_hz": 112e3})
    verdicts = [
        one_point(tmp_path, "transmitter", where, frequency_hz=hz).verdict
        for hz in (5500e6, 5825e6)
    ]
    assert verdicts == ["fail", "pass"]


@pytest.mark.long
@pytest.mark.parametrize(("slope", "floor"), [(2.5, 0), (0.25, 0), (2.5, 0.03), (40, 0), (1, 0.07)])
def test_the_search_covers_curves_that_are_not_its_own(slope, floor):
    rng, covered, trials = np.random.default_rng(1), 0, 40
    for _ in range(trials):
        crossing, search = rng.uniform(-80, -60), Search(-95, -50, 0.25, 0.1, 0.95)
        odds = (0.1 - floor) / 0.9
        while not search.done and search.frames < 3000:
            level, frames = search.next_batch()
            per = floor + (1 - floor) / (
                1 + np.exp(min(slope * (level - crossing), 50)) / odds
            )  # a logistic curve
            search.add(level, bad=int(rng.binomial(frames, per)), frames=frames)
        covered += search.crossing.low <= crossing <= search.crossing.high
    print(slope, floor, covered / trials)
    assert covered >= 0.85 * trials  # 95 %, less three standard deviations of so few trials


def test_the_search_agrees_with_a_long_run_at_its_answer(tmp_path):
    (found,) = measure(tmp_path, one_test("sensitivity", rate_mbps=24)).points
    snr, level = found.measurements["required_snr_db"], found.measurements["sensitivity_dbm"]
    assert level.high - level.low <= 0.5
    assert level.value == pytest.approx(snr.value - 173.98 + 7 + 73.01, abs=0.01)
    assert 0 < found.measurements["implementation_loss_db"].high < 1
    low, high = measure(
        tmp_path,
        one_test(sweep={"snr_db": [snr.low - 0.05, snr.high + 0.05]}, rate_mbps=24, frames=2500),
    ).points
    assert values(low)["per"] > 0.1 > values(high)["per"]


@pytest.mark.parametrize("limit", ["standard", {"sensitivity_dbm": {"max": 0}}])
def test_a_receiver_that_never_gets_there_does_not_pass(tmp_path, limit):
    (record,) = measure(
        tmp_path,
        one_test("sensitivity", limit, rate_mbps=54),
        one_device(impairments={"snr_db": 16}),
    ).points
    assert record.verdict == ("fail" if limit == "standard" else "inconclusive")
    assert record.measurements["sensitivity_dbm"].high is None


def test_a_model_with_no_level_is_searched_by_snr(tmp_path):
    plan = one_test(
        "sensitivity", {"implementation_loss_db": {"max": 3}}, rate_mbps=54, resolution_db=1.5
    )
    (record,) = measure(tmp_path, plan, bench(rx="modem")).points
    assert (record.verdict, values(record)["sensitivity_dbm"]) == ("pass", None)


@pytest.mark.parametrize(
    ("of", "low", "high"), [("cfo_hz", 6e5, 7.5e5), ("delay_spread_ns", 100, 700)]
)
def test_tolerance(tmp_path, of, low, high):
    (record,) = measure(
        tmp_path, one_test("tolerance", of=of, rate_mbps=24, length=200, snr_db=30, frames=1500)
    ).points
    assert low < values(record)[f"max_{of}"] < high


def test_tolerance_counts_the_worse_sign(tmp_path):
    plan = one_test(
        "tolerance", {"max_cfo_hz": {"min": 5e5}}, of="cfo_hz", rate_mbps=24, length=100
    )
    centred, off = (
        measure(tmp_path, plan, one_device(impairments={"cfo_hz": hz})).points[0]
        for hz in (0, -3e5)
    )
    assert values(centred)["max_cfo_hz"] - values(off)["max_cfo_hz"] == pytest.approx(3e5, abs=3e4)
    assert (centred.verdict, off.verdict, off.findings[0].fault) == (
        "pass",
        "fail",
        "carrier_offset",
    )


def test_rejection_can_be_searched_for(tmp_path):
    plan = one_test(
        "rejection", rate_mbps=24, channel="non_adjacent", search=True, snr_db=40, length=200
    )
    (record,) = measure(tmp_path, plan, one_device(stopband_db=30)).points
    assert (
        values(record)["rejection_db"]
        == -values(record)["sir_db"]
        == pytest.approx(30 - 9, abs=1.5)
    )


@needs.iio
@pytest.mark.long
def test_a_modems_receiver_through_real_drivers(tmp_path):
    found = {
        test: one_point(
            tmp_path,
            test,
            "virtual-modem",
            *REVERSED,
            "bench.link.level_uncertainty_db=1",
            frequency_hz=3.5e9,
        )
        for test in ("sensitivity", "max-input", "adjacent-rejection", "non-adjacent-rejection")
    }
    assert [record.verdict for record in found.values()] == [
        "pass",
        "pass",
        "pass",
        "not_applicable",
    ]
    level = found["sensitivity"].measurements["sensitivity_dbm"]
    assert level.value == pytest.approx(-96 + 17.1, abs=0.5)
    assert level.high - level.low > 2
    loud = one_test("rejection", "standard", rate_mbps=54, interferer_db=30, frequency_hz=3.5e9)
    (record,) = measure(tmp_path, loud, "virtual-modem", *REVERSED, EXACT).points
    assert record.verdict == "fail", record.reason


@needs.iio
def test_an_interferer_from_a_second_source(lab, tmp_path):
    keys = pair(
        {"driver": "uart", "baud": 3_000_000},
        {"driver": "iio"},
        loss_db=60,
        interferer="other",
        level_uncertainty_db=0,
        interferer_loss_db=15,
    )
    keys["devices"]["other"] = keys["devices"]["rx"]
    running = lab(keys)
    plan = one_test("rejection", "standard", sweep={"interferer_db": [-1, 32]}, rate_mbps=54)
    assert [point.verdict for point in measure(tmp_path, plan, running.file).points] == [
        "pass",
        "fail",
    ]
    assert not running.other.transmitting


@needs.iio
@pytest.mark.parametrize(
    ("preamble", "key", "inside", "outside"),
    [(True, "with", -83, -81), (False, "without", -64, -60)],
)
def test_clear_channel(tmp_path, preamble, key, inside, outside):
    plan, modem = (
        one_test("clear_channel", "standard", preamble=preamble, frames=60),
        (*REVERSED, EXACT, *setting("modem", reports_busy=True)),
    )
    runs = (
        measure(
            tmp_path,
            plan,
            "virtual-modem",
            *modem,
            f"bench.devices.modem.virtual.busy_{key}_preamble_dbm={dbm}",
        )
        for dbm in (inside, outside)
    )
    assert [results.verdict for results in runs] == ["pass", "fail"]
    assert "does not report a busy channel" in measure(tmp_path, plan).points[0].reason


@needs.iio
def test_a_benchs_own_errors_can_be_measured(tmp_path):
    keys = [
        f"bench.link.calibration={tmp_path / 'own.json'}",
        *setting("radio", reference_ppm="", virtual__clock_ppm=6.5),
        *setting("modem", reference_ppm=0.1),
    ]
    done = hil(
        "calibrate",
        "--bench",
        "virtual-modem",
        "--receiver",
        "--points",
        3,
        *(f"--set={key}" for key in keys),
    )
    assert done.returncode == 0, done.stderr
    doubts = measure(
        tmp_path, one_test(rate_mbps=54, frames=5), "virtual-modem", *keys
    ).provenance.doubts
    assert "its reference is good to 1.6 ppm (reference_ppm, measured)" in doubts
    assert sum("measured" in doubt for doubt in doubts) == 3


def own_limits(folder, **rules):
    saved(folder, "own.yaml", {"name": "house rules", "phy": "802.11a", "rules": rules})
    return one_test("transmitter", "standard", sweep={"rate_mbps": [6, 54]}) | {
        "limit_set": "own.yaml"
    }


def test_a_users_limit_set_is_laid_over_the_standards(tmp_path):
    plan = own_limits(
        tmp_path, evm_db={"value": {"54": -32}, "source": "data sheet", "confirmed": True}
    )
    results = measure(tmp_path, plan, one_device(impairments={"snr_db": 30}))
    limits = [point.measurements["evm_db"].limit for point in results.points]
    assert [(limit.max, limit.source[:7]) for limit in limits] == [
        (-5, "802.11a"),
        (-32, "data sh"),
    ]
    assert (results.verdict, results.provenance.limit_set.name) == ("fail", "house rules")
    tighter = own_limits(
        tmp_path, mask={"value": [[9e6, 0], [11e6, -35], [30e6, -40]], "source": "ours"}
    )
    assert measure(tmp_path, tighter).points[0].measurements["mask_margin_db"].verdict == "fail"


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        (
            {"evm": {"value": -30, "source": "x"}},
            r"own.yaml:\d+: there is no rule 'evm'. Did you mean 'evm_db'",
        ),
        ({"evm_db": {"value": -30}}, "the key 'source' is missing"),
        ({"evm_db": {"value": 30, "source": "x"}}, "it must be negative"),
        ({"evm_db": {"value": {"55": -30}, "source": "x"}}, "there is no rate of 55"),
        ({"evm_db": {"value": "low", "source": "x"}}, "value must be a number"),
        ({"per": {"value": 10, "source": "x"}}, "Write 10 % as 0.1"),
        ({"mask": {"value": [[11e6, -20], [9e6, 0]], "source": "x"}}, "in rising order"),
    ],
)
def test_a_bad_limit_set_is_refused(tmp_path, rules, message):
    with pytest.raises(InputError, match=message):
        measure(tmp_path, own_limits(tmp_path, **rules))
