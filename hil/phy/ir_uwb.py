"""Impulse radio: one carrierless Gaussian pulse a bit, and a correlation receiver.

The samples are the pulses' complex envelope about 4 GHz, which holds everything from 0 to 8 GHz.
The voltage at the antenna is the real part of iq * exp(j 2 pi 4e9 t).
"""

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache, partial
from typing import ClassVar, Literal

import numpy as np
import scipy
from pydantic import Field
from scipy import fft

from hil.core.arrays import Bits, Floats, Ints, Iq
from hil.dsp.error_rates import psk
from hil.dsp.finder import Finder
from hil.dsp.mixing import shift
from hil.dsp.ofdm import power
from hil.phy import streaming
from hil.phy.base import Frame, Symbols, Undecoded
from hil.phy.own_link import HEADER_BITS, MAX_LENGTH, OwnLink, noise_bits, read_header

_RATE_HZ, _PULSE = 8e9, 32  # samples that hold a pulse, which lies in their middle
_PREAMBLE = 1 - 2 * noise_bits(256, 5).astype(np.float32)
_HEAD = _PREAMBLE.size + HEADER_BITS
_EARLY, _LATE = 480, 960  # samples round the strongest path in which others are looked for
_OVER_NOISE = 10  # that a finger must be
_A_PREAMBLE = 30  # times the mean of its pulses' powers, which their signed sum's then has


@lru_cache(maxsize=16)
def _pulse(order: int, sigma_ps: float, oversample: int) -> Iq:
    """That derivative of a Gaussian, with an energy of 1 at the base rate."""
    hz = (fft.fftfreq(_PULSE) + 0.5) * _RATE_HZ
    spectrum = (1j * hz) ** order * np.exp(-2 * (np.pi * hz * sigma_ps * 1e-12) ** 2)
    wide = np.zeros(_PULSE * oversample, complex)
    wide[np.rint(fft.fftfreq(_PULSE, 1 / _PULSE)).astype(int)] = spectrum / np.linalg.norm(spectrum)
    return np.asarray(fft.fftshift(fft.ifft(wide, norm="forward")) / math.sqrt(_PULSE), "c8")


class IrUwb(OwnLink):
    """The preamble and the header are bi-phase, whatever the payload is.

    >>> phy = IrUwb(modulation="ppm")
    >>> sent = phy.transmit([phy.with_fcs(b"hello")], rate_mbps=50, rng=np.random.default_rng(0))
    >>> [frame.psdu[:-4] for frame in phy.receive(sent.iq[0])]
    [b'hello']
    """

    name: ClassVar[str] = "ir-uwb"
    usual_frequency_hz: ClassVar[float] = _RATE_HZ / 2

    pulse: Literal["monocycle", "doublet"] = "monocycle"
    modulation: Literal["ook", "ppm", "biphase"] = "biphase"
    sigma_ps: float = Field(80, ge=70, le=300)  # of the Gaussian
    period_ns: int = Field(20, ge=8, le=100)  # PPM delays a 1 by half of it
    fingers: int = Field(16, ge=1, le=64)  # the most paths in the correlator's template
    max_cfo_hz: float = Field(0, ge=0, le=1e7)  # it has no carrier, but a radio's mixer has

    @property
    def sample_rate_hz(self) -> float:
        return _RATE_HZ

    @property
    def min_sample_rate_hz(self) -> float:
        return _RATE_HZ

    @property
    def symbol_bits(self) -> int:
        return 1

    @property
    def modulation_name(self) -> str:
        return "bi-phase" if self.modulation == "biphase" else self.modulation.upper()

    @property
    def caveats(self) -> tuple[str, ...]:
        return ("ir-uwb follows no standard: its frame is sdr-hil's own.",)

    @property
    def _period(self) -> int:
        return round(self.period_ns * 1e-9 * _RATE_HZ)

    def _shape(self, oversample: int = 1) -> Iq:
        return _pulse(1 + (self.pulse == "doublet"), self.sigma_ps, oversample)

    def symbol_rate_hz(self, rate_mbps: float) -> float:
        return 1e9 / self.period_ns

    def frame_samples(self, length: int, *, rate_mbps: float) -> int:
        self.rate(rate_mbps)
        return (_HEAD + self.symbol_count(length)) * self._period

    def points_of(self, bits: Bits) -> Iq:
        """The pulse's size in a period's first half, and as Q that in its second."""
        levels = {"ook": (0, math.sqrt(2)), "ppm": (1, 1j), "biphase": (1, -1)}[self.modulation]
        return np.asarray(np.array(levels, np.complex64)[bits])

    def bit_error_rate(self, ebn0: Floats) -> Floats:
        return psk(ebn0 if self.modulation == "biphase" else ebn0 / 2)

    def modulate(
        self, header: Bits, bits: Bits, rng: np.random.Generator, oversample: int
    ) -> tuple[Iq, Iq]:
        points, head = self.points_of(bits), np.r_[_PREAMBLE, 1.0 - 2.0 * header]
        sizes = np.hstack([np.tile(head.astype(np.complex64), (len(bits), 1)), points])
        return self._train(sizes, oversample), points

    def _train(self, sizes: Iq, oversample: int) -> Iq:
        halves, shape = sizes.view(np.float32), self._shape(oversample)
        iq = np.zeros((*halves.shape, self._period // 2 * oversample), np.complex64)
        iq[..., : shape.size] = halves[..., None] * shape
        return iq.reshape(len(sizes), -1)

    def _receive(
        self, iq: Iq | Iterable[Iq], sample_rate_hz: float, *, symbols: bool
    ) -> Iterator[Frame | Undecoded]:
        wanted = self._train(_PREAMBLE[None].astype(np.complex64), 1)[0]
        finder = Finder(wanted, most_cycles=self.max_cfo_hz / _RATE_HZ)
        return streaming.events(
            iq,
            partial(self._next, finder, symbols),
            step=sample_rate_hz / _RATE_HZ,
            longest=(2 * _HEAD + 8 * MAX_LENGTH) * self._period,
        )

    def _correlated(self, iq: Iq, first: int, pulses: int, cycles: float) -> Iq:
        """With the pulse, from `_EARLY` before `first`."""
        start, size = first - _EARLY, pulses * self._period + _EARLY + _LATE + _PULSE
        part = iq[max(start, 0) : start + size]
        part = np.pad(part, (max(-start, 0), size - max(-start, 0) - part.size))
        part = shift(part, -cycles) if cycles else part
        return np.asarray(scipy.signal.oaconvolve(part, self._shape()[::-1].conj(), "valid"))

    def _template(self, response: Iq) -> tuple[Ints, Iq]:
        """The strongest paths, one at a time, each with its own pulse taken out."""
        alike = np.correlate(self._shape(), self._shape(), "full")
        left, found = np.pad(response, _PULSE), list[tuple[int, complex]]()
        floor = max(_OVER_NOISE * np.median(power(response)) / math.log(2), power(left).max() / 50)
        while len(found) < self.fingers and (not found or power(left).max() > floor):
            lag = int(power(left[_PULSE:-_PULSE]).argmax())
            found.append((lag, left[lag + _PULSE]))
            left[lag + 1 : lag + 2 * _PULSE] -= found[-1][1] * alike
        lags, gains = map(np.array, zip(*found, strict=True))
        return lags, gains

    def _next(
        self, finder: Finder, symbols: bool, iq: Iq, start: int, stop: int
    ) -> tuple[streaming.Event | None, int]:
        if not (found := finder.find(iq, start, stop)):
            return None, stop
        place, period = found.place, self._period
        heard = self._correlated(iq, place, _HEAD, found.cycles)
        rows = np.lib.stride_tricks.sliding_window_view(heard, _EARLY + _LATE)[::period]
        response = _PREAMBLE @ rows[: _PREAMBLE.size] / _PREAMBLE.size
        spread = power(rows[: _PREAMBLE.size, _EARLY]).mean()
        if not _PREAMBLE.size * abs(response[_EARLY]) ** 2 > _A_PREAMBLE * spread:
            return None, place + period
        lags, gains = self._template(response)
        weights = gains.conj() / np.vdot(gains, response[lags]).real
        length = read_header((rows[_PREAMBLE.size : _HEAD, lags] @ weights).real)
        if (end := place + (_HEAD + 8 * (length or 0)) * period) > iq.size + period + _LATE:
            return Undecoded(place, "truncated", "the samples end inside the frame"), iq.size
        if not length:
            return Undecoded(place, "bad_header", "the header cannot be read"), end
        heard = self._correlated(iq, place, _HEAD + 8 * length, found.cycles)
        halves = np.arange(2 * _HEAD, 2 * (_HEAD + 8 * length))[:, None] * (period // 2)
        points = np.ascontiguousarray((heard[halves + lags] @ weights).real, "f4").view("c8")
        points = points if self.modulation == "ppm" else points.real.astype(np.complex64)
        zero, one = self.points_of(np.array([0, 1], np.uint8))
        bits = (np.abs(points - one) < np.abs(points - zero)).view(np.uint8)
        psdu, ideal = self.psdu_of(bits, length), self.points_of(bits)
        noise = float(spread - abs(response[_EARLY]) ** 2) + 1e-30
        level = max(float(power(iq[max(place, 0) : end]).mean(dtype=float)), 1e-30)
        gathered = float(np.vdot(gains, response[lags]).real) / period
        frame = Frame(
            start_sample=place,
            end_sample=end,
            rate_mbps=self.rates[0].mbps,
            psdu=psdu,
            fcs_ok=self.fcs_ok(psdu),
            evm_db=10 * math.log10(float(power(points - ideal).mean()) + 1e-15),
            cfo_hz=found.cycles * _RATE_HZ,
            clock_error_ppm=math.nan,
            snr_db=10 * math.log10(gathered / max(noise, 1e-12 * level)),
            power_dbfs=10 * math.log10(min(gathered, level)),
            scrambler_seed="",
            received=Symbols(points[:, None], bits[:, None]) if symbols else None,
            reencoded=Symbols(ideal[:, None], bits[:, None]) if symbols else None,
            details={"fingers": lags.size},
        )
        return frame, end - _LATE
