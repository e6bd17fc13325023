"""Radio over fibre: a laser, a Mach-Zehnder modulator, fibre, amplifiers and a PIN diode."""

from hil.channel.fibre._link import first_null_km, over_fibre, photocurrent, rf_gain
from hil.channel.fibre._parts import Fibre

__all__ = ["Fibre", "first_null_km", "over_fibre", "photocurrent", "rf_gain"]
