"""`qam`: a single carrier of PSK or QAM, with root-raised-cosine pulses."""

from hil.phy.qam._model import Qam

__all__ = ["Qam"]
