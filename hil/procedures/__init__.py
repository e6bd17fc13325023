"""What is done at a bench for one test point."""

from hil.procedures._base import Outcome, PointContext, Procedure, Sending
from hil.procedures._points import Point, expand

__all__ = ["Outcome", "Point", "PointContext", "Procedure", "Sending", "expand"]
