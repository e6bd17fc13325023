"""What theory expects of a point, and how far a measurement is from it."""

import math

import numpy as np
import scipy

from hil.channel import Impairments
from hil.core.arrays import Floats
from hil.measure.intervals import Mapped, Mean
from hil.phy import Phy, Theory
from hil.phy.ofdm import Ofdm

_GRID_DB = np.arange(-50, 70.01, 0.1)
# What an ideal receiver undoes at no cost.
_HARMLESS = {
    "clock_error_ppm", "delay_samples", "timing_samples", "cfo_hz", "if_hz", "if_sample_rate_hz",
}  # fmt: skip
_FADING = {"fading", "rice_k_db", "doppler_hz", "paths", "channel"}
# These only describe another, and do nothing where that is off.
_DETAILS = {
    "backoff_db", "rapp_smoothness", "clip_filter", "spur_hz", "sir_db", "interference_with",
    "interference_hz", "interference_width_hz",
}  # fmt: skip
_WIDEST_DB = 20
_RAKES = ("802.11b", "dsss")
_SMALL_LOSS_DB, _NO_LOSS_DB = 1, 0.1


def acting(impairments: Impairments | None) -> set[str]:
    """The keys that change the signal."""
    return set((impairments or Impairments()).model_dump(exclude_defaults=True)) - _DETAILS


def expected(
    phy: Phy,
    snr_db: Floats,
    *,
    rate_mbps: float,
    length: int,
    impairments: Impairments | None = None,
) -> Theory | None:
    """In white noise, in fading, or for plain OFDM with a little Wiener phase noise.

    None for any other channel, and NaN where a form does not hold.
    """
    given, snr_db = impairments or Impairments(), np.asarray(snr_db, float)
    keys = acting(given) - _HARMLESS
    if not keys:
        return phy.theory(snr_db, rate_mbps=rate_mbps, length=length)
    if keys == {"phase_noise_linewidth_hz"} and isinstance(phy, Ofdm) and phy.pcc == 1:
        loss_db = phase_noise_loss_db(phy, snr_db, given.phase_noise_linewidth_hz)
        held = np.where(loss_db <= _SMALL_LOSS_DB, snr_db - loss_db, np.nan)
        return phy.theory(held, rate_mbps=rate_mbps, length=length)
    if (
        keys <= _FADING
        and (given.fading or given.profile)
        and not (given.channel and not given.profile)
    ):
        steady = phy.theory(_GRID_DB, rate_mbps=rate_mbps, length=length)
        return _faded(phy, steady, snr_db, given) if steady and not phy.bands() else None
    return None


def phase_noise_loss_db(phy: Ofdm, snr_db: Floats, linewidth_hz: float) -> Floats:
    """11 / (6 ln 10) * 4 pi N b / W * Es/N0, where b is half of the linewidth.

    >>> phase_noise_loss_db(Ofdm(), np.array(20.0), 200).round(2).item()
    0.32
    """
    wander = 2 * math.pi * linewidth_hz * phy.fft_size / phy.sample_rate_hz
    return np.asarray(
        11 / (6 * math.log(10)) * wander * 10 ** (snr_db / 10) * phy.layout.esn0_over_snr
    )


def _faded(phy: Phy, steady: Theory, snr_db: Floats, given: Impairments) -> Theory | None:
    """The rates in white noise, averaged over the power that the channel lets through."""
    delays_ns, powers_db = np.array(given.profile or [(0, 0)], float).T
    places = np.rint(delays_ns * 1e-9 * phy.oversample * phy.sample_rate_hz)
    powers = np.bincount(np.unique(places, return_inverse=True)[1], 10 ** (powers_db / 10))
    ofdm, flat = phy if isinstance(phy, Ofdm) else None, powers.size == 1
    if flat and (ofdm or not given.doppler_hz):
        k = 10 ** (given.rice_k_db / 10) if given.fading == "rice" else 0
        if k and len(delays_ns) > 1:
            return None
        gain = scipy.stats.ncx2(2, 2 * k, scale=0.5 / (1 + k)) if k else scipy.stats.expon()
    elif given.fading == "rice":
        return None
    elif ofdm and ofdm.pcc == 1 and np.ptp(places) <= ofdm.layout.guard - ofdm.layout.window:
        gain = scipy.stats.expon()  # on each tone
    elif phy.name in _RAKES and not given.doppler_hz:
        # With maximal-ratio combining. A gamma distribution is exact where the paths are equal.
        order = powers.sum() ** 2 / np.sum(powers**2)
        gain = scipy.stats.gamma(order, scale=1 / order)
    else:
        return None
    snr = 10 ** (snr_db[..., None] / 10)
    weights = np.diff(gain.cdf(np.r_[0, 10 ** ((_GRID_DB[:-1] + 0.05) / 10), np.inf] / snr))
    per, ber, raw = (weights @ rates for rates in (steady.per, steady.ber, steady.raw_ber))
    if not ofdm or (flat and not given.doppler_hz):
        return Theory(per, ber, raw)
    # A frame's bits now fade apart, and a channel that moves within a symbol mixes its tones.
    mixed = (math.pi * given.doppler_hz * ofdm.fft_size / ofdm.sample_rate_hz) ** 2 / 6
    raw = np.where(
        10 * np.log10(1 + mixed * snr[..., 0] * ofdm.layout.esn0_over_snr) < _NO_LOSS_DB,
        raw,
        np.nan,
    )
    return Theory(raw * np.nan, raw * np.nan if ofdm.coding else raw, raw)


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
    grid = snr_db + np.linspace(-_WIDEST_DB, _WIDEST_DB, 161)
    if not (
        theory := expected(phy, grid, rate_mbps=rate_mbps, length=length, impairments=impairments)
    ):
        return "no closed form is known for this link"
    if not (held := np.isfinite(theory.raw_ber))[grid.size // 2 + 2]:
        return "the closed form does not hold at so high an SNR"
    if not measured.value:
        return "it takes some bit errors"
    grid, rates = grid[held], theory.raw_ber[held]
    falling = -np.log(np.maximum(np.minimum.accumulate(rates), 1e-300))

    def gap(ber: float) -> float:
        """Beyond where the form holds, the gap is as wide as any that is looked for."""
        level = -np.log(max(ber, 1e-300))
        return snr_db - float(np.interp(level, falling, grid, right=snr_db + _WIDEST_DB))

    return Mapped(measured, gap(measured.value), lambda low, high: (gap(low), gap(high)))
