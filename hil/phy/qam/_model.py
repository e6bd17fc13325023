"""The options of `qam`, and its transmitter."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from hil.core.arrays import Iq, Octets
from hil.dsp.lfsr import unpack
from hil.dsp.pulses import shaped
from hil.dsp.qam import constellation
from hil.phy import own_link, streaming
from hil.phy.base import Frame, Rate, Undecoded
from hil.phy.mapped_link import MappedLink, Script
from hil.phy.qam import _format as fmt
from hil.phy.qam._receiver import Receiver


class Qam(MappedLink):
    """Its base rate is two samples a symbol.

    >>> phy = Qam(modulation="8psk", baud_hz=1e6)
    >>> sent = phy.transmit([phy.with_fcs(b"hello")], rate_mbps=3, rng=np.random.default_rng(0))
    >>> [(frame.psdu[:-4], frame.fcs_ok) for frame in phy.receive(sent.iq[0])]
    [(b'hello', True)]
    """

    name: ClassVar[str] = "qam"
    preamble_samples: ClassVar[int] = fmt.SAMPLES * (fmt.QUIET + fmt.HEAD)

    baud_hz: float = Field(10e6, ge=1e3, le=1e11)
    roll_off: float = Field(0.35, ge=0.1, le=1)
    equaliser_taps: int = Field(0, ge=0, le=64)  # a symbol apart, trained on the preamble

    @property
    def sample_rate_hz(self) -> float:
        return fmt.SAMPLES * self.baud_hz

    @property
    def min_sample_rate_hz(self) -> float:
        return self.baud_hz * (1 + self.roll_off)

    @property
    def symbol_bits(self) -> int:
        return self.bits_per_point

    @property
    def rates(self) -> Sequence[Rate]:
        return self.only_rate(self.baud_hz)

    def snr_db_for(self, ebn0_db: float, rate_mbps: float) -> float:
        return ebn0_db + 10 * math.log10(self.bits_per_point / fmt.SAMPLES)

    def frame_samples(self, length: int, *, rate_mbps: float) -> int:
        self.rate(rate_mbps)
        return fmt.SAMPLES * (2 * fmt.QUIET + fmt.HEAD + self.symbol_count(length))

    def mapped(self, labels: Octets) -> Iq:
        return np.asarray(constellation(self.bits_per_point).take(labels))

    def waveform(self, points: Iq, length: int, oversample: int) -> Iq:
        head = np.tile(np.pad(fmt.head_points(length), (fmt.QUIET, 0)), (len(points), 1))
        symbols, times = (
            np.hstack([head, points[..., 0]]) * np.float32(fmt.RMS),
            fmt.SAMPLES * oversample,
        )
        return shaped(symbols, "root_raised_cosine", times, roll_off=self.roll_off, tail=fmt.QUIET)

    def stages(self, psdu: bytes, *, rate_mbps: float) -> dict[str, NDArray[Any]]:
        sent = self.transmit([psdu], rate_mbps=rate_mbps, rng=np.random.default_rng(0))
        bits = self.symbol_count(len(psdu)) * self.symbol_bits
        return {
            "preamble": fmt.PREAMBLE,
            "header": own_link.header_bits(len(psdu)),
            "data": unpack(np.frombuffer(psdu, np.uint8)),
            "scrambler": unpack(self.scrambled([psdu], bits)[0])[:bits],
            "mapper": sent.symbols[0].points,
            "waveform": sent.iq[0],
        }

    def _receive(
        self, iq: Iq | Iterable[Iq], sample_rate_hz: float, *, symbols: bool
    ) -> Iterator[Frame | Undecoded]:
        longest = self.frame_samples(own_link.MAX_LENGTH, rate_mbps=self.rates[0].mbps)
        return streaming.events(
            iq,
            Receiver(self, keep_symbols=symbols).following,
            step=sample_rate_hz / self.sample_rate_hz,
            longest=longest + longest // 500,
        )

    def receive_ideally(self, iq: Iq, script: Script) -> Iterator[Frame]:
        return Receiver(self, keep_symbols=True).told(iq, script)
