"""A signal analyser's view of one frame."""

import numpy as np

from hil.core.arrays import Complexes, Ints
from hil.dsp.qam import constellation
from hil.phy.dot11a import _format as fmt
from hil.phy.dot11a._fit import TRAINING, Fit, imbalance
from hil.phy.signs import EvmOptions, Inspection

STANDARD_SYMBOLS = 16
_PILOTS = slice(fmt.DATA_COUNT, None)


def nearest_labels(points: Complexes, mode: fmt.Mode) -> Ints:
    lattice = constellation(mode.bits_per_point)
    return np.asarray(np.abs(points[..., None].astype(np.complex64) - lattice).argmin(axis=-1))


def inspect(fit: Fit, mode: fmt.Mode, options: EvmOptions) -> Inspection:
    rows = len(fit.sent) if options.timing_tracking else TRAINING + STANDARD_SYMBOLS
    tones, sent = fit.bins[:rows, fmt.BINS], fit.sent[TRAINING:rows]
    if options.timing_tracking:
        tones = tones * np.exp(-1j * fit.drift * np.outer(fit.times, fmt.TONES))
    from_data = options.channel_estimate == "data"
    channel = fit.channel if from_data else (tones[:TRAINING] * fmt.LTF_POINTS).mean(axis=0)
    tones, weights = tones[TRAINING:], channel[_PILOTS] * sent[:, _PILOTS]
    common = np.vecdot(weights, tones[:, _PILOTS]) / (np.vecdot(weights, weights) + 1e-30) + 1e-30
    common = common if options.amplitude_tracking else common / np.abs(common)
    points = tones / (channel + 1e-15) / common[:, None]
    if options.reference == "nearest":
        nearest = constellation(mode.bits_per_point)[
            nearest_labels(points[:, : fmt.DATA_COUNT], mode)
        ]
        sent = np.hstack([nearest, sent[:, _PILOTS]])
    leakage = abs(fit.leakage) ** 2
    return Inspection(
        points.astype(np.complex64),
        np.abs(points - sent) ** 2,
        np.abs(fit.channel) ** 2,
        *imbalance(fit.rho),
        leakage=leakage / (fit.signal_power + leakage),
        too_short=len(fit.sent) < TRAINING + STANDARD_SYMBOLS,
    )
