"""Sending, receiving and measuring, behind the interface of every PHY."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import PrivateAttr

from hil.core.arrays import Floats, Iq
from hil.core.errors import SettingError
from hil.dsp.mixing import shift
from hil.phy.base import Bursts, Frame, Symbols, Theory, Transmission, Undecoded
from hil.phy.signs import EvmOptions, Inspection
from hil.phy.uwb import _format as fmt
from hil.phy.uwb import _inspection, _transmitter
from hil.phy.uwb._header import Header
from hil.phy.uwb._options import Options
from hil.phy.uwb._receiver import Receiver
from hil.phy.uwb._theory import ideal_rates

_TRIED_SAMPLES, _TRIED_FRAMES = 1 << 23, 8


class MultibandOfdm(Options):
    _either_form: bool = PrivateAttr(False)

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
    ) -> Bursts:
        """A burst opens with the standard preamble, has a MIFS between frames and a SIFS after."""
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
        gaps = [oversample * (fmt.MIFS if more else fmt.SIFS) for more in goes_on]
        return Bursts(rows, gaps, later.symbols)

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
        blocks, phy = iter([iq] if isinstance(iq, np.ndarray) else iq), self
        if self._either_form:
            head = list[Iq]()
            while (
                sum(map(len, head)) < _TRIED_SAMPLES and (block := next(blocks, None)) is not None
            ):
                head.append(np.array(block))
            forms = (self._in_form(form) for form in ("dehopped", "wide"))
            phy = max(forms, key=lambda form: form._fit(head, sample_rate_hz))
            blocks = chain(head, blocks)
        heard = self._heard
        for event in phy._receiver(sample_rate_hz, symbols=symbols).run(blocks):
            if heard is not None and isinstance(event, Frame):
                heard.add((event.details["tfc"], event.details["preamble"]))
            yield event

    def _receiver(self, sample_rate_hz: float, *, symbols: bool) -> Receiver:
        wide = self.form == "wide"
        offsets_hz = self._offsets_hz(self._group_hz) if wide else [0.0]
        tfcs = self.group_tfcs[self.band_group] if wide else chain(*self.group_tfcs.values())
        known = (self._tables.codes.get(tfc) for tfc in dict.fromkeys([self.tfc, *tfcs]))
        codes = [
            code for code in known if code and not (wide and code.bands.max() >= len(offsets_hz))
        ]
        return Receiver(
            codes, self._modes, self.names_its_code, offsets_hz, sample_rate_hz, symbols
        )

    def _in_form(self, form: str) -> Self:
        return self if form == self.form else self.model_copy(update={"form": form})

    def _fit(self, blocks: list[Iq], sample_rate_hz: float) -> tuple[int, float]:
        """Read in the wrong form, a frame may still decode from a third of its symbols."""
        events = islice(self._receiver(sample_rate_hz, symbols=False).run(blocks), _TRIED_FRAMES)
        frames = [event for event in events if isinstance(event, Frame)]
        snr_db = max((frame.snr_db for frame in frames), default=-99)
        return sum(frame.fcs_ok for frame in frames), snr_db + (self.form == "dehopped")

    def fitted_to(self, sample_rate_hz: float) -> Self:
        """In a recording that is fast enough to hold the hopping, both forms are tried."""
        fitted, fast = self.model_copy(), sample_rate_hz >= self._in_form("wide").width_hz
        fitted._either_form = fast and "form" not in self.model_fields_set
        fitted._heard = set()
        return fitted

    def by_band(self, iq: Iq, frame: Frame, *, sample_rate_hz: float) -> list[Iq]:
        span, step = iq[frame.start_sample : frame.end_sample], sample_rate_hz / fmt.RATE_HZ
        times = np.arange(span.size) / step
        # The change of band falls near the end of the suffix.
        slots = ((times * (1 + 1e-6 * frame.clock_error_ppm) + 5) // fmt.SYMBOL).astype(int)
        bands = self._tables.codes[frame.details["tfc"]].bands
        on, phy = bands[slots % fmt.SLOTS], self._in_form(frame.details["form"])
        offsets_hz = [*phy._offsets_hz(self._group_hz), 0.0]
        return [
            shift(span, -offsets_hz[band] / sample_rate_hz) * (on == band)
            for band in np.unique(bands)
        ]

    def departure(self, frame: Frame) -> str | None:
        """Of the options that were given."""
        asked = {
            "tfc": self.tfc,
            "mac_header": self.mac_header,
            "scrambler_seed": self.scrambler_seed,
        }
        seen = {**frame.details, "scrambler_seed": frame.scrambler_seed}
        for name in asked.keys() & self.model_fields_set:
            if asked[name] not in (None, seen[name]):
                return f"a frame's {name} is {seen[name]}, and the plan asks for {asked[name]}"
        odd = bool(self.band_group % 2)
        if "band_group" in self.model_fields_set and seen.get("band_group_is_odd", odd) != odd:
            return f"a frame's header does not name band group {self.band_group}"
        return None

    def inspect(
        self, iq: Iq, frame: Frame, truth: Symbols, *, sample_rate_hz: float, options: EvmOptions
    ) -> Inspection:
        """Clock drift is always removed: a legal 20 ppm would spoil the 30 symbols to be judged."""
        received, span = frame.received, iq[frame.start_sample : frame.end_sample]
        phy = self._in_form(frame.details["form"])
        if received is None:
            margin = round(fmt.SUFFIX * sample_rate_hz / fmt.RATE_HZ)
            around = iq[max(0, frame.start_sample - margin) : frame.end_sample + margin]
            again = phy._receiver(sample_rate_hz, symbols=True).run([around])
            alike = (e for e in again if isinstance(e, Frame) and len(e.psdu) == len(frame.psdu))
            received = next((e.received for e in alike if e.rate_mbps == frame.rate_mbps), None)
        points = received.points if received else truth.points[:0]
        return _inspection.inspect(
            points,
            truth.points[: len(points)],
            frame.details["tone_energy"],
            self._mode(frame.rate_mbps),
            options,
            leakage=_inspection.carrier_share(span, frame.cfo_hz / sample_rate_hz),
            mirrored=phy.form == "dehopped",
        )

    def theory(self, snr_db: Floats, *, rate_mbps: float, length: int) -> Theory:
        return ideal_rates(snr_db, self._mode(rate_mbps), max(length, 1))
