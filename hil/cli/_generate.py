"""`hil generate`."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import Field

from hil.channel import check_if, up_convert_blocks
from hil.cli._console import counted, printable, warn
from hil.cli._options import build, parse_options, parse_psdu
from hil.cli._source import Placing
from hil.core.arrays import Iq
from hil.core.errors import InputError
from hil.core.plugins import load_plugin
from hil.core.settings import Settings
from hil.dsp.resample import resample_blocks
from hil.iq import MAX_ANNOTATIONS, Annotation, format_to_write, write_recording
from hil.phy import Phy

_BATCH_SAMPLES = 1 << 20
_MAX_OVERSAMPLE = 100


class _Layout(Settings):
    gap_us: float = Field(16, ge=0, le=1e6)
    level_dbfs: float | None = Field(None, ge=-200, le=200)  # RMS; by default the model's own
    seed: int = Field(0, ge=0)
    burst_frames: int | None = Field(None, ge=1, le=64)  # then the PHY sets the gaps


def generate_file(
    path: Path,
    *,
    phy_name: str,
    rate_mbps: float | None,
    psdu_hex: str | None,
    length: int | None,
    frames: int,
    scrambler_seed: str | None,
    format: str | None,
    sample_rate_hz: float | None,
    datatype: str | None,
    placing: Placing,
    assignments: Sequence[str],
) -> None:
    format = format_to_write(path, format)
    kind: type[Phy] = load_plugin("phy", phy_name)
    options = parse_options(assignments)
    if scrambler_seed is not None:
        options["scrambler_seed"] = scrambler_seed
    phy = build(kind, options, beside=list(_Layout.model_fields))
    layout = build(_Layout, options, beside=list(kind.model_fields))
    if rate_mbps is None and len(phy.rates) > 1:
        raise InputError(
            f"give --rate. {phy.name} has {', '.join(f'{r.mbps:g}' for r in phy.rates)} Mb/s."
        )
    rate_mbps = phy.rates[0].mbps if rate_mbps is None else rate_mbps
    for caveat in (*phy.caveats, *phy.rate_caveats(rate_mbps)):
        warn(caveat)
    if (psdu_hex is None) == (length is None):
        raise InputError("give one of --psdu-hex and --length, to say what the frames carry.")
    psdu = None if psdu_hex is None else parse_psdu(psdu_hex)
    length = (length or 0) if psdu is None else len(psdu)
    duration = phy.frame_samples(length, rate_mbps=rate_mbps)
    if psdu is None and 0 < length < phy.fcs_octets:
        warn(f"{counted(length, 'byte')} leave no room for an FCS, so these frames have none.")
    rate_hz = phy.usual_sample_rate_hz if sample_rate_hz is None else sample_rate_hz
    ratio = rate_hz / phy.sample_rate_hz
    lowest_hz = max(phy.sample_rate_hz, phy.min_sample_rate_hz)
    if not (rate_hz >= lowest_hz and ratio <= _MAX_OVERSAMPLE):
        raise InputError(
            f"--sample-rate must be from {lowest_hz / 1e6:g}e6 to "
            f"{_MAX_OVERSAMPLE * phy.sample_rate_hz / 1e6:g}e6 Hz for this signal, not {rate_hz:g}."
        )
    period = duration + round(layout.gap_us * 1e-6 * phy.sample_rate_hz)
    oversample = _oversample(phy, placing, sample_rate_hz) or math.ceil(ratio)
    train = _Train(phy, layout, rate_mbps, psdu, length, frames, period, oversample)
    blocks, span = train.blocks(), train.spans()
    if layout.burst_frames:
        blocks, span = train.bursts(layout.burst_frames), train.burst_spans(layout.burst_frames)
    if placing.hz:
        blocks = up_convert_blocks(
            blocks, sample_rate_hz=oversample * phy.sample_rate_hz, if_hz=placing.hz,
            if_sample_rate_hz=rate_hz, real=placing.real,
        )  # fmt: skip
    else:
        blocks = resample_blocks(blocks, step=oversample / ratio)
    what = (
        f"{counted(frames, f'{phy.name} frame')} of {counted(length, 'byte')} at {rate_mbps:g} Mb/s"
    )
    where = f", {'at an IF of' if placing.real else 'off centre by'} {placing.hz / 1e6:g} MHz"
    what += where * bool(placing.hz)
    written = write_recording(
        path,
        blocks,
        datatype=datatype,
        real=placing.real,
        expected_samples=int(sum(span(frames - 1)) * ratio),
        sample_rate_hz=rate_hz,
        format=format,
        description=what,
        simulated=True,
        annotations=(
            Annotation(round(start * ratio), int(size * ratio), f"{rate_mbps:g} Mb/s")
            for start, size in map(span, range(min(frames, MAX_ANNOTATIONS)))
        ),
    )
    if format == "sigmf" and frames > MAX_ANNOTATIONS:
        warn(f"only the first {MAX_ANNOTATIONS} frames are annotated.")
    if written.clipped:
        warn(f"{counted(written.clipped, 'value')} had to be clipped. Lower level_dbfs with --set.")
    print(f"{printable(str(written.path))}: {what}, {rate_hz / 1e6:g} MS/s")


def _oversample(phy: Phy, placing: Placing, sample_rate_hz: float | None) -> int | None:
    """For a signal off the centre: as much of its skirts as there is room for."""
    if not (placing.real or placing.hz):
        return None
    if sample_rate_hz is None:
        raise InputError(f"{placing.flag} needs a --sample-rate with room for the signal there.")
    clear_hz = placing.clear_width_hz(sample_rate_hz)
    check_if(
        if_hz=placing.hz,
        if_sample_rate_hz=sample_rate_hz,
        width_hz=phy.min_sample_rate_hz,
        real=placing.real,
    )
    return max(1, int(clear_hz / phy.sample_rate_hz))


@dataclass(frozen=True, slots=True)
class _Train:
    """Frames a fixed period apart, from sample 0 to the end of the last."""

    phy: Phy
    layout: _Layout
    rate_mbps: float
    psdu: bytes | None
    length: int
    frames: int
    period: int  # at the base rate
    oversample: int

    def blocks(self) -> Iterator[Iq]:
        rng, period = np.random.default_rng(self.layout.seed), self.period * self.oversample
        batch, tail, gain = max(1, _BATCH_SAMPLES // period), np.zeros(0, np.complex64), None
        batch = batch if batch < 4 else batch - batch % 4  # so that a two-bit seed keeps counting
        for first in range(0, self.frames, batch):
            psdus = [
                self.psdu or self.phy.random_psdu(self.length, rng)
                for _ in range(min(batch, self.frames - first))
            ]
            rows = self.phy.transmit(
                psdus, rate_mbps=self.rate_mbps, rng=rng, oversample=self.oversample
            ).iq
            if self.layout.level_dbfs is not None:
                gain = gain or 10 ** (self.layout.level_dbfs / 20) / float(np.std(rows))
                rows = rows * np.float32(gain)
            # With no gap, a window's last ramp lies over the next frame's first samples.
            used = (len(rows) - 1) * period + rows.shape[1]
            block = np.zeros(max(used, len(rows) * period), np.complex64)
            block[: tail.size] = tail
            for number, row in enumerate(rows):
                block[number * period : number * period + row.size] += row
            end = used if first + batch >= self.frames else len(rows) * period
            tail = block[end:]
            yield block[:end]

    def spans(self) -> Callable[[int], tuple[int, int]]:
        """Gives a frame's first sample and its size, at the base rate."""
        size = self.phy.frame_samples(self.length, rate_mbps=self.rate_mbps)
        return lambda n: (n * self.period, size)

    def burst_spans(self, each: int) -> Callable[[int], tuple[int, int]]:
        if "gap_us" in self.layout.model_fields_set:
            raise InputError("burst_frames sets the gaps, so leave gap_us out.")
        psdus, times = [bytes(self.length)] * each, self.oversample
        burst = self.phy.bursts(psdus, rate_mbps=self.rate_mbps, frames=each, oversample=times)
        if not burst:
            raise InputError(f"{self.phy.name} has no burst mode. Space its frames with gap_us.")
        sizes = [frame.size // times for frame in burst.frames]
        starts = np.cumsum([0, *np.add(sizes, np.array(burst.gaps) // times)]).tolist()
        return lambda n: (n // each * starts[-1] + starts[n % each], sizes[n % each])

    def bursts(self, each: int) -> Iterator[Iq]:
        rng, gain = np.random.default_rng(self.layout.seed), None
        for first in range(0, self.frames, 4 * each):  # four keep a two-bit seed counting
            count = min(4 * each, self.frames - first)
            psdus = [self.psdu or self.phy.random_psdu(self.length, rng) for _ in range(count)]
            sent = self.phy.bursts(
                psdus, rate_mbps=self.rate_mbps, frames=each, oversample=self.oversample
            )
            assert sent
            if self.layout.level_dbfs is not None:
                gain = gain or 10 ** (self.layout.level_dbfs / 20) / float(np.std(sent.frames[0]))
            for number, (frame, gap) in enumerate(
                zip(sent.frames, sent.gaps, strict=True), first + 1
            ):
                yield np.pad(frame * np.float32(gain or 1), (0, gap * (number < self.frames)))
