"""The UWB receiver: blind, through multipath and drifting clocks, and against theory."""

from itertools import pairwise

import numpy as np
import pytest

from hil.channel import Impairments, impair
from hil.dsp.qam import error_power
from hil.phy import EvmOptions, Frame
from hil.phy.uwb import Ecma368, Mboa, _format, _header, _payload, _transmitter
from hil.phy.uwb._tracking import Locks
from tests.support import frame_train, frames_in, mean_db, noise

CODES = [(Ecma368, tfc) for tfc in range(1, 8)] + [(Mboa, tfc) for tfc in range(1, 5)]


def through(phy, rate_mbps, *, snr_db, length=200, count=2, ppm=0, seed=0, **more):
    """One crystal sets a transmitter's carrier and its clock."""
    rng, times = np.random.default_rng(seed), phy.oversample
    psdus, iq, power = frame_train(
        rng, rate_mbps=rate_mbps, length=length, count=count, gap=400, phy=phy, oversample=times
    )
    iq = impair(
        iq,
        Impairments(cfo_hz=ppm * 1e-6 * phy.usual_frequency_hz, clock_error_ppm=ppm, **more),
        sample_rate_hz=528e6 * times,
        base_rate_hz=528e6,
        frame_power=power,
        frame_starts=range(400, iq.size, iq.size // count),
        noise_power=power * times * 10 ** (-snr_db / 10),
        bands=phy.bands(),
        carrier_hz=phy.usual_frequency_hz,
        width_hz=phy.width_hz,
        rng=rng,
    )
    return psdus, iq


@pytest.mark.parametrize("form", ["dehopped", "wide"])
@pytest.mark.parametrize(("profile", "tfc"), CODES)
def test_every_rate_decodes_blind_through_multipath_and_40_ppm(profile, tfc, form):
    for n, rate in enumerate(profile().rates):
        # Group 4 is the highest, where 40 ppm is 370 kHz.
        group, ppm = (4, 1)[n % 2], (40, -40)[(n // 2 + tfc) % 2]
        phy = profile(tfc=tfc, form=form, band_group=group)
        psdus, iq = through(phy, rate.mbps, snr_db=28, ppm=ppm, seed=10 * tfc + n, channel="cm2")
        frames = frames_in(iq, profile(form=form), sample_rate_hz=528e6 * phy.oversample)
        assert [frame.psdu for frame in frames] == psdus
        for frame in frames:
            assert (frame.fcs_ok, frame.rate_mbps, frame.details["tfc"]) == (True, rate.mbps, tfc)
            assert frame.clock_error_ppm == pytest.approx(ppm, abs=4)
            assert frame.cfo_hz / phy.usual_frequency_hz * 1e6 == pytest.approx(ppm, abs=1)


@pytest.mark.parametrize("rate_mbps", [53.3, 480])
def test_the_longest_frame_follows_its_clock(rate_mbps):
    psdus, iq = through(Ecma368(), rate_mbps, snr_db=9 * (rate_mbps > 100), length=4099, ppm=-40)
    assert [frame.psdu for frame in frames_in(iq, Ecma368())] == psdus


@pytest.mark.parametrize(("rate_mbps", "ebn0_db"), [(53.3, 5), (200, 5.5), (480, 6)])
def test_raw_errors_are_within_half_a_db_of_the_closed_form(rate_mbps, ebn0_db):
    from scipy.special import erfc

    phy = Ecma368(scrambler_seed="00")
    psdus, iq = through(phy, rate_mbps, snr_db=phy.snr_db_for(ebn0_db, rate_mbps), count=32, ppm=40)
    frames = frames_in(iq, phy, symbols=True)
    wrong = [
        f.received.labels ^ phy.symbols_like(f, p).labels
        for f, p in zip(frames, psdus, strict=True)
    ]
    # Of 122 tones, 100 carry data.
    coded = 10 ** (ebn0_db / 10) * 100 / 122 * {53.3: 1 / 3, 200: 5 / 8, 480: 3 / 4}[rate_mbps]
    ideal, worse = (erfc(np.sqrt(coded / 10 ** (loss_db / 10))) / 2 for loss_db in (0, 0.5))
    assert ideal < np.bitwise_count(wrong).mean() / 2 < worse
    theory = phy.theory(np.array(phy.snr_db_for(ebn0_db, rate_mbps)), rate_mbps=rate_mbps, length=9)
    assert theory.raw_ber == pytest.approx(ideal, rel=0.01)


def test_level_snr_and_evm_are_what_was_sent():
    psdus, iq = through(Ecma368(), 480, snr_db=25, count=16, length=1028)
    frames = frames_in(0.1 * iq, Ecma368(), symbols=True)
    assert np.mean([f.snr_db for f in frames]) == pytest.approx(25, abs=0.3)
    assert mean_db([f.power_dbfs for f in frames]) == pytest.approx(-21.3, abs=0.2)
    # A whole window of noise, half as much again from the estimate, and the pilots' phase.
    expected_db = -25 + 10 * np.log10(122 / 128 * (1.5 + 1.5 / 24))
    assert mean_db([f.evm_db for f in frames]) == pytest.approx(expected_db, abs=0.3)
    errors = error_power(frames[0].received.points, frames[0].reencoded.points)
    assert 10 * np.log10(errors.mean()) == pytest.approx(frames[0].evm_db, abs=0.01)
    assert [f.start_sample for f in frames] == list(range(400, iq.size, iq.size // len(psdus)))


def test_the_analyser_finds_imbalance_and_leakage():
    faults = {"iq_gain_db": 0.5, "iq_phase_deg": -3, "lo_leakage_db": -25}
    phy, (psdus, iq) = Ecma368(), through(Ecma368(), 400, snr_db=35, length=2000, **faults)
    frame = frames_in(iq, phy)[0]
    truth = phy.symbols_like(frame, psdus[0])
    seen = phy.inspect(iq, frame, truth, sample_rate_hz=528e6, options=EvmOptions())
    found = (seen.iq_gain_db, seen.iq_phase_deg, 10 * np.log10(seen.leakage))
    assert found == pytest.approx(tuple(faults.values()), abs=0.15)


def test_dcm_soft_bits_are_those_of_a_search_over_all_sixteen_points():
    rng, mode = np.random.default_rng(0), Ecma368()._mode(480)
    channel, tones = noise(rng, 6 * 112).reshape(1, 6, 112), noise(rng, 6 * 112).reshape(1, 6, 112)
    locks = Locks(*[None] * 6, channel.conj(), np.abs(channel) ** 2, None)
    soft = _payload.soft_bits(tones, locks, mode, 6)[0]
    x = 2.0 * (np.arange(16)[:, None] >> np.arange(4) & 1) - 1
    u, v = x.view(complex).T
    heard, gains = (a[0, :, :100].reshape(6, 2, 50, 1) for a in (tones, channel))
    points = np.array([2 * u + v, u - 2 * v])[:, None] / np.sqrt(10)
    costs = (np.abs(heard - gains * points) ** 2).sum(axis=1)
    ratios = np.stack([costs[..., b < 0].min(-1) - costs[..., b > 0].min(-1) for b in x.T], axis=-1)
    ratios = np.hstack([ratios[..., :2], ratios[..., 2:]]).reshape(6, 200)
    assert np.abs(soft - 7.5 * ratios / np.mean(np.abs(channel) ** 2)).max() < 1.01


def test_a_burst_is_read_with_its_flags_and_gaps():
    phy, psdus = (
        Ecma368(preamble="burst", tfc=3),
        [Ecma368().with_fcs(bytes([n] * 50)) for n in range(6)],
    )
    sent = phy.bursts(psdus, rate_mbps=320, frames=3)
    iq = np.concatenate(
        [np.pad(f, (0, gap)) for f, gap in zip(sent.frames, sent.gaps, strict=True)]
    )
    frames = frames_in(iq, Ecma368())
    assert [f.psdu for f in frames] == psdus
    told = [
        (d["preamble"], d["burst_goes_on"], d["next_preamble"]) for d in (f.details for f in frames)
    ]
    assert told == 2 * [
        ("standard", True, "burst"),
        ("burst", True, "burst"),
        ("burst", False, "standard"),
    ]
    assert [f.scrambler_seed for f in frames] == ["00", "01", "10", "11", "00", "01"]
    gaps_us = [(b.start_sample - a.end_sample) / 528 for a, b in pairwise(frames)]
    assert gaps_us == [1.875, 1.875, 10, 1.875, 1.875]


@pytest.mark.parametrize("scale", [1e-25, 1, 1e25])
def test_no_frame_is_lost_or_doubled_at_a_seam_at_any_scale(scale):
    psdus, iq = through(Ecma368(), 480, snr_db=20, count=40, length=30, dc_offset_db=0)
    iq = iq * np.float32(scale)
    iq[[100, 30_001]] = np.nan, np.inf
    receiver = Ecma368()._receiver(528e6, symbols=False)
    events = list(receiver.run(np.array_split(iq, 97), block_size=20_000))
    assert [event.psdu for event in events] == psdus


def test_noise_and_tones_give_nothing():
    hiss = noise(np.random.default_rng(0), 1 << 20)
    for iq in (hiss, hiss[:100], hiss[:0], 0 * hiss, hiss + np.exp(0.3j * np.arange(hiss.size))):
        assert not list(Ecma368().receive(iq))


def test_frames_that_cannot_be_read_say_why(monkeypatch):
    def reasons(iq, phy):
        return [
            e.psdu if isinstance(e, Frame) else f"{e.reason}: {e.detail}" for e in phy.receive(iq)
        ]

    def sent(psdu=b"abcdefgh" * 99):
        return Ecma368(tfc=2).transmit([psdu], rate_mbps=200, rng=None).iq[0]

    assert reasons(sent(b""), Ecma368()) == [b""]
    assert reasons(sent()[:-400], Ecma368()) == ["truncated: the samples end inside the frame"]
    assert reasons(sent(), Mboa()) == [
        "other_phy: a frame whose header names its TFC, as in ecma-368"
    ]
    for change, words in [({"tfc": 3}, "header says TFC 3"), ({"rate_field": 9}, "reserved")]:
        monkeypatch.setattr(
            _transmitter,
            "header_bits",
            lambda headers, change=change: _header.header_bits([headers[0]._replace(**change)]),
        )
        (reason,) = reasons(sent(), Ecma368())
        assert words in reason


@pytest.mark.parametrize(("wrong", "mended"), [(3, [3]), (4, [])])
def test_the_receiver_corrects_three_octets_of_a_header(monkeypatch, wrong, mended):
    flips = np.isin(np.arange(_header.BITS), [4, 12, 100, 190][:wrong]).astype(np.uint8)
    monkeypatch.setattr(_transmitter, "header_bits", lambda h: _header.header_bits(h) ^ flips)
    iq = Ecma368().transmit([bytes(20)], rate_mbps=80, rng=None).iq[0]
    assert iq.size == _format.SYMBOL * (42 + 12)
    assert [f.details["header_octets_corrected"] for f in frames_in(iq, Ecma368())] == mended


@pytest.mark.parametrize("form", ["dehopped", "wide"])
def test_a_fast_recording_is_read_in_whichever_form_it_has(form):
    phy = Ecma368(form=form)
    rng = np.random.default_rng(0)
    psdus, iq, _ = frame_train(rng, rate_mbps=53.3, length=40, count=2, phy=phy, oversample=4)
    frames = frames_in(
        iq + noise(rng, iq.size, 0.01), Ecma368().fitted_to(2112e6), sample_rate_hz=2112e6
    )
    assert [(f.psdu, f.details["form"]) for f in frames] == [(psdu, form) for psdu in psdus]
