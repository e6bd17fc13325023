"""How results are put into words, alike on the terminal and in every report."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from hil.measure.verdicts import Measurement, Verdict
from hil.report._titles import TITLES
from hil.store import PointRecord, Results

SIMULATED = "Simulated: these results come from models, and say nothing about any hardware."
NOT_A_CERTIFICATE = "This is a test report of what was measured. It does not certify anything."
_HEADLINES = (
    "wrong_bytes",
    "frames_heard",
    "fcs_failures",
    "per",
    "ber",
    "evm_db",
    "sensitivity_dbm",
    "required_snr_db",
    "implementation_loss_db",
    "max_cfo_hz",
    "max_clock_error_ppm",
    "max_delay_spread_ns",
    "rejection_db",
    "compared_stages",
    "jamming_margin_db",
    "processing_gain_db",
    "sir_db",
    "reach_km",
    "throughput_mbps",
    "pcc_gain_db",
    "papr_median_db",
    "out_of_band_db",
)
_BY_RATE = ("rx_power_dbm", "interferer_db")
_DECIMALS = {
    "dB": 1,
    "dBm": 1,
    "dBFS": 1,
    "ppm": 1,
    "Hz": 0,
    "frames": 0,
    "deg": 2,
    "ns": 0,
    "µs": 2,
    "chips": 1,
    "V": 2,
    "A": 3,
    "bits": 0,
    "bytes": 0,
    "LSB": 1,
    "stages": 0,
}
_PARAM_FORMS = {
    "snr_db": "SNR {} dB",
    "ebn0_db": "Eb/N0 {} dB",
    "rx_power_dbm": "{} dBm",
    "attenuation_db": "attenuator {} dB",
    "interferer_db": "interferer {:+g} dB",
    "side": "interferer {}",
    "length": "{} bytes",
    "frames": "{} frames",
    "rate_mbps": "{} Mb/s",
    "frequency_hz": "{}",
    "fibre_km": "{} km of fibre",
    "laser_dbm": "laser {} dBm",
}


def title(name: str) -> str:
    return TITLES.get(name, name)


def headline_names(points: Sequence[PointRecord]) -> list[str]:
    """The measurements that a summary shows: the usual ones, and any that has a limit."""
    usual = [
        name
        for name in _HEADLINES
        if any(name in p.measurements and p.measurements[name].value is not None for p in points)
    ]
    limited = [name for p in points for name, m in p.measurements.items() if m.limit]
    return list(dict.fromkeys(usual + limited))


def number(value: float, unit: str) -> str:
    """
    >>> [number(0.0183, ""), number(0.000183, ""), number(-0.04, "dB"), number(12, "frames")]
    ['0.0183', '1.8e-4', '-0.04', '12']
    """
    if unit == "dB" and abs(value) < 0.995:  # as a gap from theory is
        return f"{value:z.2f}"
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
    if measurement.value is None or measurement.unit in ("frames", "bytes"):
        return ""
    if measurement.low is None or measurement.high is None:
        ends = {"at least": measurement.low, "at most": measurement.high}
        return next(
            (
                f"{word} {number(end, measurement.unit)}"
                for word, end in ends.items()
                if end is not None
            ),
            "no interval",
        )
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
    values |= {k: f"({pairs(v)})" for k, v in values.items() if isinstance(v, Mapping)}
    values |= {k: f"{params[k] / 1e6:.10g} MHz" for k in values if k == "frequency_hz"}
    return ", ".join(
        _PARAM_FORMS[k].format(v) if k in _PARAM_FORMS else f"{k} {v}" for k, v in values.items()
    )


def varying_keys(points: Sequence[PointRecord]) -> list[str]:
    """The parameters, other than the rate, that differ among these points."""
    keys = dict.fromkeys(key for point in points for key in point.params if key != "rate_mbps")
    rates = len({point.params.get("rate_mbps") for point in points})
    # One that only follows the rate, as a limit set's levels do, sets no point apart.
    return [
        key
        for key in keys
        if not (key == "snr_db" and "ebn0_db" in keys)
        if len({(p.params.get("rate_mbps"), str(p.params.get(key))) for p in points}) > rates
        or (len({str(p.params.get(key)) for p in points}) > 1 and key not in _BY_RATE)
    ]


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


def troubled(results: Results) -> list[tuple[int, PointRecord, str]]:
    """The points that have something to say, with their places and names. Failures come first."""
    order = {Verdict.FAIL: 0, Verdict.ERROR: 1, Verdict.INCONCLUSIVE: 2}
    rows = [
        (number, point, full_name(point, name))
        for number, (point, name) in enumerate(
            zip(results.points, point_names(results), strict=True)
        )
        if needs_attention(point) or any(finding.stage for finding in point.findings)
    ]
    return sorted(rows, key=lambda row: order.get(row[1].verdict, 3))


def account(point: PointRecord) -> list[str]:
    """Why it has its verdict, its findings, and the plan's advice."""
    reason = [f"{point.reason}."] * needs_attention(point)
    findings = [
        f"{f.fault}: {f.detail}"
        for f in point.findings
        if point.reason[1:] not in f.detail or not reason
    ]
    return [*reason, *findings, *filter(None, [point.advice])]


def caveats(results: Results) -> list[str]:
    lines = [f"Incomplete: {results.reason}."] * bool(results.reason)
    lines += ["No limit was judged, so this is not a pass."] * (results.verdict is Verdict.MEASURED)
    if (scale := results.provenance.link.get("clock_scale", 1)) != 1:
        lines.append(f"The clock was scaled by {scale:g}: this is not a test at full speed.")
    return lines + ["Simple acceptance: values were judged alone, without their intervals."] * (
        results.provenance.decision == "simple"
    )


def programming_text(record: Mapping[str, Any]) -> str:
    cycled = " after a power cycle" * record["after_power_cycle"]
    if "error" in record:
        return f"programming failed{cycled}: {record['error']}"
    done = (
        f"written to {'flash' if record['flash'] else 'RAM'}{cycled}"
        if record["loaded"]
        else "already running"
    )
    return f"{done}; read back DONE high and design id {record['design_id'] or 'none'}"


def facts(results: Results) -> Iterator[tuple[str, str]]:
    """A run's provenance, as labels and texts."""
    provenance, link = results.provenance, results.provenance.link
    for name, device in provenance.devices.items():
        told = {
            k: f"({pairs(v) or 'none'})" if isinstance(v, Mapping) else v
            for k, v in device.items()
            if k != "simulated" and not isinstance(v, list)
        }
        text = pairs(told | provenance.readings.get(name, {}))
        yield "Device", f"{name}: {text}{', simulated' * bool(device.get('simulated'))}"
    for name, bench in provenance.benches.items():
        counts = Counter(point.test for point in results.points if point.measured_by == name)
        tests = ", ".join(f"{count} of {test}" for test, count in counts.items())
        yield "Measured by", f"{name}: {tests}. SHA-256 {bench.sha256}"
    for name, entry in provenance.images.items():
        told = {key: entry[key] for key in ("sha256", "board", "part", "revision") if key in entry}
        tries = [programming_text(r) for r in provenance.programming if r["image"] == name]
        yield (
            "Bitstream",
            f"{name}: {pairs(told)}. {'; then '.join(dict.fromkeys(tries)) or 'Not loaded'}",
        )
    if provenance.pdf and not provenance.images:
        yield "Bitstream", "None was programmed."
    ends = (
        f"from {link['tx']} to {link['rx']}" if link.get("tx") else f"{link['rx']} receiving only"
    )
    through = f", through {link.get('attenuator')}" * bool(link.get("attenuator"))
    loss = (
        "" if link.get("loss_db") is None else f", with a declared loss of {link['loss_db']:g} dB"
    )
    scale = link.get("clock_scale", 1)
    scaled = f", with the clock scaled by {scale:g}" * (scale != 1)
    yield "Link", f"{link['kind']}, {ends}{through}{loss}{scaled}"
    yield "Calibration", levels_text(results) or "None applies: no real level was set."
    if provenance.doubts:
        yield "Bench's errors", f"Intervals allow that {'; '.join(provenance.doubts)}."
    for label, source in (
        ("Bench", provenance.bench),
        ("Plan", provenance.plan),
        ("Limit set", provenance.limit_set),
    ):
        if source:
            named = ": ".join(filter(None, [source.name, source.description.rstrip(".")]))
            yield label, f"{named}. SHA-256 {source.sha256}"
    if provenance.overrides:
        yield "Overrides", "; ".join(provenance.overrides)
    simple = provenance.decision == "simple"
    rule = (
        "The value alone is judged (simple acceptance, ILAC G8). Intervals are at"
        if simple
        else "A pass needs the whole interval inside the limit, at"
    )
    yield (
        "Decision rule",
        f"{rule} {100 * provenance.confidence:g} % confidence. "
        "A margin is the value's distance from its limit.",
    )
    resumed = ", resumed" * (len(provenance.nonces) > 1)
    yield (
        "Run",
        f"{moment(provenance.started_at)} to {moment(provenance.finished_at)} on "
        f"{provenance.host}, seed {provenance.seed}{resumed}",
    )
    yield "Software", pairs(provenance.software)
    yield from (
        ("Warning", text)
        for text in [*provenance.warnings[:20], *filter(None, [retries_text(results)])]
    )


def pairs(values: Mapping[str, Any]) -> str:
    shown = {
        k: f"{v:.10g}" if isinstance(v, float) else v for k, v in values.items() if v is not None
    }
    return ", ".join(f"{key} {value}" for key, value in shown.items())


def moment(stamp: str | None) -> str:
    return f"{stamp[:19].replace('T', ' ')} UTC" if stamp else "unfinished"
