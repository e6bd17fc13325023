"""The keys that describe a channel."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from hil.channel._conversion import check_if
from hil.channel._interference import KINDS
from hil.channel._rooms import ROOMS
from hil.core.errors import suggest
from hil.core.plugins import load_plugin, plugin_names
from hil.core.settings import Name, Settings, explain
from hil.core.spelling import respell

_Ns = Annotated[float, Field(ge=0, le=1e6)]
_Db = Annotated[float, Field(ge=-100, le=100)]
Profile = list[tuple[float, float]]  # ns and dB

_HIPERLAN2_A: Profile = [
    (0, 0), (10, -0.9), (20, -1.7), (30, -2.6), (40, -3.5), (50, -4.3), (60, -5.2), (70, -6.1),
    (80, -6.9), (90, -7.8), (110, -4.7), (140, -7.3), (170, -9.9), (200, -12.5), (240, -13.7),
    (290, -18.0), (340, -22.4), (390, -26.7),
]  # fmt: skip
_RANDOM = ("fading", "paths", "delay_spread_ns", "channel")
# A key that was given and does nothing would let a point pass on a channel that was never there.
_NEEDS = {
    "backoff_db": ("amplifier",),
    "rapp_smoothness": ("amplifier",),
    "clip_filter": ("clip_db",),
    "rice_k_db": ("fading",),
    "doppler_hz": _RANDOM,
    "realisation": _RANDOM,
    "shadowing": ("channel",),
    "sir_db": ("interference",),
    "interference_with": ("interference",),
    "if_sample_rate_hz": ("if_hz",),
}
_ROWS = {
    "paths": ("ns", "dB"),
    "echoes": ("ns", "dB", "degrees"),
    "phase_noise_profile": ("offset in Hz", "dBc/Hz"),
}


class Impairments(Settings):
    """In the order in which they act. Names and signs are those of the measurements."""

    iq_gain_db: float = Field(0, ge=-20, le=20)  # I over Q
    iq_phase_deg: float = Field(0, ge=-90, le=90)  # of the Q axis beyond 90 degrees
    lo_leakage_db: float | None = Field(None, lt=0)  # relative to total power
    droop_db: float = Field(0, ge=-20, le=40)  # at the outermost tones
    compression_db: float | None = Field(None, ge=-40, le=100)  # a soft limit, above the RMS
    clip_db: float | None = Field(None, ge=-40, le=100)  # envelope limit, above the frames' RMS
    clip_filter: bool = False
    amplifier: Literal["saleh", "rapp"] | None = None
    backoff_db: float = Field(10, ge=-20, le=100)  # of the frames' power from the saturating input
    rapp_smoothness: float = Field(2, ge=0.5, le=100)
    spur_db: float | None = Field(None, le=100)  # relative to frame power
    spur_hz: float = Field(3e6, ge=-1e9, le=1e9)
    phase_noise_linewidth_hz: float = Field(0, ge=0, le=1e7)  # full width at half power
    phase_noise_profile: list[
        tuple[Annotated[float, Field(gt=0)], Annotated[float, Field(ge=-300, le=0)]]
    ] = Field([], max_length=256)
    delay_spread_ns: float = Field(0, ge=0, le=2000)
    paths: list[tuple[_Ns, _Db]] = Field([], max_length=256)
    channel: Literal["hiperlan2_a", "cm1", "cm2", "cm3", "cm4"] | None = None
    shadowing: bool = False
    fading: Literal["rayleigh", "rice"] | None = None
    rice_k_db: float = Field(6, ge=-50, le=100)  # of the first path
    doppler_hz: float = Field(0, ge=0, le=1e6)
    realisation: int | None = Field(None, ge=0)
    echoes: list[tuple[_Ns, _Db, float]] = Field([], max_length=256)
    clock_error_ppm: float = Field(0, ge=-1500, le=1500)  # positive: the transmitter is fast
    delay_samples: float = Field(0, ge=0, le=1e7)
    timing_samples: float = Field(0, ge=-256, le=1e7)  # a burst begins with more silence than that
    cfo_hz: float = Field(0, ge=-1e9, le=1e9)  # positive: the transmitter is high
    interference: Name | None = None  # a kind, or the name of a PHY
    interference_with: dict[Name, Any] = Field({})  # that PHY's options
    sir_db: float = Field(0, ge=-100, le=200)
    interference_hz: float | None = Field(None, ge=-1e10, le=1e10)
    interference_width_hz: float | None = Field(None, gt=0)
    snr_db: float | None = Field(None, ge=-100, le=300)  # the bench's own noise
    if_hz: float | None = Field(None, gt=0, le=1e11)
    if_sample_rate_hz: float | None = Field(None, gt=0, le=1e12)  # by default, four times the IF
    dc_offset_db: float | None = Field(None, le=100)  # the receiver's, relative to frame power
    adc_bits: int | None = Field(None, ge=1, le=24)  # over a full scale of -1 to 1

    @property
    def profile(self) -> Profile:
        """The paths that fade, as given or by name."""
        return _HIPERLAN2_A if self.channel == "hiperlan2_a" else self.paths

    @property
    def longest_delay_ns(self) -> float:
        """After which nothing of note arrives."""
        room = ROOMS.get(self.channel or "")
        return (
            10 * self.delay_spread_ns
            + (room.length_ns if room else 0)
            + sum(max((row[0] for row in rows), default=0) for rows in (self.profile, self.echoes))
        )

    @property
    def if_rate_hz(self) -> float:
        return self.if_sample_rate_hz or 4 * (self.if_hz or 0)

    def check(self, sample_rate_hz: float) -> None:
        """Raise `SettingError` if they cannot act on samples at this rate."""
        if self.if_hz:
            check_if(if_hz=self.if_hz, if_sample_rate_hz=self.if_rate_hz, width_hz=sample_rate_hz)

    @field_validator(*_ROWS, mode="before")
    @classmethod
    def _in_rows(cls, rows: Any, info: Any) -> Any:
        columns = _ROWS[info.field_name]
        if isinstance(rows, list) and not all(
            isinstance(row, list | tuple) and len(row) == len(columns) for row in rows
        ):
            raise ValueError(
                f"write {info.field_name} as a list of [{', '.join(columns)}], not {rows!r:.60}"
            )
        return rows

    @field_validator("phase_noise_profile")
    @classmethod
    def _rising(cls, rows: Profile) -> Profile:
        if any(a[0] >= b[0] for a, b in pairwise(rows)):
            raise ValueError("the offsets of phase_noise_profile must rise. Put them in order")
        return rows

    @field_validator("interference")
    @classmethod
    def _known(cls, kind: str | None) -> str | None:
        if kind not in (None, *KINDS) and kind not in (known := plugin_names("phy")):
            raise ValueError(
                f"there is no interference named {kind!r}. {suggest(kind, [*KINDS, *known])}"
            )
        return kind

    @model_validator(mode="after")
    def _fit_together(self) -> Self:
        fields = type(self).model_fields
        for key, needed in _NEEDS.items():
            # One that is given as null counts, so that a sweep can turn it off.
            if getattr(self, key) != fields[key].default and not self.model_fields_set & {*needed}:
                raise ValueError(f"{key} does nothing alone. Add {' or '.join(needed)}")
        if self.paths and self.channel:
            raise ValueError("paths and channel both give the multipath. Keep one")
        if self.channel in ROOMS and self.doppler_hz and not self.fading:
            raise ValueError(f"{self.channel} stands still. Remove doppler_hz, or add fading")
        if self.shadowing and self.channel == "hiperlan2_a":
            raise ValueError("only cm1 to cm4 have shadowing. Remove it")
        if self.interference_with and self.interference in KINDS:
            raise ValueError(f"interference_with is for a PHY, and {self.interference} is not one")
        if self.interference_with and self.interference:
            phy = load_plugin("phy", self.interference)
            for problem in respell(phy, self.interference_with):
                raise ValueError(f"in interference_with, {problem.message}")
            try:
                phy.model_validate(self.interference_with)
            except ValidationError as error:
                why = next(explain(error, phy)).message
                raise ValueError(f"in interference_with, {why}") from None
        return self
