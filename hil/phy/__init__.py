"""Reference models, a package each. They are pure functions on arrays."""

from hil.phy.base import Frame, Phy, Rate, Symbols, Theory, Transmission, Undecoded
from hil.phy.limit_set import LimitSet, Rule
from hil.phy.signs import EvmOptions, Finding, Inspection, Symptoms

__all__ = [
    "EvmOptions",
    "Finding",
    "Frame",
    "Inspection",
    "LimitSet",
    "Phy",
    "Rate",
    "Rule",
    "Symbols",
    "Symptoms",
    "Theory",
    "Transmission",
    "Undecoded",
]
