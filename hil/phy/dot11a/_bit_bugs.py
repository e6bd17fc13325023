"""Which stage of the bit chain would give the bits that were heard.

Each search covers a whole family of mistakes, with every scrambler seed. Rows are seeds, and row 0
is no scrambling at all.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from hil.core.arrays import Bits, Floats, Ints
from hil.dsp.lfsr import unpack
from hil.dsp.viterbi import viterbi_decode
from hil.phy.dot11a import _format as fmt
from hil.phy.dot11a._transmitter import scramble

SEEDS = np.arange(128)
_LONGEST_SCRAMBLER = 11


@dataclass(frozen=True, slots=True)
class Guess:
    fit: float  # from 0 for chance to 1 for all that was heard
    stage: str
    how: str


@dataclass(frozen=True, eq=False)
class Chain:
    """The reference's bits for the first `symbols` of a frame: (seeds, symbols, bits)."""

    psdu: bytes
    mode: fmt.Mode
    symbols: int
    seeds: Ints

    @cached_property
    def scrambled(self) -> Bits:
        psdus = np.tile(np.frombuffer(self.psdu, np.uint8), (self.seeds.size, 1))
        size = self.symbols * self.mode.data_bits
        octets = scramble(psdus, self.seeds, self.mode)[:, : size // 8 + 1]
        return np.unpackbits(octets, axis=1, bitorder="little")[:, :size]

    @cached_property
    def coded(self) -> Bits:
        return encoded(self.scrambled, self.symbols)

    @cached_property
    def mapped(self) -> Bits:
        return self.coded[..., self.mode.origins.ravel()]


def encoded(bits: Bits, symbols: int) -> Bits:
    return fmt.CODE.encode(bits).swapaxes(1, 2).reshape(len(bits), symbols, -1)


def agreement(candidates: Bits, heard: Bits) -> Floats:
    return np.asarray(2 * np.mean(candidates == heard, axis=(-2, -1)) - 1)


def decoded(heard: Bits, mode: fmt.Mode) -> tuple[Bits, int]:
    """The encoder's likeliest input, and how many of the heard bits that leaves wrong."""
    soft = np.zeros((len(heard), 2 * mode.data_bits), np.int8)
    soft[:, mode.origins.ravel()] = 32 * heard.astype(np.int8) - 16
    steps = len(heard) * mode.data_bits
    bits = unpack(
        viterbi_decode(soft.reshape(1, -1), fmt.CODE, steps=np.array([steps]), terminated=False)[0]
    )[:steps]
    again = encoded(bits[None], len(heard))[0][:, mode.origins.ravel()]
    return bits, int(np.count_nonzero(again != heard))


def _best_taps(target: Bits, source: Bits, at: Ints, delays: range) -> tuple[Floats, Ints]:
    """For each row of `source`, the delays whose sum at `at` is most like `target`, as a mask.

    The fit is negative for an inverted sum. One Hadamard transform tries every mask.
    """
    padded, size = np.pad(source, ((0, 0), (delays.stop, 0))), 1 << len(delays)
    words = sum(
        padded[:, at + delays.stop - delay].astype(np.int64) << n for n, delay in enumerate(delays)
    )
    votes = np.zeros((len(source), size), np.float32)
    np.add.at(votes, (np.arange(len(source))[:, None], np.asarray(words)), 1 - 2.0 * target)
    fits = votes @ scipy.linalg.hadamard(size, np.float32) / at.size
    masks = np.abs(fits).argmax(axis=1)
    return fits[np.arange(len(source)), masks], masks


def encoder_bugs(chain: Chain, heard: Bits) -> Iterator[Guess]:
    mode = chain.mode
    places = (2 * mode.data_bits * np.arange(chain.symbols)[:, None] + mode.origins.ravel()).ravel()
    streams = [
        _best_taps(
            heard.ravel()[places % 2 == n], chain.scrambled, places[places % 2 == n] // 2, range(7)
        )
        for n in (0, 1)
    ]
    fits = np.minimum(*(np.abs(fit) for fit, _ in streams))
    seed = int(fits.argmax())
    names = [
        f"{int(f'{masks[seed]:07b}'[::-1], 2):o}" + " inverted" * bool(fit[seed] < 0)
        for fit, masks in streams
    ]
    note = {
        ("171", "133"): ": they are swapped",
        ("155", "117"): ": their taps are in reverse order",
    }.get((names[0], names[1]), "")
    # Inverted data give nearly the same as two inverted outputs, but not in SERVICE.
    if names != ["133", "171"] and (
        names != ["133 inverted", "171 inverted"] or fits[seed] > 0.995
    ):
        yield Guess(
            float(fits[seed]),
            "encoder",
            f"its generators are {' and '.join(names)}, not 133 and 171 octal{note}",
        )


def puncturer_bugs(chain: Chain, heard: Bits) -> Iterator[Guess]:
    mode = chain.mode
    if mode.code_rate == "1/2":
        return
    sent = heard[:, mode.interleaved_to]
    kept, period = {"2/3": (3, 4), "3/4": (4, 6)}[mode.code_rate]
    for times in (1, 2):
        slots = 1 - 2 * sent.reshape(-1, kept * times).astype(np.float32)
        mother = 1 - 2 * chain.coded.reshape(len(chain.seeds), -1, period * times).astype(
            np.float32
        )
        fits = slots.T @ mother / len(slots)  # (seeds, slot, position)
        seed = int(fits.max(axis=2).mean(axis=1).argmax())
        found, right = (
            " ".join(f"{'AB'[n % 2]}{n // 2}" for n in order)
            for order in (fits[seed].argmax(axis=1), mode.kept[: kept * times])
        )
        if (
            found != right
            and len(set(found.split())) == kept * times
            and len(set(fits[seed].argmax(axis=1) // period)) == times
        ):
            yield Guess(
                float(fits[seed].max(axis=1).mean()), "puncturer", f"it sends {found}, not {right}"
            )
    unpunctured = {
        "": chain.coded.reshape(len(chain.seeds), -1)[:, : sent.size].reshape(-1, *sent.shape),
        " within each symbol": chain.coded[..., : sent.shape[1]],
    }
    for where, bits in unpunctured.items():
        yield Guess(float(agreement(bits, sent).max()), "puncturer", f"it drops no bits{where}")


def _interleavings(mode: fmt.Mode) -> Iterator[tuple[str, Ints]]:
    """Each gives the place in its symbol of each bit that enters."""
    size, half = mode.kept.size, max(mode.bits_per_point // 2, 1)
    k = np.arange(size)

    def first(columns: int) -> Ints:
        return np.asarray(size // columns * (k % columns) + k // columns)

    def second(group: int, sign: int = 1) -> Ints:
        return np.asarray(group * (k // group) + (k + size - sign * (16 * k // size)) % group)

    yield "it is left out", k
    yield "it is applied in reverse, as a receiver would", np.argsort(mode.interleaved_to)
    yield "its second permutation is left out", first(16)
    yield "its first permutation is left out", second(half)
    yield "its second permutation is inverted", second(half, -1)[first(16)]
    yield "its first permutation is inverted", second(half)[np.argsort(first(16))]
    yield "its two permutations are in the wrong order", first(16)[second(half)]
    for columns in (n for n in range(2, size) if size % n == 0 and n != 16):
        yield f"its first permutation has {columns} columns, not 16", second(half)[first(columns)]
    for group in {2, 3, 4, 6} - {half}:
        yield (
            f"its second permutation turns groups of {group}, not {half}",
            second(group)[first(16)],
        )


def interleaver_bugs(chain: Chain, heard: Bits) -> Iterator[Guess]:
    punctured = chain.coded[..., chain.mode.kept]
    for how, order in _interleavings(chain.mode):
        yield Guess(float(agreement(punctured, heard[:, order]).max()), "interleaver", how)


def reordered(chain: Chain, heard: Bits) -> Iterator[Guess]:
    """Any permutation keeps a symbol's number of ones, and one of whole tones keeps its labels."""
    misses = np.abs(chain.mapped.sum(axis=2, dtype=int) - heard.sum(axis=1, dtype=int)).mean(axis=1)
    seed, width = int(misses.argmin()), chain.mode.bits_per_point
    if chain.symbols >= 4 and misses[seed] < 0.3:
        ours, theirs = (
            np.sort(bits.reshape(chain.symbols, -1, width) @ (1 << np.arange(width)))
            for bits in (chain.mapped[seed], heard)
        )
        if width > 1 and np.mean(ours == theirs) > 0.97:
            yield Guess(0.95, "mapper", "each symbol has the right points, on the wrong tones")
        else:
            yield Guess(0.95, "interleaver", "each symbol has the right bits, in another order")


def _data_orders(psdu: bytes) -> Iterator[tuple[str, Bits]]:
    octets, service = np.frombuffer(psdu, np.uint8), np.zeros(fmt.SERVICE_BITS, np.uint8)
    whole = octets[: octets.size // 4 * 4]
    yield "", np.r_[service, unpack(octets)]
    yield "each octet goes in with its high bit first", np.r_[service, np.unpackbits(octets)]
    yield "the data are inverted", np.r_[service, unpack(~octets)]
    yield "the octets go in last first", np.r_[service, unpack(octets[::-1].copy())]
    yield (
        "the halves of each octet are swapped",
        np.r_[service, unpack(np.asarray(octets << 4 | octets >> 4, np.uint8))],
    )
    for size in (2, 4):
        yield (
            f"each {size} octets go in last first",
            np.r_[service, unpack(whole.reshape(-1, size)[:, ::-1].ravel())],
        )
    for size in (*range(fmt.SERVICE_BITS), 17, 24, 32):
        yield f"SERVICE has {size} bits, not 16", np.r_[np.zeros(size, np.uint8), unpack(octets)]


def scrambler_bug(psdu: bytes, bits: Bits, mode: fmt.Mode) -> str | None:
    """How the encoder's input, `bits`, was made from the PSDU."""

    def is_standard(sequence: Bits) -> bool:
        return bool(np.mean(sequence[7:] ^ sequence[3:-4] ^ sequence[:-7]) < 0.02)

    orders = list(_data_orders(psdu))
    for how, data in orders[1:]:
        size = min(data.size, bits.size)
        if size > 48 and is_standard((bits[:size] ^ data[:size])[fmt.SERVICE_BITS :]):
            return how
    size = min(orders[0][1].size, bits.size)
    sequence, at = bits[:size] ^ orders[0][1][:size], np.arange(_LONGEST_SCRAMBLER, size)
    if size < 64 or is_standard(sequence):
        return None if sequence.any() else "the data are not scrambled, as with a seed of zero"
    if (
        size >= 2 * mode.data_bits
        and (sequence[mode.data_bits :] == sequence[: -mode.data_bits]).all()
    ):
        return "it starts again from its seed at each symbol"
    if is_standard(sequence[: size // 8 * 8].reshape(-1, 8)[:, ::-1].ravel()):
        return "its sequence is applied to each octet in reverse"
    for source, kind in (
        (sequence, "polynomial"),
        (bits[:size], "output is fed back into it, and its polynomial"),
    ):
        for longest in range(2, _LONGEST_SCRAMBLER + 1):
            (fit,), (mask,) = _best_taps(sequence[at], source[None], at, range(1, longest + 1))
            if abs(fit) > 0.97:
                terms = "".join(f"x^{n + 1} + " for n in reversed(range(longest)) if mask >> n & 1)
                return (
                    f"its {kind} is {terms}1{', inverted' * bool(fit < 0)}; the standard adds "
                    "the free-running x^7 + x^4 + 1"
                )
    return None
