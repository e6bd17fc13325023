"""`prbs`: a bit error rate test whose checker is told nothing of what was sent."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import Field

from hil.bench import Link, ports
from hil.core.arrays import Bits
from hil.core.errors import SettingError
from hil.dsp.lfsr import unpack
from hil.measure.intervals import BitErrors, Tally
from hil.measure.prbs import Checker, Order, following
from hil.measure.verdicts import Evidence
from hil.phy import Phy
from hil.procedures._base import Outcome, PointContext
from hil.procedures._frames import TAG_OCTETS
from hil.procedures._rounds import Round, Rounds, decode
from hil.procedures.error_rate import AtRate

_LEAST_OCTETS = 32


class Prbs(AtRate):
    """The sequence runs on from frame to frame, between each one's tag and its FCS."""

    measurements: ClassVar[tuple[str, ...]] = (
        "ber",
        "frames_sent",
        "frames_lost",
        "frames_slipped",
    )

    order: Order = 23
    frames: int = Field(200, ge=1, le=10**12)
    header_bytes: int = Field(TAG_OCTETS, ge=0)  # before the sequence; a test mode may have fewer

    def check(self, phy: Phy) -> None:
        super().check(phy)
        if self.length < (
            least := max(self.header_bytes, TAG_OCTETS) + phy.fcs_octets + _LEAST_OCTETS
        ):
            raise SettingError("length", f"the checker needs frames of {least} bytes or more.")

    def why_not_applicable(self, link: Link) -> str | None:
        if link.rx_port is ports.FrameCounter:
            return "the receiver only counts frames"
        if self.header_bytes < TAG_OCTETS and link.tx_port is not ports.FrameGenerator:
            return f"a test frame's tag takes {TAG_OCTETS} header_bytes"
        return super().why_not_applicable(link)

    def run(self, context: PointContext) -> list[Outcome]:
        phy, own = context.phy, context.link.tx_port is ports.FrameGenerator
        end = self.length - phy.fcs_octets
        size = 8 * (end - self.header_bytes)

        def contents(tags: list[bytes]) -> list[bytes]:
            stream = following(last, size * len(tags)).reshape(len(tags), -1)
            rows = np.packbits(stream, axis=1, bitorder="little")
            heads = (tag.ljust(self.header_bytes, b"\0") for tag in tags)
            return [phy.with_fcs(a + b.tobytes()) for a, b in zip(heads, rows, strict=True)]

        def bits_of(psdu: bytes) -> Bits:
            return unpack(np.frombuffer(psdu[self.header_bytes : end], np.uint8))

        last: Bits = np.ones(self.order, np.uint8)
        sent = 0
        rounds = Rounds(context, self.rate_mbps, self.length, self.snr_db, contents=contents)
        rounds.listen_first()
        checker, errors, lost, worst = Checker(self.order), BitErrors(size), 0, None
        while sent < self.frames:
            round = rounds.send(self.frames - sent)
            last = bits_of(round.psdus[-1])[-self.order :] if round.psdus else last
            worst = round if worst is None or round.bad > worst.bad else worst
            if not (heard := self._heard(phy, round)[: self.frames - sent]):
                break
            sent += len(heard)
            if own:  # it ran on unheard between the captures
                checker = Checker(self.order, checker.slips)
            for psdu in heard:
                slips = checker.slips
                wrong = checker.errors(bits_of(psdu or bytes(self.length)))
                errors.add(size / 2 if wrong is None else wrong)
                lost += wrong is None
                if checker.slips > slips:  # a frame or more was lost before it
                    errors.add(size / 2)
            context.report_progress(sent / self.frames)
        unseen = "a transmitter in test mode does not say how many frames it sent"
        evidence: dict[str, Evidence | str] = {
            "ber": Evidence(errors, no_pass="the transmitter fell silent" * (sent < self.frames)),
            "frames_sent": unseen if own else Evidence(Tally(sent)),
            "frames_lost": unseen if own else Evidence(Tally(lost)),
            "frames_slipped": Evidence(Tally(checker.slips, count=errors.count)),
        }
        assert worst
        outcome = context.outcome(evidence, rate_mbps=self.rate_mbps)
        return [
            replace(outcome, capture=worst.capture, clues=worst.clues(context.link, self.rate_mbps))
        ]

    def _heard(self, phy: Phy, round: Round) -> list[bytes | None]:
        """In order, with None for each frame that is known to be lost."""
        if round.psdus:
            found = (round.matches.heard.get(n) for n in range(len(round.psdus)))
            return [a.psdu if a and len(a.psdu) == self.length else None for a in found]
        frames = decode(phy, round.capture) if round.capture else []
        return [
            f.psdu for f in frames if (f.rate_mbps, len(f.psdu)) == (self.rate_mbps, self.length)
        ]
