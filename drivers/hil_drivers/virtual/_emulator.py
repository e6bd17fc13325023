"""What every emulator has: its options, its faults, its power and its servers."""

import socket
import threading
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from hil.core.settings import Settings
from hil_drivers.virtual._ether import Ether
from hil_drivers.virtual._faults import Faults


@dataclass(frozen=True, slots=True)
class Site:
    """Where an emulator stands."""

    name: str
    config: Any  # its driver's
    options: Any  # its own `Options`
    ether: Ether
    faults: Faults
    neighbours: dict[str, "Emulator"]


class Emulator:
    Options: ClassVar[type[Settings]] = Settings

    def __init__(self, site: Site) -> None:
        self.name, self.config, self.options = site.name, site.config, site.options
        self.ether, self.faults, self.neighbours = site.ether, site.faults, site.neighbours
        self.serial = f"{zlib.crc32(site.name.encode(errors='replace')):08x}"
        self.rng = np.random.default_rng(int(self.serial, 16))
        self.powered, self.stopped = True, threading.Event()
        self._sockets: set[socket.socket] = set()
        self._listeners: list[socket.socket] = []

    @property
    def transmitting(self) -> bool:
        return bool(self.ether.sending(self.name))

    def start(self) -> dict[str, Any]:
        """Gives the keys with which its driver reaches it."""
        return {}

    def stop(self) -> None:
        self.stopped.set()
        self._hang_up(self._listeners)
        self._hang_up(list(self._sockets))

    def set_power(self, on: bool) -> None:
        self.powered = on
        if not on:
            self._hang_up(list(self._sockets))
            self.ether.silence(self.name)

    def listen(self, serve: Callable[[socket.socket], None]) -> int:
        """Serve each connection in a thread, on loopback. Gives the port."""
        listener = socket.create_server(("127.0.0.1", 0))
        self._listeners.append(listener)

        def attend(peer: socket.socket) -> None:
            with peer, suppress(OSError):
                peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                if self.powered:
                    serve(peer)
            self._sockets.discard(peer)

        def accept() -> None:
            with listener, suppress(OSError):
                while True:
                    self._sockets.add(peer := listener.accept()[0])
                    threading.Thread(target=attend, args=[peer], daemon=True).start()

        port = int(listener.getsockname()[1])
        threading.Thread(target=accept, daemon=True).start()
        return port

    def sleep_until(self, time_s: float) -> None:
        self.stopped.wait(max(0.0, time_s - time.monotonic()))

    def be_late(self, *, times_timeout: float = 0.7) -> None:
        """A driver gives a library half of its `timeout_s`."""
        if self.faults.strikes("late_reply"):
            self.stopped.wait(times_timeout * self.config.timeout_s)

    def upset(self, peer: socket.socket, *, times_timeout: float = 0.7) -> None:
        """Let the faults of a connection strike before a reply."""
        if self.faults.strikes("hang"):
            while peer.recv(1 << 16):
                pass
            raise ConnectionError
        if self.faults.strikes("disconnect"):
            self._hang_up(list(self._sockets))
            raise ConnectionError
        self.be_late(times_timeout=times_timeout)

    def garbage(self) -> bytes:
        return self.rng.integers(0x80, 0xC0, 24, np.uint8).tobytes()

    @staticmethod
    def _hang_up(sockets: list[socket.socket]) -> None:
        for peer in sockets:
            with suppress(OSError):
                peer.shutdown(socket.SHUT_RDWR)
