"""Each impairment against its closed form."""

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import signal, stats

from hil.channel import Impairments, impair
from tests.support import noise, turned

RATE_HZ, COUNT = 20e6, 200_000


def through(iq, seed=1, frame_starts=(0,), **given):
    return impair(
        iq, Impairments(**given), sample_rate_hz=RATE_HZ, frame_power=1.0,
        frame_starts=frame_starts, rng=np.random.default_rng(seed),
    )  # fmt: skip


def tone(frequency_hz):
    return turned(np.ones(COUNT), frequency_hz)


def frequency_hz(iq):
    phase = np.unwrap(np.angle(iq[100:-100]).astype(float))
    return np.polyfit(np.arange(phase.size), phase, 1)[0] * RATE_HZ / (2 * np.pi)


def db(ratio):
    return 10 * np.log10(ratio)


def test_no_impairment_changes_nothing():
    assert (through(tone(1e6)) == tone(1e6)).all()


def test_noise():
    assert db(np.var(through(tone(0), snr_db=13))) == pytest.approx(-13, abs=0.03)


def test_a_high_carrier_and_a_fast_clock_both_raise_a_tone():
    assert frequency_hz(through(tone(1e6), cfo_hz=12345)) == pytest.approx(1_012_345, abs=0.01)
    assert frequency_hz(through(tone(5e6), clock_error_ppm=40)) == pytest.approx(5_000_200, abs=0.1)


@pytest.mark.parametrize("delay", [7, 7.25])
def test_delay(delay):
    late = through(tone(1e6), delay_samples=delay)
    assert late[1000] / tone(1e6)[1000] == pytest.approx(np.exp(-0.1j * np.pi * delay), abs=1e-3)


def test_iq_imbalance_signs():
    i_axis, q_axis = through(np.array([1, 1j]), iq_gain_db=1, iq_phase_deg=4)
    assert 2 * db(abs(i_axis) / abs(q_axis)) == pytest.approx(1, abs=1e-4)
    assert np.angle(q_axis / i_axis, deg=True) == pytest.approx(94, abs=1e-3)


def test_leakage_is_a_share_of_total_power_and_moves_with_the_carrier():
    out = through(tone(1e6), lo_leakage_db=-6, cfo_hz=1e5)
    leak = abs(np.mean(turned(out, -1e5))) ** 2
    assert db(leak / np.mean(np.abs(out) ** 2)) == pytest.approx(-6, abs=0.01)


def test_the_receivers_dc_does_not_move():
    out = through(tone(1e6), dc_offset_db=-20, cfo_hz=1e5)
    assert abs(out.mean()) == pytest.approx(0.1, abs=1e-4)


def test_phase_noise_has_its_linewidth():
    out = through(np.ones(2_000_000, "c8"), phase_noise_linewidth_hz=20e3)
    correlation = np.mean(out[200:] * out[:-200].conj()).real
    assert correlation == pytest.approx(np.exp(-np.pi * 20e3 * 200 / RATE_HZ), abs=0.02)


def test_clipping_keeps_the_phase(rng):
    iq = noise(rng, COUNT)
    out = through(iq, clip_db=3)
    assert np.abs(out).max() == pytest.approx(10 ** (3 / 20), rel=1e-5)
    assert np.abs(np.angle(out / iq)).max() < 1e-5
    assert np.mean(np.abs(out) ** 2) == pytest.approx(1 - np.exp(-(10**0.3)), rel=0.01)


def test_converter_bits():
    iq = 0.999 * tone(1.2345e6)
    assert -db(np.var(through(iq, adc_bits=10) - iq)) == pytest.approx(6.02 * 10 + 1.76, abs=0.3)


def test_multipath_is_rayleigh_with_the_set_delay_spread():
    starts = np.arange(0, COUNT, 40)
    pulses = np.zeros(COUNT, "c8")
    pulses[starts] = 1
    taps = through(pulses, frame_starts=starts.tolist(), delay_spread_ns=100)[:COUNT].reshape(
        -1, 40
    )
    profile, delay_ns = np.mean(np.abs(taps) ** 2, axis=0), 50 * np.arange(40)
    assert profile.sum() == pytest.approx(1, abs=0.02)
    assert np.sqrt(np.cov(delay_ns, aweights=profile, bias=True)) == pytest.approx(99, abs=2)
    assert np.mean(np.abs(taps[:, 0]) ** 4) / profile[0] ** 2 == pytest.approx(2, abs=0.1)


def test_one_seed_gives_one_result():
    given = {
        "snr_db": 9,
        "phase_noise_linewidth_hz": 99,
        "delay_spread_ns": 50,
        "lo_leakage_db": -9,
    }
    first, again, other = (through(tone(1e6), seed, **given) for seed in (1, 1, 2))
    assert (first == again).all()
    assert not (first == other).any()


def test_noise_is_white_and_gaussian_far_into_its_tails():
    iq = through(np.zeros(4_000_000, "c8"), snr_db=-db(2))
    values = iq.view(np.float32)
    assert stats.kstest(values[:200_000], "norm").pvalue > 0.01
    for sigmas in (1, 2, 3, 4, 4.5):
        wanted = 2 * stats.norm.sf(sigmas) * values.size
        assert np.count_nonzero(np.abs(values) > sigmas) == pytest.approx(
            wanted, abs=3.5 * wanted**0.5
        )
    assert max(abs(values[lag:] @ values[:-lag]) for lag in range(1, 9)) < 4 * values.size**0.5


@pytest.mark.parametrize("late", [-3, -2.5, 0.3])
def test_timing(late):
    out = through(tone(9e6), timing_samples=late)
    assert out[1000] / tone(9e6)[1000] == pytest.approx(np.exp(-0.9j * np.pi * late), abs=1e-3)


def test_phase_noise_follows_its_profile():
    profile = [[1e4, -90], [1e5, -100], [1e6, -130]]
    out = through(np.ones(1 << 20, "c8"), phase_noise_profile=profile)
    hz, density = signal.welch(out, RATE_HZ, nperseg=1 << 13, return_onesided=False)
    for offset_hz, dbc in [(10**4.5, -95), (-(10**5.5), -115), (5e6, -130)]:
        near = np.abs(hz / offset_hz - 1) < 0.15
        assert db(density[near].mean()) == pytest.approx(dbc, abs=0.6)


def amplified(levels, **given):
    """The complex gain at each level, from one slow ramp."""
    ramp = np.interp(np.arange(8000), [0, 4000, 8000], [0, 2, 0]).astype("c8")
    gains = through(ramp, **given)[1:4000] / ramp[1:4000]
    return np.interp(levels, ramp[1:4000].real, gains) / abs(gains[20])


def test_salehs_amplifier_has_the_published_curves():
    levels = np.array([0.3, 1, 1.6])
    r = levels / np.sqrt(1.1517) / 10 ** (3 / 20)
    wanted = np.exp(4.0033j * r**2 / (1 + 9.1040 * r**2)) / (1 + 1.1517 * r**2)
    assert amplified(levels, amplifier="saleh", backoff_db=3) == pytest.approx(wanted, abs=2e-3)


@pytest.mark.parametrize("p", [1, 3])
def test_rapps_amplifier(p):
    levels = np.array([0.3, 1, 1.6])
    found = amplified(levels, amplifier="rapp", backoff_db=0, rapp_smoothness=p)
    assert found == pytest.approx((1 + levels ** (2 * p)) ** (-0.5 / p), abs=2e-3)


def test_an_amplifier_keeps_the_power_and_folds_nothing_back():
    pair = (tone(3e6) + tone(9e6)) / np.float32(2**0.5)
    lines = np.abs(np.fft.fft(through(pair, amplifier="saleh"), norm="forward")[::10_000]) ** 2
    assert lines.sum() == pytest.approx(1, abs=1e-3)
    assert db(lines[-3]) > -40
    assert db(lines[-5]) < -70  # where the product at 15 MHz would fall


def test_filtering_removes_what_clipping_spills_and_lets_peaks_grow_back(rng):
    iq = signal.resample(noise(rng, 20_000), 80_000).astype("c8")
    spilt, peaks = [], []
    for filtered in (False, True):
        given = Impairments(clip_db=3, clip_filter=filtered)
        out = impair(iq, given, sample_rate_hz=4, base_rate_hz=1, frame_power=1, rng=rng)
        spilt.append(db(np.sum(np.abs(np.fft.fft(out, norm="forward")[10_001:-10_001]) ** 2)))
        peaks.append(2 * db(np.abs(out).max()))
    assert spilt[0] > -25
    assert spilt[1] < -100
    assert peaks[0] + 1 < peaks[1] < 2 * db(np.abs(iq).max()) - 2


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"backoff_db": 3}, "backoff_db does nothing alone. Add amplifier"),
        ({"doppler_hz": 3}, "doppler_hz does nothing alone. Add fading or paths"),
        ({"sir_db": 3}, "sir_db does nothing alone. Add interference"),
        ({"channel": "cm1", "doppler_hz": 3}, "cm1 stands still"),
        ({"channel": "cm1", "paths": [[0, 0]]}, "Keep one"),
        ({"echoes": [[50, -3]]}, r"write echoes as a list of \[ns, dB, degrees\]"),
        ({"phase_noise_profile": [[9, -80], [3, -70]]}, "must rise"),
        ({"interference": "802.11a", "interference_with": {"tfc": 2}}, "unknown key 'tfc'"),
    ],
)
def test_keys_that_do_not_fit_together(given, message):
    with pytest.raises(ValidationError, match=message):
        Impairments(**given)
