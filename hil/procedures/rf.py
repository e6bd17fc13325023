"""Bring-up's RF rungs: noise, one tone, and gain steps."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from hil.bench import Capture, Conditions, Link, Steps, ports
from hil.channel import thermal_mw_per_hz
from hil.measure.intervals import Mean, Tally
from hil.measure.levels import db, noise_power
from hil.measure.modulation import Traces, spectrum
from hil.measure.verdicts import Evidence, Verdict
from hil.procedures import _probes
from hil.procedures._base import Outcome, PointContext, Procedure, Sending
from hil.procedures._rounds import sound

_NOISE_S, _NOISE_PARTS = 0.02, 8
_NO_SCALE = "the receiver has no full_scale_dbm"
_GAIN_STEPS = 4


def _shown(outcome: Outcome, capture: Capture) -> list[Outcome]:
    traces = Traces(spectrum_dbr_by_mhz=spectrum([capture.iq], capture.sample_rate_hz))
    return [replace(outcome, traces=traces, capture=capture)]


def _why_no_live_samples(link: Link) -> str | None:
    return None if link.rx_port is ports.SampleSource else f"{link.file.rx} gives no live samples"


class NoiseFloor(Procedure):
    """With the transmitter silent. DC and bursts are left out."""

    measurements: ClassVar[tuple[str, ...]] = (
        "noise_floor_dbfs",
        "noise_floor_dbm",
        "noise_figure_db",
    )

    def why_not_applicable(self, link: Link) -> str | None:
        return _why_no_live_samples(link)

    def run(self, context: PointContext) -> list[Outcome]:
        link = context.link

        def listen() -> Capture:
            capture = link.listen(_NOISE_S, (context.seed, context.point_id)).capture
            assert capture
            return sound(capture)

        capture = link.attempt(listen)
        dbfs = [db(noise_power(part)) for part in np.array_split(capture.iq, _NOISE_PARTS)]
        evidence: dict[str, Evidence | str] = dict.fromkeys(self.measurements, _NO_SCALE)
        evidence["noise_floor_dbfs"] = Evidence(Mean.of(dbfs))
        if (scale_db := link.input_dbm(0)) is not None:
            thermal_dbm = db(thermal_mw_per_hz(0) * capture.sample_rate_hz)
            evidence["noise_floor_dbm"] = Evidence(Mean.of(x + scale_db for x in dbfs))
            evidence["noise_figure_db"] = Evidence(
                Mean.of(x + scale_db - thermal_dbm for x in dbfs)
            )
        return _shown(context.outcome(evidence), capture)


class ToneArrives(Sending):
    """One tone, a sixteenth of the base rate above the carrier."""

    measurements: ClassVar[tuple[str, ...]] = (
        "tone_error_hz",
        "tone_dbfs",
        "level_error_db",
        "image_db",
    )

    def why_not_applicable(self, link: Link) -> str | None:
        no_tone = None if _probes.sends_tones(link) else f"{link.file.tx} cannot send a tone"
        return super().why_not_applicable(link) or no_tone or _why_no_live_samples(link)

    def run(self, context: PointContext) -> list[Outcome]:
        link, (tones, capture) = context.link, _probes.hear_tone(context)
        if not tones:
            return _shown(
                context.outcome(dict.fromkeys(self.measurements, "no tone")).failed(
                    "no tone arrived"
                ),
                capture,
            )
        inverted = tones[0].frequency_hz < 0
        evidence: dict[str, Evidence | str] = {
            "tone_error_hz": Evidence(
                Mean.of(abs(t.frequency_hz) - _probes.tone_offset_hz(link) for t in tones)
            ),
            "tone_dbfs": Evidence(Mean.of(t.level_dbfs for t in tones)),
            "level_error_db": _NO_SCALE,
            "image_db": Evidence(Mean.of(t.image_db for t in tones)),
        }
        if (scale_db := link.input_dbm(0)) is not None:
            meant_dbm = link.settings["rx_power_dbm"]
            evidence["level_error_db"] = Evidence(
                Mean.of(t.level_dbfs + scale_db - meant_dbm for t in tones)
            )
        outcome = context.outcome(evidence)
        if inverted:
            outcome = outcome.failed(
                "the tone is on the wrong side of the carrier: I and Q are swapped, "
                "or one is negated"
            )
        return _shown(outcome, capture)


class GainLinearity(Sending):
    """Turn each gain down in steps, and give the worst miss of the level that should follow."""

    measurements: ClassVar[tuple[str, ...]] = (
        "tx_gain_error_db",
        "rx_gain_error_db",
        "attenuator_error_db",
    )

    recomputable: ClassVar[bool] = False

    span_db: float = Field(20, gt=0, le=100)

    def why_not_applicable(self, link: Link) -> str | None:
        no_gains = None if link.hardware else "the bench has no gains to set"
        return super().why_not_applicable(link) or no_gains or _why_no_live_samples(link)

    def run(self, context: PointContext) -> list[Outcome]:
        link = context.link
        top, used = _probes.received_dbfs(context), dict(link.settings)
        held = replace(
            link.conditions, rx_power_dbm=None, tx_gain_db=used.get("tx_gain_db"),
            rx_gain_db=used.get("rx_gain_db"), attenuation_db=used.get("attenuation_db"),
        )  # fmt: skip
        link.conditions = held
        top = _probes.received_dbfs(context) if top.count else top  # now with nothing trimmed
        evidence: dict[str, Evidence | str] = dict.fromkeys(
            self.measurements, "the bench cannot step it"
        )
        silent = not top.count
        for name, steps in () if silent else self._steps(link, held):
            misses = []
            for change_db, link.conditions in steps:
                level = _probes.received_dbfs(context)
                silent |= not level.count
                misses += [abs(level.value - top.value - change_db)] * bool(level.count)
            if misses:
                evidence[name] = Evidence(Tally(max(misses)))
        link.settings = used
        outcome = context.outcome(evidence)
        if silent and outcome.verdict is not Verdict.FAIL:
            outcome = outcome.failed("the signal was lost at one of the steps")
        return [outcome]

    def _steps(
        self, link: Link, held: Conditions
    ) -> Iterator[tuple[str, list[tuple[float, Conditions]]]]:
        """For each measurement, the changes of level and the conditions that should give them."""
        assert link.tx
        attenuator = link.rack.drivers.get(link.file.attenuator or "")
        knobs: list[tuple[str, Steps | None, int]] = [
            ("tx_gain_db", link.tx.facts.tx_gains, 1),
            ("rx_gain_db", link.rx.facts.rx_gains, 1),
            ("attenuation_db", attenuator.facts.attenuations if attenuator else None, -1),
        ]
        for name, (key, steps, sign) in zip(self.measurements, knobs, strict=True):
            if steps and (start := getattr(held, key)) is not None:
                drops_db = np.linspace(0, self.span_db, _GAIN_STEPS + 1)[1:]
                values = sorted(
                    {steps.floor(start - sign * float(drop)) for drop in drops_db} - {start}
                )
                turned: list[dict[str, Any]] = [{key: value} for value in values]
                yield name, [(sign * (one[key] - start), replace(held, **one)) for one in turned]
