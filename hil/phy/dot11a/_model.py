"""802.11a behind the interface that every PHY shares."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator

from hil.core.arrays import Floats, Ints, Iq
from hil.phy.base import Frame, Phy, Rate, Symbols, Theory, Transmission, Undecoded, seven_bits
from hil.phy.dot11a import _format as fmt
from hil.phy.dot11a import _transmitter
from hil.phy.dot11a._examiner import Examiner
from hil.phy.dot11a._fit import Fit, fit_frame
from hil.phy.dot11a._inspection import inspect
from hil.phy.dot11a._payload import Options
from hil.phy.dot11a._receiver import Receiver
from hil.phy.dot11a._structure import rhythm
from hil.phy.dot11a._symptoms import symptoms
from hil.phy.dot11a._theory import ideal_rates, required_snr_db
from hil.phy.limit_set import LimitSet, Rule
from hil.phy.signs import EvmOptions, Finding, Inspection, Rhythm, Symptoms

_EXAMPLE_SEED = "1011101"


class Dot11a(Phy):
    """The 802.11a reference transmitter and receiver.

    >>> phy = Dot11a()
    >>> sent = phy.transmit([phy.with_fcs(b"hello")], rate_mbps=54, rng=np.random.default_rng(0))
    >>> [(frame.psdu[:-4], frame.fcs_ok) for frame in phy.receive(sent.iq[0])]
    [(b'hello', True)]
    """

    name: ClassVar[str] = "802.11a"
    recognised: ClassVar[bool] = True
    data_tones: ClassVar[int] = fmt.DATA_COUNT
    preamble_samples: ClassVar[int] = fmt.HEADER_END - fmt.SYMBOL
    usual_frequency_hz: ClassVar[float] = 5180e6

    bandwidth_mhz: Literal[20, 10, 5] = 20
    window: bool = True
    scrambler_seed: str | None = None  # x7 first; by default each frame draws its own
    decisions: Literal["soft", "hard"] = "soft"
    soft_bits: int = Field(8, ge=1, le=8)
    coding: bool = True  # of the DATA field
    without_stf: bool = False  # off, so that a transmitter that spoils its STF loses frames

    _seed = field_validator("scrambler_seed", mode="before")(seven_bits)

    @property
    def sample_rate_hz(self) -> float:
        return self.bandwidth_mhz * 1e6

    @property
    def min_sample_rate_hz(self) -> float:
        return self.sample_rate_hz * (fmt.TONES.size + 1) / fmt.FFT_SIZE

    @property
    def rates(self) -> Sequence[Rate]:
        return [
            Rate(
                fmt.clocked_mbps(m, self.sample_rate_hz),
                m.modulation,
                m.code_rate if self.coding else fmt.UNCODED,
                m.bits_per_point,
            )
            for m in fmt.MODES
        ]

    @property
    def tones(self) -> Ints:
        return fmt.TONES.copy()

    @property
    def caveats(self) -> tuple[str, ...]:
        notes = {
            "Coding is off: these frames are not 802.11a's own.": not self.coding,
            "Frames count even with no STF, which a station needs.": self.without_stf,
        }
        return tuple(note for note, holds in notes.items() if holds)

    def snr_db_for(self, ebn0_db: float, rate_mbps: float) -> float:
        """Eb is the energy in the data tones, without that in the guard and the pilots."""
        bits = self._mode(rate_mbps).data_bits / fmt.DATA_COUNT
        return ebn0_db + 10 * math.log10(bits * fmt.TONES.size / fmt.FFT_SIZE)

    def frame_samples(self, length: int, *, rate_mbps: float) -> int:
        return fmt.HEADER_END + fmt.SYMBOL * self._mode(rate_mbps, length).symbol_count(length)

    def free_choices(self) -> Iterator[Self]:
        known = self.scrambler_seed or not self.coding
        seeds = [f"{n:07b}" for n in ([self._known_seed] if known else range(1, 128))]
        for window in [self.window] if "window" in self.model_fields_set else [False, True]:
            for seed in seeds:
                yield self.model_copy(update={"scrambler_seed": seed, "window": window})

    def symbols_like(self, frame: Frame, psdu: bytes) -> Symbols:
        alike = self.model_copy(update={"scrambler_seed": frame.scrambler_seed})
        return alike.transmit(
            [psdu], rate_mbps=frame.rate_mbps, rng=np.random.default_rng(0)
        ).symbols[0]

    def transmit(
        self,
        psdus: Sequence[bytes],
        *,
        rate_mbps: float,
        rng: np.random.Generator,
        oversample: int = 1,
    ) -> Transmission:
        lengths = {len(psdu) for psdu in psdus}
        if len(lengths) != 1:
            raise ValueError(f"give one or more PSDUs of one length, not lengths {sorted(lengths)}")
        if not oversample >= 1:
            raise ValueError(f"oversample must be 1 or more, not {oversample}")
        mode = self._mode(rate_mbps, lengths.pop())
        seeds = rng.integers(1, 128, len(psdus))
        if self.scrambler_seed or not self.coding:
            seeds[:] = self._known_seed
        octets = np.frombuffer(b"".join(psdus), np.uint8).reshape(len(psdus), -1)
        return _transmitter.transmit(
            octets, mode, seeds=seeds, window=self.window, oversample=oversample
        )

    def stages(self, psdu: bytes, *, rate_mbps: float) -> dict[str, NDArray[Any]]:
        """The output of each stage, with the standard's example seed unless one is set.

        Bits are flat and in time order: `header` (SIGNAL), `data` (SERVICE, PSDU, tail and pad),
        `scrambler`, `encoder`, `puncturer`, `interleaver`. These have a row a symbol: `mapper`
        (48 points), `pilots` (tones -32 to 31), `ifft` (64 samples), `guard` (80). SIGNAL's own
        are `header.encoder` and so on. `preamble.stf` and `preamble.ltf` are tones; `preamble` and
        `waveform` are samples.
        """
        mode = self._mode(rate_mbps, len(psdu))
        return _transmitter.stages(psdu, mode, seed=self._known_seed, window=self.window)

    def _receive(
        self, iq: Iq | Iterable[Iq], sample_rate_hz: float, *, symbols: bool
    ) -> Iterator[Frame | Undecoded]:
        receiver = Receiver(
            base_rate_hz=self.sample_rate_hz,
            input_rate_hz=sample_rate_hz,
            options=Options(
                soft_bits=1 if self.decisions == "hard" else self.soft_bits,
                keep_symbols=symbols,
                uncoded_seed=None if self.coding else self._known_seed,
            ),
            without_stf=self.without_stf,
        )
        return receiver.run([iq] if isinstance(iq, np.ndarray) else iq)

    def inspect(
        self, iq: Iq, frame: Frame, truth: Symbols, *, sample_rate_hz: float, options: EvmOptions
    ) -> Inspection:
        return inspect(
            self._fit(iq, frame, truth, sample_rate_hz), self._mode(frame.rate_mbps), options
        )

    def required_snr_db(self, rate_mbps: float, *, length: int, per: float = 0.1) -> float:
        if not self.coding:
            return super().required_snr_db(rate_mbps, length=length, per=per)
        return required_snr_db(self._mode(rate_mbps), length, per)

    def symptoms(
        self, iq: Iq, frames: Sequence[tuple[Frame, Symbols]], *, sample_rate_hz: float
    ) -> Symptoms | None:
        fits = [self._fit(iq, frame, truth, sample_rate_hz) for frame, truth in frames]
        return symptoms(fits, base_rate_hz=self.sample_rate_hz) if fits else None

    def rhythm(self, iq: Iq) -> Rhythm | None:
        return rhythm(iq)

    def examine(
        self,
        iq: Iq,
        events: Sequence[Frame | Undecoded],
        *,
        sample_rate_hz: float,
        first_sample: int = 0,
        psdus: Sequence[bytes] = (),
        rate_mbps: float | None = None,
    ) -> list[Finding]:
        if not self.coding:
            return []
        examiner = Examiner(iq, events, step=sample_rate_hz / self.sample_rate_hz)
        timing = examiner.timing_faults(first_sample)
        if not psdus or (timing and timing[0].stage):
            return timing
        modes = [self._mode(rate_mbps)] if rate_mbps else examiner.likely_modes(self.sample_rate_hz)
        found = [finding for mode in modes if (finding := examiner.departure(psdus, mode))]
        best = min(found, key=lambda finding: finding.stage is None, default=None)
        return [best] if best and (best.stage or not timing) else timing

    def rule(
        self, limits: LimitSet, name: str, *, rate_mbps: float, frequency_hz: float | None
    ) -> Rule:
        """A slower clock narrows everything, and lowers each level with the noise."""
        found = limits.rule(
            name,
            rate_mbps=self._mode(rate_mbps).mbps,
            frequency_hz=frequency_hz or self.usual_frequency_hz,
            bandwidth_mhz=self.bandwidth_mhz,
        )
        share = self.bandwidth_mhz / 20
        if share == 1:
            return found
        if name == "mask":
            return Rule([[hz * share, dbr] for hz, dbr in found.value], found.source, False)
        if name in ("adjacent_hz", "non_adjacent_hz"):
            return Rule(found.value * share, found.source, False)
        if name.endswith("_dbm") and name != "max_input_dbm":
            return Rule(found.value + 3 * math.log2(share), found.source, False)
        return found

    def _fit(self, iq: Iq, frame: Frame, truth: Symbols, sample_rate_hz: float) -> Fit:
        step = sample_rate_hz / self.sample_rate_hz
        return fit_frame(iq, frame, truth.points, step=step, base_rate_hz=self.sample_rate_hz)

    def theory(self, snr_db: Floats, *, rate_mbps: float, length: int) -> Theory | None:
        mode = self._mode(rate_mbps, length)
        return (
            ideal_rates(snr_db, mode, length)
            if (self.decisions, self.soft_bits) == ("soft", 8) or not self.coding
            else None
        )

    def fitted_to(self, sample_rate_hz: float) -> Self:
        """The widest clocking that the recording can hold."""
        if "bandwidth_mhz" in self.model_fields_set or sample_rate_hz >= self.min_sample_rate_hz:
            return self
        narrower = (self.model_copy(update={"bandwidth_mhz": mhz}) for mhz in (10, 5))
        return next((phy for phy in narrower if sample_rate_hz >= phy.min_sample_rate_hz), self)

    def _mode(self, rate_mbps: float, length: int = 1) -> fmt.Mode:
        self.check_length(length, fmt.MAX_LENGTH)
        mode = fmt.MODES[self.rates.index(self.rate(rate_mbps))]
        return mode if self.coding else fmt.WITHOUT_CODE[mode]

    @property
    def _known_seed(self) -> int:
        return int(self.scrambler_seed or _EXAMPLE_SEED, 2)
