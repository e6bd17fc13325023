"""802.11b and the spread-spectrum links through plans and benches."""

import pytest

from tests import needs
from tests.support import measure, one_device, one_test


def with_phy(phy, *arguments, **options):
    plan = one_test(*arguments, **options)
    plan["tests"][0]["phy"] = phy
    return plan


@needs.iio
def test_one_plan_passes_at_all_four_rates_on_the_virtual_pluto(tmp_path):
    limits = {"per": {"max": 0.2}, "evm_db": {"max": -15}}
    plan = with_phy(
        "802.11b", limits=limits, sweep={"rate_mbps": [1, 2, 5.5, 11]}, length=100, frames=20
    )
    results = measure(tmp_path, plan, "virtual-pluto")
    assert [point.verdict for point in results.points] == ["pass"] * 4


@needs.iio
def test_hopping_by_retuning_moves_the_radio(tmp_path, monkeypatch):
    from hil.bench._path import Path

    tuned, exchange = [], Path.exchange

    def noting(path, signal):
        heard = exchange(path, signal)
        tuned.append(path._link.settings["frequency_hz"])
        return heard

    monkeypatch.setattr(Path, "exchange", noting)
    plan = with_phy("802.11-fh", rate_mbps=1, hopping="retune", pattern=1, length=40, frames=6)
    (point,) = measure(tmp_path, plan, "virtual-pluto").points
    assert point.measurements["per"].value == 0
    assert tuned == pytest.approx([2403e6, 2426e6, 2465e6])


@pytest.mark.parametrize(
    ("impairments", "failing"),
    [
        ({}, set()),
        ({"cfo_hz": 59e3, "clock_error_ppm": 24, "lo_leakage_db": -27}, set()),
        ({"cfo_hz": 63e3}, {"cfo_hz"}),
        ({"clock_error_ppm": -26.5}, {"clock_error_ppm"}),
        ({"lo_leakage_db": -24}, {"carrier_suppression_db"}),
        ({"iq_phase_deg": 45}, {"peak_evm"}),
        ({"spur_db": -42, "spur_hz": 16e6}, {"mask_margin_db"}),
    ],
)
def test_each_transmitter_limit_fails_alone(tmp_path, impairments, failing):
    plan = with_phy("802.11b", "transmitter", "standard", rate_mbps=11, length=1024, frames=5)
    (point,) = measure(tmp_path, plan, one_device(impairments=impairments)).points
    assert {name for name, m in point.measurements.items() if m.verdict == "fail"} == failing
    assert point.verdict == ("fail" if failing else "pass")


@pytest.mark.long
def test_the_conformance_plan_passes(tmp_path):
    one_channel = [f"plan.tests.{n}.sweep.frequency_hz=[2437e6]" for n in range(4)]
    results = measure(tmp_path, "conformance-802.11b", "sim", *one_channel, report=True)
    assert [point.verdict for point in results.points] == ["pass"] * 12


@pytest.mark.long
def test_the_study_passes(tmp_path):
    results = measure(tmp_path, "study-spread-spectrum", report=True)
    assert {point.verdict for point in results.points} == {"pass"}
