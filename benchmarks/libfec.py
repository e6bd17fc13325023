"""A second peer: libfec's whole K=7 decoder, traceback included."""

import ctypes
import ctypes.util

import numpy as np

from hil.core.arrays import Bits, Soft

_POLYNOMIALS = (0o155, 0o117)  # 133 and 171 with the newest bit lowest


class Libfec:
    def __init__(self, soft: Soft) -> None:
        name = ctypes.util.find_library("fec")
        if name is None:
            raise SystemExit("libfec is not installed. Run: sudo apt-get install libfec0")
        self._library, self._steps = ctypes.CDLL(name), soft.size // 2
        self._symbols = np.clip(4 * soft.astype(int) + 128, 0, 255).astype(np.uint8)
        self._library.create_viterbi27.restype = ctypes.c_void_p
        self._decoder = ctypes.c_void_p(self._library.create_viterbi27(self._steps))
        self._library.set_viterbi27_polynomial((ctypes.c_int * 2)(*_POLYNOMIALS))

    def decode(self) -> Bits:
        """All but the tail."""
        library, octets = self._library, np.zeros(self._steps // 8 + 1, np.uint8)
        library.init_viterbi27(self._decoder, 0)
        library.update_viterbi27_blk(self._decoder, self._symbols.ctypes, self._steps)
        library.chainback_viterbi27(self._decoder, octets.ctypes, self._steps - 6, 0)
        return np.unpackbits(octets)[: self._steps - 6]
