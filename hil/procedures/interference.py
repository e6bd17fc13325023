"""`interference`: what an OFDM waveform does to itself when nothing is corrected."""

import math
from typing import ClassVar

import numpy as np
from pydantic import Field

from hil.bench import Link
from hil.core.arrays import Floats
from hil.core.errors import SettingError
from hil.dsp.mixing import phasors, shift
from hil.dsp.qam import constellation
from hil.dsp.resample import resample
from hil.measure import ofdm_theory
from hil.measure.intervals import Estimate, Mapped, jackknife
from hil.measure.verdicts import Evidence
from hil.phy import Finding, Phy
from hil.phy.ofdm import Ofdm
from hil.procedures._base import Outcome, PointContext, Procedure

_PARTS, _USUAL_POINTS, _LEAST_SYMBOLS, _MOST_SAMPLES = 16, 1 << 17, 256, 1 << 26
_TIMING_EFFORT = 32
_SPARE = 2  # symbols at each end, so that those measured have neighbours


class Interference(Procedure):
    """It works on the reference model's own samples, and sends nothing over the link."""

    measurements: ClassVar[tuple[str, ...]] = (
        "sir_db",
        "own_sir_db",
        "pcc_gain_db",
        "theory_gap_db",
    )
    recomputable: ClassVar[bool] = False

    cfo_tones: float = Field(0, ge=-8, le=8)  # the carrier's offset, in tone spacings
    timing_samples: float = 0  # by which the signal is late for the receiver's window
    symbols: int | None = Field(None, ge=_LEAST_SYMBOLS)

    def check(self, phy: Phy) -> None:
        if not isinstance(phy, Ofdm):
            raise SettingError("phy", f"interference measures the ofdm PHY, not {phy.name}.")
        if not self.model_fields_set & {"cfo_tones", "timing_samples"}:
            raise SettingError("cfo_tones", "give cfo_tones or timing_samples, to measure against.")
        if abs(self.timing_samples) >= phy.fft_size:
            raise SettingError(
                "timing_samples",
                f"timing_samples must be less than the symbol's {phy.fft_size} either way, "
                f"not {self.timing_samples:g}.",
            )
        if (self.symbols or 0) > (most := _MOST_SAMPLES // phy.layout.period):
            raise SettingError("symbols", f"symbols must be at most {most} for this waveform.")

    def why_not_applicable(self, link: Link) -> str | None:
        return (
            "it measures a model, and would say nothing of this hardware" if link.hardware else None
        )

    def own_finding(self) -> Finding:
        detail = "The waveform's own interference is outside its limit. Check pcc and the guard."
        return Finding("interference", None, detail)

    def run(self, context: PointContext) -> list[Outcome]:
        phy = context.phy
        assert isinstance(phy, Ofdm)
        rng = np.random.default_rng([context.seed, context.point_id])
        sir = self._sir(phy, rng, neighbours=True)
        own = self._sir(phy, rng, neighbours=False) if self.timing_samples else sir
        evidence: dict[str, Evidence | str] = {
            "sir_db": Evidence(sir),
            "own_sir_db": Evidence(own),
            "pcc_gain_db": "it takes a pcc above 1",
            "theory_gap_db": "the closed form is for whole timing_samples",
        }
        if phy.pcc > 1:
            plain = self._sir(phy.model_copy(update={"pcc": 1}), rng, neighbours=True)
            gain = Estimate(sir.value - plain.value, math.hypot(sir.error, plain.error), _PARTS)
            evidence["pcc_gain_db"] = Evidence(gain)
        if not self.timing_samples % 1:
            theory_db = ofdm_theory.sir_db(
                phy.layout, cfo_tones=self.cfo_tones, timing_samples=int(self.timing_samples)
            )
            evidence["theory_gap_db"] = Evidence(Mapped.linear(sir, plus=-theory_db))
        return [context.outcome(evidence)]

    def _sir(self, phy: Ofdm, rng: np.random.Generator, *, neighbours: bool) -> Estimate:
        """Each group's own gain and phase are no interference, and so are fitted."""
        # A timing offset spoils only a few samples of each symbol, so it takes more of them.
        least = _LEAST_SYMBOLS * (_TIMING_EFFORT if self.timing_samples else 1)
        usual = max(least, _USUAL_POINTS // len(phy.layout.groups))
        symbols = self.symbols or min(usual, _MOST_SAMPLES // 4 // phy.layout.period)
        count = -(-symbols // _PARTS)
        parts = np.array([self._sums(phy, rng, count, neighbours) for _ in range(_PARTS)])

        def sir_db(sums: Floats) -> float:
            real, imag, sent, heard = sums
            fitted = float(np.sum((real**2 + imag**2) / sent))
            # A gain that is fitted to n symbols takes in 1 / n of the interference.
            unwanted = (float(heard.sum()) - fitted) / (1 - 1 / (_PARTS * count))
            return ofdm_theory.ratio_db(float(heard.sum()) - unwanted, unwanted)

        return jackknife(parts, sir_db)

    def _sums(self, phy: Ofdm, rng: np.random.Generator, count: int, neighbours: bool) -> Floats:
        layout, step = phy.layout, 1 if neighbours else 3
        kept = _SPARE + step * np.arange(count)
        total = int(kept[-1]) + 1 + _SPARE
        points = rng.choice(constellation(phy.bits_per_point), (total, len(layout.groups)))
        if not neighbours:
            points[np.setdiff1d(np.arange(total), kept)] = 0
        iq, late = phy.modulate(points[None])[0], self.timing_samples + layout.period
        iq = (
            resample(iq, step=1, start=-late, shape="sharp")
            if late % 1
            else np.pad(iq, (int(late), 0))
        )
        iq = shift(iq[layout.period :], self.cfo_tones / layout.size)
        # The turn from one symbol to the next is common to its tones, and no interference.
        common = phasors(-2 * np.pi * self.cfo_tones * layout.period / layout.size * kept)
        heard = (phy.demodulate(iq, total)[kept] * common[:, None]).astype(complex)
        sent = points[kept].astype(complex)
        product = np.vecdot(sent.T, heard.T)
        energies = (np.vecdot(x, x).real for x in (sent.T, heard.T))
        return np.array([product.real, product.imag, *energies])
