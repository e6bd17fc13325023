"""Spreading codes, and the figures that they are chosen by. A family has a row for each code."""

from typing import Literal

import numpy as np
from scipy import fft

from hil.core.arrays import Floats, Iq

Family = Literal["barker", "m_sequence", "gold", "walsh", "golay", "polyphase"]
_BARKER = {
    2: "+-",
    3: "++-",
    4: "++-+",
    5: "+++-+",
    7: "+++--+-",
    11: "+-++-+++---",
    13: "+++++--++-+-+",
}
# A primitive polynomial of each degree, by its other exponents above 0.
_PRIMITIVE = {2: (1,), 3: (1,), 4: (1,), 5: (2,), 6: (1,), 7: (1,), 8: (4, 3, 2), 9: (4,), 10: (3,)}
_POWERS = tuple(2**n for n in range(1, 11))
LENGTHS: dict[Family, tuple[int, ...]] = {
    "barker": tuple(_BARKER),
    "m_sequence": tuple(2**n - 1 for n in _PRIMITIVE),
    "gold": tuple(2**n - 1 for n in _PRIMITIVE if n % 4 and n > 2),
    "walsh": _POWERS,
    "golay": _POWERS,
    "polyphase": _POWERS,
}


def family(name: Family, length: int) -> Iq:
    """`length` must be one of its `LENGTHS`. A complementary family is a pair.

    >>> family("golay", 4).real.tolist()
    [[1.0, 1.0, 1.0, -1.0], [1.0, 1.0, -1.0, 1.0]]
    """
    if name == "barker":
        rows = np.array([[1 if sign == "+" else -1 for sign in _BARKER[length]]])
    elif name == "m_sequence":
        rows = _m_sequence(length)[None]
    elif name == "gold":  # decimating by 3, or by 5 for an even degree, gives a preferred pair
        first, places = _m_sequence(length), np.arange(length)
        second = first[places * (3 if length.bit_length() % 2 else 5) % length]
        rows = np.vstack([first, second, first * second[(places[:, None] + places) % length]])
    elif name == "walsh":
        rows = walsh(length)
    else:
        rows = np.ones((2, 1), complex)
        for stage in range(length.bit_length() - 1):
            turned = rows[1] * (1j ** (stage + 1) if name == "polyphase" else 1)
            rows = np.array([np.append(rows[0], turned), np.append(rows[0], -turned)])
    return np.asarray(rows, np.complex64)


def walsh(length: int) -> Floats:
    places = np.arange(length)
    return np.asarray(1.0 - 2.0 * (np.bitwise_count(places[:, None] & places) % 2))


def _m_sequence(length: int) -> Floats:
    degree = length.bit_length()
    bits = [1] * degree
    for n in range(length - degree):
        bits.append((bits[n] + sum(bits[n + tap] for tap in _PRIMITIVE[degree])) % 2)
    return np.asarray(1 - 2 * np.array(bits), float)


def correlations(a: Iq, b: Iq, *, periodic: bool) -> Iq:
    """Along the last axis, from a lag of 0."""
    size = a.shape[-1] * (1 if periodic else 2)
    spectrum = fft.fft(a.astype(complex), size) * fft.fft(b.astype(complex), size).conj()
    return np.asarray(fft.ifft(spectrum)[..., : a.shape[-1]].round(6))


def figures(codes: Iq) -> dict[str, float | None]:
    """Each is the worst over the family, in chips. Those that need two codes are None for one."""
    length, several = codes.shape[1], len(codes) > 1
    aperiodic = correlations(codes, codes, periodic=False)[:, 1:]
    ring = np.hstack([codes, codes])
    runs = [np.diff(np.flatnonzero(np.r_[True, row[1:] != row[:-1], True])).max() for row in ring]
    # Of a large family, each of a few codes is tried against all the rest.
    crosses = [
        np.abs(correlations(codes[n + 1 :], codes[n], periodic=True))
        for n in range(min(len(codes) - 1, 34))
    ]
    return {
        "imbalance_chips": float(np.abs(codes.sum(axis=1)).max()),
        "longest_run_chips": float(min(max(runs), length)),
        "periodic_sidelobe_chips": float(
            np.abs(correlations(codes, codes, periodic=True)[:, 1:]).max()
        ),
        "aperiodic_sidelobe_chips": float(np.abs(aperiodic).max()),
        "cross_correlation_chips": float(max(cross.max() for cross in crosses))
        if several
        else None,
        "aligned_cross_chips": float(max(cross[:, 0].max() for cross in crosses))
        if several
        else None,
        "summed_sidelobe_chips": float(np.abs(aperiodic.sum(axis=0)).max())
        if len(codes) == 2
        else None,
    }
