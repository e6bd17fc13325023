"""Error rates of an ideal receiver in white noise."""

from functools import cache

import numpy as np

from hil.core.arrays import Floats
from hil.dsp.error_rates import psk
from hil.phy.base import Theory
from hil.phy.uwb import _format as fmt

_DISTANCES, _TERMS = 26, 6


@cache
def distance_spectrum(mode: fmt.Mode) -> Floats:
    """By distance: the error events that begin at an input bit, and the wrong bits in them.

    >>> int(np.flatnonzero(distance_spectrum(fmt.HEADER_MODE)[0])[0])
    15
    """
    kept, registers = fmt.kept(mode), np.arange(128)
    outputs = ((registers[:, None] >> np.arange(7)) & 1) @ fmt.CODE.taps.T & 1
    spectrum = np.zeros((2, _DISTANCES))
    for phase in range(len(kept)):
        paths = np.zeros((128, 2, _DISTANCES + 3))  # by what the register holds
        paths[1, :, 0] = 1
        for step in range(phase, phase + 400):
            costs = outputs @ kept[step % len(kept)]
            for cost in (1, 2, 3):
                paths[costs == cost] = np.roll(paths[costs == cost], cost, axis=-1)
            paths[..., _DISTANCES:] = 0
            states = paths[:64] + paths[64:]
            spectrum += states[0, :, :_DISTANCES]
            states[0] = 0
            if not states.any():
                break
            paths = np.repeat(states, 2, axis=0)
            paths[1::2, 1] += paths[1::2, 0]
    spectrum[:, np.flatnonzero(spectrum[0])[0] + _TERMS :] = 0
    return spectrum / len(kept)


def ideal_rates(snr_db: Floats, mode: fmt.Mode, length: int) -> Theory:
    """The exact BER before the decoder, and union-bound estimates after it.

    DCM only rotates two QPSK points, so in white noise the two are alike.
    """
    per_tone = 10 ** (np.asarray(snr_db) / 10) * fmt.SYMBOL / (2 * fmt.EDGE_TONE)
    per_bit = per_tone * mode.copies * fmt.DATA_COUNT / mode.symbol_bits
    pairwise = psk(per_bit[..., None] * np.arange(_DISTANCES))
    events, errors = np.moveaxis(pairwise @ distance_spectrum(mode).T, -1, 0)
    return Theory(-np.expm1(-8 * length * events), np.minimum(errors, 0.5), psk(per_bit))
