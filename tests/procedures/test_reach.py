"""Fibre links through the bench, and the search for the longest."""

import numpy as np
import pytest
from scipy import constants

from hil.core.errors import InputError
from tests import needs
from tests.support import measure, one_test

SHORT = {"rate_mbps": 54, "length": 300, "frames": 4}


def found(point, name):
    return point.measurements[name].value


def test_the_reach_is_where_thermal_noise_gives_the_limit(tmp_path):
    """The closed form needs only what the receiver reads in white noise."""
    (white,) = measure(tmp_path, one_test(**SHORT | {"snr_db": 25, "frames": 50})).points
    snr = 10 ** ((25 + found(white, "evm_db") + 22) / 10)
    noise_a2 = 4 * constants.k * 290 / 50 * 100 * 20e6
    signal_a = 0.8e-3 * 10**0.5 / 2 * np.pi * np.sqrt(50e-3 * 0.1) / 5
    parts = {"load_ohm": 50, "noise_figure_db": 20, "drive_dbm": -10, "dispersion_ps_per_nm_km": 0}
    plan = one_test("reach", fibre=parts, evm_limit_db=-22, **SHORT | {"frames": 12})
    (point,) = measure(tmp_path, plan, "sim-fibre").points
    reach = point.measurements["reach_km"]
    assert reach.value == pytest.approx(10 * np.log10(signal_a**2 / noise_a2 / snr) / 0.4, abs=1)
    assert reach.low <= reach.value <= reach.high < reach.low + 5
    assert found(point, "light_dbm") == pytest.approx(2 - 0.2 * reach.value, abs=0.02)


def test_a_null_between_the_steps_of_the_scan_ends_the_reach(tmp_path):
    given = {
        "frequency_hz": 10296e6,
        "up_to_km": 80,
        "laser_dbm": 20,
        "fibre": {"kerr_per_w_km": 0},
    }
    plan = one_test("reach", limits={"reach_km": {"min": 50}}, **SHORT | given)
    (point,) = measure(tmp_path, plan, "sim-fibre").points
    assert point.verdict == "fail"
    assert 30 < found(point, "reach_km") < found(point, "null_km") < 40
    assert (found(point, "longest_km"), point.measurements["longest_km"].high) == (80, None)


def test_a_link_that_never_works_has_no_reach_and_no_calibration(tmp_path):
    dark = SHORT | {"laser_dbm": -50}
    plan = one_test("reach", limits={"reach_km": {"min": 0.1}}, **dark)
    (point,) = measure(tmp_path, plan).points
    assert (point.verdict, found(point, "reach_km")) == ("fail", 0)
    plan = one_test("reach", limits={"noise_figure_db": {"max": 9}}, calibrate_km=5, **dark)
    assert measure(tmp_path, plan).verdict == "inconclusive"


def test_a_point_changes_only_the_parts_that_it_names(tmp_path):
    plan = one_test(sweep={"fibre_km": [10, 250]}, **SHORT)
    results = measure(tmp_path, plan, "sim-fibre", "bench.link.fibre.laser_dbm=3")
    assert [found(point, "per") for point in results.points] == [0, 1]
    assert [point.bench["laser_dbm"] for point in results.points] == [3, 3]
    assert "The fibre is a model" in results.provenance.warnings[0]


@needs.iio
@pytest.mark.long
def test_a_radio_emulates_the_fibre(tmp_path):
    plan = one_test(fibre_km=135, **SHORT | {"frames": 20})
    radio, model = (
        found(measure(tmp_path, plan, *bench).points[0], "evm_db")
        for bench in (
            ("virtual-pluto", "bench.link.kind=fibre"),
            ("sim-fibre", "bench.link.frequency_hz=2437e6"),
        )
    )
    assert radio == pytest.approx(model, abs=0.7)
    assert model > -27


@pytest.mark.parametrize(
    ("fixed", "overrides", "message"),
    [
        ({"fibre_km": 5}, [], "the search sets the length"),
        ({"fibre": {"lazer_dbm": 3}}, [], "Did you mean 'laser_dbm'"),
        ({"fibre": {"span_km": 300, "loss_db_per_km": 1}}, [], "no amplifier makes up 300 dB"),
        ({"fibre": {"span_km": 1}, "up_to_km": 900}, [], "over 200 spans"),
        ({}, ["bench.link.fibre={laser_dbm: 3}"], "Add `kind: fibre`"),
    ],
)
def test_bad_settings(tmp_path, fixed, overrides, message):
    with pytest.raises(InputError, match=message):
        measure(tmp_path, one_test("reach", rate_mbps=6, **fixed), "sim", *overrides)


@pytest.mark.long
def test_the_shipped_study(tmp_path):
    results = measure(tmp_path, "study-fibre")
    assert {point.verdict for point in results.points} == {"pass"}
