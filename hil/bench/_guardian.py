"""The process that runs a bench's hardware drivers, and sees that they end silent.

It forks a worker for each device and then only waits, so no driver can block or crash it. When its
lifeline closes, because the run ended, gave up on a device or was killed, each worker mutes its
device and ends. One that is stuck or dead is replaced by a new process that connects and mutes.
The guardian holds copies of the locks, so nobody else gets a device before that is done.
"""

import ctypes
import mmap
import os
import signal
import socket
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from hil.bench import _wire
from hil.bench._driver import Driver
from hil.bench.ports import Transmitter
from hil.core.errors import BenchError

# A worker's state, in memory that it shares with the guardian.
_CLAIMED, _BUSY = 0, 1
_BUSY_GRACE_S = 0.5
_RESCUES = 2
_SET_PARENT_DEATH_SIGNAL = 1


def _serve(driver: Driver, peer: socket.socket, state: mmap.mmap) -> None:
    with suppress(EOFError, OSError):
        while True:
            method, arguments = _wire.receive(peer)
            # Until a run has the lock, whatever the device is sending is someone else's.
            state[_CLAIMED] |= method != "open"
            state[_BUSY] = True
            driver.facts.transcript.clear()
            try:
                result = getattr(driver, method)(*arguments)
            except BenchError as error:
                result = error
            except Exception as error:
                traceback.print_exc()
                result = BenchError(f"{method} failed: {error or type(error).__name__}")
            state[_BUSY] = False
            _wire.send(peer, (result, driver.facts))
    if state[_CLAIMED]:
        _silence(driver)


def _silence(driver: Driver) -> None:
    if isinstance(driver, Transmitter) and driver.offers(Transmitter):
        driver.mute()
    driver.close()


def _rescue(driver: Driver) -> None:
    driver.open()
    _silence(driver)


def _fork(work: Callable[[], None], *, closing: list[socket.socket]) -> int:
    if pid := os.fork():
        return pid
    try:
        os.setpgid(0, 0)  # so that a driver's own children end with it
        with suppress(AttributeError):
            ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
        for other in closing:
            other.close()
        work()
        os._exit(0)  # no finalisers: pyadi-iio can crash in them
    except BaseException:
        traceback.print_exc()
    os._exit(1)


def _ended_well(pid: int, is_late: Callable[[], bool]) -> bool:
    while not (end := os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT)):
        if is_late():
            break
        time.sleep(0.005)
    if well := bool(end and end.si_code == os.CLD_EXITED and end.si_status == 0):
        return well
    for kill in (os.killpg, os.kill):
        with suppress(ProcessLookupError):
            kill(pid, signal.SIGKILL)
    os.waitpid(pid, 0)
    return False


def _see_out(driver: Driver, pid: int, state: mmap.mmap, since: float) -> bool:
    """Whether the device is known to be silent."""

    def is_late() -> bool:
        return time.monotonic() - since > (_BUSY_GRACE_S if state[_BUSY] else driver.deadline_s())

    if _ended_well(pid, is_late) or not (state[_CLAIMED] and driver.offers(Transmitter)):
        return True
    state[_BUSY] = False
    for _ in range(_RESCUES):
        since = time.monotonic()
        if _ended_well(_fork(partial(_rescue, driver), closing=[]), is_late):
            return True
    return False


def main(handles: list[int]) -> None:
    for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, lambda *_: None)  # only the lifeline ends it
    lifeline, *peers = (socket.socket(fileno=handle) for handle in handles)
    for peer in (lifeline, *peers):
        peer.set_inheritable(False)
    drivers: dict[str, Driver] = _wire.receive(lifeline)
    workers = []
    for (name, driver), peer in zip(drivers.items(), peers, strict=True):
        state, others = mmap.mmap(-1, 2), [lifeline, *(p for p in peers if p is not peer)]
        pid = _fork(partial(_serve, driver, peer, state), closing=others)
        workers.append((name, driver, pid, state))
        peer.close()
    with suppress(OSError):
        _wire.send(lifeline, "ready")
        while socket.recv_fds(lifeline, 1, 1)[0]:  # each is a lock, held until this process ends
            pass
    since = time.monotonic()
    workers.sort(key=lambda worker: not worker[1].context.transmits)
    unsure = [name for name, d, pid, state in workers if not _see_out(d, pid, state, since)]
    with suppress(OSError):
        _wire.send(lifeline, unsure)
    os._exit(0)


if __name__ == "__main__":
    main([int(handle) for handle in sys.argv[1:]])
