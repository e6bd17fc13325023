"""Recordings on disk. Samples are complex64 with full scale at 1, read and written in blocks."""

from hil.iq._files import FORMATS, open_recording, write_recording
from hil.iq._raw import other_readings
from hil.iq._recording import Annotation, Recording

__all__ = [
    "FORMATS",
    "Annotation",
    "Recording",
    "open_recording",
    "other_readings",
    "write_recording",
]
