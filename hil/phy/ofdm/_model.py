"""The options of `ofdm`, and what may not be asked of it."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator, model_validator

from hil.core.arrays import Floats, Ints, Iq, Octets
from hil.dsp import error_rates
from hil.dsp.lfsr import unpack
from hil.dsp.qam import labels_of_bits, map_labels
from hil.phy import own_link, streaming
from hil.phy.base import Frame, Rate, Theory, Undecoded
from hil.phy.mapped_link import MODULATIONS, MappedLink, Script
from hil.phy.ofdm import _coding, _sync, _transmitter
from hil.phy.ofdm._layout import Layout, grouped
from hil.phy.ofdm._receiver import Receiver

_LEAST_GROUPS, _LEAST_REPEATED, _MOST_SAMPLES = 4, 48, 1 << 22
_layout = lru_cache(maxsize=32)(Layout)


class Ofdm(MappedLink):
    """Tones are numbered from -fft_size / 2, with 0 at the carrier.

    >>> phy = Ofdm(fft_size=128, used_tones=96, modulation="16-QAM", pcc=2)
    >>> rng, mbps = np.random.default_rng(0), phy.rates[0].mbps
    >>> sent = phy.transmit([phy.with_fcs(b"hello")], rate_mbps=mbps, rng=rng)
    >>> mbps, [(frame.psdu[:-4], frame.fcs_ok) for frame in phy.receive(sent.iq[0])]
    (24, [(b'hello', True)])
    """

    name: ClassVar[str] = "ofdm"
    modulations: ClassVar[tuple[str, ...]] = tuple(name for name in MODULATIONS if name != "8psk")

    bandwidth_hz: float = Field(20e6, ge=1e3, le=1e11)  # the FFT's sample rate
    fft_size: int = Field(64, ge=16, le=4096)
    used_tones: int | list[int] | None = None  # so many around an empty tone 0, or these
    pilot_tones: list[int] = Field([])
    pcc: int = Field(1, ge=1, le=8)
    prefix_samples: int | None = Field(None, ge=0)  # by default a quarter of the FFT
    zero_suffix_samples: int = Field(0, ge=0)  # in place of a prefix
    window_samples: int = Field(0, ge=0)  # of the prefix, over which symbols cross-fade
    coding: bool = False
    code_rate: Literal["1/2", "2/3", "3/4"] = "1/2"
    preamble_symbols: int | None = Field(None, ge=1, le=256)
    training_symbols: int | None = Field(None, ge=2, le=256)
    modulator: Literal["ifft", "oscillators"] = "ifft"
    # By default mmse, or with ideal synchronisation a fit to the whole frame.
    channel_estimator: Literal["per_tone", "least_squares", "mmse", "pilots"] | None = None
    estimator_taps: int | None = Field(None, ge=1)  # of least_squares; by default the guard's
    frequency_estimator: Literal["preamble", "prefix"] = "preamble"

    @field_validator("used_tones", mode="before")
    @classmethod
    def _count_or_list(cls, given: Any) -> Any:
        if given is None or all(
            type(n) is int for n in (given if type(given) is list else [given])
        ):
            return given
        raise ValueError(f"used_tones must be a count or a list of tones, not {given!r:.60}")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if why := next(self._contradictions(), None):
            raise ValueError(why)
        return self

    def _contradictions(self) -> Iterator[str]:
        """Each check may rest on those before it."""
        size, used, pilots, prefix = self.fft_size, self.used_tones, self.pilot_tones, self._prefix
        if size % 2:
            yield f"fft_size must be even, for the preamble's two halves, not {size}"
        if isinstance(used, int) and (used % 2 or not 0 < used <= size):
            yield (
                f"used_tones must be an even count from 2 to the fft_size of {size}, not {used}. "
                "Or list the tones"
            )
        for key, tones in (("used_tones", self._used), ("pilot_tones", pilots)):
            for tone in (tone for tone in tones if not -size // 2 <= tone < size // 2):
                yield (
                    f"{key} has tone {tone}, which is outside the FFT. With fft_size {size}, "
                    f"tones run from {-size // 2} to {size // 2 - 1}"
                )
            if len(set(tones)) < len(tones):
                yield f"{key} has tone {max(tones, key=tones.count)} twice. List each once"
        for tone in sorted(set(pilots) - set(self._used)):
            yield f"pilot tone {tone} is not among the used_tones. Move it, or use more tones"
        groups = grouped(self._used, self.pcc)
        if np.isin(groups, pilots).any(axis=1).sum() < len(pilots):
            yield (
                f"with pcc {self.pcc} each pilot takes a whole group of tones, and some of "
                f"{pilots} share a group or lie in none. Move them"
            )
        if (data := len(groups) - len(pilots)) < _LEAST_GROUPS:
            yield (
                f"used_tones, pilot_tones and pcc leave room for {data} data points a symbol, and "
                f"it takes {_LEAST_GROUPS}. Use more tones, in runs of pcc or longer"
            )
        if np.sum((groups % 2 == 0) & (groups != 0)) < 2:
            yield "the Schmidl-Cox preamble needs two even tones besides 0. Add them to used_tones"
        for key, guard in (("prefix", prefix), ("zero_suffix", self.zero_suffix_samples)):
            if guard > size:
                yield (
                    f"{key}_samples is {guard}, which is longer than the symbol of {size} "
                    "samples. Shorten it, or raise fft_size"
                )
        if prefix and self.zero_suffix_samples:
            yield "a symbol has a cyclic prefix or a zero suffix, not both. Keep one"
        if self.window_samples > prefix:
            yield (
                f"window_samples is {self.window_samples}, and the window must lie inside the "
                f"prefix of {prefix} samples. Shorten it, or raise prefix_samples"
            )
        layout = self.layout
        if (repeated := layout.field - size // 2 - layout.field_ramp().size) < _LEAST_REPEATED:
            yield (
                f"the preamble repeats only {repeated} samples, and it takes {_LEAST_REPEATED} to "
                "be found. Raise preamble_symbols"
            )
        energy = np.sum(np.abs(layout.envelope(np.arange(self.window_samples - prefix, 0))) ** 2)
        if self.frequency_estimator == "prefix" and energy < 0.99:
            yield (
                "frequency_estimator prefix needs prefix_samples above window_samples, and more "
                "of them with pcc, which all but silences a short prefix"
            )
        if self.frequency_estimator == "prefix" and self.sync == "ideal":
            yield "ideal synchronisation uses no frequency_estimator. Remove one of the two"
        if self.channel_estimator == "pilots" and len(pilots) < 2:
            yield "channel_estimator pilots needs two pilot_tones or more to interpolate between"
        for key, needed in (("code_rate", "coding"), ("estimator_taps", "channel_estimator")):
            if key in self.model_fields_set and needed not in self.model_fields_set:
                yield f"{key} does nothing alone. Add {needed}"
        if (self.estimator_taps or 0) > size:
            yield f"estimator_taps is {self.estimator_taps}, more than the fft_size of {size}"

    @property
    def _prefix(self) -> int:
        usual = 0 if self.zero_suffix_samples else self.fft_size // 4
        return usual if self.prefix_samples is None else self.prefix_samples

    @property
    def _used(self) -> tuple[int, ...]:
        if isinstance(self.used_tones, list):
            return tuple(self.used_tones)
        half = (self.used_tones or self.fft_size) // 2
        return (
            *range(-half, 0),
            *range(2 * half < self.fft_size, half + (2 * half < self.fft_size)),
        )

    @property
    def layout(self) -> Layout:
        return _layout(
            self.fft_size, self._used, tuple(self.pilot_tones), self.pcc, self._prefix,
            self.zero_suffix_samples, self.window_samples, self.coding, self.preamble_symbols,
            self.training_symbols,
        )  # fmt: skip

    @property
    def sample_rate_hz(self) -> float:
        return self.bandwidth_hz

    @property
    def min_sample_rate_hz(self) -> float:
        groups = self.layout.groups
        return self.bandwidth_hz * min(1, (2 * int(np.abs(groups).max()) + 1) / self.fft_size)

    @property
    def tones(self) -> Ints:
        return self.layout.tones

    @property
    def data_tones(self) -> int:  # type: ignore[override]
        return self.layout.data

    @property
    def preamble_samples(self) -> int:  # type: ignore[override]
        return self.layout.head

    @property
    def symbol_bits(self) -> int:
        return self.layout.data * self.bits_per_point

    @property
    def _share(self) -> float:
        """Of the bits on the air, those that are the user's."""
        return float(Fraction(self.code_rate)) if self.coding else 1.0

    @property
    def rates(self) -> Sequence[Rate]:
        layout = self.layout
        points = layout.data * self._share * self.bandwidth_hz / layout.period
        return self.only_rate(points, self.code_rate * self.coding)

    def snr_db_for(self, ebn0_db: float, rate_mbps: float) -> float:
        """Eb/N0 sets aside what the guard, the pilots and the preamble cost."""
        return ebn0_db + 10 * math.log10(
            self.bits_per_point * self._share / self.layout.esn0_over_snr
        )

    def theory(self, snr_db: Floats, *, rate_mbps: float, length: int) -> Theory:
        if not self.coding:
            return super().theory(snr_db, rate_mbps=rate_mbps, length=length)
        esn0, bits = (
            10 ** (np.asarray(snr_db) / 10) * self.layout.esn0_over_snr,
            self.bits_per_point,
        )
        events, errors = error_rates.union_bound(esn0, bits, self.code_rate)
        raw = self.bit_error_rate(esn0 / bits)
        return Theory(-np.expm1(-8 * length * events), np.minimum(errors, 0.5), raw)

    def symbol_count(self, length: int) -> int:
        layout = self.layout
        most = (_MOST_SAMPLES // layout.period * self.symbol_bits * self._share - 8) // 8
        self.check_length(length, min(own_link.MAX_LENGTH, int(most)))
        bits = _coding.coded_bits(length, self.code_rate) if self.coding else 8 * length
        return -(-bits // self.symbol_bits)

    def frame_samples(self, length: int, *, rate_mbps: float) -> int:
        self.rate(rate_mbps)
        return self.layout.head + self.symbol_count(length) * self.layout.period

    def code(self, length: int) -> _coding.Coding:
        return _coding.coding(
            length, self.code_rate, symbols=self.symbol_count(length), points=self.layout.data,
            bits_per_point=self.bits_per_point,
        )  # fmt: skip

    def labels(self, psdus: Sequence[bytes]) -> Octets:
        if not self.coding:
            return super().labels(psdus)
        code = self.code(len(psdus[0]))
        bits = code.encode(self.scrambled(psdus, code.steps)).take(code.origins, axis=1)
        return labels_of_bits(bits, self.bits_per_point).reshape(len(psdus), -1, self.layout.data)

    def mapped(self, labels: Octets) -> Iq:
        layout = self.layout
        points = np.empty((*labels.shape[:2], len(layout.groups)), np.complex64)
        map_labels(np.ascontiguousarray(labels), bits_per_point=self.bits_per_point, out=points)
        first = layout.head_symbols
        points[..., layout.data :] = layout.pilots(first + labels.shape[1])[first:]
        return points

    def waveform(self, points: Iq, length: int, oversample: int) -> Iq:
        bank = self.modulator == "oscillators"
        return _transmitter.transmit(
            self.layout, points, length, oversample=oversample, oscillators=bank
        )

    def modulate(self, points: Iq) -> Iq:
        """Bare symbols, with no preamble: a row of samples for each frame of points."""
        oscillators = self.modulator == "oscillators"
        return _transmitter.modulate(self.layout, points, oscillators=oscillators)

    def demodulate(self, iq: Iq, count: int) -> Iq:
        """(count, groups) points of bare symbols from sample 0 on, with nothing corrected."""
        layout, locks = self.layout, _sync.Locks.at(np.zeros(1, np.int64))
        tones = _sync.tones_of(layout, iq, locks, count=count, first=0)
        gain = np.float32(1 / (layout.size * layout.amplitude))  # a complex division is slow
        return np.asarray(_sync.combined(layout, tones, locks.early)[0] * gain)

    def stages(self, psdu: bytes, *, rate_mbps: float) -> dict[str, NDArray[Any]]:
        layout, count = self.layout, self.symbol_count(len(psdu))
        sent = self.transmit([psdu], rate_mbps=rate_mbps, rng=np.random.default_rng(0))
        bits = self.code(len(psdu)).steps if self.coding else count * self.symbol_bits
        scrambled, points = self.scrambled([psdu], bits), sent.symbols[0].points
        stages: dict[str, NDArray[Any]] = {
            "preamble": sent.iq[0, : layout.preamble + len(layout.training) * layout.period],
            "header": own_link.header_bits(len(psdu)),
            "data": unpack(np.frombuffer(psdu, np.uint8)),
            "scrambler": unpack(scrambled[0])[:bits],
        }
        if self.coding:
            coded = (code := self.code(len(psdu))).encode(scrambled)[0]
            stages["scrambler"][8 * len(psdu) :][: _coding.TAIL_BITS] = 0
            stages |= {"encoder": coded, "puncturer": coded[code.kept]}
            stages["interleaver"] = coded[code.origins]
        tones = np.zeros((count, layout.size), np.complex64)
        tones[:, layout.groups + layout.size // 2] = points[..., None] * layout.weights
        guarded = sent.iq[0, layout.head :][: count * layout.period].reshape(count, -1)
        return stages | {
            "mapper": points[:, : layout.data],
            "pilots": tones,
            "ifft": guarded[:, layout.prefix : layout.prefix + layout.size],
            "guard": guarded,
            "waveform": sent.iq[0],
        }

    def _receive(
        self, iq: Iq | Iterable[Iq], sample_rate_hz: float, *, symbols: bool
    ) -> Iterator[Frame | Undecoded]:
        layout, step = self.layout, sample_rate_hz / self.sample_rate_hz
        if step == 1 and isinstance(iq, np.ndarray) and _needs_no_care(iq):
            return iter(Receiver(self, layout, iq, symbols).events())
        waiting: deque[Frame | Undecoded] = deque()
        searched = False

        def following(block: Iq, start: int, stop: int) -> tuple[Frame | Undecoded | None, int]:
            """A block's frames are decoded together, and given out one by one."""
            nonlocal searched
            if not searched:
                events = Receiver(self, layout, block, symbols).events()
                waiting.extend(event for event in events if start <= event.start_sample < stop)
            searched = bool(waiting)
            return (waiting.popleft(), start) if waiting else (None, stop)

        symbols_at_most = 8 * (own_link.MAX_LENGTH + 1) / self._share / self.symbol_bits + 1
        longest = layout.head + min(round(symbols_at_most * layout.period), _MOST_SAMPLES)
        return streaming.events(iq, following, step=step, longest=longest + longest // 500)

    def receive_ideally(self, iq: Iq, script: Script) -> Iterator[Frame]:
        return Receiver(self, self.layout, iq, keep_symbols=True).told(script)


def _needs_no_care(iq: NDArray[Any]) -> bool:
    """Whether it is short, finite and of a usual level, so that it can be read where it lies."""
    if iq.ndim != 1 or iq.dtype != np.complex64 or not 0 < iq.size <= _MOST_SAMPLES:
        return False
    with np.errstate(all="ignore"):
        return bool(1e-12 < np.vecdot(iq, iq).real / iq.size < 1e12)
