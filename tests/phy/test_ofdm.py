"""The `ofdm` PHY: its transmitter against plain numpy, and its receiver against theory."""

import numpy as np
import pytest
from pydantic import ValidationError

from hil.channel import Impairments, impair
from hil.phy import Undecoded
from hil.phy.dot11a import Dot11a
from hil.phy.ofdm import Ofdm
from tests.support import frame_train, frames_in, noise

WLAN = {"used_tones": 52, "pilot_tones": [-21, -7, 7, 21]}
WAVEFORMS = [
    {},
    {"fft_size": 16, "modulation": "bpsk", "pcc": 4},
    {"fft_size": 48, "modulation": "64qam", "zero_suffix_samples": 9},
    {"fft_size": 4096, "modulation": "256qam"},
    {"pcc": 2, "prefix_samples": 0},
    {"preamble_symbols": 1},
    {"pcc": 3, "window_samples": 4, "modulation": "16qam", **WLAN},
    {"used_tones": [*range(-20, -8), *range(3, 30)], "coding": True, "code_rate": "3/4"},
    {
        "coding": True,
        "code_rate": "2/3",
        "modulation": "256qam",
        "channel_estimator": "pilots",
        **WLAN,
    },
]


def train(rng, phy, *, length=200, count=3, **options):
    mbps = phy.rates[0].mbps
    return frame_train(rng, rate_mbps=mbps, length=length, count=count, phy=phy, **options)


def through(rng, phy, *, length=200, count=3, **impairments):
    psdus, iq, power = train(rng, phy, length=length, count=count, gap=400)
    given = Impairments(**impairments)
    iq = impair(np.pad(iq, (0, 99)), given, sample_rate_hz=20e6, frame_power=power, rng=rng)
    return psdus, frames_in(iq, phy)


def stages_of(rng, phy, length=300):
    return phy.stages(rng.bytes(length), rate_mbps=phy.rates[0].mbps)


@pytest.mark.parametrize("options", WAVEFORMS, ids=str)
def test_frames_come_back_and_have_the_power_that_ebn0_assumes(rng, options):
    phy = Ofdm(**options)
    psdus, iq, power = train(rng, phy, length=1000, count=6, gap=0)
    frames = frames_in(iq, phy)
    assert [frame.psdu for frame in frames] == psdus
    assert [frame.start_sample for frame in frames] == list(range(0, iq.size, iq.size // 6))
    assert max(frame.evm_db for frame in frames) < -60
    assert power == pytest.approx(phy.layout.power, rel=0.02)


@pytest.mark.parametrize(
    ("pcc", "weights"), [(1, [1]), (2, [1, -1]), (3, [1, -2, 1]), (4, [1, -3, 3, -1])]
)
def test_a_symbol_is_the_ifft_of_weighted_points_after_its_prefix(rng, pcc, weights):
    stages = stages_of(rng, Ofdm(fft_size=48, pcc=pcc, prefix_samples=5, modulation="16qam"))
    bodies = np.fft.ifft(np.fft.ifftshift(np.kron(stages["mapper"], weights), axes=1))
    wanted = np.hstack([bodies[:, -5:], bodies])
    gain = np.linalg.norm(stages["guard"]) / np.linalg.norm(wanted)
    np.testing.assert_allclose(stages["guard"], gain * wanted, atol=1e-6)


def test_the_code_and_the_mapper_are_802_11a_s(rng):
    """Which the standard's own example vouches for."""
    theirs = Dot11a(scrambler_seed="1011101").stages(rng.bytes(100), rate_mbps=36)
    phy = Ofdm(coding=True, code_rate="3/4", modulation="16qam", **WLAN)
    code = phy.code(102)  # with SERVICE
    coded = code.encode(np.packbits(theirs["scrambler"], bitorder="little")[None])[0]
    np.testing.assert_array_equal(coded[code.kept], theirs["puncturer"])
    labels = (theirs["interleaver"].reshape(1, -1, 48, 4) @ [8, 4, 2, 1]).astype(np.uint8)
    np.testing.assert_array_equal(phy.mapped(labels)[0, :, :48], theirs["mapper"])
    assert phy.rates[0].mbps == 36


@pytest.mark.parametrize("options", [{}, {"pcc": 2, "window_samples": 3, **WLAN}, {"fft_size": 20}])
@pytest.mark.parametrize("oversample", [1, 6])
def test_a_bank_of_oscillators_equals_the_ifft(options, oversample):
    by_fft, by_bank = (
        train(np.random.default_rng(1), Ofdm(modulator=name, **options), oversample=oversample)[1]
        for name in ("ifft", "oscillators")
    )
    assert 0 < np.abs(by_bank - by_fft).max() < 1e-6


def test_the_preamble_repeats_each_half_symbol_and_a_suffix_is_silent(rng):
    stages = stages_of(rng, Ofdm(preamble_symbols=1, zero_suffix_samples=16))
    np.testing.assert_allclose(stages["preamble"][:48], stages["preamble"][32:80], atol=1e-6)
    assert np.abs(stages["preamble"][:32]).mean() > 0.05
    assert not stages["guard"][:, 64:].any()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"frequency_estimator": "prefix"},
        {"zero_suffix_samples": 16},
        {"fft_size": 512, "used_tones": 400},
    ],
    ids=str,
)
def test_it_finds_the_carrier_and_follows_the_clock(rng, options):
    phy = Ofdm(**{"used_tones": 52, "modulation": "bpsk", "max_cfo_hz": 1e6} | options)
    offsets = {"cfo_hz": -910e3, "clock_error_ppm": 200, "delay_samples": 0.4, "dc_offset_db": -5}
    psdus, frames = through(rng, phy, length=4095, snr_db=25, **offsets)
    assert [frame.psdu for frame in frames] == psdus
    for frame in frames:
        assert frame.cfo_hz == pytest.approx(-910e3, abs=600)
        assert frame.clock_error_ppm == pytest.approx(200, abs=1)
        assert frame.evm_db < -19


@pytest.mark.parametrize("guard", ["prefix_samples", "zero_suffix_samples"])
@pytest.mark.parametrize("echo_db", [-20, -2, 6])
def test_an_echo_anywhere_in_the_guard_costs_nothing(rng, guard, echo_db):
    phy = Ofdm(modulation="256qam", **{guard: 16})
    psdus, frames = through(rng, phy, echoes=[[800, echo_db, 40]])
    assert [frame.psdu for frame in frames] == psdus
    assert max(frame.evm_db for frame in frames) < -60


def test_each_estimator_adds_the_noise_that_its_freedom_implies(rng):
    """Two training symbols leave half of the noise on each value that is fitted."""
    added = {}
    for name in ("per_tone", "least_squares", "mmse"):
        phy = Ofdm(channel_estimator=name, estimator_taps=16)
        _, frames = through(rng, phy, length=500, count=100, snr_db=30)
        added[name] = np.mean([10 ** (frame.evm_db / 10) for frame in frames]) * 1000 - 1
    assert added == pytest.approx({"per_tone": 0.5, "least_squares": 0.125, "mmse": 0}, abs=0.03)


def test_pilots_follow_a_channel_that_the_training_cannot(rng):
    moving = {"fading": "rayleigh", "doppler_hz": 1500, "realisation": 1, "length": 4000}
    evm_db = {}
    for name in ("mmse", "pilots"):
        _, frames = through(rng, Ofdm(channel_estimator=name, modulation="16qam", **WLAN), **moving)
        evm_db[name] = np.median([frame.evm_db for frame in frames])
    assert evm_db["pilots"] < -30 < -15 < evm_db["mmse"]


def test_pilots_hold_64_qam_through_phase_noise(rng):
    phy = Ofdm(modulation="64qam", **WLAN)
    psdus, frames = through(
        rng, phy, length=1000, count=20, phase_noise_linewidth_hz=200, snr_db=35
    )
    assert [frame.psdu for frame in frames] == psdus


@pytest.mark.parametrize("scale", [1e-20, 1e15])
def test_a_stream_at_another_rate_and_any_level_gives_the_same_frames(rng, scale):
    phy = Ofdm(modulation="64qam")
    psdus, iq, _ = train(rng, phy, oversample=3, gap=300)
    iq[7] = np.nan
    frames = frames_in(iter(np.array_split(iq * np.float32(scale), 7)), phy, sample_rate_hz=60e6)
    assert [frame.psdu for frame in frames] == psdus
    assert frames[0].start_sample == 300


@pytest.mark.long
def test_no_frame_is_lost_or_repeated_between_blocks(rng):
    phy = Ofdm()
    psdus, iq, _ = train(rng, phy, length=100, count=4500, gap=37)
    assert [frame.psdu for frame in frames_in(iter([iq]), phy)] == psdus


def test_what_is_no_frame_gives_none(rng):
    phy = Ofdm()
    wlan = frame_train(rng, rate_mbps=6, length=100, count=5)[1]
    tone = np.exp(0.3j * np.arange(9000)).astype("c8")
    for iq in (noise(rng, 200_000), wlan, tone, np.zeros(999, "c8"), np.ones(3, "c8"), tone[:0]):
        assert not list(phy.receive(iq))
    (event,) = phy.receive(train(rng, phy, count=1)[1][:-100])
    assert event == Undecoded(200, "truncated", "the samples end inside a frame of 200 bytes")


@pytest.mark.parametrize("spelling", ["16qam", "16-QAM", "QAM16", "qam_16", "16 QAM"])
def test_a_modulation_has_many_spellings(spelling):
    assert Ofdm(modulation=spelling).rates[0].modulation == "16-QAM"


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"pilot_tones": [32]}, "tone 32, which is outside the FFT.* from -32 to 31"),
        ({"used_tones": [1, 2, 3, 99]}, "used_tones has tone 99, which is outside"),
        ({"used_tones": 66}, "even count from 2 to the fft_size of 64"),
        ({"used_tones": "all"}, "a count or a list"),
        ({"used_tones": 52, "pilot_tones": [0]}, "not among the used_tones"),
        ({"pilot_tones": [7, 7]}, "tone 7 twice"),
        ({"pilot_tones": [6, 7], "pcc": 2}, "share a group"),
        ({"used_tones": [1, 3, 5, 7]}, "two even tones"),
        ({"used_tones": 6, "pcc": 4}, "room for 0 data points"),
        ({"fft_size": 33}, "must be even"),
        ({"prefix_samples": 65}, "longer than the symbol of 64"),
        ({"zero_suffix_samples": 65}, "longer than the symbol of 64"),
        ({"prefix_samples": 4, "zero_suffix_samples": 4}, "not both"),
        ({"window_samples": 17}, "inside the prefix of 16"),
        ({"frequency_estimator": "prefix", "prefix_samples": 0}, "needs prefix_samples"),
        ({"channel_estimator": "pilots"}, "needs two pilot_tones"),
        ({"fft_size": 16, "preamble_symbols": 1}, "repeats only 12 samples"),
        ({"code_rate": "3/4"}, "does nothing alone. Add coding"),
        ({"modulation": "32qam"}, "no modulation '32qam'"),
    ],
)
def test_a_waveform_that_contradicts_itself_is_refused(options, reason):
    with pytest.raises(ValidationError, match=reason):
        Ofdm(**options)
