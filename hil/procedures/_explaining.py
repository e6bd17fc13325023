"""A point's findings: what its samples show, and what its missed limits say by themselves."""

from collections.abc import Iterator

from hil.measure.diagnosis import Clues, diagnose
from hil.measure.verdicts import TOO_POOR, Verdict
from hil.phy import Finding, Phy
from hil.procedures._base import Outcome

# By measurement: the fault that a miss is, and what to check.
_MISSES = {
    "cfo_hz": ("carrier_offset", "the reference oscillator and its trim"),
    "cfo_ppm": ("carrier_offset", "the reference oscillator and its trim"),
    "clock_error_ppm": (
        "clock_offset",
        "the reference oscillator, and what the converter's clock is made from",
    ),
    "lo_leakage_db": ("dc_offset", "the transmitter's DC calibration"),
    "iq_gain_db": ("iq_imbalance", "the transmitter's IQ calibration"),
    "iq_phase_deg": ("iq_imbalance", "the transmitter's IQ calibration"),
    "flatness_margin_db": (
        "flatness",
        "the interpolation and analogue filters' bandwidth, and the cables",
    ),
    "psd_dbm": ("emission_level", "the output power, and the spectrum for spurs and leakage"),
    "sensitivity_dbm": ("low_snr", "the receiver's noise figure and gain, and the link's loss"),
    "required_snr_db": (
        "low_snr",
        "the receiver's synchronisation, channel estimate and soft decisions",
    ),
}
_LAST = {
    "mask_margin_db": ("spectral_mask", "the amplifier's back-off, the filters and the windowing")
}
_BENCH_FAULTS = {
    "samples were": "dropped_samples",
    "overflowed": "dropped_samples",
    "underflowed": "dropped_samples",
}


def explain(phy: Phy, outcome: Outcome, *, otherwise: Finding | None) -> list[Finding]:
    """`otherwise` is the procedure's own account of a failure that no samples explain."""
    failed = {name for name, m in outcome.measurements.items() if m.verdict is Verdict.FAIL}
    per = outcome.measurements.get("per")
    lossy, settled = bool(per and per.value), outcome.verdict in (Verdict.PASS, Verdict.MEASURED)
    if outcome.verdict is Verdict.NOT_APPLICABLE:
        return []
    seen: list[Finding] = []
    clues = outcome.clues or Clues()
    wanted = not settled or (lossy and outcome.verdict is Verdict.MEASURED)
    if (
        outcome.capture
        and (wanted or clues.psdus)
        and (outcome.clues or outcome.verdict is Verdict.ERROR)
    ):
        evm = outcome.measurements.get("evm_db")
        missed = bool(
            evm and evm.limit and evm.value is not None and evm.value > evm.limit.high - 1
        )
        clues = Clues(
            0,
            clues.stored,
            clues.psdus,
            clues.rate_mbps,
            clues.truths,
            lossy or clues.frames_missing,
            missed or "mask_margin_db" in failed,
        )
        seen = diagnose(
            phy, outcome.capture.iq, sample_rate_hz=outcome.capture.sample_rate_hz, clues=clues
        )
    if (
        not wanted
    ):  # a transmitter can depart from the standard in a way that this receiver forgives
        return [finding for finding in seen if finding.stage]
    if outcome.verdict is Verdict.ERROR:
        fault = next(
            (fault for words, fault in _BENCH_FAULTS.items() if words in outcome.reason),
            "bench_error",
        )
        telling = [f for f in seen if f.fault in (fault, "wrong_format", "no_signal")]
        return telling or [
            Finding(fault, None, f"{_sentence(outcome.reason)} Check the bench, then add --resume.")
        ]
    explained = [finding for finding in seen if finding.fault != "unexplained"]
    own = [otherwise] if otherwise and (lossy or failed) else []
    findings = [
        *_missed(outcome, failed, _MISSES),
        *explained,
        *_missed(outcome, failed, _LAST),
        *own,
    ] or seen
    if TOO_POOR in outcome.reason:
        findings.insert(0, Finding("poor_bench", None, _sentence(outcome.reason)))
    kinds = [(finding.fault, finding.stage) for finding in findings]
    findings = [finding for n, finding in enumerate(findings) if kinds[n] not in kinds[:n]]
    if findings or settled:
        return findings
    fault = "unexplained" if outcome.verdict is Verdict.FAIL else "too_little_evidence"
    return [Finding(fault, None, _sentence(outcome.reason))]


def _sentence(reason: str) -> str:
    return f"{reason[:1].upper()}{reason[1:]}." if " " in reason.partition(":")[0] else f"{reason}."


def _missed(
    outcome: Outcome, failed: set[str], table: dict[str, tuple[str, str]]
) -> Iterator[Finding]:
    for name, (fault, check) in table.items():
        if name in failed:
            m = outcome.measurements[name]
            yield Finding(
                fault, None, f"{name} is {m.value:.4g}, and its limit is {m.limit}. Check {check}."
            )
