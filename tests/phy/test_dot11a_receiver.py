"""The receiver, on signals impaired here and not by the channel models."""

import numpy as np
import pytest
from scipy import signal, special

from benchmarks.sensitivity import TARGETS_DB, false_frames, loss_db
from hil.phy import Frame
from hil.phy.dot11a import Dot11a
from hil.phy.dot11a._payload import Options
from hil.phy.dot11a._receiver import Receiver
from tests.support import RATES, frame_train, frames_in, mean_db, noise, turned

TONES_DB = 10 * np.log10(64 / 52)


def noisy(rng, iq, power, snr_db):
    return iq + noise(rng, iq.size, power * 10 ** (-snr_db / 10))


def heard(iq, phy=None, **options):
    return [frame.psdu for frame in frames_in(iq, phy, **options) if frame.fcs_ok]


@pytest.mark.parametrize("rate", RATES)
def test_sensitivity_is_within_0_4_db_of_an_ideal_receiver(rng, rate):
    psdus, iq, power = frame_train(rng, rate_mbps=rate, length=1458, count=400)
    got = heard(noisy(rng, turned(iq, 120e3), power, TARGETS_DB[rate]))
    per = 1 - len(set(got) & set(psdus)) / len(psdus)
    print(f"{rate} Mb/s: PER {per:.4f}")
    assert per <= 0.1


@pytest.mark.parametrize(("rate", "spread_ns"), [(36, 50), (54, 100)])
def test_multipath_costs_under_1_db_more_than_with_the_true_channel(rng, rate, spread_ns):
    assert abs(loss_db(rng, rate, spread_ns=spread_ns, frames=300)) < 1


def test_changing_levels_of_noise_dc_and_tones_give_no_frame(rng):
    assert false_frames(rng, 20_000_000) == (0, 0)


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("length", [4, 14, 4095])
def test_frames_back_to_back_from_sample_0(rng, rate, length):
    phy = Dot11a(window=False)
    psdus, iq, _ = frame_train(rng, rate_mbps=rate, length=length, count=3, gap=0, phy=phy)
    frames = frames_in(iq)
    assert [(f.psdu, f.rate_mbps, f.fcs_ok) for f in frames] == [(p, rate, True) for p in psdus]
    assert [f.start_sample for f in frames] == [0, iq.size // 3, 2 * iq.size // 3]


def test_a_one_byte_frame_is_read_and_has_no_fcs(rng):
    (frame,) = frames_in(Dot11a().transmit([b"\xa5"], rate_mbps=54, rng=rng).iq[0])
    assert (frame.psdu, frame.fcs_ok) == (b"\xa5", False)


@pytest.mark.parametrize("offset_hz", [-600e3, -312.5e3, -156.25e3, 1e3, 156.25e3, 600e3])
def test_carrier_offset(rng, offset_hz):
    psdus, iq, power = frame_train(rng, rate_mbps=24, length=500, count=30)
    frames = frames_in(noisy(rng, turned(iq, offset_hz), power, 15))
    assert [frame.psdu for frame in frames] == psdus
    assert np.mean([frame.cfo_hz for frame in frames]) == pytest.approx(offset_hz, abs=100)


@pytest.mark.parametrize("rate", [6, 54])
@pytest.mark.parametrize("ppm", [-40, 40])
def test_a_clock_error_that_disagrees_with_the_carrier(rng, rate, ppm):
    psdus, iq, power = frame_train(rng, rate_mbps=rate, length=4095, count=4)
    iq = np.pad(iq, (0, -iq.size % 25_000 + 25_000))
    fast = signal.resample(iq, iq.size - iq.size * ppm // 1_000_000)  # a fast clock takes less time
    frames = frames_in(noisy(rng, turned(fast, -5e3 * ppm), power, 35))
    assert [frame.psdu for frame in frames] == psdus
    assert np.mean([frame.clock_error_ppm for frame in frames]) == pytest.approx(ppm, abs=1)
    assert mean_db([frame.evm_db for frame in frames]) < -30


def test_a_short_frame_gives_no_clock_reading(rng):
    _, iq, _ = frame_train(rng, rate_mbps=24, length=14, count=1)
    assert np.isnan(frames_in(iq)[0].clock_error_ppm)


@pytest.mark.parametrize(("up", "down"), [(9, 10), (5, 4), (192, 125), (2, 1), (6, 1)])
def test_any_input_rate(rng, up, down):
    psdus, iq, _ = frame_train(rng, rate_mbps=54, length=300, count=4, oversample=8, gap=1600)
    resampled = signal.resample(
        np.pad(iq, (0, -iq.size % 8000)), -(-iq.size // 8000) * 1000 * up // down
    )
    frames = frames_in(resampled, sample_rate_hz=20e6 * up / down)
    assert [frame.psdu for frame in frames] == psdus
    assert frames[0].start_sample == pytest.approx(200 * up / down, abs=up / down)


@pytest.mark.parametrize("mhz", [10, 5])
def test_slower_clockings(rng, mhz):
    phy = Dot11a(bandwidth_mhz=mhz)
    psdus, iq, _ = frame_train(rng, rate_mbps=54 * mhz / 20, length=300, count=2, phy=phy)
    frames = frames_in(turned(iq, 30e3, mhz * 1e6), phy)
    assert [(f.psdu, f.rate_mbps) for f in frames] == [(p, 54 * mhz / 20) for p in psdus]
    assert frames[0].cfo_hz == pytest.approx(30e3, abs=1)


@pytest.mark.parametrize("level", [1e-15, 1e-5, 3e4, 1e15])
def test_any_level(rng, level):
    psdus, iq, power = frame_train(rng, rate_mbps=54, length=200, count=3)
    frames = frames_in(noisy(rng, iq, power, 30) * np.float32(level))
    assert [frame.psdu for frame in frames] == psdus
    assert frames[0].power_dbfs == pytest.approx(10 * np.log10(power * level**2), abs=0.5)


def test_leakage_in_the_quiet_gaps_of_a_converter_hides_no_frame(rng):
    psdus, iq, power = frame_train(rng, rate_mbps=54, length=20, count=3000, gap=403)
    leaky = turned(iq + 0.018 * np.sqrt(power), 78e3) + np.float32(0.01)
    assert heard((np.floor(leaky.view("f4") * 2048) / 2048).view("c8")) == psdus


def test_dc_and_a_tone_hide_no_frame(rng):
    psdus, iq, power = frame_train(rng, rate_mbps=12, length=200, count=20)
    tone = turned(np.full(iq.size, np.sqrt(power / 30)), 2.3e6)
    assert heard(noisy(rng, turned(iq, 80e3), power, 20) + tone + 3 * np.sqrt(power)) == psdus


@pytest.mark.parametrize("tones_hz", [[], [0], [1.25e6], [0.3e6, 1.55e6], [-5e6, -1.25e6, 2.5e6]])
@pytest.mark.parametrize("noise_power", [0, 1e-4, 1])
def test_noise_dc_and_tones_are_no_frames(rng, tones_hz, noise_power):
    iq = noise(rng, 400_000, noise_power)
    for tone_hz in tones_hz:
        iq += turned(np.ones(iq.size), tone_hz)
    assert list(Dot11a().receive(iq)) == []


def test_an_echo_inside_the_guard(rng):
    psdus, iq, power = frame_train(rng, rate_mbps=36, length=500, count=20)
    echoed = np.convolve(iq, [0.5, 0, 0, 0.8j, 0, 0, 0, 0, 0, 0, -0.3])
    assert heard(noisy(rng, echoed, power, 28)) == psdus


def test_hard_decisions_cost_about_2_db(rng):
    _, iq, power = frame_train(rng, rate_mbps=12, length=500, count=100)
    hard = Dot11a(decisions="hard")
    weak, strong = noisy(rng, iq, power, 3.5), noisy(rng, iq, power, 6.5)
    assert len(heard(weak, hard)) < 30 < 90 < min(len(heard(weak)), len(heard(strong, hard)))


def test_block_edges_lose_and_repeat_nothing(rng):
    psdus, iq, power = frame_train(rng, rate_mbps=54, length=40, count=600, gap=37)
    receiver = Receiver(base_rate_hz=20e6, input_rate_hz=20e6, options=Options())
    blocks = np.array_split(noisy(rng, iq, power, 28), 41)
    assert [event.psdu for event in receiver.run(blocks, block_size=4096)] == psdus


def test_a_cut_frame_is_reported_and_a_nan_costs_one_frame_at_most(rng):
    psdus, iq, _ = frame_train(rng, rate_mbps=54, length=1000, count=3)
    iq[1500:1600] = np.nan
    first, second, last = Dot11a().receive(iq[:-900])
    assert isinstance(first, Frame)
    assert (first.fcs_ok, second.psdu, last.reason) == (False, psdus[1], "truncated")


@pytest.mark.parametrize("error_db", [-8, -15, -25, -35, -45])
def test_evm_reads_a_known_error_on_the_data_tones(rng, error_db):
    phy, readings = Dot11a(window=False), []
    data = np.setdiff1d(np.arange(-26, 27), [0, -21, -7, 7, 21])
    for _ in range(10):
        iq = phy.stages(phy.with_fcs(rng.bytes(300)), rate_mbps=6)["waveform"]
        error = np.zeros((iq.size // 80 - 5, 64), complex)
        error[:, data] = noise(rng, 48 * len(error)).reshape(-1, 48)
        error *= np.sqrt(10 ** (error_db / 10) * 52 * len(error)) / np.linalg.norm(error)
        iq[400:] += np.fft.ifft(error)[:, np.r_[48:64, :64]].ravel()
        readings += [frame.evm_db for frame in frames_in(iq)]
    print(f"{error_db} dB: off by {np.abs(np.array(readings) - error_db).max():.4f} dB")
    assert readings == pytest.approx([error_db] * 10, abs=0.2)


@pytest.mark.parametrize("snr_db", [10, 20, 30, 45, 60])
def test_evm_in_white_noise(rng, snr_db):
    _, iq, power = frame_train(rng, rate_mbps=12, length=500, count=300)
    excess = (
        mean_db([f.evm_db for f in frames_in(noisy(rng, iq, power, snr_db))]) + snr_db + TONES_DB
    )
    print(f"SNR {snr_db} dB: {excess:.2f} dB above -Es/N0")
    assert excess == pytest.approx(2.2, abs=0.35)


@pytest.mark.parametrize("rate", RATES)
def test_a_clean_frame_reads_below_minus_70_db(rng, rate):
    _, iq, _ = frame_train(rng, rate_mbps=rate, length=1000, count=2)
    assert max(frame.evm_db for frame in frames_in(turned(iq, 77e3))) < -70


def test_theory_meets_the_textbook_and_ns_3():
    phy, eb_n0_db = Dot11a(), {6: 6.79, 12: 6.79, 24: 10.52, 54: 14.77}  # for a BER of 1e-3
    for rate, needed in eb_n0_db.items():
        snr_db = needed + 10 * np.log10(phy.rate(rate).bits_per_point) - TONES_DB
        raw = phy.theory(np.array([snr_db]), rate_mbps=rate, length=1).raw_ber
        assert raw == pytest.approx(1e-3, rel=0.02)
    assert phy.theory(np.array([3 - TONES_DB]), rate_mbps=6, length=1).raw_ber == pytest.approx(
        special.ndtr(-np.sqrt(2 * 10**0.3)), rel=1e-3
    )
    for rate, es_n0_db in {6: 0.86, 18: 6.37, 24: 9.63, 48: 17.02, 54: 18.31}.items():
        snr_db = es_n0_db - TONES_DB + np.array([-0.4, 0.4])
        above, below = phy.theory(snr_db, rate_mbps=rate, length=1458).per
        assert above > 0.1 > below
