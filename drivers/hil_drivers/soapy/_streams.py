"""SoapySDR's streams, whose calls return codes and may move only part of what was asked."""

import math
import threading
import time
from typing import Any

import numpy as np

from hil.bench import BadCapture, Burst, Capture
from hil.core.arrays import Iq
from hil.core.errors import BenchError

TX, RX = 0, 1
_END_BURST, _HAS_TIME = 2, 4
_TIMEOUT, _NOT_SUPPORTED = -1, -5
_SPOILT = {
    -3: "the stream's data were corrupt",
    -4: "the receiver overflowed, so samples were lost",
    -6: "the burst reached the transmitter after its time",
    -7: "the transmitter underflowed, so the burst has a gap",
}
_POLL_US = 100_000
_BLOCK_SAMPLES = 1 << 18
_FIFO_S = 0.02  # that an untimed burst may wait in the device


def _checked(code: int, step: str) -> int:
    if code in _SPOILT:
        raise BadCapture(_SPOILT[code])
    if code < _TIMEOUT:
        raise BenchError(
            f"{step} failed with SoapySDR's error {code}. Check the device's connection"
        )
    return max(code, 0)


def send(device: Any, stream: Any, burst: Burst, *, lead_s: float, patience_s: float) -> None:
    """Return when it has gone. A device with a clock starts late, so that its FIFO fills."""
    iq = np.ascontiguousarray(burst.iq, np.complex64)  # the library reads a bare pointer
    timed = bool(device.hasHardwareTime())
    _checked(device.activateStream(stream), "starting to transmit")
    time_ns = device.getHardwareTime() + round(lead_s * 1e9) if timed else 0
    began = moved = time.monotonic()
    done = 0
    while done < iq.size:
        flags = _END_BURST | (_HAS_TIME if timed and not done else 0)
        written = device.writeStream(
            stream, [iq[done:]], iq.size - done, flags, time_ns, _POLL_US
        ).ret
        if _checked(written, "writing samples"):
            done, moved = done + written, time.monotonic()
        elif time.monotonic() - moved > patience_s:
            raise BenchError(f"the transmitter took {done} of {iq.size} samples, and then no more")
    due = max(began + lead_s * timed + burst.duration_s, time.monotonic()) + _FIFO_S
    while time.monotonic() < due:
        status = device.readStreamStatus(stream, 5000)
        if status.ret == _NOT_SUPPORTED:
            time.sleep(max(0, due - time.monotonic()))
        elif (
            not _checked(status.ret, "transmitting")
            and status.ret == 0
            and status.flags & _END_BURST
        ):
            return


class Reception:
    """Reads in a thread, since a device holds only milliseconds."""

    def __init__(
        self,
        device: Any,
        channel: int,
        *,
        sample_rate_hz: float,
        most_samples: int,
        patience_s: float,
    ) -> None:
        self._device, self._rate_hz, self._patience_s = device, sample_rate_hz, patience_s
        self._wanted, self._count = most_samples, 0
        self._blocks: list[Iq] = []
        self._error: Exception | None = None
        self._stream = device.setupStream(RX, "CF32", [channel])
        self._began = time.monotonic()
        _checked(device.activateStream(self._stream), "starting to receive")
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    @property
    def elapsed_samples(self) -> int:
        return math.ceil((time.monotonic() - self._began) * self._rate_hz)

    def finish(self, samples: int) -> Capture:
        too_late = samples > self._wanted
        self.stop(0 if too_late else samples)
        if self._error:
            raise self._error
        if too_late:
            raise BadCapture("the burst ended too late for the capture to hold it")
        return Capture(np.concatenate(self._blocks)[:samples], self._rate_hz)

    def stop(self, samples: int = 0) -> None:
        self._wanted = samples
        self._reader.join()
        self._device.deactivateStream(self._stream)
        self._device.closeStream(self._stream)

    def _read(self) -> None:
        room, moved, first_ns = np.zeros(0, np.complex64), time.monotonic(), None
        try:
            while self._count < self._wanted:
                room = room if room.size else np.empty(_BLOCK_SAMPLES, np.complex64)
                result = self._device.readStream(self._stream, [room], room.size, 0, _POLL_US)
                if not _checked(result.ret, "reading samples"):
                    if time.monotonic() - moved > self._patience_s:
                        raise BenchError(
                            f"the receiver gave {self._count} samples, and then no more"
                        )
                    continue
                if result.flags & _HAS_TIME:
                    first_ns = result.timeNs if first_ns is None else first_ns
                    lost = round((result.timeNs - first_ns) * 1e-9 * self._rate_hz) - self._count
                    if abs(lost) > 1 + 1e-6 * self._count:
                        raise BadCapture(f"the receiver's timestamps jump by {lost} samples")
                self._blocks.append(room[: result.ret])
                room, moved = room[result.ret :], time.monotonic()
                self._count += result.ret
        except Exception as error:
            self._error = error
