"""The first stage at which an 802.11b transmitter departs from the standard."""

import itertools
from collections.abc import Sequence

import numpy as np

from hil.core.arrays import Bits, Iq
from hil.dsp.lfsr import unpack
from hil.dsp.ofdm import power
from hil.dsp.resample import resample
from hil.phy.base import Frame, Undecoded
from hil.phy.dot11b import _format as fmt
from hil.phy.dot11b._preamble import SYMBOL, Lock, scan
from hil.phy.signs import Finding, Rhythm

_CLEAN_DB, _CLEAN_SNR_DB = -9, 14
_LOOKED_SAMPLES = 1 << 18


def _bug(stage: str, detail: str, **values: int) -> Finding:
    return Finding("transmitter_bug", stage, detail, dict(values))


def _burst_start(iq: Iq, block: int) -> int:
    powers = power(iq[: iq.size // block * block]).reshape(-1, block).mean(axis=1)
    return block * int((powers > powers.max() / 4).argmax()) if powers.size else 0


def examine(
    iq: Iq, events: Sequence[Frame | Undecoded], psdus: Sequence[bytes], *, step: float
) -> list[Finding]:
    frames = [event for event in events if isinstance(event, Frame)]
    if frames and not any(frame.fcs_ok or frame.evm_db < 0 for frame in frames):
        # A wrong word can match the right one well enough for the header to be read.
        first = max(0, frames[0].start_sample)
        lead = resample(iq[first : first + round(80 * SYMBOL * step)], step=step)
        if lead.size >= 60 * SYMBOL and (wrong := _in_word(lead)):
            return wrong
    if frames:
        found = (
            _in_payload(frame, psdus) for frame in frames[:4] if psdus and frame.psdu not in psdus
        )
        return (
            [finding for finding in found if finding][:1]
            if not any(f.psdu in psdus for f in frames)
            else []
        )
    iq = resample(iq[_burst_start(iq, 256) :][: round(_LOOKED_SAMPLES * step)], step=step)
    if iq.size < 80 * SYMBOL:
        return []
    if (trigger := scan(iq.view(np.float32), 0, 64 * SYMBOL)) >= 0 and (
        lock := Lock.at(iq, trigger)
    ).clear_run > 30:
        if refused := next(
            (e for e in events if isinstance(e, Undecoded) and e.reason == "bad_header"), None
        ):
            return [
                _bug(
                    "header",
                    f"The preamble is clean, and {refused.detail}. Check the fields' order, and "
                    "the CRC's preset, inversion and bit order.",
                )
            ]
        return [] if events else [_in_preamble(lock.bits[30 : 30 + min(lock.clear_run, 44)])]
    return _in_word(iq)


def _in_word(iq: Iq) -> list[Finding]:
    """Whatever word spreads the symbols, rows of one symbol each are multiples of it."""
    trials = [
        np.linalg.svd(
            iq[first + 4 * SYMBOL :][: 48 * SYMBOL].reshape(-1, SYMBOL), full_matrices=False
        )[1:]
        for first in range(SYMBOL)
    ]
    sizes, words = max(trials, key=lambda trial: trial[0][0])
    chips = max(words[0, ::2], words[0, 1::2], key=lambda part: float(np.abs(part).min()))
    signs = np.sign((chips * chips[0].conj()).real)
    barker = fmt.BARKER[0].real
    if (
        sizes[0] ** 2 < 0.75 * np.sum(sizes**2)
        or not np.abs(chips).min()
        or any(abs(np.correlate(np.tile(signs, 2), barker)) == 11)
        or np.abs(chips.imag * chips[0].real - chips.real * chips[0].imag).max()
        > 0.7 * abs(chips[0]) ** 2
    ):
        return []
    text = "".join("+" if sign > 0 else "-" for sign in signs)
    how = ", which is the Barker word backwards" * bool(abs(signs @ barker[::-1]) == 11)
    return [
        _bug(
            "spreader",
            f"Symbols are spread by {text}{how}, not by +-++-+++---. Check the word, and which "
            "chip goes first.",
        )
    ]


def _in_preamble(bits: Bits) -> Finding:
    if np.ptp(bits) == 0:
        return _bug(
            "scrambler",
            "SYNC is not scrambled. Check that the scrambler runs from the first bit, and its "
            "seed.",
        )
    for low, high in itertools.combinations(range(1, 10), 2):
        if np.ptp(bits[high:] ^ bits[high - low : -low] ^ bits[:-high]) == 0:
            if (low, high) == (4, 7):
                return _bug(
                    "preamble",
                    "SYNC is sound, and no SFD follows it. Check the SFD and its bit order, that "
                    "SYNC is all ones (or zeros, if short), and that a 1 turns the phase.",
                )
            return _bug(
                "scrambler",
                f"The scrambler's taps are {low} and {high}, not 4 and 7. Check its polynomial.",
            )
    return _bug(
        "scrambler",
        "Barker symbols are there, and SYNC does not descramble. Check the scrambler, and the "
        "differential coding.",
    )


def _in_payload(frame: Frame, psdus: Sequence[bytes]) -> Finding | None:
    if not frame.received or frame.snr_db < _CLEAN_SNR_DB:
        return None
    if not (alike := [psdu for psdu in psdus if len(psdu) == len(frame.psdu)]):
        return _bug(
            "header",
            f"LENGTH gives {len(frame.psdu)} bytes, not {len(psdus[0])}. Check its rounding, and "
            "the length-extension bit.",
        )
    mode = next(mode for mode in fmt.MODES if mode.mbps == frame.rate_mbps)
    if frame.evm_db > _CLEAN_DB:
        detail = (
            "The header is clean, and the PSDU's chips are not CCK's words. Check the chips' "
            "order and their two negations."
        )
        return _bug("spreader", detail) if mode.chips == 8 else None
    got, plain = frame.received.labels.ravel(), unpack(np.frombuffer(frame.psdu, np.uint8))
    best = None
    for psdu in alike[:64]:
        data = unpack(np.frombuffer(psdu, np.uint8))
        if np.array_equal(plain, data.reshape(-1, 8)[:, ::-1].ravel()):
            return _bug("scrambler", "Octets go high bit first. Send the low bit first.")
        if np.array_equal(got, data):
            return _bug(
                "scrambler",
                "The PSDU is not scrambled. Keep the scrambler running after the header.",
            )
        if np.array_equal(plain[7:], data[7:]):
            return _bug(
                "scrambler",
                "The scrambler starts anew at the PSDU. Keep its state from the header.",
            )
        wanted, heard = (
            bits.reshape(-1, mode.bits) @ (1 << np.arange(mode.bits))
            for bits in (fmt.scramble(data, frame.details["state"]), got)
        )
        keys = 2 * wanted + np.arange(wanted.size) % 2
        # A mapper's bug gives each symbol's bits the same wrong label each time.
        steady = np.unique(keys).size / np.unique(keys * 256 + heard).size
        if best is None or steady > best[0]:
            best = (steady, np.flatnonzero(wanted != heard), np.unique(keys).size < 0.9 * keys.size)
    assert best
    steady, wrong, repeats = best
    if wrong.size < 4:
        return None
    if steady > 0.97 and repeats:
        odd = (
            "Only odd symbols are wrong: check their extra half turn"
            if (wrong % 2).all()
            else "Check the tables from bits to phases; only the first pair is Gray-coded"
        )
        return _bug(
            "mapper",
            f"The same bits always give the same wrong symbol, first at symbol {wrong[0]}. {odd}.",
            symbol=int(wrong[0]),
        )
    return Finding(
        "transmitter_bug",
        None,
        f"The symbols are clean, and wrong from symbol {wrong[0]} of the PSDU. Check the "
        "scrambler and the differential coding.",
        {"symbol": int(wrong[0])},
    )


def rhythm(iq: Iq) -> Rhythm | None:
    """Squared, a symbol's product with the last is the same whatever the data."""
    iq = iq[_burst_start(iq, 256) :][: 1 << 13]
    iq = iq - iq.mean() if iq.size else iq
    if iq.size < 2048 or not iq.any():
        return None
    strengths = []
    for lag in range(9, 260):
        size = min(iq.size - lag, 60 * lag) // lag * lag
        halves = (iq[lag : lag + size] * iq[:size].conj()).reshape(-1, lag)
        whole = np.abs(halves.sum(axis=1)).mean() / (power(iq[:size]).mean() * lag + 1e-30)
        strengths.append(whole)
    best = next((n for n, x in enumerate(strengths) if x > max(0.85 * max(strengths), 0.55)), None)
    if best is None:
        return None
    best += int(np.argmax(strengths[best : best + 2 + best // 8]))
    return Rhythm((best + 9) / 11, min(1.0, float(strengths[best]) / 0.75))
