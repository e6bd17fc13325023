"""Going through a recording once: the costlier measurements, and the stretch to diagnose."""

from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hil.core.arrays import Iq
from hil.iq import Recording
from hil.measure.diagnosis import Clues, diagnose
from hil.measure.health import CaptureHealth
from hil.measure.transmitter import TransmitterQuality, frame_figures
from hil.phy import EvmOptions, Finding, Frame, Phy, Undecoded

_DIAGNOSED_SAMPLES = _PROBED_SAMPLES = 1 << 20
_MARGIN = 512
_LOUDER = 1.03
_STORED_BYTES = 1 << 22
_GOOD_FRAME, _MOST_DOUBTFUL = 1 << 20, 10_000
_VAGUE = ("no_signal", "unknown_signal")
Event = Frame | Undecoded


class _Reader:
    """Stretches of a recording, in rising order, in memory that does not grow with it."""

    def __init__(self, recording: Recording) -> None:
        self._blocks, self._held, self._first = recording.blocks(), list[Iq](), 0

    def blocks(self, first: int, end: int) -> Iterator[Iq]:
        while (
            first < end and (part := self.read(first, min(end, first + _DIAGNOSED_SAMPLES))[0]).size
        ):
            yield part
            first += part.size

    def read(self, first: int, end: int) -> tuple[Iq, int]:
        """Gives the samples, and where they really start."""
        while True:
            while self._held and self._first + self._held[0].size <= first:
                self._first += self._held.pop(0).size
            if (
                self._first + sum(block.size for block in self._held) >= end
                or (block := next(self._blocks, None)) is None
            ):
                break
            self._held.append(block)
        first = max(first, self._first)
        return np.concatenate([np.zeros(0, np.complex64), *self._held])[
            first - self._first : end - self._first
        ], first


class Survey:
    """Of several PHYs, each looks only where those before it found no good frame."""

    def __init__(
        self,
        phys: Sequence[Phy],
        recording: Recording,
        sample_rate_hz: float,
        *,
        detailed_frames: float,
    ) -> None:
        self._phys, self._recording, self._rate_hz = phys, recording, sample_rate_hz
        self.counts = Counter[str]()  # of events, where a good frame outweighs any others
        self._readers = [_Reader(recording) for _ in phys]
        self._left, self._reader, self._health = (
            detailed_frames,
            _Reader(recording),
            CaptureHealth(),
        )
        self._loudest = (0.0, 0)  # a block's level and its place
        self._first_frame: int | None = None
        self._first_trouble: int | None = None
        self.quality: dict[tuple[str, float], TransmitterQuality] = {}

    @property
    def phy(self) -> Phy:
        """The one that the recording mostly holds."""
        return max(self._phys, key=lambda phy: self.counts[phy.name])

    def events(self) -> Iterator[tuple[Phy, Event]]:
        blocks = self._noting_the_loudest(self._health.watch(self._recording.blocks()))
        usable = [phy for phy in self._phys if not phy.why_unreceivable(self._rate_hz)]
        for phy, event in (
            self._merged(usable, blocks, 0, self._recording.sample_count) if usable else ()
        ):
            good = isinstance(event, Frame) and event.fcs_ok
            self.counts[phy.name] += _GOOD_FRAME if good else 1
            if self._first_trouble is None:
                self._first_frame = (
                    event.start_sample if self._first_frame is None else self._first_frame
                )
                if not good if isinstance(event, Frame) else event.reason == "bad_header":
                    self._first_trouble = event.start_sample
            yield phy, event

    def _merged(
        self, phys: Sequence[Phy], blocks: Iterable[Iq], first: int, end: int
    ) -> Iterator[tuple[Phy, Event]]:
        phy, *others = phys
        doubtful, quiet_from = deque[Event](), first
        shortest = (
            min(
                (
                    p.frame_samples(p.fcs_octets + 1, rate_mbps=p.rates[-1].mbps)
                    * self._rate_hz
                    / p.sample_rate_hz
                    for p in others
                ),
                default=0,
            )
            / 3
        )

        def gap(until: int) -> Iterator[tuple[Phy, Event]]:
            if others and until - quiet_from > shortest:
                stretch = self._readers[len(others)].blocks(quiet_from, until)
                for other, found in self._merged(others, stretch, quiet_from, until):
                    while doubtful and doubtful[0].start_sample < found.start_sample:
                        yield phy, doubtful.popleft()
                    while (
                        doubtful
                        and isinstance(found, Frame)
                        and doubtful[0].start_sample < found.end_sample
                    ):
                        doubtful.popleft()  # it was the other PHY's signal
                    yield other, found
            while doubtful:
                yield phy, doubtful.popleft()

        for event in phy.receive(blocks, sample_rate_hz=self._rate_hz):
            if first:
                event = (
                    event.moved(first)
                    if isinstance(event, Frame)
                    else replace(event, start_sample=event.start_sample + first)
                )
            if not others:
                yield phy, event
            elif isinstance(event, Frame) and (event.fcs_ok or len(doubtful) > _MOST_DOUBTFUL):
                if doubtful or event.start_sample - quiet_from > shortest:
                    yield from gap(event.start_sample)
                yield phy, event
                quiet_from = max(quiet_from, event.end_sample)
            else:
                doubtful.append(event)
        yield from gap(end)

    @staticmethod
    def rule(phy: Phy, name: str, rate_mbps: float) -> Any:
        try:
            return phy.rule(phy.standard(), name, rate_mbps=rate_mbps, frequency_hz=None).value
        except KeyError:
            return None

    def figures(self, phy: Phy, frame: Frame) -> dict[str, float | None]:
        """Empty once enough frames have had them."""
        if self._left < 1:
            return {}
        self._left -= 1
        rate_mbps, margin = frame.rate_mbps, round(_MARGIN * self._rate_hz / phy.sample_rate_hz)
        iq, first = self._reader.read(frame.start_sample - margin, frame.end_sample + margin)
        iq, frame = np.nan_to_num(iq, posinf=0, neginf=0), frame.moved(-first)
        peak = max(float(np.abs(iq.view(np.float32)).max()), 1e-30)
        iq, truth = iq / np.float32(peak), phy.symbols_like(frame, frame.psdu)
        seen = phy.inspect(
            iq, frame, truth, sample_rate_hz=self._rate_hz, options=EvmOptions(timing_tracking=True)
        )
        if frame.fcs_ok:
            quality = self.quality.setdefault((phy.name, rate_mbps), TransmitterQuality(phy))
            if quality.frames < 100:
                quality.add_modulation(iq, frame, seen)
                quality.add_balance(seen)
        flatness, mask, rbw_hz = (
            self.rule(phy, name, rate_mbps) for name in ("flatness", "mask", "mask_rbw_hz")
        )
        return frame_figures(
            phy,
            iq,
            frame,
            seen,
            sample_rate_hz=self._rate_hz,
            flatness=flatness,
            mask=mask,
            rbw_hz=rbw_hz,
        )

    def stretch(self) -> tuple[Iq, int]:
        """Around the first trouble, or else the first frame, or else the loudest part."""
        centre = next(
            at
            for at in (self._first_trouble, self._first_frame, self._loudest[1])
            if at is not None
        )
        size = round(_DIAGNOSED_SAMPLES * min(max(self._rate_hz / self.phy.sample_rate_hz, 1), 4))
        first = max(0, min(centre - size // 4, self._recording.sample_count - size))
        return _Reader(self._recording).read(first, first + size)

    def findings(self, psdus: Sequence[bytes] = ()) -> list[Finding]:
        """Once `events` has ended."""
        recording, (iq, first), stored = self._recording, self.stretch(), b""
        if recording.plain:
            with recording.path.open("rb") as file:
                file.seek(
                    first * (recording.path.stat().st_size // recording.sample_count) // 16 * 16
                )
                stored = file.read(_STORED_BYTES)
        found: list[Finding] = []
        for phy in (
            [self.phy]
            if self.counts[self.phy.name] >= _GOOD_FRAME
            else sorted(self._phys, key=lambda p: -self.counts[p.name])
        ):
            other = diagnose(
                phy, iq, sample_rate_hz=self._rate_hz, clues=Clues(first, stored, psdus)
            )
            vague = (
                not other
                or other[0].fault in _VAGUE
                or bool(phy.why_unreceivable(self._rate_hz) and not other[0].values)
            )
            found = found or other if vague else other
            if not vague or self.counts[phy.name] > 1:
                break
        if self._health.not_finite and not {"bad_samples", "wrong_format"} & {
            finding.fault for finding in found
        }:
            found.append(
                Finding(
                    "bad_samples", None, f"The capture {self._health.problem}. Check what wrote it."
                )
            )
        return found

    def _noting_the_loudest(self, blocks: Iterable[Iq]) -> Iterator[Iq]:
        position = 0
        for block in blocks:
            if self._first_frame is None and block.size:
                with np.errstate(all="ignore"):
                    level = float(np.nan_to_num(block[::29].std()))
                # Of blocks that differ only by chance, the first is the quickest to read again.
                if level > _LOUDER * self._loudest[0]:
                    self._loudest = (level, position)
            position += block.size
            yield block


def likeliest_at_its_own_rate(phys: Sequence[Phy], recording: Recording) -> Phy:
    """For a recording that states no rate: the first that finds a good frame near its start."""
    iq = _Reader(recording).read(0, _PROBED_SAMPLES)[0]
    for phy in phys if len(phys) > 1 else ():
        head = (iq[n : n + (1 << 17)] for n in range(0, iq.size, 1 << 17))
        if any(isinstance(event, Frame) and event.fcs_ok for event in phy.receive(head)):
            return phy
    return phys[0]
