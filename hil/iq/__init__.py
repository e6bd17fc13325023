"""Recordings on disk. Samples are complex64 with full scale at 1, read and written in blocks."""

from hil.iq._files import FORMATS, open_recording
from hil.iq._raw import other_readings
from hil.iq._recording import Annotation, Recording
from hil.iq._sigmf import MAX_ANNOTATIONS
from hil.iq._writing import KEEP_THE_RATE, bits_written, files_of, format_to_write, write_recording

__all__ = [
    "FORMATS",
    "KEEP_THE_RATE",
    "MAX_ANNOTATIONS",
    "Annotation",
    "Recording",
    "bits_written",
    "files_of",
    "format_to_write",
    "open_recording",
    "other_readings",
    "write_recording",
]
