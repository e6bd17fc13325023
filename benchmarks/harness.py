"""Timing and reporting that the benchmarks share."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import median


@dataclass(frozen=True, slots=True)
class Figure:
    what: str
    value: float
    detail: str
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool:
        high_enough = self.at_least is None or self.value >= self.at_least
        return high_enough and (self.at_most is None or self.value <= self.at_most)

    def __str__(self) -> str:
        target = f">= {self.at_least:g}" if self.at_least else f"<= {self.at_most:g}"
        outcome = "met" if self.met else "MISSED"
        return f"{self.what:48} {self.value:6.2f}  {target:7} {outcome:6}  {self.detail}"


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def side_by_side(
    ours: Callable[[], float], peer: Callable[[], float], *, times: int
) -> tuple[float, float]:
    """The median of each. They take turns, since a shared machine's speed drifts."""
    pairs = [(ours(), peer()) for _ in range(times)]
    return median(pair[0] for pair in pairs), median(pair[1] for pair in pairs)


@contextmanager
def one_core() -> Iterator[None]:
    """For this process and those that it starts."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def run_hil(*arguments: object, stdout: Path) -> tuple[float, float]:
    """The whole command's wall time in seconds, and its peak memory in GB."""
    began, command = time.perf_counter(), [sys.executable, "-m", "hil", *map(str, arguments)]
    with (
        stdout.open("wb") as file,
        subprocess.Popen(command, stdout=file, stderr=subprocess.DEVNULL) as process,
    ):
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"hil {arguments[0]} failed")
    return time.perf_counter() - began, usage.ru_maxrss * 1024 / 1e9
