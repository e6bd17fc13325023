"""Names for the array types that pass between layers."""

import numpy as np
from numpy.typing import NDArray

Iq = NDArray[np.complex64]
Complexes = NDArray[np.complex128]
Bits = NDArray[np.uint8]  # one bit an element, first in time first
Octets = NDArray[np.uint8]
Soft = NDArray[np.int8]  # positive means 1; the size is the confidence
Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Flags = NDArray[np.bool_]
