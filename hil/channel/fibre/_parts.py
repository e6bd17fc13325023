"""The components of a fibre link, and what follows from their values alone."""

import math
from typing import Literal, Self

import scipy
from pydantic import Field, model_validator

from hil.core.settings import Settings

_DRIVE_OHM, _KELVIN, _MAX_SPANS = 50, 290, 200


class Fibre(Settings):
    """In the order of the light. The defaults are typical of parts for 1550 nm."""

    laser_dbm: float = Field(10, ge=-60, le=30)
    wavelength_nm: float = Field(1550, ge=600, le=2200)
    linewidth_hz: float = Field(1e6, ge=0, le=1e9)
    rin_db_per_hz: float = Field(-155, ge=-300, le=-110)
    drive_dbm: float = Field(4, ge=-80, le=30)  # the frames' mean power, into 50 ohms
    v_pi: float = Field(5, ge=0.1, le=100)  # volts
    bias: float = Field(0.5, ge=0, le=1)  # in v_pi, from the most light to the least
    extinction_db: float = Field(30, ge=3, le=200)
    modulator_loss_db: float = Field(5, ge=0, le=60)
    sideband: Literal["double", "single"] = "double"
    launch_dbm: float | None = Field(None, ge=-60, le=30)  # after a booster, if there is one
    length_km: float = Field(25, ge=0, le=20_000)
    loss_db_per_km: float = Field(0.2, ge=0, le=10)
    dispersion_ps_per_nm_km: float = Field(17, ge=-200, le=200)
    kerr_per_w_km: float = Field(1.3, ge=0, le=100)
    span_km: float | None = Field(None, ge=1, le=300)  # after each, an amplifier makes up its loss
    amplifier_noise_figure_db: float = Field(5, ge=3, le=40)
    filter_hz: float = Field(50e9, ge=1e8, le=1e13)  # after each amplifier, about the laser's line
    responsivity_a_per_w: float = Field(0.8, gt=0, le=2)
    dark_current_a: float = Field(5e-9, ge=0, le=1e-3)
    load_ohm: float = Field(1000, ge=1, le=1e9)  # or transimpedance
    noise_figure_db: float = Field(5, ge=0, le=100)  # over the load's thermal noise

    @model_validator(mode="after")
    def _can_be_amplified(self) -> Self:
        if (loss_db := (self.span_km or 0) * self.loss_db_per_km) > 100:
            raise ValueError(f"no amplifier makes up {loss_db:g} dB. Shorten span_km")
        if len(self.spans_km) > _MAX_SPANS:
            raise ValueError(f"the link has over {_MAX_SPANS} spans. Lengthen span_km")
        return self

    def changed(self, **values: object) -> Self:
        return self.model_validate(self.model_dump(exclude_unset=True) | values)

    @property
    def spans_km(self) -> list[float]:
        whole, rest = divmod(self.length_km, self.span_km or math.inf)
        return [self.span_km or 0] * int(whole) + [rest] * bool(rest > 1e-9)

    @property
    def beta2_s2_per_km(self) -> float:
        metres = self.wavelength_nm * 1e-9
        return float(
            -self.dispersion_ps_per_nm_km * 1e-3 * metres**2 / (2 * math.pi * scipy.constants.c)
        )

    @property
    def drive_rad(self) -> float:
        """The RMS phase between the modulator's arms."""
        return math.pi * math.sqrt(watts(self.drive_dbm) * _DRIVE_OHM) / self.v_pi

    @property
    def transmission(self) -> float:
        """The modulator's mean output over its greatest, for a Gaussian drive."""
        leak, swing = 10 ** (-self.extinction_db / 10), math.cos(math.pi * self.bias)
        fade = math.exp(-(self.drive_rad**2) / 4)
        total, carrier = ((1 + leak + (1 - leak) * swing * x) / 2 for x in (fade**2, 1))
        return total if self.sideband == "double" else (total + carrier * fade) / 2

    @property
    def modulated_dbm(self) -> float:
        return self.laser_dbm - self.modulator_loss_db + 10 * math.log10(self.transmission)

    @property
    def launched_dbm(self) -> float:
        return self.modulated_dbm if self.launch_dbm is None else self.launch_dbm

    @property
    def received_dbm(self) -> float:
        """The light at the diode, without the amplifiers' noise."""
        return self.launched_dbm - (0 if self.span_km else self.loss_db_per_km * self.length_km)

    def ase_w_per_hz(self, gain_db: float) -> float:
        """An amplifier's spontaneous emission in one polarisation: (F G - 1) h nu / 2."""
        photon_j = scipy.constants.h * scipy.constants.c / (self.wavelength_nm * 1e-9)
        excess = 10 ** ((self.amplifier_noise_figure_db + gain_db) / 10) - 1
        return float(excess * photon_j / 2) if gain_db > 0 else 0.0

    def diode_a2_per_hz(self, light_w: float) -> float:
        """Shot and thermal noise, one-sided."""
        shot = 2 * scipy.constants.e * (self.responsivity_a_per_w * light_w + self.dark_current_a)
        thermal = 4 * scipy.constants.k * _KELVIN / self.load_ohm
        return float(shot + thermal * 10 ** (self.noise_figure_db / 10))


def watts(dbm: float) -> float:
    return float(1e-3 * 10 ** (dbm / 10))
