"""Unwanted signals in the channel."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import fft

from hil.channel._hopping import Dwells
from hil.core.arrays import Floats, Iq
from hil.core.plugins import load_plugin
from hil.dsp.mixing import shift
from hil.dsp.resample import resample

KINDS = ("tone", "narrowband", "wideband", "partial_band")
# Of the base rate, where no width is given.
_WIDTHS = {"tone": 0, "narrowband": 1 / 20, "partial_band": 1 / 4, "wideband": 1}
_GAP = 32


def interference(
    kind: str, options: Mapping[str, Any], size: int, *, sample_rate_hz: float, base_rate_hz: float,
    centre_hz: float | None, width_hz: float | None, starts: Sequence[int], tuned_hz: Floats | None,
    rng: np.random.Generator,
) -> Iq:  # fmt: skip
    """With a power of 1.

    With no centre, a tone or narrow band lies somewhere new for each frame. Where the receiver
    hops, `tuned_hz` is its band at each sample, and it hears only what is on that band.
    """
    width_hz = min(width_hz or _WIDTHS.get(kind, 1) * base_rate_hz, sample_rate_hz)
    if kind not in KINDS:
        iq, on_hz = _frames(load_plugin("phy", kind)(**options), size, sample_rate_hz, rng)
        if on_hz is not None and tuned_hz is not None:
            return shift(iq * (on_hz == tuned_hz), (centre_hz or 0) / sample_rate_hz)
    elif kind == "tone":
        iq = np.full(size, np.exp(2j * np.pi * rng.random()), np.complex64)
    else:
        spectrum = np.zeros(fft.next_fast_len(size), np.complex64)
        bins = max(1, round(width_hz / sample_rate_hz * spectrum.size))
        spectrum[np.arange(bins) - bins // 2] = rng.standard_normal(2 * bins, np.float32).view(
            np.complex64
        )
        iq = fft.ifft(spectrum, norm="forward")[:size] / np.float32(np.sqrt(2 * bins))
    if centre_hz is not None and tuned_hz is not None:
        centres_hz = np.unique(tuned_hz)
        offsets_hz = centres_hz.mean() + centre_hz - centres_hz
        band = np.abs(offsets_hz).argmin()
        iq, centre_hz = iq * (tuned_hz == centres_hz[band]), float(offsets_hz[band])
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


def _frames(
    phy: Any, size: int, sample_rate_hz: float, rng: np.random.Generator
) -> tuple[Iq, Floats | None]:
    """Back to back, at its top rate, and each sample's band. The frames as sent have the power."""
    psdus = [phy.random_psdu(400, rng) for _ in range(8)]
    times = max(2, phy.oversample)
    rows = phy.transmit(psdus, rate_mbps=phy.rates[-1].mbps, rng=rng, oversample=times).iq
    step, bands = times * phy.sample_rate_hz / sample_rate_hz, phy.bands()
    padded = np.pad(rows, ((0, 0), (_GAP, _GAP)))
    iq = resample(padded.ravel(), step=step, shape="sharp" if bands else "short")
    iq /= np.sqrt(np.mean(np.abs(rows) ** 2))
    late = rng.integers(iq.size)
    out = np.resize(np.roll(iq, late), size)
    if not bands:
        return out, None
    starts = (_GAP + padded.shape[1] * np.arange(len(rows))) / step
    on_hz = Dwells.of(bands, starts, iq.size, times / step).each_sample_hz()
    return out, np.resize(np.roll(on_hz, late), size)
