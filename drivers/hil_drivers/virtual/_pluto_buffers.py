"""The DMA buffers of the emulated Pluto."""

import errno
import socket
import threading
import time
from collections import deque
from typing import TYPE_CHECKING

import numpy as np

from hil.core.arrays import Iq
from hil_drivers.virtual._iiod import Refusal
from hil_drivers.virtual._radio import Antenna

if TYPE_CHECKING:
    from hil_drivers.virtual._pluto import Pluto


class _Buffer:
    def __init__(self, board: "Pluto", samples: int, mask: int) -> None:
        self._board, self._samples = board, samples
        self._channels = [n for n in range(4) if mask >> n & 1]

    def read(self, peer: socket.socket, size: int) -> bytes | memoryview:
        raise Refusal(errno.EINVAL)

    def write(self, peer: socket.socket, octets: bytes) -> None:
        raise Refusal(errno.EINVAL)

    def _upset(self, peer: socket.socket) -> None:
        self._board.upset(peer)
        if self._board.faults.strikes("garbage"):
            peer.sendall(self._board.garbage() + b"\n")


class RxBuffer(_Buffer):
    """The kernel's buffers fill from the moment it opens, and stall when nobody takes them."""

    def __init__(self, board: "Pluto", samples: int, mask: int, count: int) -> None:
        super().__init__(board, samples, mask)
        self._antenna, self._count = Antenna(board, board.rate_hz), count
        self._full: deque[tuple[int, float, float]] = deque()  # first sample, carrier and gain
        self._next, self._overflowed, self._lock = 0, False, threading.Lock()

    def catch_up(self) -> None:
        """Called before any setting changes, so that old buffers hold the old one."""
        with self._lock:
            now = self._antenna.index_at(time.monotonic())
            while len(self._full) < self._count and self._next + self._samples <= now:
                self._full.append((self._next, *self._board.rx_tuning))
                self._next += self._samples
            if len(self._full) == self._count:
                self._next, self._overflowed = now, True

    def overflowed(self, *, clear: bool = False) -> bool:
        self.catch_up()
        self._overflowed &= not clear
        return self._overflowed or self._antenna.overflows

    def read(self, peer: socket.socket, size: int) -> bytes | memoryview:
        board = self._board
        self._upset(peer)
        self.catch_up()
        while not self._full:
            board.sleep_until(self._antenna.time_of(self._next + self._samples + 1))
            if board.stopped.is_set():
                raise ConnectionError
            self.catch_up()
        first, carrier_hz, gain_db = self._full.popleft()
        codes = board.looped_back(first, self._samples)
        if codes is None:
            codes = self._antenna.codes(
                first, self._samples, carrier_hz=carrier_hz, gain_db=gain_db
            )
        if self._channels != [0, 1]:  # nothing is connected to a second input
            codes = np.pad(codes.reshape(-1, 2), ((0, 0), (0, 2)))[:, self._channels].ravel()
        return codes.view(np.uint8)[
            : size // 8 * 4 if board.faults.strikes("short_read") else size
        ].data

    def close(self) -> None:
        self._antenna.close()
        self._board.rx_buffer = None


class TxBuffer(_Buffer):
    def __init__(self, board: "Pluto", samples: int, mask: int, *, cyclic: bool) -> None:
        super().__init__(board, samples, mask)
        self.cyclic, self.starved = cyclic, False
        self.pushes: list[tuple[float, Iq]] = []  # when each starts to play, and what
        self.codes = np.zeros(0, "<i2")
        self.ends_s = float("inf")

    def write(self, peer: socket.socket, octets: bytes) -> None:
        board, width = self._board, len(self._channels)
        if self._channels[:2] != [0, 1] or not octets or len(octets) % (2 * width):
            raise Refusal(errno.EINVAL)
        if self.cyclic and self.pushes:
            raise Refusal(errno.EBUSY)
        if board.name != board.ether.link.rx:
            self._upset(peer)
        self.codes = np.frombuffer(octets, "<i2").reshape(-1, width)[:, :2].ravel() >> 4  # 12 bits
        iq = board.through_dac((self.codes / np.float32(2048)).view(np.complex64), board.rate_hz)
        if (gapped := board.starved(iq)) is not None:
            iq, self.starved = gapped, True
        if self.pushes:
            board.sleep_until(self.pushes[-1][0])
        start_s = max(time.monotonic(), self.ends_s if self.pushes else 0)
        self.pushes = [*self.pushes[-1:], (start_s, iq)]
        if not self.cyclic:
            self.ends_s = start_s + iq.size / board.rate_hz
        board.radiate()

    def close(self) -> None:
        self._board.tx_buffer_closed()
