"""A bench file, and the devices built from it."""

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from platformdirs import user_data_path
from pydantic import ValidationError

from hil.bench import ports
from hil.bench._calibration import load_calibration
from hil.bench._conditions import Conditions
from hil.bench._converters import Converter
from hil.bench._driver import Driver, DriverContext
from hil.bench._fibre import fibre_of
from hil.bench._levels import allowed_dbm
from hil.bench._link import RX_PORTS, Link
from hil.bench._locks import Locks
from hil.bench._rack import Rack
from hil.bench._schema import BenchFile
from hil.bench._signals import Cable, Tuning
from hil.channel.fibre import Fibre
from hil.core.document import Document
from hil.core.errors import BenchError, InputError, Refused, SettingError, suggest
from hil.core.plugins import load_plugin
from hil.core.settings import KeyPath, Problem, explain
from hil.core.shipped import shipped
from hil.fpga import Catalogue, Image

_ROLES = {
    "tx": ((ports.Transmitter,), "transmit"),
    "rx": (RX_PORTS, "receive"),
    "attenuator": ((ports.Attenuator,), "attenuate"),
    "interferer": ((ports.CyclicSink,), "repeat samples"),
    "power": ((ports.PowerSwitch,), "switch power"),
    "programmer": ((ports.Programmer,), "program an FPGA"),
}


class Lab(Protocol):
    """Emulators for a bench's `virtual` devices. Building it checks their keys and the faults."""

    def running(
        self, images: Sequence[Image] = ()
    ) -> AbstractContextManager[dict[str, dict[str, Any]]]:
        """A context that gives, for each device, the keys that connect to its emulator."""


class Bench:
    """Building one checks the whole file, and touches no hardware."""

    def __init__(self, document: Document) -> None:
        self._document, self._cable = document, Cable()
        self.file = document.validate(BenchFile, document.data)
        self._check(self._unknown_devices())
        self.devices = {name: self._build(name, {}) for name in self.file.devices}
        self._check(self._wrong_roles())
        self._check(self._missing_levels())
        self.lab: Lab | None = None
        if self.file.faults or any(
            keys.get("virtual") is not None for keys in self.file.devices.values()
        ):
            self.lab = load_plugin("lab", "virtual")(document, self.file, self.devices)
        self.calibration, self._calibration_warnings = None, []
        if kept := self.devices[self.file.link.rx].hardware and load_calibration(
            self.calibration_file
        ):
            why = kept.why_unusable(self.calibrated_path, max_days=self.file.link.calibration_days)
            self.calibration = None if why else kept
            if why:
                note = f"{self.calibration_file} is not used: {why}. Run `hil calibrate`."
                self._calibration_warnings.append(note)

    @property
    def simulated(self) -> bool:
        modelled = self.file.simulated or self.file.link.kind == "fibre"
        return modelled or any(d.facts.simulated for d in self.devices.values())

    @property
    def repeatable(self) -> bool:
        return all(device.repeatable for device in self.devices.values())

    @property
    def warnings(self) -> list[str]:
        notes = [note for device in self.devices.values() for note in device.facts.warnings]
        faults = [f"The fault {fault.name} is injected." for fault in self.file.faults]
        link = self.file.link
        if link.clock_scale != 1:
            notes.append(
                f"The clock is scaled by {link.clock_scale:g}: the same samples ran "
                f"{1 / link.clock_scale:.4g} times slower. Rates, times and offsets are given as "
                "at "
                "full speed, which this run does not show that the devices can reach."
            )
        if link.kind == "fibre":
            notes.append("The fibre is a model, which acts on the samples before they are sent.")
        return notes + faults + self._calibration_warnings

    @property
    def calibration_file(self) -> Path:
        file, given = self._document.path, self.file.link.calibration
        if given:
            return self._document.folder_for(("link", "calibration")) / Path(given).expanduser()
        beside = file.with_suffix(".calibration.json")
        return (
            user_data_path("sdr-hil") / beside.name if file in shipped("bench").values() else beside
        )

    @property
    def calibrated_path(self) -> dict[str, Any]:
        link, tx = self.file.link, self.devices.get(self.file.link.tx or "")
        return {
            "kind": link.kind,
            "loss_db": link.loss_db,
            "attenuator": link.attenuator,
            "max_output_dbm": tx.radio.max_output_dbm if tx else None,
        }

    @property
    def lock_names(self) -> list[str]:
        """The file's own, and then its devices'."""
        real = [name for name, keys in self.file.devices.items() if keys.get("virtual") is None]
        return [
            f"bench {self._document.path.resolve()}",
            *(a for name in real for a in self.devices[name].addresses()),
        ]

    def catalogue(self) -> Catalogue:
        given, folder = self.file.link.manifest, self._document.folder_for(("link", "manifest"))
        return Catalogue.load(folder / Path(given).expanduser() if given else None)

    def identity(self) -> dict[str, dict[str, Any]]:
        return {
            name: {"driver": self.file.devices[name]["driver"], "simulated": device.facts.simulated}
            | device.facts.identity
            for name, device in self.devices.items()
        }

    def check_sending(self, conditions: Conditions, *, frames: bool) -> None:
        """Refuse now what can be seen to be unsafe or unworkable with nothing connected."""
        link, rx = self.file.link, self.devices[self.file.link.rx]
        for name in filter(None, (link.tx, link.rx) if frames else ()):
            try:
                self.devices[name].check_params(conditions.params)
            except SettingError as error:
                raise self._error(("devices", name, error.key), str(error)) from None
        try:
            fibre_of(link, conditions)
        except ValidationError as error:
            why = next(explain(error, Fibre)).message
            raise self._error(("link", "fibre"), f"with the plan's fibre, {why}") from None
        if not (
            rx.hardware and link.tx and link.frequency_hz and rx.radio.max_input_dbm is not None
        ):
            return
        try:
            converter = Converter.of(self.devices[link.tx], link.clock_scale)
            tuning = converter.tuning(Tuning(conditions.frequency_hz or link.frequency_hz, 1))
            allowed_dbm(link, *converter.emitted(tuning, conditions.width_hz))
        except Refused as error:
            raise self._error(("link", "allowed"), f"{error}.") from None
        if (
            level_dbm := conditions.rx_power_dbm
        ) is not None and level_dbm > rx.radio.max_input_dbm:
            raise self._error(
                ("devices", link.rx, "max_input_dbm"),
                f"nothing was sent: the plan asks for {level_dbm:g} dBm at {link.rx}, "
                "whose maximum "
                f"input is {rx.radio.max_input_dbm:g} dBm. Lower rx_power_dbm.",
            )

    def connected_to(self, addresses: dict[str, dict[str, Any]]) -> dict[str, Any]:
        """The bench file for emulators that are already running."""
        data = copy.deepcopy(self._document.data)
        data["simulated"] = True
        data.pop("faults", None)
        for name, keys in addresses.items():
            del data["devices"][name]["virtual"]
            data["devices"][name] |= keys
        return data

    @contextmanager
    def opened(
        self,
        *,
        wait: bool = False,
        tell: Callable[[str], None] = print,
        images: Sequence[Image] = (),
        whole: bool = False,
    ) -> Iterator[Link]:
        """Start any emulators and lock the devices. Afterwards they are silent and free."""
        with ExitStack() as stack:
            if whole:  # a model or an emulator has no address to lock
                stack.callback((own := Locks(wait=wait, tell=tell)).release)
                own.take(self.lock_names[0], self.file.name)
            for name, device in self.devices.items():
                try:
                    device.prepare()
                except BenchError as error:
                    raise BenchError(f"{name}: {error}") from None
            if self.lab:
                for name, keys in stack.enter_context(self.lab.running(images)).items():
                    self.devices[name] = self._build(name, keys)
            rack = Rack(self.devices, Locks(wait=wait, tell=tell), power=self.file.link.power)
            stack.callback(rack.close)
            rack.lock()
            yield Link(self.file, rack, self.calibration)

    def _error(self, path: KeyPath, message: str) -> InputError:
        return self._document.error([Problem(path, message)])

    def _check(self, problems: Iterator[Problem]) -> None:
        if found := list(problems):
            raise self._document.error(found)

    def _unknown_devices(self) -> Iterator[Problem]:
        for role in _ROLES:
            if (name := getattr(self.file.link, role)) not in (None, *self.file.devices):
                message = f"there is no device named {name!r}. {suggest(name, self.file.devices)}"
                yield Problem(("link", role), message)

    def _wrong_roles(self) -> Iterator[Problem]:
        link = self.file.link
        rx = self.devices[link.rx]
        if link.image and not link.programmer:
            yield Problem(
                ("link", "image"), "nothing could load the image. Give the link a `programmer`."
            )
        for role, (wanted, verb) in _ROLES.items():
            name = getattr(link, role)
            if name is None or (role == "tx" and rx.offers(ports.Playback)):
                continue
            if not any(map(self.devices[name].offers, wanted)):
                yield Problem(
                    ("link", role), f"the device {name!r} cannot {verb}. Name one that can."
                )
            elif self.devices[name].hardware != rx.hardware:
                yield Problem(
                    ("link", role),
                    f"of {name!r} and {link.rx!r}, "
                    "one is hardware and the other is not, so nothing "
                    "can pass between them. Name two of a kind.",
                )

    def _missing_levels(self) -> Iterator[Problem]:
        """A real link has no default for anything that decides whether it is safe."""
        link = self.file.link
        rx, tx = self.devices[link.rx], self.devices.get(link.tx or "")
        if not rx.hardware:
            return
        needs: list[tuple[Any, KeyPath, str, str]] = [
            (link.frequency_hz, ("link",), "frequency_hz", "the centre frequency, such as 2437e6")
        ]
        if tx and link.tx:
            needs += [
                (link.loss_db, ("link",), "loss_db", "the least loss from TX to RX, or 0"),
                (
                    tx.radio.max_output_dbm,
                    ("devices", link.tx),
                    "max_output_dbm",
                    "its output at the most gain",
                ),
                (
                    rx.radio.max_input_dbm,
                    ("devices", link.rx),
                    "max_input_dbm",
                    "the most that its input can take",
                ),
                (
                    link.kind != "air" or link.allowed or None,
                    ("link",),
                    "allowed",
                    "where you may transmit, as in [{low_hz: 2400e6, high_hz: 2483.5e6, "
                    "max_dbm: 0}]",
                ),
            ]
        if link.interferer:
            most_dbm = self.devices[link.interferer].radio.max_output_dbm
            needs += [
                (
                    link.interferer_loss_db,
                    ("link",),
                    "interferer_loss_db",
                    "its least loss to the RX",
                ),
                (
                    most_dbm,
                    ("devices", link.interferer),
                    "max_output_dbm",
                    "its output at the most gain",
                ),
            ]
        if link.interferer and link.interferer in (link.tx, link.rx):
            yield Problem(
                ("link", "interferer"), "the interferer must be a radio of its own. Remove it."
            )
        for value, path, key, what in needs:
            if value is None:
                yield Problem(path, f"the key {key!r} is missing. Give {what}.")

    def _build(self, name: str, extra: dict[str, Any]) -> Driver:
        here, document, link = ("devices", name), self._document, self.file.link
        settings = document.data["devices"][name] | extra
        if "driver" not in settings:
            raise self._error(
                here, f"the device {name!r} has no driver. Add one, such as `driver: sim`."
            )
        try:
            kind: type[Driver] = load_plugin("driver", str(settings.pop("driver")))
        except InputError as error:
            raise self._error((*here, "driver"), str(error)) from None
        config = document.validate(kind.Config, settings, under=here, other_keys=("driver",))
        self._check(
            Problem((*here, "driver"), why) for r in kind.requirements if (why := r.missing)
        )
        folder_for = partial(_folder_for, document, here)
        try:
            driver = kind(
                config,
                DriverContext(
                    name in (link.tx, link.interferer), name == link.rx, self._cable, folder_for
                ),
            )
        except SettingError as error:
            raise self._error((*here, error.key), str(error)) from None
        driver.facts.simulated |= settings.get("virtual") is not None
        return driver


def _folder_for(document: Document, device: KeyPath, key: str) -> Path:
    return document.folder_for((*device, key))
