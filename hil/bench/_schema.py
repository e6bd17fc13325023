"""A bench file's shape. Each driver checks its own device's keys."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from hil.core.settings import Settings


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
    kind: Literal["cabled", "air"] = "cabled"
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


class Fault(Settings):
    name: str
    times: int | None = Field(None, ge=1)  # by default it lasts
    device: str | None = None  # by default, any that can show it


class BenchFile(Settings):
    format: Literal[1] = 1
    name: str = Field(min_length=1)
    description: str = ""
    simulated: bool = False  # for stand-ins that no driver can tell from hardware
    devices: dict[str, dict[str, Any]] = Field(min_length=1)
    link: LinkFile
    retries: int = Field(2, ge=0, le=100)
    faults: list[Fault] = Field([])

    @field_validator("faults", mode="before")
    @classmethod
    def _names_alone(cls, faults: Any) -> Any:
        listed = faults if isinstance(faults, list) else [faults] * (faults is not None)
        return [{"name": fault} if isinstance(fault, str) else fault for fault in listed]
