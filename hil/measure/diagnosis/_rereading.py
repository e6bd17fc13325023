"""Mistakes that are proved by undoing them: the samples decode once they are read another way."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from hil.channel import shift
from hil.core.arrays import Iq
from hil.iq import other_readings
from hil.measure.levels import active_part
from hil.measure.spectrum import Spectrum
from hil.phy import Finding, Frame, Phy, Undecoded

_TRIAL_SAMPLES = 1 << 18
_USUAL_RATES_MHZ = (
    5,
    10,
    11,
    12.5,
    15.36,
    16,
    19.2,
    20,
    20.48,
    22,
    23.04,
    24,
    25,
    30,
    30.72,
    32,
    100 / 3,
    40,
    44,
    48,
    50,
    56,
    60,
    61.44,
    64,
    80,
    100,
    120,
    122.88,
    125,
    160,
    200,
)
_CLOCK_OR_RATE = 2e-3
_LEGAL_CLOCKS = 45e-6


@dataclass(frozen=True, slots=True)
class Reading:
    events: list[Frame | Undecoded]

    @classmethod
    def of(cls, phy: Phy, iq: Iq, rate_hz: float) -> Self:
        if phy.why_unreceivable(rate_hz) or not iq.size:
            return cls([])
        with np.errstate(all="ignore"):  # bytes read the wrong way can be any number at all
            return cls(list(phy.receive(iq, sample_rate_hz=rate_hz, symbols=True)))

    @property
    def frames(self) -> list[Frame]:
        return [event for event in self.events if isinstance(event, Frame)]

    @property
    def good(self) -> list[Frame]:
        return [frame for frame in self.frames if frame.fcs_ok]

    @property
    def spoilt(self) -> int:
        return sum(
            not e.fcs_ok if isinstance(e, Frame) else e.reason == "bad_header" for e in self.events
        )

    @property
    def evm_db(self) -> float:
        return float(np.median([frame.evm_db for frame in self.frames] or [np.inf]))

    def beats(self, other: "Reading") -> bool:
        if self.good and not other.good:
            return True
        likely = 2 * len(self.frames) > len(self.events) and self.evm_db < -3
        return likely and self.evm_db < other.evm_db - 8

    @property
    def proof(self) -> str:
        count = len(self.good) or len(self.frames)
        return (
            f"{count} {'frame' if count == 1 else 'frames'} {'decoded' if self.good else 'showed'}"
        )


def _trial(phy: Phy, iq: Iq, rate_hz: float) -> Reading:
    size = round(_TRIAL_SAMPLES * max(1, rate_hz / phy.sample_rate_hz))
    return Reading.of(phy, active_part(iq, size) if iq.size > 2 * size else iq, rate_hz)


def in_another_format(phy: Phy, stored: bytes, reading: Reading, rate_hz: float) -> Finding | None:
    trials = [
        (name, how, Reading.of(phy, iq[: 4 * _TRIAL_SAMPLES], rate_hz))
        for name, how, iq in other_readings(stored)
    ]
    if not (better := [trial for trial in trials if trial[2].beats(reading)]):
        return None
    name, how, best = min(
        better, key=lambda trial: (-len(trial[2].good), round(trial[2].evm_db / 3))
    )
    fix = "Check what wrote them" if how else f"Give the format {name}"
    detail = f"The samples are stored as {name}{how}: read that way, {best.proof}. {fix}."
    return Finding("wrong_format", None, detail, {"format": name})


def in_another_way(
    phy: Phy, iq: Iq, rate_hz: float, reading: Reading, *, known: bool
) -> Finding | None:
    rhythm = phy.rhythm(iq)
    at_its_rate = not rhythm or abs(rhythm.stretch * phy.sample_rate_hz / rate_hz - 1) < 0.01
    if at_its_rate:
        mirrored = _trial(phy, iq.conj(), rate_hz)
        if mirrored.good or (mirrored.beats(reading) and not known):
            detail = (
                f"The spectrum is inverted: with Q negated, {mirrored.proof}. "
                "Check for I and Q swapped, and for a mixer whose LO is on the high side."
            )
            return Finding("spectrum_inverted", None, detail)
        if mirrored.beats(reading):
            detail = (
                "The tones are mirrored, training and all. "
                "Check that the IFFT is not a forward FFT."
            )
            return Finding("transmitter_bug", "ifft", detail)
        if found := _off_centre(phy, iq, rate_hz, reading, known=known):
            return found
    return (
        _at_another_rate(phy, iq, rate_hz, rhythm.stretch * phy.sample_rate_hz, reading)
        if rhythm
        else None
    )


def _off_centre(
    phy: Phy, iq: Iq, rate_hz: float, reading: Reading, *, known: bool
) -> Finding | None:
    spectrum = Spectrum.of(
        active_part(iq, _TRIAL_SAMPLES), sample_rate_hz=rate_hz, rbw_hz=phy.sample_rate_hz / 200
    )
    level = np.log(scipy.ndimage.median_filter(spectrum.parts.mean(axis=0), 5, mode="wrap") + 1e-30)
    width = min(round(level.size * phy.min_sample_rate_hz / rate_hz), level.size - 1)
    offset_hz = float(
        spectrum.hz[scipy.ndimage.uniform_filter1d(level, width, mode="wrap").argmax()]
    )
    if abs(offset_hz) < phy.sample_rate_hz / 50:
        return None
    moved = _trial(phy, shift(iq, -offset_hz / rate_hz), rate_hz)
    if not moved.beats(reading):
        return None
    offset_hz += float(np.median([frame.cfo_hz for frame in moved.frames]))
    if known and abs(abs(offset_hz) / phy.sample_rate_hz - 0.5) < 0.01:
        detail = (
            "The signal is half the sample rate off centre. "
            "Check the IFFT's input for a missing fftshift."
        )
        return Finding("transmitter_bug", "ifft", detail)
    detail = (
        f"The signal is {offset_hz / 1e3:+.0f} kHz off centre, beyond the receiver's reach: "
        "moved back, "
        f"{moved.proof}. Check both radios' frequencies and reference clocks."
    )
    return Finding("carrier_offset", None, detail, {"cfo_hz": round(offset_hz)})


def _at_another_rate(
    phy: Phy, iq: Iq, rate_hz: float, rough_hz: float, reading: Reading
) -> Finding | None:
    usual = [
        mhz * 1e6
        for mhz in _USUAL_RATES_MHZ
        if abs(mhz * 1e6 / rough_hz - 1) < 0.012 and mhz * 1e6 != rate_hz
    ]
    nearby = [rough_hz * (1 + step * 1e-3) for step in sorted(range(-6, 7), key=abs)]
    for trial_hz in usual + nearby * (abs(rough_hz / rate_hz - 1) > 5e-4 or reading.evm_db > -10):
        trial = _trial(phy, iq, trial_hz)
        if not trial.good:
            continue
        errors = [
            frame.clock_error_ppm for frame in trial.good if np.isfinite(frame.clock_error_ppm)
        ]
        true_hz = trial_hz / (1 + float(np.median(errors or [0])) * 1e-6)
        if abs(miss := rate_hz / true_hz - 1) < _LEGAL_CLOCKS:
            return None
        if abs(miss) < _CLOCK_OR_RATE:
            detail = (
                f"The transmitter's sample clock is {miss * 1e6:+.0f} ppm off: with that undone, "
                f"{trial.proof}. "
                "Check both reference clocks, and the rate that each converter really has."
            )
            return Finding("clock_offset", None, detail, {"clock_error_ppm": round(miss * 1e6)})
        likely_hz = next((hz for hz in usual if abs(hz / true_hz - 1) < 2e-4), round(true_hz, -3))
        return _rate_finding(phy, rate_hz, likely_hz, f"at that rate {trial.proof}")
    if abs(rough_hz / rate_hz - 1) > 0.02 and not reading.events and _fills(phy, iq, rough_hz):
        return _rate_finding(
            phy,
            rate_hz,
            next(iter(usual), round(rough_hz, -5)),
            "the symbols' period shows it, though no frame decodes",
        )
    return None


def _fills(phy: Phy, iq: Iq, rate_hz: float) -> bool:
    """Whether the spectrum is as wide as the PHY's would be, if the samples were at that rate."""
    density = Spectrum.of(
        active_part(iq, _TRIAL_SAMPLES), sample_rate_hz=1, rbw_hz=1 / 128
    ).parts.mean(axis=0)
    share = float(
        np.mean(density - density.min() > (np.quantile(density, 0.9) - density.min()) / 3)
    )
    expected = phy.min_sample_rate_hz / rate_hz
    return density.min() > density.max() / 6 if expected > 1 else abs(share / expected - 1) < 0.25


def _rate_finding(phy: Phy, rate_hz: float, likely_hz: float, proof: str) -> Finding:
    finding = Finding(
        "wrong_sample_rate", None,
        f"The samples are likely at {likely_hz / 1e6:.6g} MS/s, not {rate_hz / 1e6:g}: {proof}. "
        "Check the sample rate that was given, and the channel's width.",
        {"sample_rate_hz": likely_hz},
    )  # fmt: skip
    too_slow = phy.why_unreceivable(likely_hz)
    return (
        replace(finding, detail=f"{finding.detail} That is too slow to hold the signal.")
        if too_slow
        else finding
    )
