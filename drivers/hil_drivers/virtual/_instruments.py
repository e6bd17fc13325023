"""Instruments on TCP: two kinds of attenuator, a supply and a signal generator."""

import re
import socket
import time
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from hil.bench import Steps
from hil.core.settings import Settings
from hil_drivers.virtual._emulator import Emulator, Site
from hil_drivers.virtual._ether import Emission

_SWITCH = {"ON": 1.0, "OFF": 0.0, "1": 1.0, "0": 0.0}


class _Instrument(Emulator):
    line_end: ClassVar[bytes] = b"\n"

    def start(self) -> dict[str, Any]:
        return {"resource": f"TCPIP::127.0.0.1::{self.listen(self.serve)}::SOCKET"}

    def serve(self, peer: socket.socket) -> None:
        with peer.makefile("rb") as file:
            while line := file.readline(4096):
                message = line.decode(errors="replace").strip().upper()
                if (answer := self.answer(message)) is None:
                    continue
                if re.search(r"(ATT|STAT|POW|FREQ)\w*\?", message):  # a setting is being read back
                    self.upset(peer)
                    if self.faults.strikes("garbage"):
                        answer = self.garbage().decode("latin-1")
                peer.sendall(answer.encode("latin-1") + self.line_end)

    def answer(self, message: str) -> str | None:
        return None


class MiniCircuits(_Instrument):
    line_end = b"\r\n"

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._steps = Steps(0, 90, 0.25)
        self.attenuations_db = [90.0] * (4 if self.config.channel else 1)
        self.ether.set_attenuation(90)

    def serve(self, peer: socket.socket) -> None:
        peer.sendall(b"\n")  # a real one greets so
        super().serve(peer)

    def answer(self, message: str) -> str | None:
        model = "RC4DAT" if self.config.channel else "RCDAT"
        answers = {
            ":MN?": f"MN={model}-6000-90", ":SN?": f"SN={self.serial}", ":FIRMWARE?": "emulator",
            ":ATT?": " ".join(f"{db:g}" for db in self.attenuations_db),
        }  # fmt: skip
        found = re.fullmatch(r"(?::SETATT=|:CHAN:([1-4]):SETATT:)(\d+\.?\d*)", message)
        if not found or (channel := int(found[1] or 1)) > len(self.attenuations_db):
            return answers.get(message, "0") if message else None
        wanted_db = self._steps.floor(float(found[2]))
        if wanted_db == self.attenuations_db[channel - 1] or not self.faults.strikes(
            "ignored_setting"
        ):
            self.attenuations_db[channel - 1] = wanted_db
        self.ether.set_attenuation(self.attenuations_db[(self.config.channel or 1) - 1])
        return "2" if float(found[2]) > self._steps.high else "1"


class _Scpi(_Instrument):
    """Settings are numbers, each named by the short form of its header."""

    model: ClassVar[str]

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.values: dict[str, float] = {}
        self.spans: dict[str, Steps] = {}
        self._errors: list[str] = []

    def answer(self, message: str) -> str | None:
        answers = [
            self._one(*unit.strip().partition(" ")[::2])
            for unit in message.split(";")
            if unit.strip()
        ]
        return ";".join(filter(None, answers)) or None

    def changed(self) -> None:
        pass

    def reading(self, name: str) -> float | None:
        return self.values.get(name)

    def _one(self, header: str, argument: str) -> str | None:
        # A short form has four letters, or three where the fourth is a vowel.
        words = header.strip(":?").split(":")
        name = ":".join(
            w if len(w) <= 4 else w[: 3 if w[3] in "AEIOU" else 4] for w in words
        ).removeprefix("SOUR:")
        if header.endswith("?"):
            if name == "SYST:ERR":
                return self._errors.pop(0) if self._errors else '+0,"No error"'
            if text := {"*IDN": f"sdr-hil,{self.model},{self.serial},emulator", "*OPC": "1"}.get(
                name
            ):
                return text
            if (value := self.reading(name)) is not None:
                return ("OFF", "ON")[int(value)] if name == "OUTP:STAT" else f"{value:+.11E}"
        elif name == "*CLS":
            self._errors.clear()
            return None
        elif name in self.spans:
            self._set(name, argument.strip())
            return None
        self._errors.append('-113,"Undefined header"')
        return None

    def _set(self, name: str, argument: str) -> None:
        span = self.spans[name]
        try:
            value = _SWITCH[argument] if name == "OUTP:STAT" else float(argument)
        except (KeyError, ValueError):
            self._errors.append('-104,"Data type error"')
            return
        if not span.low <= value <= span.high:
            self._errors.append('-222,"Data out of range"')
        elif (
            name == "OUTP:STAT"
            or value == self.values[name]
            or not self.faults.strikes("ignored_setting")
        ):
            self.values[name] = span.floor(value + span.step / 2)
            self.changed()


class ScpiAttenuator(_Scpi):
    model = "Emulated attenuator"

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.values, self.spans = (
            {"ATT": self.config.max_db},
            {"ATT": Steps(0, self.config.max_db, self.config.step_db)},
        )
        self.changed()

    def changed(self) -> None:
        self.ether.set_attenuation(self.values["ATT"])


class SupplyOptions(Settings):
    load_a: float = Field(0.42, ge=0)  # what the board would draw
    output: bool = True  # at the start


class Supply(_Scpi):
    """It feeds every emulated radio and console, if the link names it as its `power`."""

    model = "Emulated supply"
    Options = SupplyOptions
    options: SupplyOptions

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.values = {
            "VOLT": self.config.volts,
            "CURR": 3.0,
            "OUTP:STAT": self.options.output,
            "INST:NSEL": 1,
        }
        self.spans = {
            "VOLT": Steps(0, 30, 0.001),
            "CURR": Steps(0, 3, 0.001),
            "OUTP:STAT": Steps(0, 1, 1),
            "INST:NSEL": Steps(1, 3, 1),
        }

    def start(self) -> dict[str, Any]:
        self.changed()
        return super().start()

    def _share(self) -> float:
        """Of the load that it can carry: in current limit, the voltage falls."""
        return self.values["OUTP:STAT"] * min(
            1, self.values["CURR"] / max(self.options.load_a, 1e-9)
        )

    def changed(self) -> None:
        for board in self.neighbours.values():
            if self.ether.link.power == self.name and not isinstance(board, _Instrument):
                board.set_power(self._share() > 0.9)

    def reading(self, name: str) -> float | None:
        whole = {"MEAS:VOLT": self.values["VOLT"], "MEAS:CURR": self.options.load_a}.get(
            name.removesuffix(":DC")
        )
        return (
            super().reading(name)
            if whole is None
            else whole * self._share() + self.rng.normal(0, 3e-4)
        )


class Generator(_Scpi):
    model = "Emulated signal generator"

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.values = {"FREQ": 1e9, "POW": -110.0, "OUTP:STAT": 0}
        self.spans = {
            "FREQ": Steps(9e3, 6e9, 0.01),
            "POW": Steps(-144, 25, 0.01),
            "OUTP:STAT": Steps(0, 1, 1),
        }

    def changed(self) -> None:
        self.ether.silence(self.name)
        if self.values["OUTP:STAT"]:
            carrier = np.ones(1, np.complex64).copy
            self.ether.emit(
                Emission(
                    self.name,
                    carrier,
                    1,
                    1,
                    self.values["FREQ"],
                    self.values["POW"],
                    time.monotonic(),
                    True,
                )
            )
