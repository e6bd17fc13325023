"""What theory expects of a point, and how far a measurement is from it."""

import numpy as np
from scipy import special

from hil.channel import Impairments
from hil.core.arrays import Floats
from hil.measure.intervals import Mapped, Mean
from hil.phy import Phy, Theory

_GRID_DB = np.arange(-50, 70.01, 0.1)


def expected(
    phy: Phy,
    snr_db: Floats,
    *,
    rate_mbps: float,
    length: int,
    impairments: Impairments | None = None,
) -> Theory | None:
    """In white noise, or on Rayleigh paths with maximal-ratio combining.

    None for any other channel.
    """
    given = impairments or Impairments()
    if given.interference or given.delay_spread_ns:
        return None
    if not given.paths:
        return phy.theory(snr_db, rate_mbps=rate_mbps, length=length)
    if not (steady := phy.theory(_GRID_DB, rate_mbps=rate_mbps, length=length)):
        return None
    # The paths' summed power is taken as gamma-distributed, which is exact where they are equal.
    powers = 10 ** (np.array(given.paths)[:, 1] / 10)
    order = powers.sum() ** 2 / np.sum(powers**2)
    edges = np.r_[0, 10 ** ((_GRID_DB[:-1] + 0.05) / 10), np.inf] / 10 ** (
        np.asarray(snr_db)[..., None] / 10
    )
    weights = np.diff(special.gammainc(order, order * edges))
    return Theory(weights @ steady.per, weights @ steady.ber, weights @ steady.raw_ber)


def gap_db(
    measured: Mean,
    phy: Phy,
    snr_db: float,
    *,
    rate_mbps: float,
    length: int,
    impairments: Impairments | None,
) -> Mapped | str:
    """How much less SNR theory needs for the raw BER that was measured."""
    grid = snr_db + np.linspace(-20, 20, 161)
    if not (
        theory := expected(phy, grid, rate_mbps=rate_mbps, length=length, impairments=impairments)
    ):
        return "no closed form is known for this link"
    if not measured.value:
        return "it takes some bit errors"
    falling = -np.log(np.maximum(np.minimum.accumulate(theory.raw_ber), 1e-300))

    def gap(ber: float) -> float:
        return snr_db - float(np.interp(-np.log(max(ber, 1e-300)), falling, grid))

    return Mapped(measured, gap(measured.value), lambda low, high: (gap(low), gap(high)))
