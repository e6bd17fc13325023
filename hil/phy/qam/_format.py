"""A frame in symbols: silence for the first pulse to rise in, preamble, header and payload."""

import numpy as np

from hil.core.arrays import Iq
from hil.dsp.pulses import REACH
from hil.phy.mapped_link import known_points
from hil.phy.own_link import HEADER_BITS, header_bits

SAMPLES = 2  # a symbol, at the base rate
QUIET = REACH  # at each end
HEAD = 256 + HEADER_BITS
# The head makes up for the silence, so that a point's SNR does not depend on the frame's length.
_BOOST = np.float32(np.sqrt(1 + 2 * QUIET / HEAD))
PREAMBLE = known_points(HEAD - HEADER_BITS, "preamble") * _BOOST
RMS = 0.25


def head_points(length: int) -> Iq:
    return np.concatenate([PREAMBLE, _BOOST - 2 * _BOOST * header_bits(length)])
