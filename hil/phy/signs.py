"""What a reference model can say of a signal beyond its bits, for analysis and diagnosis."""

from dataclasses import dataclass, field
from typing import Literal

from hil.core.arrays import Floats, Iq
from hil.core.settings import Settings


class EvmOptions(Settings):
    """The defaults are the standard's procedure."""

    timing_tracking: bool = False  # without it, only a frame's first symbols are judged
    amplitude_tracking: bool = False
    reference: Literal["sent", "nearest"] = "sent"
    channel_estimate: Literal["preamble", "data"] = "preamble"


@dataclass(frozen=True, slots=True, eq=False)
class Inspection:
    """One frame as an analyser sees it. Columns follow `Phy.tones`."""

    points: Iq  # (symbols, tones), equalised as the options say
    errors: Floats  # the power of each point's error
    tone_energy: Floats
    iq_gain_db: float
    iq_phase_deg: float
    leakage: float  # a share of the total power
    too_short: bool  # for the standard's EVM procedure
    figures: dict[str, float] = field(default_factory=dict)  # the PHY's own measurements


@dataclass(frozen=True, slots=True)
class Finding:
    """`detail` gives the evidence, and then what to check. `values` holds its numbers."""

    fault: str
    stage: str | None
    detail: str
    values: dict[str, int | float | str] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Symptoms:
    """Of some frames together.

    Powers are shares of the signal's; 0 means too small to be sure of.
    """

    error: float  # all of it, after the best linear fit
    noise: float  # in the PHY's base rate
    cfo_hz: float
    clock_error_ppm: float
    dc: float
    leakage: float
    image: float
    iq_gain_db: float
    iq_phase_deg: float
    image_is_receivers: bool
    phase_noise: float
    distortion: float
    clipped: bool  # whether a hard limit explains the distortion better than a soft one
    limit_db: float  # where it sets in, above the mean power
    spur: float
    spur_hz: float
    ripple_db: float  # the spread of the tones' powers
    rough_ripple_db: float  # the same without a filter's smooth shape
    late_echo: float  # beyond what the PHY can absorb
    delay_spread_ns: float


@dataclass(frozen=True, slots=True)
class Rhythm:
    """The period that marks a PHY's signal, which shows even where nothing can be decoded."""

    stretch: float  # the samples given for each that the PHY expects
    strength: float  # 1 for a clean signal
    echo_samples: int = 0  # the delay of an echo about as strong as the signal
