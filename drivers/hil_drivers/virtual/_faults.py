"""The faults that a bench can ask for."""

import threading
from collections.abc import Iterable

from hil.bench import Fault

OF_A_RECEIVER = ("stale_buffer", "overflow", "repeated_block", "short_read")
OF_A_TRANSMITTER = ("underflow",)
OF_ANY_DEVICE = ("disconnect", "hang", "ignored_setting", "late_reply", "garbage")
OF_A_PROGRAMMER = ("wrong_part", "done_low", "old_image")
NAMES = OF_A_PROGRAMMER + OF_A_RECEIVER + OF_A_TRANSMITTER + OF_ANY_DEVICE


class Faults:
    """One device's."""

    def __init__(self, faults: Iterable[Fault] = ()) -> None:
        self._left: dict[str, float] = {}
        self._lock = threading.Lock()
        for fault in faults:
            self.add(fault.name, fault.times)

    def add(self, name: str, times: int | None = None) -> None:
        with self._lock:
            self._left[name] = self._left.get(name, 0) + (times or float("inf"))

    def is_due(self, name: str) -> bool:
        return self._left.get(name, 0) > 0

    def strikes(self, name: str) -> bool:
        """Whether it happens now, which uses up one of its times."""
        with self._lock:
            if due := self._left.get(name, 0) > 0:
                self._left[name] -= 1
            return due
