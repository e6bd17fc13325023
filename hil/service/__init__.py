"""A lab that runs by itself: its file, its dashboard and its notifications."""

from hil.service._lab import Lab, LabFile, Schedule, Target

__all__ = ["Lab", "LabFile", "Schedule", "Target"]
