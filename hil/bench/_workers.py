"""The run's end of its drivers' processes: calls with deadlines."""

import logging
import os
import socket
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from hil.bench import _wire
from hil.bench._driver import Driver
from hil.core.errors import BenchError

_log = logging.getLogger(__name__)
_START_S = 120


class Workers:
    def __init__(self, drivers: Mapping[str, Driver]) -> None:
        self._drivers = dict(drivers)
        pairs = [socket.socketpair() for _ in range(len(drivers) + 1)]
        self._lifeline, *peers = (ours for ours, _ in pairs)
        self._peers = dict(zip(drivers, peers, strict=True))
        handles = [theirs.fileno() for _, theirs in pairs]
        self._output = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "hil.bench._guardian", *map(str, handles)],
            stdin=subprocess.DEVNULL, stdout=self._output, stderr=self._output, pass_fds=handles,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # it forks, so it must have no threads
            start_new_session=True,  # Ctrl-C is for the run
        )  # fmt: skip
        for _, theirs in pairs:
            theirs.close()

    def start(self) -> None:
        try:
            _wire.send(self._lifeline, self._drivers, timeout_s=_START_S)
            _wire.receive(self._lifeline, timeout_s=_START_S)
        except (EOFError, OSError):
            raise BenchError("the drivers' process did not start; run.log says why") from None

    def share_lock(self, handle: int) -> None:
        with suppress(OSError):  # the next call will find that the process has gone
            socket.send_fds(self._lifeline, [b"."], [handle])

    def call(self, name: str, method: str, arguments: tuple[Any, ...], timeout_s: float) -> Any:
        step = method.replace("_", " ")
        try:
            _wire.send(self._peers[name], (method, arguments), timeout_s=timeout_s)
            result, self._drivers[name].facts = _wire.receive(
                self._peers[name], timeout_s=timeout_s
            )
        except TimeoutError:
            raise BenchError(f"{name}: `{step}` did not end within {timeout_s:.0f} s") from None
        except (EOFError, OSError):
            raise BenchError(f"{name}: its driver crashed in `{step}`") from None
        if isinstance(result, BenchError):
            result.args = (f"{name}: {result}",)
            raise result
        return result

    def stop(self) -> list[str]:
        """End them, and return the devices that are not known to be silent."""
        for peer in self._peers.values():
            peer.close()
        unsure = [name for name, driver in self._drivers.items() if driver.context.transmits]
        patience_s = _START_S + 3 * sum(d.deadline_s() for d in self._drivers.values())
        with self._lifeline, self._output, suppress(EOFError, OSError, subprocess.TimeoutExpired):
            try:
                self._lifeline.shutdown(socket.SHUT_WR)
                while not isinstance(
                    last := _wire.receive(self._lifeline, timeout_s=patience_s), list
                ):
                    pass
                unsure = last
            finally:
                self._process.wait(5)
                self._output.seek(0)
                if text := self._output.read(1 << 16).decode(errors="replace").strip():
                    _log.info("the drivers printed:\n%s", text)
        return unsure
