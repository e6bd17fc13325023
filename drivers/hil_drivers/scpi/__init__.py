"""`scpi`: attenuators, supplies and signal generators, through PyVISA."""

import re
from typing import Literal, Self

from pydantic import Field, model_validator

from hil.bench import Driver, DriverContext, HardwareConfig, RadioConfig, Steps, Tuning, confirm
from hil.bench.ports import Attenuator, PowerSwitch, ToneSource, Transmitter
from hil.core.errors import BenchError, Refused, SettingError
from hil.core.requirements import python_package
from hil_drivers._addresses import require_address, serial_name, tcp_name
from hil_drivers._templates import check_names, fill
from hil_drivers.scpi._session import NUMBER, Session

_PORTS: dict[str, tuple[type, ...]] = {
    "minicircuits": (Attenuator,),
    "attenuator": (Attenuator,),
    "supply": (PowerSwitch,),
    "generator": (Transmitter, ToneSource),
}
_NEEDED = {
    "attenuator": ("max_db",),
    "supply": ("volts", "current_limit_a"),
    "generator": ("max_output_dbm",),
}
_SCPI = (("*IDN?", r"([^,]*,){3}.*"), ("*OPC?", r"\+?1"))
_MINICIRCUITS = ((":MN?", r"MN=.+"), (":SN?", r"SN=.+"))
_RESOURCE = re.compile(
    r"(?i)TCPIP\d*::(?P<host>[^:?*]+)::((?P<port>\d+)::SOCKET|[^?*]*)|ASRL(?P<tty>[^?*]+)::INSTR|(USB|GPIB)\d*::[^?*]+"
)


class ScpiConfig(HardwareConfig):
    kind: Literal["minicircuits", "attenuator", "supply", "generator"]
    resource: str | None = None
    backend: str = "@py"
    channel: int | None = Field(None, ge=1)
    # Attenuators
    max_db: float | None = Field(None, gt=0)  # a Mini-Circuits model's name gives it
    step_db: float = Field(0.25, gt=0)
    set_command: str = ":ATT {attenuation_db}"
    query_command: str = ":ATT?"
    # Supplies
    volts: float | None = Field(None, gt=0)
    current_limit_a: float | None = Field(None, gt=0)
    min_current_a: float = Field(0.01, ge=0)  # less means that nothing is connected
    boot_s: float = Field(0, ge=0, le=600)
    # Generators
    max_output_dbm: float | None = None

    @model_validator(mode="after")
    def _has_what_its_kind_needs(self) -> Self:
        if missing := [key for key in _NEEDED.get(self.kind, ()) if getattr(self, key) is None]:
            raise ValueError(
                f"`kind: {self.kind}` needs {' and '.join(missing)}, and has no default"
            )
        return self


class Scpi(Driver, Attenuator, PowerSwitch, ToneSource):
    Config = ScpiConfig
    config: ScpiConfig
    requirements = (python_package("pyvisa"), python_package("pyvisa-py"))

    def __init__(self, config: ScpiConfig, context: DriverContext) -> None:
        super().__init__(config, context)
        example = "TCPIP::192.168.1.20::5025::SOCKET"
        require_address(config, "resource", example)
        if config.resource and not _RESOURCE.fullmatch(config.resource):
            raise SettingError(
                "resource",
                f"{config.resource!r} does not name one instrument. Write it as {example}.",
            )
        check_names("set_command", [config.set_command], ["attenuation_db"])
        self._plain = config.kind == "minicircuits"  # which is not quite SCPI
        self._session = Session(
            config.resource or "", backend=config.backend, line_end="\r\n" if self._plain else "\n",
            timeout_s=config.timeout_s / 2, greeting=_MINICIRCUITS if self._plain else _SCPI,
        )  # fmt: skip
        self._carrier_hz = 0.0

    @property
    def radio(self) -> RadioConfig:
        return RadioConfig(max_output_dbm=self.config.max_output_dbm)

    def offers(self, port: type) -> bool:
        return port in _PORTS[self.config.kind]

    def addresses(self) -> list[str]:
        found = _RESOURCE.fullmatch(self.config.resource or "")
        assert found
        if found["host"]:
            name = tcp_name(found["host"], found["port"] or 0)
        else:
            name = serial_name(found["tty"]) if found["tty"] else found[0].upper()
        return [name]

    def open(self) -> None:
        first, second = self._session.open()
        if self._plain:
            told = {
                "model": first[3:],
                "serial": second[3:],
                "firmware": self._session.ask(":FIRMWARE?", ".+"),
            }
        else:
            told = dict(
                zip(
                    ("maker", "model", "serial", "firmware"),
                    map(str.strip, first.split(",", 3)),
                    strict=True,
                )
            )
        self.facts.identity = told
        self.facts.simulated |= told["firmware"] == "emulator"
        if not self.facts.simulated and told["serial"].strip("0"):
            self.facts.unique_name = f"serial {told['model']} {told['serial']}"
        if self.offers(Attenuator):
            named = re.fullmatch(r"[^-]+-[^-]+-(\d+)\w*", told["model"]) if self._plain else None
            if not (max_db := self.config.max_db or (named and float(named[1]))):
                raise Refused(f"its model, {told['model']}, does not show its range. Give max_db")
            self.facts.attenuations = Steps(0, max_db, self.config.step_db)

    def close(self) -> None:
        self._session.close()

    def set_attenuation(self, attenuation_db: float) -> None:
        config, session = self.config, self._session
        if not self._plain:
            session.tell(fill(config.set_command, {"attenuation_db": attenuation_db}))
            got_db = session.number(config.query_command)
        else:
            command = f":CHAN:{config.channel}:SETATT:" if config.channel else ":SETATT="
            if session.ask(f"{command}{attenuation_db:g}", "[012]") == "0":
                raise BenchError(f"it refused an attenuation of {attenuation_db:g} dB")
            readings = session.ask(":ATT?", rf"{NUMBER}( +{NUMBER})*").split()
            if not (config.channel or len(readings) == 1) or (config.channel or 1) > len(readings):
                raise Refused(f"it has {len(readings)} channels. Give `channel`, from 1")
            got_db = float(readings[(config.channel or 1) - 1])
        confirm("the attenuation", attenuation_db, got_db, step=config.step_db / 2)

    def switch(self, on: bool) -> bool:
        self._select()
        was_on = self._session.is_on(":OUTP:STAT?")
        if on:
            assert self.config.volts
            assert self.config.current_limit_a
            self._set("the current limit", ":SOUR:CURR", self.config.current_limit_a, step=0.005)
            self._set("the voltage", ":SOUR:VOLT", self.config.volts, step=0.01)
        if on != was_on:
            self._output(on)
        return on != was_on

    def read_supply(self) -> tuple[float, float]:
        self._select()
        return self._session.number(":MEAS:VOLT:DC?"), self._session.number(":MEAS:CURR:DC?")

    def tune_tx(self, tuning: Tuning, gain_db: float | None) -> None:
        assert tuning.frequency_hz
        assert self.config.max_output_dbm is not None
        self._carrier_hz, self.facts.tx_gains = tuning.frequency_hz, Steps(-140, 0, 0.01)
        if gain_db is not None:
            self._set("the power", ":SOUR:POW", self.config.max_output_dbm + gain_db, step=0.02)

    def start_tone(self, offset_hz: float) -> None:
        self._set("the frequency", ":SOUR:FREQ", self._carrier_hz + offset_hz, step=1)
        self._output(True)

    def mute(self) -> None:
        self._output(False)

    def _select(self) -> None:
        if self.config.channel:
            self._set("the channel", ":INST:NSEL", self.config.channel, step=0)

    def _output(self, on: bool) -> None:
        self._session.tell(f":OUTP:STAT {'ON' if on else 'OFF'}")
        confirm(
            "the output",
            "on" if on else "off",
            "on" if self._session.is_on(":OUTP:STAT?") else "off",
        )

    def _set(self, name: str, header: str, value: float, *, step: float) -> None:
        self._session.tell(f"{header} {value:.12g}")
        confirm(name, value, self._session.number(f"{header}?"), step=step)
