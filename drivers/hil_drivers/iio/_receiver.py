"""One unbroken capture from an IIO receive buffer."""

import math
import time
from typing import Any

import numpy as np

from hil.bench import BadCapture, Capture
from hil.core.arrays import Iq
from hil.core.errors import BenchError

STATUS_REGISTER, OVERFLOW, UNDERFLOW = 0x8000_0088, 0x4, 0x1
KERNEL_BUFFERS = 4
_BUFFER_SAMPLES = (1 << 12, 1 << 22)
_FULL_SCALE = 2048


class Reception:
    """The kernel's buffers hold the whole capture, so a slow USB or network link loses nothing."""

    def __init__(self, sdr: Any, *, samples: int, sample_rate_hz: float) -> None:
        self._sdr, self._rate_hz = sdr, sample_rate_hz
        size = 1024 * math.ceil(samples / KERNEL_BUFFERS / 1024)
        self._size = min(max(size, _BUFFER_SAMPLES[0]), _BUFFER_SAMPLES[1])
        sdr.rx_destroy_buffer()  # it holds old samples, and would keep its old size
        sdr.rx_buffer_size = self._size
        sdr._rxadc.set_kernel_buffers_count(KERNEL_BUFFERS)
        self._began = time.monotonic()
        sdr._rx_init_channels()  # `rx()` would do it too, but only when it is too late
        sdr._rxadc.reg_write(STATUS_REGISTER, OVERFLOW)

    @property
    def elapsed_samples(self) -> int:
        return math.ceil((time.monotonic() - self._began) * self._rate_hz)

    def holds(self, samples: int) -> bool:
        return samples <= KERNEL_BUFFERS * self._size

    def read(self, samples: int) -> Capture:
        try:
            return Capture(self._read(samples), self._rate_hz)
        finally:
            self._sdr.rx_destroy_buffer()

    def _read(self, samples: int) -> Iq:
        values, size = np.empty(2 * samples, np.float32), self._size
        buffers, unbroken, full = math.ceil(samples / size), KERNEL_BUFFERS, False
        for done in range(buffers):
            # The flag also rises once the buffers are full, which harms none that is already in.
            if not full and self._sdr._rxadc.reg_read(STATUS_REGISTER) & OVERFLOW:
                full = True
                if self.elapsed_samples < unbroken * size or buffers > unbroken:
                    raise BadCapture("the receiver overflowed, so samples were lost")
            elif not full:
                unbroken = max(unbroken, done + KERNEL_BUFFERS - 1)
            try:
                self._sdr._rxbuf.refill()
            except OSError as error:  # libiio can report a time-out as a broken pipe
                raise BenchError(f"reading samples failed or timed out: {error.strerror}") from None
            # `rx()` would take I and Q apart, and join them again in double precision.
            codes = np.frombuffer(self._sdr._rxbuf.read(), "<i2")
            if codes.size != 2 * size:
                raise BadCapture(f"a short read gave {codes.size // 2} of {size} samples")
            part = values[2 * done * size :][: codes.size]
            np.multiply(codes[: part.size], np.float32(1 / _FULL_SCALE), out=part)
        if buffers > unbroken and self._sdr._rxadc.reg_read(STATUS_REGISTER) & OVERFLOW:
            raise BadCapture("the receiver overflowed, so samples were lost")
        return values.view(np.complex64)
