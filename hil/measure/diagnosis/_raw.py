"""What the samples show by themselves."""

import numpy as np
import scipy

from hil.core.arrays import Iq
from hil.dsp.ofdm import power
from hil.measure.diagnosis._rereading import Reading
from hil.measure.levels import db
from hil.measure.spectrum import Spectrum
from hil.phy import Finding, Frame, Phy

_MIN_RAILED = 8
_BLOCK = 256


def railed_share(iq: Iq) -> float:
    """Of the samples that are not quiet, those that lie on a converter's rails."""
    ends = [
        (values, end)
        for values in (iq.real, iq.imag)
        if np.ptp(values)
        for end in (values.min(), values.max())
    ]
    railed = [np.flatnonzero(values == end) for values, end in ends]
    # Frames that repeat exactly also repeat their peaks, but with nothing else changing.
    varied = sum(np.unique(iq[at] + 0.37 * iq[at - 1]).size >= _MIN_RAILED for at in railed)
    loud = int(np.count_nonzero(power(iq) > power(iq).max() / 100))
    coarse = np.unique(iq.real[:100_000]).size < 8
    return sum(map(len, railed)) / max(loud, 1) if varied >= 2 and not coarse else 0.0


def clipping(share: float) -> Finding:
    detail = (
        f"{share:.1%} of the samples lie on the converter's rails. Lower the RX gain, "
        "or the level into the DAC."
    )
    return Finding("clipping", None, detail, {"share": round(share, 4)})


def spur(frequency_hz: float, share: float) -> Finding:
    detail = (
        f"There is a tone at {frequency_hz / 1e6:+.3f} MHz, "
        f"at {db(share):+.0f} dB of everything else. "
        "Check for a test tone left on, a clock's harmonic and interferers."
    )
    return Finding("spur", None, detail, {"frequency_hz": round(frequency_hz, -2)})


def strongest_line(iq: Iq, rate_hz: float) -> tuple[float, float]:
    """Its frequency, and its power over all the rest; 0 if none stands out."""
    spectrum = Spectrum.of(
        iq - iq.mean(), sample_rate_hz=rate_hz, rbw_hz=rate_hz / min(2048, iq.size / 10), finer=1
    )
    density = spectrum.parts.mean(axis=0)
    floor = scipy.ndimage.median_filter(density, 101, mode="wrap") + 1e-30
    peak = int((density - floor).argmax())
    near = (peak + np.arange(-3, 4)) % density.size
    line = float((density - floor)[near].sum())
    share = line / (float(density.sum()) - line + 1e-30)
    return float(spectrum.hz[peak]), share * bool(density[peak] > 10 * floor[peak])


def without_frames(phy: Phy, iq: Iq, rate_hz: float, *, headers: int) -> list[Finding]:
    """`headers` counts the preambles that were found, and led to nothing."""
    rhythm, (line_hz, line), railed = phy.rhythm(iq), strongest_line(iq, rate_hz), railed_share(iq)
    if rhythm and abs(rhythm.stretch * phy.sample_rate_hz / rate_hz - 1) > 0.03:
        rhythm = None  # some other signal's
    centred = iq - iq.mean()
    blocks = power(centred[: iq.size // _BLOCK * _BLOCK]).reshape(-1, _BLOCK).mean(axis=1)
    bursts = blocks.size > 8 and np.quantile(blocks, 0.98) > 4 * np.quantile(blocks, 0.1)
    findings = [clipping(railed)] * (railed > 0.02)
    findings += [spur(line_hz, line)] * (line > 0.1)
    if rhythm and rhythm.echo_samples:
        delay_ns = rhythm.echo_samples / rate_hz * 1e9
        detail = (
            f"An echo nearly as strong as the signal comes {delay_ns:.0f} ns after it. "
            "Check for reflections."
        )
        return [Finding("multipath", None, detail, {"delay_ns": round(delay_ns)}), *findings]
    if abs(np.mean(centred**2)) > 0.6 * np.mean(power(centred)) > 0:
        detail = (
            "I and Q are not two signals: one is dead, or they are alike. Check both paths, "
            "and the format."
        )
        findings.append(Finding("iq_imbalance", None, detail))
    if not (rhythm or headers or bursts):
        detail = (
            f"Nothing in the samples looks like {phy.name}, or like any burst. Check that the "
            "transmitter is on, the cables and antennas, the frequency and the RX gain."
        )
        return [Finding("no_signal", None, detail), *findings]
    strength = rhythm.strength if rhythm else 0
    if (rhythm or headers) and strength < 0.75:
        about = f": about {db(strength / (1 - strength)):.0f} dB, gaps included" if rhythm else ""
        detail = (
            f"{phy.name} symbols are there, under too much noise to decode{about}. "
            "Check the level, the path's loss and the RX gain."
        )
        return [*findings, Finding("low_snr", None, detail)]
    if headers:
        detail = (
            f"{headers} clear preambles are followed by no valid header. "
            "Check how the header is packed, coded and mapped."
        )
        return [*findings, Finding("bad_header", "header", detail)]
    what = (
        f"symbols like {phy.name}'s, with no preamble"
        if rhythm
        else f"bursts that are not {phy.name}"
    )
    detail = f"The samples hold {what}. Check the PHY, the format and the transmitter's preamble."
    return [*findings, Finding("unknown_signal", "preamble" if rhythm else None, detail)]


def unexplained(reading: Reading, typical: Frame, first_sample: int) -> Finding:
    place = first_sample + typical.start_sample
    if typical.fcs_ok:
        detail = (
            "Some frames are missing or have no header, and those that decode are clean. "
            "Check for collisions, and the transmitter's queue."
        )
        return Finding("unexplained", None, detail)
    if (
        typical.received
        and typical.reencoded
        and (typical.received.labels == typical.reencoded.labels).all()
    ):
        detail = (
            f"The frame at sample {place} is clean and correctly coded, and its FCS is wrong. "
            "Check the CRC, "
            "the bit order and the scrambler. Given the payload, the stage at fault can be found."
        )
        return Finding("bad_fcs", None, detail, {"sample": place})
    detail = (
        f"{reading.spoilt} of {len(reading.events)} frames are spoilt, as at sample {place}, "
        "and no flaw in the signal "
        "explains it. Check for collisions. Given the payload, a transmitter's bug can be traced."
    )
    return Finding("unexplained", None, detail, {"sample": place})
