"""The OFDM PHY of IEEE 802.11a."""

from hil.phy.dot11a._model import Dot11a

__all__ = ["Dot11a"]
