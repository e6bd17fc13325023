"""Uncoded QPSK on 64 tones in plain vectorised numpy, in batches that fit a cache."""

import numpy as np
from numpy.typing import NDArray

TONES, PREFIX = 64, 16
BATCH_SYMBOLS = 2500
_PERIOD, _FIELD, _GAP, _TRAINING = TONES + PREFIX, 272, 400, 2

Samples = NDArray[np.complex128]


def _points(bits: NDArray[np.integer | np.bool_]) -> Samples:
    return np.asarray(((2 * bits[..., 0] - 1) + 1j * (2 * bits[..., 1] - 1)) / np.sqrt(2))


def _symbols(points: Samples) -> Samples:
    bodies = np.fft.ifft(points, norm="ortho")
    return np.concatenate([bodies[..., -PREFIX:], bodies], axis=-1)


def _noisy(sent: Samples, ebn0_db: float, rng: np.random.Generator) -> Samples:
    noise = rng.standard_normal(sent.shape) + 1j * rng.standard_normal(sent.shape)
    return np.asarray(sent + noise / np.sqrt(4 * 10 ** (ebn0_db / 10)))


def _errors(points: Samples, bits: NDArray[np.int8]) -> int:
    wrong = ((points.real > 0) != bits[..., 0], (points.imag > 0) != bits[..., 1])
    return int(sum(map(np.count_nonzero, wrong)))


def bare_link(symbols: int, ebn0_db: float, rng: np.random.Generator) -> float:
    """The BER of symbols whose timing, carrier and channel are given."""
    errors = 0
    for _ in range(symbols // BATCH_SYMBOLS):
        bits = rng.integers(0, 2, (BATCH_SYMBOLS, TONES, 2), np.int8)
        heard = _noisy(_symbols(_points(bits)), ebn0_db, rng)
        errors += _errors(np.fft.fft(heard[:, PREFIX:], norm="ortho"), bits)
    return errors / (2 * TONES * symbols)


def framed_link(frames: int, count: int, ebn0_db: float, rng: np.random.Generator) -> float:
    """The BER of frames of `count` symbols, with Schmidl-Cox timing and carrier, a channel estimate
    and phase tracking. It has no header, scrambler, FCS, clock tracking or EVM.
    """
    errors, rows, lag = 0, BATCH_SYMBOLS // count, TONES // 2
    field = np.resize(_points(rng.integers(0, 2, (lag, 2))), _FIELD)
    training = _points(rng.integers(0, 2, (_TRAINING, TONES, 2)))
    head = np.tile(np.r_[np.zeros(_GAP), field, _symbols(training).ravel()], (rows, 1))
    for _ in range(frames // rows):
        bits = rng.integers(0, 2, (rows, count, TONES, 2), np.int8)
        sent = np.hstack([head, _symbols(_points(bits)).reshape(rows, -1), head[:, :_PERIOD]])
        heard = _noisy(sent, ebn0_db, rng)
        sums = np.cumsum(heard[:, lag:] * heard[:, :-lag].conj(), axis=1)
        metric = sums[:, _FIELD - lag :] - sums[:, : lag - _FIELD]
        start = np.abs(metric).argmax(axis=1)[:, None]
        turn = np.angle(np.take_along_axis(metric, start, axis=1)) / lag
        times = start + _FIELD - PREFIX // 2 + np.arange((_TRAINING + count) * _PERIOD)
        body = np.take_along_axis(heard, times, axis=1) * np.exp(-1j * turn * times)
        tones = np.fft.fft(body.reshape(rows, -1, _PERIOD)[..., PREFIX:], norm="ortho")
        taps = np.fft.ifft((tones[:, :_TRAINING] / training).mean(axis=1))
        taps[np.abs(taps) < np.abs(taps).max(axis=1, keepdims=True) / 4] = 0
        points = tones[:, _TRAINING:] / np.fft.fft(taps)[:, None]
        squares = points * points
        phase = np.unwrap(np.angle(-(squares * squares).sum(axis=2))) / 4
        errors += _errors(points * np.exp(-1j * phase)[..., None], bits)
    return errors / (2 * TONES * count * frames)
