"""`hil analyze`. Frames are printed as they are found, so memory does not grow with the file."""

import json
import math
import re
import shutil
import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

from hil.cli._console import counted, printable, warn
from hil.cli._options import build, parse_options
from hil.core.plugins import load_plugin
from hil.iq import open_recording
from hil.measure.health import CaptureHealth
from hil.phy import Frame, Phy, Undecoded

Event = Frame | Undecoded


def analyze_file(
    path: Path,
    phy_name: str,
    format: str | None,
    sample_rate_hz: float | None,
    assignments: Sequence[str],
    *,
    as_json: bool,
) -> None:
    asked: Phy = build(load_plugin("phy", phy_name), parse_options(assignments))
    recording = open_recording(path, format=format, sample_rate_hz=sample_rate_hz)
    rate_hz = recording.sample_rate_hz or asked.sample_rate_hz
    phy, notes = asked.fitted_to(rate_hz), list(recording.warnings)
    if recording.sample_rate_hz is None:
        notes.append(
            f"{path} states no sample rate, so {rate_hz / 1e6:g} MS/s is assumed. "
            "If that is wrong, give --sample-rate."
        )
    if phy != asked:
        chosen = ", ".join(f"{k}={v}" for k, v in phy if v != getattr(asked, k))
        notes.append(f"{rate_hz / 1e6:g} MS/s is too slow for the default, so {chosen} is assumed.")
    for note in notes:
        warn(note)

    health, unreceivable = CaptureHealth(), phy.why_unreceivable(rate_hz)
    blocks = health.watch(recording.blocks())
    events = iter(()) if unreceivable else phy.receive(blocks, sample_rate_hz=rate_hz)
    if as_json:
        head = {
            "phy": phy.name,
            "sample_rate_hz": rate_hz,
            "sample_rate_assumed": recording.sample_rate_hz is None,
            "file_format": recording.format,
            "samples": recording.sample_count,
            "simulated": recording.simulated,
            "warnings": notes,
        }
        print(json.dumps(head)[:-1], end=",\n")
        _print_json_lists(events)
    else:
        origin = ", made by sdr-hil and no radio" if recording.simulated else ""
        print(
            f"{printable(str(path))}: {recording.sample_count} samples of {recording.format} "
            f"at {rate_hz / 1e6:g} MS/s{origin}"
        )
        _print_table(events, phy)

    findings = []
    if unreceivable:
        findings.append({"fault": "wrong_sample_rate", "stage": None, "detail": f"{unreceivable}."})
    elif health.problem:
        fault = "bad_samples" if health.varies else "no_signal"
        findings.append({"fault": fault, "stage": None, "detail": f"The file {health.problem}."})
    if as_json:
        print(f'"findings": {json.dumps(findings)}}}')
    for finding in findings:
        warn(str(finding["detail"]))


def _print_json_lists(events: Iterable[Event]) -> None:
    write, after_frame, after_other = sys.stdout.write, "\n", "\n"
    write('"frames": [')
    lines: list[str] = []  # stdout may be unbuffered
    with tempfile.SpooledTemporaryFile(1 << 20, "w+") as others:
        for event in events:
            if isinstance(event, Frame):
                lines.append(after_frame + _frame_json(event))
                after_frame = ",\n"
                if len(lines) == 64:
                    write("".join(lines))
                    lines.clear()
            else:
                others.write(after_other + json.dumps(asdict(event)))
                after_other = ",\n"
        write("".join(lines) + '],\n"not_decoded": [')
        others.seek(0)
        shutil.copyfileobj(others, sys.stdout)
    write("],\n")


def _frame_json(frame: Frame) -> str:
    """It holds no free text, and json.dumps would take a tenth of the command's time."""
    text = (
        f'{{"start_sample": {frame.start_sample}, "rate_mbps": {frame.rate_mbps}, '
        f'"length": {len(frame.psdu)}, "fcs_ok": {"true" if frame.fcs_ok else "false"}, '
        f'"evm_db": {frame.evm_db:z.3f}, "cfo_hz": {frame.cfo_hz:z.3f}, '
        f'"clock_error_ppm": {frame.clock_error_ppm:z.3f}, "snr_db": {frame.snr_db:z.3f}, '
        f'"power_dbfs": {frame.power_dbfs:z.3f}, "scrambler_seed": "{frame.scrambler_seed}", '
    )
    if "nan" in text or "inf" in text:
        text = re.sub(": (nan|-?inf)", ": null", text)
    return f'{text}"psdu_hex": "{frame.psdu.hex()}"}}'


@dataclass
class _RateTotals:
    frames: int = 0
    good: int = 0
    evm_power: float = 0.0


def _print_table(events: Iterator[Event], phy: Phy) -> None:
    totals, undecoded = defaultdict[float, _RateTotals](_RateTotals), Counter[str]()
    for event in events:
        if not totals and not undecoded:
            print("\n      start   Mb/s  bytes  FCS  EVM dB  SNR dB     CFO Hz  PSDU")
        if isinstance(event, Undecoded):
            undecoded[event.reason] += 1
            print(f"{event.start_sample:11d}   not decoded: {event.detail}")
            continue
        total = totals[event.rate_mbps]
        total.frames += 1
        total.good += event.fcs_ok
        total.evm_power += 10 ** (event.evm_db / 10) if event.fcs_ok else 0
        print(
            f"{event.start_sample:11d} {event.rate_mbps:6g} {len(event.psdu):6d}  "
            f"{'ok ' if event.fcs_ok else 'BAD'} {event.evm_db:7.1f} {event.snr_db:7.1f} "
            f"{event.cfo_hz:z10.0f}  {event.psdu[:8].hex()}{'...' * (len(event.psdu) > 8)}"
        )
    print()
    for mbps, total in sorted(totals.items()):
        evm = f", EVM {10 * math.log10(total.evm_power / total.good):.1f} dB" if total.good else ""
        print(
            f"{mbps:g} Mb/s ({phy.rate(mbps).modulation}): {counted(total.frames, 'frame')}, "
            f"{total.frames - total.good} with a bad FCS{evm}"
        )
    if undecoded:
        print(f"{counted(undecoded.total(), 'frame')} not decoded")
    if not totals:
        print(f"No {phy.name} frame was decoded. Check --format and --sample-rate, and the signal.")
