"""Symptoms to findings, in the order of the error that each causes.

A flaw is named when it is worse than a working radio's, whether or not frames are lost to it.
Noise is named only when it explains a loss, since no level of it is wrong by itself.
"""

from collections.abc import Iterator

from hil.measure.diagnosis._raw import clipping, spur
from hil.measure.levels import db
from hil.phy import Finding, Frame, Phy, Symptoms

_NOTABLE = 10 ** (-30 / 10)
_SHARE_OF_A_MISS = 0.25
_MAX_DC = 10 ** (-15.5 / 10)
_MAX_CFO_SHARE = 0.008  # of the base rate: 160 kHz, more than 25 ppm at 6 GHz
_MAX_CLOCK_PPM = 45
_RIPPLE_DB, _ROUGH_RIPPLE_DB, _LATE_ECHO = 3.2, 1.8, 10 ** (-22 / 10)
_MIN_RAILED = 0.002
_NOISE_MARGIN_DB = 3


def causes(
    phy: Phy, seen: Symptoms, typical: Frame, *, railed: float, troubled: bool, evm_missed: bool
) -> list[Finding]:
    least = min(_NOTABLE, _SHARE_OF_A_MISS * (seen.error + seen.image)) if evm_missed else _NOTABLE
    ranked = [*_flaws(seen, least, railed), *_offsets(phy, seen)]
    snr_db, needed_db = (
        -db(seen.noise),
        phy.required_snr_db(typical.rate_mbps, length=len(typical.psdu)),
    )
    faded = seen.ripple_db > _RIPPLE_DB or seen.rough_ripple_db > _ROUGH_RIPPLE_DB
    if faded or seen.late_echo > _LATE_ECHO:
        detail = (
            f"The channel has echoes: its delay spread is about {seen.delay_spread_ns:.0f} ns, "
            "and its tones' "
            f"powers vary by {seen.ripple_db:.1f} dB RMS. Check for reflections, "
            "mismatched cables and narrow filters."
        )
        harm = max(seen.late_echo / 4, _NOTABLE, seen.noise * (1.5 if snr_db > needed_db else 0.5))
        ranked.append(
            (
                harm,
                Finding(
                    "multipath", None, detail, {"delay_spread_ns": round(seen.delay_spread_ns)}
                ),
            )
        )
    loses_frames = troubled and snr_db < needed_db + _NOISE_MARGIN_DB
    if loses_frames or (evm_missed and seen.noise > 0.4 * (seen.error + seen.image)):
        need = f", and {typical.rate_mbps:g} Mb/s needs {needed_db:.1f} dB at best" * loses_frames
        detail = (
            f"The SNR is {snr_db:.1f} dB{need}. Check the level, the path's loss, "
            "the RX gain and the transmitter's own noise."
        )
        ranked.append((seen.noise, Finding("low_snr", None, detail, {"snr_db": round(snr_db, 1)})))
    return [finding for _, finding in sorted(ranked, key=lambda pair: -pair[0])]


def _flaws(seen: Symptoms, least: float, railed: float) -> Iterator[tuple[float, Finding]]:
    if railed > _MIN_RAILED:
        yield (
            max(seen.distortion, seen.error - seen.noise, 2 * seen.noise * (railed > 0.05)),
            clipping(railed),
        )
    elif seen.distortion > least:
        fault, what = ("clipping", "clipped") if seen.clipped else ("compression", "compressed")
        fix = (
            "Lower the digital level, and check for fixed-point overflow"
            if seen.clipped
            else "Back off the amplifier, or lower the input level"
        )
        detail = (
            f"The peaks are {what} from about {seen.limit_db:.0f} dB above the mean power, "
            f"which gives an error of {db(seen.distortion):.0f} dB. {fix}."
        )
        yield (
            seen.distortion,
            Finding(fault, None, detail, {"error_db": round(db(seen.distortion), 1)}),
        )
    if seen.image > least:
        whose = (
            "receiver's"
            if seen.image_is_receivers
            else "transmitter's"
            if abs(seen.cfo_hz) > 2e3
            else "link's"
        )
        detail = (
            f"The {whose} I and Q differ by {seen.iq_gain_db:+.2f} dB and "
            f"{seen.iq_phase_deg:+.1f} degrees, "
            f"which puts an image at {db(seen.image):.0f} dB. Run its IQ calibration, "
            "and check both paths."
        )
        values = {
            "iq_gain_db": round(seen.iq_gain_db, 2),
            "iq_phase_deg": round(seen.iq_phase_deg, 2),
        }
        yield seen.image, Finding("iq_imbalance", None, detail, dict(values))
    if seen.phase_noise > least:
        detail = (
            f"The carrier's phase wanders, which gives an error of {db(seen.phase_noise):.0f} dB. "
            "Check the reference clock, the synthesiser's loop and its supply."
        )
        yield (
            seen.phase_noise,
            Finding("phase_noise", None, detail, {"error_db": round(db(seen.phase_noise), 1)}),
        )
    if seen.spur > least:
        yield seen.spur, spur(seen.spur_hz, seen.spur)


def _offsets(phy: Phy, seen: Symptoms) -> Iterator[tuple[float, Finding]]:
    """This receiver undoes them. Others may not, so they rank as small errors would."""
    if (offset := max(seen.dc, seen.leakage)) > _MAX_DC:
        whose = (
            "The receiver has DC"
            if seen.dc > seen.leakage
            else "The carrier leaks"
            if abs(seen.cfo_hz) > 2e3
            else "There is DC, or carrier leakage,"
        )
        detail = (
            f"{whose} at {db(offset):+.0f} dB of the signal. Run the DC calibration, "
            "or tune off centre."
        )
        yield offset / 20, Finding("dc_offset", None, detail, {"level_db": round(db(offset), 1)})
    if (times := abs(seen.cfo_hz) / (_MAX_CFO_SHARE * phy.sample_rate_hz)) > 1:
        detail = (
            f"The carrier is {seen.cfo_hz / 1e3:+.0f} kHz off. "
            "Check both radios' frequencies and reference clocks."
        )
        yield (
            _NOTABLE * times**2,
            Finding("carrier_offset", None, detail, {"cfo_hz": round(seen.cfo_hz)}),
        )
    if (times := abs(seen.clock_error_ppm) / _MAX_CLOCK_PPM) > 1:
        detail = (
            f"The transmitter's sample clock is {seen.clock_error_ppm:+.0f} ppm off. "
            "Check both reference clocks, and the rate that each converter really has."
        )
        yield (
            _NOTABLE * times**2,
            Finding(
                "clock_offset", None, detail, {"clock_error_ppm": round(seen.clock_error_ppm, 1)}
            ),
        )
