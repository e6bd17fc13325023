"""`dsss`: direct-sequence spread spectrum with any code, and any number of users."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hil.core.arrays import Bits, Floats, Iq
from hil.dsp import codes, error_rates
from hil.dsp.finder import Finder
from hil.dsp.ofdm import power
from hil.dsp.pulses import shaped
from hil.phy import own_link, streaming
from hil.phy.base import Frame, Symbols, Undecoded, fcs_checks
from hil.phy.own_link import HEADER_BITS, OwnLink
from hil.phy.spread import rake
from hil.phy.spread.fingers import BEFORE

_PREAMBLE_SYMBOLS, _PREAMBLE_CHIPS = 256, (1024, 1 << 14)
_GRAY = np.array([0, 1, 3, 2])
_LOOP_GAIN = 0.02


class Dsss(OwnLink):
    """The preamble is unspread pseudo-random chips. The header is BPSK, spread as the PSDU is."""

    name: ClassVar[str] = "dsss"
    oversample: ClassVar[int] = 2

    code: codes.Family | list[Literal[-1, 1]] = "barker"
    factor: int | None = None  # by default, the family's first length of 11 or more
    modulation: Literal["bpsk", "qpsk", "dbpsk", "dqpsk"] = "bpsk"
    chip_rate_hz: float = Field(11e6, ge=1e3, le=1e10)
    roll_off: float = Field(0.35, ge=0.05, le=1)
    users: int = Field(1, ge=1)  # who send at once, in step, each with a code of the family
    user: int = Field(0, ge=0)  # whose frames are measured
    others_db: float = Field(0, ge=-60, le=40)  # each other user's power over this one's
    fingers: int | None = Field(None, ge=1, le=18)  # by default, every path that is found

    @model_validator(mode="after")
    def _has_such_codes(self) -> Self:
        if isinstance(self.code, list):
            if not 2 <= len(self.code) <= 1024 or self.factor not in (None, len(self.code)):
                raise ValueError("a code of your own has 2 to 1024 chips, and sets `factor` itself")
        elif self.factor not in (None, *codes.LENGTHS[self.code]):
            lengths = ", ".join(map(str, codes.LENGTHS[self.code]))
            raise ValueError(
                f"there is no {self.code} code of {self.factor} chips. Choose a factor from: "
                f"{lengths}"
            )
        if max(self.users, self.user + 1) > len(self.codes):
            raise ValueError(
                f"this family has {len(self.codes)} of its codes, so `users` or `user` is too "
                "high. Use gold or walsh"
            )
        return self

    @property
    def codes(self) -> Iq:
        if isinstance(self.code, list):
            return np.array([self.code], np.complex64)
        return codes.family(
            self.code, self.factor or next(n for n in codes.LENGTHS[self.code] if n >= 11)
        )

    @property
    def sample_rate_hz(self) -> float:
        return self.chip_rate_hz

    @property
    def min_sample_rate_hz(self) -> float:
        return self.sample_rate_hz

    @property
    def width_hz(self) -> float:
        return self.chip_rate_hz * (1 + self.roll_off)

    @property
    def symbol_bits(self) -> int:
        return 2 if "q" in self.modulation else 1

    @property
    def modulation_name(self) -> str:
        return self.modulation.upper()

    def symbol_rate_hz(self, rate_mbps: float) -> float:
        return self.chip_rate_hz / int(self.codes.shape[1])

    @property
    def preamble(self) -> Iq:
        count = int(np.clip(_PREAMBLE_SYMBOLS * self.codes.shape[1], *_PREAMBLE_CHIPS))
        bits = own_link.noise_bits(2 * count, 4)
        return np.asarray(rake.QUADRANTS[bits[::2] + 2 * bits[1::2]])

    def frame_samples(self, length: int, *, rate_mbps: float) -> int:
        self.rate(rate_mbps)
        return self.preamble.size + int(self.codes.shape[1]) * (
            HEADER_BITS + self.symbol_count(length)
        )

    def _turns(self, bits: Bits) -> np.ndarray:
        turns = (
            2 * bits.astype(int)
            if self.symbol_bits == 1
            else _GRAY[2 * bits[:, ::2] + bits[:, 1::2]]
        )
        return np.asarray(
            np.cumsum(turns, axis=1) % 4 if self.modulation.startswith("d") else turns
        )

    def points_of(self, bits: Bits) -> Iq:
        return np.asarray(
            (rake.QUADRANTS[self._turns(bits)][..., None] * self.codes[self.user]).reshape(
                len(bits), -1
            )
        )

    def modulate(
        self, header: Bits, bits: Bits, rng: np.random.Generator, oversample: int
    ) -> tuple[Iq, Iq]:
        family, points = self.codes, self.points_of(bits)
        head = np.outer(1 - 2 * header.astype(np.float32), family[self.user]).ravel()
        chips = np.hstack([np.tile(head, (len(bits), 1)), points])
        level = 10 ** (self.others_db / 20)
        for code in np.delete(family, self.user, axis=0)[: self.users - 1]:
            data = rake.QUADRANTS[
                rng.integers(4, size=(len(bits), chips.shape[1] // code.size))
                * (3 - self.symbol_bits)
                % 4
            ]
            chips = chips + np.float32(level) * (data[..., None] * code).reshape(chips.shape)
        chips = np.hstack(
            [np.tile(self.preamble, (len(bits), 1)), chips * np.float32(math.sqrt(self._share))]
        )
        iq = (
            chips
            if oversample == 1
            else shaped(chips, "root_raised_cosine", oversample, roll_off=self.roll_off)
        )
        return iq * np.float32(0.25), points

    @property
    def _share(self) -> float:
        """This user's, of the power."""
        return float(1 / (1 + (self.users - 1) * 10 ** (self.others_db / 10)))

    def snr_db_for(self, ebn0_db: float, rate_mbps: float) -> float:
        return ebn0_db + 10 * math.log10(self.symbol_bits / self.codes.shape[1] / self._share)

    def bit_error_rate(self, ebn0: Floats) -> Floats:
        """The other users count as noise, by how their codes overlap this one's."""
        family = self.codes
        others = (
            np.delete(family, self.user, axis=0)[: self.users - 1]
            @ family[self.user].conj()
            / family.shape[1]
        )
        overlap = float(power(others).sum()) * 10 ** (self.others_db / 10)
        ebn0 = 1 / (1 / ebn0 + 2 * overlap)
        return (
            error_rates.dpsk(ebn0, self.symbol_bits)
            if self.modulation.startswith("d")
            else error_rates.psk(ebn0)
        )

    def _receive(
        self, iq: Iq | Iterable[Iq], sample_rate_hz: float, *, symbols: bool
    ) -> Iterator[Frame | Undecoded]:
        wanted = shaped(
            self.preamble[None], "root_raised_cosine", 2, roll_off=self.roll_off, tail=0
        )[0]
        finder = Finder(
            wanted, most_cycles=min(self.max_cfo_hz / (2 * self.chip_rate_hz), 0.02), band=0.5
        )
        receiver = _Receiver(
            self,
            finder,
            self.preamble,
            self.codes[[self.user]],
            min(sample_rate_hz / self.chip_rate_hz, 2),
            symbols,
        )
        longest = 2 * self.frame_samples(own_link.MAX_LENGTH, rate_mbps=self.rates[0].mbps)
        return streaming.events(
            iq,
            receiver.following,
            step=sample_rate_hz / (2 * self.chip_rate_hz),
            longest=longest + longest // 1000,
        )


@dataclass(frozen=True, slots=True, eq=False)
class _Receiver:
    phy: Dsss
    finder: Finder
    preamble: Iq
    word: Iq
    noise_band: float
    keep_symbols: bool

    def following(self, iq: Iq, start: int, stop: int) -> tuple[streaming.Event | None, int]:
        if not (found := self.finder.find(iq, max(start, 0), stop)):
            return None, stop
        phy, factor = self.phy, self.word.shape[1]
        early = max(0, found.lead + 2 - 2 * BEFORE)  # the fingers must reach the earliest path
        head = found.place - early + 2 * self.preamble.size
        channel = rake.find_fingers(
            iq, head, self.preamble, 2 * np.pi * found.cycles, most=phy.fingers
        )
        gain = _LOOP_GAIN / math.sqrt(phy._share)

        def despread(count: int, order: int) -> rake.Despread:
            return rake.despread(
                iq, channel, count, words=self.word, order=order, before=self.preamble, gain=gain
            )

        if not (length := own_link.read_header(despread(HEADER_BITS, 2).soft.real.astype(float))):
            return Undecoded(found.place, "bad_header", "no header follows the preamble"), head
        count = HEADER_BITS + phy.symbol_count(length)
        if head + 2 * count * factor * (1 - 2e-4) - 8 > iq.size:
            return Undecoded(
                found.place, "truncated", f"the samples end inside a frame of {length} bytes"
            ), head
        heard = despread(count, 2**phy.symbol_bits)
        turns = heard.labels[HEADER_BITS:]
        if phy.modulation.startswith("d"):
            changes = heard.differences()[HEADER_BITS:]
            changes[0] *= 1 - 2 * int(own_link.header_bits(length)[-1])
            turns = (
                2 * (changes.real < 0)
                if phy.symbol_bits == 1
                else np.rint(np.angle(changes) * 2 / np.pi).astype(int) & 3
            )
        bits = (
            turns >> 1 if phy.symbol_bits == 1 else (_GRAY[turns][:, None] >> [1, 0] & 1).ravel()
        ).astype(np.uint8)
        psdu, symbols = (
            phy.psdu_of(bits, length),
            heard.soft[HEADER_BITS:] / np.float32(math.sqrt(phy._share)),
        )
        decided, (offset, slope) = rake.QUADRANTS[heard.labels[HEADER_BITS:]], heard.drift

        def spread(points: Iq) -> Symbols | None:
            return (
                Symbols((points[:, None] * self.word).reshape(-1, 1), bits[:, None])
                if self.keep_symbols
                else None
            )

        frame = Frame(
            found.place,
            head + round((2 + slope) * count * factor + offset),
            phy.rates[0].mbps,
            psdu,
            fcs_checks(psdu),
            evm_db=10 * math.log10(float(power(symbols - decided).mean()) + 1e-15),
            cfo_hz=heard.cycles_a_chip * phy.chip_rate_hz,
            clock_error_ppm=heard.clock_error_ppm,
            snr_db=10
            * math.log10(channel.power * self.noise_band / (channel.noise + 1e-15 * channel.power)),
            power_dbfs=10 * math.log10(channel.power),
            scrambler_seed="",
            received=spread(symbols),
            reencoded=spread(decided),
        )
        return frame, frame.end_sample - 64 if frame.fcs_ok else head + 2 * HEADER_BITS * factor
