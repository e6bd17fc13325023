"""What a procedure asks of a link, and what it is told."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from hil.bench._signals import Capture, Interferer
from hil.dsp.bands import Bands


@dataclass(frozen=True, slots=True)
class Conditions:
    sample_rate_hz: float  # the PHY's base rate
    width_hz: float  # of the signal
    frequency_hz: float | None = None
    rx_power_dbm: float | None = None
    attenuation_db: float | None = None
    params: Mapping[str, Any] = field(default_factory=dict)
    least_rate_hz: float = 0  # that holds it, if less than its width
    oversample: int = 1  # for a device whose bench gives it no rate
    rx_offset_hz: float = 0  # of the receiver's tuning from the channel
    interferer: Interferer | None = None
    senses: bool = False  # the receiver says how often the channel was busy, in place of frames
    # To hold, in place of the bench's gains or the automatic ones.
    tx_gain_db: float | None = None
    rx_gain_db: float | None = None
    fibre: Mapping[str, Any] | None = None  # parts that stand in for the link's own
    bands: Bands | None = None  # of a signal whose samples leave its hopping out
    usual_frequency_hz: float | None = None  # for a model, which has no carrier


@dataclass(frozen=True, slots=True, eq=False)
class Heard:
    """One of the first three, by the receiver's port."""

    capture: Capture | None = None
    psdus: list[bytes] | None = None
    count: int | None = None
    period_s: float | None = None  # where the burst was sent over and over
    starts_s: list[float] | None = None  # where a modem says when it sent each frame


@dataclass(frozen=True, slots=True)
class Reach:
    """What the link can do under its present conditions."""

    tx_rate_hz: float
    rx_width_hz: float | None  # that it is known to pass whole; None for all of its sample rate
    sets_levels: bool
    retunes: bool
    noise_mw_per_hz: float | None  # at the receiver's input, where it is a model


@dataclass(frozen=True, slots=True)
class Doubts:
    """What the bench cannot know. Each note says where its figure is from."""

    residual_evm_db: float | None = None
    level_db: float = 0
    reference_ppm: float = 0
    shared_clock: bool = False
    notes: dict[str, str] = field(default_factory=dict)
    clock_scale: float = 1
