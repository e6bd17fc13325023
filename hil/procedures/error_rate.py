"""`error_rate`: send test frames over the link, and compare what arrives with what was sent."""

from dataclasses import replace
from typing import ClassVar

from pydantic import Field

from hil.bench import Link
from hil.core.errors import BenchError, SettingError
from hil.measure.health import CaptureHealth
from hil.measure.intervals import BitErrors, Proportion, Tally, looks
from hil.measure.modulation import ModulationQuality, differing_bits
from hil.measure.verdicts import Evidence, Verdict
from hil.phy import Frame, Phy
from hil.procedures import _frames
from hil.procedures._base import BadCapture, Capture, Outcome, PointContext, Procedure

_BURST_SAMPLES = 1 << 21
_BURST_FRAMES = 1024


class ErrorRate(Procedure):
    measurements: ClassVar[tuple[str, ...]] = (
        "per", "ber", "raw_ber", "evm_db", "cfo_hz", "clock_error_ppm",
        "frames_sent", "frames_lost", "frames_foreign",
    )  # fmt: skip

    rate_mbps: float
    snr_db: float | None = Field(None, ge=-100, le=300)
    length: int = 1000
    frames: int = Field(200, ge=1, le=10**12)  # with early_stop, the most to send
    early_stop: bool = False
    enough_errors: int | None = Field(None, ge=1)  # frame errors that end a point with no limits

    def check(self, phy: Phy) -> None:
        phy.frame_samples(self.length, rate_mbps=self.rate_mbps)
        if self.length < (shortest := _frames.TAG_OCTETS + phy.fcs_octets):
            raise SettingError(
                "length",
                f"a test frame needs {shortest} bytes for its tag and FCS, not {self.length}.",
            )
        if self.enough_errors and not self.early_stop:
            raise SettingError(
                "enough_errors", "enough_errors does nothing alone. Add early_stop: true."
            )

    def why_not_applicable(self, link: Link) -> str | None:
        return link.why_no_exchange

    def run(self, context: PointContext) -> list[Outcome]:
        score = _Score(self, context.phy)
        slot = _frames.slot_samples(context.phy, self.length, self.rate_mbps)
        burst_frames = max(1, min(_BURST_FRAMES, _BURST_SAMPLES // slot))
        for count, confidence in looks(self.frames, context.confidence, early_stop=self.early_stop):
            while score.sent < count:
                self._send(context, score, min(burst_frames, count - score.sent))
                context.report_progress(score.sent / self.frames)
            outcome = context.outcome(
                score.evidence(), rate_mbps=self.rate_mbps, confidence=confidence
            )
            enough = outcome.verdict is Verdict.MEASURED and score.bad >= (
                self.enough_errors or 100
            )
            if enough or outcome.verdict in (Verdict.PASS, Verdict.FAIL):
                break
        return [replace(outcome, traces=score.quality.traces(), capture=score.worst_capture)]

    def _send(self, context: PointContext, score: "_Score", count: int) -> None:
        phy, numbers = context.phy, range(score.sent, score.sent + count)
        tags = [_frames.make_tag(context.nonce, context.point_id, number) for number in numbers]
        sent = _frames.make_burst(
            phy,
            _frames.make_psdus(phy, tags, self.length),
            rate_mbps=self.rate_mbps,
            snr_db=self.snr_db,
            entropy=(context.seed, context.point_id, score.sent),
        )
        capture, health = Capture(*context.link.exchange(sent.burst)), CaptureHealth()
        rate_hz = capture.sample_rate_hz
        events = phy.receive(health.watch([capture.iq]), sample_rate_hz=rate_hz, symbols=True)
        frames = [event for event in events if isinstance(event, Frame)]
        try:
            if health.problem:
                raise BenchError(f"the capture {health.problem}")
            matches = _frames.match(phy, sent, frames, sample_rate_hz=rate_hz)
        except BenchError as error:
            raise BadCapture(str(error), capture) from None
        score.add(sent, matches, capture)


class _Score:
    """The running totals of one point."""

    def __init__(self, procedure: ErrorRate, phy: Phy) -> None:
        self.sent = self.bad = self.lost = self.foreign = 0
        self.bits = BitErrors(8 * procedure.length)
        self.raw_bits = BitErrors(1)
        self.quality = ModulationQuality(phy.tones)
        self.worst_capture: Capture | None = None
        self._most_errors = -1
        self._bits_per_point = phy.rate(procedure.rate_mbps).bits_per_point

    def add(self, sent: _frames.Sent, matches: _frames.Matches, capture: Capture) -> None:
        bad = lost = len(sent.psdus) - len(matches.heard)
        self.bits.add(self.bits.bits_per_frame / 2, frames=lost)
        self.raw_bits.bits_per_frame = sent.symbols[0].labels.size * self._bits_per_point
        for place, frame in sorted(matches.heard.items()):
            assert frame.received is not None
            wrong = differing_bits(frame.psdu, sent.psdus[place])
            bad += wrong > 0
            self.bits.add(wrong)
            self.raw_bits.add(differing_bits(frame.received.labels, sent.symbols[place].labels))
            self.quality.add(frame, sent.symbols[place])
        self.quality.see_spectrum(capture.iq, list(matches.heard.values()), capture.sample_rate_hz)
        self.sent += len(sent.psdus)
        self.bad += bad
        self.lost += lost
        self.foreign += matches.foreign
        if bad > self._most_errors:
            self._most_errors, self.worst_capture = bad, capture

    def evidence(self) -> dict[str, Evidence]:
        unheard = self.lost / self.sent
        return {
            "per": Evidence(Proportion(self.bad, self.sent)),
            "ber": Evidence(self.bits),
            "raw_ber": Evidence(self.raw_bits, unheard),
            "evm_db": Evidence(self.quality.evm, unheard),
            "cfo_hz": Evidence(self.quality.cfo_hz, unheard),
            "clock_error_ppm": Evidence(self.quality.clock_error_ppm, unheard),
            "frames_sent": Evidence(Tally(self.sent)),
            "frames_lost": Evidence(Tally(self.lost)),
            "frames_foreign": Evidence(Tally(self.foreign)),
        }
