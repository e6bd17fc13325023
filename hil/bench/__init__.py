"""Benches: what is cabled to what, and the ports through which a procedure reaches it."""

from hil.bench import ports
from hil.bench._bench import Bench
from hil.bench._calibration import Calibration, ReceiverErrors
from hil.bench._conditions import Conditions, Doubts, Heard, Reach
from hil.bench._driver import (
    Driver,
    DriverContext,
    HardwareConfig,
    MeterConfig,
    RadioConfig,
    RegisterCheck,
    Steps,
    confirm,
)
from hil.bench._journal import Journal
from hil.bench._link import Link
from hil.bench._locks import holder_of
from hil.bench._programming import Programming
from hil.bench._schema import BenchFile, Fault
from hil.bench._signals import (
    BadCapture,
    Batch,
    Burst,
    Capture,
    CaptureRequest,
    Interferer,
    Stream,
    Tuning,
)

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
    "Doubts",
    "Driver",
    "DriverContext",
    "Fault",
    "HardwareConfig",
    "Heard",
    "Interferer",
    "Journal",
    "Link",
    "MeterConfig",
    "Programming",
    "RadioConfig",
    "Reach",
    "ReceiverErrors",
    "RegisterCheck",
    "Steps",
    "Stream",
    "Tuning",
    "confirm",
    "holder_of",
    "ports",
]
