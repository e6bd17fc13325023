"""The frequency-hopping PHY of the first 802.11: GFSK at 1 and 2 Mb/s."""

from hil.phy.dot11fh._model import Dot11fh

__all__ = ["Dot11fh"]
