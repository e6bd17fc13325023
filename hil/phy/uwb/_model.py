"""What the two profiles share, behind the interface of every PHY."""

import re
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, ValidationInfo, field_validator

from hil.core.arrays import Floats, Ints, Iq
from hil.core.errors import SettingError
from hil.dsp.bands import Bands
from hil.dsp.mixing import shift
from hil.phy.base import Frame, Phy, Rate, Symbols, Theory, Transmission, Undecoded
from hil.phy.signs import EvmOptions, Inspection
from hil.phy.uwb import _format as fmt
from hil.phy.uwb import _inspection, _transmitter
from hil.phy.uwb._header import MAC_OCTETS, Header
from hil.phy.uwb._receiver import Receiver
from hil.phy.uwb._tables import Code, Tables, load_tables
from hil.phy.uwb._theory import ideal_rates

_CODE_RATES = ("1/3", "1/2", "1/3", "1/2", "5/8", "1/2", "5/8", "3/4")
_MBPS = (53.3, 80, 106.7, 160, 200, 320, 400, 480)
_WIDE_OVERSAMPLE = 4


def _listed(values: Iterable[float]) -> str:
    return ", ".join(f"{value:g}" for value in values)


class MultibandOfdm(Phy):
    data_tones: ClassVar[int] = fmt.DATA_COUNT
    preamble_samples: ClassVar[int] = 30 * fmt.SYMBOL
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
        tables = self._tables
        kinds = ["standard", "burst"] if self.preamble == "burst" else ["standard"]
        found = (
            f"{self.name}: interoperability is unverified. The model was checked against no "
            "official vector and no other maker's waveform.",
            f"{self.name}, TFC {self.tfc}, unconfirmed tables: "
            f"{'; '.join(tables.unconfirmed(self.tfc, kinds)) or 'none'}.",
        )
        return found + (f"{self.name}: tables were read from {tables.origin}.",) * bool(self.tables)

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

    def _checked(self, length: int, rate_mbps: float) -> fmt.Mode:
        mode, most = self._mode(rate_mbps), fmt.MAX_PAYLOAD + fmt.FCS_OCTETS
        if length and not fmt.FCS_OCTETS < length <= most:
            raise SettingError(
                "length",
                f"an {self.name} PSDU has 5 to {most} bytes with its FCS, or none; not {length}.",
            )
        slow = rate_mbps <= fmt.FASTEST_WITHOUT_BURST_PREAMBLE
        if self.preamble == "burst" and slow and not self.burst_preamble_at_any_rate:
            raise SettingError(
                "preamble",
                f"the burst preamble is for rates above 200 Mb/s, not {rate_mbps:g}. Use the "
                "standard one, or set burst_preamble_at_any_rate.",
            )
        return mode

    def frame_samples(self, length: int, *, rate_mbps: float) -> int:
        head = fmt.SYNC_SYMBOLS[self.preamble] + fmt.ESTIMATION_SYMBOLS + fmt.HEADER_SYMBOLS
        return fmt.SYMBOL * (head + self._checked(length, rate_mbps).symbol_count(length))

    def free_choices(self) -> Iterator[Self]:
        for seed in [self.scrambler_seed] if self.scrambler_seed else ("00", "01", "10", "11"):
            yield self.model_copy(update={"scrambler_seed": seed})

    def _header(self, mode: fmt.Mode, length: int, number: int) -> Header:
        return Header(
            mode.rate_field,
            max(0, length - fmt.FCS_OCTETS),
            int(self.scrambler_seed, 2) if self.scrambler_seed else number % 4,
            self.tfc * self.names_its_code,
            self.band_group % 2 * self.names_its_code,
            bytes.fromhex(self.mac_header),
        )

    def _offsets_hz(self, centres_hz: Sequence[float] | Floats) -> list[float]:
        return [(hz - self.usual_frequency_hz) * (self.form == "wide") for hz in centres_hz]

    def _send(
        self, psdus: Sequence[bytes], headers: list[Header], mode: fmt.Mode, kind: str, times: int
    ) -> Transmission:
        if len(lengths := {len(psdu) for psdu in psdus}) != 1:
            raise ValueError(f"give one or more PSDUs of one length, not lengths {sorted(lengths)}")
        if not times >= (least := round(self.width_hz / fmt.RATE_HZ)):
            raise SettingError(
                "form", f"the {self.form} form needs oversample of {least} or more, not {times}."
            )
        octets = np.frombuffer(b"".join(psdus), np.uint8).reshape(len(psdus), lengths.pop())
        air = _transmitter.payload_bits(octets, np.array([h.seed for h in headers]), mode)
        symbols, offsets_hz = (
            _transmitter.symbols_of(air, mode),
            self._offsets_hz(self.slot_centres_hz),
        )
        iq = _transmitter.waveforms(
            self._code.preamble(kind), headers, symbols, offsets_hz=offsets_hz, oversample=times
        )
        return Transmission(iq, symbols)

    def transmit(
        self,
        psdus: Sequence[bytes],
        *,
        rate_mbps: float,
        rng: np.random.Generator,
        oversample: int = 1,
    ) -> Transmission:
        mode = self._checked(len(psdus[0]) if psdus else 0, rate_mbps)
        headers = [self._header(mode, len(psdu), n) for n, psdu in enumerate(psdus)]
        return self._send(psdus, headers, mode, self.preamble, oversample)

    def bursts(
        self, psdus: Sequence[bytes], *, rate_mbps: float, frames: int, oversample: int = 1
    ) -> tuple[list[Iq], list[int], list[Symbols]]:
        """Each frame's samples, the gap after it and its symbols, in bursts of `frames`.

        A burst opens with the standard preamble, has a MIFS between frames and a SIFS after.
        """
        mode, count = self._checked(len(psdus[0]), rate_mbps), len(psdus)
        if frames > 1 and not psdus[0]:
            raise SettingError("length", "a frame in a burst must have a payload.")
        goes_on = [(n + 1) % frames > 0 and n + 1 < count for n in range(count)]
        headers = [
            self._header(mode, len(psdu), n)._replace(
                burst_goes_on=more, next_has_burst_preamble=more and self.preamble == "burst"
            )
            for n, (psdu, more) in enumerate(zip(psdus, goes_on, strict=True))
        ]
        later = self._send(psdus, headers, mode, self.preamble, oversample)
        rows = list(later.iq)
        rows[::frames] = self._send(
            psdus[::frames], headers[::frames], mode, "standard", oversample
        ).iq
        return (
            rows,
            [oversample * (fmt.MIFS if more else fmt.SIFS) for more in goes_on],
            later.symbols,
        )

    def symbols_like(self, frame: Frame, psdu: bytes) -> Symbols:
        mode, seeds = self._mode(frame.rate_mbps), np.array([int(frame.scrambler_seed, 2)])
        air = _transmitter.payload_bits(np.frombuffer(psdu, np.uint8)[None], seeds, mode)
        return _transmitter.symbols_of(air, mode)[0]

    def stages(self, psdu: bytes, *, rate_mbps: float) -> dict[str, NDArray[Any]]:
        """De-hopped, with seed 00 unless one is set.

        Bits are flat: `header`, `data`, `scrambler`, `encoder`, `puncturer`, `interleaver`. These
        have a row a symbol: `mapper` (100 points), and after time spreading `pilots` (tones -64
        to 63), `ifft` (128 samples) and `guard` (165). The header's own are `header.encoder` ...
        """
        mode = self._checked(len(psdu), rate_mbps)
        header = self._header(mode, len(psdu), 0)
        return _transmitter.stages(self._code.preamble(self.preamble), header, psdu, mode)

    def _receive(
        self, iq: Iq | Iterable[Iq], sample_rate_hz: float, *, symbols: bool
    ) -> Iterator[Frame | Undecoded]:
        offsets_hz = self._offsets_hz(self._group_hz) if self.form == "wide" else [0.0]
        tfcs = (
            self.group_tfcs[self.band_group]
            if self.form == "wide"
            else chain(*self.group_tfcs.values())
        )
        usable = (self._tables.codes.get(tfc) for tfc in dict.fromkeys([self.tfc, *tfcs]))
        codes = [
            c for c in usable if c and (self.form != "wide" or c.bands.max() < len(offsets_hz))
        ]
        receiver = Receiver(
            codes, self._modes, self.names_its_code, offsets_hz, sample_rate_hz, symbols
        )
        return receiver.run([iq] if isinstance(iq, np.ndarray) else iq)

    def fitted_to(self, sample_rate_hz: float) -> Self:
        """A recording that is fast enough to hold the hopping is taken to."""
        wide = self.model_copy(update={"form": "wide"})
        fits = "form" not in self.model_fields_set and sample_rate_hz >= wide.min_sample_rate_hz
        return wide if fits else self

    def by_band(self, iq: Iq, frame: Frame, *, sample_rate_hz: float) -> list[Iq]:
        """A frame as each band has it: at baseband, and silent while it is on the others."""
        span, step = iq[frame.start_sample : frame.end_sample], sample_rate_hz / fmt.RATE_HZ
        times = np.arange(span.size) / step
        # The change of band falls near the end of the suffix.
        slots = ((times * (1 + 1e-6 * frame.clock_error_ppm) + 5) // fmt.SYMBOL).astype(int)
        bands = self._tables.codes[frame.details["tfc"]].bands
        on, offsets_hz = bands[slots % fmt.SLOTS], [*self._offsets_hz(self._group_hz), 0.0]
        return [
            shift(span, -offsets_hz[band] / sample_rate_hz) * (on == band)
            for band in np.unique(bands)
        ]

    def inspect(
        self, iq: Iq, frame: Frame, truth: Symbols, *, sample_rate_hz: float, options: EvmOptions
    ) -> Inspection:
        """Clock drift is always removed: a legal 20 ppm would spoil the 30 symbols to be judged."""
        received, span = frame.received, iq[frame.start_sample : frame.end_sample]
        if received is None:
            margin = round(fmt.SUFFIX * sample_rate_hz / fmt.RATE_HZ)
            around = iq[max(0, frame.start_sample - margin) : frame.end_sample + margin]
            again = self.receive(around, sample_rate_hz=sample_rate_hz, symbols=True)
            alike = (e for e in again if isinstance(e, Frame) and len(e.psdu) == len(frame.psdu))
            received = next((e.received for e in alike if e.rate_mbps == frame.rate_mbps), None)
        points = received.points if received else truth.points[:0]
        return _inspection.inspect(
            points,
            truth.points[: len(points)],
            frame.details["channel"],
            self._mode(frame.rate_mbps),
            options,
            leakage=_inspection.carrier_share(span, frame.cfo_hz / sample_rate_hz),
            mirrored=self.form == "dehopped",
        )

    def theory(self, snr_db: Floats, *, rate_mbps: float, length: int) -> Theory:
        return ideal_rates(snr_db, self._mode(rate_mbps), max(length, 1))
