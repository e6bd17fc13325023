"""Putting an image in the FPGA, and proving that it is the one running."""

import logging
import re
import time
from dataclasses import dataclass
from typing import Any

from hil.bench import _locks
from hil.bench._rack import Rack
from hil.bench._schema import LinkFile
from hil.bench.ports import Configuration, PowerSwitch, Programmer
from hil.core.errors import BenchError
from hil.fpga import Image, design_id_text, part_of, same_part

_log = logging.getLogger(__name__)
_OFF_S = 1.0


@dataclass
class Programming:
    """`records` tells of every attempt."""

    link: LinkFile
    rack: Rack
    records: list[dict[str, Any]]
    running: Image | None = None

    def ensure(self, image: Image, *, always_load: bool = False) -> None:
        """On failure the power is cycled once, if the bench can do that."""
        if self.running and self.running.entry == image.entry:
            return
        changes = self.running or any(r["sha256"] != image.entry.sha256 for r in self.records)
        for identity in self.rack.expected.values() if changes else ():  # the design may be in it
            for key in identity.keys() - {"serial"}:
                del identity[key]
        self.running = None
        try:
            self._attempt(image, always_load=always_load, cycled=False)
        except BenchError as error:
            self.rack.disconnect()
            if not self.link.power:
                raise BenchError(f"programming {image.name} failed: {error}") from None
            self.rack.port(self.link.power, PowerSwitch).switch(False)
            time.sleep(_OFF_S)
            self.rack.power_on()
            try:
                self._attempt(image, always_load=True, cycled=True)
            except BenchError as again:
                self.rack.disconnect()
                raise BenchError(
                    f"programming {image.name} failed, before and after a power cycle: {again}"
                ) from None
        self.running = image

    def confirm(self) -> None:
        """That the image is still there: a board that restarts may load another."""
        if self.running and (
            why := _why_not_running(self.running, self._call("read_back", self.running))
        ):
            raise BenchError(
                f"{self.running.name} did not stay in the FPGA, so its points prove nothing: {why}"
            )

    def _attempt(self, image: Image, *, always_load: bool, cycled: bool) -> None:
        assert self.link.programmer
        driver, entry = self.rack.drivers[self.link.programmer], image.entry
        record: dict[str, Any] = {
            "image": image.name,
            "sha256": entry.sha256,
            "loaded": False,
            "after_power_cycle": cycled,
            "flash": driver.config.flash,
        }
        self.records.append(record)
        note = f"loaded by {driver.addresses()}"
        try:
            found = self._read(image, record)
            if why := _why_another_part(image, found):
                raise BenchError(why)
            # Two builds of a user's may carry one id. Ours are given theirs by their netlists.
            id_is_proof = entry.design_id and (
                entry.design or _locks.read_note(note) == entry.sha256
            )
            if (
                always_load
                or self.link.always_load
                or driver.config.flash
                or not id_is_proof
                or _why_not_running(image, found)
            ):
                if any(map(self.rack.is_open, self._radios)):
                    self.rack.disconnect()
                _locks.write_note(note, "")
                self._call("load", image)
                record["loaded"] = True
                if why := _why_not_running(image, self._read(image, record)):
                    raise BenchError(why)
                _locks.write_note(note, entry.sha256)
                time.sleep(driver.config.boot_s)
            self._ask_radios(image)
        except BenchError as error:
            record["error"] = str(error)
            raise

    @property
    def _radios(self) -> list[str]:
        return list(dict.fromkeys(filter(None, (self.link.tx, self.link.rx))))

    def _ask_radios(self, image: Image) -> None:
        """The JTAG cable and the radio's could lead to different boards."""
        told = {}
        for name in self._radios:
            self.rack.connect(name)
            if said := self.rack.drivers[name].facts.identity.get("design_id"):
                told[name] = design_id_text(said)
        if told and image.entry.design_id not in (None, *told.values()):
            found = " and ".join(f"{name} says that it is {said}" for name, said in told.items())
            raise BenchError(f"expected the design id {image.entry.design_id}, and {found}")

    def _read(self, image: Image, record: dict[str, Any]) -> Configuration:
        found: Configuration = self._call("read_back", image)
        part = found.part if found.idcode is None else part_of(found.idcode)
        record |= {"done": found.done, "design_id": found.design_id, "part": part}
        return found

    def _call(self, method: str, image: Image) -> Any:
        assert self.link.programmer
        try:
            return getattr(self.rack.port(self.link.programmer, Programmer), method)(image)
        finally:
            transcript = self.rack.drivers[self.link.programmer].facts.transcript
            _log.info("%s %s:\n%s", method, image.name, "\n".join(transcript))
            self.rack.transcript += transcript
            transcript.clear()


def _why_another_part(image: Image, found: Configuration) -> str | None:
    idcode, part = image.header.idcode, image.entry.part
    if idcode is not None and found.idcode is not None and not same_part(idcode, found.idcode):
        return f"expected the part {part_of(idcode)}, and found {part_of(found.idcode)}"
    if part and found.part and not re.match(rf"{re.escape(found.part)}(?!\d)", part, re.IGNORECASE):
        return f"expected the part {part}, and found {found.part}"
    return None


def _why_not_running(image: Image, found: Configuration) -> str | None:
    wanted = image.entry.design_id
    if not found.done:
        return "expected DONE high, and found it low, so the FPGA is not configured"
    if wanted and found.design_id != wanted:
        return f"expected the design id {wanted}, and found {found.design_id or 'none'}"
    return None
