"""A single-carrier frame as an analyser sees it: chip centres, with no filter and no equaliser."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from hil.core.arrays import Iq
from hil.dsp.ofdm import power
from hil.dsp.resample import sample_at
from hil.phy.base import Frame
from hil.phy.signs import Inspection, Symptoms

JUDGED_CHIPS = 1000


@dataclass(frozen=True, slots=True, eq=False)
class Fit:
    sent: Iq
    heard: Iq  # on their scale, with the carrier, the clock and any constant taken out
    image: complex
    leak: complex


def _on_both_axes(chips: Iq) -> bool:
    """Chips on one axis are their own image, and cannot show it."""
    return bool(abs(np.mean(chips**2)) < 0.5)


def fit(iq: Iq, frame: Frame, sent: Iq, *, samples_a_chip: float, sample_rate_hz: float) -> Fit:
    """At the capture's own rate, so that a wide pulse is not cut down to the receiver's band."""
    sent = sent.ravel()[:JUDGED_CHIPS]
    chips = np.arange(sent.size)
    step = samples_a_chip / (1 + np.nan_to_num(frame.clock_error_ppm) * 1e-6)
    first = frame.start_sample + float(frame.details["payload_after"])
    mirrored = sent.conj() * _on_both_axes(sent)
    columns = np.column_stack(
        [sent, mirrored, np.ones(sent.size), 1j * sent * np.linspace(-1, 1, sent.size)]
    )
    inverse = np.linalg.pinv(columns, rcond=1e-3)
    turning = np.exp(-2j * np.pi * frame.cfo_hz / sample_rate_hz * step * chips)

    def at(shift: float) -> Fit:
        heard = sample_at(iq, start=first + shift * step, step=step, count=sent.size) * turning
        gain, image, leak, slope = inverse @ heard
        gain += 1e-30
        heard = (
            (heard - leak)
            / gain
            * np.exp(-1j * (slope / gain).real * np.linspace(-1, 1, sent.size))
        )
        return Fit(sent, heard.astype(np.complex64), complex(image / gain), complex(leak / gain))

    def error(shift: float) -> float:
        return float(power(at(shift).heard - sent).mean())

    return at(scipy.optimize.minimize_scalar(error, bounds=(-0.4, 0.4), options={"xatol": 1e-3}).x)


def _balance(found: Fit) -> tuple[float, float]:
    if not _on_both_axes(found.sent):
        return math.nan, math.nan
    ratio = (1 - found.image) / (1 + found.image)
    return -20 * math.log10(abs(ratio) + 1e-9), math.degrees(np.angle(ratio))


def inspection(found: Fit, figures: dict[str, float]) -> Inspection:
    errors, leak = power(found.heard - found.sent), abs(found.leak) ** 2
    return Inspection(
        found.heard[:, None],
        errors[:, None].astype(float),
        np.ones(1),
        *_balance(found),
        leak / (1 + leak),
        found.sent.size < JUDGED_CHIPS,
        {"peak_evm": math.sqrt(errors.max())} | figures,
    )


def symptoms(fits: list[Fit], frames: list[Frame], chip_rate_hz: float) -> Symptoms:
    """The errors are split into echoes, an image, phase and the rest."""
    echoes, phases, rests = [], [], []
    for found in fits:
        lagged = np.column_stack([np.roll(found.sent, lag) for lag in range(-3, 13)])
        taps = np.linalg.lstsq(lagged, found.heard, rcond=1e-3)[0]
        left = (found.heard - lagged @ taps - found.image * found.sent.conj()) * found.sent.conj()
        echoes.append(power(taps) / power(taps).sum())
        phases.append(max(float(np.var(left.imag) - 1.3 * np.var(left.real)), 0))
        rests.append(float(power(left).mean()))
    profile, delays = np.mean(echoes, axis=0), np.arange(-3, 13) / chip_rate_hz * 1e9
    worst = max(fits, key=lambda found: found.sent.size)
    gain_db, phase_deg = _balance(worst)
    noise = float(np.median([10 ** (-frame.snr_db / 10) for frame in frames]))
    late = float(profile[5:].sum() + profile[:2].sum())  # a pulse reaches only its neighbours
    return Symptoms(
        error=float(np.mean(rests)),
        noise=noise,
        cfo_hz=float(np.median([frame.cfo_hz for frame in frames])),
        clock_error_ppm=float(
            np.median(np.nan_to_num([frame.clock_error_ppm for frame in frames]))
        ),
        dc=0,
        leakage=float(np.median([abs(found.leak) ** 2 for found in fits])),
        image=0
        if math.isnan(gain_db)
        else max(abs(worst.image) ** 2 - 9 * rests[0] / worst.sent.size, 0),
        iq_gain_db=gain_db,
        iq_phase_deg=phase_deg,
        image_is_receivers=False,
        phase_noise=float(np.median(phases)) * (np.median(phases) > 0.004),
        distortion=0,
        clipped=False,
        limit_db=0,
        spur=0,
        spur_hz=0,
        ripple_db=0,
        rough_ripple_db=0,
        late_echo=late * (late > 0.03 + 30 * noise / worst.sent.size),
        delay_spread_ns=float(np.sqrt(max(profile @ delays**2 - (profile @ delays) ** 2, 0))),
    )
