"""802.11's frequency-hopping PHY behind the interface that every PHY shares."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from hil.core.arrays import Ints, Iq
from hil.dsp.lfsr import unpack
from hil.phy import streaming
from hil.phy.base import Frame, Phy, Rate, Symbols, Transmission, Undecoded
from hil.phy.dot11fh import _format as fmt
from hil.phy.dot11fh import _receiver

_LEVEL = 0.5
_TYPICAL_ESN0_DB = {1: 18.5, 2: 22.0}


class Dot11fh(Phy):
    """One channel at 8 MS/s, or with `hopping: digital` the whole band."""

    name: ClassVar[str] = "802.11-fh"
    usual_frequency_hz: ClassVar[float] = 2441e6
    recognised: ClassVar[bool] = True
    knows_ideal: ClassVar[bool] = False

    hopping: Literal["none", "digital", "retune"] = "none"
    domain: fmt.Domain = "north_america"
    pattern: int | None = None  # by default, the domain's first

    @model_validator(mode="after")
    def _has_the_pattern(self) -> Self:
        patterns = fmt.PATTERNS[self.domain]
        if self.pattern not in (None, *patterns):
            raise ValueError(
                f"the patterns of {self.domain} are {patterns[0]} to {patterns[-1]}, not "
                f"{self.pattern}"
            )
        return self

    @property
    def caveats(self) -> tuple[str, ...]:
        return (
            "Unconfirmed in 802.11-fh: the deviations, the header's bit layout, the rule of bias "
            "suppression, and the hop pattern after its ninth hop.",
        )

    @property
    def channels(self) -> Ints:
        """In the order of the hops. Channel n is at 2400 + n MHz."""
        return fmt.hop_channels(
            self.domain, fmt.PATTERNS[self.domain][0] if self.pattern is None else self.pattern
        )

    @property
    def _step(self) -> int:
        return {"north_america": 11, "japan": 4}[self.domain] if self.hopping == "digital" else 1

    @property
    def sample_rate_hz(self) -> float:
        return self._step * _receiver.RATE_HZ

    @property
    def min_sample_rate_hz(self) -> float:
        return (1 + (self.channels.size if self.hopping == "digital" else 1)) * 1e6

    @property
    def rates(self) -> Sequence[Rate]:
        return [Rate(1, "2GFSK", "", 1), Rate(2, "4GFSK", "", 1)]

    def symbol_rate_hz(self, rate_mbps: float) -> float:
        return fmt.SYMBOL_RATE_HZ

    def dwell_frequency_hz(self, dwell: int) -> float | None:
        return (
            2400e6 + 1e6 * int(self.channels[dwell % self.channels.size])
            if self.hopping == "retune"
            else None
        )

    def frame_samples(self, length: int, *, rate_mbps: float) -> int:
        self.check_length(length, fmt.MAX_LENGTH)
        return (
            self._step
            * _receiver.TIMES
            * (fmt.LEAD + fmt.symbol_count(length, int(self.rate(rate_mbps).mbps)))
        )

    def _bits(self, psdu: bytes, rate_mbps: float) -> dict[str, NDArray[Any]]:
        self.frame_samples(len(psdu), rate_mbps=rate_mbps)
        mbps, data = int(rate_mbps), unpack(np.frombuffer(psdu, np.uint8))
        header = fmt.header_bits(len(psdu), mbps)
        numbers = fmt.balanced(fmt.whitened(data), mbps, float(fmt.LEVELS[1][header].sum()))
        return {
            "preamble": fmt.PREAMBLE,
            "header": header,
            "data": data,
            "scrambler": fmt.whitened(data),
            "encoder": fmt.as_bits(numbers, mbps).reshape(-1, mbps),
        }

    def stages(self, psdu: bytes, *, rate_mbps: float) -> dict[str, NDArray[Any]]:
        """`encoder` has a row of bits for each symbol after bias suppression."""
        found = self._bits(psdu, rate_mbps)
        return found | {"waveform": self._waveform(found, 1, 0)}

    def _waveform(self, found: dict[str, NDArray[Any]], times: int, hop: int) -> Iq:
        mbps, band = found["encoder"].shape[1], fmt.CHANNELS[self.domain]
        levels = np.append(
            fmt.LEVELS[1][np.append(fmt.PREAMBLE, found["header"])],
            fmt.LEVELS[mbps][found["encoder"] @ (1 << np.arange(mbps)[::-1])],
        )
        offset = (
            self.channels[hop % self.channels.size] - (band[0] + band[-1]) // 2
            if self.hopping == "digital"
            else 0
        )
        return fmt.modulated(
            levels, times * self._step * _receiver.TIMES, 1e6 * offset
        ) * np.float32(_LEVEL)

    def transmit(
        self,
        psdus: Sequence[bytes],
        *,
        rate_mbps: float,
        rng: np.random.Generator,
        oversample: int = 1,
    ) -> Transmission:
        """Hopping digitally, each frame is on the pattern's next channel, from its first."""
        found = [self._bits(psdu, rate_mbps) for psdu in psdus]
        rows = np.array([self._waveform(bits, oversample, hop) for hop, bits in enumerate(found)])
        return Transmission(rows, [_symbols(bits) for bits in found])

    def symbols_like(self, frame: Frame, psdu: bytes) -> Symbols:
        return _symbols(self._bits(psdu, frame.rate_mbps))

    def _receive(
        self, iq: Iq | Iterable[Iq], sample_rate_hz: float, *, symbols: bool
    ) -> Iterator[Frame | Undecoded]:
        following: streaming.Next = partial(_receiver.following, keep_symbols=symbols)
        if self.hopping == "digital":
            following = _receiver.Hopping(fmt.CHANNELS[self.domain], self._step, symbols).following
        return streaming.events(
            iq,
            following,
            step=sample_rate_hz / self.sample_rate_hz,
            longest=self._step * _receiver.LONGEST,
        )

    def required_snr_db(self, rate_mbps: float, *, length: int, per: float = 0.1) -> float:
        """No closed form is known for it. This is about what this receiver needs."""
        return _TYPICAL_ESN0_DB[int(rate_mbps)] + self.snr_db_for(0, 1)


def _symbols(found: dict[str, NDArray[Any]]) -> Symbols:
    return Symbols(np.zeros((0, 1), np.complex64), found["encoder"].reshape(-1, 1))
