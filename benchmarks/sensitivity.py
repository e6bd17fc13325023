"""The 802.11a receiver beside an ideal one, in white noise and in multipath, and on noise alone."""

from collections.abc import Iterator

import numpy as np
from scipy import signal

from benchmarks.harness import Figure
from hil.channel import add_noise, shift
from hil.core.arrays import Iq
from hil.dsp.qam import soft_bits
from hil.dsp.viterbi import viterbi_decode
from hil.phy import Frame
from hil.phy.dot11a import Dot11a
from hil.phy.dot11a import _format as fmt
from hil.phy.dot11a._transmitter import scramble

# An ideal receiver's SNR for a PER of 10 % at 1458 bytes, plus 0.4 dB.
TARGETS_DB = {6: 0.4, 9: 3.0, 12: 3.4, 18: 5.9, 24: 9.1, 36: 12.2, 48: 16.5, 54: 17.8}
_LENGTH, _GAP, _SEED, _BATCH = 1458, 300, 0b1011101, 100
_PHY = Dot11a(window=False, scrambler_seed=f"{_SEED:07b}")


def frame_errors(
    rng: np.random.Generator, mbps: int, snrs_db: list[float], *, spread_ns: float, frames: int
) -> np.ndarray:
    """PER at each SNR: blind with a 120 kHz offset, and of the same decoder given the truth."""
    mode, errors = next(m for m in fmt.MODES if m.mbps == mbps), np.zeros((2, len(snrs_db)))
    profile = np.exp(-np.arange(round(spread_ns / 5) + 1) * 50 / (spread_ns or 1))
    for _ in range(frames // _BATCH):
        psdus = [_PHY.random_psdu(_LENGTH, rng) for _ in range(_BATCH)]
        rows = _PHY.transmit(psdus, rate_mbps=mbps, rng=rng).iq
        taps = rng.standard_normal((_BATCH, 2 * profile.size)).view(complex)
        taps = taps * np.sqrt(profile / profile.sum() / 2) if spread_ns else np.ones((_BATCH, 1))
        clean = signal.fftconvolve(np.pad(rows, ((0, 0), (_GAP, 0))), taps.astype("c8"), axes=1)
        noise = add_noise(np.zeros(clean.size, "c8"), noise_power=float(np.var(rows)), rng=rng)
        for column, snr_db in enumerate(snrs_db):
            heard = clean.ravel() + noise * np.float32(10 ** (-snr_db / 20))
            events = _PHY.receive(shift(heard, 120e3 / 20e6))
            found = {event.psdu for event in events if isinstance(event, Frame)}
            errors[0, column] += len(set(psdus) - found)
            errors[1, column] += _lost_by_ideal(heard.reshape(clean.shape), taps, psdus, mode)
    return errors / frames


def _lost_by_ideal(rows: Iq, taps: np.ndarray, psdus: list[bytes], mode: fmt.Mode) -> int:
    count, first = mode.symbol_count(_LENGTH), _GAP + fmt.HEADER_END
    symbols = rows[:, first : first + count * fmt.SYMBOL].reshape(len(rows), count, -1)
    channel = np.fft.fft(taps, fmt.FFT_SIZE)[:, None, fmt.DATA_TONES]
    points = np.fft.fft(symbols[..., fmt.GUARD :])[..., fmt.DATA_TONES] / channel
    weights = np.abs(channel[:, 0]) ** 2
    weights /= weights.mean(axis=1, keepdims=True)
    soft = soft_bits(
        points.astype(np.complex64), weights=weights, bits_per_point=mode.bits_per_point
    )
    steps = np.full(len(rows), fmt.SERVICE_BITS + 8 * _LENGTH + fmt.TAIL_BITS)
    decoded = viterbi_decode(
        soft.reshape(len(rows), -1), fmt.CODE, steps=steps, terminated=True, layout=mode.soft_layout
    )
    octets = np.frombuffer(b"".join(psdus), np.uint8).reshape(len(rows), -1)
    sent = scramble(octets, np.full(len(rows), _SEED), mode)
    return int((decoded[:, : 2 + _LENGTH] != sent[:, : 2 + _LENGTH]).any(axis=1).sum())


def loss_db(rng: np.random.Generator, mbps: int, *, spread_ns: float, frames: int) -> float:
    """At a PER of 10 %, on the same channels and noise."""
    above = np.arange(3, 11.1, 1) if spread_ns else np.arange(-1.2, 0.5, 0.4)
    snrs_db = TARGETS_DB[mbps] + above
    rates = frame_errors(rng, mbps, snrs_db.tolist(), spread_ns=spread_ns, frames=frames)
    falling = -np.log(np.minimum.accumulate(rates, axis=1) + 1e-9)
    ours, ideal = (np.interp(-np.log(0.1), row, snrs_db, np.nan, np.nan) for row in falling)
    return float(ours - ideal)


def false_frames(rng: np.random.Generator, samples: int) -> tuple[int, int]:
    """With a good FCS and with a bad one, in noise, DC and tones whose levels keep changing."""

    def blocks(size: int = 1 << 20) -> Iterator[Iq]:
        for _ in range(-(-samples // size)):
            iq = np.full(size, rng.choice([0, 0.3, 30]), np.complex64)
            for level in 10 ** rng.uniform(-1, 2, rng.integers(4)):
                iq += shift(np.full(size, level, np.complex64), rng.uniform(-0.5, 0.5))
            yield add_noise(iq, noise_power=1, rng=rng)

    checks = [event.fcs_ok for event in Dot11a().receive(blocks()) if isinstance(event, Frame)]
    return sum(checks), len(checks) - sum(checks)


def figures() -> Iterator[Figure]:
    rng = np.random.default_rng(0)
    for mbps, snr_db in TARGETS_DB.items():
        ours, ideal = 100 * frame_errors(rng, mbps, [snr_db], spread_ns=0, frames=2000)[:, 0]
        detail = f"given the truth, {ideal:.1f} %"
        yield Figure(f"PER, %, at {mbps} Mb/s and {snr_db} dB", ours, detail, at_most=10)
    for spread_ns in (50, 100):
        losses = [loss_db(rng, mbps, spread_ns=spread_ns, frames=1000) for mbps in TARGETS_DB]
        detail = " ".join(f"{loss:.2f}" for loss in losses) + " by rate"
        yield Figure(f"Worst loss in {spread_ns} ns, dB", float(np.max(losses)), detail, at_most=1)
    good, bad = false_frames(rng, 10**9)
    yield Figure("Good frames in 10^9 samples of noise", good, "with DC and tones", at_most=0)
    yield Figure("Bad frames in them", bad, "", at_most=10)
