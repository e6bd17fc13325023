"""A bench's devices through a run: locked, powered, connected, and connected again."""

import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar, cast

from hil.bench._driver import Driver
from hil.bench._locks import Locks
from hil.bench._workers import Workers
from hil.bench.ports import PowerSwitch, Transmitter
from hil.core.errors import BenchError, Refused

P = TypeVar("P")


class _Proxy:
    def __init__(self, call: Callable[..., Any]) -> None:
        self._call = call

    def __getattr__(self, method: str) -> Callable[..., Any]:
        return partial(self._call, method)


class Rack:
    """Devices connect when they are first used, so that bring-up can power one before that."""

    def __init__(self, drivers: Mapping[str, Driver], locks: Locks, *, power: str | None) -> None:
        self.drivers, self._locks, self._power = drivers, locks, power
        self.expected: dict[str, dict[str, Any]] = {}  # identities that must not change
        self.transcript: list[str] = []  # what the programmer's tools have printed
        self._workers: Workers | None = None
        self._open: set[str] = set()
        self._unsure: set[str] = set()

    def lock(self) -> None:
        wanted = {address: name for name, d in self.drivers.items() for address in d.addresses()}
        for address, name in sorted(wanted.items()):  # one order for all, so none waits for ever
            self._locks.take(address, name)

    def port(
        self,
        name: str,
        _: Callable[..., P],
        *,
        samples: float = 0,
        octets: float = 0,
        wait_s: float = 0,
    ) -> P:
        """The device as that port. Its calls may take as long as so much data and waiting need."""
        self.connect(name)
        driver = self.drivers[name]
        if not driver.hardware:
            return cast(P, driver)
        assert self._workers
        timeout_s = driver.deadline_s(samples=samples, octets=octets) + wait_s
        call = self._workers.call
        return cast(P, _Proxy(lambda method, *arguments: call(name, method, arguments, timeout_s)))

    def is_open(self, name: str) -> bool:
        return name in self._open

    def connect(self, name: str) -> None:
        if name in self._open:
            return
        driver = self.drivers[name]
        if not driver.hardware:
            driver.open()
            self._open.add(name)
            return
        if self._power not in (None, name, *self._open):
            self.power_on()
        workers = self._started()
        workers.call(name, "open", (), driver.deadline_s())
        if (unique := driver.facts.unique_name) and unique not in self._locks.handles:
            self._locks.take(unique, name)
            workers.share_lock(self._locks.handles[unique])
        before, now = self.expected.setdefault(name, {}), driver.facts.identity
        if changes := [
            f"{k} was {v} and is {now.get(k)}" for k, v in before.items() if now.get(k) != v
        ]:
            raise Refused(f"{name} has changed since the run began: {'; '.join(changes)}")
        before |= now
        if driver.offers(Transmitter):  # it may have been left on
            workers.call(name, "mute", (), driver.deadline_s())
            self._unsure.discard(name)
        self._open.add(name)

    def power_on(self) -> None:
        assert self._power
        if self.port(self._power, PowerSwitch).switch(True):
            time.sleep(getattr(self.drivers[self._power].config, "boot_s", 0))

    def disconnect(self) -> None:
        """Mute and let go of the hardware, whatever state its drivers are in."""
        workers, self._workers = self._workers, None
        self._open = {name for name in self._open if not self.drivers[name].hardware}
        if workers:
            self._unsure.update(workers.stop())

    def close(self) -> None:
        try:
            self.disconnect()
            for name in self._open:
                self.drivers[name].close()
        finally:
            self._locks.release()
        if self._unsure:
            names = " and ".join(sorted(self._unsure))
            raise BenchError(
                f"{names} could not be muted, and MAY STILL BE TRANSMITTING. Switch it off"
            )

    def _started(self) -> Workers:
        if not self._workers:
            self._workers = Workers({name: d for name, d in self.drivers.items() if d.hardware})
            self._workers.start()
            for handle in self._locks.handles.values():
                self._workers.share_lock(handle)
        return self._workers
