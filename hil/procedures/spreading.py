"""`jamming` and `codes`: what spreading buys, and what a code is like."""

from collections.abc import Callable
from typing import ClassVar

from pydantic import Field

from hil.bench import Link, ports
from hil.channel import Impairments
from hil.core.errors import NotApplicable
from hil.dsp import codes
from hil.dsp.ofdm import power
from hil.measure.intervals import Mapped, PowerMean, Tally
from hil.measure.levels import db
from hil.measure.search import Crossing
from hil.measure.verdicts import Evidence
from hil.phy import Finding
from hil.procedures._base import Outcome, PointContext, Procedure
from hil.procedures._rounds import Round, Rounds
from hil.procedures.searches import Searching, curve_of

_CLEAR_DB, _GAIN_FRAMES = 6, 200


def _despreading_gain(send: Callable[[int], Round], sir_db: float, factor: int) -> Evidence | str:
    """The SIR after the despreader over that before it, with the interference's power averaged."""
    left, sent = PowerMean(), 0
    while sent < _GAIN_FRAMES:
        round = send(_GAIN_FRAMES - sent)
        sent += round.frames
        if not round.capture:
            return "the receiver gives no samples; see gain_at_per_db"
        for _, frame, truth in round.measurable:
            if not (frame.received and truth.points.size):
                return "it hops and does not despread; see gain_at_per_db"
            errors = (frame.received.points - truth.points) * truth.points.conj()
            left.add(float(power(errors.reshape(-1, factor).mean(axis=1)).mean()))
    return Evidence(Mapped.linear(left, times=-1, plus=-sir_db), 1 - left.count / sent)


class Jamming(Searching):
    """One search for the interference that the link can bear, and one for the white noise."""

    measurements: ClassVar[tuple[str, ...]] = (
        "jamming_margin_db",
        "sir_db",
        "processing_gain_db",
        "gain_at_per_db",
        "white_noise_gain_db",
        "required_snr_db",
        "frames_sent",
    )

    resolution_db: float = Field(0.25, ge=0.02, le=10)

    def why_not_applicable(self, link: Link) -> str | None:
        no_samples = (
            None
            if link.tx_port is ports.SampleSink
            else "interference can only be added to samples that are sent"
        )
        return super().why_not_applicable(link) or no_samples

    def own_finding(self) -> Finding:
        return Finding(
            "interference",
            None,
            "The link gives way to less interference than its limit. Check the despreader, the "
            "AGC and any hard limiting.",
        )

    def run(self, context: PointContext) -> list[Outcome]:
        phy, given = context.phy, self.impairments or Impairments()
        ideal_db = phy.required_snr_db(self.rate_mbps, length=self.length, per=self.target(context))
        rounds = Rounds(context, self.rate_mbps, self.length)
        rounds.listen_first()

        def jammed(sir_db: float, count: int) -> tuple[float, Round]:
            rounds.impairments = given.model_copy(
                update={"interference": given.interference or "narrowband", "sir_db": sir_db}
            )
            return sir_db, rounds.send(count)

        def noisy(snr_db: float, count: int) -> tuple[float, Round]:
            rounds.impairments, rounds.snr_db = (
                given.model_copy(update={"interference": None}),
                snr_db,
            )
            return snr_db, rounds.send(count)

        search, _ = self.search(context, (ideal_db - 20, ideal_db + 25), self.resolution_db, jammed)
        white = self.search(context, (ideal_db - 3, ideal_db + 20), self.resolution_db, noisy)[
            0
        ].crossing
        sir, frames = search.crossing, search.frames + white.count
        evidence: dict[str, Evidence | str] = {
            "jamming_margin_db": Evidence(sir.moved(times=-1)),
            "sir_db": Evidence(sir),
            **dict.fromkeys(
                ("processing_gain_db", "gain_at_per_db"), f"{phy.name} does not spread"
            ),
            "white_noise_gain_db": Evidence(white.moved(times=-1, plus=ideal_db))
            if phy.knows_ideal
            else "no ideal receiver is known",
            "required_snr_db": Evidence(white),
            "frames_sent": Evidence(Tally(frames)),
        }
        if symbol_rate_hz := phy.symbol_rate_hz(self.rate_mbps):
            # Unspread, the detector would need its own Es/N0 over all of the interference.
            gain = Crossing(
                white.value - sir.value, white.low - sir.high, white.high - sir.low, frames
            )
            factor = phy.sample_rate_hz / symbol_rate_hz
            evidence["gain_at_per_db"] = Evidence(gain.moved(plus=db(factor)))
            rounds.snr_db, sir_db = None, round(sir.value + _CLEAR_DB, 1)
            evidence["processing_gain_db"] = _despreading_gain(
                lambda count: jammed(sir_db, count)[1], sir_db, round(factor)
            )
        return self.concluded(context, evidence, curve_of(search), None)


class Codes(Procedure):
    """The figures of the PHY's family of codes. It uses no bench."""

    measurements: ClassVar[tuple[str, ...]] = tuple(codes.figures(codes.family("golay", 2)))
    recomputable: ClassVar[bool] = False

    def run(self, context: PointContext) -> list[Outcome]:
        if (family := getattr(context.phy, "codes", None)) is None:
            raise NotApplicable(f"{context.phy.name} has no family of codes; use dsss")
        found = codes.figures(family).items()
        return [
            context.outcome(
                {
                    name: "this family has no such pair"
                    if x is None
                    else Evidence(Tally(round(x, 4)))
                    for name, x in found
                }
            )
        ]
