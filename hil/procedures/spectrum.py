"""`spectrum`: a waveform's peaks, its amplitudes, and its power outside its band."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import ClassVar

import numpy as np
from pydantic import Field, field_validator

from hil.bench import Link, ports
from hil.core.arrays import Floats
from hil.core.errors import SettingError
from hil.measure import ofdm_theory
from hil.measure.intervals import Mapped, Tally
from hil.measure.levels import db
from hil.measure.modulation import ModulationQuality, pairs
from hil.measure.peaks import Peaks
from hil.measure.spectrum import Spectrum as Densities
from hil.measure.theory import acting
from hil.measure.verdicts import Evidence
from hil.phy import Phy
from hil.phy.ofdm import Ofdm
from hil.procedures._base import Outcome, PointContext
from hil.procedures._rounds import Rounds
from hil.procedures.error_rate import AtRate

_BLOCK_SAMPLES = 80  # stand for a symbol, where the PHY is not `ofdm`
_BAND, _RESOLUTION = 1.1, 1 / 200  # of the signal's width
_NEAR, _FAR = (0.7, 0.8), (0.9, 1.1)  # from the centre: a quarter and half a width beyond the edge
_SPECTRUM_SAMPLES, _SHOWN_BINS = 1 << 20, 600
_SPECTRAL = ("out_of_band_db", "roll_off_db", "occupied_bandwidth_hz", "mask_margin_db")


class Spectrum(AtRate):
    """Peaks and amplitudes are the payload's. The spectrum is of whole frames, edges and all."""

    measurements: ClassVar[tuple[str, ...]] = (
        "papr_db", "papr_median_db", "kurtosis_db", "theory_gap_db", *_SPECTRAL, "evm_db",
        "frames_measured",
    )  # fmt: skip

    frames: int = Field(100, ge=2, le=10**9)
    oversample: int = Field(4, ge=1, le=16)  # for a device whose bench gives it no rate
    band_hz: float | None = Field(None, gt=0)  # outside which power counts as out of band
    rbw_hz: float | None = Field(None, gt=0)
    mask: list[tuple[float, float]] | None = None  # Hz from the centre, and dBr

    @field_validator("mask", mode="before")
    @classmethod
    def _in_rows(cls, rows: object) -> object:
        if rows is not None and not (
            isinstance(rows, list)
            and all(isinstance(row, list | tuple) and len(row) == 2 for row in rows)
        ):
            raise ValueError("write mask as rows of [Hz, dBr], such as [[9e6, 0], [11e6, -20]]")
        return rows

    def check(self, phy: Phy) -> None:
        super().check(phy)
        mask = self.mask or []
        if len(mask) == 1 or any(a >= b for a, b in pairwise([0, *(hz for hz, _ in mask)])):
            raise SettingError("mask", "a mask has two rows or more, whose Hz rise from above 0.")
        if any(dbr > 0 for _, dbr in mask):
            raise SettingError("mask", "a mask's dBr are below the peak, so 0 or negative.")
        if self.rbw_hz and not 1e-4 <= self.rbw_hz / phy.width_hz <= 0.05:
            low, high = (share * phy.width_hz for share in (1e-4, 0.05))
            raise SettingError("rbw_hz", f"rbw_hz must be {low:g} to {high:g} for this signal.")
        if self.mask and self.mask[0][0] < 4 * (self.rbw_hz or _RESOLUTION * phy.width_hz):
            raise SettingError(
                "mask", "the mask's first row is too near the centre. Give it in Hz."
            )

    def why_not_applicable(self, link: Link) -> str | None:
        tone = "a signal generator sends no frames" if link.tx_port is ports.ToneSource else None
        return super().why_not_applicable(link) or link.why_no_samples() or tone

    def run(self, context: PointContext) -> list[Outcome]:
        link, phy = context.link, context.phy
        link.conditions = replace(link.conditions, oversample=max(self.oversample, phy.oversample))
        times = math.ceil(link.reach().tx_rate_hz / phy.sample_rate_hz)
        rounds = Rounds(context, self.rate_mbps, self.length, self.snr_db, oversample=times)
        rounds.listen_first()
        peaks, quality, first, sent = Peaks(), ModulationQuality(phy.tones), None, 0
        symbol = phy.layout.period if isinstance(phy, Ofdm) else _BLOCK_SAMPLES
        while sent < self.frames:
            round = rounds.send(self.frames - sent)
            sent += round.frames or self.frames
            first = first if first and first.measurable else round
            assert round.capture
            iq, scale = round.capture.iq, round.capture.sample_rate_hz / phy.sample_rate_hz
            head = math.ceil(scale * phy.preamble_samples)
            payloads = [iq[f.start_sample + head : f.end_sample] for _, f, _ in round.measurable]
            peaks.add(payloads, symbol_samples=scale * symbol)
            for _, frame, truth in round.measurable:
                quality.add(frame, truth)
            context.report_progress(min(sent / self.frames, 1))
        assert first
        assert first.capture
        unheard = 1 - peaks.frames / sent
        statistics = {"papr_db": peaks.papr_db(0.99), "papr_median_db": peaks.papr_db(0.5)}
        evidence: dict[str, Evidence | str] = {
            **{name: Evidence(statistic, unheard) for name, statistic in statistics.items()},
            "kurtosis_db": Evidence(peaks.kurtosis_db(), unheard),
            "theory_gap_db": self._gap(phy, peaks, scale, unheard),
            **dict.fromkeys(_SPECTRAL, "no frame was found"),
            "evm_db": Evidence(quality.evm, unheard),
            "frames_measured": Evidence(Tally(peaks.frames)),
        }
        traces = peaks.traces()
        if frames := [frame for _, frame, _ in first.measurable]:
            start = max(0, frames[0].start_sample - 256)
            whole = Densities.of(
                first.capture.iq[start : frames[-1].end_sample + 256][
                    : max(_SPECTRUM_SAMPLES, frames[0].end_sample)
                ],
                sample_rate_hz=first.capture.sample_rate_hz,
                rbw_hz=self.rbw_hz or _RESOLUTION * phy.width_hz,
            )
            half_hz = (link.reach().rx_width_hz or first.capture.sample_rate_hz) / 2
            seen, cfo_hz = whole.between(-half_hz, half_hz), quality.cfo_hz.value
            evidence |= self._spectral(phy, seen, cfo_hz, link)
            traces |= self._drawn(seen, cfo_hz)
        outcome = context.outcome(evidence, rate_mbps=self.rate_mbps)
        return [
            replace(
                outcome,
                traces=quality.traces().model_copy(update=traces),
                capture=first.capture,
                clues=replace(first.clues(link, self.rate_mbps), frames_missing=unheard > 0),
            )
        ]

    def _gap(self, phy: Phy, peaks: Peaks, scale: float, unheard: float) -> Evidence | str:
        """Of the median PAPR."""
        grid_db = np.linspace(20, 0, 2001)
        plain = scale == 1 and not acting(self.impairments) and self.snr_db is None
        shares = ofdm_theory.papr_ccdf(phy.layout, grid_db) if isinstance(phy, Ofdm) else None
        if shares is None or not plain:
            return (
                "the closed form is for unimpaired ofdm with 64 points or more on all tones, at "
                "oversample 1"
            )
        median_db = float(np.interp(0.5, shares, grid_db))
        return Evidence(Mapped.linear(peaks.papr_db(0.5), plus=-median_db), unheard)

    def _spectral(
        self, phy: Phy, seen: Densities, cfo_hz: float, link: Link
    ) -> dict[str, Evidence | str]:
        width_hz, away = phy.width_hz, np.abs(seen.hz)
        edge_hz = (self.band_hz or _BAND * width_hz) / 2

        def level_db(density: Floats, ends: tuple[float, float]) -> float:
            return db(
                float(density[(ends[0] * width_hz <= away) & (away <= ends[1] * width_hz)].mean())
            )

        # By name: how far from the centre it must see, and how it follows from the density.
        ways: dict[str, tuple[float, Callable[[Floats], float]]] = {
            "out_of_band_db": (
                edge_hz + width_hz / 4,
                lambda d: db(float(d[away > edge_hz].sum() / d.sum())),
            ),
            "roll_off_db": (_FAR[1] * width_hz, lambda d: level_db(d, _NEAR) - level_db(d, _FAR)),
            "occupied_bandwidth_hz": (_BAND * width_hz / 2, seen.occupied_hz),
        }
        if mask := self.mask:
            ways["mask_margin_db"] = (
                mask[-1][0],
                lambda d: float(seen.mask_margins(d, mask, cfo_hz).min()),
            )
        fix = "give the receiver a wider band" if link.hardware else "raise oversample"
        shown = f"the capture shows {seen.reach_hz / 1e6:.3g} MHz each side"
        return {"mask_margin_db": "the plan gives no mask"} | {
            name: Evidence(seen.estimate(measure))
            if seen.reach_hz >= needed_hz
            else f"{shown}, and it takes {needed_hz / 1e6:.3g}; {fix}"
            for name, (needed_hz, measure) in ways.items()
        }

    def _drawn(self, seen: Densities, cfo_hz: float) -> dict[str, list[tuple[float, float]]]:
        """Each point drawn is the highest of those that it stands for."""
        density = seen.parts.mean(axis=0)
        peak = seen.peak(density, self.mask[0][0] if self.mask else math.inf, cfo_hz)
        starts = np.arange(0, density.size, max(1, density.size // _SHOWN_BINS))
        level_db = 10 * np.log10(np.maximum.reduceat(density, starts) / peak + 1e-14)
        corners = sorted((side * hz, dbr) for hz, dbr in self.mask or () for side in (-1, 1))
        return {
            "spectrum_dbr_by_mhz": pairs(seen.hz[starts] / 1e6, level_db),
            "mask_dbr_by_mhz": [(hz / 1e6, dbr) for hz, dbr in corners],
        }
