"""The virtual lab: emulators that speak the real wire protocols, on loopback only."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from hil.bench import BenchFile, Driver, Fault
from hil.core.document import Document
from hil.core.errors import suggest
from hil.core.settings import Problem
from hil.fpga import Image
from hil_drivers.virtual import _faults, _instruments
from hil_drivers.virtual._emulator import Emulator, Site
from hil_drivers.virtual._ether import Ether
from hil_drivers.virtual._fpga import FpgaBoard
from hil_drivers.virtual._jtag import JtagCable
from hil_drivers.virtual._modem import Modem
from hil_drivers.virtual._pluto import Pluto
from hil_drivers.virtual._radio import Radio, warm_up
from hil_drivers.virtual._soapy import SoapyRadio

# By driver, or for an instrument by its kind.
_EMULATORS: dict[str, type[Emulator]] = {
    "iio": Pluto,
    "soapy": SoapyRadio,
    "uart": Modem,
    "openfpgaloader": JtagCable,
    "openocd": JtagCable,
    "minicircuits": _instruments.MiniCircuits,
    "attenuator": _instruments.ScpiAttenuator,
    "supply": _instruments.Supply,
    "generator": _instruments.Generator,
}


class VirtualLab:
    """Building one checks the bench's `virtual` keys and its faults, and starts nothing."""

    requirements = SoapyRadio.requirements

    def __init__(self, document: Document, bench: BenchFile, devices: Mapping[str, Driver]) -> None:
        self._bench, self._configs = (
            bench,
            {name: device.config for name, device in devices.items()},
        )
        self._kinds: dict[str, type[Emulator]] = {}
        self._options: dict[str, Any] = {}
        self.emulators: dict[str, Emulator] = {}
        for name, keys in bench.devices.items():
            if keys.get("virtual") is None:
                continue
            here, driver = ("devices", name, "virtual"), keys["driver"]
            if not (
                kind := _EMULATORS.get(str(keys["kind"]).lower() if driver == "scpi" else driver)
            ):
                raise document.error(
                    [Problem(here, f"the lab has no emulator for {driver}. Remove `virtual`.")]
                )
            options = {str(key).lower(): value for key, value in keys["virtual"].items()}
            if kind is Modem and "configured_by" in options:
                kind, cable = FpgaBoard, options["configured_by"]
                if not cable or cable != bench.link.programmer:
                    raise document.error(
                        [Problem((*here, "configured_by"), "name the link's `programmer`.")]
                    )
            if missing := [
                Problem(here, why) for r in getattr(kind, "requirements", ()) if (why := r.missing)
            ]:
                raise document.error(missing)
            self._kinds[name] = kind
            self._options[name] = document.validate(kind.Options, keys["virtual"], under=here)
        problems = [
            Problem(("faults", n), why)
            for n, fault in enumerate(bench.faults)
            if (why := self._why_not(fault))
        ]
        if self._kinds:  # or an emulated attenuator would be trusted to protect a real receiver
            real = [
                name
                for name in filter(
                    None,
                    (
                        bench.link.tx,
                        bench.link.rx,
                        bench.link.attenuator,
                        bench.link.interferer,
                        bench.link.programmer,
                    ),
                )
                if name not in self._kinds
            ]
            problems += [
                Problem(
                    ("devices", name),
                    f"{name!r} is real, and the link has emulated devices. "
                    "Give all of them `virtual`, or none.",
                )
                for name in real
            ]
        if problems:
            raise document.error(problems)

    def _target(self, fault: Fault) -> str | None:
        link = self._bench.link
        if fault.name in _faults.OF_A_PROGRAMMER or (fault.name == "hang" and link.programmer):
            return fault.device or link.programmer
        if fault.name in _faults.OF_A_TRANSMITTER:
            return fault.device or link.tx
        return fault.device or (fault.name == "late_reply" and link.attenuator) or link.rx

    def _why_not(self, fault: Fault) -> str | None:
        link, name = self._bench.link, self._target(fault)
        if fault.name not in _faults.NAMES:
            return f"there is no fault named {fault.name!r}. {suggest(fault.name, _faults.NAMES)}"
        if not self._kinds:
            return "faults are injected by the virtual lab. Use a bench such as virtual-pluto."
        if name is None:
            return f"{fault.name} could not show on this bench. Try it on virtual-fpga."
        if name not in self._kinds:
            return f"there is no emulated device named {name!r}. {suggest(name, self._kinds)}"
        able: tuple[str | None, ...] = (link.tx, link.rx, link.attenuator, link.power)
        if self._kinds[name] is FpgaBoard:
            able = ()
        elif name == link.programmer or fault.name in _faults.OF_A_PROGRAMMER:
            able = (link.programmer,) * (
                fault.name in (*_faults.OF_A_PROGRAMMER, "hang", "disconnect")
            )
        elif fault.name not in _faults.OF_ANY_DEVICE:
            end = link.tx if fault.name in _faults.OF_A_TRANSMITTER else link.rx
            able = (end,) * issubclass(self._kinds[name], Radio)
        return (
            None
            if name in able
            else f"{fault.name} could not show on {name!r}. Name another `device`."
        )

    @contextmanager
    def running(self, images: Sequence[Image] = ()) -> Iterator[dict[str, dict[str, Any]]]:
        """Gives, for each device, the keys that connect its driver to its emulator."""
        bench = self._bench
        ether = Ether(bench, getattr(self._options.get(bench.link.tx or ""), "extra_loss_db", 0))
        ether.design_ids = {image.header.usercode for image in images}
        self.emulators.clear()
        for name, kind in self._kinds.items():
            faults = _faults.Faults(fault for fault in bench.faults if self._target(fault) == name)
            self.emulators[name] = kind(
                Site(name, self._configs[name], self._options[name], ether, faults, self.emulators)
            )
        warm_up()
        with ExitStack() as stack:
            for emulator in self.emulators.values():
                stack.callback(emulator.stop)
            yield {name: emulator.start() for name, emulator in self.emulators.items()}
