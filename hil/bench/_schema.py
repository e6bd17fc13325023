"""A bench file's shape. Each driver checks its own device's keys."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from hil.channel.fibre import Fibre
from hil.core.plugins import plugin_name
from hil.core.settings import Name, Settings


class Band(Settings):
    low_hz: float = Field(gt=0)
    high_hz: float
    max_dbm: float  # mean power at the transmitter's connector

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.high_hz <= self.low_hz:
            raise ValueError("a band's high_hz must be above its low_hz; swap them")
        return self


class LinkFile(Settings):
    kind: Literal["cabled", "air", "fibre"] = "cabled"
    fibre: Fibre | None = None  # its parts, where they are not the usual ones
    clock_scale: float = 1  # the devices' sample rate over the PHY's
    tx: str | None = None  # a bench that only listens has none
    rx: str
    attenuator: str | None = None
    power: str | None = None
    programmer: str | None = None
    image: str | None = Field(None, coerce_numbers_to_str=True)
    manifest: str | None = None  # by default, the shipped one
    always_load: bool = False
    interferer: str | None = None  # a second transmitter, which does not go through the attenuator
    interferer_loss_db: float | None = Field(None, ge=0)
    shared_clock: bool = False  # two devices that are locked to one reference
    level_uncertainty_db: float | None = Field(None, ge=0, le=100)
    frequency_hz: float | None = Field(None, gt=0)  # for points that name none
    loss_db: float | None = Field(None, ge=0)  # all but the attenuator's setting
    rx_power_dbm: float = -45  # to aim for, where a point names none
    allowed: list[Band] = Field([])
    calibration: str | None = None
    calibration_days: float = Field(180, gt=0)

    @field_validator("clock_scale")
    @classmethod
    def _slower(cls, scale: float) -> float:
        if not 1e-6 <= scale <= 1:
            raise ValueError(
                f"clock_scale must be from 1e-6 to 1, not {scale:g}. Twenty times slower is 0.05"
            )
        return scale

    @model_validator(mode="after")
    def _is_fibre(self) -> Self:
        if self.fibre and self.kind != "fibre":
            raise ValueError("the link has a `fibre`, and is not one. Add `kind: fibre`")
        return self


class Fault(Settings):
    name: Name
    times: int | None = Field(None, ge=1)  # by default it lasts
    device: str | None = None  # by default, any that can show it


class BenchFile(Settings):
    format: Literal[1] = 1
    name: str = Field(min_length=1)
    description: str = ""
    simulated: bool = False  # for stand-ins that no driver can tell from hardware
    devices: dict[str, dict[Name, Any]] = Field(min_length=1)
    link: LinkFile
    retries: int = Field(2, ge=0, le=100)
    faults: list[Fault] = Field([])

    @model_validator(mode="before")
    @classmethod
    def _names_in_any_case(cls, data: Any) -> Any:
        """In place, since the run's copy of the file and the drivers read it too."""
        devices = data.get("devices") if isinstance(data, dict) else None
        if not isinstance(devices, dict) or not isinstance(link := data.get("link"), dict):
            return data
        known = {str(name).lower(): name for name in devices}
        faults = data["faults"] if isinstance(data.get("faults"), list) else []
        roles = ("tx", "rx", "attenuator", "power", "programmer", "interferer")
        for place, key in [*((link, role) for role in roles), *((f, "device") for f in faults)]:
            name = place.get(key) if isinstance(place, dict) else None
            if isinstance(name, str) and name not in devices:
                place[key] = known.get(name.lower(), name)
        for keys in devices.values():
            if isinstance(keys, dict) and isinstance(keys.get("driver"), str):
                keys["driver"] = plugin_name("driver", keys["driver"])
        return data

    @field_validator("faults", mode="before")
    @classmethod
    def _names_alone(cls, faults: Any) -> Any:
        listed = faults if isinstance(faults, list) else [faults] * (faults is not None)
        return [{"name": fault.lower()} if isinstance(fault, str) else fault for fault in listed]
