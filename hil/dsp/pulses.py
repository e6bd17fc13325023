"""Pulse shapes, with time in symbols."""

from typing import Literal

import numpy as np
import scipy
from numpy.typing import NDArray

from hil.core.arrays import Floats, Floats32, Iq
from hil.dsp.jit import kernel

Shape = Literal["raised_cosine", "root_raised_cosine", "gaussian", "rectangular"]
REACH = 8
_CHUNK = 512


def pulse(shape: Shape, time: NDArray[np.floating], *, roll_off: float = 0.5) -> Floats:
    """For a Gaussian filter on a rectangle, `roll_off` is its BT."""
    if shape == "rectangular":
        return np.asarray((time >= -0.5) & (time < 0.5), float)
    if shape == "gaussian":
        rate = np.pi * roll_off * np.sqrt(2 / np.log(2))
        return np.asarray(
            (scipy.special.erf(rate * (time + 0.5)) - scipy.special.erf(rate * (time - 0.5))) / 2
        )
    # As sums of sincs, neither has a point where it is 0 over 0.
    if shape == "raised_cosine":
        return np.asarray(
            np.pi
            / 4
            * np.sinc(time)
            * (np.sinc(roll_off * time + 0.5) + np.sinc(roll_off * time - 0.5))
        )
    sides = (
        np.cos(np.pi * (time + side)) * np.sinc(roll_off * time + side) for side in (0.25, -0.25)
    )
    return np.asarray((1 - roll_off) * np.sinc((1 - roll_off) * time) + roll_off * sum(sides))


def shaped(symbols: Iq, shape: Shape, times: int, *, roll_off: float = 0.5, tail: int = 4) -> Iq:
    """Rows of symbols at `times` samples each, with the first one's centre at sample 0 and `tail`
    more at the end. The mean power stays as it was.
    """
    count, offsets = symbols.shape[1] + tail, np.arange(-REACH, REACH + 1)
    taps = pulse(shape, offsets[:, None] + np.arange(times) / times, roll_off=roll_off)
    taps = (taps / np.sqrt(np.sum(taps**2) / times)).astype(np.float32)
    padded = np.pad(symbols.astype(np.complex64), ((0, 0), (REACH, REACH + tail)))
    out = np.empty((len(symbols), count, times), np.complex64)
    _filter(padded.view(np.float32), taps, out)
    return out.reshape(len(symbols), -1)


@kernel
def _filter(rows: Floats32, taps: Floats32, out: Iq) -> None:
    count, total = out.shape[1], np.empty(2 * _CHUNK, np.float32)
    for row in range(len(out)):
        for first in range(0, count, _CHUNK):
            size = min(_CHUNK, count - first)
            for phase in range(taps.shape[1]):
                total[:] = 0
                for offset in range(len(taps)):
                    tap, part = taps[offset, phase], rows[row, 2 * (first + 2 * REACH - offset) :]
                    for n in range(2 * size if abs(tap) > 1e-5 else 0):
                        total[n] += tap * part[n]
                for n in range(size):
                    out[row, first + n, phase] = complex(total[2 * n], total[2 * n + 1])
