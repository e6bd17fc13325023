"""`hil analyze`. Frames are printed as they are found, so memory does not grow with the file."""

import json
import math
import re
import shutil
import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, BinaryIO

from hil.cli._console import counted, printable, warn
from hil.cli._options import build, parse_options, parse_psdu
from hil.cli._pcap import PcapWriter
from hil.cli._source import Source
from hil.core.errors import InputError
from hil.core.files import replacing
from hil.core.plugins import load_plugin, plugin_names
from hil.measure.survey import Survey, likeliest_at_its_own_rate
from hil.phy import Frame, Phy, Undecoded

Event = Frame | Undecoded
Row = tuple[Phy, Event, dict[str, float | None]]  # with the costlier measurements
_DETAILED_FRAMES, _SHOWN_FRAMES = 100, 500
_USUAL_RATE_HZ = 100e6
_SUMMARY = {
    "iq_gain_db": "IQ gain {:+z.2f} dB",
    "iq_phase_deg": "IQ phase {:+z.2f} degrees",
    "lo_leakage_db": "LO leakage {:.1f} dB",
    "peak_evm": "peak EVM {:.3f}",
    "papr_db": "PAPR {:.1f} dB",
}


def analyze_file(
    path: Path,
    phy_name: str | None,
    format: str | None,
    sample_rate_hz: float | None,
    assignments: Sequence[str],
    *,
    as_json: bool,
    source: Source | None = None,
    all_frames: bool = False,
    psdu_hex: str | None = None,
    html: Path | None = None,
    pcap: Path | None = None,
) -> None:
    recording = (source or Source()).open(path, format, sample_rate_hz)
    asked = _candidates(phy_name, parse_options(assignments), recording.sample_rate_hz)
    psdus = [parse_psdu(psdu_hex)] if psdu_hex is not None else []
    for psdu in psdus:
        asked[0].frame_samples(len(psdu), rate_mbps=asked[0].rates[-1].mbps)
    if html and html == pcap:
        raise InputError(f"{html}: --html and --pcap name one file. Give each its own.")
    rate_hz = (
        recording.sample_rate_hz or likeliest_at_its_own_rate(asked, recording).usual_sample_rate_hz
    )
    phys, notes = [phy.fitted_to(rate_hz) for phy in asked], list(recording.warnings)
    if recording.sample_rate_hz is None:
        notes.append(
            f"{path} states no sample rate, so {rate_hz / 1e6:g} MS/s is assumed. "
            "If that is wrong, give --sample-rate."
        )
    for note in notes:
        warn(note)

    survey = Survey(
        phys, recording, rate_hz, detailed_frames=math.inf if all_frames else _DETAILED_FRAMES
    )
    head: dict[str, Any] = {
        "sample_rate_hz": rate_hz,
        "sample_rate_assumed": recording.sample_rate_hz is None,
        "file_format": recording.format,
        "samples": recording.sample_count,
        "simulated": recording.simulated,
    }
    with ExitStack() as outputs:
        page, packets = (
            outputs.enter_context(_output(name, recording.path, path)) if name else None
            for name in (html, pcap)
        )
        rows: list[Row] = []
        events = _measured(survey, PcapWriter(packets, rate_hz) if packets else None, rows)
        if as_json:
            print(json.dumps(head)[:-1], end=",\n")
            _print_json_lists(events)
        else:
            origin = ", made by sdr-hil and not by a radio" if recording.simulated else ""
            print(
                f"{printable(str(path))}: {recording.sample_count} samples of {recording.format} "
                f"at {rate_hz / 1e6:g} MS/s{origin}"
            )
            _print_table(events, survey)
        findings, phy = survey.findings(psdus), survey.phy
        rates = [mbps for name, mbps in survey.quality if name == phy.name]
        caveats = dict.fromkeys([*phy.caveats, *(c for r in rates for c in phy.rate_caveats(r))])
        later = [*caveats, *(f.detail for f in findings if f.fault == "bad_samples")]
        if chosen := ", ".join(
            f"{k}={v}" for k, v in phy if v != getattr(asked[phys.index(phy)], k)
        ):
            later.append(
                f"{rate_hz / 1e6:g} MS/s is too slow for the default, so {chosen} is assumed."
            )
        for note in later:
            warn(note)
        found = {
            "phy": phy.name,
            "phys": [p.name for p in phys if survey.counts[p.name]],
            "warnings": notes + later,
        }
        head |= found
        if as_json:
            print(json.dumps(found | {"findings": [asdict(finding) for finding in findings]})[1:])
        else:
            print("\nFindings, likeliest first:" if findings else "No fault was found.")
            for finding in findings:
                print(printable(f"  {finding.fault}: {finding.detail}"))
        if page:
            from hil.report.analysis import analysis_page  # matplotlib is slow to import

            page.write(
                analysis_page(str(path), head, survey, rows, findings).encode(
                    errors="backslashreplace"
                )
            )


def _candidates(name: str | None, options: dict[str, Any], rate_hz: float | None) -> list[Phy]:
    """Those to look for, the likeliest first. Only a very wide recording is tried as UWB."""
    if name:
        return [build(load_plugin("phy", name), options)]
    kinds = [kind for n in plugin_names("phy") if (kind := load_plugin("phy", n)).recognised]
    widths = {kind: kind().sample_rate_hz for kind in kinds}
    kinds = [kind for kind in kinds if widths[kind] <= max(rate_hz or 0, _USUAL_RATE_HZ)]
    kinds.sort(key=lambda kind: -widths[kind])
    kinds = [kind for kind in kinds if options.keys() <= kind.model_fields.keys()] or kinds[:1]
    return [build(kind, options) for kind in kinds]


@contextmanager
def _output(path: Path, *inputs: Path) -> Iterator[BinaryIO]:
    if path.resolve() in {given.resolve() for given in inputs}:
        raise InputError(f"{path}: that is the recording itself. Name another file.")
    with ExitStack() as stack:
        try:
            file = stack.enter_context(replacing(path))
        except OSError as error:
            raise InputError(
                f"{path}: cannot write it: {error.strerror}. Check the folder."
            ) from None
        yield file


def _measured(survey: Survey, packets: PcapWriter | None, first_rows: list[Row]) -> Iterator[Row]:
    for phy, event in survey.events():
        row = (phy, event, survey.figures(phy, event) if isinstance(event, Frame) else {})
        if packets and isinstance(event, Frame):
            packets.add(event)
        if len(first_rows) < _SHOWN_FRAMES:
            first_rows.append(row)
        yield row


def _print_json_lists(rows: Iterable[Row]) -> None:
    write, after_frame, after_other = sys.stdout.write, "\n", "\n"
    write('"frames": [')
    lines: list[str] = []  # stdout may be unbuffered
    with tempfile.SpooledTemporaryFile(1 << 20, "w+") as others:
        for phy, event, figures in rows:
            if isinstance(event, Frame):
                lines.append(after_frame + _frame_json(phy, event, figures))
                after_frame = ",\n"
                if len(lines) == 64:
                    write("".join(lines))
                    lines.clear()
            else:
                others.write(after_other + json.dumps(asdict(event) | {"phy": phy.name}))
                after_other = ",\n"
        write("".join(lines) + '],\n"not_decoded": [')
        others.seek(0)
        shutil.copyfileobj(others, sys.stdout)
    write("],\n")


def _frame_json(phy: Phy, frame: Frame, figures: dict[str, float | None]) -> str:
    """It holds no free text, and json.dumps would take a tenth of the command's time."""
    text = (
        f'{{"phy": "{phy.name}", "start_sample": {frame.start_sample}, '
        f'"rate_mbps": {frame.rate_mbps}, '
        f'"length": {len(frame.psdu)}, "fcs_ok": {"true" if frame.fcs_ok else "false"}, '
        f'"evm_db": {frame.evm_db:z.3f}, "cfo_hz": {frame.cfo_hz:z.3f}, '
        f'"clock_error_ppm": {frame.clock_error_ppm:z.3f}, "snr_db": {frame.snr_db:z.3f}, '
        f'"power_dbfs": {frame.power_dbfs:z.3f}, "scrambler_seed": "{frame.scrambler_seed}", '
    )
    for name, value in figures.items():
        text += f'"{name}": {math.nan if value is None else value:z.3f}, '
    for name, detail in frame.details.items():
        text += f'"{name}": {json.dumps(detail)}, ' if isinstance(detail, str | int) else ""
    if "nan" in text or "inf" in text:
        text = re.sub(": (nan|-?inf)", ": null", text)
    return f'{text}"psdu_hex": "{frame.psdu.hex()}"}}'


def _figure(value: float) -> str:
    return f"{value:.1f}" if math.isfinite(value) else "-"


@dataclass
class _RateTotals:
    frames: int = 0
    good: int = 0
    evm_power: float = 0.0


def _print_table(rows: Iterator[Row], survey: Survey) -> None:
    totals, undecoded = (
        defaultdict[tuple[str, float, str], _RateTotals](_RateTotals),
        Counter[str](),
    )
    for phy, event, _ in rows:
        if not totals and not undecoded:
            print("\n      start   Mb/s  bytes  FCS  EVM dB  SNR dB     CFO Hz  PSDU")
        if isinstance(event, Undecoded):
            undecoded[event.reason] += 1
            print(f"{event.start_sample:11d}   not decoded: {event.detail}")
            continue
        total = totals[phy.name, event.rate_mbps, phy.rate(event.rate_mbps).modulation]
        total.frames += 1
        total.good += event.fcs_ok
        total.evm_power += (
            10 ** (event.evm_db / 10) if event.fcs_ok and math.isfinite(event.evm_db) else 0
        )
        print(
            f"{event.start_sample:11d} {event.rate_mbps:6g} {len(event.psdu):6d}  "
            f"{'ok ' if event.fcs_ok else 'BAD'} {_figure(event.evm_db):>7} {event.snr_db:7.1f} "
            f"{event.cfo_hz:z10.0f}  {event.psdu[:8].hex()}{'...' * (len(event.psdu) > 8)}"
        )
    print()
    for (name, mbps, modulation), total in sorted(totals.items()):
        evm = (
            f", EVM {10 * math.log10(total.evm_power / total.good):.1f} dB"
            if total.evm_power
            else ""
        )
        print(
            f"{name}, {mbps:g} Mb/s ({modulation}): {counted(total.frames, 'frame')}, "
            f"{total.frames - total.good} with a bad FCS{evm}"
        )
        if quality := survey.quality.get((name, mbps)):
            means = quality.means
            print(
                "  "
                + ", ".join(
                    text.format(means[key].value)
                    for key, text in _SUMMARY.items()
                    if means[key].count
                )
            )
    if undecoded:
        print(f"{counted(undecoded.total(), 'frame')} not decoded")
    if not totals:
        print("No frame was decoded.")
