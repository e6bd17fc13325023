"""`replay`: recordings served as if a radio were capturing them."""

import glob
import hashlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from hil.bench import CaptureRequest, Driver, DriverContext, MeterConfig, Stream, Tuning
from hil.bench.ports import Playback
from hil.core.arrays import Iq
from hil.core.errors import InputError, SettingError
from hil.iq import Recording, open_recording

_MOST_MENDED = 0.01  # of the samples


class ReplayConfig(MeterConfig):
    file: list[str]  # paths or patterns
    format: str | None = None
    sample_rate_hz: float | None = Field(None, gt=0)
    variable: str | None = Field(None, coerce_numbers_to_str=True)
    channel: int | None = Field(None, ge=0)
    bits: int | None = Field(None, ge=2, le=32)

    @field_validator("file", mode="before")
    @classmethod
    def _one_or_more(cls, file: Any) -> Any:
        if not file:
            raise ValueError(
                "file names no recording. Fill it in, or add --set bench.devices.radio.file=PATH"
            )
        return file if isinstance(file, list) else [file]


class Replay(Driver, Playback):
    """Each file is a stream of its own, so no frame is made of two files' samples."""

    Config = ReplayConfig
    config: ReplayConfig

    def __init__(self, config: ReplayConfig, context: DriverContext) -> None:
        super().__init__(config, context)
        try:
            opened = [
                _mended(
                    open_recording(
                        path,
                        format=config.format,
                        sample_rate_hz=config.sample_rate_hz,
                        variable=config.variable,
                        channel=config.channel,
                        bits=config.bits,
                    )
                )
                for pattern in config.file
                for path in _matches(context.folder_for("file"), pattern)
            ]
        except InputError as error:
            raise SettingError("file", str(error)) from None
        # A file named twice, or by both halves of its SigMF pair, is no more evidence than once.
        self._recordings = list({r.path.resolve(): r for r in opened}.values())
        self.facts.simulated = any(recording.simulated for recording in self._recordings)
        self.facts.warnings = [
            note for recording in self._recordings for note in recording.warnings
        ]
        if any(recording.sample_rate_hz is None for recording in self._recordings):
            self.facts.warnings.append(
                "A recording states no sample rate and the bench gives no sample_rate_hz, "
                "so the PHY's base rate is assumed."
            )

        self.facts.identity = {"recordings": [_describe(r) for r in self._recordings]}

    def tune_rx(self, tuning: Tuning, gain_db: float | None) -> None:
        pass

    def streams(self, request: CaptureRequest) -> Iterator[Stream]:
        left_s = (request.min_samples or float("inf")) / request.sample_rate_hz
        for recording in self._recordings:
            rate_hz = recording.sample_rate_hz or request.sample_rate_hz
            count = round(min(recording.sample_count, left_s * rate_hz))
            if count > 0:
                yield Stream(recording.path.name, rate_hz, _head(recording, count))
            left_s -= count / rate_hz


def _matches(folder: Path, pattern: str) -> list[Path]:
    path = folder / Path(pattern).expanduser()
    if path.exists() or not any(sign in pattern for sign in "*?["):
        return [path]
    found = glob.glob(str(Path(pattern).expanduser()), root_dir=folder, recursive=True)  # noqa: PTH207
    if not found:
        raise InputError(f"no file matches {path}. Check the pattern.")
    return [folder / name for name in sorted(found)]


def _mended(recording: Recording) -> Recording:
    """A few NaN samples become zeros. With more, the capture is left to be found bad."""
    if recording.bits:
        return recording
    bad = sum(int(np.count_nonzero(~np.isfinite(block))) for block in recording.blocks())
    if not 0 < bad <= _MOST_MENDED * recording.sample_count:
        return recording

    def blocks() -> Iterator[Iq]:
        return (np.where(np.isfinite(block), block, 0) for block in recording.blocks())

    return replace(recording, blocks=blocks).noting(
        f"{recording.path} has NaN or infinity in {bad} of its {recording.sample_count} samples, "
        "which are read as 0. A frame that they fall in may fail."
    )


def _head(recording: Recording, count: int) -> Iterator[Iq]:
    for block in recording.blocks():
        yield block[:count]
        count -= block.size
        if count <= 0:
            return


def _describe(recording: Recording) -> dict[str, Any]:
    with recording.path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return {
        "file": str(recording.path.resolve()),
        "format": recording.format,
        "samples": recording.sample_count,
        "sample_rate_hz": recording.sample_rate_hz,
        "sha256": digest,
    }
