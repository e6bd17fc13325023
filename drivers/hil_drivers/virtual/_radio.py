"""The RF side of an emulated radio."""

import math
import time
from collections.abc import Callable
from functools import cache
from typing import ClassVar

import numpy as np
from pydantic import Field

from hil.channel import Impairments, add_noise, impair, thermal_mw_per_hz
from hil.core.arrays import Iq
from hil.core.settings import Settings
from hil.measure.levels import burst_power
from hil.phy.dot11a import Dot11a
from hil.procedures import _frames
from hil_drivers.virtual._emulator import Emulator, Site
from hil_drivers.virtual._ether import Emission

PHY = Dot11a()
_STALE_NONCE = 0x57A1E000
_STRANGER_EVERY_S, _STRANGER_DBM, _STRANGER_WAITS_S = 4e-3, -62.0, 50e-6
_LOST_SAMPLES, _REPEATED_SAMPLES, _GAP_SAMPLES = 3001, 1021, 2003


class RadioOptions(Settings):
    clock_ppm: float = Field(0, ge=-200, le=200)  # of the reference for its carrier and its samples
    noise_figure_db: float = Field(5, ge=0, le=100)
    # The rest are the flaws of a transmitter and its cable.
    impairments: Impairments = Impairments()
    extra_loss_db: float = Field(0, ge=-30, le=300)  # that the bench does not declare
    swap_iq: bool = False
    gain_slope: float = Field(1, ge=0, le=2)  # dB for each dB asked


@cache
def stale_psdus() -> list[bytes]:
    return _frames.make_psdus(PHY, [_frames.make_tag(_STALE_NONCE, 0, n) for n in range(8)], 24)


@cache
def _stale_samples() -> Iq:
    rows = PHY.transmit(stale_psdus(), rate_mbps=24, rng=np.random.default_rng(0)).iq
    return np.pad(rows, ((0, 0), (0, 160))).ravel()


STRANGER_PSDU = PHY.with_fcs(b"\x80\x00" + bytes(range(40)))


@cache
def _stranger_samples() -> Iq:
    iq = PHY.transmit([STRANGER_PSDU], rate_mbps=12, rng=np.random.default_rng(1)).iq[0]
    return at_full_scale(iq)


def at_full_scale(iq: Iq) -> Iq:
    return np.asarray(iq / math.sqrt(burst_power(iq)), np.complex64)


def warm_up() -> None:
    """A kernel that compiled during a call would look like a hang."""
    list(PHY.receive(_stale_samples(), sample_rate_hz=PHY.sample_rate_hz * 1.0001))


class Radio(Emulator):
    Options: ClassVar[type[Settings]] = RadioOptions
    options: RadioOptions

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.clock = 1 + self.options.clock_ppm * 1e-6
        self.sent_dbfs = -math.inf  # the level of the last samples at the DAC

    def through_dac(self, iq: Iq, rate_hz: float) -> Iq:
        if self.config.if_hz:  # one real converter, and a filter that keeps the IF's sideband
            side = np.fft.fftfreq(iq.size) * (0.5 - self.config.if_hz / rate_hz % 1) > 0
            iq = np.fft.ifft(np.fft.fft(iq.real) * side * np.float32(2)).astype(np.complex64)
        power = burst_power(iq)
        self.sent_dbfs = 10 * math.log10(max(power, 1e-30))
        iq = impair(
            iq, self.options.impairments, sample_rate_hz=rate_hz, frame_power=power, rng=self.rng
        )
        return np.asarray(1j * iq.conj(), np.complex64) if self.options.swap_iq else iq

    def starved(self, iq: Iq) -> Iq | None:
        """`iq` with a gap in it, if that fault strikes."""
        if not self.faults.strikes("underflow"):
            return None
        return np.insert(iq, np.flatnonzero(iq).max(initial=0) // 2, np.zeros(_GAP_SAMPLES))

    def emit(
        self, samples: Callable[[], Iq], size: int, *, rate_hz: float, carrier_hz: float,
        below_most_db: float, origin_s: float, repeats: bool = False,
    ) -> None:  # fmt: skip
        most_dbm = self.config.max_output_dbm or 0
        self.ether.emit(
            Emission(
                self.name, samples, size, rate_hz * self.clock, carrier_hz * self.clock,
                most_dbm - below_most_db * self.options.gain_slope, origin_s, repeats,
                start_s=time.monotonic() if repeats else origin_s,
            )
        )  # fmt: skip


class Antenna:
    """What one radio receives from now on, as a numbered run of samples."""

    def __init__(self, radio: Radio, rate_hz: float) -> None:
        self._radio, self.rate_hz = radio, rate_hz * radio.clock
        self.heard, self.origin_s = radio.ether.follow(radio.name), time.monotonic()
        self.stale, self.overflows = map(radio.faults.strikes, ("stale_buffer", "overflow"))
        self._slip: tuple[int, int] | None = None  # from which sample, and by how many

    def close(self) -> None:
        self._radio.ether.unfollow(self.heard)

    def index_at(self, time_s: float) -> int:
        return math.floor((time_s - self.origin_s) * self.rate_hz)

    def time_of(self, index: int) -> float:
        return self.origin_s + index / self.rate_hz

    def codes(self, first: int, count: int, *, carrier_hz: float, gain_db: float) -> np.ndarray:
        """As a 12-bit converter gives them: I and Q in turn."""
        if self.stale:
            iq = np.zeros(count, np.complex64)
            old = Emission(
                "",
                _stale_samples,
                _stale_samples().size,
                PHY.sample_rate_hz,
                0,
                0,
                self.origin_s,
                True,
            )
            old.add_to(iq, origin_s=self.origin_s, first=first, rate_hz=self.rate_hz, carrier_hz=0)
            scale = 2048.0
        else:
            iq = self._slipped(first, count, carrier_hz)
            scale = 2048 * 10 ** ((gain_db - (self._radio.config.full_scale_dbm or 0)) / 20)
        if self._radio.config.if_hz:
            iq.imag = 0
        values = iq.view(np.float32)
        values *= np.float32(scale)
        return np.asarray(np.rint(values, out=values).clip(-2048, 2047, out=values), "<i2")

    def samples(self, first: int, count: int, carrier_hz: float) -> Iq:
        radio, out = self._radio, np.zeros(count, np.complex64)
        strangers = self.strangers(self.time_of(first), self.time_of(first + count), carrier_hz)
        for emission in self.heard + strangers:
            emission.add_to(
                out,
                origin_s=self.origin_s,
                first=first,
                rate_hz=self.rate_hz,
                carrier_hz=carrier_hz * radio.clock,
            )
        noise_mw = thermal_mw_per_hz(radio.options.noise_figure_db) * self.rate_hz
        return add_noise(out, noise_power=noise_mw, rng=radio.rng)

    def strangers(self, start_s: float, end_s: float, carrier_hz: float) -> list[Emission]:
        """On the air someone else sends a frame now and then, and gives way to others."""
        if self._radio.ether.link.kind != "air":
            return []
        size, found = _stranger_samples().size, []
        for slot in range(
            math.floor(start_s / _STRANGER_EVERY_S), math.ceil(end_s / _STRANGER_EVERY_S)
        ):
            at_s = slot * _STRANGER_EVERY_S
            until_s = at_s + size / PHY.sample_rate_hz
            if not any(
                e.start_s - _STRANGER_WAITS_S < until_s and at_s < e.end_s + _STRANGER_WAITS_S
                for e in self.heard
            ):
                found.append(
                    Emission(
                        "",
                        _stranger_samples,
                        size,
                        PHY.sample_rate_hz,
                        carrier_hz,
                        _STRANGER_DBM,
                        at_s,
                        False,
                        at_s,
                        until_s,
                    )
                )
        return found

    def _slipped(self, first: int, count: int, carrier_hz: float) -> Iq:
        """Samples are lost or repeated in the middle of the first burst, where it matters."""
        burst = next((emission for emission in self.heard if emission.size > 1), None)
        if burst and self._slip is None:
            lit = np.flatnonzero(burst.samples()).max(initial=0) / burst.rate_hz
            middle = self.index_at(max(burst.start_s, self.origin_s) + lit / 2)
            repeats = not self.overflows and self._radio.faults.strikes("repeated_block")
            self._slip = (middle, _LOST_SAMPLES * self.overflows - _REPEATED_SAMPLES * repeats)
        middle, jump = self._slip or (0, 0)
        before = int(min(max(middle - first, 0), count)) if jump else count
        if before == count:
            return self.samples(first, count, carrier_hz)
        after = self.samples(first + before + jump, count - before, carrier_hz)
        return np.concatenate([self.samples(first, before, carrier_hz), after])
