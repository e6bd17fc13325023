"""Error rates of an ideal receiver in white noise."""

from functools import cache

import numpy as np

from hil.core.arrays import Floats
from hil.dsp import error_rates
from hil.phy.base import Theory
from hil.phy.dot11a import _format as fmt

# Es/N0 for a PER of 10 % at 1000 octets, by simulation with a perfect channel estimate, to 0.1 dB.
IDEAL_DB = {6: 0.6, 9: 3.2, 12: 3.6, 18: 6.2, 24: 9.2, 36: 12.5, 48: 16.6, 54: 18.0}


def ideal_rates(snr_db: Floats, mode: fmt.Mode, length: int) -> Theory:
    """The exact uncoded BER, and union-bound estimates of the coded BER and the PER."""
    es_n0, bits = (
        10 ** (np.asarray(snr_db) / 10) * fmt.FFT_SIZE / fmt.TONES.size,
        mode.bits_per_point,
    )
    raw = error_rates.gray(es_n0 / bits, bits)
    if mode.code_rate == fmt.UNCODED:
        return Theory(-np.expm1(8 * length * np.log1p(-raw)), raw, raw)
    events, errors = error_rates.union_bound(es_n0, bits, mode.code_rate)
    return Theory(-np.expm1(-8 * length * events), np.minimum(errors, 0.5), raw)


@cache
def required_snr_db(mode: fmt.Mode, length: int, per: float) -> float:
    """The simulated figure, moved by as much as the union bound moves with the length and
    the PER.
    """
    snr_db = IDEAL_DB[mode.mbps] + np.linspace(6, -6, 121)
    here, there = (
        np.interp(np.log(target), np.log(ideal_rates(snr_db, mode, octets).per + 1e-300), snr_db)
        for octets, target in ((length, per), (1000, 0.1))
    )
    return float(IDEAL_DB[mode.mbps] - 10 * np.log10(fmt.FFT_SIZE / fmt.TONES.size) + here - there)
