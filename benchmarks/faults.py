"""Signals with one known fault each, from code that shares nothing with the models under test."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

Array = NDArray[Any]
# By Mb/s: RATE, bits a point, the puncturer's mask, and the SNR that an ideal receiver needs.
MODES = {
    6: ("1101", 1, "11", -0.3), 9: ("1111", 1, "111001", 2.3), 12: ("0101", 2, "11", 2.7),
    18: ("0111", 2, "111001", 5.3), 24: ("1001", 4, "11", 8.3), 36: ("1011", 4, "111001", 11.6),
    48: ("0001", 6, "1110", 15.7), 54: ("0011", 6, "111001", 17.1),
}  # fmt: skip
_LEVELS = {1: [-1, 1], 2: [-3, -1, 3, 1], 3: [-7, -5, -1, -3, 7, 5, 1, 3]}
_PILOTS = [-21, -7, 7, 21]
_DATA = [k for k in range(-26, 27) if k and k not in _PILOTS]


def _signs(text: str) -> Array:
    return np.array([{"+": 1, "-": -1, "0": 0}[sign] for sign in text], complex)


def sequence(seed: int, count: int, taps: tuple[int, int] = (7, 4)) -> Array:
    bits = [seed >> (6 - n) & 1 for n in range(7)]
    for _ in range(127):
        bits.append(bits[-taps[0]] ^ bits[-taps[1]])
    while len(bits) < count + 7 and taps != (7, 4):
        bits.append(bits[-taps[0]] ^ bits[-taps[1]])
    return np.resize(bits[7:], count)


@dataclass
class Transmitter:
    """An 802.11a transmitter. A bug is a changed field, or a change to a named step's output."""

    taps: tuple[int, int] = (7, 4)
    generators: tuple[int, int] = (0o133, 0o171)
    mask: str | None = None
    changes: dict[str, Callable[[Array], Array]] = field(default_factory=dict)
    in_header: bool = True  # whether SIGNAL goes through the changed steps too

    def frame(self, psdu: bytes, mbps: int, seed: int) -> Array:
        word, width, mask, _ = MODES[mbps]
        fields = [*map(int, word), 0, *(len(psdu) >> n & 1 for n in range(12))]
        header = self._step("header", np.array([*fields, sum(fields) % 2, *[0] * 6]))
        octets = self._step(
            "octets",
            np.unpackbits(np.frombuffer(psdu, np.uint8)[:, None], axis=1, bitorder="little"),
        )
        end = 16 + octets.size
        bits = np.zeros(-(-(end + 6) // (4 * mbps)) * 4 * mbps, int)
        bits[16:end] = octets.ravel()
        bits ^= self._step(
            "sequence", sequence(seed, bits.size, self.taps).reshape(-1, 4 * mbps)
        ).ravel()
        bits[end : end + 6] = self._step(
            "tail", np.stack([0 * bits[end : end + 6], bits[end : end + 6] | 1])
        )[0]
        bits[end + 6 :] = self._step("pad", bits[end + 6 :])
        short, long = np.zeros((2, 64), complex)
        short[np.arange(-24, 25, 4)] = _signs("+-+--+0--++++") * (1 + 1j) * (13 / 6) ** 0.5
        long[np.arange(-26, 27)] = _signs("++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++")
        short, long = np.fft.ifft(self._step("short", short)), np.fft.ifft(self._step("long", long))
        first = (self if self.in_header else Transmitter())._symbols(header, 1, "11", 0)
        rest = self._symbols(bits, width, self.mask or mask, 1)
        return np.asarray(
            np.concatenate([np.resize(short, 160), long[32:], long, long, first, rest])
            * 64
            / 52**0.5
        )

    def _step(self, name: str, values: Array) -> Array:
        return self.changes[name](values) if name in self.changes else values

    def _symbols(self, bits: Array, width: int, mask: str, first: int) -> Array:
        streams = [
            np.convolve(bits, [g >> (6 - n) & 1 for n in range(7)])[: bits.size] % 2
            for g in self.generators
        ]
        coded = np.stack(streams, axis=1).ravel()
        coded = coded[np.resize([sign == "1" for sign in mask], coded.size)].reshape(-1, 48 * width)
        size, half, k = 48 * width, max(width // 2, 1), np.arange(48 * width)
        i = self._step("first", size // 16 * (k % 16) + k // 16)
        j = self._step(
            "places", np.stack([half * (i // half) + (i + size - 16 * i // size) % half, i, k])
        )[0]
        mixed = np.empty_like(coded)
        mixed[:, j] = coded
        groups = self._step("groups", mixed.reshape(len(coded), 48, -1, half))
        levels = self._step("levels", np.array(_LEVELS[half]))[
            groups @ (1 << np.arange(half)[::-1])
        ]
        points = (
            levels @ np.array([1, 1j])[: levels.shape[2]] / {1: 1, 2: 2, 4: 10, 6: 42}[width] ** 0.5
        )
        polarity = self._step("polarity", 1 - 2 * sequence(127, first + len(coded) + 9))[first:][
            : len(coded)
        ]
        bins = np.zeros((len(coded), 64), complex)
        bins[:, _DATA] = self._step("points", points)
        bins[:, _PILOTS] = self._step("pilots", np.outer(polarity, [1, 1, 1, -1]))
        bodies = self._step("bodies", np.fft.ifft(self._step("bins", bins)))
        return self._step("symbols", np.hstack([bodies[:, 48:], bodies])).ravel()


def flipped(values: Array, at: Any) -> Array:
    out = values.copy()
    out[at] = -out[at] if np.iscomplexobj(out) else 1 - out[at]
    return out


def planted_bugs(rng: np.random.Generator, mbps: int) -> dict[str, list[Transmitter]]:
    """By stage, the bugs that would show at this rate."""
    _, width, mask, _ = MODES[mbps]

    def bugs(**changes: list[Callable[[Array], Array]]) -> list[Transmitter]:
        return [
            Transmitter(changes={name: one}, in_header=bool(rng.integers(2)))
            for name, many in changes.items()
            for one in many
        ]

    complex_only: list[Callable[[Array], Array]] = [
        np.conj,
        lambda x: 1j * x.conj(),
        lambda x: 1.5 * x,
    ]
    tone, turn = int(rng.choice(_DATA)), int(rng.integers(1, 9))
    masks = {
        "1110": ["1101", "1011", "0111"],
        "111001": ["110110", "111010", "101101", "111100", "110011"],
    }.get(mask, [])
    return {
        "preamble": bugs(
            long=[lambda x: flipped(x, [tone, -3]), lambda x: np.roll(x, 1), lambda x: x[::-1]],
            short=[lambda x: 0 * x],
        ),
        "header": bugs(
            header=[
                lambda b: flipped(b, 17),
                lambda b: np.r_[b[:5], b[5:17][::-1], b[17:]],
                lambda b: flipped(b, [4, 17]),
                lambda b: flipped(b, [5 + turn, 17]),
                lambda b: flipped(b, [3, 17]),
            ]
        ),
        "scrambler": [
            *(Transmitter(taps=taps) for taps in ((7, 3), (7, 6), (7, 1), (6, 5))),
            *bugs(
                octets=[lambda b: b[:, ::-1], lambda b: 1 - b],
                sequence=[lambda s: s[[0] * len(s)], lambda s: 0 * s],
                tail=[lambda t: t[::-1]],
            ),
        ],
        "encoder": [
            Transmitter(generators=pair, in_header=bool(rng.integers(2)))
            for pair in (
                (0o171, 0o133),
                (0o155, 0o117),
                (0o133, 0o165),
                (0o135, 0o171),
                (0o117, 0o155),
            )
        ],
        "puncturer": [Transmitter(mask=other) for other in masks],
        "interleaver": bugs(
            places=[
                lambda p: p[::-1],
                lambda p: np.argsort(p),
                lambda p: np.roll(p, 1, axis=1),
                *[lambda p: p[1:]] * (width > 2),
            ],
            first=[np.argsort, lambda i: i.reshape(-1, 8).T.ravel()],
        ),
        "mapper": bugs(
            points=[
                np.negative,
                lambda x: x[:, ::-1],
                *complex_only * (width > 1),
            ],
            levels=[np.sort, lambda x: np.roll(x, 1)] * (width > 2),
            groups=[lambda g: g[..., ::-1]] * (width > 2),
        ),
        "pilots": bugs(
            polarity=[lambda p: p[turn:], lambda p: 0 * p + 1, np.negative],
            pilots=[lambda p: 0 * p, lambda p: p * [1, 1, 1, -1], lambda p: p[:, ::-1]],
        ),
        "ifft": bugs(
            bins=[
                lambda x: np.roll(x[:, ::-1], 1, axis=1),
                lambda x: np.roll(x, 1, axis=1),
                lambda x: np.roll(x, 32, axis=1),
            ],
            bodies=[
                lambda x: x[:, [int(f"{n:06b}"[::-1], 2) for n in range(64)]],
                lambda x: np.roll(x, 32, axis=1),
                lambda x: 2 * x,
            ],
        ),
        "guard": bugs(
            symbols=[
                lambda x: np.hstack([0 * x[:, :16], x[:, 16:]]),
                lambda x: np.hstack([x[:, 16:32], x[:, 16:]]),
                lambda x: np.hstack([x[:, 16:], x[:, 16:32]]),
                lambda x: x[:, 8:],
                lambda x: np.hstack([x[:, 63:79], x[:, 16:]]),
            ]
        ),
    }


def with_fcs(body: bytes) -> bytes:
    return body + zlib.crc32(body).to_bytes(4, "little")


def train(
    rng: np.random.Generator,
    mbps: int,
    *,
    length: int,
    frames: int,
    sender: Transmitter | None = None,
) -> tuple[list[bytes], Array, list[int]]:
    """PSDUs, their samples with a frame power of 1, and each frame's start."""
    psdus = [with_fcs(rng.bytes(length - 4)) for _ in range(frames)]
    parts = [
        part
        for psdu in psdus
        for part in (
            np.zeros(rng.integers(300, 900)),
            (sender or Transmitter()).frame(psdu, mbps, int(rng.integers(1, 128))),
        )
    ]
    return (
        psdus,
        np.concatenate([*parts, np.zeros(500)]),
        np.cumsum([part.size for part in parts])[::2].tolist(),
    )


def skewed(iq: Array, gain_db: float, phase_deg: float) -> Array:
    return np.asarray(
        iq.real * 10 ** (gain_db / 40)
        + 1j * iq.imag * 10 ** (-gain_db / 40) * np.exp(1j * np.radians(phase_deg))
    )


def turned(iq: Array, hz: float, rate_hz: float = 20e6) -> Array:
    return np.asarray(iq * np.exp(2j * np.pi * hz / rate_hz * np.arange(iq.size)))


def retimed(iq: Array, ppm: float) -> Array:
    """As from a transmitter whose clock is so fast, by a spline through an FFT's interpolation."""
    fine = signal.resample(np.pad(iq, (0, -iq.size % 4096)), 4 * (iq.size + -iq.size % 4096))
    at = 4 * (1 + ppm * 1e-6) * np.arange(int(iq.size / (1 + ppm * 1e-6)) - 1)
    return np.asarray(ndimage.map_coordinates(fine, [at], order=5, mode="nearest"))


def noisy(rng: np.random.Generator, iq: Array, snr_db: float) -> Array:
    return np.asarray(
        iq + rng.standard_normal(2 * iq.size).view(complex) * 10 ** (-snr_db / 20) / 2**0.5
    )


def wandering(rng: np.random.Generator, iq: Array, linewidth_hz: float) -> Array:
    return np.asarray(
        iq
        * np.exp(1j * np.cumsum(rng.normal(0, (2 * np.pi * linewidth_hz / 20e6) ** 0.5, iq.size)))
    )
