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
from typing import IO

_LAUNCHER = """
import os, sys, time
began = time.perf_counter()
_, status, usage = os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), 0)
print(time.perf_counter() - began, usage.ru_maxrss, file=sys.stderr)
sys.exit(bool(status))
"""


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
    with stdout.open("wb") as file:
        return run_measured([sys.executable, "-m", "hil", *map(str, arguments)], file)


def run_measured(command: list[str], stdout: IO[bytes] | int) -> tuple[float, float]:
    """A child would inherit this process's peak memory, so a small launcher stands between."""
    launcher = [sys.executable, "-S", "-c", _LAUNCHER, *command]
    done = subprocess.run(launcher, stdout=stdout, stderr=subprocess.PIPE, text=True)
    if done.returncode:
        raise SystemExit(f"a measured command failed:\n{done.stderr}")
    took_s, peak_kib = map(float, done.stderr.split()[-2:])
    return took_s, peak_kib * 1024 / 1e9
