"""Closed forms for an OFDM waveform's own interference and peaks."""

import numpy as np

from hil.core.arrays import Floats
from hil.phy.ofdm import Layout

CLEAN_DB = 120  # single precision shows no higher SIR
_GAUSSIAN_GROUPS = 64


def ratio_db(wanted: float, unwanted: float) -> float:
    """Held within `CLEAN_DB` either way."""
    floor = (wanted + abs(unwanted)) * 10 ** (-CLEAN_DB / 10) + 1e-300
    return float(10 * np.log10(max(wanted, floor) / max(unwanted, floor)))


def sir_db(
    layout: Layout, *, cfo_tones: float, timing_samples: int, neighbours: bool = True
) -> float:
    """With random points on every group, and the signal `timing_samples` late.

    A group that lies D tones from another leaks into it the D-th Fourier coefficient of
    conj(u[n]) u[n - p] exp(2 pi j e n / N) over the receiver's window, where u is a group's
    envelope. For plain OFDM with all tones, that leaves P / (1 - P) of a carrier offset, with
    P = (sin(pi e) / (N sin(pi e / N)))^2, and (N - p) / p of a timing offset within one symbol.

    >>> from hil.phy.ofdm import Ofdm
    >>> [round(sir_db(Ofdm(fft_size=32, pcc=n).layout, cfo_tones=0.1, timing_samples=0), 1)
    ...  for n in (1, 2)]
    [14.7, 32.3]
    """
    size, window = layout.size, np.arange(layout.size + layout.suffix)
    loaded = np.fft.fft(np.bincount(layout.tones % size, minlength=size))
    couples = np.fft.ifft(np.abs(loaded) ** 2).real.round()  # of groups, by the tones between
    combiner = layout.envelope(window).conj() * np.exp(2j * np.pi * cfo_tones * window / size)
    wanted = unwanted = 0.0
    for symbol in (0, -1, 1, -2, 2) if neighbours else (0,):
        times = window - timing_samples - symbol * layout.period
        product = combiner * layout.envelope(times) * layout.shape(times)
        product[: layout.suffix] += product[size:]
        leaks = couples * np.abs(np.fft.fft(product[:size])) ** 2
        wanted += 0 if symbol else leaks[0]
        unwanted += leaks.sum() if symbol else leaks[1:].sum()
    return ratio_db(wanted, unwanted)


def papr_ccdf(layout: Layout, papr_db: Floats) -> Floats | None:
    """The share of symbols that peak higher, at the base rate, if their samples are Gaussian.

    That is 1 - (1 - exp(-PAPR))^N for plain OFDM. PCC repeats N / pcc independent samples under
    its envelope. None unless there are many groups, and every tone is used.
    """
    if layout.groups.size < layout.size or len(layout.groups) < _GAUSSIAN_GROUPS or layout.window:
        return None
    envelope = np.abs(layout.envelope(np.arange(layout.size))) ** 2
    highest = envelope.reshape(layout.pcc, -1).max(axis=0)
    levels = 10 ** (papr_db[..., None] / 10) * layout.power / layout.amplitude**2 / highest
    return np.asarray(1 - np.prod(-np.expm1(-levels / len(layout.groups)), axis=-1))
