"""Moving signals in frequency."""

import numpy as np
from numpy.typing import NDArray

from hil.core.arrays import Iq
from hil.dsp.ofdm import phasor


def phasors(radians: NDArray[np.floating]) -> Iq:
    """For angles too large for single precision."""
    return phasor(radians - 2 * np.pi * np.rint(radians / (2 * np.pi)))


def shift(iq: Iq, cycles_per_sample: float) -> Iq:
    """In frequency. Two short runs of exact phasors make the long one, at a product a sample."""
    fine = np.arange(1024)
    coarse = np.arange(0, iq.size, fine.size)
    slow, fast = (np.exp(2j * np.pi * cycles_per_sample * n).astype("c8") for n in (coarse, fine))
    return np.asarray(iq * np.outer(slow, fast).ravel()[: iq.size])
