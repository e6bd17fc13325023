"""What is done at a bench for one test point."""

from hil.measure.intervals import Mean
from hil.measure.verdicts import Evidence
from hil.procedures._base import Outcome, PointContext, Procedure, Sending
from hil.procedures._duration import rough_duration_s
from hil.procedures._points import Point, checked_limit_set, expand, flat_impairments, limit_set_of

__all__ = [
    "Evidence",
    "Mean",
    "Outcome",
    "Point",
    "PointContext",
    "Procedure",
    "Sending",
    "checked_limit_set",
    "expand",
    "flat_impairments",
    "limit_set_of",
    "rough_duration_s",
]
