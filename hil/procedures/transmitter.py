"""`transmitter`: what a signal analyser measures."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import Field

from hil.bench import Capture, CaptureRequest, Link, Reach, ports
from hil.core.errors import NotApplicable
from hil.measure.intervals import Mapped, Mean, Tally
from hil.measure.levels import db
from hil.measure.modulation import Traces, pairs
from hil.measure.spectrum import Spectrum
from hil.measure.transmitter import (
    OWN_FIGURES,
    USABLE_SHARE,
    Table,
    TransmitterQuality,
    band_spectra,
    mask_margin_db,
)
from hil.measure.verdicts import Evidence
from hil.phy import EvmOptions, Phy
from hil.procedures import _frames
from hil.procedures._base import Outcome, PointContext, Sending
from hil.procedures._rounds import Round, Rounds, decode

_SPECTRAL = ("mask_margin_db", "mask_worst_hz", "occupied_bandwidth_hz", "adjacent_power_db")
_BALANCE = ("lo_leakage_db", "iq_gain_db", "iq_phase_deg")
_MIN_STANDARD_FRAMES, _MIN_STANDARD_SYMBOLS = 20, 16  # where the limit set does not say
_PSD_RBW_HZ = 1e6
_OFF_CENTRE = (0.0234, 0.53)  # of the base rate: between two tones at least, and clear of them all
_BEYOND_MASK = 1.1
_FLOOR_S = 0.01
_PLAYED_SAMPLES = 1 << 23
_SHOWN_BINS = 600
_NO_LEVEL = "it takes a real receiver with a full_scale_dbm, on a cable"


def _to_dbm(link: Link) -> float | None:
    """What to add to a level in the capture, to have it at the transmitter's output."""
    if link.hardware and link.file.kind == "cabled" and (scale_db := link.input_dbm(0)) is not None:
        return float(scale_db + link.settings["tx_power_dbm"] - link.settings["rx_power_dbm"])
    return None


class Transmitter(Sending, EvmOptions):
    measurements: ClassVar[tuple[str, ...]] = (
        "evm_db",
        "evm_linear_db",
        "evm_pilots_db",
        "cfo_hz",
        "cfo_ppm",
        "clock_error_ppm",
        *_BALANCE,
        "flatness_margin_db",
        *_SPECTRAL,
        "power_dbfs",
        "power_dbm",
        "psd_dbm",
        "papr_db",
        *OWN_FIGURES,
        "frames_measured",
    )
    standard: ClassVar[tuple[str, ...]] = (
        "evm_db",
        "cfo_hz",
        "clock_error_ppm",
        "lo_leakage_db",
        "flatness_margin_db",
        "mask_margin_db",
        "psd_dbm",
        *OWN_FIGURES,
    )

    rate_mbps: float
    length: int = 1000
    frames: int = Field(_MIN_STANDARD_FRAMES, ge=1, le=100_000)
    snr_db: float | None = Field(None, ge=-100, le=300)
    model_power_dbm: float | None = Field(None, ge=-200, le=100)  # a model has no level of its own

    def check(self, phy: Phy) -> None:
        _frames.check_length(phy, self.length, self.rate_mbps)

    def why_not_applicable(self, link: Link) -> str | None:
        if link.rx_port is ports.Playback:
            return None
        no_frames = (
            "a signal generator sends no frames" if link.tx_port is ports.ToneSource else None
        )
        return super().why_not_applicable(link) or link.why_no_samples() or no_frames

    def run(self, context: PointContext) -> list[Outcome]:
        link, phy, quality = context.link, context.phy, TransmitterQuality(context.phy)
        rules = (
            context.limits.find(name, self.rate_mbps, context.frequency_hz)
            for name in ("mask", "flatness")
        )
        mask, flatness = (rule.value if rule else None for rule in rules)
        # A model can give the whole mask at once. A radio is retuned for it.
        times = (
            2 * phy.oversample
            if link.hardware or not mask
            else max(phy.oversample, math.ceil(2 * _BEYOND_MASK * mask[-1][0] / phy.sample_rate_hz))
        )
        link.conditions = replace(link.conditions, oversample=times)
        reach = link.reach()
        rounds = Rounds(
            context,
            self.rate_mbps,
            self.length,
            self.snr_db,
            oversample=math.ceil(reach.tx_rate_hz / phy.sample_rate_hz),
        )
        if link.rx_port is not ports.Playback:
            rounds.listen_first()
        first, sent, departure = None, 0, None
        for round in self._rounds(context, rounds):
            first, sent = first if first and first.matches.heard else round, sent + round.frames
            for capture, frame, truth in round.measurable:
                seen = phy.inspect(
                    capture.iq, frame, truth, sample_rate_hz=capture.sample_rate_hz, options=self
                )
                quality.add_modulation(capture.iq, frame, seen)
                departure = departure or phy.departure(frame)
                if not reach.retunes:
                    quality.add_balance(seen)
        if not (first and first.capture):
            raise NotApplicable("the recording is empty")
        evidence = self._evidence(context, quality, flatness, sent)
        evidence["psd_dbm"] = self._density(context, quality, first)
        traces = quality.traces(flatness)
        if quality.frames and mask:
            spectral, traces = self._spectral(
                context, rounds, reach, first, quality.means["cfo_hz"].value, mask, traces
            )
            evidence |= spectral
            if reach.retunes:
                evidence |= self._off_centre(context, rounds, reach, quality)
        outcome = context.outcome(evidence, rate_mbps=self.rate_mbps)
        outcome = outcome.failed(departure) if departure else outcome
        clues = replace(
            first.clues(link, self.rate_mbps), frames_missing=quality.frames < max(sent, 1)
        )
        return [replace(outcome, traces=traces, capture=first.capture, clues=clues)]

    def _rounds(self, context: PointContext, rounds: Rounds) -> Iterator[Round]:
        link, phy, left = context.link, context.phy, self.frames
        if link.rx_port is ports.Playback:
            for stream in link.playback(
                CaptureRequest(phy.sample_rate_hz, _PLAYED_SAMPLES // 4, ())
            ):
                capture = Capture(np.concatenate(list(stream.blocks)), stream.sample_rate_hz)
                if why := phy.why_unreceivable(capture.sample_rate_hz):
                    raise NotApplicable(why)
                yield Round.overheard(
                    [f for f in decode(phy, capture) if f.rate_mbps == self.rate_mbps], capture
                )
            return
        while left > 0:
            yield (round := rounds.send(left))
            left -= round.frames or left

    def _evidence(
        self, context: PointContext, quality: TransmitterQuality, flatness: Table | None, sent: int
    ) -> dict[str, Evidence | str]:
        link, means, unheard = context.link, quality.means, 1 - quality.frames / max(sent, 1)
        evidence: dict[str, Evidence | str] = {
            name: Evidence(means[name], unheard)
            if means[name].count or not quality.frames
            else f"it cannot be had from these {context.phy.name} frames"
            for name in self.measurements
        }
        evidence["frames_measured"] = Evidence(Tally(quality.frames))
        evidence["flatness_margin_db"] = (
            Evidence(quality.flatness(flatness), unheard)
            if flatness
            else f"{context.phy.name} has no limits on its flatness"
        )
        if quality.peaks:
            short = (
                "the standard's procedure takes frames of 1000 chips or more" * quality.too_short
            )
            evidence["peak_evm"] = Evidence(
                Tally(max(quality.peaks), len(quality.peaks)), unheard, no_pass=short
            )
        departures = [
            name
            for name, field in EvmOptions.model_fields.items()
            if getattr(self, name) != field.default
        ]
        if "evm_db" in context.limits.given and not context.limits.given["evm_db"]:
            frames, symbols = (
                rule.value if (rule := context.limits.find(name, self.rate_mbps, None)) else usual
                for name, usual in (
                    ("evm_frames", _MIN_STANDARD_FRAMES),
                    ("evm_symbols", _MIN_STANDARD_SYMBOLS),
                )
            )
            few = quality.too_short or quality.frames < frames or quality.fewest_symbols < symbols
            why = (
                f"the standard's procedure takes {frames:g} frames of {symbols:g} symbols or more"
                * few
            )
            why = why or (
                f"the standard's procedure has no {' or '.join(departures)} option; give a "
                "limit of your own"
            ) * bool(departures)
            evidence["evm_db"] = Evidence(means["evm_db"], unheard, no_pass=why)
        evidence["cfo_ppm"] = "the point has no frequency_hz"
        if hz := context.frequency_hz:
            evidence["cfo_ppm"] = Evidence(Mapped.linear(means["cfo_hz"], times=1e6 / hz), unheard)
        to_dbm = _to_dbm(link)
        evidence["power_dbm"] = (
            _NO_LEVEL
            if to_dbm is None
            else Evidence(Mapped.linear(means["power_dbfs"], plus=to_dbm), unheard)
        )
        return evidence

    def _density(
        self, context: PointContext, quality: TransmitterQuality, first: Round
    ) -> Evidence | str:
        """The highest mean power in 1 MHz, with the hopping on and the gaps left out."""
        link, frames = context.link, [frame for _, frame, _ in first.measurable]
        to_dbm, modelled = _to_dbm(link), not link.hardware and link.rx_port is not ports.Playback
        if modelled and self.model_power_dbm is not None:
            to_dbm = self.model_power_dbm - quality.means["power_dbfs"].value
        if to_dbm is None:
            return "give the model a model_power_dbm" if modelled else _NO_LEVEL
        if not (frames and first.capture):
            return Evidence(Mean())
        if (rate_hz := first.capture.sample_rate_hz) < 8 * _PSD_RBW_HZ:
            return "the capture is too narrow to resolve 1 MHz"
        spectra = band_spectra(
            context.phy, first.capture.iq, frames, sample_rate_hz=rate_hz, rbw_hz=_PSD_RBW_HZ
        )
        peaks = (each.estimate(lambda d: db(float(d.max()) * _PSD_RBW_HZ)) for each in spectra)
        return Evidence(Mapped.linear(max(peaks, key=lambda peak: peak.value), plus=to_dbm))

    def _off_centre(
        self, context: PointContext, rounds: Rounds, reach: Reach, quality: TransmitterQuality
    ) -> dict[str, Evidence | str]:
        """There the measuring radio's own DC and image do not fall on the device's."""
        link, phy, sent = context.link, context.phy, 0
        spare_hz = ((reach.rx_width_hz or USABLE_SHARE * reach.tx_rate_hz) - phy.width_hz) / 2
        least_hz, most_hz = (share * phy.sample_rate_hz for share in _OFF_CENTRE)
        offset_hz = min(max(spare_hz, least_hz), most_hz)
        link.conditions = replace(link.conditions, rx_offset_hz=offset_hz, rx_gain_db=None)
        for round in self._rounds(context, rounds):
            sent += round.frames
            for capture, frame, truth in round.measurable:
                quality.add_balance(
                    phy.inspect(
                        capture.iq,
                        frame,
                        truth,
                        sample_rate_hz=capture.sample_rate_hz,
                        options=self,
                    )
                )
        link.settings["off_centre_hz"] = offset_hz
        return {
            name: Evidence(quality.means[name], 1 - quality.means[name].count / max(sent, 1))
            for name in (*_BALANCE, "carrier_suppression_db")
            if quality.means[name].count
        }

    def _spectral(
        self,
        context: PointContext,
        rounds: Rounds,
        reach: Reach,
        first: Round,
        carrier_hz: float,
        mask: Table,
        traces: Traces,
    ) -> tuple[dict[str, Evidence | str], Traces]:
        spectrum, floor = self._spectrum(context, rounds, reach, first, mask)
        density, phy = spectrum.parts.mean(axis=0), context.phy
        peak = spectrum.peak(density, mask[0][0], carrier_hz)
        # Each point drawn is the highest of those that it stands for.
        starts = np.arange(0, density.size, max(1, density.size // _SHOWN_BINS))
        corners = [(-hz, dbr) for hz, dbr in mask[::-1]] + [(hz, dbr) for hz, dbr in mask]
        outline = [
            (min(spectrum.hz[0], corners[0][0]), mask[-1][1]),
            *corners,
            (max(spectrum.hz[-1], mask[-1][0]), mask[-1][1]),
        ]
        traces = traces.model_copy(
            update={
                "spectrum_dbr_by_mhz": pairs(
                    spectrum.hz[starts] / 1e6,
                    10 * np.log10(np.maximum.reduceat(density, starts) / peak + 1e-12),
                ),
                "mask_dbr_by_mhz": [(round(hz / 1e6, 3), dbr) for hz, dbr in outline],
            }
        )
        seen = f"the capture shows {spectrum.reach_hz / 1e6:.3g} MHz each side"
        evidence: dict[str, Evidence | str] = dict.fromkeys(
            _SPECTRAL, f"{seen}, and the mask needs {mask[-1][0] / 1e6:g}"
        )
        spacing_hz = context.rule("adjacent_hz", self.rate_mbps).value
        if spectrum.reach_hz >= mask[0][0]:
            evidence["occupied_bandwidth_hz"] = Evidence(spectrum.estimate(spectrum.occupied_hz))
        if spectrum.reach_hz >= spacing_hz + phy.width_hz / 2:
            adjacent = spectrum.estimate(
                lambda d: spectrum.adjacent_db(d, spacing_hz=spacing_hz, width_hz=phy.width_hz)
            )
            evidence["adjacent_power_db"] = Evidence(adjacent)
        if spectrum.reach_hz >= mask[-1][0]:
            margin = spectrum.estimate(
                lambda d: float(spectrum.mask_margins(d, mask, carrier_hz).min())
            )
            worst_hz = float(spectrum.hz[spectrum.mask_margins(density, mask, carrier_hz).argmin()])
            # The floor's own estimate is rough, so a little more than it is taken away.
            cleaner = spectrum.mask_margins(
                np.maximum(density - 1.5 * floor, density / 1e3), mask, carrier_hz
            ).min()
            why = (
                "the bench is too poor to judge this limit: "
                f"its own noise is at {db(floor / peak):.0f} dBr"
            )
            evidence["mask_margin_db"] = Evidence(margin, no_fail=why * bool(floor and cleaner > 0))
            evidence["mask_worst_hz"] = Evidence(Tally(worst_hz))
        return evidence, traces

    def _spectrum(
        self, context: PointContext, rounds: Rounds, reach: Reach, first: Round, mask: Table
    ) -> tuple[Spectrum, float]:
        """As wide as can be had, and the bench's own noise in the same units."""
        link, rbw_hz = context.link, context.rule("mask_rbw_hz", self.rate_mbps).value
        assert first.capture

        def of(capture: Capture) -> Spectrum:
            return Spectrum.of(capture.iq, sample_rate_hz=capture.sample_rate_hz, rbw_hz=rbw_hz)

        phy, frames = context.phy, [frame for _, frame, _ in first.measurable]
        retuned = link.hardware and reach.rx_width_hz
        if phy.width_hz > 2 * mask[-1][0] or (phy.bands() and not retuned):  # each band has a mask
            rate_hz = first.capture.sample_rate_hz
            bands = band_spectra(
                phy, first.capture.iq, frames, sample_rate_hz=rate_hz, rbw_hz=rbw_hz
            )
            return min(bands, key=lambda band: mask_margin_db(band, mask, frames[0].cfo_hz)), 0.0
        if not (retuned and reach.rx_width_hz):
            capture = replace(
                first.capture, iq=first.capture.iq[frames[0].start_sample : frames[-1].end_sample]
            )
            half_hz = (
                capture.sample_rate_hz / 2 * (USABLE_SHARE if link.rx_port is ports.Playback else 1)
            )
            return of(capture).between(-half_hz, half_hz), 0.0
        half_hz, edge_hz, pieces = reach.rx_width_hz / 2, 0.0, []
        held = replace(link.conditions, rx_gain_db=link.settings.get("rx_gain_db"))
        try:
            while edge_hz < _BEYOND_MASK * mask[-1][0]:
                # Only the half that faces the signal is used: the radio's DC and image lie
                # elsewhere.
                for side in (1, -1) if edge_hz else (0,):
                    link.conditions = replace(held, rx_offset_hz=side * (edge_hz + half_hz))
                    ends = (
                        sorted((side * edge_hz, side * (edge_hz + half_hz - 3 * rbw_hz)))
                        if side
                        else (-half_hz, half_hz)
                    )
                    pieces.append(
                        of(rounds.send_unread(self.frames)).between(
                            *ends, centre_hz=link.conditions.rx_offset_hz
                        )
                    )
                edge_hz += half_hz - 3 * rbw_hz * bool(edge_hz)
            link.conditions = held
            quiet = link.attempt(
                lambda: link.listen(_FLOOR_S, (context.seed, context.point_id))
            ).capture
        finally:
            link.conditions = held
        assert quiet
        return Spectrum.stitched(pieces), float(
            np.median(of(quiet).between(-half_hz, half_hz).parts.mean(axis=0))
        )
