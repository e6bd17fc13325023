"""A JTAG cable with an FPGA on it, served as XVC and as OpenOCD's remote_bitbang."""

import socket
import struct
import threading
from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np

from hil.core.settings import Settings
from hil_drivers.virtual import _taps
from hil_drivers.virtual._emulator import Emulator, Site

_IDCODES = {
    "LFE5U-25F": 0x41111043, "LFE5U-45F": 0x41112043, "LFE5U-85F": 0x41113043,
    "xc7a35t": 0x0362D093, "xc7a100t": 0x13631093, "xc7z010": 0x13722093, "xc7z020": 0x23727093,
}  # fmt: skip
_ARM_IDCODE, _OLD_DESIGN_ID = 0x4BA00477, 0x01D1_3A6E
_MAX_SHIFT_OCTETS = 1 << 15


class JtagOptions(Settings):
    part: Literal[
        "LFE5U-25F", "LFE5U-45F", "LFE5U-85F", "xc7a35t", "xc7a100t", "xc7z010", "xc7z020"
    ] = "LFE5U-25F"
    boots_into: int | None = None  # the design id in its flash


class JtagCable(Emulator):
    Options = JtagOptions
    options: JtagOptions

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        part = self.options.part
        self.watchers: list[Callable[[], None]] = []
        kind = _taps.Series7 if part.startswith("xc") else _taps.Ecp5
        self.fpga = kind(_IDCODES[part], self.faults.strikes, self._tell_watchers)
        self._chain = _taps.Chain([*[_taps.Tap(_ARM_IDCODE)] * part.startswith("xc7z"), self.fpga])
        self._one_client = threading.Lock()
        self.set_power(True)

    def _tell_watchers(self) -> None:
        for watcher in self.watchers:
            watcher()

    def set_power(self, on: bool) -> None:
        super().set_power(on)
        old = _OLD_DESIGN_ID if self.faults.is_due("old_image") else None
        self.fpga.configure((self.options.boots_into or old) if on else None)

    def start(self) -> dict[str, Any]:
        is_openocd = hasattr(self.config, "adapter")
        serve = partial(self._serve, self._bitbang if is_openocd else self._xvc)
        return {"host": "127.0.0.1", "port": self.listen(serve)} | (
            {"adapter": []} if is_openocd else {}
        )

    def _serve(self, speak: Callable[[socket.socket], None], peer: socket.socket) -> None:
        with self._one_client:
            own = self.options.part
            other = next(part for part in reversed(_IDCODES) if part != own and part[:4] == own[:4])
            self.fpga.idcode = _IDCODES[other if self.faults.strikes("wrong_part") else own]
            self.fpga.on_data = partial(self.upset, peer)
            speak(peer)

    def _xvc(self, peer: socket.socket) -> None:
        def take(count: int) -> bytes:
            # The client writes a command in pieces, and waits for each to be acknowledged.
            peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
            if len(octets := peer.recv(count, socket.MSG_WAITALL)) < count:
                raise ConnectionError
            return octets

        while True:
            match take(6):
                case b"getinf":
                    take(2)
                    peer.sendall(b"xvcServer_v1.0:2048\n")
                case b"settck":
                    peer.sendall(take(5)[1:])
                case b"shift:" if (
                    count := struct.unpack("<I", take(4))[0]
                ) <= 8 * _MAX_SHIFT_OCTETS:
                    octets = np.frombuffer(take(2 * -(-count // 8)), np.uint8).reshape(2, -1)
                    tms, tdi = np.unpackbits(octets, axis=1, count=count, bitorder="little")
                    peer.sendall(
                        np.packbits(self._chain.clock(tms, tdi), bitorder="little").tobytes()
                    )
                case _:
                    return

    def _bitbang(self, peer: socket.socket) -> None:
        """OpenOCD gives up when its socket is full, so its writes are played only when it reads."""
        tck, held = 0, bytearray()
        peer.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 24)
        while more := peer.recv(1 << 22):
            held += more
            if not (b"R" in more or b"Q" in more):
                continue
            chunk, held = bytes(held), bytearray()
            reply = bytearray()
            for n, writes in enumerate(chunk.split(b"R")):
                reply += b"01"[self._chain.tdo :][:1] * bool(n)
                codes = np.frombuffer(writes, np.uint8) - ord("0")
                if (pins := codes[codes < 8]).size:
                    levels = np.append(tck, pins >> 2)
                    edges, tck = pins[levels[1:] > levels[:-1]], levels[-1]
                    self._chain.clock(*np.array([edges >> 1 & 1, edges & 1], np.uint8))
            peer.sendall(reply)
