"""802.11g: the OFDM PHY of 802.11a, at 2.4 GHz."""

from typing import ClassVar

from hil.phy.dot11a import Dot11a
from hil.phy.limit_set import LimitSet


class Dot11g(Dot11a):
    """802.11a's frames and limits, by default on channel 6 at 2.4 GHz."""

    name: ClassVar[str] = "802.11g"
    recognised: ClassVar[bool] = False  # nothing in its samples tells it from 802.11a
    usual_frequency_hz: ClassVar[float] = 2437e6

    @classmethod
    def standard(cls) -> LimitSet:
        return Dot11a.standard()
