"""Sending bursts over a bench for as long as a front panel asks for them."""

import secrets
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

from hil.bench import Journal, Link, Steps
from hil.core.document import Document, parse_assignment
from hil.core.errors import BenchError, InputError, NotApplicable, Refused
from hil.core.plugins import load_plugin
from hil.flows._images import images_for
from hil.flows._run import context_for
from hil.flows._setup import check_together, load_bench
from hil.measure.verdicts import Measurement
from hil.phy import Phy, Rate
from hil.procedures import Point, expand
from hil.procedures.error_rate import AtRate
from hil.procedures.live import Live, Reading
from hil.report import wording
from hil.service.panel import Knob, Order, Panel, Values, serving

_GAINS = ("tx_gain_db", "rx_gain_db")
_LEVELS = ("snr_db", "rx_power_dbm", "attenuation_db")
_IDLE_S = 0.2


class Watch:
    """Building one checks everything, and touches no hardware."""

    def __init__(self, bench: str, phy: str, assignments: Mapping[str, str]) -> None:
        """`assignments` holds each KEY=VALUE, by the argument that gave it."""
        parsed = {argument: parse_assignment(text) for argument, text in assignments.items()}
        of_bench = [name for name, (key, _) in parsed.items() if key.lower().startswith("bench.")]
        self.bench, self._phy = load_bench(bench, [assignments[name] for name in of_bench]), phy
        self._given = {
            name: (key.lower(), value)
            for name, (key, value) in parsed.items()
            if name not in of_bench
        }
        document, kind = self._document({}), load_plugin("phy", phy)
        given = dict(self._given.values())
        options = {key: value for key, value in given.items() if key in kind.model_fields}
        lowest = document.validate(kind, options, under=("tests", 0, "with")).rates[0].mbps
        document = self._document({} if "rate_mbps" in given else {"rate_mbps": lowest})
        self._plan, (point,) = expand(document, None)
        check_together([point], self.bench)
        images = images_for(document, self._plan, [point], self.bench, None)
        self._image, self._first = images.by_point.get(0), point
        by_rate = (text for rate in point.phy.rates for text in point.phy.rate_caveats(rate.mbps))
        caveats = dict.fromkeys([*point.phy.caveats, *by_rate])
        self.warnings = [*self.bench.warnings, *images.warnings, *caveats]
        self._rates = self._choices(point.phy)
        self._nonce, self._seed = secrets.randbits(32), secrets.randbits(32)

    def serve(
        self, *, port: int, wait: bool, ready: Callable[[str], None], tell: Callable[[str], None],
        until: threading.Event | None = None,
    ) -> None:  # fmt: skip
        """Hold the bench and serve the page, until Ctrl-C or `until`."""
        bench, first, images = self.bench, self._first, [self._image] if self._image else []
        with bench.opened(wait=wait, whole=True, tell=tell, images=images) as link:
            link.begin_point(first.procedure.conditions(first.phy))
            if why := first.procedure.why_not_applicable(link):
                raise InputError(f"{bench.file.name} cannot be watched so: {why}.")
            for image in images:
                tell(f"Programming {image.name}.")
                link.programming([]).ensure(image)
            rate = list(self._rates).index(_label(first.phy.rate(first.params["rate_mbps"])))
            values: Values = {"rate": rate, **{k: first.params.get(k) for k in _LEVELS + _GAINS}}
            panel = Panel(self._knobs(link), values)
            turned = {*values, "rate_mbps", "modulation", "ebn0_db"}
            fixed = ["length", *(key for key, _ in self._given.values() if key not in turned)]
            about = {
                "bench": bench.file.name,
                "phy": first.phy.name,
                "simulated": bench.simulated,
                "warnings": self.warnings,
                "fixed": wording.describe(first.params, fixed),
            }
            with serving(panel, about, port) as address:
                ready(address)
                self._follow(panel, link, tell, until or threading.Event())

    def _follow(
        self, panel: Panel, link: Link, tell: Callable[[str], None], until: threading.Event
    ) -> None:
        """The link mutes the transmitter after each burst, so to stop is to send no more."""
        begun, live = None, None
        while not until.is_set():
            if not (order := panel.next_order(_IDLE_S)):
                continue
            try:
                if live is None or order != begun:
                    begun, live = order, self._begin(link, order)
                panel.show(order, _shown(live.read(), link))
            except (InputError, NotApplicable, Refused) as error:
                panel.hold(order, _sentence(error))
            except (BenchError, OSError) as error:
                tell(_sentence(error))
                panel.stop(_sentence(error))
                link = Link(self.bench.file, link.rack, self.bench.calibration)  # with new retries
            panel.offer(self._knobs(link))

    def _begin(self, link: Link, order: Order) -> Live:
        values = order.values
        turned = list(self._rates.values())[int(values["rate"] or 0)]
        point = self._point(turned | {key: values[key] for key in _LEVELS} | {"ebn0_db": None})
        check_together([point], self.bench)
        if self._image and (
            why := self._image.why_unable(point.phy.name, point.params["rate_mbps"])
        ):
            raise NotApplicable(why)
        journal, conditions = Journal(), point.procedure.conditions(point.phy)
        journal.whole = False
        gains: dict[str, Any] = {key: values[key] for key in _GAINS}
        link.begin_point(replace(conditions, **gains), journal)
        if why := point.procedure.why_not_applicable(link):
            raise NotApplicable(why)
        context = context_for(
            replace(point, index=order.number), self._plan, link, seed=self._seed, nonce=self._nonce
        )
        assert isinstance(point.procedure, AtRate)
        return Live(point.procedure, context)

    def _document(self, turned: Mapping[str, Any]) -> Document:
        """A plan of one point, so that it is checked as any other is."""
        test = {"name": "watch", "procedure": "error_rate", "phy": "", "with": {}}
        document = Document(Path("watch"), {"name": "watch", "tests": [test]})
        document.override("tests.0.phy", self._phy, argument=f"--phy {self._phy}")
        for argument, (key, value) in self._given.items():
            if key not in turned:
                document.override(f"tests.0.with.{key}", value, argument=argument)
        for key, value in turned.items():
            if value is not None:
                document.override(f"tests.0.with.{key}", value, argument=f"{key} {value}")
        return document

    def _point(self, turned: Mapping[str, Any]) -> Point:
        return expand(self._document(turned), None)[1][0]

    def _choices(self, phy: Phy) -> dict[str, dict[str, Any]]:
        """Each rate's parameters. A PHY that has one rate may get others by its modulation."""
        field = type(phy).model_fields.get("modulation")
        names = getattr(phy, "modulations", get_args(field.annotation) if field else ())
        choices: dict[str, dict[str, Any]] = {}
        for name in names if len(phy.rates) == 1 else ():
            with suppress(InputError):
                turned = {"modulation": name, "rate_mbps": None}
                choices[_label(self._point(turned).phy.rates[0])] = turned
        return choices or {_label(rate): {"rate_mbps": rate.mbps} for rate in phy.rates}

    def _knobs(self, link: Link) -> dict[str, Knob]:
        knobs = {
            "rate": Knob("Rate", 0, len(self._rates) - 1, choices=tuple(self._rates)),
            "snr_db": Knob("SNR (dB)", -30, 60, 0.5, "no noise added", 20),
        }
        if link.hardware or link.rx.models_levels:
            knobs["rx_power_dbm"] = Knob("Level at RX (dBm)", -110, 0, 0.5, "the bench's own", -60)
        attenuator = link.rack.drivers.get(link.file.attenuator or "")
        ranges: dict[str, tuple[str, Steps | None]] = {
            "tx_gain_db": ("TX gain (dB)", link.tx.facts.tx_gains if link.tx else None),
            "rx_gain_db": ("RX gain (dB)", link.rx.facts.rx_gains),
            "attenuation_db": (
                "Attenuator (dB)",
                attenuator.facts.attenuations if attenuator else None,
            ),
        }
        for name, (title, steps) in ranges.items():
            if steps:
                now = link.settings.get(name, steps.high if name == "attenuation_db" else steps.low)
                knobs[name] = Knob(title, steps.low, steps.high, steps.step, "automatic", now)
        return knobs


def _label(rate: Rate) -> str:
    return f"{rate.mbps:g} Mb/s, {rate.text}"


def _shown(reading: Reading, link: Link) -> dict[str, Any]:
    def worded(measurements: Mapping[str, Measurement]) -> dict[str, Any]:
        return {
            name: {
                "value": m.value,
                "text": wording.value_text(m),
                "detail": wording.interval_text(m) or m.note,
            }
            for name, m in measurements.items()
        }

    return {
        "latest": worded(reading.latest),
        "total": worded(reading.total),
        "constellation": reading.traces.constellation,
        "spectrum": reading.traces.spectrum_dbr_by_mhz,
        "as_set": wording.pairs(link.settings),
        "retries": len(link.retries),
    }


def _sentence(error: Exception) -> str:
    text = str(error).rstrip(".")
    return f"{text[:1].upper()}{text[1:]}." if text.split()[0].isalpha() else f"{text}."
