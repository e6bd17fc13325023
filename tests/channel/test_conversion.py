"""Up- and down-conversion against sines that are written down directly."""

import numpy as np
import pytest

from hil import channel
from hil.core.errors import SettingError
from tests.support import noise, turned

STUDY = {"sample_rate_hz": 20e6, "if_hz": 30e6, "if_sample_rate_hz": 120e6}


@pytest.mark.parametrize(("if_hz", "if_rate_hz"), [(30e6, 120e6), (21.4e6, 122.88e6), (70e6, 93e6)])
@pytest.mark.parametrize("tone_hz", [-8.7e6, 3e6])
def test_a_tone_is_a_sine_at_the_if(if_hz, if_rate_hz, tone_hz):
    rates = STUDY | {"if_hz": if_hz, "if_sample_rate_hz": if_rate_hz}
    tone = turned(np.ones(30_000), tone_hz)
    found = channel.up_convert(tone, **rates)
    sine = np.cos(2 * np.pi * (if_hz + tone_hz) / if_rate_hz * np.arange(found.size))
    assert found.dtype == np.float32
    assert np.abs(found - sine)[500:-500].max() < 2e-3
    assert np.abs(channel.down_convert(sine, **rates)[: tone.size] - tone)[99:-99].max() < 2e-3


def test_a_signal_that_fills_its_rate_comes_back(rng):
    iq = np.pad(noise(rng, 5000), 50)
    assert np.var(channel.down_convert(channel.up_convert(iq, **STUDY), **STUDY) - iq) < 1e-6


def test_a_neighbour_is_held_back():
    neighbour = np.cos(2 * np.pi * 41.5 / 120 * np.arange(9000))
    assert np.abs(channel.down_convert(neighbour, **STUDY)[99:-99]).max() < 1e-3


def test_an_offset_from_the_centre_has_no_image():
    rates = STUDY | {"if_hz": -15e6, "if_sample_rate_hz": 60e6, "real": False}
    found = channel.up_convert(turned(np.ones(999), 1e6), **rates)
    assert np.abs(found - turned(np.ones(found.size), -14e6, 60e6))[200:-200].max() < 2e-3


@pytest.mark.parametrize("way", ["up_convert", "down_convert"])
def test_blocks_give_what_the_whole_gives(way, rng):
    iq, rates = noise(rng, 9000), STUDY | {"if_hz": 21.4e6, "if_sample_rate_hz": 122.88e6}
    blocks = getattr(channel, f"{way}_blocks")(np.split(iq, [1, 1, 40, 5003]), **rates)
    assert np.concatenate(list(blocks)) == pytest.approx(
        getattr(channel, way)(iq, **rates), abs=1e-4
    )


def test_at_an_if_the_converters_dc_goes_and_its_noise_is_spread(rng):
    iq = np.pad(noise(rng, 20_000, 0.05), 50)
    given = channel.Impairments(if_hz=30e6, adc_bits=8, dc_offset_db=-10)
    out = channel.impair(iq, given, sample_rate_hz=20e6, frame_power=0.05, rng=rng)
    wanted = 4 * (2 / 256) ** 2 / 12 / 6
    assert np.mean(np.abs(out - iq)[50:-50] ** 2) == pytest.approx(wanted, rel=0.05)


@pytest.mark.parametrize(("if_hz", "real"), [(5e6, True), (55e6, True), (-51e6, False)])
def test_an_if_with_no_room_is_refused(if_hz, real):
    with pytest.raises(SettingError, match="its own image" if real else "inside the samples' band"):
        channel.check_if(if_hz=if_hz, if_sample_rate_hz=120e6, width_hz=20e6, real=real)
