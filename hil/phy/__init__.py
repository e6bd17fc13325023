"""Reference models, a package each. They are pure functions on arrays."""

from hil.phy.base import Frame, Phy, Rate, Symbols, Theory, Transmission, Undecoded

__all__ = ["Frame", "Phy", "Rate", "Symbols", "Theory", "Transmission", "Undecoded"]
