"""Chips in a vendor's test mode, which send frames of their own and only count what they hear."""

import re
import time
from abc import abstractmethod
from collections.abc import Collection
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from hil.bench import Tuning
from hil.bench.ports import FrameCounter, FrameGenerator, Receiver, Transmitter
from hil.core.errors import BenchError, SettingError
from hil.core.settings import Settings
from hil_drivers._templates import check_names, fill, values_of


def checked_pattern(pattern: str) -> str:
    try:
        re.compile(pattern)
    except re.error as error:
        raise ValueError(f"{pattern!r} is not a regular expression: {error}") from None
    return pattern


class Commands(Settings):
    """Each is a program and its arguments, or the lines to type at a console."""

    model_config = Settings.model_config | {"coerce_numbers_to_str": True}

    start_tx: list[str] = Field([])
    stop_tx: list[str] = Field([])
    start_rx: list[str] = Field([])
    stop_rx: list[str] = Field([])
    count: list[str] = Field([])
    count_pattern: str = r"(\d+)"  # its first group is the count
    settle_s: float = Field(0.02, ge=0, le=60)

    _pattern = field_validator("count_pattern")(checked_pattern)

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if bool(self.start_tx) != bool(self.stop_tx):
            raise ValueError("start_tx and stop_tx go together, or the chip would be left sending")
        if not (self.start_tx or self.count):
            raise ValueError("test_mode needs start_tx and stop_tx, or count")
        if re.compile(self.count_pattern).groups != 1:
            raise ValueError(r"count_pattern needs one group around the count, as in 'good: (\d+)'")
        return self


class InTestMode(FrameGenerator, FrameCounter):
    config: Any
    _values: dict[str, Any]
    _counted_before = 0

    @abstractmethod
    def perform(self, command: list[str]) -> str:
        """Carry it out, and return what the chip said."""

    def test_mode_offers(self, port: type) -> bool:
        commands: Commands = self.config.test_mode
        if port in (Transmitter, FrameGenerator):
            return bool(commands.start_tx)
        return port in (Receiver, FrameCounter) and bool(commands.count)

    def check_test_mode(self, names: Collection[str]) -> None:
        commands: Commands = self.config.test_mode
        others = commands.start_tx + commands.start_rx + commands.stop_rx + commands.count
        check_names("test_mode", others, {*names, "frequency_hz", "sample_rate_hz"})
        try:
            check_names("test_mode", commands.stop_tx, ())
        except SettingError as error:
            raise SettingError(
                "test_mode", f"stop_tx is also run between points: {error}"
            ) from None

    def remember(self, tuning: Tuning) -> None:
        self._values = values_of(tuning)

    def start_frames(self) -> None:
        self._step("start_tx")
        time.sleep(self.config.test_mode.settle_s)

    def stop_frames(self) -> None:
        self.perform([fill(part, {}) for part in self.config.test_mode.stop_tx])

    def start_counting(self) -> None:
        self._step("start_rx")
        self._counted_before = self._count()  # some chips never clear it

    def finish_counting(self) -> int:
        time.sleep(self.config.test_mode.settle_s)
        count = self._count() - self._counted_before
        self._step("stop_rx")
        return count

    def _step(self, name: str) -> str:
        command = [fill(part, self._values) for part in getattr(self.config.test_mode, name)]
        return self.perform(command) if command else ""

    def _count(self) -> int:
        said, pattern = self._step("count"), self.config.test_mode.count_pattern
        counts = re.findall(pattern, said)
        if len(counts) != 1 or not counts[0].isdecimal():
            raise BenchError(
                f"count_pattern {pattern!r} must find one number in what the chip said, "
                f"which was {said[-200:]!r}"
            )
        return int(counts[0])
