"""An open recording, whatever its format, and what a user may choose in opening one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from hil.core.arrays import Iq
from hil.core.errors import InputError

MAX_CHANNELS = 64


@dataclass(frozen=True, slots=True)
class Annotation:
    start_sample: int
    sample_count: int | None
    label: str


@dataclass(frozen=True, slots=True)
class Recording:
    path: Path  # of the samples
    format: str
    sample_count: int
    blocks: Callable[[], Iterator[Iq]]
    sample_rate_hz: float | None = None
    simulated: bool = False  # sdr-hil made it, and no radio
    warnings: tuple[str, ...] = ()
    plain: bool = False  # the file holds these samples and nothing else, and might be misread
    real: bool = False  # it has no Q
    bits: int | None = None  # of the integers that it is stored as
    frequency_hz: float | None = None
    annotations: tuple[Annotation, ...] = ()

    def read(self) -> Iq:
        """All the samples at once."""
        return np.concatenate([np.zeros(0, np.complex64), *self.blocks()])

    def noting(self, *warnings: str) -> Self:
        return replace(self, warnings=(*self.warnings, *filter(None, warnings)))

    def scaled(self, gain: float) -> Self:
        def blocks() -> Iterator[Iq]:
            for block in self.blocks():
                with np.errstate(over="ignore", invalid="ignore"):
                    scaled = block * np.float32(gain)
                yield scaled

        return self if gain == 1 else replace(self, blocks=blocks)


def joined(i: Recording, q: Recording) -> Recording:
    """Two real recordings of one length, as I and Q."""

    def blocks() -> Iterator[Iq]:
        for real, imag in zip(i.blocks(), q.blocks(), strict=True):
            real.imag = imag.real
            yield real

    return replace(i, blocks=blocks, real=False)


@dataclass(frozen=True, slots=True)
class Choice:
    """Which part of a file is the signal. None leaves it to the reader."""

    variable: str | None = None
    channel: int | None = None
    bits: int | None = None  # of I, and of Q

    @property
    def names(self) -> list[str]:
        return [name.strip() for name in (self.variable or "").split(",") if name.strip()]


def channel_of(
    path: Path, channels: int, read: Callable[[int], Recording], choice: Choice
) -> Recording:
    """The chosen one. Unless one is chosen, two real channels are I and Q."""
    if not 1 <= channels <= MAX_CHANNELS:
        raise InputError(f"{path}: it has {channels} channels; 1 to {MAX_CHANNELS} can be read.")
    if choice.channel is not None:
        if not 0 <= choice.channel < channels:
            raise InputError(
                f"{path}: it has no channel {choice.channel}. Give --channel from 0 to "
                f"{channels - 1}."
            )
        return read(choice.channel)
    first = read(0)
    if channels == 1:
        return first
    if not first.real:
        return first.noting(
            f"{path} has {channels} channels, and the first is read. For another, give --channel."
        )
    if channels > 2:
        first = first.noting(
            f"{path} has {channels} real channels, and the first two are read as I and Q. For one "
            "alone, give --channel."
        )
    return joined(first, read(1))
