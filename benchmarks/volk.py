"""The peer: VOLK's K=7, rate-1/2 kernel, in whichever form VOLK picks for this CPU."""

import ctypes
import ctypes.util

import numpy as np

from hil.core.arrays import Bits, Soft

_POLYNOMIALS = (0o155, 0o117)  # 133 and 171 with the newest bit lowest, as VOLK has them
_STATES = 64
_POINTER, _COUNT = ctypes.c_void_p, ctypes.c_uint
_KERNEL = ctypes.CFUNCTYPE(None, _POINTER, _POINTER, _POINTER, _POINTER, _COUNT, _COUNT, _POINTER)


class Volk:
    """One frame's soft bits, ready for `volk_8u_x4_conv_k7_r2_8u`."""

    def __init__(self, soft: Soft) -> None:
        name = ctypes.util.find_library("volk")
        if name is None:
            raise SystemExit("VOLK is not installed. Run: sudo apt-get install libvolk2-dev")
        self._library = ctypes.CDLL(name)
        self.steps = soft.size // 2
        self._symbols = np.clip(4 * soft.astype(int) + 128, 0, 255).astype(np.uint8)
        parities = np.bitwise_count(2 * np.arange(_STATES // 2) & np.c_[list(_POLYNOMIALS)]) % 2
        self._branches = (255 * parities).astype(np.uint8)
        self._metrics = np.zeros((2, _STATES), np.uint8)
        self._decisions = np.zeros((self.steps, _STATES // 8), np.uint8)

    def add_compare_select(self, repeats: int = 1) -> None:
        """The kernel alone. It does no traceback."""
        old, new = self._metrics
        pointers = [a.ctypes.data for a in (new, old, self._symbols, self._decisions)]
        branches = self._branches.ctypes.data
        # The symbol is a pointer, which VOLK aims at the best form on its first call.
        kernel = _KERNEL.in_dll(self._library, "volk_8u_x4_conv_k7_r2_8u")
        old[1:] = 63
        for _ in range(repeats):
            kernel(*pointers, self.steps - 6, 6, branches)

    def trace_back(self) -> Bits:
        """Slow, and never timed: it shows that the kernel was called rightly."""
        state, bits = 0, []
        for row in np.unpackbits(self._decisions, axis=1, bitorder="little")[::-1].tolist():
            bits.append(state & 1)
            state = state >> 1 | row[state] << 5
        return np.array(bits[::-1], np.uint8)
