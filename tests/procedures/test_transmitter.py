import json

import numpy as np
import pytest
from scipy import signal

from benchmarks import faults
from hil.cli._analyze import analyze_file
from hil.measure.spectrum import Spectrum
from tests import needs
from tests.drivers.test_command import TX, bench
from tests.support import frame_train, measure, noise, one_device, one_test
from tests.virtual import pair, setting, values

MASK = [[9e6, 0], [11e6, -20], [20e6, -28], [30e6, -40]]


def transmitter(folder, where="sim", *overrides, limits=None, **params):
    (record,) = measure(
        folder, one_test("transmitter", limits, **{"rate_mbps": 54} | params), where, *overrides
    ).points
    return record


@pytest.mark.parametrize("rate", [6, 24, 54])
@pytest.mark.parametrize("seed", range(4))
def test_every_impairment_reads_true_with_all_present(tmp_path, capsys, seed, rate):
    rng = np.random.default_rng(seed)
    truth = {
        "iq_gain_db": rng.uniform(-1, 1),
        "iq_phase_deg": rng.uniform(-4, 4),
        "lo_leakage_db": [-35, -30, -22, -15][seed],
        "clock_error_ppm": rng.uniform(-20, 20),
        "cfo_hz": rng.uniform(-1e5, 1e5),
    }
    iq = faults.skewed(
        faults.train(rng, rate, length=1000, frames=20)[1],
        truth["iq_gain_db"],
        truth["iq_phase_deg"],
    )
    iq = signal.lfilter([1, 0.1j, -0.05], 1, iq) if seed == 3 else iq
    share, power = 10 ** (truth["lo_leakage_db"] / 10), np.mean(np.abs(iq[iq != 0]) ** 2)
    iq = faults.wandering(rng, iq + 1j * np.sqrt(power * share / (1 - share)), linewidth_hz=20)
    iq = faults.turned(
        faults.retimed(iq, truth["clock_error_ppm"]),
        truth["cfo_hz"],
    )
    (faults.noisy(rng, iq, 40) + 0.05).astype("c8").tofile(tmp_path / "x.cf32")
    analyze_file(tmp_path / "x.cf32", "802.11a", None, 20e6, [], as_json=True)
    frames = json.loads(capsys.readouterr().out)["frames"]
    assert len(frames) == 20
    for (name, wanted), tolerance in zip(truth.items(), (0.05, 0.2, 0.5, 1, 100), strict=True):
        miss = np.mean([frame[name] for frame in frames]) - wanted
        print(name, abs(miss))
        assert abs(miss) < tolerance, name


def test_the_spectrums_figures_meet_their_closed_forms(rng):
    size = 1 << 20
    hz = np.fft.fftfreq(size, 1 / 80e6)
    shape_db = np.where(np.abs(hz) < 8e6, 0, np.where(np.abs(hz - 20e6) < 8.3e6, -35, -60))
    iq = np.fft.ifft(np.fft.fft(noise(rng, size)) * 10 ** (shape_db / 20)).astype("c8")
    spectrum = Spectrum.of(
        iq + np.float32(0.2), sample_rate_hz=80e6, rbw_hz=1e5
    )  # the leak is not the reference
    plain = Spectrum.of(iq, sample_rate_hz=80e6, rbw_hz=1e5)
    density = plain.parts.mean(axis=0)
    assert plain.band_power(density, 0, 80e6) == pytest.approx(np.mean(np.abs(iq) ** 2), rel=0.01)
    assert plain.occupied_hz(density) == pytest.approx(0.99 * 16e6, rel=0.005)
    assert plain.adjacent_db(density, spacing_hz=20e6, width_hz=15e6) == pytest.approx(-35, abs=0.1)
    margins = spectrum.mask_margins(spectrum.parts.mean(axis=0), MASK)
    assert (margins.min(), spectrum.hz[margins.argmin()]) == (
        pytest.approx(35 - 28 - 1.2 * 8.3, abs=0.6),
        pytest.approx(28.1e6, abs=3e5),
    )


def test_papr_and_its_ccdf_are_those_of_noise(tmp_path):
    plan = one_test("transmitter", rate_mbps=24, frames=100)
    results = measure(tmp_path, plan)
    ccdf = dict(
        json.loads(next(tmp_path.glob("run-0/points/0*")).read_text())["traces"][0][
            "log_ccdf_by_db"
        ]
    )
    assert 10 ** ccdf[6.0] == pytest.approx(np.exp(-(10**0.6)), rel=0.15)
    assert 9 < values(results.points[0])["papr_db"] < 10.5
    assert values(results.points[0])["occupied_bandwidth_hz"] == pytest.approx(16.5e6, abs=2e5)


@pytest.mark.parametrize(
    ("impairments", "option", "change_db"),
    [
        ({"snr_db": 25}, {"channel_estimate": "data"}, (-2.2, -1.5)),
        ({"snr_db": 25}, {"amplitude_tracking": True}, (0.1, 0.6)),  # it adds the pilots' noise
        ({"snr_db": 12}, {"reference": "nearest"}, (-9, -4)),
        ({"clock_error_ppm": 19}, {"timing_tracking": True}, (-60, -20)),
    ],
)
def test_each_evm_option_does_what_it_does_on_an_analyser(tmp_path, impairments, option, change_db):
    where = one_device(impairments=impairments)
    standard, other = (
        values(transmitter(tmp_path, where, **given))["evm_db"] for given in ({}, option)
    )
    assert change_db[0] < other - standard < change_db[1]


def test_the_standards_evm_has_no_timing_tracking_over_its_16_symbols(tmp_path):
    times, tones = 2.4 + np.arange(16), np.r_[1:27]
    drift_db = 10 * np.log10(
        np.mean(times**2) * np.mean(tones**2) * (2 * np.pi * 80 / 64 * 19e-6) ** 2
    )
    got = values(
        transmitter(tmp_path, one_device(impairments={"clock_error_ppm": 19}), rate_mbps=6)
    )
    assert got["evm_db"] == pytest.approx(drift_db, abs=0.1)
    assert got["evm_linear_db"] <= got["evm_db"] + 1e-9


@pytest.mark.parametrize("params", [{"frames": 10}, {"length": 100}, {"channel_estimate": "data"}])
def test_the_standards_evm_limit_passes_only_by_its_own_procedure(tmp_path, params):
    assert transmitter(tmp_path, limits={"evm_db": "standard"}, **params).verdict == "inconclusive"
    assert transmitter(tmp_path, limits={"evm_db": {"max": -25}}, **params).verdict == "pass"


def test_a_mask_never_passes_on_the_part_that_could_be_seen(tmp_path, rng):
    model = transmitter(
        tmp_path, bench("modem", transmit=[*TX, 2], sample_rate_hz=40e6), limits="standard"
    )
    assert (model.verdict, model.measurements["mask_margin_db"].verdict) == (
        "inconclusive",
        "not_applicable",
    )
    assert "shows 20.1 MHz each side, and the mask needs 30" in model.reason
    assert (
        transmitter(
            tmp_path, bench("modem", transmit=[*TX, 4], sample_rate_hz=80e6), limits="standard"
        ).verdict
        == "pass"
    )


def test_a_recording_is_measured_too_and_needs_its_frequency_for_ppm(tmp_path, rng):
    frame_train(rng, rate_mbps=54, length=1000, count=20, oversample=4)[1].tofile(
        tmp_path / "x.cf32"
    )
    replay = one_device("replay", tx=False, file="x.cf32", sample_rate_hz=80e6)
    assert "has no frequency_hz" in transmitter(tmp_path, replay, limits="standard").reason
    assert transmitter(tmp_path, replay, limits="standard", frequency_hz=5.2e9).verdict == "pass"


def test_the_receivers_own_dc_is_not_blamed_on_the_device(tmp_path):
    got = values(
        transmitter(tmp_path, one_device(impairments={"dc_offset_db": -5, "lo_leakage_db": -35}))
    )
    assert got["lo_leakage_db"] == pytest.approx(-35, abs=0.3)


@needs.iio
def test_a_narrow_radio_stitches_the_mask(tmp_path):
    wide = {"driver": "iio", "sample_rate_hz": 60e6}
    narrow = {"driver": "iio", "sample_rate_hz": 20e6, "reference_ppm": 1}
    clean = transmitter(tmp_path, pair(wide, narrow), limits="standard")
    assert clean.verdict == "pass", clean.reason
    assert values(clean)["power_dbm"] == pytest.approx(clean.bench["tx_power_dbm"], abs=0.1)
    spur = setting("tx", virtual__impairments="{spur_db: -50, spur_hz: -24e6}")
    record = transmitter(tmp_path, pair(wide, narrow), *spur, limits="standard")
    # In 100 kHz of 16.25 MHz the spur stands 22 dB higher, and the mask there is at -32.8 dBr.
    assert (record.verdict, values(record)["mask_worst_hz"]) == (
        "fail",
        pytest.approx(-24e6, abs=1e5),
    )
    # A guard interval of a quarter raises the density at each tone, which is 0 dBr, by 40 %.
    assert values(record)["mask_margin_db"] == pytest.approx(50 - 22.1 - 32.8 + 1.46, abs=0.7)
    noisy = transmitter(
        tmp_path, pair(wide, narrow), limits={"mask_margin_db": "standard"}, rx_power_dbm=-64
    )
    assert (noisy.verdict, noisy.findings[0].fault) == ("inconclusive", "poor_bench")


@needs.iio
def test_one_clock_gives_no_carrier_or_clock_row(tmp_path):
    record = transmitter(tmp_path, "virtual-pluto", limits="standard")
    assert {
        record.measurements[name].verdict for name in ("cfo_hz", "cfo_ppm", "clock_error_ppm")
    } == {"not_applicable"}
    assert (record.verdict, record.measurements["evm_db"].verdict) == ("inconclusive", "pass")


@needs.iio
def test_a_stock_reference_cannot_judge_20_ppm(tmp_path):
    assert transmitter(tmp_path, "virtual-modem", limits={"cfo_hz": "standard"}).verdict == "pass"
    record = transmitter(
        tmp_path,
        "virtual-modem",
        *setting("radio", reference_ppm=""),
        limits={"cfo_hz": "standard"},
    )
    assert record.verdict == "inconclusive"
    assert (
        "too poor to judge this limit: its reference is good to 25 ppm (reference_ppm, assumed)"
        in record.reason
    )


def test_a_residual_evm_widens_both_ends(tmp_path):
    where = one_device(impairments={"snr_db": 27.3}, residual_evm_db=-30)
    evm = transmitter(tmp_path, where, limits={"evm_db": "standard"}, frames=100).measurements[
        "evm_db"
    ]
    for end, sign in ((evm.low, -1), (evm.high, 1)):
        assert end == pytest.approx(10 * np.log10(10 ** (evm.value / 10) + sign * 1e-3), abs=0.25)
    assert (evm.verdict, "its own EVM is -30.0 dB" in evm.note) == ("inconclusive", True)
