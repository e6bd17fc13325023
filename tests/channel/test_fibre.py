"""The fibre model against closed forms, and against a plain simulation of the whole field."""

import numpy as np
import pytest
from scipy import constants, signal, special

from hil.channel.fibre import Fibre, first_null_km, over_fibre, photocurrent, rf_gain
from hil.dsp.bands import Bands
from tests.support import noise

BAND_14_HZ, RATE_HZ = 10296e6, 528e6
BETA2 = 17e-6 * 1550e-9**2 / (2 * np.pi * constants.c) * 1e3  # its size, in s^2 a km
IDEAL = Fibre(
    extinction_db=200, kerr_per_w_km=0, linewidth_hz=0, rin_db_per_hz=-300, load_ohm=1e9,
    noise_figure_db=0, dark_current_a=0,
)  # fmt: skip


def current(iq, fibre, carrier_hz=3960e6, rate_hz=RATE_HZ):
    given = {"sample_rate_hz": rate_hz, "carrier_hz": carrier_hz, "rng": np.random.default_rng(1)}
    return photocurrent(iq.astype("c8"), fibre, **given)[100:-100]


def noise_density(fibre, carrier_hz=3960e6):
    """One-sided, in A^2/Hz."""
    return (
        np.mean(np.abs(current(np.zeros(30_000), fibre, carrier_hz)).astype(float) ** 2)
        / 2
        / RATE_HZ
    )


def amperes(dbm):
    return 0.8e-3 * 10 ** (dbm / 10)


@pytest.mark.parametrize("hz", [3432e6, BAND_14_HZ])
def test_two_sidebands_fade_as_the_closed_form_says_and_one_does_not(hz):
    for km in (0, 10, 25, 34.6, 50, 69, 100, 312):
        wanted = abs(np.cos(np.pi * 1550e-9**2 * 17e-6 * km * 1e3 * hz**2 / constants.c))
        assert rf_gain(IDEAL.changed(length_km=km), hz) == pytest.approx(wanted, abs=1e-3)
        single = IDEAL.changed(length_km=km, sideband="single")
        assert rf_gain(single, hz) == pytest.approx(0.5, abs=0.005)


def test_the_first_nulls():
    found = [first_null_km(IDEAL, hz, up_to_km=400) for hz in (BAND_14_HZ, 3960e6, 3432e6)]
    assert found == pytest.approx([34.6, 234, 312], rel=2e-3)
    assert first_null_km(IDEAL, BAND_14_HZ, up_to_km=30) is None


@pytest.mark.parametrize("dispersion", [17, -17])
def test_the_kerr_effect_moves_the_null_as_small_signal_theory_says(dispersion):
    fibre = IDEAL.changed(
        kerr_per_w_km=1.3, loss_db_per_km=0, laser_dbm=18, dispersion_ps_per_nm_km=dispersion
    )
    turn, kerr = BETA2 / 2 * (2 * np.pi * BAND_14_HZ) ** 2, 1.3e-3 * 10**1.3 / 2
    wanted = np.pi / 2 / np.sqrt(turn * (turn - 2 * np.sign(dispersion) * kerr))
    assert abs(wanted - 34.6) > 5
    assert first_null_km(fibre, BAND_14_HZ, up_to_km=99) == pytest.approx(wanted, rel=0.01)


@pytest.mark.parametrize("bias", [0.5, 0.8])
def test_the_modulator_compresses_as_a_bessel_function(bias):
    fibre = IDEAL.changed(length_km=10, dispersion_ps_per_nm_km=0, drive_dbm=16, bias=bias)
    index = np.pi * np.sqrt(2 * 50e-3 * 10**1.6) / 5
    wanted = amperes(10 - 5 - 2) * np.sin(np.pi * bias) * special.j1(index)
    assert abs(current(np.ones(500), fibre).mean()) == pytest.approx(wanted, rel=2e-3)


def test_shot_thermal_and_intensity_noise():
    fibre, mean_a = IDEAL.changed(length_km=0), amperes(5) / 2
    shot = 2 * constants.e * mean_a
    assert noise_density(fibre) / shot == pytest.approx(1, abs=0.03)
    thermal = 4 * constants.k * 290 / 50 * 10
    found = noise_density(fibre.changed(load_ohm=50, noise_figure_db=10))
    assert found / (shot + thermal) == pytest.approx(1, abs=0.03)
    found = noise_density(fibre.changed(rin_db_per_hz=-140))
    assert found / (shot + 1e-14 * mean_a**2) == pytest.approx(1, abs=0.03)


def test_dispersion_turns_the_linewidth_into_intensity_noise():
    fibre, hz = IDEAL.changed(length_km=20, loss_db_per_km=0, linewidth_hz=1e7), 8e9
    rin = 4 * 1e7 / (np.pi * hz**2) * np.sin(BETA2 / 2 * (2 * np.pi * hz) ** 2 * 20) ** 2
    assert noise_density(fibre, hz) / (rin * (amperes(5) / 2) ** 2) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize(("laser_dbm", "hz"), [(10, 3960e6), (-25, 3960e6), (10, 600e6)])
def test_amplifiers_add_their_beat_noise(laser_dbm, hz):
    fibre = IDEAL.changed(length_km=400, span_km=100, laser_dbm=laser_dbm)
    ase = 0.8 * 4 * (10**2.5 - 1) * constants.h * constants.c / 1550e-9 / 2
    mean_a = amperes(laser_dbm - 5) / 2
    wanted = 4 * mean_a * ase + 4 * ase**2 * (50e9 - hz)
    assert noise_density(fibre, hz) / wanted == pytest.approx(1, abs=0.04)


def whole_field(iq, fibre, rate_hz, carrier_hz):
    """The textbook way: every sample of the field at 32 times the rate, in steps of 0.5 km."""
    size = 32 * iq.size
    carrier = np.exp(2j * np.pi * carrier_hz / rate_hz / 32 * np.arange(size))
    volts = np.sqrt(2 * 50e-3 * 10 ** (fibre.drive_dbm / 10)) * signal.resample(iq, size) * carrier
    half_rad, share = np.pi / 2 * (fibre.bias + volts.real / 5), (1 + 10**-1.5) / 2
    field = share * np.exp(1j * half_rad) + (1 - share) * np.exp(-1j * half_rad)
    field *= np.sqrt(1e-3 * 10 ** ((fibre.laser_dbm - 5) / 10))
    hz = np.fft.fftfreq(size, 1 / 32 / rate_hz)
    if fibre.sideband == "single":
        field = np.fft.ifft(np.fft.fft(field) * (hz > -carrier_hz / 2))
    half = np.exp(0.25 * (0.5j * BETA2 * (2 * np.pi * hz) ** 2 - 0.2 * np.log(10) / 20))
    for _ in range(round(2 * fibre.length_km)):
        field = np.fft.ifft(np.fft.fft(field) * half)
        field = np.fft.ifft(np.fft.fft(field * np.exp(-0.65j * np.abs(field) ** 2)) * half)
    light = np.abs(field) ** 2
    return signal.resample(2 * 0.8 * (light - light.mean()) / carrier, iq.size)


@pytest.mark.parametrize(
    ("sideband", "carrier_hz"), [("double", 7.5e9), ("single", 7.5e9), ("single", 5e9)]
)
def test_it_agrees_with_a_simulation_of_the_whole_field(sideband, carrier_hz, rng):
    iq = np.pad(signal.resample(noise(rng, 800), 1000) * np.hanning(1000) * 1.5, 140)
    fibre = IDEAL.changed(
        extinction_db=30, kerr_per_w_km=1.3, laser_dbm=22, length_km=50, drive_dbm=10, bias=0.6,
        sideband=sideband,
    )  # fmt: skip
    found, wanted = current(iq, fibre, carrier_hz, 5e9), whole_field(iq, fibre, 5e9, carrier_hz)
    linear = current(iq, fibre.changed(kerr_per_w_km=0), carrier_hz, 5e9)

    def error_db(values):
        error = np.fft.fft(values - wanted[100:-100])[np.abs(np.fft.fftfreq(values.size)) < 0.4]
        return 20 * np.log10(np.linalg.norm(error) / np.linalg.norm(np.fft.fft(wanted)))

    assert error_db(found) < -35 < -20 < error_db(linear)


def test_each_band_fades_by_its_own_frequency(rng):
    out = over_fibre(
        np.ones(4950, "c8"), IDEAL.changed(length_km=34.6), sample_rate_hz=RATE_HZ, carrier_hz=0,
        frame_power=1, bands=Bands(165, (3432e6, BAND_14_HZ)), rng=rng,
    )  # fmt: skip
    low, high = np.abs(out.reshape(15, 2, 165)[1:-1, :, :150]).mean(axis=(0, 2))
    assert low == pytest.approx(np.sqrt(2), rel=0.01)
    assert high < 0.02
