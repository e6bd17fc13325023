"""Finding preambles: detection, timing, carrier offset and DC.

Repetition in the short training field nominates a place. It counts as a frame only if two long
training symbols follow and show a channel with a short impulse response, which noise, DC, tones
and payload do not.
"""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy import fft

from hil.core.arrays import Flags, Floats, Floats32, Ints, Iq
from hil.dsp.ofdm import phasor, power
from hil.dsp.periodicity import CHUNK, best_pair, chunk_correlations, fit_tone, repetition
from hil.dsp.windows import Correction, cut_windows, window_levels, window_spectra
from hil.phy.dot11a import _format as fmt
from hil.phy.dot11a._format import FFT_SIZE, GUARD

# At 0 dB SNR a preamble gives about 0.45, 0.55 and 0.67 on these three, and noise 0.05, 0.15, 0.35.
_MIN_REPETITION = 0.27
_MIN_COHERENCE = 0.3
_MIN_COMPACTNESS = 0.53
_SURE_REPETITION = 0.4
_MIN_SECOND_REPETITION = 0.2
_MIN_LTF_REPETITION = 0.5
_MIN_MATCH = 0.065  # spares the later tests most false nominations

_STF_CHUNKS = 8
_SEARCH_FROM, _SEARCH_SIZE = 112, 320  # where the LTF is looked for, after a nomination
BACKOFF = 8  # of the FFT window into the guard: room for early and for late paths
_NEAR_ALIAS_RAD = 0.8 * np.pi / CHUNK
_BATCH = 512
_TINY = np.float32(1e-30)

_ALL_BINS = np.zeros(FFT_SIZE, np.complex64)
_ALL_BINS[fmt.BINS] = fmt.LTF_POINTS
_MATCHED_FILTER = fft.fft(fft.ifft(_ALL_BINS, norm="ortho"), _SEARCH_SIZE).conj()
_DELAYS = np.fft.fftfreq(FFT_SIZE, 1 / FFT_SIZE).astype(np.int64)
_TAPER = np.cos(np.pi * np.clip(_DELAYS / 56, -0.5, 0.5)).astype(np.float32) ** 2


@dataclass(frozen=True, slots=True, eq=False)
class Preambles:
    """What is known of each frame before its channel is, an element a frame."""

    start: Ints  # of the frame, by its strongest path
    window: Ints  # of the FFT window on the first long training symbol
    rad_per_sample: Floats
    dc: Iq
    gain: Floats  # brings the frame near unit level

    def __len__(self) -> int:
        return self.start.size

    def __getitem__(self, rows: Ints | Flags | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def _correction(self) -> Correction:
        return Correction(self.window, self.dc, self.gain, self.rad_per_sample)

    def cut(self, iq: Iq, offsets: ArrayLike, size: int) -> Iq:
        """Corrected samples from each of `offsets` after the first FFT window."""
        return cut_windows(iq, self._correction, offsets=offsets, size=size)

    def tones(self, iq: Iq, offsets: ArrayLike, slips: ArrayLike = 0) -> Iq:
        """The 52 tones of the symbols at `offsets` after the first FFT window."""
        return window_spectra(
            iq, self._correction, offsets=offsets, size=FFT_SIZE, bins=fmt.BINS, slips=slips
        )


def find_preambles(iq: Iq, *, stop: int, without_stf: bool = False) -> Preambles:
    """The preambles that begin before about sample `stop`, in time order."""
    places, coarse, score = nominate(iq[:stop])
    likely = score > _SURE_REPETITION
    likely[~likely] = _repeats_again(iq, places[~likely], coarse[~likely])
    places, coarse = places[likely], coarse[likely]
    if without_stf:
        more, turns = _nominate_by_ltf(iq[:stop])
        places, coarse = np.append(places, more), np.append(coarse, turns)
    batches = [
        _confirm(iq, places[first : first + _BATCH], coarse[first : first + _BATCH])
        for first in range(0, max(places.size, 1), _BATCH)
    ]
    columns = ([getattr(found, f.name) for found, _ in batches] for f in fields(Preambles))
    found = Preambles(*map(np.concatenate, columns))
    return found[_best_of_neighbours(found.start, np.concatenate([m for _, m in batches]))]


def nominate(iq: Iq) -> tuple[Ints, Floats, Floats32]:
    """Places where 144 samples repeat every 16, the carrier offset implied, and how clearly."""
    repeated, score = repetition(*chunk_correlations(iq), chunks=_STF_CHUNKS)
    peaks = _peaks(score, _MIN_REPETITION)
    turn = np.angle(repeated[peaks]).astype(np.float64) / CHUNK
    # Near the edge of the range, noise can wrap the angle round: try the other side too.
    edge = np.abs(turn) > _NEAR_ALIAS_RAD
    alias = turn[edge] - np.sign(turn[edge]) * 2 * np.pi / CHUNK
    peaks = np.concatenate([peaks, peaks[edge]])
    return CHUNK * peaks, np.concatenate([turn, alias]), score[peaks]


def _nominate_by_ltf(iq: Iq) -> tuple[Ints, Floats]:
    """As `nominate`, from samples that repeat after 64. It sees a carrier offset to 156 kHz."""
    chunks = iq[: iq.size // CHUNK * CHUNK].reshape(-1, CHUNK).astype(complex)
    if len(chunks) < 16:
        return np.zeros(0, np.int64), np.zeros(0)
    chunks, lag = chunks - chunks.mean(), FFT_SIZE // CHUNK
    product, energy = (
        sliding_window_view(np.vecdot(a, b), lag + 1).sum(axis=1)
        for a, b in ((chunks[:-lag], chunks[lag:]), (chunks, chunks))
    )
    score = 2 * np.abs(product) / (energy[:-lag] + energy[lag:] + 1e-300).real
    peaks = _peaks(score, _MIN_LTF_REPETITION)
    return CHUNK * peaks - (fmt.LTF_START - 2 * GUARD), np.angle(product[peaks]) / FFT_SIZE


def with_ltfs_mended(iq: Iq) -> Iq:
    """A copy in which any silent part of a first long training symbol is taken from the second.

    A recorder that triggers late cuts into it.
    """
    iq = iq.copy()
    found, match = _time(iq, *_nominate_by_ltf(iq))
    for row in np.flatnonzero((match > _MIN_MATCH) & (found.window > GUARD)):
        first, turn = found.window[row] - GUARD, found.rad_per_sample[row]
        early, late = (iq[at : at + fmt.SYMBOL] for at in (first, first + FFT_SIZE))
        if late.size == fmt.SYMBOL:
            loud = power(early) > power(late).mean() / 100
            silent = np.convolve(loud, np.ones(4), "valid") == 0
            end = np.flatnonzero(silent)[-1] + 4 if silent.any() else 0
            early[:end] = late[:end] * np.exp(-1j * FFT_SIZE * turn)
    return iq


def _peaks(score: Floats | Floats32, least: float) -> Ints:
    above = np.flatnonzero(score > least)
    return np.asarray(above[sliding_window_view(np.pad(score, 6), 13)[above].argmax(axis=1) == 6])


def _repeats_again(iq: Iq, places: Ints, coarse: Floats) -> Flags:
    """A cheap second look at weak nominations: payload seldom repeats at lag 32 as well."""
    samples = _levelled(iq, places, coarse, 9 * CHUNK).cut(iq, [0], 9 * CHUNK)[:, 0]
    again = np.vecdot(samples[:, : -2 * CHUNK], samples[:, 2 * CHUNK :]).real
    return np.asarray(again > _MIN_SECOND_REPETITION * 7 / 9 * np.vecdot(samples, samples).real)


def _levelled(iq: Iq, origins: Ints, coarse: Floats, size: int) -> Preambles:
    """A first guess, with the mean and the peak of `size` samples for DC and level."""
    mean, peak = window_levels(iq, origins, size=size)
    return Preambles(origins, origins, coarse, mean, 1 / np.maximum(peak, 1e-37))


def _confirm(iq: Iq, places: Ints, coarse: Floats) -> tuple[Preambles, Floats]:
    """The nominations that are frames, and how well each matches the long training field."""
    found, match = _time(iq, places, coarse)
    found, match = found[match > _MIN_MATCH], match[match > _MIN_MATCH]
    found = _remove_dc(iq, _refine_carrier(iq, found))
    first, second = np.moveaxis(found.tones(iq, [0, FFT_SIZE]) * fmt.LTF_POINTS, 1, 0)
    # A spur must neither pass for a frame nor hide one, so no tone may stand far above the rest.
    level = np.sqrt(power(first) + power(second))
    ceiling = 2 * _median(level)
    limiter = np.minimum(1, ceiling / np.maximum(level, _TINY))
    first, second = first * limiter, second * limiter
    energy = np.maximum((power(first) + power(second)).sum(axis=1), _TINY)
    coherence = 2 * np.abs(np.vecdot(first, second)) / energy
    channels = np.zeros((2, len(found), FFT_SIZE), np.complex64)
    centring = phasor(2 * np.pi * BACKOFF / FFT_SIZE * fmt.TONES)
    channels[..., fmt.BINS] = np.stack([first, second]) * centring
    real = (coherence > _MIN_COHERENCE) & (_compactness(channels) > _MIN_COMPACTNESS)
    found, shift = found[real], window_shift(channels[:, real].sum(axis=0))
    return replace(found, window=found.window + shift), match[real]


def _compactness(channels: Iq) -> Floats:
    """The share of the impulse response within one guard, for the worse training symbol."""
    profile = power(fft.ifft(channels))
    running = np.cumsum(np.roll(profile, GUARD, axis=2)[..., : 2 * GUARD], axis=2)
    spans = running[..., GUARD:] - running[..., :GUARD]
    shares = spans / np.maximum(profile.sum(axis=2, keepdims=True), _TINY)
    return np.asarray(shares.min(axis=0).max(axis=1))


def _time(iq: Iq, places: Ints, coarse: Floats) -> tuple[Preambles, Floats]:
    """Find the strongest path with a filter matched to the long training symbol."""
    origins = places + _SEARCH_FROM
    guess = _levelled(iq, origins, coarse, _SEARCH_SIZE)
    segment = guess.cut(iq, [0], _SEARCH_SIZE)[:, 0]
    output = fft.ifft(fft.fft(segment) * _MATCHED_FILTER, overwrite_x=True)
    lags, match = best_pair(output, segment, period=FFT_SIZE)
    ltf = origins + lags
    found = replace(guess, start=ltf - fmt.LTF_START, window=ltf - BACKOFF)
    return found, match / fmt.TONES.size


def _refine_carrier(iq: Iq, found: Preambles) -> Preambles:
    """The LTF's repetition at lag 64, with each side's mean removed so that DC cannot bias it."""
    unturned = replace(found, rad_per_sample=np.zeros(len(found)))
    sides = unturned.cut(iq, [-GUARD, FFT_SIZE - GUARD], fmt.SYMBOL)
    sides -= sides.mean(axis=2, keepdims=True)
    turned = np.vecdot(sides[:, 0], sides[:, 1]) * np.exp(-1j * FFT_SIZE * found.rad_per_sample)
    return replace(found, rad_per_sample=found.rad_per_sample + np.angle(turned) / FFT_SIZE)


def _remove_dc(iq: Iq, found: Preambles) -> Preambles:
    """Fit the receiver's DC to the part of the training fields that fails to repeat.

    A plain mean would hold some of the signal wherever there is a carrier offset, and that would
    put a floor near -30 dB under the EVM. The transmitter's own leakage repeats, and is left.
    """
    evidence, information = np.zeros(len(found), np.complex128), np.ones(len(found))
    for offset, period, repeats in ((-112, CHUNK, 5), (0, FFT_SIZE, 2)):
        samples = found.cut(iq, [offset], repeats * period).reshape(len(found), repeats, period)
        product, size, misfit = fit_tone(samples, -found.rad_per_sample)
        # Weighted by its own misfit, a field that gain control has bent counts for little.
        noise = misfit / ((repeats - 1) * period) + 1e-10
        evidence += product * np.exp(1j * offset * found.rad_per_sample) / noise
        information += size / noise
    return replace(found, dc=(found.dc + evidence / information / found.gain).astype(np.complex64))


def window_shift(channel: Iq) -> Ints:
    """How far to move the FFT window so that the guard covers as much of the channel as it can."""
    profile = power(fft.ifft(channel * _TAPER))
    profile = np.maximum(profile - 10 * _median(profile), 0)
    shifts = np.array(sorted(range(-12, 13), key=abs))
    backoff = BACKOFF + _DELAYS[:, None] - shifts
    outside = np.maximum(0, np.maximum(-backoff, backoff - GUARD))
    cost = outside + 0.002 * (backoff - BACKOFF) ** 2
    return np.asarray(shifts[np.einsum("fd,ds->fs", profile, cost.astype("f4")).argmin(axis=1)])


def _median(rows: Floats) -> Floats:
    return np.sort(rows, axis=1)[:, rows.shape[1] // 2, None]  # several times np.median's speed


def _best_of_neighbours(starts: Ints, match: Floats) -> Ints:
    """Of detections too close to be two frames, the best."""
    if (np.diff(starts) >= 320).all():
        return np.arange(starts.size)
    kept: list[int] = []
    for row in np.argsort(starts, kind="stable").tolist():
        if not kept or starts[row] - starts[kept[-1]] >= 320:
            kept.append(row)
        elif match[row] > match[kept[-1]]:
            kept[-1] = row
    return np.array(kept, np.int64)
