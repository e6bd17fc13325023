"""Fading, echoes and rooms against their closed forms and published figures."""

import numpy as np
import pytest
from scipy import special, stats

from hil.channel import ROOMS, Impairments, impair
from hil.core.errors import SettingError
from hil.dsp.bands import Bands
from tests.support import noise

BANDS = Bands(165, (3432e6, 3960e6, 4488e6))


def through(iq, *, rate_hz=20e6, starts=(0,), seed=1, bands=None, carrier_hz=None, **given):
    return impair(
        iq.astype("c8"), Impairments(**given), sample_rate_hz=rate_hz, frame_power=1.0,
        frame_starts=starts, rng=np.random.default_rng(seed), bands=bands, carrier_hz=carrier_hz,
    )  # fmt: skip


def each_frame(frame, frames, **given):
    starts = tuple(range(0, frames * frame.size, frame.size))
    out = through(np.tile(frame, frames), starts=starts, **given)
    return out[: frames * frame.size].reshape(frames, -1)


def pulse(size, at=0):
    return np.eye(1, size, at)[0]


def test_each_frame_has_one_rayleigh_gain():
    gains = each_frame(np.ones(20), 5000, fading="rayleigh")
    assert (gains == gains[:, :1]).all()
    assert stats.kstest(np.abs(gains[:, 0]) ** 2, "expon").pvalue > 0.01


@pytest.mark.parametrize(("size", "frames"), [(1000, 2000), (1_000_000, 2)])
def test_doppler_has_the_jakes_autocorrelation(size, frames):
    gains = each_frame(np.ones(size), frames, fading="rayleigh", doppler_hz=40e3)
    lags, times = np.arange(0, 800, 25), np.arange(0, size - 800, 37)
    found = [np.mean(gains[:, times + lag] * gains[:, times].conj()) for lag in lags]
    assert found == pytest.approx(special.j0(2 * np.pi * 40e3 / 20e6 * lags), abs=0.07)


def test_doppler_is_smooth_and_frames_are_independent():
    gains = each_frame(np.ones(500), 2000, fading="rayleigh", doppler_hz=1e3)
    speed = np.mean(np.abs(np.diff(gains)) ** 2)
    assert speed == pytest.approx(2 * (np.pi * 1e3 / 20e6) ** 2, rel=0.06)
    assert abs(np.mean(gains[1:, 0] * gains[:-1, -1].conj())) < 0.06


@pytest.mark.parametrize(("k_db", "doppler_hz"), [(3, 0), (6, 1e4), (12, 0)])
def test_rice_has_its_k_factor(k_db, doppler_hz):
    given = {"fading": "rice", "rice_k_db": k_db, "doppler_hz": doppler_hz}
    powers = np.abs(each_frame(np.ones(4), 50_000, **given)[:, 2]) ** 2
    steady = np.sqrt(1 - powers.var() / powers.mean() ** 2)
    assert powers.mean() == pytest.approx(1, abs=0.01)
    assert 10 * np.log10(steady / (1 - steady)) == pytest.approx(k_db, abs=0.15)


def test_hiperlan2_a_spreads_by_50_ns():
    taps = each_frame(pulse(50), 4000, rate_hz=100e6, channel="hiperlan2_a")
    profile = np.mean(np.abs(taps) ** 2, axis=0)
    assert profile.sum() == pytest.approx(1, abs=0.02)
    assert np.sqrt(np.cov(10 * np.arange(50), aweights=profile, bias=True)) == pytest.approx(
        50, abs=1
    )


@pytest.mark.parametrize("echoes", [[[135, -6, 40]], [[0, 0, 0], [135, -6, 40]]])
def test_an_echo_between_samples_joins_the_direct_path(echoes):
    hz, echo = np.fft.fftfreq(128, 1 / 20e6), 10 ** (-6 / 20) * np.exp(1j * np.radians(40))
    found = np.fft.fft(np.roll(through(pulse(128, 20), echoes=echoes)[:128], -20))
    wanted = (1 + echo * np.exp(-2j * np.pi * hz * 135e-9)) / np.hypot(1, abs(echo))
    assert np.abs(found - wanted)[np.abs(hz) < 8.5e6].max() < 5e-3


@pytest.mark.parametrize(
    ("name", "excess_ns", "spread_ns"),
    [("cm1", 5.05, 5.28), ("cm2", 10.38, 8.03), ("cm3", 14.18, 14.28), ("cm4", 30, 25)],
)
def test_rooms_meet_their_delay_targets(name, excess_ns, spread_ns, rng):
    found = np.mean([ROOMS[name].draw(rng).spread_ns() for _ in range(1000)], axis=0)
    assert found == pytest.approx([excess_ns, spread_ns], rel=0.15)


def test_shadowing_is_3_db_about_unit_energy(rng):
    assert np.linalg.norm(ROOMS["cm3"].draw(rng).gains) == pytest.approx(1)
    drawn = [ROOMS["cm1"].draw(rng, shadowing=True) for _ in range(2000)]
    levels_db = [20 * np.log10(np.linalg.norm(rays.gains)) for rays in drawn]
    assert (np.mean(levels_db), np.std(levels_db)) == pytest.approx((0, 3), abs=0.2)


def test_a_room_keeps_the_mean_power_and_differs_for_each_frame():
    taps = each_frame(pulse(330, 20), 600, rate_hz=528e6, channel="cm3")
    assert np.mean(np.sum(np.abs(taps) ** 2, axis=1)) == pytest.approx(1, abs=0.08)
    assert not np.allclose(taps[0], taps[1], atol=0.01)


@pytest.mark.parametrize("channel", ["cm2", "hiperlan2_a"])
def test_a_realisation_is_the_same_in_every_frame_and_run(channel):
    def taps(realisation, seed):
        given = {"channel": channel, "realisation": realisation, "seed": seed}
        return each_frame(pulse(330, 20), 2, rate_hz=528e6, **given)

    assert taps(7, 1)[0] == pytest.approx(taps(7, 2)[1])
    assert not np.allclose(taps(7, 1), taps(8, 1), atol=0.01)


def test_each_band_sees_the_rooms_passband_response(monkeypatch, rng):
    rays = ROOMS["cm1"].draw(rng)
    monkeypatch.setattr(type(ROOMS["cm1"]), "draw", lambda *_, **__: rays)
    dwells = through(np.tile(pulse(165, 12), 6), rate_hz=528e6, bands=BANDS, channel="cm1")
    tones = np.arange(-56, 57)
    for n, dwell in enumerate(dwells[:990].reshape(6, 165)):
        found = np.fft.fft(np.roll(dwell[:128], -12))[tones]
        hz = BANDS.centres_hz[n % 3] + 4.125e6 * tones
        wanted = np.exp(-2e-9j * np.pi * np.outer(hz, rays.delays_ns)) @ rays.gains
        assert np.abs(found - wanted).max() < 0.03


@pytest.mark.parametrize(
    "given", [{"echoes": [[125, 0, 0]]}, {"paths": [[125, 0]], "doppler_hz": 1e5}]
)
def test_a_late_echo_is_heard_only_if_the_receiver_stays_on_its_band(given):
    late = [
        through(pulse(400, 120), rate_hz=528e6, bands=bands, **given)[186]
        for bands in (BANDS, Bands(165, (3432e6, 3432e6, 3960e6)))
    ]
    assert late[0] == 0
    assert abs(late[1]) > 0.05


def test_the_carrier_offset_goes_with_the_band():
    given = {"cfo_hz": 40 * 3960, "delay_samples": 300, "starts": (50, 1100)}
    out = through(np.ones(2200), rate_hz=528e6, bands=BANDS, **given)
    hz = np.angle(out[1:] * out[:-1].conj()) * 528e6 / (2 * np.pi)
    for start in (350, 1400):
        found = [hz[start + 165 * n : start + 165 * n + 160].mean() for n in range(6)]
        assert found == pytest.approx(2 * [40e-6 * centre for centre in BANDS.centres_hz], rel=1e-3)


def test_a_tone_with_a_place_hits_one_band():
    given = {"interference": "tone", "interference_hz": 528e6 + 33e6}
    dwells = through(np.zeros(990), rate_hz=528e6, bands=BANDS, **given).reshape(6, 165)[:, :160]
    assert np.abs(dwells).mean(axis=1) == pytest.approx([0, 0, 1, 0, 0, 1], abs=1e-5)
    assert np.abs(np.fft.fft(dwells[2])).argmax() == 10


def test_the_delay_line_is_a_convolution(rng):
    iq, given = noise(rng, 1000), {"delay_spread_ns": 100, "realisation": 3}
    wanted = np.convolve(iq, through(pulse(1), **given))
    assert through(iq, starts=(0, 333, 341), **given) == pytest.approx(wanted, abs=1e-5)


@pytest.mark.parametrize(("tfc", "shares"), [(2, [1 / 3] * 3), (5, [1, 0, 0]), (7, [0, 0, 1])])
def test_another_piconet_is_heard_only_where_the_bands_meet(tfc, shares):
    given = {"interference": "ecma-368", "interference_with": {"tfc": tfc}, "sir_db": 10}
    out = through(np.zeros(495 * 2400), rate_hz=528e6, bands=BANDS, **given)
    powers = np.mean(np.abs(out.reshape(-1, 3, 165)[:, :, :160]) ** 2, axis=(0, 2))
    assert 10 * powers == pytest.approx(shares, abs=0.08)


def test_fading_that_would_fill_the_memory_is_refused():
    with pytest.raises(SettingError, match="Lower doppler_hz"):
        through(np.ones(100_000), rate_hz=528e6, delay_spread_ns=2000, doppler_hz=1e6)
