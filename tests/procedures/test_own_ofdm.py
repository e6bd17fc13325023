"""A user's own waveform in plans, against figures that were worked out apart from the product."""

import json
import math

import numpy as np
import pytest

from hil.channel import Impairments
from hil.core.document import load_document
from hil.core.errors import InputError
from hil.core.shipped import locate
from hil.measure.theory import expected
from hil.measure.verdicts import Verdict
from hil.phy.dot11a import Dot11a
from hil.phy.ofdm import Ofdm
from hil.phy.qam import Qam
from hil.report._sweep_plots import figures
from tests.support import hil, measure, one_device, one_test, saved

MASK = [[9e6, 0], [11e6, -20], [20e6, -28], [30e6, -40]]


def plan_of(procedure, phy="ofdm", **given):
    plan = one_test(procedure, **given)
    plan["tests"][0]["phy"] = phy
    return plan


@pytest.fixture
def points(tmp_path):
    return lambda *names, bench="sim", **given: (
        measure(tmp_path, plan_of(*names, **given), bench).points
    )


def values(points, name):
    return [point.measurements[name].value for point in points]


def holds(point, name, value):
    return point.measurements[name].low <= value <= point.measurements[name].high


@pytest.mark.parametrize("size", [16, 64, 600])
def test_plain_sir_is_the_closed_form(points, size):
    offsets = np.array([0.02, 0.1, 0.3])
    kept = (np.sin(np.pi * offsets) / (size * np.sin(np.pi * offsets / size))) ** 2
    found = points("interference", fft_size=size, sweep={"cfo_tones": offsets.tolist()})
    assert values(found, "sir_db") == pytest.approx(10 * np.log10(kept / (1 - kept)), abs=0.1)
    assert values(found, "theory_gap_db") == pytest.approx([0] * 3, abs=0.1)


def test_pairs_leave_the_second_difference_of_the_leaks(points):
    offsets, wanted = [0.02, 0.05, 0.1, 0.2, 0.3], []
    for offset in offsets:
        leak = np.fft.fft(np.exp(2j * np.pi * offset * np.arange(32) / 32))
        left = np.abs(2 * leak - np.roll(leak, 1) - np.roll(leak, -1))[::2] ** 2
        wanted.append(10 * np.log10(left[0] / left[1:].sum()))
    assert wanted[1:4] == pytest.approx([38.5, 32.3, 25.5], abs=0.06)
    found = points("interference", fft_size=32, pcc=2, sweep={"cfo_tones": offsets})
    assert values(found, "sir_db") == pytest.approx(wanted, abs=0.1)
    assert values(found, "pcc_gain_db") == pytest.approx([17] * 5, abs=0.8)


def test_a_timing_offset_costs_only_outside_the_prefix(points):
    late = np.array([-4, -16, 18])
    found = points(
        "interference", prefix_samples=16, sweep={"timing_samples": [*late.tolist(), 16]}
    )
    lost = np.array([4, 16, 2])
    kept = (1 - lost / 64) ** 2
    assert values(found[:3], "own_sir_db") == pytest.approx(10 * np.log10(64 / lost - 1), abs=0.15)
    assert values(found[:3], "sir_db") == pytest.approx(10 * np.log10(kept / (1 - kept)), abs=0.15)
    assert values(found[3:], "sir_db") == pytest.approx([120])


@pytest.mark.parametrize("guard", [{"zero_suffix_samples": 8}, {"window_samples": 14}], ids=str)
def test_the_closed_form_covers_any_layout(points, guard):
    given = {"used_tones": 52, "pilot_tones": [7], "cfo_tones": 0.1, "timing_samples": 11} | guard
    found = points("interference", sweep={"pcc": [1, 3]}, symbols=4000, **given)
    assert values(found, "theory_gap_db") == pytest.approx([0, 0], abs=0.15)


def test_pcc_peaks_higher(points):
    given = {"fft_size": 512, "prefix_samples": 0, "oversample": 1, "length": 4000}
    found = points("spectrum", sweep={"pcc": [1, 2]}, **given)
    assert values(found, "papr_median_db") == pytest.approx([8.2, 10.1], abs=0.15)
    assert values(found, "papr_db") == pytest.approx([10.3, 12.6], abs=0.3)
    # A pair's envelope is a sine, whose fourth moment is 3/2.
    assert values(found, "kurtosis_db") == pytest.approx([0, 1.76], abs=0.05)


def test_pcc_rolls_off_faster(points):
    found = points("spectrum", sweep={"pcc": [1, 2]}, prefix_samples=0, frames=4, oversample=16)
    # Each tone's sidelobes fall as the square of the distance, and each pair's as the fourth power.
    near, far, tones = (
        np.linspace(0.7, 0.8),
        np.linspace(0.9, 1.1),
        np.linspace(-31 / 64, 31 / 64)[:, None],
    )
    falls = [
        10 * np.log10(np.mean((near - tones) ** -n) / np.mean((far - tones) ** -n)) for n in (2, 4)
    ]
    assert values(found, "roll_off_db") == pytest.approx(falls, abs=0.5)
    plain, pairs = values(found, "out_of_band_db")
    assert pairs < plain - 20


def test_what_the_capture_cannot_show_cannot_pass(points):
    limits = {"mask_margin_db": {"min": 0}}
    (point,) = points("spectrum", used_tones=52, mask=MASK, oversample=2, frames=2, limits=limits)
    assert point.standing is Verdict.INCONCLUSIVE
    assert point.reason.endswith("and it takes 30; raise oversample")


def test_a_saleh_sweep_shows_where_evm_and_the_mask_first_fail(tmp_path):
    given = {"modulation": "64qam", "used_tones": 52, "window_samples": 2, "amplifier": "saleh"}
    limits = {"evm_db": {"max": -25}, "mask_margin_db": {"min": 0}}
    sweep = {"backoff_db": [18, 14, 8]}
    plan = plan_of("spectrum", sweep=sweep, limits=limits, mask=MASK, frames=12, **given)
    found = measure(tmp_path, plan).points
    ((_, caption, _),) = figures(found, [None] * 3)
    assert (
        "evm_db first fails at backoff_db 14. mask_margin_db first fails at backoff_db 8."
        in caption
    )


@pytest.mark.parametrize("sync", ["ideal", "blind"])
@pytest.mark.parametrize(
    ("phy", "options"),
    [("ofdm", {}), ("ofdm", {"pcc": 2}), ("ofdm", {"zero_suffix_samples": 32}), ("qam", {})],
    ids=str,
)
def test_qpsk_in_white_noise(points, phy, options, sync):
    (point,) = points("error_rate", phy, ebn0_db=4, frames=30, sync=sync, **options)
    assert point.measurements["ber"].value == pytest.approx(math.erfc(10**0.2) / 2, rel=0.06)


def test_every_modulation_is_on_theory_with_ideal_synchronisation(points):
    modulations = ["bpsk", "qpsk", "16qam", "64qam", "256qam"]
    given = {"sync": "ideal", "ebn0_db": 3, "frames": 40}
    found = points("error_rate", sweep={"modulation": modulations}, **given)
    found += points("error_rate", "qam", modulation="8psk", **given)
    assert values(found, "theory_gap_db") == pytest.approx([0] * 6, abs=0.08)


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk"])
def test_rayleigh_fading(points, modulation):
    given = {"sync": "ideal", "fading": "rayleigh", "length": 64, "frames": 2000}
    (point,) = points("error_rate", modulation=modulation, ebn0_db=5, **given)
    assert holds(point, "ber", (1 - math.sqrt(1 / (1 + 10**-0.5))) / 2)
    assert holds(point, "theory_gap_db", 0)


@pytest.mark.parametrize("linewidth_hz", [100, 200, 400])
def test_the_loss_from_phase_noise(points, linewidth_hz):
    given = {"sync": "ideal", "snr_db": 20, "phase_noise_linewidth_hz": linewidth_hz, "frames": 60}
    (point,) = points("error_rate", **given)
    loss_db = 11 / (6 * math.log(10)) * 4 * math.pi * 64 * linewidth_hz / 2 / 20e6 * 100
    assert point.measurements["evm_db"].value + 20 == pytest.approx(loss_db, rel=0.2)


@pytest.mark.parametrize("phy", ["ofdm", "qam"])
def test_an_ideal_receiver_cannot_make_frames_of_noise(points, phy):
    given = {"sync": "ideal", "snr_db": -60, "length": 14, "limits": {"ber": {"max": 0.3}}}
    (point,) = points("error_rate", phy, frames=40, **given)
    assert point.verdict is Verdict.FAIL


def test_an_ideal_receiver_follows_the_bench_s_own_offsets(points):
    bench = one_device(impairments={"cfo_hz": 9e4, "delay_samples": 9000.5, "clock_error_ppm": -80})
    given = {"sync": "ideal", "used_tones": 52, "modulation": "256qam", "ebn0_db": 4}
    (point,) = points("error_rate", bench=bench, **given)
    assert point.measurements["theory_gap_db"].value == pytest.approx(0, abs=0.08)


def test_the_code_meets_its_union_bound(points):
    (point,) = points("error_rate", coding=True, ebn0_db=3.5, frames=300)
    phy = Ofdm(coding=True)
    bound = phy.theory(np.array(point.params["snr_db"]), rate_mbps=16, length=1000)
    assert point.measurements["per"].value == pytest.approx(bound.per, rel=0.5)


@pytest.mark.parametrize(
    ("phy", "given"),
    [
        (Ofdm(), {"echoes": [[100, -3, 0]]}),
        (Ofdm(), {"amplifier": "saleh"}),
        (Ofdm(), {"iq_gain_db": 1}),
        (Ofdm(), {"adc_bits": 4}),
        (Ofdm(), {"channel": "cm1"}),
        (Ofdm(), {"fading": "rayleigh", "realisation": 3}),
        (Ofdm(), {"fading": "rayleigh", "phase_noise_linewidth_hz": 10}),
        (Ofdm(), {"paths": [[0, 0], [900, 0]]}),
        (Ofdm(pcc=2), {"paths": [[0, 0], [500, 0]]}),
        (Ofdm(pcc=2), {"phase_noise_linewidth_hz": 10}),
        (Qam(), {"paths": [[0, 0], [500, 0]]}),
        (Dot11a(), {"paths": [[0, 0], [500, 0]]}),
    ],
)
def test_no_closed_form_is_given_for_a_channel_that_it_does_not_cover(phy, given):
    point = {"rate_mbps": phy.rates[0].mbps, "length": 100, "impairments": Impairments(**given)}
    assert expected(phy, np.array([10.0]), **point) is None


def test_a_form_ends_where_it_stops_holding():
    def raw_ber(**given):
        point = {"rate_mbps": 32, "length": 100, "impairments": Impairments(**given)}
        return expected(Ofdm(), np.array([10.0, 40]) + 10 * math.log10(2), **point).raw_ber

    rayleigh = (1 - np.sqrt(1 / (1 + np.array([0.1, 1e-4])))) / 2
    np.testing.assert_allclose(raw_ber(channel="hiperlan2_a"), rayleigh, rtol=1e-3)
    np.testing.assert_allclose(raw_ber(fading="rice", rice_k_db=-50), rayleigh, rtol=1e-3)
    for given in ({"phase_noise_linewidth_hz": 200}, {"fading": "rayleigh", "doppler_hz": 2000}):
        assert np.isnan(raw_ber(**given)).tolist() == [False, True]


@pytest.mark.parametrize(
    ("plan", "reason"),
    [
        (plan_of("interference", "qam", cfo_tones=0.1), "measures the ofdm PHY, not qam"),
        (plan_of("interference"), "give cfo_tones or timing_samples"),
        (plan_of("interference", timing_samples=64), "less than the symbol's 64"),
        (plan_of("spectrum", mask=[[9, 0], [11, -20]]), "Give it in Hz"),
        (plan_of("spectrum", mask=[[9e6, 0], [11e6, 20]]), "0 or negative"),
        (plan_of("spectrum", mask=[9e6, 0]), r"rows of \[Hz, dBr\]"),
    ],
)
def test_bad_parameters(tmp_path, plan, reason):
    with pytest.raises(InputError, match=reason):
        measure(tmp_path, plan)


def test_a_contradiction_exits_with_2_and_the_reason(tmp_path):
    plan = saved(tmp_path, "p.yaml", plan_of("error_rate", prefix_samples=80))
    done = hil("run", plan, "--out", tmp_path / "run")
    assert done.returncode == 2
    assert "prefix_samples is 80, which is longer than the symbol of 64 samples" in done.stderr
    assert not (tmp_path / "run").exists()


@pytest.mark.long
def test_a_radio_carries_both_but_has_no_ideal_receiver(points):
    given = {"bench": "virtual-pluto", "modulation": "64qam", "frames": 10}
    for phy in ("ofdm", "qam"):
        blind, ideal = points("error_rate", phy, sweep={"sync": ["blind", "ideal"]}, **given)
        assert blind.measurements["per"].value == 0
        assert ideal.verdict is Verdict.NOT_APPLICABLE


def shipped(name, without=()):
    plan = json.loads(json.dumps(load_document(locate(name, "plan")).data))
    return plan | {"tests": [test for test in plan["tests"] if test["name"] not in without]}


@pytest.mark.long
def test_the_study_of_ofdm_passes_and_draws_its_closed_forms(tmp_path):
    results = measure(tmp_path, shipped("study-ofdm", without=["rayleigh"]), report=True)
    assert results.verdict is Verdict.PASS
    page = (tmp_path / "run-0" / "report.html").read_text()
    assert page.count("dashed lines are the closed form") == 3
    assert "what Gaussian samples would give" in page


@pytest.mark.long
def test_the_study_of_the_fpga_link_passes(tmp_path):
    assert measure(tmp_path, "study-fpga-link").verdict is Verdict.PASS
