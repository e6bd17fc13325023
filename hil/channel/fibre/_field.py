"""The optical field from the laser to the diode.

Sampling the field fast enough for a radio carrier would cost a hundred samples for each of the
signal's. So it is held on a grid of the carrier's phase by time, whose transform has a row for
each harmonic: cell (k, f) is the light at k carrier + f from the laser's line. The modulator, the
Kerr effect and the diode act on the grid, and dispersion and filters on its transform.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import fft

from hil.channel._noise import white_noise
from hil.channel.fibre._parts import Fibre, watts
from hil.core.arrays import Floats32, Iq
from hil.dsp.mixing import phasors
from hil.dsp.ofdm import phasor

_PHASES = 8
_HARMONICS = np.fft.fftfreq(_PHASES, 1 / _PHASES)
_TURNS = phasors(2 * np.pi / _PHASES * np.outer(np.arange(_PHASES), _HARMONICS))  # [phase, k]
_UNTURNS = np.ascontiguousarray(_TURNS.T.conj() / _PHASES)
_NOISY = 3  # harmonics of the laser's noise
_BLOCK, _TAPER = 2048, 32
# A step's error goes with its dispersion's turn of a sideband, times its Kerr phase squared.
_STEP_TURN_RAD, _KERR_ERROR, _MAX_STEPS = 0.2, 1e-3, 200
_NO_KERR_RAD = 1e-4


@dataclass(frozen=True, slots=True)
class _Step:
    """Dispersion over `km`, and then the Kerr effect or an amplifier. The field's peak is 1."""

    km: float
    kerr_rad: float = 0
    ase_per_hz: float = 0


def _steps(fibre: Fibre, top_hz: float) -> Iterator[_Step]:
    """Each step of a span has the same Kerr phase, which acts at its centre of power."""
    peak_w = watts(fibre.launched_dbm) / fibre.transmission
    if ase := fibre.ase_w_per_hz(fibre.launched_dbm - fibre.modulated_dbm):
        yield _Step(0, ase_per_hz=ase / peak_w)
    alpha = max(fibre.loss_db_per_km * math.log(10) / 10, 1e-7)
    turn_per_km = abs(fibre.beta2_s2_per_km) / 2 * (2 * math.pi * top_hz) ** 2
    for span_km in fibre.spans_km:
        lost = -math.expm1(-alpha * span_km)
        kerr_rad, done_km = fibre.kerr_per_w_km * peak_w * lost / alpha, 0.0
        mean_rad = kerr_rad * fibre.transmission
        if mean_rad > _NO_KERR_RAD:
            turn_rad = turn_per_km * lost / alpha
            wanted = max(turn_rad / _STEP_TURN_RAD, mean_rad * math.sqrt(turn_rad / _KERR_ERROR), 1)
            count = min(math.ceil(wanted), _MAX_STEPS)
            for high, low in pairwise(np.maximum(np.linspace(1, 1 - lost, count + 1), 1e-300)):
                at_km = (1 - (high * math.log(high) - low * math.log(low)) / (high - low)) / alpha
                yield _Step(round(at_km - done_km, 9), kerr_rad / count)
                done_km = at_km
        ase = fibre.ase_w_per_hz(fibre.loss_db_per_km * span_km) if fibre.span_km else 0
        yield _Step(round(span_km - done_km, 9), ase_per_hz=ase / peak_w)


class Optics:
    """For a drive that fills at most half of `rate_hz`. With no `rng` there is no noise."""

    def __init__(
        self, fibre: Fibre, *, rate_hz: float, carrier_hz: float, rng: np.random.Generator | None
    ) -> None:
        self._fibre, self._rng, self._rate_hz, self._carrier_hz = fibre, rng, rate_hz, carrier_hz
        self._steps = list(_steps(fibre, carrier_hz + rate_hz / 4))
        walk_s = 2 * np.pi * fibre.beta2_s2_per_km * fibre.length_km * (3 * carrier_hz + rate_hz)
        self._margin = 2 * _TAPER + math.ceil(abs(walk_s) * rate_hz)
        self._size = max(_BLOCK, 1 << (8 * self._margin).bit_length())
        near_hz, bin_hz = fft.fftfreq(self._size, 1 / rate_hz), rate_hz / self._size
        hz = _HARMONICS[:, None] * carrier_hz + near_hz
        turn_per_km = -fibre.beta2_s2_per_km / 2 * (2 * np.pi * hz) ** 2
        self._dispersion = {km: phasors(turn_per_km * km) for km in {s.km for s in self._steps}}
        single = fibre.sideband == "single"
        self._lowest_hz = -min(fibre.filter_hz / 2, carrier_hz / 2 if single else math.inf)
        self._sideband = (hz > -carrier_hz / 2).astype(np.float32) if single else None
        self._filter = ((hz > self._lowest_hz) & (hz < fibre.filter_hz / 2)).astype(np.float32)
        # Where rows overlap in frequency, only the nearest has the noise.
        self._own = (np.abs(near_hz) <= carrier_hz / 2) * np.float32(math.sqrt(bin_hz))
        intensity = np.full((_NOISY, self._size), 10 ** (fibre.rin_db_per_hz / 10) / 2)
        phase = fibre.linewidth_hz / (2 * np.pi * np.where(hz, hz, np.inf)[:_NOISY] ** 2)
        sides = np.array([[2], [4], [4]])  # what taking the real part loses
        self._laser = (np.sqrt(sides * [intensity / 4, phase]) * self._own).astype(np.float32)

    def noise_a2_per_hz(self) -> float:
        """One-sided, of what is not on the grid: the diode's, and most of the ASE's own beat."""
        fibre, light_w = self._fibre, watts(self._fibre.received_dbm)
        ase = sum(step.ase_per_hz for step in self._steps) * light_w / fibre.transmission
        width_hz = fibre.filter_hz / 2 - self._lowest_hz
        gridded_hz = min(self._rate_hz / self._carrier_hz, 1) * min(
            width_hz, _PHASES * self._carrier_hz
        )
        beating_hz = 2 * max(width_hz - self._carrier_hz, 0) - min(
            gridded_hz, max(width_hz - self._carrier_hz, 0)
        )
        beat = 2 * (fibre.responsivity_a_per_w * ase) ** 2 * beating_hz
        return beat + fibre.diode_a2_per_hz(light_w + 2 * ase * width_hz)

    def photocurrent(self, drive: Iq) -> Iq:
        """Its envelope at the carrier, in amperes, for a drive of unit power."""
        fibre, margin, hop = self._fibre, self._margin, self._size - 2 * self._margin
        padded = np.pad(drive, (margin, self._size))
        window = np.full(self._size, fibre.drive_rad / math.sqrt(2), np.float32)
        window[:_TAPER] *= np.hanning(2 * _TAPER)[:_TAPER]
        window[-_TAPER:] = window[:_TAPER][::-1]
        out = np.empty(drive.size + hop, np.complex64)
        for first in range(0, drive.size, hop):
            light = self._propagated(self._modulated(padded[first : first + self._size] * window))
            out[first : first + hop] = self._detected(light, first - margin)[margin:-margin]
        peak_w = watts(fibre.received_dbm) / fibre.transmission
        return out[: drive.size] * np.float32(2 * fibre.responsivity_a_per_w * peak_w)

    def _modulated(self, drive: Iq) -> Iq:
        """Unequal arms leave light at the null, and a little chirp."""
        angle = _waves(drive[None], first=1) + np.float32(np.pi / 2 * self._fibre.bias)
        field = phasor(angle)
        field.imag *= np.float32(10 ** (-self._fibre.extinction_db / 20))
        if self._rng:
            noise = white_noise(self._laser.size, power=1, rng=self._rng).reshape(self._laser.shape)
            size, phase = map(_waves, fft.ifft(noise * self._laser, norm="forward"))
            field *= phasor(phase) * (1 + size)
        return field

    def _propagated(self, field: Iq) -> Iq:
        spectrum = _spectrum(field)
        if self._sideband is not None:
            spectrum *= self._sideband
        for step in self._steps:
            spectrum *= self._dispersion[step.km]
            if step.kerr_rad:
                field = _grid(spectrum)
                field *= phasor(_intensity(field) * np.float32(-step.kerr_rad))
                spectrum = _spectrum(field)
            if step.ase_per_hz and self._rng:
                noise = white_noise(spectrum.size, power=step.ase_per_hz, rng=self._rng)
                spectrum += noise.reshape(spectrum.shape) * self._own
            if step.ase_per_hz:
                spectrum *= self._filter
        return _grid(spectrum)

    def _detected(self, field: Iq, first: int) -> Iq:
        """The intensity's first harmonic, and whatever of its neighbours reaches into that band."""
        size, intensity = self._size, _intensity(field)
        bins = round(self._carrier_hz / self._rate_hz * size)
        near = [k for k in range(-1, 4) if abs(k - 1) * bins < 0.75 * size]
        harmonics = _UNTURNS[near] @ (intensity - intensity.mean())
        if near == [1]:
            return np.asarray(harmonics[0])
        start_rad = 2 * np.pi * self._carrier_hz / self._rate_hz * first
        total = np.zeros(3 * size, np.complex64)
        for k, spectrum in zip(near, fft.fftshift(fft.fft(harmonics), axes=1), strict=True):
            total[size + (k - 1) * bins :][:size] += spectrum * np.exp(1j * (k - 1) * start_rad)
        return np.asarray(fft.ifft(fft.ifftshift(total[size : 2 * size])))


def _spectrum(grid: Iq) -> Iq:
    """Across so few phases, a product of matrices is quicker than an FFT."""
    return np.asarray(fft.fft(_UNTURNS @ grid, norm="forward", overwrite_x=True))


def _grid(spectrum: Iq) -> Iq:
    return np.asarray(_TURNS @ fft.ifft(spectrum, norm="forward", overwrite_x=True))


def _waves(envelopes: Iq, first: int = 0) -> Floats32:
    """On the grid, the real signal that has these envelopes at harmonics from `first` on."""
    return np.ascontiguousarray((_TURNS[:, first : first + len(envelopes)] @ envelopes).real)


def _intensity(field: Iq) -> Floats32:
    squares = np.square(field.view(np.float32))
    return np.asarray(squares[:, ::2] + squares[:, 1::2])
