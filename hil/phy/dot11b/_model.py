"""802.11b behind the interface that every PHY shares."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
import scipy
from numpy.typing import NDArray
from pydantic import field_validator

from hil.core.arrays import Floats, Iq
from hil.core.errors import SettingError
from hil.dsp import error_rates
from hil.dsp.lfsr import unpack
from hil.dsp.ofdm import power
from hil.dsp.pulses import Shape, shaped
from hil.phy import streaming
from hil.phy.base import Frame, Phy, Rate, Symbols, Theory, Transmission, Undecoded, seven_bits
from hil.phy.dot11b import _centres as centres
from hil.phy.dot11b import _examiner
from hil.phy.dot11b import _format as fmt
from hil.phy.dot11b._receiver import LONGEST, Receiver
from hil.phy.signs import EvmOptions, Finding, Inspection, Rhythm, Symptoms

_RAMP_CHIPS = 6
_WIDEST_CHIPS = 16  # samples a chip, up to which the samples as given are kept for EVM


class Dot11b(Phy):
    """The 802.11b reference transmitter and receiver.

    >>> phy = Dot11b(preamble="short")
    >>> sent = phy.transmit([phy.with_fcs(b"hello")], rate_mbps=11, rng=np.random.default_rng(0))
    >>> [(frame.psdu[:-4], frame.fcs_ok) for frame in phy.receive(sent.iq[0])]
    [(b'hello', True)]
    """

    name: ClassVar[str] = "802.11b"
    preamble_samples: ClassVar[int] = 72 * 11
    usual_frequency_hz: ClassVar[float] = 2437e6
    recognised: ClassVar[bool] = True
    oversample: ClassVar[int] = 2

    preamble: Literal["long", "short"] = "long"
    pulse: Shape = "raised_cosine"
    locked_clocks: bool = False
    scrambler_seed: str | None = None  # Z1 first; by default the preamble's own
    detection: Literal["differential", "coherent"] = "differential"  # of Barker symbols

    _seed = field_validator("scrambler_seed", mode="before")(seven_bits)

    @property
    def sample_rate_hz(self) -> float:
        return fmt.CHIP_RATE_HZ

    @property
    def min_sample_rate_hz(self) -> float:
        return fmt.CHIP_RATE_HZ

    @property
    def width_hz(self) -> float:
        return 1.5 * fmt.CHIP_RATE_HZ

    @property
    def rates(self) -> Sequence[Rate]:
        return [Rate(mode.mbps, mode.modulation, "", 1) for mode in fmt.MODES]

    def symbol_rate_hz(self, rate_mbps: float) -> float:
        return fmt.CHIP_RATE_HZ / self._mode(rate_mbps).chips

    def frame_samples(self, length: int, *, rate_mbps: float) -> int:
        mode = self._sendable(rate_mbps, length)
        return 11 * fmt.PREAMBLES[self.preamble].symbols + mode.chips * mode.symbol_count(length)

    def free_choices(self) -> Iterator[Self]:
        for locked in (
            [self.locked_clocks] if "locked_clocks" in self.model_fields_set else [False, True]
        ):
            yield self.model_copy(update={"locked_clocks": locked})

    def stages(self, psdu: bytes, *, rate_mbps: float) -> dict[str, NDArray[Any]]:
        """Bits: `preamble` (SYNC and SFD), `header`, `data` and `scrambler`. A row a symbol:
        `mapper` (its phase) and `spreader` (its chips). Those of the preamble and the header
        together are `header.scrambler` and so on. `waveform` is all the chips.
        """
        preamble = fmt.PREAMBLES[self.preamble]
        found = fmt.stages(
            psdu,
            self._sendable(rate_mbps, len(psdu)),
            preamble,
            seed=self.scrambler_seed or preamble.seed,
            service=fmt.LOCKED_CLOCKS * self.locked_clocks,
        )
        return found | {"waveform": np.append(found["header.spreader"], found["spreader"])}

    def transmit(
        self,
        psdus: Sequence[bytes],
        *,
        rate_mbps: float,
        rng: np.random.Generator,
        oversample: int = 1,
    ) -> Transmission:
        """A chip a sample at the base rate, and shaped above it."""
        rows, symbols = [], []
        for psdu in psdus:
            found = self.stages(psdu, rate_mbps=rate_mbps)
            rows.append(found["waveform"])
            points = found["spreader"].reshape(-1, 1) * found["header.mapper"][-1].conj()
            symbols.append(Symbols(points, found["scrambler"][:, None]))
        if oversample == 1:
            return Transmission(np.array(rows), symbols)
        iq, ramp = shaped(np.array(rows), self.pulse, oversample), _RAMP_CHIPS * oversample
        iq[:, :ramp] *= np.sin(np.pi / 2 * (np.arange(ramp, dtype=np.float32) + 1) / ramp) ** 2
        return Transmission(iq * np.float32(0.5), symbols)  # the pulses overshoot

    def symbols_like(self, frame: Frame, psdu: bytes) -> Symbols:
        mode = self._mode(frame.rate_mbps)
        bits = fmt.scramble(unpack(np.frombuffer(psdu, np.uint8)), frame.details["state"])
        return Symbols(fmt.to_chips(fmt.to_labels(bits, mode), mode).reshape(-1, 1), bits[:, None])

    def _receive(
        self, iq: Iq | Iterable[Iq], sample_rate_hz: float, *, symbols: bool
    ) -> Iterator[Frame | Undecoded]:
        chips = sample_rate_hz / fmt.CHIP_RATE_HZ
        receiver = Receiver(self.detection == "coherent", symbols, min(chips, 2))
        if not 2 < chips <= _WIDEST_CHIPS:
            return streaming.events(iq, receiver.following, step=chips / 2, longest=LONGEST)
        recent = streaming.Recent(round(chips / 2 * streaming.held_samples(LONGEST)))
        events = streaming.events(
            recent.watch(iq), receiver.following, step=chips / 2, longest=LONGEST
        )
        return (_unfiltered(event, recent, sample_rate_hz) for event in events)

    def _fit(self, iq: Iq, frame: Frame, truth: Symbols, sample_rate_hz: float) -> centres.Fit:
        return centres.fit(
            iq,
            frame,
            truth.points,
            samples_a_chip=sample_rate_hz / fmt.CHIP_RATE_HZ,
            sample_rate_hz=sample_rate_hz,
        )

    def inspect(
        self, iq: Iq, frame: Frame, truth: Symbols, *, sample_rate_hz: float, options: EvmOptions
    ) -> Inspection:
        found = self._fit(iq, frame, truth, sample_rate_hz)
        # The standard's test pattern puts an eleventh of the power in its strongest line.
        figures = {"carrier_suppression_db": -10 * math.log10(11 * abs(found.leak) ** 2 + 1e-12)}
        return centres.inspection(found, figures | _ramps(iq, frame, sample_rate_hz))

    def symptoms(
        self, iq: Iq, frames: Sequence[tuple[Frame, Symbols]], *, sample_rate_hz: float
    ) -> Symptoms | None:
        fits = [
            self._fit(iq, frame, truth, sample_rate_hz)
            for frame, truth in frames
            if truth.points.size > 64
        ]
        return (
            centres.symptoms(fits, [frame for frame, _ in frames], fmt.CHIP_RATE_HZ)
            if fits
            else None
        )

    def rhythm(self, iq: Iq) -> Rhythm | None:
        return _examiner.rhythm(iq)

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
        return _examiner.examine(iq, events, psdus, step=sample_rate_hz / (2 * fmt.CHIP_RATE_HZ))

    def theory(self, snr_db: Floats, *, rate_mbps: float, length: int) -> Theory:
        """The descrambler makes three errors of each. For CCK it is a union bound."""
        mode, snr = self._mode(rate_mbps), 10 ** (np.asarray(snr_db) / 10)
        ebn0 = snr * mode.chips / mode.bits
        if mode.chips == 8:
            words = fmt.to_chips(np.add.outer(4 * mode.word_of, np.arange(4)).ravel(), mode)
            distances, counts = np.unique(
                power(words[1:] - words[0]).sum(axis=1).round(), return_counts=True
            )
            events = np.minimum(
                error_rates.q(np.sqrt(np.multiply.outer(snr, distances) / 2)) @ counts, 1
            )
            raw = np.minimum(events * 0.45, 0.5)
        elif self.detection == "coherent":
            wrong = error_rates.psk(ebn0)
            raw, events = 2 * wrong * (1 - wrong), mode.bits * wrong
        else:
            raw = error_rates.dpsk(ebn0, mode.bits)
            events = np.minimum(
                mode.bits * raw * (0.85 if mode.bits == 1 else 0.97), 1
            )  # some come in pairs
        per = -np.expm1(mode.symbol_count(length) * np.log1p(-events * (1 - 1e-12)))
        return Theory(per, (1 - (1 - 2 * raw) ** 3) / 2, raw)

    def _mode(self, rate_mbps: float) -> fmt.Mode:
        return fmt.MODES[self.rates.index(self.rate(rate_mbps))]

    def _sendable(self, rate_mbps: float, length: int) -> fmt.Mode:
        self.check_length(length, fmt.MAX_LENGTH)
        if self.preamble == "short" and rate_mbps == 1:
            raise SettingError(
                "preamble",
                "a short preamble cannot carry 1 Mb/s. Use `preamble: long`, or 2 Mb/s or more.",
            )
        return self._mode(rate_mbps)


def _unfiltered(
    event: streaming.Event, recent: streaming.Recent, rate_hz: float
) -> streaming.Event:
    """Cutting a wide pulse down to the receiver's band smears it, through no fault of its own."""
    if not isinstance(event, Frame) or event.evm_db < 3 - event.snr_db:
        return event
    chips, sent = rate_hz / fmt.CHIP_RATE_HZ, event.details["judged"]
    count = round(event.details["payload_after"] + chips * (sent.size + 32))
    iq, frame = recent.samples(event.start_sample, count), event.moved(-event.start_sample)
    found = centres.fit(iq, frame, sent, samples_a_chip=chips, sample_rate_hz=rate_hz)
    evm_db = 10 * math.log10(float(power(found.heard - found.sent).mean()) + 1e-15)
    return replace(event, evm_db=min(event.evm_db, evm_db))


def _ramps(iq: Iq, frame: Frame, sample_rate_hz: float) -> dict[str, float]:
    """From 10 to 90 % of the frame's power, and back.

    A ramp that the capture cuts off gives none.
    """
    micro = sample_rate_hz / 1e6
    reach, width = (
        round(20 * micro),
        max(1, round(0.75 * micro)),
    )  # which smooths the chips' own ripple
    level, found = float(power(iq[frame.start_sample : frame.end_sample]).mean()), {}
    for name, edge, way in (
        ("ramp_up_us", frame.start_sample, 1),
        ("ramp_down_us", frame.end_sample, -1),
    ):
        part = power(iq[max(0, edge - reach) : edge + reach])[::way]
        envelope = scipy.ndimage.uniform_filter1d(part.astype(float), width) / (level + 1e-30)
        high = int((envelope >= 0.9).argmax()) if envelope.size else 0
        if (low := np.flatnonzero(envelope[:high] <= 0.1)).size:
            found[name] = float(high - low[-1]) / micro
        elif edge - reach >= 0 and edge + reach <= iq.size and frame.snr_db > 15:
            found[name] = 20.0  # at the least
    return found
