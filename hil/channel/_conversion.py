"""Digital up- and down-conversion, between baseband and an IF or an offset from the centre.

A baseband sample of magnitude 1 is a full-scale sine at the IF. Nothing is delayed, and the
oscillator starts at phase 0. The filters are flat over 90 % of the baseband rate and are
root-Nyquist, so that going up and down again gives back even a signal that fills that rate.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.core.arrays import Iq
from hil.core.errors import SettingError
from hil.dsp.mixing import shift
from hil.dsp.resample import MAX_RATIO, resample_blocks

Samples = NDArray[Any]  # float32 at a real IF, else complex64
_BLOCK = 1 << 16  # samples at the IF, so that they stay in the cache


def check_if(*, if_hz: float, if_sample_rate_hz: float, width_hz: float, real: bool = True) -> None:
    """Raise `SettingError` unless a signal so wide fits there.

    A real signal may lie in any one Nyquist zone.
    """
    half_hz, mhz = if_sample_rate_hz / 2, f"{width_hz / 1e6:.4g} MHz"
    room_hz = min(if_hz % half_hz, -if_hz % half_hz) if real else half_hz - abs(if_hz)
    if not 2 * room_hz >= width_hz * (1 - 1e-9):
        rule = (
            f"would meet its own image: keep it {width_hz / 2e6:.4g} MHz from 0 and from each "
            "multiple of half the sample rate"
            if real
            else (
                "would not lie inside the samples' band. Lower the offset, or raise the sample rate"
            )
        )
        raise SettingError(
            "if_hz",
            f"{mhz} around {if_hz / 1e6:g} MHz, at {if_sample_rate_hz / 1e6:g} MS/s, {rule}.",
        )
    if if_sample_rate_hz > MAX_RATIO * width_hz:
        raise SettingError(
            "if_hz",
            f"{if_sample_rate_hz / 1e6:g} MS/s is over {MAX_RATIO} times the signal's {mhz}. "
            "Use a lower IF and sample rate.",
        )


def up_convert_blocks(
    blocks: Iterable[Iq], *, sample_rate_hz: float, if_hz: float, if_sample_rate_hz: float,
    real: bool = True,
) -> Iterator[Samples]:  # fmt: skip
    """Interpolate, then mix, in memory that does not grow with the stream."""
    step = sample_rate_hz / if_sample_rate_hz
    fast = resample_blocks(_pieces(blocks, int(_BLOCK * step)), step=step, shape="root")
    for block in _mixed(fast, if_hz / if_sample_rate_hz):
        yield np.ascontiguousarray(block.real) if real else block


def down_convert_blocks(
    blocks: Iterable[Samples], *, sample_rate_hz: float, if_hz: float, if_sample_rate_hz: float,
    real: bool = True,
) -> Iterator[Iq]:  # fmt: skip
    """Mix, then decimate to `sample_rate_hz`. With `real`, any imaginary part is ignored."""
    parts = (np.float32(2) * part.real if real else part for part in _pieces(blocks, _BLOCK))
    step = if_sample_rate_hz / sample_rate_hz
    return resample_blocks(_mixed(parts, -if_hz / if_sample_rate_hz), step=step, shape="root")


def up_convert(
    iq: Iq, *, sample_rate_hz: float, if_hz: float, if_sample_rate_hz: float, real: bool = True
) -> Samples:
    """Re(x exp(j 2 pi if_hz t)), or without `real` the whole of it.

    >>> carrier = up_convert(np.ones(200, "c8"), sample_rate_hz=20, if_hz=30, if_sample_rate_hz=120)
    >>> (carrier[600:604].round(3) + 0).tolist()
    [1.0, 0.0, -1.0, 0.0]
    """
    blocks = up_convert_blocks(
        [iq], sample_rate_hz=sample_rate_hz, if_hz=if_hz, if_sample_rate_hz=if_sample_rate_hz,
        real=real,
    )  # fmt: skip
    return np.concatenate(list(blocks))


def down_convert(
    samples: Samples, *, sample_rate_hz: float, if_hz: float, if_sample_rate_hz: float,
    real: bool = True,
) -> Iq:  # fmt: skip
    """The inverse of `up_convert`."""
    blocks = down_convert_blocks(
        [samples], sample_rate_hz=sample_rate_hz, if_hz=if_hz, if_sample_rate_hz=if_sample_rate_hz,
        real=real,
    )  # fmt: skip
    return np.concatenate(list(blocks))


def _pieces(blocks: Iterable[Samples], size: int) -> Iterator[Samples]:
    for block in blocks:
        yield from (block[first : first + size] for first in range(0, block.size or 1, size))


def _mixed(blocks: Iterable[Samples], cycles_per_sample: float) -> Iterator[Iq]:
    cycles = 0.0
    for block in blocks:
        mixed = np.asarray(shift(block, cycles_per_sample), np.complex64)
        yield mixed * np.complex64(np.exp(2j * np.pi * cycles))
        cycles = (cycles + cycles_per_sample * block.size) % 1
