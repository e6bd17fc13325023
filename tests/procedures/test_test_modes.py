"""802.11a with no code or narrow soft bits, and the self-synchronising checker."""

import numpy as np
import pytest
from scipy import signal, special

from hil.channel import add_noise
from hil.measure.prbs import Checker, following
from hil.phy.dot11a import Dot11a
from tests.support import frame_train, frames_in, measure, one_test


def only(tmp_path, *arguments, bench="sim", **options):
    (point,) = measure(tmp_path, one_test(*arguments, **options), bench).points
    return {name: m.value for name, m in point.measurements.items()} | {"verdict": point.verdict}


@pytest.mark.parametrize(("rate", "symbols"), [(6, 18), (18, 9), (24, 5), (54, 3)])
def test_with_no_code_a_symbol_carries_all_of_its_bits(rng, rate, symbols):
    phy = Dot11a(coding=False)
    psdus, iq, _ = frame_train(rng, rate_mbps=rate, length=100, count=3, phy=phy)
    assert phy.frame_samples(100, rate_mbps=rate) == 400 + 80 * symbols
    assert [frame.psdu for frame in frames_in(iq, phy)] == psdus
    assert not any(frame.fcs_ok for frame in frames_in(iq))
    stages = phy.stages(psdus[0], rate_mbps=rate)
    assert np.array_equal(stages["puncturer"], stages["scrambler"])
    assert np.allclose(iq[200:][: stages["waveform"].size], stages["waveform"], atol=1e-6)


@pytest.mark.parametrize("procedure", ["error_rate", "prbs"])
def test_uncoded_qpsk_is_within_0_4_db_of_theory(tmp_path, procedure):
    found = only(tmp_path, procedure, rate_mbps=12, coding=False, ebn0_db=6.79, frames=300)
    worse, best = (special.erfc(10 ** (ebn0_db / 20)) / 2 for ebn0_db in (6.39, 6.85))
    assert best < found["ber"] < worse


def test_each_soft_bit_helps_less_than_the_last(rng):
    psdus, iq, power = frame_train(rng, rate_mbps=12, length=500, count=200)
    iq = add_noise(iq, noise_power=power / 10**0.27, rng=rng)
    good = [sum(f.psdu in psdus for f in frames_in(iq, Dot11a(soft_bits=n))) for n in (1, 2, 3, 8)]
    assert good[0] < 5 < good[1] < good[2] <= good[3] < good[2] + 25


@pytest.mark.parametrize(("order", "tap"), [(7, 6), (9, 5), (15, 14), (23, 18), (31, 28)])
def test_the_checker_finds_its_place_and_counts_each_error_once(rng, order, tap):
    stream = signal.max_len_seq(order, length=30_000, taps=[order - tap])[0].astype(np.uint8)
    assert np.array_equal(following(stream[:order], 999), stream[order:][:999])
    rows, checker = stream[5000:].reshape(-1, 1000), Checker(order)
    flips = (rng.random(rows.shape) < 0.01).astype(np.uint8)
    kept = [*range(10), *range(11, 25)]
    assert [checker.errors(rows[n] ^ flips[n]) for n in kept] == flips[kept].sum(axis=1).tolist()
    assert checker.slips == 1
    for other in (np.zeros(1000), np.ones(1000), rng.integers(2, size=1000)):
        assert checker.errors(other.astype(np.uint8)) is None


def test_a_lost_frame_counts_as_half_wrong_and_is_no_slip(tmp_path, tampered):
    def silence_the_third(iq, starts):
        iq[starts[2] : starts[3]] = 0
        return iq

    bench, limits = tampered(silence_the_third), {"ber": {"max": 1e-3}}
    found = only(tmp_path, "prbs", limits, bench=bench, rate_mbps=54, frames=10, snr_db=30)
    assert (found["ber"], found["frames_lost"], found["frames_slipped"]) == (0.05, 1, 0)
    assert found["verdict"] != "pass"
