"""`bit_true`: a transmitter's taps, or dumps of them, against the reference model's stages."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from hil.bench import Batch, Link, ports
from hil.core.errors import InputError, NotApplicable, SettingError, suggest
from hil.fpga import vectors
from hil.fpga.vectors import Tap
from hil.measure.bit_true import compare
from hil.measure.intervals import Tally
from hil.measure.verdicts import Evidence, Limit
from hil.phy import Phy
from hil.procedures._base import Outcome, PointContext, Procedure

Tapped = list[tuple[bytes, dict[str, Tap]]]


class BitTrue(Procedure):
    measurements: ClassVar[tuple[str, ...]] = ("wrong_bits", "sample_error_lsb", "compared_stages")
    judges_itself: ClassVar[bool] = True
    recomputable: ClassVar[bool] = False
    paths: ClassVar[tuple[str, ...]] = ("dumps",)

    rate_mbps: float
    length: int = 100
    frames: int = Field(2, ge=1, le=10_000)
    tolerance_lsb: float = Field(3, ge=0, le=1e6)
    dumps: str | None = None  # a folder, in place of the device
    bits: int = Field(16, ge=4, le=31)
    scales: dict[str, Annotated[float, Field(gt=0)]] | None = None
    widths: dict[str, Annotated[int, Field(ge=1, le=62)]] | None = None

    def check(self, phy: Phy) -> None:
        phy.frame_samples(self.length, rate_mbps=self.rate_mbps)

    def check_files(self, phy: Phy) -> None:
        if self.dumps:
            try:
                self._dumped(phy, Path(self.dumps))
            except InputError as error:
                raise SettingError("dumps", str(error)) from None

    def why_not_applicable(self, link: Link) -> str | None:
        tapped = self.dumps or (link.tx and link.tx.offers(ports.Taps))
        return None if tapped else "the transmitter has no taps; give `dumps`, or use `gateware`"

    def run(self, context: PointContext) -> list[Outcome]:
        phy = context.phy
        frames = self._dumped(phy, Path(self.dumps)) if self.dumps else self._tapped(context)
        if not frames[0][1]:
            raise NotApplicable("the design's port map has no taps")
        found = []
        for psdu, taps in frames:
            _refuse_unknown(taps, phy.stages(psdu, rate_mbps=self.rate_mbps))
            found.append(
                compare(phy, psdu, taps, rate_mbps=self.rate_mbps, tolerance_lsb=self.tolerance_lsb)
            )
            if found[-1].first:
                break
        errors, stages = [c.error_lsb for c in found if c.error_lsb is not None], frames[0][1]
        evidence: dict[str, Evidence | str] = {
            "wrong_bits": Evidence(Tally(sum(c.wrong_bits for c in found), count=len(found)))
            if any(not tap.scale for tap in stages.values())
            else "no tap gives bits",
            "sample_error_lsb": Evidence(Tally(max(errors), count=len(found)))
            if errors
            else "no tap gives samples",
            "compared_stages": Evidence(Tally(len(stages))),
        }
        limits = {"wrong_bits": Limit(max=0), "sample_error_lsb": Limit(max=self.tolerance_lsb)}
        defaults = {
            name: limit for name, limit in limits.items() if not isinstance(evidence[name], str)
        }
        outcome = context.outcome(evidence, rate_mbps=self.rate_mbps, defaults=defaults)
        if first := found[-1].first:
            return [
                replace(
                    outcome.failed(f"the {first.stage} departs from the reference model"),
                    findings=[first],
                )
            ]
        return [replace(outcome, reason=outcome.reason or f"compared: {', '.join(stages)}")]

    def _tapped(self, context: PointContext) -> Tapped:
        entropy = (context.seed, context.point_id)
        rng = np.random.default_rng(entropy)
        psdus = [context.phy.random_psdu(self.length, rng) for _ in range(self.frames)]
        taps = context.link.tap(Batch(psdus, self.rate_mbps, 0, 0, 0, entropy))
        return list(zip(psdus, taps, strict=True))

    def _dumped(self, phy: Phy, folder: Path) -> Tapped:
        psdu = vectors.read_words(folder / f"{vectors.PSDU}.hex", 8).astype(np.uint8).tobytes()
        stages, taps = phy.stages(psdu, rate_mbps=self.rate_mbps), {}
        files = {
            path.stem: path for path in sorted(folder.glob("*.hex")) if path.stem != vectors.PSDU
        }
        if not files:
            raise InputError(
                f"{folder} holds no dump. Name each after its stage, as in scrambler.hex."
            )
        for name in (*files, *(self.scales or ()), *(self.widths or ())):
            if name not in stages:
                raise InputError(f"{phy.name} has no stage named {name!r}. {suggest(name, stages)}")
        for name, path in files.items():
            if np.iscomplexobj(stages[name]):
                scale = (self.scales or {}).get(name, vectors.usual_scale(name, self.bits))
                taps[name] = vectors.read_points(path, self.bits, scale)
            else:
                taps[name] = vectors.read_bits(path, (self.widths or {}).get(name, 1))
        return [(psdu, taps)]


def _refuse_unknown(taps: dict[str, Tap], stages: dict[str, np.ndarray]) -> None:
    """A tap that nothing was compared with must not look as if it had passed."""
    for name, tap in taps.items():
        if name not in stages:
            raise InputError(
                f"the tap {name!r} is no stage of the reference model. {suggest(name, stages)[:-1]}"
            )
        if np.iscomplexobj(stages[name]) != bool(tap.scale):
            raise InputError(f"the tap {name!r} must give {'bits' if tap.scale else 'points'}")
