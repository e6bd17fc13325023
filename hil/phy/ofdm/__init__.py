"""`ofdm`: a user's own OFDM waveform, plain or with polynomial cancellation coding."""

from hil.phy.ofdm._layout import Layout
from hil.phy.ofdm._model import Ofdm

__all__ = ["Layout", "Ofdm"]
