"""What the links for a user's own waveform share: one rate, and a header that is hard to lose."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from hil.core.arrays import Bits, Floats, Ints, Iq
from hil.dsp.codes import walsh
from hil.dsp.lfsr import lfsr_octets, unpack
from hil.phy.base import Frame, Phy, Rate, Symbols, Theory, Transmission

MAX_LENGTH, HEADER_BITS = 4095, 128
_WORDS = walsh(64)


def noise_bits(count: int, seed: int = 1) -> Bits:
    """PRBS-31, well past its seed."""
    start = np.array([(0x2545F491 * seed + 0x1234567) % (2**31 - 1) + 1])
    return unpack(lfsr_octets(start, degree=31, tap=28, count=count // 8 + 65))[0, 512:][:count]


_COVER = noise_bits(HEADER_BITS, 2)


def header_bits(length: int) -> Bits:
    """Six bits choose each of two Walsh words. It holds at 10 dB less than a plain bit does."""
    return np.asarray((_WORDS[[length % 64, length // 64]].ravel() < 0) ^ _COVER, np.uint8)


def read_headers(soft: Floats) -> Ints:
    """A length for each row, where positive means 0; or 0, if noise could as well have made it."""
    soft = soft.reshape(-1, 2, 64) * (1.0 - 2.0 * _COVER.reshape(2, 64))
    fits = soft @ _WORDS
    sure = (fits.max(axis=2) > 3.2 * np.linalg.norm(soft, axis=2)).all(axis=1)
    return np.asarray(fits.argmax(axis=2) @ [1, 64] * sure)


def read_header(soft: Floats) -> int | None:
    return int(read_headers(soft)[0]) or None


def whitened(bits: Bits) -> Bits:
    """It is its own inverse, and spreads no error."""
    return np.asarray(bits ^ np.resize(_WHITENING, bits.shape[-1]))


_WHITENING = noise_bits(8 * MAX_LENGTH + 8, 3)


class OwnWaveform(Phy):
    """A preamble, the header and the whitened PSDU, whose last symbol is filled with zeros."""

    usual_frequency_hz: ClassVar[float] = 2437e6
    max_cfo_hz: float = Field(100e3, ge=0, le=1e7)  # that the receiver searches

    @property
    @abstractmethod
    def symbol_bits(self) -> int: ...

    @abstractmethod
    def bit_error_rate(self, ebn0: Floats) -> Floats: ...

    @staticmethod
    def rounded_mbps(bits_per_second: float) -> float:
        mbps = float(f"{bits_per_second / 1e6:.4g}")
        return int(mbps) if mbps.is_integer() else mbps

    def symbol_count(self, length: int) -> int:
        self.check_length(length, MAX_LENGTH)
        return -(-8 * length // self.symbol_bits)

    def theory(self, snr_db: Floats, *, rate_mbps: float, length: int) -> Theory:
        ber = self.bit_error_rate(10 ** ((np.asarray(snr_db) - self.snr_db_for(0, rate_mbps)) / 10))
        return Theory(-np.expm1(8 * length * np.log1p(-ber)), ber, ber)


class OwnLink(OwnWaveform):
    """One whose modulator takes bits."""

    @property
    @abstractmethod
    def modulation_name(self) -> str: ...

    @abstractmethod
    def modulate(
        self, header: Bits, bits: Bits, rng: np.random.Generator, oversample: int
    ) -> tuple[Iq, Iq]:
        """Samples and points, a row for each row of `bits`."""

    @abstractmethod
    def points_of(self, bits: Bits) -> Iq: ...

    @property
    def rates(self) -> Sequence[Rate]:
        mbps = self.rounded_mbps(self.symbol_bits * self.symbol_rate_hz(0))
        return [Rate(mbps, self.modulation_name, "", 1)]

    def air_bits(self, psdu: bytes) -> Bits:
        bits = unpack(np.frombuffer(psdu, np.uint8))
        return whitened(
            np.pad(bits, (0, self.symbol_count(len(psdu)) * self.symbol_bits - bits.size))
        )

    @staticmethod
    def psdu_of(bits: Bits, length: int) -> bytes:
        return np.packbits(whitened(bits)[: 8 * length], bitorder="little").tobytes()

    def transmit(
        self,
        psdus: Sequence[bytes],
        *,
        rate_mbps: float,
        rng: np.random.Generator,
        oversample: int = 1,
    ) -> Transmission:
        self.rate(rate_mbps)
        bits = np.array([self.air_bits(psdu) for psdu in psdus])
        iq, points = self.modulate(header_bits(len(psdus[0])), bits, rng, oversample)
        return Transmission(
            iq, [Symbols(p[:, None], b[:, None]) for p, b in zip(points, bits, strict=True)]
        )

    def symbols_like(self, frame: Frame, psdu: bytes) -> Symbols:
        bits = self.air_bits(psdu)
        return Symbols(self.points_of(bits[None])[0][:, None], bits[:, None])

    def stages(self, psdu: bytes, *, rate_mbps: float) -> dict[str, NDArray[Any]]:
        bits, sent = (
            self.air_bits(psdu),
            self.transmit([psdu], rate_mbps=rate_mbps, rng=np.random.default_rng(0)),
        )
        return {
            "header": header_bits(len(psdu)),
            "data": unpack(np.frombuffer(psdu, np.uint8)),
            "scrambler": bits.reshape(-1, self.symbol_bits),
            "waveform": sent.iq[0],
        }
