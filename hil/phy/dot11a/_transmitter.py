"""The reference transmitter: once stage by stage, and once fused for batches of frames."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from hil.core.arrays import Bits, Ints, Iq, Octets
from hil.dsp.lfsr import unpack
from hil.dsp.linear_map import LinearMap
from hil.dsp.qam import constellation, map_labels
from hil.dsp.synthesis import synthesise
from hil.phy.base import Symbols, Transmission
from hil.phy.dot11a import _format as fmt
from hil.phy.dot11a._format import FFT_SIZE, GUARD, SYMBOL, Mode


def stages(psdu: bytes, mode: Mode, *, seed: int, window: bool) -> dict[str, NDArray[Any]]:
    """Each stage's output, computed the plain way. See `Dot11a.stages`."""
    data = np.zeros(mode.symbol_count(len(psdu)) * mode.data_bits, np.uint8)
    tail = fmt.SERVICE_BITS + 8 * len(psdu)
    data[fmt.SERVICE_BITS : tail] = unpack(np.frombuffer(psdu, np.uint8))
    scrambled = data ^ np.resize(unpack(fmt.SCRAMBLER[seed]), data.size)
    scrambled[tail : tail + fmt.TAIL_BITS] = 0
    signal = fmt.signal_bits(mode, len(psdu))
    header = _symbol_stages(signal, fmt.SIGNAL_MODE, first_symbol=0)
    payload = _symbol_stages(scrambled, mode, first_symbol=1)
    training = preamble(1)
    plain = np.concatenate([training, header["guard"].ravel(), payload["guard"].ravel()])
    return {
        "preamble.stf": _centred(fmt.STF_POINTS),
        "preamble.ltf": _centred(fmt.LTF_POINTS),
        "preamble": training,
        "header": signal,
        **{f"header.{name}": values for name, values in header.items()},
        "data": data,
        "scrambler": scrambled,
        **payload,
        "waveform": _windowed(np.append(plain, 0 * plain[0])[None], 1)[0] if window else plain,
    }


def _symbol_stages(bits: Bits, mode: Mode, *, first_symbol: int) -> dict[str, NDArray[Any]]:
    coded = mode.encode(bits[None])[0].T.reshape(-1, 2 * mode.data_bits)
    punctured = coded[:, mode.kept]
    interleaved = np.empty_like(punctured)
    interleaved[:, mode.interleaved_to] = punctured
    groups = interleaved.reshape(len(coded), fmt.DATA_COUNT, mode.bits_per_point)
    mapped = constellation(mode.bits_per_point)[_labels(groups)]
    points = np.hstack([mapped, fmt.pilot_points(first_symbol + len(coded))[first_symbol:]])
    bodies = _ifft(points, 1)
    return {
        "encoder": coded.ravel(),
        "puncturer": punctured.ravel(),
        "interleaver": interleaved.ravel(),
        "mapper": mapped,
        "pilots": _centred(points),
        "ifft": bodies,
        "guard": np.hstack([bodies[:, -GUARD:], bodies]),
    }


def transmit(
    psdus: Octets, mode: Mode, *, seeds: Ints, window: bool, oversample: int
) -> Transmission:
    """One frame for each row of `psdus`."""
    frames, length = psdus.shape
    count = mode.symbol_count(length)
    points, labels = encode(scramble(psdus, seeds, mode), mode, count)
    header = _symbol_stages(fmt.signal_bits(mode, length), fmt.SIGNAL_MODE, first_symbol=0)
    signal = _ifft(header["pilots"][0, fmt.TONES + FFT_SIZE // 2], oversample)
    guard = GUARD * oversample
    head = np.concatenate([preamble(oversample), signal[-guard:], signal])
    size = head.size + count * SYMBOL * oversample
    iq = np.empty((frames, size + window * oversample), np.complex64)
    iq[:, : head.size] = head
    synthesise(
        points, fmt.TONES[:, None], np.array([1 / FFT_SIZE]), size=FFT_SIZE * oversample,
        times=np.arange(-guard, FFT_SIZE * oversample), out=iq, at=head.size,
    )  # fmt: skip
    return Transmission(
        _windowed(iq, oversample) if window else iq, list(map(Symbols, points, labels))
    )


def scrambler_octets(seeds: Ints, count: int) -> Octets:
    return np.tile(fmt.SCRAMBLER[seeds], -(-count // fmt.SCRAMBLER.shape[1]))[:, :count]


def scramble(psdus: Octets, seeds: Ints, mode: Mode) -> Octets:
    """SERVICE, PSDU, tail and pad, scrambled and packed low bit first."""
    length, first = psdus.shape[1], fmt.SERVICE_BITS // 8
    field = scrambler_octets(seeds, -(-mode.symbol_count(length) * mode.data_bits // 8))
    field[:, first : first + length] ^= psdus
    field[:, first + length] &= 0xFF << fmt.TAIL_BITS & 0xFF
    return field


def encode(scrambled: Octets, mode: Mode, count: int) -> tuple[Iq, Octets]:
    """The points and labels of `count` DATA symbols, from their scrambled bits."""
    labels = _label_map(mode)(scrambled, blocks=count)
    points = np.empty((len(labels), count, fmt.TONES.size), np.complex64)
    map_labels(labels, bits_per_point=mode.bits_per_point, out=points)
    points[..., fmt.DATA_COUNT :] = fmt.pilot_points(count + 1)[1:]
    return points, labels


@cache
def _label_map(mode: Mode) -> LinearMap:
    """The encoder, the puncturer and the interleaver in one step."""

    def chain(bits: Bits) -> Octets:
        coded = mode.encode(bits)[..., mode.data_bits :].swapaxes(1, 2).reshape(len(bits), -1)
        return _labels(coded[:, mode.origins])

    return LinearMap(chain, block_bits=mode.data_bits)


def _labels(groups: Bits) -> Octets:
    return np.asarray(np.packbits(groups[..., ::-1], axis=-1, bitorder="little")[..., 0])


def _centred(points: Iq) -> Iq:
    """Points spread over tones -32 to 31."""
    tones = np.zeros((*points.shape[:-1], FFT_SIZE), np.complex64)
    tones[..., fmt.TONES + FFT_SIZE // 2] = points
    return tones


def _ifft(points: Iq, oversample: int) -> Iq:
    """On the scale of the standard's example: a mean power of 52 / 4096."""
    bins = np.zeros((*points.shape[:-1], FFT_SIZE * oversample), np.complex64)
    bins[..., fmt.TONES] = points * np.float32(oversample)
    return np.asarray(fft.ifft(bins, overwrite_x=True))


def preamble(oversample: int) -> Iq:
    short, long = _ifft(np.stack([fmt.STF_POINTS, fmt.LTF_POINTS]), oversample)
    return np.concatenate([np.resize(short, 160 * oversample), long[long.size // 2 :], long, long])


def _windowed(plain: Iq, oversample: int) -> Iq:
    """Cross-fade the fields and symbols over two base-rate samples, as the standard's example does.

    Each piece repeats with the FFT's period, so its extension is found one period away. The half
    ramp before sample 0 is left out. It works in place, on rows with room for the last half ramp.
    """
    size, period = plain.shape[1] - oversample, FFT_SIZE * oversample
    edges = np.r_[0, 160 * oversample, 320 * oversample : size + 1 : SYMBOL * oversample]
    for offset in range(1 - oversample, oversample):
        rise = np.float32(np.sin(np.pi / 4 * (1 + offset / oversample)) ** 2)
        at = edges + offset
        blend = np.zeros((len(plain), edges.size), np.complex64)
        blend[:, :-1] = rise * plain[:, at[:-1] + (period if offset < 0 else 0)]
        blend[:, 1:] += (1 - rise) * plain[:, at[1:] - (0 if offset < 0 else period)]
        plain[:, at[at >= 0]] = blend[:, at >= 0]
    return plain
