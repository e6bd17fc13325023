"""Impulse radio against the closed forms of its pulses and its error rates."""

import numpy as np
import pytest
from scipy.special import erfc

from hil.channel import Impairments, impair
from hil.measure.modulation import differing_bits
from hil.phy.ir_uwb import IrUwb
from tests.support import frame_train, frames_in, noise


def bit_error_rate(phy, ebn0_db, *, count, length=100, **channel):
    rng = np.random.default_rng(1)
    psdus, iq, power = frame_train(rng, rate_mbps=50, length=length, count=count, phy=phy, gap=3000)
    iq = impair(
        iq,
        Impairments(snr_db=phy.snr_db_for(ebn0_db, 50), **channel),
        sample_rate_hz=8e9,
        frame_power=power,
        frame_starts=range(3000, iq.size, iq.size // count),
        carrier_hz=4e9,
        rng=rng,
    )
    pairs = zip(frames_in(iq, phy), psdus, strict=True)
    return sum(differing_bits(frame.psdu, psdu) for frame, psdu in pairs) / (8 * length * count)


@pytest.mark.parametrize("pulse", ["monocycle", "doublet"])
def test_the_voltage_is_a_gaussians_derivative(pulse):
    iq = IrUwb(pulse=pulse).transmit([b"12345"], rate_mbps=50, rng=None, oversample=8).iq[0, :256]
    time_s = (np.arange(256) - 128) / 64e9
    volts, x = (iq * np.exp(2j * np.pi * 4e9 * time_s)).real, time_s / 80e-12
    shape = (x if pulse == "monocycle" else 1 - x**2) * np.exp(-(x**2) / 2)
    assert abs(np.corrcoef(volts, shape)[0, 1]) > 0.9999


@pytest.mark.parametrize(("modulation", "share"), [("biphase", 1), ("ppm", 0.5), ("ook", 0.5)])
def test_the_ber_in_white_noise_is_the_textbooks(modulation, share):
    found = bit_error_rate(IrUwb(modulation=modulation), 4, count=3, length=800)
    assert found == pytest.approx(erfc(np.sqrt(share * 10**0.4)) / 2, rel=0.2)


@pytest.mark.parametrize(
    ("modulation", "lines"), [("biphase", False), ("ppm", True), ("ook", True)]
)
def test_only_biphase_has_no_spectral_lines(modulation, lines):
    phy, rng = IrUwb(modulation=modulation), np.random.default_rng(0)
    iq = phy.transmit([rng.bytes(256)], rate_mbps=50, rng=rng).iq[0, 384 * 160 :]
    powers = np.abs(np.fft.fft(iq)) ** 2
    assert (powers[::2048].sum() / powers.sum() > 0.3) == lines


def test_more_fingers_gather_more_of_a_room():
    one, many = (bit_error_rate(IrUwb(fingers=n), 10, count=6, channel="cm3") for n in (1, 32))
    assert many < 0.005 < 0.03 < one


def test_noise_gives_nothing_and_a_cut_frame_says_so():
    phy, rng = IrUwb(), np.random.default_rng(0)
    assert not list(phy.receive(noise(rng, 1 << 19)))
    iq = phy.transmit([bytes(50)], rate_mbps=50, rng=rng).iq[0, :-5000]
    assert [event.reason for event in phy.receive(iq)] == ["truncated"]
