"""Multiband OFDM ultra-wideband: ECMA-368, and the MBOA proposal that it grew from."""

from hil.phy.uwb._profiles import Ecma368, Mboa

__all__ = ["Ecma368", "Mboa"]
