"""`fhss`: M-ary FSK that hops slowly or fast inside a wide baseband, detected without its phase."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hil.core.arrays import Bits, Floats, Ints, Iq
from hil.dsp import error_rates
from hil.dsp.finder import Finder
from hil.dsp.mixing import phasors
from hil.dsp.ofdm import power
from hil.phy import own_link, streaming
from hil.phy.base import Frame, Symbols, Undecoded, fcs_checks
from hil.phy.own_link import HEADER_BITS, OwnLink

_PREAMBLE_SYMBOLS, _TRACKED_CHIPS = 32, 256
_LEVEL = 0.25


class Fhss(OwnLink):
    """A chip is one tone on one channel. Tones are a chip rate apart, and so orthogonal."""

    name: ClassVar[str] = "fhss"

    fsk_order: Literal[2, 4, 8, 16] = 2
    channels: int = Field(16, ge=1, le=256)
    chip_rate_hz: float = Field(250e3, ge=100, le=1e8)
    symbols_per_hop: int = Field(1, ge=1, le=10**6)
    hops_per_symbol: int = Field(1, ge=1, le=16)
    hop_seed: int = Field(1, ge=0, lt=2**31)
    # With `normalised`, a symbol's hops have equal votes: a jammed one cannot outweigh the rest.
    combining: Literal["normalised", "square_law"] = "normalised"
    max_cfo_hz: float = Field(20e3, ge=0, le=1e7)

    @model_validator(mode="after")
    def _one_pace(self) -> Self:
        if min(self.symbols_per_hop, self.hops_per_symbol) > 1:
            raise ValueError(
                "hopping is slow or fast. Give one of symbols_per_hop and hops_per_symbol"
            )
        if self.chip_samples * self.hops_per_symbol / self.symbol_bits > 1024:
            raise ValueError(
                "a bit would take over 1024 samples. Use fewer channels, tones or hops"
            )
        return self

    @property
    def chip_samples(self) -> int:
        """A fifth of the band is left empty, for filters."""
        return max(8, 2 * math.ceil(self.fsk_order * self.channels * 5 / 8))

    @property
    def sample_rate_hz(self) -> float:
        return self.chip_samples * self.chip_rate_hz

    @property
    def min_sample_rate_hz(self) -> float:
        return (self.fsk_order * self.channels + 1) * self.chip_rate_hz

    @property
    def symbol_bits(self) -> int:
        return self.fsk_order.bit_length() - 1

    @property
    def modulation_name(self) -> str:
        return f"{self.fsk_order}-FSK"

    def symbol_rate_hz(self, rate_mbps: float) -> float:
        return self.chip_rate_hz / self.hops_per_symbol

    def frame_samples(self, length: int, *, rate_mbps: float) -> int:
        self.rate(rate_mbps)
        return (
            (_PREAMBLE_SYMBOLS + HEADER_BITS + self.symbol_count(length))
            * self.hops_per_symbol
            * self.chip_samples
        )

    def hops(self, chips: int) -> Ints:
        """Each chip's channel.

        Every round visits them all. The preamble and the header hop at each chip.
        """
        fast = (_PREAMBLE_SYMBOLS + HEADER_BITS) * self.hops_per_symbol
        turns = np.append(
            np.arange(fast), fast + np.arange(max(chips - fast, 0)) // self.symbols_per_hop
        )[:chips]
        rounds = int(turns[-1]) // self.channels + 1
        draws = np.packbits(
            own_link.noise_bits(32 * rounds * self.channels, self.hop_seed + 5)
        ).view(">u4")
        return np.asarray(np.argsort(draws.reshape(rounds, -1), kind="stable").ravel()[turns])

    def bank(self, times: int = 1) -> Iq:
        """A row for each tone of each channel. Each makes an odd number of half turns."""
        turns = np.arange(self.fsk_order * self.channels) + 0.5 - self.fsk_order * self.channels / 2
        return phasors(
            2
            * np.pi
            * np.outer(turns, np.arange(self.chip_samples * times) / (self.chip_samples * times))
        )

    def waveform(self, symbols: Ints, times: int = 1) -> Iq:
        chips = np.repeat(symbols, self.hops_per_symbol, axis=1)
        rows = (self.bank(times) * np.float32(_LEVEL))[
            self.fsk_order * self.hops(chips.shape[1]) + chips
        ]
        rows[:, 1::2] *= -1  # which keeps the phase unbroken
        return np.asarray(rows.reshape(len(symbols), -1))

    @property
    def preamble(self) -> Ints:
        return np.asarray(own_link.noise_bits(_PREAMBLE_SYMBOLS, 6) * (self.fsk_order - 1), int)

    def points_of(self, bits: Bits) -> Iq:
        return np.zeros((len(bits), 0), np.complex64)

    def modulate(
        self, header: Bits, bits: Bits, rng: np.random.Generator, oversample: int
    ) -> tuple[Iq, Iq]:
        data = bits.reshape(len(bits), -1, self.symbol_bits) @ (1 << np.arange(self.symbol_bits))
        lead = np.append(self.preamble, header * (self.fsk_order - 1))
        return self.waveform(
            np.hstack([np.tile(lead, (len(bits), 1)), data]), oversample
        ), self.points_of(bits)

    def bit_error_rate(self, ebn0: Floats) -> Floats:
        """With fast hopping, that of square-law combining, which is the best in white noise."""
        return error_rates.fsk(ebn0, self.fsk_order, hops=self.hops_per_symbol)

    def _receive(
        self, iq: Iq | Iterable[Iq], sample_rate_hz: float, *, symbols: bool
    ) -> Iterator[Frame | Undecoded]:
        wanted = self.waveform(self.preamble[None])[0]
        finder = Finder(
            wanted, most_cycles=min(self.max_cfo_hz, self.chip_rate_hz) / self.sample_rate_hz
        )
        longest = self.frame_samples(own_link.MAX_LENGTH, rate_mbps=self.rates[0].mbps)
        receiver = _Receiver(
            self,
            finder,
            self.bank().conj().T.copy(),
            self.hops(longest // self.chip_samples),
            symbols,
        )
        return streaming.events(
            iq,
            receiver.following,
            step=sample_rate_hz / self.sample_rate_hz,
            longest=longest + longest // 1000,
        )


@dataclass(frozen=True, slots=True, eq=False)
class _Receiver:
    phy: Fhss
    finder: Finder
    bank: Iq
    hops: Ints
    keep_symbols: bool

    def _powers(self, iq: Iq, place: int, chips: range, bank: Iq) -> Floats:
        """Of each tone of each chip's own channel."""
        size, tones = self.phy.chip_samples, self.phy.fsk_order
        part = iq[max(0, place + chips.start * size) :][: len(chips) * size]
        rows = np.pad(part, (0, len(chips) * size - part.size)).reshape(-1, size) @ bank
        return np.asarray(
            power(
                rows.reshape(len(chips), -1, tones)[
                    np.arange(len(chips)), self.hops[chips.start : chips.stop]
                ]
            ),
            float,
        )

    def _votes(self, powers: Floats) -> Floats:
        hops = self.phy.hops_per_symbol
        if hops > 1 and self.phy.combining == "normalised":
            powers = powers / (powers.sum(axis=1, keepdims=True) + 1e-30)
        return np.asarray(powers.reshape(-1, hops, self.phy.fsk_order).sum(axis=1))

    def following(self, iq: Iq, start: int, stop: int) -> tuple[streaming.Event | None, int]:
        if not (found := self.finder.find(iq, max(start, 0), stop)):
            return None, stop
        phy, size, place = self.phy, self.phy.chip_samples, found.place
        bank = self.bank * phasors(-2 * np.pi * found.cycles * np.arange(size))[:, None]
        head, first = (
            n * phy.hops_per_symbol for n in (_PREAMBLE_SYMBOLS, _PREAMBLE_SYMBOLS + HEADER_BITS)
        )
        votes = self._votes(self._powers(iq, place, range(head, first), bank))[:, [0, -1]]
        if not (
            length := own_link.read_header(
                (votes[:, 0] - votes[:, 1]) / (votes.sum(axis=1) + 1e-30)
            )
        ):
            return None, place + size  # a payload can look like a little of the preamble
        end = first + phy.symbol_count(length) * phy.hops_per_symbol
        if place + end * size * (1 - 2e-4) - size // 4 > iq.size:
            return Undecoded(
                place, "truncated", f"the samples end inside a frame of {length} bytes"
            ), place + first * size
        parts, delay, reach = [], 0.0, max(1, size // 8)
        for chips in (
            range(n, min(n + _TRACKED_CHIPS, end)) for n in range(first, end, _TRACKED_CHIPS)
        ):
            parts.append(self._powers(iq, place + round(delay), chips, bank))
            if chips.stop < end:  # an early and a late look show which way the clock has drifted
                early, late = (
                    np.sqrt(
                        self._powers(iq, place + round(delay) + shift, chips, bank)[
                            np.arange(len(chips)), parts[-1].argmax(axis=1)
                        ]
                    )
                    for shift in (-reach, reach)
                )
                delay += (
                    0.5
                    * size
                    * float(np.clip(np.mean((late - early) / (late + early + 1e-30)), -0.1, 0.1))
                )
        powers = np.vstack(parts)
        bits = (
            (self._votes(powers).argmax(axis=1)[:, None] >> np.arange(phy.symbol_bits) & 1)
            .astype(np.uint8)
            .ravel()
        )
        psdu, strongest = phy.psdu_of(bits, length), float(powers.max(axis=1).mean())
        noise = (float(powers.sum(axis=1).mean()) - strongest) / (
            phy.fsk_order - 1
        ) + 1e-15 * strongest
        decided = (
            Symbols(np.zeros((0, 1), np.complex64), bits[:, None]) if self.keep_symbols else None
        )
        frame = Frame(
            place,
            place + end * size + round(delay),
            phy.rates[0].mbps,
            psdu,
            fcs_checks(psdu),
            evm_db=math.nan,
            cfo_hz=found.cycles * phy.sample_rate_hz if phy.max_cfo_hz else math.nan,
            clock_error_ppm=math.nan,
            snr_db=10 * math.log10(strongest / noise / size + 1e-15),
            power_dbfs=10 * math.log10(strongest / size**2 + 1e-30),
            scrambler_seed="",
            received=decided,
            reencoded=decided,
        )
        return frame, frame.end_sample - size
