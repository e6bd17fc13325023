"""What joins the emulated radios: who sent what and when, and what a receiver makes of it.

Time is the wall clock's. Samples are worked out only when they are read, so a slow machine delays
a capture and does not damage it. A sample's magnitude is the root of its power in milliwatts.
"""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hil.bench import BenchFile
from hil.channel import shift
from hil.core.arrays import Iq
from hil.dsp.resample import resample

_FILTER_REACH = 64


@dataclass(eq=False)
class Emission:
    source: str
    samples: Callable[[], Iq]  # full scale is 1; a single one that repeats is a tone
    size: int
    rate_hz: float
    carrier_hz: float
    full_scale_dbm: float
    origin_s: float  # of its first sample
    repeats: bool = False
    # Any change of gain or loss ends an emission, and starts another of the same samples.
    start_s: float = 0.0
    end_s: float = math.inf
    loss_db: float = 0.0

    @property
    def duration_s(self) -> float:
        return self.size / self.rate_hz

    def add_to(
        self,
        out: Iq,
        *,
        origin_s: float,
        first: int,
        rate_hz: float,
        carrier_hz: float,
        filters: bool = True,
    ) -> None:
        """`out` is samples `first` onwards of a receiver that began at `origin_s`."""
        offset_hz, step = self.carrier_hz - carrier_hz, self.rate_hz / rate_hz
        low = max(first, math.floor((self.start_s - origin_s) * rate_hz))
        high = math.ceil(min(first + out.size, (self.end_s - origin_s) * rate_hz))
        half_hz = self.rate_hz / 2 * (self.size > 1)
        if high <= low or abs(offset_hz) - half_hz > rate_hz * (0.62 if half_hz else 0.5):
            return
        if (
            filters
            and abs(offset_hz) + half_hz > 0.55 * rate_hz
            and abs(offset_hz) > 0.03 * rate_hz
        ):
            # What lies beyond the receiver's band is filtered out at a rate where it cannot alias.
            times = max(2, math.ceil((abs(offset_hz) + half_hz) / rate_hz + 0.62))
            wide = np.zeros((high - low + 2 * _FILTER_REACH) * times, np.complex64)
            self.add_to(
                wide,
                origin_s=origin_s,
                first=(low - _FILTER_REACH) * times,
                rate_hz=rate_hz * times,
                carrier_hz=carrier_hz,
                filters=False,
            )
            out[low - first : high - first] += resample(
                wide, step=times, start=_FILTER_REACH * times, count=high - low
            )
            return
        position = round((origin_s - self.origin_s) * self.rate_hz) + low * step
        if self.size == 1:
            part = np.full(high - low, self.samples()[0])
        elif step == 1:
            part = self._span(round(position), high - low)
        else:
            reach = math.ceil(_FILTER_REACH * max(step, 1))
            left = math.floor(position) - reach
            wide = self._span(left, math.ceil((high - low) * step) + 2 * reach)
            part = resample(wide, step=step, start=position - left, count=high - low)
        if offset_hz:
            part = shift(part, offset_hz / rate_hz)
        turns = offset_hz / rate_hz * low + carrier_hz * 1e-8  # and a cable's delay
        gain = 10 ** ((self.full_scale_dbm - self.loss_db) / 20) * np.exp(2j * np.pi * turns)
        out[low - first : high - first] += part * np.complex64(gain)

    def _span(self, first: int, count: int) -> Iq:
        samples = self.samples()
        if self.repeats:
            head = samples[first % self.size :][:count]
            return np.concatenate([head, np.resize(samples, count - head.size)])
        out, low = np.zeros(count, np.complex64), min(max(-first, 0), count)
        inside = samples[max(first, 0) :][: count - low]
        out[low : low + inside.size] = inside
        return out


class Ether:
    def __init__(self, bench: BenchFile, extra_loss_db: float) -> None:
        self.link, self._extra_loss_db = bench.link, extra_loss_db
        self._lock, self._attenuation_db = threading.RLock(), 0.0
        self.design_ids: set[int | None] = set()  # that an FPGA is about to be given
        self._current: list[Emission] = []
        self._logs: dict[int, tuple[str, list[Emission]]] = {}
        # A burst that has begun and is still being written. Nobody may read beyond its start.
        self.unfinished_s: dict[str, float] = {}

    def emit(self, emission: Emission) -> None:
        link, now_s = self.link, time.monotonic()
        # A cable's loss goes with the root of the frequency.
        extra_db = self._extra_loss_db * math.sqrt(emission.carrier_hz / (link.frequency_hz or 1))
        with self._lock:
            emission.loss_db = (link.loss_db or 0) + extra_db + self._attenuation_db
            if emission.source == link.interferer:
                emission.loss_db = link.interferer_loss_db or 0
            emission.start_s = max(emission.start_s, emission.origin_s)
            if not emission.repeats:
                emission.end_s = emission.origin_s + emission.duration_s
            self._current = [e for e in self._current if e.end_s > now_s] + [emission]
            for listener, log in self._logs.values():
                log += [emission] * self._reaches(emission, listener)

    def silence(self, source: str) -> list[Emission]:
        """Gives what was cut off."""
        with self._lock:
            now_s = time.monotonic()
            cut = [e for e in self._current if e.source == source and e.end_s > now_s]
            self._current = [e for e in self._current if e.source != source]
            for emission in cut:
                emission.end_s = now_s
            return cut

    def sending(self, source: str) -> list[Emission]:
        return [e for e in self._current if e.source == source and e.end_s > time.monotonic()]

    def set_attenuation(self, attenuation_db: float) -> None:
        with self._lock:
            self._attenuation_db = attenuation_db
            for source in {emission.source for emission in self._current}:
                for emission in self.silence(source):
                    self.emit(replace(emission, start_s=emission.end_s, end_s=math.inf))

    def follow(self, listener: str) -> list[Emission]:
        """A list that grows with all that reaches `listener`, until `unfollow`."""
        with self._lock:
            log = [
                e
                for e in self._current
                if self._reaches(e, listener) and e.end_s > time.monotonic()
            ]
            self._logs[id(log)] = (listener, log)
            return log

    def unfollow(self, log: list[Emission]) -> None:
        with self._lock:
            self._logs.pop(id(log), None)

    def _reaches(self, emission: Emission, listener: str) -> bool:
        return emission.source != listener or self.link.tx == self.link.rx
