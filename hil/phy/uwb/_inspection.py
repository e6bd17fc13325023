"""A signal analyser's view of one frame."""

import math

import numpy as np

from hil.core.arrays import Floats32, Iq
from hil.dsp.mixing import shift
from hil.dsp.ofdm import power
from hil.phy.signs import EvmOptions, Inspection
from hil.phy.uwb import _format as fmt

_PILOTS = slice(fmt.DATA_COUNT, None)


def inspect(
    points: Iq, sent: Iq, energy: Floats32, mode: fmt.Mode, options: EvmOptions, *, leakage: float,
    mirrored: bool,
) -> Inspection:  # fmt: skip
    """`mirrored` says that a tone's image falls in its own band."""
    gain_db = phase_deg = math.nan
    if mirrored and not mode.real and points.size:  # a real waveform has nothing on Q
        basis = np.stack([sent.ravel(), sent[:, fmt.MIRROR].conj().ravel()], axis=1)
        (direct, image), *_ = np.linalg.lstsq(basis.astype(complex), points.ravel())
        q_over_i = (direct - image) / (direct + image + 1e-30)
        gain_db, phase_deg = -20 * math.log10(abs(q_over_i) + 1e-30), np.angle(q_over_i, deg=True)
    if options.channel_estimate == "data" and points.size:
        heard, known = (x.reshape(-1, fmt.SLOTS, x.shape[1]) for x in (points, sent))
        if len(known) > 1:
            rest = (heard * known.conj()).sum(axis=0) / power(known).sum(axis=0)
            points = (heard / (rest + np.float32(1e-15))).reshape(points.shape)
    if options.amplitude_tracking:
        levels = np.abs(np.vecdot(sent[:, _PILOTS], points[:, _PILOTS])) / fmt.PILOT_TONES.size
        points = points / (levels[:, None] + np.float32(1e-15))
    if options.reference == "nearest":
        most, unit = (3, 1 / math.sqrt(10)) if mode.dcm else (1, 1 / math.sqrt(2))
        parts = np.ascontiguousarray(points[:, : fmt.DATA_COUNT]).view(np.float32) / unit
        nearest = (2 * np.floor(parts / 2) + 1).clip(-most, most) * unit
        sent = np.hstack([nearest.view(np.complex64), sent[:, _PILOTS]])
    return Inspection(
        points,
        power(points - sent).astype(float),
        energy.astype(float),
        gain_db,
        float(phase_deg),
        leakage,
        too_short=not points.size,
    )


def carrier_share(span: Iq, cycles_per_sample: float) -> float:
    """Of a frame's power. No symbol has any of its own at the carrier."""
    carrier = abs(complex(shift(span, -cycles_per_sample).mean(dtype=complex))) ** 2
    return carrier / (float(power(span).mean(dtype=float)) + 1e-60)
