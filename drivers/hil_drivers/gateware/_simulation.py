"""A compiled design, in a process of its own, so that it can neither hang nor crash ours."""

import os
import select
import subprocess
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from hil.core.arrays import Bits, Ints
from hil.core.errors import BenchError
from hil_drivers.gateware._compile import Compiled


@dataclass(frozen=True, slots=True)
class Recorded:
    """What passed on one stream."""

    clocks: Ints
    words: dict[str, Ints]  # by port: a row a transfer, 32 bits a column
    widths: dict[str, int]

    def unsigned(self, port: str) -> Ints:
        return self.words[port][:, 0]

    def signed(self, port: str) -> Ints:
        half = 1 << self.widths[port] - 1
        return (self.unsigned(port) ^ half) - half

    def bits(self, port: str) -> Bits:
        """A row a transfer, lowest first."""
        octets = self.words[port].astype("<u4").view(np.uint8)
        return np.unpackbits(octets, axis=1, bitorder="little")[:, : self.widths[port]]


@dataclass(frozen=True, slots=True)
class Turn:
    clocks: int
    taken: list[int]  # of each source's rows
    sinks: list[Recorded]


class Simulation:
    """The design is reset once, and keeps its state from turn to turn."""

    def __init__(self, design: Compiled, *, timeout_s: float) -> None:
        self._design, self._timeout_s = design, timeout_s
        self._printed = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            [design.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._printed,
            bufsize=0,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._process, self._printed:
            self._process.kill()

    def run(
        self, sources: Sequence[tuple[ArrayLike, int]], *, patience: int, most: int = 2**32 - 1,
        until_last: bool = False, first_sink_period: int = 0,
    ) -> Turn:  # fmt: skip
        """Each source is its rows, and the clocks from one to the next.

        With 0, it waits for `ready`.
        """
        wiring, widths = self._design.wiring, self._design.widths
        request: list[ArrayLike] = [[patience, min(most, 2**32 - 1), until_last]]
        for (given, period), stream in zip(sources, wiring.sources, strict=True):
            rows = np.reshape(given, (-1, len(stream.fields)))
            request += [[rows.shape[1], period, len(rows)], rows.ravel()]
        request.append([first_sink_period] + [0] * (len(wiring.sinks) - 1))
        deadline = time.monotonic() + self._timeout_s
        self._write(
            b"".join(np.asarray(part, np.int64).astype("<u4").tobytes() for part in request),
            deadline,
        )
        clocks, *counts = self._read(1 + len(sources) + len(wiring.sinks), deadline).tolist()
        sinks = []
        for stream, count in zip(wiring.sinks, counts[len(sources) :], strict=True):
            edges = np.cumsum([1, *(-(-widths[name] // 32) for name in stream.fields)])
            first, *columns = np.hsplit(
                self._read(count, deadline).reshape(-1, edges[-1]), edges[:-1]
            )
            sinks.append(
                Recorded(first[:, 0], dict(zip(stream.fields, columns, strict=True)), widths)
            )
        return Turn(clocks, counts[: len(sources)], sinks)

    def _write(self, octets: bytes, deadline: float) -> None:
        assert self._process.stdin
        left, handle = memoryview(octets), self._process.stdin.fileno()
        os.set_blocking(handle, False)
        while left:
            self._wait([], [handle], deadline)
            try:
                left = left[os.write(handle, left) :]
            except BrokenPipeError:
                raise self._ended() from None

    def _read(self, words: int, deadline: float) -> Ints:
        assert self._process.stdout
        octets, handle = bytearray(), self._process.stdout.fileno()
        while len(octets) < 4 * words:
            self._wait([handle], [], deadline)
            if not (more := os.read(handle, min(4 * words - len(octets), 1 << 20))):
                raise self._ended()
            octets += more
        return np.frombuffer(octets, "<u4").astype(np.int64)

    def _wait(self, readers: list[int], writers: list[int], deadline: float) -> None:
        if not any(select.select(readers, writers, [], max(0, deadline - time.monotonic()))):
            raise BenchError(
                f"the simulation did not end within {self._timeout_s:g} s. Look for a "
                "combinational loop, or raise timeout_s"
            )

    def _ended(self) -> BenchError:
        self._printed.seek(max(0, self._printed.seek(0, os.SEEK_END) - 300))
        said = " ".join(self._printed.read().decode(errors="replace").split())
        return BenchError("the simulation ended by itself" + f", saying: {said}" * bool(said))
