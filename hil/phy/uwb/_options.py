"""The options that the two profiles share, and the rates, bands and caveats that follow."""

import re
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PrivateAttr, ValidationInfo, field_validator

from hil.core.arrays import Floats, Ints
from hil.dsp.bands import Bands
from hil.phy.base import Phy, Rate
from hil.phy.uwb import _format as fmt
from hil.phy.uwb._header import MAC_OCTETS
from hil.phy.uwb._tables import Code, Tables, load_tables

_CODE_RATES = ("1/3", "1/2", "1/3", "1/2", "5/8", "1/2", "5/8", "3/4")
_MBPS = (53.3, 80, 106.7, 160, 200, 320, 400, 480)
_WIDE_OVERSAMPLE = 4
_UNVERIFIED = (
    "interoperability is unverified. The model was checked against no official vector and no "
    "other maker's waveform"
)


def _listed(values: Iterable[float]) -> str:
    return ", ".join(f"{value:g}" for value in values)


class Options(Phy):
    data_tones: ClassVar[int] = fmt.DATA_COUNT
    preamble_samples: ClassVar[int] = 30 * fmt.SYMBOL
    recognised: ClassVar[bool] = True
    paths: ClassVar[tuple[str, ...]] = ("tables",)
    group_tfcs: ClassVar[dict[int, tuple[int, ...]]]  # the codes that each band group has
    known_tfcs: ClassVar[int]  # up to which there are tables of ours
    names_its_code: ClassVar[bool]  # in its header

    tables: str | None = None  # a file whose tables replace ours
    band_group: int = 1
    tfc: int = Field(1, validate_default=True)
    form: Literal["dehopped", "wide"] = "dehopped"
    preamble: Literal["standard", "burst"] = "standard"
    burst_preamble_at_any_rate: bool = False  # which the standard does not allow
    mac_header: str = "00" * MAC_OCTETS
    scrambler_seed: str | None = None  # S1 S2; by default it counts up from 00

    # Of a model that is fitted to a recording: the codes and preambles that it has met there.
    _heard: set[tuple[int, str]] | None = PrivateAttr(None)

    @field_validator("tables")
    @classmethod
    def _readable(cls, file: str | None) -> str | None:
        load_tables(cls.known_tfcs, file)
        return file

    @field_validator("band_group")
    @classmethod
    def _known_group(cls, group: int) -> int:
        if group not in cls.group_tfcs:
            raise ValueError(
                f"{cls.name} has no band group {group}. Choose from: {_listed(cls.group_tfcs)}"
            )
        return group

    @field_validator("tfc")
    @classmethod
    def _known_code(cls, tfc: int, info: ValidationInfo) -> int:
        if not info.data.keys() >= {"tables", "band_group"}:
            return tfc
        group, tables = info.data["band_group"], load_tables(cls.known_tfcs, info.data["tables"])
        if tfc not in (choices := cls.group_tfcs[group]):
            raise ValueError(
                f"{cls.name} has no TFC {tfc} in band group {group}. "
                f"Choose from: {_listed(choices)}"
            )
        if missing := tables.missing(tfc):
            usable = _listed(n for n in choices if n in tables.codes)
            raise ValueError(
                f"sdr-hil does not have the {', '.join(missing)} of {cls.name}'s TFC {tfc}. Copy "
                "that from the standard into a file and name it with `tables`"
                + f", or choose from: {usable}"
                * bool(usable)
            )
        if (highest := tables.codes[tfc].bands.max() + 1) > len(fmt.GROUPS[group]):
            raise ValueError(f"TFC {tfc} hops to band {highest} of group {group}, which has two")
        return tfc

    @field_validator("mac_header", mode="before")
    @classmethod
    def _ten_octets(cls, value: Any) -> str:
        text = f"{value:020d}" if type(value) is int else str(value)  # YAML drops leading zeros
        if not re.fullmatch("[0-9a-f]{20}", digits := re.sub(r"[\s:]", "", text).lower()):
            raise ValueError(f"mac_header must be ten octets in hex, in quotes; not {value!r}")
        return digits

    @field_validator("scrambler_seed", mode="before")
    @classmethod
    def _two_bits(cls, value: Any) -> str | None:
        text = f"{value:02d}" if type(value) is int else value
        if text not in (None, "00", "01", "10", "11"):
            raise ValueError(f"scrambler_seed must be 00, 01, 10 or 11, not {value!r}")
        return None if text is None else str(text)

    @abstractmethod
    def _own_mode(self, mode: fmt.Mode) -> fmt.Mode:
        """This profile's, in place of a rate that sends QPSK."""

    @property
    def _tables(self) -> Tables:
        return load_tables(self.known_tfcs, self.tables)

    @property
    def _code(self) -> Code:
        return self._tables.codes[self.tfc]

    @property
    def _modes(self) -> list[fmt.Mode]:
        tables, plain = self._tables, enumerate(zip(_MBPS, _CODE_RATES, strict=True))
        modes = (self._own_mode(fmt.Mode(mbps, n, rate, ())) for n, (mbps, rate) in plain)
        return [replace(mode, sent=tables.puncturing(mode.code_rate)) for mode in modes]

    def _mode(self, rate_mbps: float) -> fmt.Mode:
        return self._modes[self.rates.index(self.rate(rate_mbps))]

    @property
    def rates(self) -> Sequence[Rate]:
        return [Rate(m.mbps, "DCM" if m.dcm else "QPSK", m.code_rate, 2) for m in self._modes]

    @property
    def tones(self) -> Ints:
        return np.array(fmt.TONES)

    @property
    def sample_rate_hz(self) -> float:
        return fmt.RATE_HZ

    @property
    def _group_hz(self) -> Floats:
        return np.array([fmt.band_hz(band) for band in fmt.GROUPS[self.band_group]])

    @property
    def slot_centres_hz(self) -> tuple[float, ...]:
        """The band of each symbol of the hopping pattern."""
        return tuple(self._group_hz[self._code.bands].tolist())

    @property
    def usual_frequency_hz(self) -> float:  # type: ignore[override]
        return float(np.mean(self._group_hz if self.form == "wide" else self.slot_centres_hz))

    @property
    def oversample(self) -> int:  # type: ignore[override]
        return _WIDE_OVERSAMPLE if self.form == "wide" else 1

    @property
    def width_hz(self) -> float:
        return fmt.RATE_HZ * (self._group_hz.size if self.form == "wide" else 1)

    @property
    def min_sample_rate_hz(self) -> float:
        return self.width_hz

    def bands(self) -> Bands | None:
        return Bands(fmt.SYMBOL, self.slot_centres_hz) if self.form == "dehopped" else None

    @property
    def caveats(self) -> tuple[str, ...]:
        tables, lines = self._tables, [_UNVERIFIED]
        used = self._heard or {(self.tfc, "standard"), (self.tfc, self.preamble)}
        for tfc in sorted({tfc for tfc, _ in used}):
            kinds = [kind for kind in fmt.SYNC_SYMBOLS if (tfc, kind) in used]
            lines.append(
                f"unconfirmed tables: {'; '.join(tables.unconfirmed(tfc, kinds)) or 'none'}"
            )
        if self._heard is None and "tfc" not in self.model_fields_set:
            lines[-1] += "; and those of any other TFC that is received"
        lines += [f"tables were read from {tables.origin}"] * bool(self.tables)
        return tuple(f"{self.name}: {line}." for line in lines)

    def rate_caveats(self, rate_mbps: float) -> tuple[str, ...]:
        mode = self._mode(rate_mbps)
        uses = {
            f"the rate-{mode.code_rate} puncturing": not self._tables.is_sure_of(mode.code_rate),
            "the padding": mode.code_rate == "11/32",
            "the time-spread copy": mode.copies == 2 and not mode.real,
            "the DCM map": mode.dcm,
            "the interleaver's sizes": True,
        }
        names = ", ".join(name for name, used in uses.items() if used)
        return (f"{self.name}, {rate_mbps:g} Mb/s, unconfirmed tables: {names}.",)
