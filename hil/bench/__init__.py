"""Benches: what is cabled to what, and the ports through which a procedure reaches it."""

from hil.bench import ports
from hil.bench._bench import Bench
from hil.bench._calibration import Calibration
from hil.bench._driver import (
    Driver,
    DriverContext,
    HardwareConfig,
    RadioConfig,
    RegisterCheck,
    Steps,
    confirm,
)
from hil.bench._link import Conditions, Heard, Link
from hil.bench._schema import BenchFile, Fault
from hil.bench._signals import BadCapture, Batch, Burst, Capture, CaptureRequest, Stream, Tuning

__all__ = [
    "BadCapture",
    "Batch",
    "Bench",
    "BenchFile",
    "Burst",
    "Calibration",
    "Capture",
    "CaptureRequest",
    "Conditions",
    "Driver",
    "DriverContext",
    "Fault",
    "HardwareConfig",
    "Heard",
    "Link",
    "RadioConfig",
    "RegisterCheck",
    "Steps",
    "Stream",
    "Tuning",
    "confirm",
    "ports",
]
