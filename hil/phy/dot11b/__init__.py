"""802.11b: Barker and CCK, at 1, 2, 5.5 and 11 Mb/s."""

from hil.phy.dot11b._model import Dot11b

__all__ = ["Dot11b"]
