"""Demodulating, decoding and measuring a batch of frames of one rate."""

from dataclasses import dataclass

import numpy as np

from hil.core.arrays import Flags, Floats, Ints, Iq, Octets, Soft
from hil.dsp.ofdm import equalise, phasor, power
from hil.dsp.qam import error_power, hard_labels, soft_bits
from hil.dsp.viterbi import viterbi_decode
from hil.phy.base import Symbols, fcs_checks
from hil.phy.dot11a import _format as fmt
from hil.phy.dot11a._channel import Channels, inverse
from hil.phy.dot11a._refining import refined
from hil.phy.dot11a._sync import Preambles
from hil.phy.dot11a._theory import IDEAL_DB
from hil.phy.dot11a._tracking import Track, common_phasors, pilot_tones, symbol_times, track, unit
from hil.phy.dot11a._transmitter import encode, scramble, scrambler_octets

SIGNAL_OFFSET = 2 * fmt.FFT_SIZE + fmt.GUARD  # from the first FFT window to SIGNAL's
_PSDU_START = fmt.SERVICE_BITS // 8
# By width in bits: the step between soft values, where a point next to a boundary is at 16.
_SOFT_STEPS = {1: 32, 2: 14, 3: 8, 4: 4, 5: 2, 6: 2, 7: 2}
# SERVICE begins with seven zeros, so its first seven scrambled bits name the scrambler's state.
_SEED_OF = np.argsort(fmt.SCRAMBLER[:, 0] & 0x7F)


@dataclass(frozen=True, slots=True)
class Options:
    soft_bits: int = 8
    keep_symbols: bool = False
    uncoded_seed: int | None = None  # with no code, SERVICE is too frail to name the seed


@dataclass(frozen=True, slots=True, eq=False)
class Payloads:
    """An element a frame."""

    psdus: list[bytes]
    fcs_ok: list[bool]
    seeds: Ints
    evm_power: Floats
    track: Track
    symbols: list[tuple[Symbols, Symbols]] | None  # as received, and encoded again


def read_payloads(
    iq: Iq,
    preambles: Preambles,
    channels: Channels,
    *,
    mode: fmt.Mode,
    lengths: Ints,
    options: Options,
) -> Payloads:
    counts = mode.symbol_counts(lengths)
    tones, pilots, tracked = _follow(iq, preambles, channels, counts + 1)
    turns = -tracked.drift[:, None] * fmt.TONES

    def equalised(channel: Iq, common: Iq) -> Iq:
        weights = inverse(channel) * phasor(turns * symbol_times(2)[1])
        return equalise(tones, weights=weights, turns=phasor(turns), common=common[:, 1:])

    points = equalised(channels.smooth, tracked.correction)
    soft = _soft(points, channels.weights, mode, options)
    if options.uncoded_seed:
        scrambled, seeds, psdus, fcs_ok = _slice(soft, mode, lengths, options.uncoded_seed)
    else:
        scrambled, seeds, psdus, fcs_ok = _decode(soft, mode, lengths, counts)
    if not (all(fcs_ok) or options.uncoded_seed):
        rows = np.flatnonzero(~np.array(fcs_ok) & _within_reach(channels, mode))
        if rows.size:
            guess = encode(scrambled[rows], mode, tones.shape[1])[0]
            better = refined(points[rows], guess, channels.weights[rows], counts[rows])
            again = _decode(_soft(*better, mode, options), mode, lengths[rows], counts[rows])
            for row, field, seed, psdu, ok in zip(rows.tolist(), *again, strict=True):
                if ok:
                    scrambled[row, : field.size], seeds[row] = field, seed
                    psdus[row], fcs_ok[row] = psdu, True

    # The standard's EVM procedure: the raw channel estimate, and each symbol's own pilots.
    received = equalised(
        channels.raw, unit(common_phasors(pilots, channels.raw, tracked.drift)).conj()
    )
    reference, labels = encode(scrambled, mode, tones.shape[1])
    valid = np.arange(tones.shape[1]) < counts[:, None]
    evm_power = np.where(valid, error_power(received, reference), 0).sum(axis=1) / counts
    symbols = None
    if options.keep_symbols:
        decided = hard_labels(soft, bits_per_point=mode.bits_per_point)
        symbols = [
            (Symbols(received[f, :n], decided[f, :n]), Symbols(reference[f, :n], labels[f, :n]))
            for f, n in enumerate(counts.tolist())
        ]
    return Payloads(psdus, fcs_ok, seeds, evm_power, tracked, symbols)


def _follow(iq: Iq, preambles: Preambles, channels: Channels, counts: Ints) -> tuple[Iq, Iq, Track]:
    """The DATA symbols' tones, with the FFT window following the transmitter's clock."""
    offsets = SIGNAL_OFFSET + fmt.SYMBOL * np.arange(counts.max())
    signal = pilot_tones(preambles.tones(iq, offsets[:1]), counts)

    def pilots_of(data: Iq) -> Iq:
        return np.concatenate([signal, pilot_tones(data, counts - 1, first_symbol=1)], axis=2)

    tones = preambles.tones(iq, offsets[1:])
    pilots = pilots_of(tones)
    tracked = track(pilots, counts, channels)
    early = tracked.drift * fmt.FFT_SIZE / (2 * np.pi)  # samples a symbol
    drifting = np.abs(early * counts) > 1
    if drifting.any():
        slips = -np.rint(early[drifting, None] * symbol_times(offsets.size)[1:])
        tones[drifting] = preambles[drifting].tones(iq, offsets[1:], slips.astype(np.int64))
        pilots = pilots_of(tones)
        tracked = track(pilots, counts, channels)
    return tones, pilots, tracked


def _soft(points: Iq, weights: Floats, mode: fmt.Mode, options: Options) -> Soft:
    soft = soft_bits(points, weights=weights, bits_per_point=mode.bits_per_point)
    return soft if options.soft_bits == 8 else _narrowed(options.soft_bits).take(soft.view("u1"))


def _within_reach(channels: Channels, mode: fmt.Mode) -> Flags:
    """Far under an ideal receiver's SNR, a second pass would only take time."""
    snr = power(channels.smooth).mean(axis=1) / channels.noise
    return np.asarray(snr > 10 ** (IDEAL_DB[mode.mbps] / 10) / 2)


def _narrowed(bits: int) -> Soft:
    """What a quantiser of so many bits makes of each soft value, by its octet."""
    values, step = np.arange(256).astype(np.int8).astype(int), _SOFT_STEPS[bits]
    levels = np.minimum((np.abs(values) - 1) // step, 2 ** (bits - 1) - 1)
    return np.asarray(np.sign(values) * (levels * step + step // 2), np.int8)


def _slice(
    soft: Soft, mode: fmt.Mode, lengths: Ints, seed: int
) -> tuple[Octets, Ints, list[bytes], list[bool]]:
    """As `_decode`, where there is no code."""
    bits = soft.reshape(*soft.shape[:2], -1).take(mode.soft_layout.source[:, 0], axis=2) > 0
    scrambled = np.packbits(bits.reshape(len(soft), -1), axis=1, bitorder="little")
    seeds, psdus = _descramble(scrambled, lengths, np.full(len(soft), seed))
    return scrambled, seeds, psdus, [fcs_checks(psdu) for psdu in psdus]


def _decode(
    soft: Soft, mode: fmt.Mode, lengths: Ints, counts: Ints
) -> tuple[Octets, Ints, list[bytes], list[bool]]:
    """The scrambled DATA fields, scrambler seeds, PSDUs and FCS results.

    The first pass assumes nothing of the tail and the pad, which some transmitters get wrong and
    no receiver needs. A frame that then fails is decoded again with the tail held at zero.
    """
    layout, soft = mode.soft_layout, soft.reshape(len(soft), -1)
    steps = counts * mode.data_bits
    scrambled = viterbi_decode(soft, fmt.CODE, steps=steps, terminated=False, layout=layout)
    seeds, psdus = _descramble(scrambled, lengths)
    fcs_ok = [fcs_checks(psdu) for psdu in psdus]
    tails = scrambled[np.arange(len(soft)), _PSDU_START + lengths] % (1 << fmt.TAIL_BITS)
    again = np.flatnonzero((tails != 0) & ~np.array(fcs_ok))
    if again.size:
        steps = fmt.SERVICE_BITS + 8 * lengths[again] + fmt.TAIL_BITS
        retried = viterbi_decode(soft[again], fmt.CODE, steps=steps, terminated=True, layout=layout)
        seeds[again], new_psdus = _descramble(retried, lengths[again])
        for row, psdu in zip(again.tolist(), new_psdus, strict=True):
            psdus[row], fcs_ok[row] = psdu, fcs_checks(psdu)
            field = scramble(np.frombuffer(psdu, np.uint8)[None], seeds[row : row + 1], mode)[0]
            scrambled[row, : field.size] = field
    return scrambled, seeds, psdus, fcs_ok


def _descramble(
    scrambled: Octets, lengths: Ints, seeds: Ints | None = None
) -> tuple[Ints, list[bytes]]:
    seeds = _SEED_OF[scrambled[:, 0] & 0x7F] if seeds is None else seeds
    plain = (scrambled ^ scrambler_octets(seeds, scrambled.shape[1]))[:, _PSDU_START:]
    return seeds, [row[:n].tobytes() for row, n in zip(plain, lengths.tolist(), strict=True)]
