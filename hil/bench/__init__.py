"""Benches: what is cabled to what, and the ports through which a procedure reaches it."""

from hil.bench._bench import Bench, BenchFile
from hil.bench._link import Link
from hil.bench._ports import (
    Burst,
    Cable,
    CaptureRequest,
    Driver,
    DriverContext,
    SampleSink,
    SampleSource,
    Stream,
)

__all__ = [
    "Bench",
    "BenchFile",
    "Burst",
    "Cable",
    "CaptureRequest",
    "Driver",
    "DriverContext",
    "Link",
    "SampleSink",
    "SampleSource",
    "Stream",
]
