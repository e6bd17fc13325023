"""A bench file, and the devices built from it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Literal

from pydantic import Field

from hil.bench._link import Link
from hil.bench._ports import Cable, Driver, DriverContext, SampleSink, SampleSource
from hil.core.document import Document
from hil.core.errors import InputError, SettingError, suggest
from hil.core.plugins import load_plugin
from hil.core.settings import Problem, Settings


class LinkEnds(Settings):
    kind: Literal["cabled", "air"] = "cabled"
    tx: str | None = None  # a bench that only listens has none
    rx: str


class BenchFile(Settings):
    format: Literal[1] = 1
    name: str = Field(min_length=1)
    description: str = ""
    devices: dict[str, dict[str, Any]] = Field(min_length=1)
    link: LinkEnds


class Bench:
    """Building one checks the whole file, and touches no hardware."""

    def __init__(self, document: Document) -> None:
        self.file = document.validate(BenchFile, document.data)
        ends, cable = self.file.link, Cable()
        for end, name in (("tx", ends.tx), ("rx", ends.rx)):
            if name is not None and name not in self.file.devices:
                message = f"there is no device named {name!r}. {suggest(name, self.file.devices)}"
                raise document.error([Problem(("link", end), message)])
        self.devices = {
            name: _build(document, name, receives=name == ends.rx, cable=cable)
            for name in self.file.devices
        }
        sink, source = self.devices.get(ends.tx or ""), self.devices[ends.rx]
        if not isinstance(source, SampleSource):
            message = f"the device {ends.rx!r} cannot receive. Name one that can."
            raise document.error([Problem(("link", "rx"), message)])
        self._link = Link(sink if isinstance(sink, SampleSink) else None, source)

    @property
    def simulated(self) -> bool:
        return any(device.simulated for device in self.devices.values())

    @property
    def repeatable(self) -> bool:
        return all(device.repeatable for device in self.devices.values())

    @property
    def warnings(self) -> list[str]:
        return [warning for device in self.devices.values() for warning in device.warnings]

    def identity(self) -> dict[str, dict[str, Any]]:
        return {
            name: {"driver": self.file.devices[name]["driver"], "simulated": device.simulated}
            | device.identity()
            for name, device in self.devices.items()
        }

    @contextmanager
    def opened(self) -> Iterator[Link]:
        with ExitStack() as stack:
            for device in self.devices.values():
                stack.callback(device.close)
                device.open()
            yield self._link


def _build(document: Document, name: str, *, receives: bool, cable: Cable) -> Driver:
    here = ("devices", name)
    settings = dict(document.data["devices"][name])
    if "driver" not in settings:
        message = f"the device {name!r} has no driver. Add one, such as `driver: sim`."
        raise document.error([Problem(here, message)])
    try:
        kind: type[Driver] = load_plugin("driver", str(settings.pop("driver")))
    except InputError as error:
        raise document.error([Problem((*here, "driver"), str(error))]) from None
    config = document.validate(kind.Config, settings, under=here, other_keys=("driver",))
    try:
        return kind(
            config, DriverContext(receives, cable, lambda key: document.folder_for((*here, key)))
        )
    except SettingError as error:
        raise document.error([Problem((*here, error.key), str(error))]) from None
