"""Error rates of an ideal receiver in white noise."""

from functools import cache

import numpy as np

from hil.core.arrays import Floats
from hil.dsp.qam import axis_bits, half_distance
from hil.phy.base import Theory
from hil.phy.dot11a import _format as fmt

# By code rate: input bits in a puncturing period, then for each distance the number of error
# events and the number of bit errors in them, both summed over the period.
_SPECTRA = {
    "1/2": (1, {10: (11, 36), 12: (38, 211), 14: (193, 1404), 16: (1331, 11633),
                18: (7275, 77433), 20: (40406, 502690)}),
    "2/3": (2, {6: (1, 3), 7: (16, 70), 8: (48, 285), 9: (158, 1276), 10: (642, 6160),
                11: (2435, 27128)}),
    "3/4": (3, {5: (8, 42), 6: (31, 201), 7: (160, 1492), 8: (892, 10469), 9: (4512, 62935)}),
}  # fmt: skip
# By bits on an axis: the weight of Q(x), Q(3x), Q(5x) ... in the uncoded BER.
_UNCODED = {1: (1,), 2: (3 / 4, 2 / 4, -1 / 4), 3: (7 / 12, 6 / 12, -1 / 12, 0, 1 / 12, 0, -1 / 12)}
# By bits on an axis: the share of bits whose nearest opposite is 1, 2, 3 ... levels away.
_NEIGHBOURS = {1: (1,), 2: (3 / 4, 1 / 4), 3: (7 / 12, 3 / 12, 1 / 12, 1 / 12)}
# Es/N0 for a PER of 10 % at 1000 octets, by simulation with a perfect channel estimate, to 0.1 dB.
IDEAL_DB = {6: 0.6, 9: 3.2, 12: 3.6, 18: 6.2, 24: 9.2, 36: 12.5, 48: 16.6, 54: 18.0}
_ANGLES = (np.arange(64) + 0.5) * np.pi / 128


def ideal_rates(snr_db: Floats, mode: fmt.Mode, length: int) -> Theory:
    """The exact uncoded BER, and union-bound estimates of the coded BER and the PER.

    The estimates assume ideal interleaving, and are too high where the BER is above about 1e-3.
    Both use Craig's form of Q, which turns a sum over a path's bits into a product.
    """
    planes = axis_bits(mode.bits_per_point)
    es_n0 = 10 ** (np.asarray(snr_db) / 10) * fmt.FFT_SIZE / fmt.TONES.size
    exponent = es_n0[..., None] * (half_distance(mode.bits_per_point) / np.sin(_ANGLES)) ** 2
    raw = sum(w * np.exp(-exponent * (2 * n + 1) ** 2) for n, w in enumerate(_UNCODED[planes]))
    one_bit = sum(w * np.exp(-exponent * (n + 1) ** 2) for n, w in enumerate(_NEIGHBOURS[planes]))
    if mode.code_rate == fmt.UNCODED:
        ber = np.mean(raw, axis=-1) / 2
        return Theory(-np.expm1(8 * length * np.log1p(-ber)), ber, ber)
    period, spectrum = _SPECTRA[mode.code_rate]
    pairwise = np.stack([np.mean(one_bit**d, axis=-1) / 2 for d in spectrum], axis=-1)
    events, errors = np.moveaxis(pairwise @ np.array(list(spectrum.values())) / period, -1, 0)
    return Theory(
        per=-np.expm1(-8 * length * events),
        ber=np.minimum(errors, 0.5),
        raw_ber=np.mean(raw, axis=-1) / 2,
    )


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
