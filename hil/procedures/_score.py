"""The running totals of one `error_rate` point."""

from hil.bench import Link, ports
from hil.measure.intervals import BitErrors, Mean, Proportion, Tally
from hil.measure.modulation import ModulationQuality, differing_bits
from hil.measure.verdicts import Evidence
from hil.phy import Phy
from hil.procedures._rounds import Round

_FROM_SAMPLES = ("raw_ber", "evm_db", "cfo_hz", "clock_error_ppm")
_FROM_OCTETS = ("ber", "frames_foreign")
_FROM_THE_SENT = ("per", "ber", "raw_ber", "frames_sent", "frames_lost")


class Score:
    def __init__(self, phy: Phy, *, rate_mbps: float, length: int) -> None:
        self.frames = self.bad = self.lost = self.foreign = 0
        self.bits = BitErrors(8 * length)
        self.raw_bits, self.raw_rates = BitErrors(1), Mean()
        self.quality = ModulationQuality(phy.tones)
        self.worst: Round | None = None
        self._bits_per_point = phy.rate(rate_mbps).bits_per_point

    def add(self, round: Round) -> None:
        heard, capture = round.matches.heard, round.capture
        frames, bad = round.frames, round.bad
        lost = frames - (len(heard) if round.counted is None else round.counted)
        self.bits.add(self.bits.bits_per_frame / 2, frames=lost)
        for place, arrival in sorted(heard.items()):
            wrong = differing_bits(arrival.psdu, round.psdus[place]) if round.psdus and bad else 0
            self.bits.add(wrong)
            if (frame := arrival.frame) and frame.received and (truth := arrival.truth):
                self.raw_bits.bits_per_frame = truth.labels.size * self._bits_per_point
                self.raw_bits.add(wrong := differing_bits(frame.received.labels, truth.labels))
                self.raw_rates.add(wrong / self.raw_bits.bits_per_frame)
                self.quality.add(frame, truth)
        if capture:
            decoded = [arrival.frame for arrival in heard.values() if arrival.frame]
            self.quality.see_spectrum(capture.iq, decoded, capture.sample_rate_hz)
        self.frames += frames
        self.bad += bad
        self.lost += lost
        self.foreign += round.matches.foreign
        if self.worst is None or bad > self.worst.bad:
            self.worst = round

    def evidence(self, link: Link) -> dict[str, Evidence | str]:
        unheard = self.lost / max(self.frames, 1)
        evidence: dict[str, Evidence | str] = {
            "per": Evidence(Proportion(self.bad, self.frames)),
            "ber": Evidence(self.bits),
            "raw_ber": Evidence(self.raw_bits, unheard),
            "evm_db": Evidence(self.quality.evm, unheard),
            "cfo_hz": Evidence(self.quality.cfo_hz, unheard),
            "clock_error_ppm": Evidence(self.quality.clock_error_ppm, unheard),
            "frames_sent": Evidence(Tally(self.frames)),
            "frames_lost": Evidence(Tally(self.lost)),
            "frames_foreign": Evidence(Tally(self.foreign, count=self.frames)),
        }
        if self.raw_bits.count and not self.quality.evm.count:
            evidence["evm_db"] = "this modulation has no constellation"
        if link.rx_port is not ports.SampleSource:
            evidence |= dict.fromkeys(_FROM_SAMPLES, "the receiver gives no samples")
        if link.rx_port is ports.FrameCounter:
            evidence |= dict.fromkeys(_FROM_OCTETS, "the receiver only counts frames")
        if link.tx_port is ports.FrameGenerator:
            evidence |= dict.fromkeys(_FROM_THE_SENT, "the transmitter sends frames of its own")
        return evidence
