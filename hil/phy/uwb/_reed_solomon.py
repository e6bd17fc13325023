"""The header's RS(23,17) code, shortened from (255,249) over GF(256)."""

from functools import reduce
from itertools import accumulate
from operator import xor

PARITY = 6
_POWERS = list(accumulate(range(254), lambda x, _: x << 1 ^ 0x11D * (x >> 7), initial=1))
_LOGS = {value: power for power, value in enumerate(_POWERS)}


def _times(a: int, b: int) -> int:
    return a and b and _POWERS[(_LOGS[a] + _LOGS[b]) % 255]


def _over(a: int, b: int) -> int:
    return _times(a, _POWERS[-_LOGS[b]])


def _product(a: list[int], b: list[int]) -> list[int]:
    out = [0] * (len(a) + len(b) - 1)
    for i, x in enumerate(a):
        for j, y in enumerate(b):
            out[i + j] ^= _times(x, y)
    return out


def _at(rising: list[int], power: int) -> int:
    """A polynomial's value at that power of the primitive element."""
    return reduce(xor, (_times(c, _POWERS[n * power % 255]) for n, c in enumerate(rising)), 0)


GENERATOR = reduce(_product, ([1, _POWERS[root]] for root in range(1, PARITY + 1)))
_FEEDBACK = [int.from_bytes(bytes(_times(n, c) for c in GENERATOR[1:])) for n in range(256)]


def parity(message: bytes) -> bytes:
    register = 0
    for octet in message:
        register = (register & 0xFF_FFFF_FFFF) << 8 ^ _FEEDBACK[register >> 40 ^ octet]
    return register.to_bytes(PARITY)


def corrected(word: bytes) -> bytes | None:
    """The codeword within three octets of `word`, if there is one.

    >>> word = b"abc" + parity(b"abc")
    >>> corrected(b"xyz" + word[3:]) == word
    True
    """
    if parity(word[:-PARITY]) == word[-PARITY:]:
        return word
    rising = list(word[::-1])
    syndromes = [_at(rising, root) for root in range(1, PARITY + 1)]
    locator = _locator(syndromes)
    places = [place for place in range(len(word)) if not _at(locator, -place)]
    evaluator = _product(locator, syndromes)[:PARITY]
    derivative = [c * (n % 2) for n, c in enumerate(locator)][1:]
    for place in places:  # Forney's formula
        if slope := _at(derivative, -place):
            rising[place] ^= _over(_at(evaluator, -place), slope)
    word = bytes(rising[::-1])
    return word if 2 * len(places) <= PARITY and parity(word[:-PARITY]) == word[-PARITY:] else None


def _locator(syndromes: list[int]) -> list[int]:
    """Berlekamp and Massey's, lowest power first."""
    locator, spare, errors = [1] + [0] * PARITY, [1] + [0] * PARITY, 0
    for n in range(PARITY):
        miss = reduce(xor, map(_times, locator, syndromes[n::-1]))
        spare = [0, *spare[:-1]]
        better = [a ^ _times(miss, b) for a, b in zip(locator, spare, strict=True)]
        if miss and 2 * errors <= n:
            spare, errors = [_over(a, miss) for a in locator], n + 1 - errors
        locator = better
    return locator
