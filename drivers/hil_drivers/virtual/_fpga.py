"""A board whose serial port is answered by the gateware that its FPGA holds, in simulation."""

import math
import threading
import time
from collections.abc import Callable
from functools import cache
from typing import Any, Literal

import numpy as np
from pydantic import Field

from hil.core.arrays import Iq
from hil.fpga import Catalogue
from hil_drivers.gateware import modem
from hil_drivers.gateware._compile import REQUIREMENTS
from hil_drivers.uart.protocol import Command, Decoder, Message, Setting, Status
from hil_drivers.virtual._emulator import Site
from hil_drivers.virtual._jtag import JtagCable
from hil_drivers.virtual._radio import PHY, Antenna, Radio, RadioOptions
from hil_drivers.virtual._terminal import Terminal

_FRAMES_DBFS = 10 * math.log10(52 / 4096)  # which come out at max_output_dbm
_LATENCY_SAMPLES = 120
_MARGIN_SAMPLES, _MAX_HEARD_SAMPLES = 1500, 1 << 22


class FpgaOptions(RadioOptions):
    configured_by: str
    # By design id, beside those of the shipped manifest.
    designs: dict[int, Literal["transmitter", "receiver", "transceiver"]] = Field({})


class FpgaBoard(Radio):
    Options = FpgaOptions
    options: FpgaOptions
    requirements = REQUIREMENTS

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        images = Catalogue.load().manifest.images.values()
        self._designs: dict[int, str] = {
            int(e.design_id, 16): e.design for e in images if e.design and e.design_id
        }
        self._designs.update(self.options.designs)
        self._running: modem.SimulatedModem | None = None
        self._antenna: Antenna | None = None
        self._lock = threading.RLock()
        self._halt()

    def start(self) -> dict[str, Any]:
        cable = self.neighbours[self.options.configured_by]
        assert isinstance(cable, JtagCable)
        self._fpga = cable.fpga
        # Compiling takes longer than a programmer would wait.
        for design_id in self.ether.design_ids | {self._fpga.usercode}:
            if design_id in self._designs:
                modem.compiled_modem(self._designs[design_id], design_id)
        cable.watchers.append(self._halt)
        if self.ether.link.rx == self.name:
            self._antenna = Antenna(self, PHY.sample_rate_hz)
        self._line = Terminal(self._on_bytes)
        return {"port": str(self._line.path)}

    def stop(self) -> None:
        super().stop()
        self._halt()
        if line := getattr(self, "_line", None):
            line.close()

    def _halt(self) -> None:
        with self._lock:
            if self._running:
                self._running.close()
            self._running, self._decoder, self._rate_mbps = None, Decoder(), 6.0
            self._queued: list[int] = []
            self._sent: Callable[[], object] = lambda: None

    def _on_bytes(self, octets: bytes) -> None:
        with self._lock:
            design_id = self._fpga.usercode
            if design_id is None or design_id not in self._designs or not self.powered:
                return
            self._running = self._running or modem.SimulatedModem(
                self._designs[design_id], design_id
            )
            running = self._running
            self._sent()  # if nobody has listened to the last burst
            self._hear(running)
        for request in self._decoder.feed(octets):
            if request.code == Command.SEND and self._queued and len(request.payload) == 4:
                self._line.write(self._send(running, request))
                continue
            with self._lock:
                reply = running.exchange(request.encode())[0]
            if all(answer.code == Status.OK for answer in Decoder().feed(reply)):
                self._note(request)
            self._line.write(reply)

    def _note(self, request: Message) -> None:
        if request.code == Command.QUEUE:
            self._queued.append(len(request.payload))
        elif request.code == Command.STOP:
            self._queued.clear()
        elif request.code == Command.SET and request.payload[0] == Setting.RATE_KBPS:
            self._rate_mbps = int.from_bytes(request.payload[1:], "little") / 1000

    def _send(self, running: modem.SimulatedModem, request: Message) -> bytes:
        """The simulation is far slower than the air, and a receiver's buffers would not wait.

        So SEND is answered when a real board would answer, and simulated when its samples are read.
        """
        rate_hz, now_s = PHY.sample_rate_hz, time.monotonic()
        gap = round(int.from_bytes(request.payload, "little") * 1e-9 * rate_hz) + _LATENCY_SAMPLES
        size = sum(PHY.frame_samples(n, rate_mbps=self._rate_mbps) + gap for n in self._queued)
        done, self._queued = Message(request.sequence, Status.OK).encode(), []

        @cache
        def simulated() -> Iq:
            reply, iq = running.exchange(request.encode())
            return self.through_dac(np.pad(iq, (0, size))[:size] * (reply == done), rate_hz)

        def samples() -> Iq:
            with self._lock:
                return simulated()

        self._sent = samples
        self.emit(
            samples, size, rate_hz=rate_hz, carrier_hz=running.frequency_hz,
            below_most_db=_FRAMES_DBFS, origin_s=now_s,
        )  # fmt: skip
        self.sleep_until(now_s + size / rate_hz)
        return done

    def _hear(self, running: modem.SimulatedModem) -> None:
        """Time in which nothing was sent is skipped."""
        if not (antenna := self._antenna):
            return
        for emission in [e for e in antenna.heard if e.end_s < time.monotonic()]:
            if emission.size > 1:
                first = antenna.index_at(emission.start_s) - _MARGIN_SAMPLES
                count = min(
                    antenna.index_at(emission.end_s) + _MARGIN_SAMPLES - first, _MAX_HEARD_SAMPLES
                )
                codes = antenna.codes(first, count, carrier_hz=running.frequency_hz, gain_db=0)
                running.listen(np.reshape(codes, (-1, 2)))
            antenna.heard.remove(emission)
