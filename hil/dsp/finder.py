"""Finding a known waveform whose timing and carrier are not known."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from hil.core.arrays import Iq
from hil.dsp.ofdm import power

_OVER_NOISE = 22  # which noise reaches once in 10^9 tries
_ECHO_SAMPLES = 24


@dataclass(frozen=True, slots=True)
class Found:
    place: int
    cycles: float  # of carrier, a sample
    lead: int  # samples, of the earliest path before the strongest


class Finder:
    """`band` is the share of the sample rate that the noise may be confined to."""

    def __init__(self, wanted: Iq, *, most_cycles: float, band: float = 1) -> None:
        self._wanted, self._size = wanted, 1 << (3 * wanted.size).bit_length()
        self._spectrum = fft.fft(wanted, self._size).conj() / math.sqrt(float(power(wanted).sum()))
        step = max(1, self._size // (2 * wanted.size))  # half a turn over the waveform, in bins
        reach = math.ceil(most_cycles * self._size / step - 0.5)
        self._shifts = step * np.arange(-reach, reach + 1)
        self._refines = most_cycles > 0
        self._band = band

    def find(self, iq: Iq, start: int, stop: int) -> Found | None:
        """The first that begins from `start` to before `stop`."""
        size, hop = self._wanted.size, self._size - 2 * self._wanted.size
        for first in range(start, min(stop, iq.size - size + 1), hop):
            part = iq[first : first + self._size]
            sums = np.concatenate([[0], np.cumsum(power(part), dtype=float)])
            energy = sums[size:] - sums[:-size] + 1e-5 * sums[-1] + 1e-30
            spectrum = fft.fft(part, self._size)
            moved = np.array([np.roll(spectrum, -shift) for shift in self._shifts]) * self._spectrum
            scores = power(fft.ifft(moved, overwrite_x=True)[:, : energy.size])
            best = scores.max(axis=0) / energy
            # Noise that keeps to the waveform's own band matches it better than white noise does.
            colour = np.clip(size * (scores[len(scores) // 2] / energy).mean(), 1, 1 / self._band)
            least = min(_OVER_NOISE * colour / size, 0.5)
            if (over := np.flatnonzero(best[: min(hop, stop - first)] > least)).size:
                place = int(over[0] + (best * energy)[over[0] : over[0] + size].argmax())
                cycles = self._shifts[scores[:, place].argmax()] / self._size
                near = best[max(0, place - _ECHO_SAMPLES) : place + 1]
                lead = (
                    near.size
                    - 1
                    - int((near >= min(max(near[-1] / 12, least / 3), near[-1])).argmax())
                )
                cycles = self._refined(part[place : place + size], float(cycles))
                return Found(first + place, cycles, lead)
        return None

    def _refined(self, heard: Iq, cycles: float) -> float:
        if not self._refines:
            return cycles
        pieces, size = 16, heard.size // 16 * 16
        turning = (
            heard * self._wanted.conj() * np.exp(-2j * np.pi * cycles * np.arange(heard.size))
        )[:size]
        turns = np.linspace(-0.6, 0.6, 121)
        fits = np.exp(-2j * np.pi * np.outer(turns, np.arange(pieces) / pieces)) @ turning.reshape(
            pieces, -1
        ).sum(axis=1)
        return cycles + float(turns[np.abs(fits).argmax()]) / size
