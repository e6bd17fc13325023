"""Going through a recording once: the costlier measurements, and the stretch to diagnose."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from hil.core.arrays import Iq
from hil.iq import Recording
from hil.measure.diagnosis import Clues, diagnose
from hil.measure.health import CaptureHealth
from hil.measure.transmitter import TransmitterQuality, frame_figures
from hil.phy import EvmOptions, Finding, Frame, Phy, Undecoded

_DIAGNOSED_SAMPLES = 1 << 20
_MARGIN = 512
_STORED_BYTES = 1 << 22


class _Reader:
    """Stretches of a recording, in rising order, in memory that does not grow with it."""

    def __init__(self, recording: Recording) -> None:
        self._blocks, self._held, self._first = recording.blocks(), list[Iq](), 0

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
    def __init__(
        self, phy: Phy, recording: Recording, sample_rate_hz: float, *, detailed_frames: float
    ) -> None:
        self._phy, self._recording, self._rate_hz = phy, recording, sample_rate_hz
        self._left, self._reader, self._health = (
            detailed_frames,
            _Reader(recording),
            CaptureHealth(),
        )
        self._loudest = (0.0, 0)  # a block's level and its place
        self._first_frame: int | None = None
        self._first_trouble: int | None = None
        self.quality: dict[float, TransmitterQuality] = {}

    def events(self) -> Iterator[Frame | Undecoded]:
        blocks = self._noting_the_loudest(self._health.watch(self._recording.blocks()))
        if self._phy.why_unreceivable(self._rate_hz):
            return
        for event in self._phy.receive(blocks, sample_rate_hz=self._rate_hz):
            if self._first_trouble is None:
                self._first_frame = (
                    event.start_sample if self._first_frame is None else self._first_frame
                )
                if not event.fcs_ok if isinstance(event, Frame) else event.reason == "bad_header":
                    self._first_trouble = event.start_sample
            yield event

    def rule(self, name: str, rate_mbps: float) -> Any:
        return self._phy.rule(
            self._phy.standard(), name, rate_mbps=rate_mbps, frequency_hz=None
        ).value

    def figures(self, frame: Frame) -> dict[str, float | None]:
        """Empty once enough frames have had them."""
        if self._left < 1:
            return {}
        self._left -= 1
        phy, rate_mbps, margin = (
            self._phy,
            frame.rate_mbps,
            round(_MARGIN * self._rate_hz / self._phy.sample_rate_hz),
        )
        iq, first = self._reader.read(frame.start_sample - margin, frame.end_sample + margin)
        iq, frame = np.nan_to_num(iq, posinf=0, neginf=0), frame.moved(-first)
        peak = max(float(np.abs(iq.view(np.float32)).max()), 1e-30)
        iq, truth = iq / np.float32(peak), phy.symbols_like(frame, frame.psdu)
        seen = phy.inspect(
            iq, frame, truth, sample_rate_hz=self._rate_hz, options=EvmOptions(timing_tracking=True)
        )
        if frame.fcs_ok:
            quality = self.quality.setdefault(rate_mbps, TransmitterQuality(phy))
            if quality.frames < 100:
                quality.add_modulation(iq, frame, seen)
                quality.add_balance(seen)
        flatness, mask, rbw_hz = (
            self.rule(name, rate_mbps) for name in ("flatness", "mask", "mask_rbw_hz")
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
        size = round(_DIAGNOSED_SAMPLES * min(max(self._rate_hz / self._phy.sample_rate_hz, 1), 4))
        first = max(0, min(centre - size // 4, self._recording.sample_count - size))
        return _Reader(self._recording).read(first, first + size)

    def findings(self, psdus: Sequence[bytes] = ()) -> list[Finding]:
        """Once `events` has ended."""
        recording, (iq, first), stored = self._recording, self.stretch(), b""
        if recording.format not in ("text", "npy"):
            with recording.path.open("rb") as file:
                file.seek(
                    first * (recording.path.stat().st_size // recording.sample_count) // 16 * 16
                )
                stored = file.read(_STORED_BYTES)
        found = diagnose(
            self._phy, iq, sample_rate_hz=self._rate_hz, clues=Clues(first, stored, psdus)
        )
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
                    self._loudest = max(
                        self._loudest, (float(np.nan_to_num(block[::7].std())), position)
                    )
            position += block.size
            yield block
