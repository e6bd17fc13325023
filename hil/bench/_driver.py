"""What every driver is, is given and tells."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from hil.bench._signals import Cable
from hil.core.errors import BenchError
from hil.core.requirements import Requirement
from hil.core.settings import Settings


@dataclass(frozen=True, slots=True)
class Steps:
    """The values that a setting can take."""

    low: float
    high: float
    step: float

    def floor(self, value: float) -> float:
        """The nearest that is not above `value`, or else the lowest.

        >>> [Steps(-89.75, 0, 0.25).floor(value) for value in (-10.1, 5, -100)]
        [-10.25, 0.0, -89.75]
        """
        steps = math.floor((min(value, self.high) - self.low) / self.step + 1e-6)
        return round(self.low + max(0, steps) * self.step, 6)


class RegisterCheck(Settings):
    address: int = Field(ge=0, le=0xFFFF_FFFF)
    equals: int | None = None  # None marks a scratch register, which may be written
    mask: int = 0xFFFF_FFFF


class HardwareConfig(Settings):
    """Keys that every real device has."""

    timeout_s: float = Field(10, ge=0.5, le=3600)  # for one step, beyond the time its data take
    expect: dict[str, Annotated[str, Field(coerce_numbers_to_str=True)]] = Field(
        {}
    )  # identity that bring-up requires, such as `serial`
    virtual: dict[str, Any] | None = None  # the emulator that stands in for it; the lab checks it


class MeterConfig(Settings):
    """How far a receiver can be trusted as an instrument."""

    reference_ppm: float | None = Field(None, ge=0, le=1e4)
    residual_evm_db: float | None = Field(None, lt=0)


class RadioConfig(HardwareConfig, MeterConfig):
    """Levels are at the connectors."""

    sample_rate_hz: float | None = Field(None, gt=0)  # by default, what the point needs
    if_hz: float | None = Field(None, gt=0)  # its samples are real, with the signal at this IF
    bandwidth_hz: float | None = Field(None, gt=0)  # of its analogue filters
    tx_gain_db: float | None = None  # by default, automatic
    rx_gain_db: float | None = None
    max_output_dbm: float | None = None  # a full-scale tone or a modem's frames, at the most gain
    max_input_dbm: float | None = None
    full_scale_dbm: float | None = None  # the input that reads 0 dBFS at a gain of 0 dB
    registers: list[RegisterCheck] = Field([])

    @model_validator(mode="after")
    def _if_has_a_rate(self) -> Self:
        if self.if_hz and not self.sample_rate_hz:
            raise ValueError("if_hz needs the converters' rate. Add sample_rate_hz")
        if self.if_hz and self.sample_rate_hz and not self.if_hz % (self.sample_rate_hz / 2):
            raise ValueError("if_hz is a multiple of half the sample rate, where no signal fits")
        return self


@dataclass(slots=True)
class Facts:
    """What is known of a device. It grows once the device is open, and as it is tuned."""

    simulated: bool = False
    identity: dict[str, Any] = field(default_factory=dict)  # a run resumes only if it is the same
    readings: dict[str, Any] = field(default_factory=dict)  # such as a temperature
    unique_name: str | None = None  # by which the device is locked, whatever its address
    tx_gains: Steps | None = None
    rx_gains: Steps | None = None
    attenuations: Steps | None = None
    max_sample_rate_hz: float | None = None
    noise_mw_per_hz: float | None = None  # at a model's input
    max_frames: int | None = None  # in one batch
    max_octets: int | None = None
    transcript: list[str] = field(default_factory=list)  # of the tools run by the last call
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class DriverContext:
    transmits: bool  # whether the device is the link's `tx`
    receives: bool
    cable: Cable
    folder_for: Callable[[str], Path]  # what a relative path under that key is relative to


class Driver:
    """A device. Building one checks its settings and touches no hardware.

    Raise `SettingError` for a bad key. From `open` on, raise `BenchError` when the device or its
    connection goes wrong. A hardware driver is pickled before `open`, and runs in a child process.
    """

    Config: ClassVar[type[Settings]] = Settings
    requirements: ClassVar[tuple[Requirement, ...]] = ()
    # True only if nothing can be left over from an earlier run, so the seed may set the nonce.
    repeatable: ClassVar[bool] = False
    models_levels: ClassVar[bool] = (
        False  # a model that heeds the level, offset and interferer of its `Tuning`
    )

    def __init__(self, config: Any, context: DriverContext) -> None:
        self.config, self.context, self.facts = config, context, Facts()

    @property
    def hardware(self) -> bool:
        """False for a model, which passes samples through `context.cable`, and for a recording."""
        return isinstance(self.config, HardwareConfig)

    @property
    def radio(self) -> RadioConfig:
        return self.config if isinstance(self.config, RadioConfig) else RadioConfig()

    def offers(self, port: type) -> bool:
        """Override it where the settings decide."""
        return isinstance(self, port)

    def addresses(self) -> list[str]:
        """What to lock before connecting, each spelt in one way only."""
        return []

    def deadline_s(self, *, samples: float = 0, octets: float = 0) -> float:
        """How long a call that moves so much may take."""
        return float(self.config.timeout_s + samples / 1e6)

    def check_params(self, names: Collection[str]) -> None:
        """Raise `SettingError` if the device needs a parameter that a point does not have."""

    def prepare(self) -> None:
        """Slow work that needs no device, such as compiling. It comes before the first point."""

    def open(self) -> None:
        """Connect and fill in `facts`. Change nothing: the device may yet prove to be in use."""

    def close(self) -> None:
        """Let go. A transmitter has been muted first."""


def confirm(name: str, asked: float | str, got: float | str, *, step: float = 0) -> None:
    """Raise `BenchError` unless a setting was taken, to within the device's step."""
    if isinstance(asked, str) or isinstance(got, str):
        if asked != got:
            raise BenchError(f"{name} was set to {asked} and reads back {got}")
    elif not abs(got - asked) <= step * (1 + 1e-9):
        raise BenchError(f"{name} was set to {asked:.12g} and reads back {got:.12g}")
