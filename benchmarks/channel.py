"""The channel models beside the 802.11a receiver and beside plain numpy, on one core."""

from collections.abc import Callable, Iterator
from statistics import median
from typing import Any

import numpy as np
from scipy import fft, signal

from benchmarks.harness import Figure, one_core, seconds
from hil.channel import ROOMS, Impairments, add_noise, impair
from hil.channel.fibre import Fibre, over_fibre
from hil.core.arrays import Iq
from hil.core.tuning import tune_process
from hil.phy import Frame
from hil.phy.dot11a import Dot11a
from hil.phy.uwb import Ecma368

_UWB_HZ, _CARRIER_HZ, _KM = 528e6, 3960e6, 75.0
_FIELD_TIMES = 32  # the least that holds the carrier's second harmonic
_WAVES = 16


def figures() -> Iterator[Figure]:
    tune_process()
    rng, phy, uwb = np.random.default_rng(0), Dot11a(window=False), Ecma368()
    wlan = phy.transmit([phy.random_psdu(1500, rng)] * 256, rate_mbps=54, rng=rng).iq
    hopped = uwb.transmit([uwb.random_psdu(1028, rng)] * 32, rate_mbps=480, rng=rng).iq
    heard = add_noise(wlan.ravel(), noise_power=float(np.var(wlan)) / 1000, rng=rng)
    few, moving = wlan[:16], Impairments(channel="hiperlan2_a", doppler_hz=1e3)

    def receive() -> None:
        if sum(isinstance(e, Frame) and e.fcs_ok for e in phy.receive(heard)) != len(wlan):
            raise SystemExit("the receiver did not recover every frame")

    def impaired(rows: Iq, given: Impairments, rate_hz: float, **more: Any) -> Callable[[], Iq]:
        starts = range(0, rows.size, rows.shape[1])
        return lambda: impair(
            rows.ravel(), given, sample_rate_hz=rate_hz, frame_power=1, frame_starts=starts,
            rng=rng, **more,
        )  # fmt: skip

    def fibre() -> Iq:
        return over_fibre(
            hopped[:2].ravel(), Fibre(length_km=_KM), sample_rate_hz=_UWB_HZ,
            carrier_hz=_CARRIER_HZ, frame_power=float(np.var(hopped)), rng=rng,
        )  # fmt: skip

    noise = impaired(wlan, Impairments(snr_db=20), 20e6)
    room = impaired(hopped, Impairments(channel="cm4"), _UWB_HZ, bands=uwb.bands())
    pairs: list[tuple[str, int, Callable[[], object], Callable[[], object]]] = [
        ("noise channel / 802.11a receiver", wlan.size, noise, receive),
        (
            "noise channel / numpy",
            wlan.size,
            noise,
            lambda: rng.standard_normal(2 * wlan.size, "f4"),
        ),
        (
            "HiperLAN/2 A with Doppler / numpy",
            few.size,
            impaired(few, moving, 20e6),
            lambda: _fade(few, rng),
        ),
        ("CM4, band by band / scipy", hopped.size, room, lambda: _room(hopped, rng)),
        (
            "75 km of fibre / numpy's whole field",
            hopped[:2].size,
            fibre,
            lambda: _field(hopped[:2]),
        ),
    ]
    with one_core():
        for what, samples, *works in pairs:
            runs = [[seconds(work) * 1e9 / samples for work in works] for _ in range(6)]
            ours, theirs = map(median, zip(*runs[1:], strict=True))  # the first one compiles
            yield Figure(
                what, theirs / ours, f"{ours:.1f} and {theirs:.1f} ns a sample", at_least=1
            )


def _fade(rows: Iq, rng: np.random.Generator) -> None:
    """Jakes's sum of sinusoids, at every sample of each of the nine taps."""
    radians = (2 * np.pi * 1e3 / 20e6 * np.arange(rows.shape[1])).astype("f4")
    for row in rows:
        out = np.zeros(row.size + 8, np.complex64)
        for delay in range(9):
            angles, phases = rng.random((2, _WAVES, 1), "f4") * np.float32(2 * np.pi)
            waves = np.cos(angles) * radians + phases
            out[delay:][: row.size] += row * (np.cos(waves).sum(0) + 1j * np.sin(waves).sum(0))


def _room(rows: Iq, rng: np.random.Generator) -> None:
    """The same rays on a grid of eight points a sample, decimated, and convolved for each band."""
    on = np.arange(rows.shape[1]) // 165 % 3
    for row in rows:
        rays, out = ROOMS["cm4"].draw(rng), np.zeros(row.size, np.complex64)
        places = np.rint(rays.delays_ns * 8e-9 * _UWB_HZ).astype(int)
        for band in range(3):
            gains = rays.gains * np.exp(-2j * np.pi * (3.432 + 0.528 * band) * rays.delays_ns)
            fine = np.bincount(places, gains.real) + 1j * np.bincount(places, gains.imag)
            taps = signal.resample_poly(fine, 1, 8).astype("c8")
            out += signal.oaconvolve(row * (on == band), taps)[: row.size] * (on == band)


def _field(rows: Iq) -> None:
    """One split step, as the model takes here, in single precision and with no noise at all."""
    count = fft.next_fast_len(rows.shape[1])
    size = _FIELD_TIMES * count
    carrier = np.exp(2j * np.pi * _CARRIER_HZ / _UWB_HZ / _FIELD_TIMES * np.arange(size)).astype(
        "c8"
    )
    radians = 2 * np.pi * fft.fftfreq(size, 1 / _FIELD_TIMES / _UWB_HZ)
    half = np.exp(-0.25j * Fibre().beta2_s2_per_km * _KM * radians**2).astype("c8")
    for row in rows:
        drive = (signal.resample(np.resize(row, count), size) * carrier).real
        field = fft.ifft(fft.fft(np.cos(np.float32(np.pi / 4) + drive)) * half)
        field = fft.ifft(fft.fft(field * np.exp(-0.08j * np.abs(field) ** 2)) * half)
        signal.resample(np.abs(field) ** 2 * carrier.conj(), count)
