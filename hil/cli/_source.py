"""Opening a recording as the command line asks, and bringing its signal to the centre."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from hil.core.arrays import Iq
from hil.core.errors import InputError
from hil.iq import Recording, open_recording

_LEAST_ROOM = 1e-3  # of the sample rate


@dataclass(frozen=True, slots=True)
class Placing:
    """Where a signal lies in a file's band: at a real IF, off the centre, or with neither on it."""

    if_hz: float | None = None
    offset_hz: float | None = None

    def __post_init__(self) -> None:
        if self.if_hz is not None and self.offset_hz is not None:
            raise InputError("--if is for real samples and --offset for complex ones. Give one.")

    @property
    def real(self) -> bool:
        return self.if_hz is not None

    @property
    def hz(self) -> float:
        return self.if_hz or self.offset_hz or 0.0

    @property
    def flag(self) -> str:
        return "--if" if self.real else "--offset"

    def clear_width_hz(self, sample_rate_hz: float) -> float:
        """Of the band around the signal that meets neither an image nor the samples' edge."""
        half_hz = sample_rate_hz / 2
        room_hz = (
            min(self.hz % half_hz, -self.hz % half_hz) if self.real else half_hz - abs(self.hz)
        )
        if self.real and not (self.hz > 0 and room_hz >= _LEAST_ROOM * sample_rate_hz):
            raise InputError(
                f"--if {self.hz / 1e6:g} MHz lies on its own image at {sample_rate_hz / 1e6:g} "
                "MS/s. Give it in Hz, away from 0 and from each multiple of half the sample rate."
            )
        if not room_hz > 0:
            raise InputError(
                f"--offset {self.hz / 1e6:g} MHz lies outside the {sample_rate_hz / 1e6:g} MHz "
                "that the samples span. Give it from their centre."
            )
        return 2 * room_hz


@dataclass(frozen=True, slots=True)
class Source:
    """Which part of a file is the signal."""

    variable: str | None = None
    channel: int | None = None
    bits: int | None = None
    placing: Placing = Placing()

    def open(self, path: Path, format: str | None, sample_rate_hz: float | None) -> Recording:
        real = self.placing.real
        recording = open_recording(
            path, format=format, sample_rate_hz=sample_rate_hz, variable=self.variable,
            channel=0 if real and self.channel is None else self.channel, bits=self.bits,
        )  # fmt: skip
        if real or self.placing.hz:
            return self._centred(recording)
        note = f"{path} holds real samples, so Q is taken as zero. If they are at an IF, give --if."
        return recording.noting(note * recording.real)

    def _centred(self, recording: Recording) -> Recording:
        """At the file's own rate, in which positions count."""
        from hil.channel import down_convert_blocks
        from hil.dsp.resample import resample_blocks

        placing, path, rate_hz = self.placing, recording.path, recording.sample_rate_hz
        if rate_hz is None:
            raise InputError(
                f"{path} states no sample rate, which {placing.flag} needs. Give --sample-rate."
            )
        clear_hz = placing.clear_width_hz(rate_hz)
        kept_hz = clear_hz if placing.real else rate_hz

        def blocks() -> Iterator[Iq]:
            centred = down_convert_blocks(
                recording.blocks(), sample_rate_hz=kept_hz, if_hz=placing.hz,
                if_sample_rate_hz=rate_hz, real=placing.real,
            )  # fmt: skip
            left = recording.sample_count
            for block in resample_blocks(centred, step=kept_hz / rate_hz):
                if block.size and left > 0:
                    yield block[:left]
                    left -= block.size

        complex_at_if = (
            f"{path} is read as I and Q, and --if uses I alone. If it holds real samples, give "
            "their type, as in --format ri16."
        )
        return replace(
            recording,
            blocks=blocks,
            plain=False,
            real=False,
            frequency_hz=None
            if placing.real or not recording.frequency_hz
            else recording.frequency_hz + placing.hz,
        ).noting(
            complex_at_if * (placing.real and not recording.real),
            f"{path} shows only the {0.9 * clear_hz / 1e6:.4g} MHz around the signal; a spectrum "
            "mask beyond that is not judged truly.",
        )
