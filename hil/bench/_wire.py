"""Messages between a run and its drivers' processes. Arrays cross without being copied first."""

import pickle
import socket
import struct
import time
from typing import Any

import numpy as np


def send(peer: socket.socket, message: Any, *, timeout_s: float | None = None) -> None:
    buffers: list[pickle.PickleBuffer] = []
    body = pickle.dumps(message, 5, buffer_callback=buffers.append)
    parts = [memoryview(body), *(buffer.raw() for buffer in buffers)]
    peer.settimeout(timeout_s)
    peer.sendall(struct.pack(f"<{len(parts) + 1}Q", len(parts), *map(len, parts)))
    for part in parts:
        peer.sendall(part)


def receive(peer: socket.socket, *, timeout_s: float | None = None) -> Any:
    """Raises `TimeoutError`, or `EOFError` if the other process has ended."""
    deadline = None if timeout_s is None else time.monotonic() + timeout_s

    def read(size: int) -> memoryview:
        whole = left = np.empty(size, np.uint8).data
        while left:
            peer.settimeout(deadline and max(1e-3, deadline - time.monotonic()))
            if not (count := peer.recv_into(left)):
                raise EOFError
            left = left[count:]
        return whole

    (count,) = struct.unpack("<Q", read(8))
    body, *buffers = map(read, struct.unpack(f"<{count}Q", read(8 * count)))
    return pickle.loads(body, buffers=buffers)
