"""Benches: what is cabled to what, and the ports through which a procedure reaches it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hil.bench import ports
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
from hil.bench._locks import holder_of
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

# The drivers' process starts again at each reconnection, and these would load numba into it.
_ON_DEMAND = {
    "Bench": "_bench",
    "BenchFile": "_schema",
    "Fault": "_schema",
    "Link": "_link",
    "Programming": "_programming",
}
if TYPE_CHECKING:
    from hil.bench._bench import Bench
    from hil.bench._link import Link
    from hil.bench._programming import Programming
    from hil.bench._schema import BenchFile, Fault
else:

    def __getattr__(name: str) -> Any:
        if name not in _ON_DEMAND:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_ON_DEMAND[name]}"), name)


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
