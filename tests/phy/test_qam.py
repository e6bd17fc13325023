"""The `qam` PHY, and the constellations that it shares with `ofdm`."""

import numpy as np
import pytest
from scipy import signal, special

from hil.channel import Impairments, impair
from hil.dsp import error_rates
from hil.dsp.qam import constellation, labels_of, nearest, octets_of
from hil.phy.qam import Qam
from tests.support import frame_train, frames_in, noise

BITS = (1, 2, 3, 4, 6, 8)


def through(rng, phy, *, length=300, **impairments):
    psdus, iq, power = frame_train(
        rng, rate_mbps=phy.rates[0].mbps, length=length, count=2, phy=phy, gap=400
    )
    iq = impair(iq, Impairments(**impairments), sample_rate_hz=20e6, frame_power=power, rng=rng)
    return psdus, frames_in(iq, phy)


@pytest.mark.parametrize("bits", BITS)
def test_points_are_gray_coded_and_decided_by_distance(rng, bits):
    points = constellation(bits)
    apart = np.abs(points[:, None] - points)
    a, b = np.nonzero(np.isclose(apart, apart[apart > 0].min(), rtol=1e-3))
    assert (np.bitwise_count(a ^ b) == 1).all()
    heard = noise(rng, 2000, power=2)
    labels, decided = nearest(heard, bits_per_point=bits)
    np.testing.assert_array_equal(labels, np.abs(heard[:, None] - points).argmin(axis=1))
    np.testing.assert_allclose(decided, points[labels], atol=1e-6)


@pytest.mark.parametrize("bits", BITS)
def test_octets_go_low_bit_first_into_labels_and_back(rng, bits):
    octets = rng.integers(0, 256, (2, 24), np.uint8)
    groups = np.unpackbits(octets, axis=1, bitorder="little").reshape(2, -1, bits)
    labels = labels_of(octets, bits)
    np.testing.assert_array_equal(labels, groups @ 2 ** np.arange(bits)[::-1])
    np.testing.assert_array_equal(octets_of(labels, bits), octets)


@pytest.mark.parametrize("bits", [2, 4, 6, 8])
def test_the_bit_error_rate_is_cho_and_yoon_s(bits):
    side, ebn0, total = 2 ** (bits // 2), np.array([0.1, 1, 10, 100]), 0
    for k in range(1, bits // 2 + 1):
        for i in range(side - side // 2**k):
            turns = i * 2 ** (k - 1) / side
            weight = (-1) ** int(turns) * (2 ** (k - 1) - int(turns + 0.5))
            total += weight * special.erfc((2 * i + 1) * np.sqrt(1.5 * bits * ebn0 / (side**2 - 1)))
    np.testing.assert_allclose(error_rates.gray(ebn0, bits), total / side / (bits // 2), rtol=1e-9)


@pytest.mark.parametrize("roll_off", [0.25, 0.8])
def test_the_spectrum_is_a_raised_cosine(rng, roll_off):
    phy = Qam(roll_off=roll_off, baud_hz=1e6)
    iq = frame_train(rng, rate_mbps=2, length=4000, count=8, phy=phy, gap=0)[1]
    bauds, density = signal.welch(iq, 2, nperseg=128, return_onesided=False, detrend=False)
    within = np.clip((np.abs(bauds) - (1 - roll_off) / 2) / roll_off, 0, 1)
    np.testing.assert_allclose(density / np.var(iq), np.cos(np.pi / 2 * within) ** 2, atol=0.09)


@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "8psk", "16qam", "64qam", "256qam"])
def test_it_recovers_timing_and_carrier(rng, modulation):
    offsets = {"cfo_hz": -150e3, "clock_error_ppm": 90, "delay_samples": 0.5, "dc_offset_db": -10}
    psdus, frames = through(rng, Qam(modulation=modulation), length=2000, snr_db=40, **offsets)
    assert [frame.psdu for frame in frames] == psdus
    for frame in frames:
        assert frame.cfo_hz == pytest.approx(-150e3, abs=20)
        assert frame.clock_error_ppm == pytest.approx(90, abs=1)
        assert frame.evm_db == pytest.approx(-43, abs=1)


def test_echoes_take_the_equaliser(rng):
    echoes = [[200, -6, 60], [450, -12, 200]]
    good = [
        sum(
            f.fcs_ok
            for f in through(rng, Qam(modulation="16qam", equaliser_taps=n), echoes=echoes)[1]
        )
        for n in (0, 32)
    ]
    assert good == [0, 2]
