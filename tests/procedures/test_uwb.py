"""The UWB plans, procedures and commands. Each limit is also shown to be able to fail."""

import json

import numpy as np
import pytest

from hil.core.document import load_document
from hil.core.errors import InputError
from hil.core.shipped import locate
from hil.measure.verdicts import Verdict
from tests import needs
from tests.support import hil, measure, one_device, one_test

NOISE_FIGURE = "bench.devices.radio.noise_figure_db=6.6"


def uwb(procedure, phy="ecma-368", **more):
    plan = one_test(procedure, **more)
    plan["tests"][0]["phy"] = phy
    return plan


def values(point):
    return {name: m.value for name, m in point.measurements.items()}


def failed(point):
    return {name for name, m in point.measurements.items() if m.verdict is Verdict.FAIL}


def transmitter(tmp_path, bench="sim", **more):
    given = {"rate_mbps": 480, "length": 500, "frames": 4, "model_power_dbm": -14} | more
    return measure(tmp_path, uwb("transmitter", limits="standard", **given), bench).points


@pytest.mark.long
def test_the_study_passes(tmp_path):
    results = measure(tmp_path, "study-mboa")
    assert {point.verdict for point in results.points} == {Verdict.PASS}
    assert len(results.points) == 21


@pytest.mark.long
def test_the_conformance_plan_passes_at_its_slowest_and_fastest(tmp_path):
    plan = load_document(locate("conformance-ecma-368", "plan")).data
    for test in plan["tests"]:
        test["sweep"] = {key: values[-1:] for key, values in test["sweep"].items()}
    plan["tests"][-1]["sweep"]["rate_mbps"] = [53.3, 480]
    results = measure(tmp_path, plan, "sim", NOISE_FIGURE)
    assert [point.verdict for point in results.points] == 6 * [Verdict.PASS]


def test_throughput_counts_airtime_and_losses(tmp_path):
    given = {"rate_mbps": 480, "length": 1028, "frames": 20, "burst_frames": 5, "preamble": "burst"}
    results = measure(
        tmp_path, uwb("throughput", sweep={"snr_db": [20, 4.3]}, **given), report=True
    )
    clean, lossy = map(values, results.points)
    assert clean["burst_us"] == pytest.approx(9.375 + 5 * (3.75 + 18.75) + 4 * (1.875 + 5.625) + 10)
    assert clean["throughput_mbps"] == pytest.approx(253.0, abs=0.05)
    assert lossy["per"] > 0.2
    assert lossy["throughput_mbps"] == pytest.approx(clean["offered_mbps"] * (1 - lossy["per"]))
    page = (tmp_path / "run-0" / "report.html").read_text()
    assert all(words in page for words in ("unverified", "channel-estimation tones", "DCM map"))


def test_throughput_of_a_phy_with_no_bursts(tmp_path):
    plan = one_test("throughput", rate_mbps=54, length=1500, frames=4, gap_us=34)
    (point,) = measure(tmp_path, plan).points
    assert values(point)["throughput_mbps"] == pytest.approx(8 * 1496 / (244 + 34), rel=1e-3)


def test_a_link_budget_fails_beyond_its_range(tmp_path):
    given = {"rate_mbps": 480, "length": 100, "tx_power_dbm": -9.9, "noise_figure_db": 6.6}
    plan = uwb(
        "link_budget",
        limits={"link_margin_db": {"min": 0}},
        distance_m=20,
        resolution_db=1,
        **given,
    )
    (point,) = measure(tmp_path, plan).points
    found = values(point)
    assert point.verdict is Verdict.FAIL
    assert found["path_loss_db"] == pytest.approx(44.2 + 26.02, abs=0.05)
    assert found["link_margin_db"] == pytest.approx(0.44 - found["required_ebn0_db"], abs=0.1)
    assert found["range_m"] == pytest.approx(20 * 10 ** (found["link_margin_db"] / 20))


@pytest.mark.parametrize(
    ("faults", "missed"),
    [
        ({}, set()),
        ({"cfo_hz": 19 * 3960, "clock_error_ppm": 19}, set()),
        ({"cfo_hz": -21 * 3960, "clock_error_ppm": -21}, {"cfo_hz", "clock_error_ppm"}),
        (
            {
                "form": "wide",
                "tfc": 5,
                "cfo_hz": 21 * 3960,
                "clock_error_ppm": 21,
                "model_power_dbm": -22,
            },
            {"cfo_hz", "clock_error_ppm"},
        ),
        ({"iq_gain_db": 1.35}, {"evm_db"}),
        ({"iq_gain_db": 1.35, "tx_attenuation_db": 8}, set()),
        ({"model_power_dbm": -8}, {"psd_dbm"}),
        ({"spur_db": -25, "spur_hz": 400e6}, {"mask_margin_db"}),
        ({"form": "wide"}, set()),
        ({"form": "wide", "spur_db": -20, "spur_hz": 900e6}, {"mask_margin_db"}),
    ],
)
def test_each_transmitter_limit_can_fail(tmp_path, faults, missed):
    (point,) = transmitter(tmp_path, **faults)
    assert failed(point) == missed
    if not missed:
        assert "takes 100 frames of 30 symbols" in point.reason


def test_hopping_spreads_the_power_over_three_bands(tmp_path):
    points = transmitter(tmp_path, sweep={"tfc": [1, 6]}, rate_mbps=160, length=4000, frames=8)
    flat_dbm = [-14 - 10 * np.log10(bands * 122 * 4.125) for bands in (3, 1)]
    excess_db = np.array([values(point)["psd_dbm"] for point in points]) - flat_dbm
    assert ((excess_db > 0) & (excess_db < 1.2)).all()


def test_a_transmitter_on_another_tfc_fails(tmp_path):
    file = tmp_path / "two.sigmf-meta"
    made = hil(
        "generate",
        "--phy",
        "ecma-368",
        "--rate",
        480,
        "--length",
        100,
        "--frames",
        5,
        "--out",
        file,
        "--set",
        "tfc=2",
        "--set",
        "preamble=burst",
        "--set",
        "burst_frames=5",
        "--set",
        "form=wide",
        "--set",
        "mac_header=00010203040506070809",
    )
    assert "interoperability is unverified" in made.stderr
    assert file.with_suffix(".sigmf-data").stat().st_size == 8 * 4 * 165 * (48 + 4 * (6 + 36))
    found = json.loads(hil("analyze", file, "--json").stdout)
    assert (found["phy"], found["sample_rate_hz"]) == ("ecma-368", 2112e6)
    assert "TFC 2's hopping, base sequence, standard cover, burst cover" in str(found["warnings"])
    told = [
        (f["tfc"], f["fcs_ok"], f["mac_header"], f["mask_margin_db"] > 0) for f in found["frames"]
    ]
    assert told == 5 * [(2, True, "00010203040506070809", True)]
    plan = uwb("transmitter", rate_mbps=480, tfc=1, form="wide", limits={"evm_db": {"max": -20}})
    (point,) = measure(tmp_path, plan, one_device("replay", tx=False, file=str(file))).points
    assert (point.verdict, point.reason) == (
        Verdict.FAIL,
        "a frame's tfc is 2, and the plan asks for 1",
    )


@needs.iio
def test_480_passes_on_a_pluto_at_a_scaled_clock(tmp_path):
    plan = uwb("error_rate", limits="standard", rate_mbps=480, length=1028, frames=50)
    results = measure(tmp_path, plan, "virtual-pluto", "bench.link.clock_scale=0.05")
    assert results.verdict is Verdict.PASS


def test_outage_leaves_out_the_worst_realisations(tmp_path):
    given = {"rate_mbps": 480, "length": 100, "channel": "cm1", "realisations": 20, "best": 10}
    plan = uwb("outage", ebn0_db=7, frames=3, shadowing=True, **given)
    (point,) = measure(tmp_path, plan).points
    found = values(point)
    assert found["per"] < 0.4 < 0.6 < found["worst_per"]
    assert found["frames_sent"] == 2 * 3 * 20


@pytest.mark.long
@pytest.mark.parametrize("channel", ["cm1", "cm2"])
def test_dcm_beats_qpsk(tmp_path, channel):
    given = {"rate_mbps": 480, "length": 1028, "channel": channel, "ebn0_db": 10.5, "frames": 3}
    dcm, qpsk = (
        measure(tmp_path, uwb("outage", phy, **given)).points[0].measurements["per"]
        for phy in ("ecma-368", "mboa")
    )
    assert dcm.high < qpsk.low


@pytest.mark.parametrize(
    ("plan", "words"),
    [
        (uwb("error_rate", "mboa", rate_mbps=106.7), "Choose from: 53.3, 80, 110, 160"),
        (uwb("error_rate", rate_mbps=480, tfc=11), "Choose from: 1, 2, 3"),
        (uwb("transmitter", "mboa", rate_mbps=480, limits={"evm_db": "standard"}), "{max: X}"),
        (uwb("outage", rate_mbps=480), "needs a channel"),
        (uwb("outage", rate_mbps=480, channel="cm1", realisations=10), "best 90 of 10"),
        (uwb("throughput", rate_mbps=480, gap_us=1), "sets its own gaps"),
        (one_test("throughput", rate_mbps=54, burst_frames=2), "no burst mode"),
    ],
)
def test_bad_plans_are_refused(tmp_path, plan, words):
    with pytest.raises(InputError, match=words):
        measure(tmp_path, plan)
