"""`hil convert`."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hil.cli._console import counted, printable, warn
from hil.core.arrays import Iq
from hil.core.errors import InputError
from hil.iq import (
    KEEP_THE_RATE,
    MAX_ANNOTATIONS,
    Annotation,
    Recording,
    bits_written,
    files_of,
    write_recording,
)

_FEW_COUNTS = 16
_MAX_RATIO = 100


@dataclass(frozen=True, slots=True)
class Target:
    path: Path
    format: str
    datatype: str | None
    sample_rate_hz: float | None
    gain_db: float


@dataclass
class _Levels:
    peak: float = 0.0
    not_finite: int = 0

    def watch(self, blocks: Iterable[Iq]) -> Iterator[Iq]:
        for block in blocks:
            good = block[np.isfinite(block)]
            self.not_finite += block.size - good.size
            self.peak = float(np.abs(good.view(np.float32)).max(initial=self.peak))
            yield block


def convert_file(
    recording: Recording, target: Target, phy_name: str | None, *, annotate: bool
) -> None:
    ours, theirs = files_of(recording.path, recording.format), files_of(target.path, target.format)
    if {path.resolve() for path in ours} & {path.resolve() for path in theirs}:
        raise InputError(f"{target.path}: that is the recording itself. Name another file.")
    if not -200 <= target.gain_db <= 200:
        raise InputError(f"--gain must be from -200 to 200 dB, not {target.gain_db:g}.")
    bits = bits_written(target.path, target.format, target.datatype)
    ratio, levels = _ratio(recording, target.sample_rate_hz), _Levels()
    rate_hz, marks = target.sample_rate_hz or recording.sample_rate_hz, recording.annotations
    for note in recording.warnings:
        warn(note)
    if target.format == "sigmf" and annotate and (phy_name or not marks):
        marks = _frames(recording, phy_name)
    blocks = recording.scaled(10 ** (target.gain_db / 20)).blocks()
    if ratio != 1:
        from hil.dsp.resample import resample_blocks

        blocks = resample_blocks(blocks, step=1 / ratio)
    count = math.ceil(recording.sample_count * ratio)
    written = write_recording(
        target.path,
        levels.watch(blocks),
        sample_rate_hz=rate_hz,
        format=target.format,
        datatype=target.datatype,
        real=recording.real,
        expected_samples=count,
        simulated=recording.simulated,
        frequency_hz=recording.frequency_hz,
        description=f"Converted from {recording.path.name}",
        annotations=[
            replace(
                m,
                start_sample=round(m.start_sample * ratio),
                sample_count=m.sample_count and int(m.sample_count * ratio),
            )
            for m in marks
            if m.start_sample < recording.sample_count
        ],
    )
    for note in _losses(levels, written.clipped, bits, target.gain_db):
        warn(note)
    if rate_hz and target.format not in KEEP_THE_RATE:
        warn(
            f"{target.format} keeps no sample rate. To read it, give --sample-rate {rate_hz:.12g}."
        )
    rate = f" at {rate_hz / 1e6:g} MS/s" if rate_hz else ", with no sample rate"
    annotated = f", {counted(len(marks), 'annotation')}" * (target.format == "sigmf")
    print(f"{printable(str(written.path))}: {count} samples of {target.format}{rate}{annotated}")


def _ratio(recording: Recording, new_hz: float | None) -> float:
    if new_hz is None:
        return 1
    if not (old_hz := recording.sample_rate_hz):
        raise InputError(
            f"{recording.path} states no sample rate to resample from. Give --sample-rate."
        )
    if not 1 / _MAX_RATIO <= new_hz / old_hz <= _MAX_RATIO:
        raise InputError(
            f"--resample must be within {_MAX_RATIO} times the file's {old_hz / 1e6:g} MS/s, and "
            f"{new_hz:g} Hz is not."
        )
    return new_hz / old_hz


def _frames(recording: Recording, phy_name: str | None) -> tuple[Annotation, ...]:
    from hil.cli._analyze import _candidates  # the receivers are slow to import
    from hil.measure.marks import mark
    from hil.measure.survey import Survey, likeliest_at_its_own_rate
    from hil.phy import Frame

    phys = _candidates(phy_name, {}, rate_hz := recording.sample_rate_hz)
    rate_hz = rate_hz or likeliest_at_its_own_rate(phys, recording).usual_sample_rate_hz
    survey = Survey([phy.fitted_to(rate_hz) for phy in phys], recording, rate_hz, detailed_frames=0)
    marks = (mark(phy, event) for phy, event in survey.events() if isinstance(event, Frame))
    kept = tuple(itertools.islice(marks, MAX_ANNOTATIONS))
    if next(marks, None):
        warn(f"only the first {MAX_ANNOTATIONS} frames are annotated.")
    return kept


def _losses(levels: _Levels, clipped: int, bits: int | None, gain_db: float) -> Iterator[str]:
    fitting = f"--gain {math.floor(gain_db - 20 * math.log10(levels.peak or 1) - 0.1)}"
    if levels.not_finite:
        fate = "written as 0" if bits else "kept"
        yield f"NaN or infinity is in {counted(levels.not_finite, 'sample')}, and is {fate}."
    if clipped:
        yield f"{counted(clipped, 'value')} had to be clipped. With {fitting} all would fit."
    elif bits and 0 < levels.peak * 2 ** (bits - 1) < _FEW_COUNTS:
        yield f"its peak is under {_FEW_COUNTS} counts, so much of it is lost. Give {fitting}."
