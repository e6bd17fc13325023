"""Why a signal is not what it should be, from its samples. It works where no frame decodes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from hil.core.arrays import Iq
from hil.measure.diagnosis import _raw, _rereading
from hil.measure.diagnosis._causes import causes
from hil.measure.health import CaptureHealth
from hil.phy import Finding, Frame, Phy, Symbols

__all__ = ["Clues", "diagnose"]

_MOST_FRAMES, _ENOUGH_FRAMES = 12, 4
_GARBLED_DB = -12
_STRONG_SPUR = 0.01


@dataclass(frozen=True, slots=True)
class Clues:
    """What is known beside the samples. None of it is needed."""

    first_sample: int = 0  # their place in a longer recording
    stored: bytes = b""  # the same stretch as a file holds it
    psdus: Sequence[bytes] = ()  # that a transmitter was given, in order
    rate_mbps: float | None = None
    truths: Mapping[int, Symbols] = field(default_factory=dict)  # by a frame's first sample
    frames_missing: bool = False
    evm_missed: bool = False


def diagnose(
    phy: Phy, iq: Iq, *, sample_rate_hz: float, clues: Clues | None = None
) -> list[Finding]:
    """Findings, likeliest first. A healthy signal has none."""
    clues = clues or Clues()
    health = CaptureHealth()
    list(health.watch([iq]))
    iq = np.nan_to_num(iq, posinf=0, neginf=0)
    peak = float(np.abs(iq.view(np.float32)).max(initial=0))
    iq = iq / np.float32(peak) if peak > 1e-30 else np.zeros_like(iq)
    reading = _rereading.Reading.of(phy, iq, sample_rate_hz)
    if (reading.evm_db > _GARBLED_DB or health.problem) and (
        found := _rereading.in_another_format(phy, clues.stored, reading, sample_rate_hz)
    ):
        return [found]
    if health.problem and not reading.events:
        fault = "bad_samples" if health.varies or health.not_finite else "no_signal"
        return [
            Finding(
                fault,
                None,
                f"The capture {health.problem}. Check its format, "
                "and that the converter was running.",
            )
        ]
    findings = _from_samples(phy, iq, sample_rate_hz, reading, clues)
    if health.problem:
        findings.insert(
            0, Finding("bad_samples", None, f"The capture {health.problem}. Check what wrote it.")
        )
    return findings


def _from_samples(
    phy: Phy, iq: Iq, rate_hz: float, reading: _rereading.Reading, clues: Clues
) -> list[Finding]:
    if not reading.good and (
        found := _rereading.in_another_way(phy, iq, rate_hz, reading, known=bool(clues.psdus))
    ):
        return [found]
    if why := phy.why_unreceivable(rate_hz):
        return [Finding("wrong_sample_rate", None, f"{why}.")]
    structural = phy.examine(
        iq,
        reading.events,
        sample_rate_hz=rate_hz,
        first_sample=clues.first_sample,
        psdus=clues.psdus,
        rate_mbps=clues.rate_mbps,
    )
    troubled = clues.frames_missing or reading.spoilt > 0
    if structural and (troubled or clues.evm_missed or not reading.frames):
        return structural
    if not reading.frames:
        others = any(not isinstance(e, Frame) and e.reason != "bad_header" for e in reading.events)
        return (
            []
            if others and not troubled
            else _raw.without_frames(phy, iq, rate_hz, headers=reading.spoilt)
        )
    # Symbols that are only the decoder's guess would add errors of their own.
    known = [
        (f, clues.truths.get(f.start_sample) or f.reencoded)
        for f in reading.frames
        if f.fcs_ok or f.start_sample in clues.truths
    ]
    guessed = [
        (f, f.reencoded) for f in reading.frames if not (f.fcs_ok or f.start_sample in clues.truths)
    ]
    if (
        not sum(frame.end_sample - frame.start_sample for frame, _ in known)
        > sum(f.end_sample - f.start_sample for f, _ in guessed) / _ENOUGH_FRAMES
    ):
        known += [pair for pair in guessed if pair[0].evm_db < 3 or not known]
    chosen = [
        (f, truth)
        for f, truth in known[:: max(1, len(known) // _MOST_FRAMES)][:_MOST_FRAMES]
        if truth
    ]
    symptoms = phy.symptoms(iq, chosen, sample_rate_hz=rate_hz)
    if symptoms and troubled:  # wrong decisions can swallow a spur
        line_hz, line = _raw.strongest_line(iq, rate_hz)
        is_leakage = abs(line_hz - symptoms.cfo_hz) < rate_hz / 400
        if line > max(_STRONG_SPUR, symptoms.noise / 3) and not is_leakage:
            symptoms = replace(
                symptoms,
                spur=max(line, symptoms.spur),
                spur_hz=line_hz,
                noise=min(symptoms.noise, line / 2),
            )
    spoilt = [frame for frame in reading.frames if not frame.fcs_ok] or reading.frames
    typical = sorted(spoilt, key=lambda frame: frame.evm_db)[len(spoilt) // 2]
    flaws = (
        causes(
            phy,
            symptoms,
            typical,
            railed=_raw.railed_share(iq),
            troubled=troubled,
            evm_missed=clues.evm_missed,
        )
        if symptoms
        else []
    )
    if (
        troubled
        and not symptoms
        and typical.snr_db < phy.required_snr_db(typical.rate_mbps, length=len(typical.psdu)) + 3
    ):
        detail = (
            f"The SNR is {typical.snr_db:.1f} dB. Check the level, the path's loss and any "
            "interference."
        )
        flaws = [Finding("low_snr", None, detail, {"snr_db": round(typical.snr_db, 1)})]
    if troubled and not flaws:
        flaws = [_raw.unexplained(reading, typical, clues.first_sample)]
    return structural + flaws
