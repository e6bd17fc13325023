"""Doing a piece of work again when the bench spoils it."""

import logging
from collections.abc import Callable
from typing import TypeVar

from hil.bench._signals import BadCapture
from hil.core.errors import BenchError, Refused

T = TypeVar("T")
_log = logging.getLogger(__name__)
_MAX_LEVEL_STEPS = 8
_EXCHANGES_A_RETRY = 20


class Levelled(Exception):
    """The RX gain was wrong for the signal, and has been changed."""


class Attempts:
    def __init__(self, retries: int, *, hardware: bool, disconnect: Callable[[], None]) -> None:
        self._most, self._hardware, self._disconnect = retries * hardware, hardware, disconnect
        self.retries: list[str] = []  # why, for each of the point's
        self._exchanges = 0
        self._lost_points: list[str] = []

    def begin_point(self) -> None:
        self.retries, self._exchanges = [], 0

    def run(self, work: Callable[[], T]) -> T:
        """Only a `BenchError` is retried, so what a device did with a sound capture always
        stands.
        """
        if len(self._lost_points) >= 2:
            raise Refused(
                f"not tried, since two points in a row lost the bench: {self._lost_points[-1]}"
            )
        self._exchanges += 1
        allowed = self._most * (
            not self._lost_points
        ) + self._exchanges // _EXCHANGES_A_RETRY * bool(self._most)
        level_steps = 0
        while True:
            try:
                result = work()
            except Levelled:
                if (level_steps := level_steps + 1) > _MAX_LEVEL_STEPS:
                    raise Refused(
                        "the received level will not hold still. Set rx_gain_db"
                    ) from None
            except Refused:
                raise
            except BenchError as error:
                lost = not isinstance(error, BadCapture)
                if lost:
                    self._disconnect()
                if len(self.retries) >= allowed:
                    self._lost_points += [str(error)] * (lost and self._hardware)
                    raise
                _log.warning("trying again: %s", error)
                self.retries.append(str(error))
            else:
                self._lost_points.clear()
                return result
