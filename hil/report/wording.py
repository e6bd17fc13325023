"""How results are put into words, alike on the terminal and in every report."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from hil.measure.verdicts import Measurement, Verdict
from hil.store import PointRecord, Results

SIMULATED = "Simulated: these results come from models, and say nothing about any hardware."
_TITLES = {
    "per": "PER",
    "ber": "BER",
    "raw_ber": "Raw BER",
    "evm_db": "EVM (dB)",
    "cfo_hz": "Carrier offset (Hz)",
    "clock_error_ppm": "Clock error (ppm)",
    "frames_sent": "Sent",
    "frames_lost": "Lost",
    "frames_foreign": "Foreign",
    "frames_heard": "Heard",
    "fcs_failures": "FCS failures",
    "fcs_failure_rate": "FCS failure rate",
    "frames_bad_header": "Bad headers, any rate",
    "frames_not_decoded": "Not decoded, any rate",
    "supply_v": "Supply (V)",
    "supply_a": "Current (A)",
    "noise_floor_dbfs": "Noise (dBFS)",
    "noise_floor_dbm": "Noise (dBm)",
    "noise_figure_db": "Noise figure (dB)",
    "tone_dbfs": "Level (dBFS)",
    "level_error_db": "Level error (dB)",
    "image_db": "Image (dB)",
    "tx_gain_error_db": "TX gain error (dB)",
    "rx_gain_error_db": "RX gain error (dB)",
    "attenuator_error_db": "Attenuator error (dB)",
}
_HEADLINES = ("frames_heard", "fcs_failures", "per", "ber", "evm_db")
_DECIMALS = {"dB": 1, "dBm": 1, "dBFS": 1, "ppm": 1, "Hz": 0, "frames": 0, "V": 2, "A": 3}
_PARAM_FORMS = {
    "snr_db": "SNR {} dB",
    "rx_power_dbm": "{} dBm",
    "attenuation_db": "attenuator {} dB",
    "length": "{} bytes",
    "frames": "{} frames",
    "rate_mbps": "{} Mb/s",
}


def title(name: str) -> str:
    return _TITLES.get(name, name)


def headline_names(points: Sequence[PointRecord]) -> list[str]:
    """The measurements that a summary shows: the usual ones, and any that has a limit."""
    usual = [name for name in _HEADLINES if any(name in p.measurements for p in points)]
    limited = [name for p in points for name, m in p.measurements.items() if m.limit]
    return list(dict.fromkeys(usual + limited))


def number(value: float, unit: str) -> str:
    """
    >>> [number(0.0183, ""), number(0.000183, ""), number(-0.04, "dB"), number(12, "frames")]
    ['0.0183', '1.8e-4', '0.0', '12']
    """
    if unit in _DECIMALS:
        return f"{value:z.{_DECIMALS[unit]}f}"
    return (
        f"{value:.3g}" if value == 0 or abs(value) >= 0.01 else f"{value:.1e}".replace("e-0", "e-")
    )


def is_bound(measurement: Measurement) -> bool:
    """Whether no error was seen, so that all there is to show is an upper bound."""
    return measurement.value == 0 and not measurement.unit and measurement.high is not None


def value_text(measurement: Measurement | None) -> str:
    if measurement is None or measurement.value is None:
        return "-"
    if is_bound(measurement):
        return f"< {number(measurement.high or 0, '')}"
    return number(measurement.value, measurement.unit)


def interval_text(measurement: Measurement) -> str:
    if measurement.value is None or measurement.unit == "frames":
        return ""
    if measurement.low is None or measurement.high is None:
        return "no interval"
    if is_bound(measurement):
        return "no errors"
    low, high = (number(end, measurement.unit) for end in (measurement.low, measurement.high))
    return f"{low} to {high}" if low != high else "within rounding"


def verdict_text(verdict: Verdict) -> str:
    return verdict.value.replace("_", " ")


def describe(params: Mapping[str, Any], keys: Sequence[str]) -> str:
    """
    >>> describe({"snr_db": 10, "window": False}, ["snr_db", "window"])
    'SNR 10 dB, window false'
    """
    values = {
        k: str(v).lower() if isinstance(v := params[k], bool) else v for k in keys if k in params
    }
    return ", ".join(
        _PARAM_FORMS[k].format(v) if k in _PARAM_FORMS else f"{k} {v}" for k, v in values.items()
    )


def varying_keys(points: Sequence[PointRecord]) -> list[str]:
    """The parameters, other than the rate, that differ among these points."""
    keys = dict.fromkeys(key for point in points for key in point.params if key != "rate_mbps")
    return [key for key in keys if len({str(point.params.get(key)) for point in points}) > 1]


def is_check(point: PointRecord) -> bool:
    """Whether it is about the board or the bench, and about no frames."""
    return not point.measurements.keys() & _HEADLINES


def found_text(point: PointRecord) -> str:
    """A check's values, or else what it has to say."""
    values = [
        f"{title(name).split(' (')[0]} {value_text(m)} {m.unit}"
        for name, m in point.measurements.items()
        if m.value is not None
    ]
    return ", ".join(values) or point.reason


def by_test(results: Results, *, checks: bool = True) -> dict[str, list[PointRecord]]:
    tests: dict[str, list[PointRecord]] = {}
    for point in results.points:
        if checks or not is_check(point):
            tests.setdefault(point.test, []).append(point)
    return tests


def point_names(results: Results) -> list[str]:
    """For each point, its rate and whatever else sets it apart within its test."""
    keys = {test: ["rate_mbps", *varying_keys(points)] for test, points in by_test(results).items()}
    return [
        describe(point.params, keys[point.test]) or (point.test if is_check(point) else "any rate")
        for point in results.points
    ]


def full_name(point: PointRecord, name: str) -> str:
    return name if name == point.test else f"{point.test}, {name}"


def retries_text(results: Results) -> str:
    reasons = [why for point in results.points for why in point.retries]
    count = f"{len(reasons)} {'retry' if len(reasons) == 1 else 'retries'}"
    return f"The bench needed {count}, the first because {reasons[0]}." if reasons else ""


def levels_text(results: Results) -> str:
    """Whether levels are calibrated. Empty where none was set."""
    flags = [point.bench["calibrated"] for point in results.points if "calibrated" in point.bench]
    if not flags:
        return ""
    if not any(flags):
        return "Levels are not calibrated: they rest on the link's declared loss."
    rest = "" if all(flags) else f", except at {flags.count(False)} points outside its range"
    return (
        "Levels are calibrated, "
        f"by the link's loss of {moment(results.provenance.calibrated_at)}{rest}."
    )


def tally(results: Results) -> str:
    counts = Counter(point.verdict for point in results.points)
    names = {Verdict.MEASURED: "measured with no limit"}
    parts = [f"{counts[v]} {names.get(v, verdict_text(v))}" for v in Verdict if counts[v]]
    total = len(results.points)
    return f"{total} point{'' if total == 1 else 's'}" + (f": {', '.join(parts)}" if parts else "")


def needs_attention(point: PointRecord) -> bool:
    passed_over = is_check(point) and point.standing is Verdict.NOT_APPLICABLE
    return point.verdict not in (Verdict.PASS, Verdict.MEASURED) and not passed_over


def pairs(values: Mapping[str, Any]) -> str:
    shown = {
        k: f"{v:.10g}" if isinstance(v, float) else v for k, v in values.items() if v is not None
    }
    return ", ".join(f"{key} {value}" for key, value in shown.items())


def moment(stamp: str | None) -> str:
    return f"{stamp[:19].replace('T', ' ')} UTC" if stamp else "unfinished"
