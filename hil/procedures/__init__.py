"""What is done at a bench for one test point."""

from hil.procedures._base import Capture, Outcome, PointContext, Procedure
from hil.procedures._points import Point, expand

__all__ = ["Capture", "Outcome", "Point", "PointContext", "Procedure", "expand"]
