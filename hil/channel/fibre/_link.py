"""Baseband samples across a fibre link."""

import math
from collections.abc import Sequence

import numpy as np
import scipy

from hil.channel._hopping import Dwells
from hil.channel._noise import add_noise
from hil.channel.fibre._field import Optics
from hil.channel.fibre._parts import Fibre, watts
from hil.core.arrays import Iq
from hil.dsp.bands import Bands
from hil.dsp.resample import resample

_PROBE, _PROBE_RATE_HZ = np.full(256, 0.01, np.complex64), 1e6


def photocurrent(
    iq: Iq, fibre: Fibre, *, sample_rate_hz: float, carrier_hz: float, rng: np.random.Generator
) -> Iq:
    """The envelope at the carrier, in peak amperes. A power of 1 in `iq` is `drive_dbm`."""
    optics = Optics(fibre, rate_hz=2 * sample_rate_hz, carrier_hz=carrier_hz, rng=rng)
    current = optics.photocurrent(resample(iq, step=0.5, shape="root"))
    return add_noise(
        resample(current, step=2, shape="root"),
        noise_power=2 * optics.noise_a2_per_hz() * sample_rate_hz,
        rng=rng,
    )


def over_fibre(
    iq: Iq, fibre: Fibre, *, sample_rate_hz: float, carrier_hz: float, frame_power: float,
    rng: np.random.Generator, frame_starts: Sequence[int] = (0,), base_rate_hz: float | None = None,
    bands: Bands | None = None,
) -> Iq:  # fmt: skip
    """What the diode gives, amplified to the power that went in. Each of `bands` crosses alone."""
    drive = np.asarray(iq, np.complex64) / np.float32(math.sqrt(frame_power))
    out, on_hz = np.empty_like(drive), np.full(1, carrier_hz)
    if bands:
        times = sample_rate_hz / (base_rate_hz or sample_rate_hz)
        on_hz = Dwells.of(bands, frame_starts, iq.size, times).each_sample_hz()
    for centre_hz in sorted(set(bands.centres_hz)) if bands else [carrier_hz]:
        here = on_hz == centre_hz if bands else slice(None)
        out[here] = photocurrent(
            drive[here], fibre, sample_rate_hz=sample_rate_hz, carrier_hz=centre_hz, rng=rng
        )
    return np.asarray(out * np.float32(np.linalg.norm(iq) / np.linalg.norm(out)))


def rf_gain(fibre: Fibre, frequency_hz: float) -> float:
    """The amplitude of a weak tone in the photocurrent, over the mean current and the drive."""
    lit = fibre.model_copy(update={"responsivity_a_per_w": 1 / watts(fibre.received_dbm)})
    optics = Optics(lit, rate_hz=_PROBE_RATE_HZ, carrier_hz=frequency_hz, rng=None)
    sent = abs(_PROBE[0]) * math.sqrt(2) * fibre.drive_rad
    return float(abs(optics.photocurrent(_PROBE)[_PROBE.size // 2]) / sent)


def first_null_km(fibre: Fibre, frequency_hz: float, *, up_to_km: float) -> float | None:
    """Where dispersion first turns the two sidebands against each other, as a tone finds it."""
    turn_per_km = abs(fibre.beta2_s2_per_km) / 2 * (2 * math.pi * frequency_hz) ** 2
    if fibre.sideband == "single" or turn_per_km * up_to_km < math.pi / 4:
        return None
    half_km = math.pi / 4 / turn_per_km  # chirp and the Kerr effect move it from twice this
    if fibre.loss_db_per_km * 4 * half_km > 300 and not fibre.span_km:
        return None
    found = scipy.optimize.minimize_scalar(
        lambda km: rf_gain(fibre.model_copy(update={"length_km": km}), frequency_hz) ** 2,
        bounds=(half_km / 2, 3.8 * half_km),
        options={"xatol": 1e-3},
    )
    deep = found.fun < 0.01 * rf_gain(fibre.changed(length_km=0), frequency_hz) ** 2
    return float(found.x) if deep and found.x <= up_to_km else None
