"""Unwanted signals in the channel."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import fft

from hil.core.arrays import Iq
from hil.core.plugins import load_plugin
from hil.dsp.mixing import shift
from hil.dsp.resample import resample

KINDS = ("tone", "narrowband", "wideband", "partial_band")
# Of the base rate, where no width is given.
_WIDTHS = {"tone": 0, "narrowband": 1 / 20, "partial_band": 1 / 4, "wideband": 1}


def interference(
    kind: str, size: int, *, sample_rate_hz: float, base_rate_hz: float, centre_hz: float | None,
    width_hz: float | None, starts: Sequence[int], rng: np.random.Generator,
) -> Iq:  # fmt: skip
    """With a power of 1.

    With no centre, a tone or narrow band lies somewhere new for each frame.
    """
    width_hz = min(width_hz or _WIDTHS.get(kind, 1) * base_rate_hz, sample_rate_hz)
    if kind not in KINDS:
        iq = _frames(load_plugin("phy", kind)(), size, sample_rate_hz, rng)
    elif kind == "tone":
        iq = np.full(size, np.exp(2j * np.pi * rng.random()), np.complex64)
    else:
        spectrum = np.zeros(fft.next_fast_len(size), np.complex64)
        bins = max(1, round(width_hz / sample_rate_hz * spectrum.size))
        spectrum[np.arange(bins) - bins // 2] = rng.standard_normal(2 * bins, np.float32).view(
            np.complex64
        )
        iq = fft.ifft(spectrum, norm="forward")[:size] / np.float32(np.sqrt(2 * bins))
    if centre_hz is not None or kind not in ("tone", "narrowband"):
        return shift(iq, (centre_hz or 0) / sample_rate_hz)
    # One place in each slice of the band, so that a burst's average is soon a true one.
    places = (rng.permutation(len(starts)) + rng.random(len(starts))) / len(starts) - 0.5
    edges = pairwise([0, *starts[1:], size])
    return np.concatenate(
        [
            shift(iq[a:b], place * base_rate_hz / sample_rate_hz)
            for (a, b), place in zip(edges, places, strict=True)
        ]
    )


def _frames(phy: Any, size: int, sample_rate_hz: float, rng: np.random.Generator) -> Iq:
    """Back to back, at its top rate. The power is that of the frames as sent."""
    psdus = [phy.random_psdu(400, rng) for _ in range(8)]
    rows = phy.transmit(psdus, rate_mbps=phy.rates[-1].mbps, rng=rng, oversample=2).iq
    iq = resample(
        np.pad(rows, ((0, 0), (32, 32))).ravel(), step=2 * phy.sample_rate_hz / sample_rate_hz
    )
    return np.asarray(
        np.resize(np.roll(iq, rng.integers(iq.size)), size) / np.sqrt(np.mean(np.abs(rows) ** 2))
    )
