"""Codes, the general links and 802.11's hopping PHY, against textbook values."""

import numpy as np
import pytest
from scipy import linalg, signal, special

from hil.channel import Impairments, impair
from hil.dsp import codes
from hil.phy.dot11fh import Dot11fh
from hil.phy.spread.dsss import Dsss
from hil.phy.spread.fhss import Fhss
from tests.support import frame_train, frames_in


def circular(a, b):
    return np.rint(linalg.circulant(b.real).T @ a.real).astype(int)


@pytest.mark.parametrize("length", codes.LENGTHS["barker"])
def test_barker_sidelobes_are_at_most_one(length):
    (word,) = codes.family("barker", length)
    assert np.abs(np.correlate(word, word, "full")[length:]).max() == 1


@pytest.mark.parametrize("length", codes.LENGTHS["m_sequence"])
def test_an_m_sequence_is_balanced_and_has_two_correlations(length):
    family = codes.family("m_sequence", length)
    assert circular(family[0], family[0]).tolist() == [length] + [-1] * (length - 1)
    found = codes.figures(family)
    assert (found["imbalance_chips"], found["longest_run_chips"]) == (1, length.bit_length())


@pytest.mark.parametrize(("length", "t"), [(31, 9), (63, 17), (127, 17), (511, 33), (1023, 65)])
def test_gold_codes_have_three_cross_correlations(length, t):
    family = codes.family("gold", length)
    assert len(family) == length + 2
    values = {x for a, b in [(0, 1), (2, 9), (1, -1)] for x in circular(family[a], family[b])}
    assert values == {-t, -1, t - 2}


def test_walsh_codes_are_hadamards_rows():
    assert np.array_equal(codes.family("walsh", 64), linalg.hadamard(64))


@pytest.mark.parametrize("name", ["golay", "polyphase"])
def test_a_complementary_pairs_sidelobes_cancel(name):
    pair = codes.family(name, 16)
    total = sum(np.correlate(word, word, "full") for word in pair)
    assert np.allclose(total, 32 * (np.arange(31) == 15))
    assert bool(pair.imag.any()) == (name == "polyphase")


def crossed(rng, phy, rate, ebn0_db, *, length, count):
    rate_hz = phy.sample_rate_hz * phy.oversample
    psdus, iq, power = frame_train(
        rng, rate_mbps=rate, length=length, count=count, phy=phy, oversample=phy.oversample, gap=900
    )
    iq = impair(
        np.pad(iq, (0, 900)), Impairments(cfo_hz=15e3, clock_error_ppm=30, delay_samples=0.3),
        sample_rate_hz=rate_hz, frame_power=power, rng=rng,
        noise_power=power * phy.oversample * 10 ** (-phy.snr_db_for(ebn0_db, rate) / 10),
    )  # fmt: skip
    return psdus, frames_in(iq, phy, sample_rate_hz=rate_hz)


@pytest.mark.parametrize(
    ("phy", "ebn0_db", "formula"),
    [
        (Dsss(), 4, lambda g: special.erfc(g**0.5) / 2),
        (Dsss(modulation="dbpsk", code=[1, 1, -1, 1, -1, -1, -1]), 5, lambda g: np.exp(-g) / 2),
        (
            Dsss(modulation="qpsk", code="walsh", users=4, user=5),
            5,
            lambda g: special.erfc(g**0.5) / 2,
        ),
        (Fhss(channels=4), 8, lambda g: np.exp(-g / 2) / 2),
        (
            Fhss(channels=4, fsk_order=4, symbols_per_hop=5),
            6,
            lambda g: np.exp(-g) - 2 / 3 * np.exp(-4 * g / 3) + np.exp(-1.5 * g) / 6,
        ),
        (
            Fhss(channels=4, hops_per_symbol=2, combining="square_law"),
            9,
            lambda g: np.exp(-g / 2) * (4 + g / 2) / 8,
        ),
    ],
)
def test_ber_is_within_half_a_db_of_the_closed_form(rng, phy, ebn0_db, formula):
    psdus, frames = crossed(rng, phy, phy.rates[0].mbps, ebn0_db, length=400, count=16)
    sent, got = (np.frombuffer(b"".join(x), np.uint8) for x in (psdus, [f.psdu for f in frames]))
    high, low = (formula(10 ** ((ebn0_db + margin) / 10)) for margin in (-0.5, 0.5))
    assert low < np.bitwise_count(sent ^ got).mean() / 8 < high


def test_the_hop_patterns():
    channels = Dot11fh(pattern=1).channels
    assert channels[:9].tolist() == [3, 26, 65, 11, 46, 19, 74, 50, 22]
    assert sorted(channels) == list(range(2, 81))
    assert np.abs(np.diff(channels)).min() >= 6
    assert sorted(Dot11fh(domain="japan", pattern=7).channels) == list(range(73, 96))


@pytest.mark.parametrize(("rate", "levels_khz"), [(1, [-160, 160]), (2, [-216, -72, 72, 216])])
def test_gfsk_has_a_steady_envelope_and_its_deviations(rng, rate, levels_khz):
    stages = Dot11fh().stages(rng.bytes(2000), rate_mbps=rate)
    assert np.ptp(np.abs(stages["waveform"])) < 1e-5
    khz = np.diff(np.unwrap(np.angle(stages["waveform"]).astype(float))) * 8e3 / (2 * np.pi)
    centres, bits = khz[128 * 8 + 3 :: 8], stages["encoder"]
    rising = [[0], [1]] if rate == 1 else [[0, 0], [0, 1], [1, 1], [1, 0]]
    steady = np.r_[False, (bits[1:-1] == bits[2:]).all(1) & (bits[1:-1] == bits[:-2]).all(1), False]
    means = [centres[steady & (bits == label).all(axis=1)].mean() for label in rising]
    assert means == pytest.approx(levels_khz, abs=1)
    assert abs(khz.mean()) < 0.5


@pytest.mark.parametrize("rate", [1, 2])
def test_fh_frames_cross_with_offsets(rng, rate):
    psdus, frames = crossed(rng, Dot11fh(), rate, 25, length=4095, count=2)
    assert [frame.psdu for frame in frames] == psdus
    assert frames[0].cfo_hz == pytest.approx(15e3, abs=300)
    assert frames[0].clock_error_ppm == pytest.approx(30, abs=3)


def test_digital_hopping_puts_each_frame_on_its_channel(rng):
    phy = Dot11fh(hopping="digital", pattern=1)
    rows = phy.transmit([bytes(40)] * 3, rate_mbps=1, rng=rng).iq
    hz, density = signal.periodogram(rows, 88e6, return_onesided=False)
    assert np.rint(hz[density.argmax(axis=1)] / 1e6).tolist() == [3 - 41, 26 - 41, 65 - 41]
    psdus, frames = crossed(rng, phy, 2, 24, length=40, count=3)
    assert [(f.psdu, f.details["channel"]) for f in frames] == list(
        zip(psdus, [3, 26, 65], strict=True)
    )
