"""The first stage at which a transmitter departs from the reference, where its payload is known."""

from itertools import chain as joined

import numpy as np

from hil.core.arrays import Bits, Complexes, Floats
from hil.dsp.qam import constellation
from hil.phy.dot11a import _bit_bugs as bit_bugs
from hil.phy.dot11a import _format as fmt
from hil.phy.dot11a import _point_bugs as point_bugs
from hil.phy.dot11a._bit_bugs import SEEDS, Chain
from hil.phy.dot11a._format import DATA_COUNT, TONES
from hil.phy.dot11a._inspection import nearest_labels
from hil.phy.dot11a._structure import Aligned
from hil.phy.dot11a._tracking import symbol_times
from hil.phy.signs import Finding

_TINY = 1e-30
_SEARCH_BITS = 1152
_GOOD_FIT, _CLEARLY_BETTER = 0.85, 0.02
_CLEAN = 0.25  # of half the distance between points, squared; random points give 0.67
_MIN_WRONG_BITS = 4
_CHECKS = {
    "preamble": "the training fields' tables, scale and lengths",
    "header": "how SIGNAL is packed",
    "scrambler": "how the DATA field is put together and scrambled",
    "encoder": "the generators, their order and the register's state",
    "puncturer": "the pattern for this code rate",
    "interleaver": "both permutations and their direction",
    "mapper": "the constellation's table and the tones' order",
    "pilots": "the pilots' values, tones and polarity sequence",
    "ifft": "the IFFT's direction, order and scale",
    "guard": "the cyclic prefix",
}


def departure(stage: str | None, how: str, **values: float) -> Finding:
    where = f"at the {stage}" if stage else "in a way that is not known"
    check = _CHECKS[stage] if stage else "each stage's output against `Dot11a.stages` from there"
    return Finding(
        "transmitter_bug",
        stage,
        f"The transmitter departs from the reference {where}: {how}. Check {check}.",
        dict(values),
    )


def _by_data(frame: Aligned, mode: fmt.Mode) -> Complexes:
    """With no pilots to go by, follow the phase from each symbol's nearest points."""
    tones, phase, lattice = frame.tones.copy(), 0.0, constellation(mode.bits_per_point)
    for symbol in tones[1:]:
        symbol *= np.exp(-1j * phase)
        phase += 0.5 * np.angle(
            np.vdot(lattice[nearest_labels(symbol[:DATA_COUNT], mode)], symbol[:DATA_COUNT])
        )
    return tones


def _by_pilots(frame: Aligned, mode: fmt.Mode) -> Complexes:
    """Phase and clock from the pilots' squares, so that a wrong polarity turns nothing."""
    squares = frame.tones[:, DATA_COUNT:] ** 2 * frame.weights[DATA_COUNT:]
    early = squares[:8]
    if (
        np.abs(early.sum(axis=1)).sum() < 0.8 * np.abs(early).sum()
        or np.abs(early).mean() < 0.1
        or early.sum().real < 0.5 * np.abs(early).sum()
    ):
        return _by_data(frame, mode)
    times = symbol_times(len(squares))
    slopes = np.unwrap(np.angle(np.vecdot(squares[:, :-1], squares[:, 1:]))) / 28
    drift = slopes @ times / (times @ times + 2000)  # drawn towards 0 in a short frame
    level = frame.tones * np.exp(-1j * drift * np.outer(times, TONES))
    phases = np.unwrap(np.angle(level[:, DATA_COUNT:] ** 2 @ frame.weights[DATA_COUNT:])) / 2
    return np.asarray(level * np.exp(-1j * phases)[:, None])


def _decisions(data: Complexes, mode: fmt.Mode) -> tuple[Bits, Floats]:
    """The bits, and how far each point is from its nearest, as `_CLEAN` counts it."""
    lattice = constellation(mode.bits_per_point)
    data = data / (np.sqrt(np.mean(np.abs(data) ** 2)) + _TINY)
    for _ in range(2):  # a few symbols' own power is not quite 1
        labels = nearest_labels(data, mode)
        data = data / (
            np.vdot(lattice[labels], data).real / np.sum(np.abs(lattice[labels]) ** 2) + _TINY
        )
    misses = np.abs(data - lattice[labels]) ** 2 / np.abs(lattice.real).min() ** 2
    return point_bugs.bits_of(labels, mode), misses


def trace(frame: Aligned, psdu: bytes, mode: fmt.Mode) -> Finding | None:
    """None if it follows the reference, or is too noisy to tell."""
    tones, count = _by_pilots(frame, mode), mode.symbol_count(len(psdu))
    if how := _short_training_bug(frame):
        return departure("preamble", how)
    data_power, pilot_power = (
        np.mean(np.abs(part) ** 2) for part in np.split(tones[1:], [DATA_COUNT], axis=1)
    )
    if pilot_power < data_power / 30 and frame.weights.min() > 0.3:
        return departure("pilots", "they are missing")
    header, is_valid = _header_bug(tones[0], mode, len(psdu), frame)
    searched = Chain(psdu, mode, min(count, max(6, _SEARCH_BITS // mode.kept.size)), SEEDS)
    heard = tones[1 : 1 + searched.symbols]
    bits, misses = _decisions(heard[:, :DATA_COUNT], mode)
    fits = bit_bugs.agreement(searched.mapped, bits)
    seed, found = int(fits.argmax()), None
    if fits[seed] < 0.995:
        found = _search(searched, heard, bits, frame, standard=float(fits[seed]))
    if not found and fits[seed] > 0.5:
        found = _compare_whole(frame, tones, Chain(psdu, mode, count, SEEDS[seed : seed + 1]))
    elif not found and misses.mean() < _CLEAN:
        found = _from_bits(
            Chain(psdu, mode, searched.symbols, SEEDS[seed : seed + 1]), bits, misses
        )
    # SIGNAL goes through most of the same stages, so it is blamed only for what is its own.
    own = is_valid or not found or found.stage == "scrambler"
    return (
        departure("header", header)
        if header
        and own
        and (is_valid or found or fits[seed] > 0.9)
        and not (found and found.stage == "preamble")
        else found
    )


def _search(
    chain: Chain, heard: Complexes, bits: Bits, frame: Aligned, *, standard: float
) -> Finding | None:
    points = point_bugs.points_of(chain)
    of_points = [
        *point_bugs.mapper_bugs(chain, heard),
        *point_bugs.tone_bugs(points, heard),
        *point_bugs.gain_bugs(points, heard, frame.channel),
    ]
    of_bits = joined(
        *(
            family(chain, bits)
            for family in (
                bit_bugs.encoder_bugs,
                bit_bugs.puncturer_bugs,
                bit_bugs.interleaver_bugs,
            )
        )
    )
    # Each kind of fit is judged against the reference's own, on the same scale.
    plain = point_bugs.likeness(points, heard)
    guesses = [guess for guess in of_points if guess.fit > max(_GOOD_FIT, plain + _CLEARLY_BETTER)]
    guesses += [
        guess for guess in of_bits if guess.fit > max(_GOOD_FIT, standard + _CLEARLY_BETTER)
    ]
    guesses = guesses or (list(bit_bugs.reordered(chain, bits)) if standard < 0.9 else [])
    if not guesses:
        return None
    best = max(guess.fit for guess in guesses)
    guess = next(guess for guess in guesses if guess.fit > best - 0.01 - frame.noise)
    return departure(guess.stage, guess.how)


def _compare_whole(frame: Aligned, tones: Complexes, chain: Chain) -> Finding | None:
    """With the seed known, each symbol's phase and the clock's drift come from the data."""
    mode, points, weights = chain.mode, point_bugs.points_of(chain)[0], frame.weights
    products = (tones[1:] * points.conj() * weights)[:, :DATA_COUNT]
    sure = np.abs(products.sum(axis=1)) > 0.7 * np.abs(products).sum(axis=1)
    phases = (
        np.interp(
            np.arange(len(points)),
            np.flatnonzero(sure),
            np.unwrap(np.angle(products.sum(axis=1)[sure])),
        )
        if sure.any()
        else np.zeros(len(points))
    )
    tones = tones * np.exp(-1j * np.r_[0, phases])[:, None]
    lit = np.mean(np.abs(tones[1:, :DATA_COUNT]) ** 2, axis=1)
    if lit.size > 1 and lit[-1] < lit[:-1].min() / 5:
        return departure(
            "scrambler", "the last symbol is missing, as when the tail and the pad are not counted"
        )
    bits, misses = _decisions(tones[1:, :DATA_COUNT], mode)
    wrong = int(np.count_nonzero(bits != chain.mapped[0]))
    if wrong >= _MIN_WRONG_BITS and (found := _from_bits(chain, bits, misses)):
        return found
    gain = np.vdot(points[:, :DATA_COUNT], tones[1:, :DATA_COUNT]).real / np.sum(
        np.abs(points[:, :DATA_COUNT]) ** 2
    )
    doubt = float(np.mean(np.abs(tones[1:, :DATA_COUNT] / gain - points[:, :DATA_COUNT]) ** 2))
    if doubt > 0.1 or weights[DATA_COUNT:].min() < 0.3:
        misplaced = (
            np.mean(
                np.abs(np.abs(tones[1:, DATA_COUNT:].real) - 1) ** 2
                + tones[1:, DATA_COUNT:].imag ** 2
            )
            > 0.3
        )
        clean = np.median(misses) < _CLEAN / 2 and frame.noise < 0.01
        return (
            departure("pilots", "tones ±7 and ±21 do not hold them")
            if misplaced and clean
            else None
        )
    if not chain.seeds[0]:
        return departure("scrambler", "the data are not scrambled, as with a seed of zero")
    pilots = tones[:, DATA_COUNT:]
    if abs(20 * np.log10(abs(gain))) > 1.2 and doubt < max(0.005, 4 * frame.noise * (1 + gain**-2)):
        together = abs(np.abs(pilots[1:]).mean() / gain - 1) < 0.1
        everything = together and abs(np.abs(tones[0]).mean() / gain - 1) < 0.1
        what = "the symbols are" if together else "its points are"
        stage = (
            "preamble"
            if everything and abs(np.linalg.norm(frame.short_tones) / np.sqrt(52) - 1) > 0.15
            else "ifft"
            if together
            else "mapper"
        )
        return departure(
            stage, f"{what} {abs(gain):.3g} times as large as the long training field implies"
        )
    how = point_bugs.pilot_bug(pilots, doubt=doubt / weights[DATA_COUNT:].min())
    return departure("pilots", how) if how else None


def _from_bits(chain: Chain, bits: Bits, misses: Floats) -> Finding | None:
    """For points that are clean, and not the right ones."""
    mode, wrong = chain.mode, bits != chain.mapped[0]
    wrong_points = wrong.reshape(*misses.shape, -1).any(axis=2)
    if not wrong.any() or misses[wrong_points].mean() > _CLEAN or misses.mean() > _CLEAN:
        return None
    inputs, misfits = bit_bugs.decoded(bits, mode)
    if misfits <= wrong.sum() // 20:
        return _at_the_encoders_input(chain, inputs)
    origins = np.broadcast_to(mode.origins.ravel(), wrong.shape)[wrong]
    if np.mean(origins < 12) > 0.9 and wrong.any(axis=1).sum() > 1:
        return departure(
            "encoder",
            "its register is cleared at each symbol"
            if not wrong[0].any()
            else "its register is wrong at the start of each symbol",
        )
    symbol = int(wrong.any(axis=1).argmax())
    if symbol == 0 and origins.max() < 12 and not wrong[1:].any():
        return departure("encoder", "its register does not start from zero")
    bit = int(wrong[symbol].argmax())
    tone = int(fmt.DATA_TONES[bit // mode.bits_per_point])
    how = (
        f"its points are clean, and the first wrong one is in DATA symbol {symbol}, "
        f"at bit {bit} (tone {tone}), counting from 0"
    )
    return departure(None, how, symbol=symbol, bit=bit)


def _at_the_encoders_input(chain: Chain, inputs: Bits) -> Finding:
    mode, tail = chain.mode, fmt.SERVICE_BITS + 8 * len(chain.psdu)
    if how := bit_bugs.scrambler_bug(chain.psdu, inputs, mode):
        return departure("scrambler", how)
    every = Chain(chain.psdu, mode, chain.symbols, SEEDS)
    differ = every.scrambled != inputs
    (wrong,) = np.nonzero(differ[differ[:, : fmt.SERVICE_BITS + 32].sum(axis=1).argmin()])
    first = int(wrong[0]) if wrong.size else 0
    symbol, bit = divmod(first, mode.data_bits)
    if first >= tail + fmt.TAIL_BITS:
        how = (
            "the pad is not scrambled zeros"
            if inputs[tail + fmt.TAIL_BITS :].any()
            else "the pad is not scrambled"
        )
    elif first >= tail:
        how = "the six tail bits are not set back to zero after scrambling"
    else:
        field = (
            "SERVICE"
            if first < fmt.SERVICE_BITS
            else "the FCS"
            if first >= tail - 32
            else f"octet {first // 8 - 2} of the PSDU"
        )
        how = (
            f"the encoder's input is first wrong in {field}, which is DATA symbol {symbol}, "
            f"bit {bit}, counting from 0"
        )
    return departure("scrambler", how, symbol=symbol, bit=bit)


def _short_training_bug(frame: Aligned) -> str | None:
    heard, used = frame.short_tones, fmt.STF_POINTS != 0
    if frame.noise > 0.02 or frame.weights.min() < 0.2:
        return None
    # The window lies half a period of the FFT, and so whole periods of the field, from the LTF's.
    gain = np.vdot(fmt.STF_POINTS, heard) / np.vdot(fmt.STF_POINTS, fmt.STF_POINTS)
    odd = used & (np.abs(heard / (gain + _TINY) / np.where(used, fmt.STF_POINTS, 1) - 1) > 1)
    if odd.any():
        return (
            f"the short training field is wrong on tones {', '.join(map(str, np.sort(TONES[odd])))}"
        )
    if abs(20 * np.log10(abs(gain) + _TINY)) > 2.5:
        return f"the short training field is {abs(gain):.2f} times as large as the long one implies"
    return None


def _header_bug(
    heard: Complexes, mode: fmt.Mode, length: int, frame: Aligned
) -> tuple[str | None, bool]:
    """What is wrong with SIGNAL, and whether it is a well-formed word all the same."""
    data, right = heard[:DATA_COUNT], fmt.signal_bits(mode, length)
    bits, misses = _decisions(data[None], fmt.SIGNAL_MODE)
    coded = bit_bugs.encoded(right[None], 1)[0]
    if misses.mean() > _CLEAN:
        return (
            "SIGNAL is not BPSK on the I axis"
            if frame.noise < 0.02 and misses.mean() > 0.4
            else None
        ), False
    if np.count_nonzero(bits != coded[:, fmt.SIGNAL_MODE.origins.ravel()]) < 2:
        return None, False
    word, misfits = bit_bugs.decoded(bits, fmt.SIGNAL_MODE)
    if misfits:
        return "SIGNAL is not interleaved" if (
            bits == coded
        ).all() else "SIGNAL is not coded and interleaved as at 6 Mb/s", False
    text, wanted = ("".join(map(str, field.tolist())) for field in (word, right))
    said = int(text[5:17][::-1], 2)
    fields = {
        f"RATE is {text[:4]}, not {wanted[:4]}": slice(0, 4),
        "the reserved bit is set": slice(4, 5),
        f"LENGTH is {said}, not {length}"
        + ": its high bit comes first" * (text[5:17] == wanted[5:17][::-1]): slice(5, 17),
        "the tail is not zero": slice(18, 24),
    }
    wrong = [how for how, part in fields.items() if text[part] != wanted[part]]
    return "; ".join(wrong + ["the parity is odd"] * (text[:18].count("1") % 2)), True
