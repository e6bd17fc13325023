"""`listen`: receive only, and judge whatever frames are heard, rate by rate."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np
from pydantic import Field

from hil.bench import BadCapture, Capture, CaptureRequest, Link, Stream, ports
from hil.core.arrays import Iq
from hil.core.errors import BenchError
from hil.measure.diagnosis import Clues
from hil.measure.health import CaptureHealth
from hil.measure.intervals import Proportion, Tally
from hil.measure.modulation import ModulationQuality
from hil.measure.verdicts import Evidence, Verdict
from hil.phy import Frame, Phy
from hil.procedures._base import Outcome, PointContext, Procedure

_LIVE_DURATION_S = 0.1
_KEPT_SAMPLES = 1 << 21
_SPECTRUM_FRAMES = 100


class Listen(Procedure):
    """With no `rate_mbps`, each rate that is heard becomes a point of its own."""

    measurements: ClassVar[tuple[str, ...]] = (
        "evm_db", "cfo_hz", "clock_error_ppm", "fcs_failure_rate",
        "frames_heard", "fcs_failures", "frames_bad_header", "frames_not_decoded",
    )  # fmt: skip
    standard: ClassVar[tuple[str, ...]] = ("evm_db",)

    rate_mbps: float | None = None
    duration_s: float | None = Field(None, gt=0, le=1e6)  # by default, all of a recording

    def check(self, phy: Phy) -> None:
        if self.rate_mbps is not None:
            phy.rate(self.rate_mbps)

    def why_not_applicable(self, link: Link) -> str | None:
        return link.why_no_samples()

    def _streams(self, context: PointContext) -> Iterator[Stream]:
        link, rate_hz = context.link, context.phy.sample_rate_hz
        entropy = (context.seed, context.point_id)
        if link.rx_port is ports.Playback:
            wanted = max(1, round(self.duration_s * rate_hz)) if self.duration_s else None
            yield from link.playback(CaptureRequest(rate_hz, wanted, entropy))
            return
        # A radio is not asked to keep up for long: there are gaps between the captures.
        total_s = self.duration_s or _LIVE_DURATION_S
        parts = math.ceil(total_s * rate_hz / _KEPT_SAMPLES)
        for part in range(parts):
            hear = partial(link.listen, total_s / parts, (*entropy, part), level=True)
            capture = link.attempt(hear).capture
            assert capture
            yield Stream("the capture", capture.sample_rate_hz, [capture.iq])
            context.report_progress((part + 1) / parts)

    def run(self, context: PointContext) -> list[Outcome]:
        phy, heard = context.phy, _Heard(context.phy)
        for stream in self._streams(context):
            heard.add(stream)
        rates = [mbps for mbps, rate in heard.rates.items() if rate.frames]
        if self.rate_mbps is not None:
            return [self._outcome(context, heard, self.rate_mbps)]
        if not rates:
            return [self._outcome(context, heard, phy.rates[0].mbps)]
        return [
            replace(self._outcome(context, heard, mbps), params={"rate_mbps": mbps})
            for mbps in rates
        ]

    def _outcome(self, context: PointContext, heard: "_Heard", rate_mbps: float) -> Outcome:
        rate, total = heard.rates[rate_mbps], sum(rate.frames for rate in heard.rates.values())
        bad_headers = heard.undecoded["bad_header"]
        # A bad header hides its frame's rate, so every rate bears its share of them.
        measured = (
            (rate.frames - rate.failures)
            / max(rate.frames, 1)
            * total
            / max(total + bad_headers, 1)
        )
        evidence = {
            "evm_db": Evidence(rate.quality.evm, 1 - measured),
            "cfo_hz": Evidence(rate.quality.cfo_hz, 1 - measured),
            "clock_error_ppm": Evidence(rate.quality.clock_error_ppm, 1 - measured),
            "fcs_failure_rate": Evidence(
                Proportion(rate.failures, rate.frames), bad_headers / max(total + bad_headers, 1)
            ),
            "frames_heard": Evidence(Tally(rate.frames)),
            "fcs_failures": Evidence(Tally(rate.failures, count=rate.frames)),
            "frames_bad_header": Evidence(Tally(bad_headers)),
            "frames_not_decoded": Evidence(Tally(heard.undecoded.total() - bad_headers)),
        }
        outcome = context.outcome(evidence, rate_mbps=rate_mbps)
        capture = rate.capture or heard.first_capture
        # Silence meets "no failures" and "no bad headers", and proves nothing.
        if not rate.frames and outcome.verdict is not Verdict.FAIL:
            waived = total and outcome.verdict is not Verdict.INCONCLUSIVE
            what = f"no {context.phy.name} frame was heard" + (" at this rate" if total else "")
            verdict = Verdict.MEASURED if waived else Verdict.INCONCLUSIVE
            outcome = replace(outcome, verdict=verdict, reason=what + heard.hint)
        if capture:
            rate.quality.see_spectrum(capture.iq, [], capture.sample_rate_hz)
        return replace(outcome, traces=rate.quality.traces(), capture=capture, clues=Clues())


@dataclass
class _Rate:
    quality: ModulationQuality
    frames: int = 0
    failures: int = 0
    capture: Capture | None = None


class _Heard:
    def __init__(self, phy: Phy) -> None:
        self._phy = phy
        self.rates = {rate.mbps: _Rate(ModulationQuality(phy.tones)) for rate in phy.rates}
        self.undecoded = Counter[str]()
        self.first_capture: Capture | None = None

    @property
    def hint(self) -> str:
        if any(rate.frames for rate in self.rates.values()):
            return ""
        return "; check the signal, the sample rate and, for a recording, its format"

    def add(self, stream: Stream) -> None:
        phy, health, head = self._phy, CaptureHealth(), list[Iq]()
        if why := phy.why_unreceivable(stream.sample_rate_hz):
            raise BenchError(f"{stream.name}: {why}")
        blocks = _keeping_head(health.watch(stream.blocks), head)
        early: dict[float, list[Frame]] = {}
        for event in phy.receive(blocks, sample_rate_hz=stream.sample_rate_hz, symbols=True):
            if not isinstance(event, Frame):
                self.undecoded[event.reason] += 1
                continue
            rate = self.rates[event.rate_mbps]
            rate.frames += 1
            rate.failures += not event.fcs_ok
            if event.fcs_ok and event.reencoded:  # only then is it known what was sent
                rate.quality.add(event, event.reencoded)
            seen = early.setdefault(event.rate_mbps, [])
            if event.end_sample <= _KEPT_SAMPLES and len(seen) < _SPECTRUM_FRAMES:
                seen.append(event)
        capture = Capture(np.concatenate([np.zeros(0, np.complex64), *head]), stream.sample_rate_hz)
        if health.problem:
            raise BadCapture(f"{stream.name} {health.problem}", capture)
        self.first_capture = self.first_capture or capture
        for mbps, frames in early.items():
            self.rates[mbps].capture = self.rates[mbps].capture or capture
            self.rates[mbps].quality.see_spectrum(capture.iq, frames, capture.sample_rate_hz)


def _keeping_head(blocks: Iterable[Iq], head: list[Iq]) -> Iterator[Iq]:
    room = _KEPT_SAMPLES
    for block in blocks:
        if room > 0:
            head.append(block[:room].copy())
        room -= block.size
        yield block
