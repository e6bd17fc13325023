"""The whole of `hil analyze`, and `error_rate` from generation to verdict."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.harness import Figure, one_core, run_hil, seconds, side_by_side
from benchmarks.viterbi import volk_meter
from hil.api import measure
from hil.channel import add_noise
from hil.core.arrays import Iq
from hil.phy import Phy
from hil.phy.dot11a import Dot11a
from hil.phy.dot11b import Dot11b

_LENGTH, _FRAMES, _FILE_BYTES = 1500, 1024, 4e9
_LOOP = "import time; t = time.perf_counter(); sum(range(10**8)); print(time.perf_counter() - t)"


def signal(phy: Phy, frames: int = _FRAMES) -> Iq:
    """Frames at its top rate, back to back, at 30 dB SNR and with a carrier offset."""
    rng = np.random.default_rng(0)
    psdus = [phy.random_psdu(_LENGTH, rng) for _ in range(frames)]
    sent = phy.transmit(psdus, rate_mbps=phy.rates[-1].mbps, rng=rng, oversample=phy.oversample)
    iq = (sent.iq.ravel() * np.exp(2j * np.pi * 5e-3 * np.arange(sent.iq.size))).astype("c8")
    return add_noise(iq, noise_power=float(np.var(iq)) / 1000, rng=rng)


class _File:
    def __init__(self, folder: str, rate_hz: float) -> None:
        self.path, self._output = Path(folder, "frames.cf32"), Path(folder, "frames.json")
        self._rate_hz, self._frames = rate_hz, 0

    def fill(self, iq: Iq, frames: int, size_bytes: float) -> int:
        """Gives the number of frames."""
        self._frames = 0
        with self.path.open("wb") as file:
            while file.tell() < size_bytes:
                file.write(iq.data)
                self._frames += frames
        return self._frames

    def analyze(self, *more: str) -> tuple[float, float]:
        """Seconds, and the peak memory in GB."""
        arguments = ("analyze", self.path, "--sample-rate", self._rate_hz, "--json", *more)
        took = run_hil(*arguments, stdout=self._output)
        with self._output.open() as lines:
            if sum('"fcs_ok": true' in line for line in lines) != self._frames:
                raise SystemExit("hil analyze did not recover every frame")
        return took


def _plain_loops_speed_up() -> float:
    def took_s(count: int) -> float:
        command = [sys.executable, "-c", _LOOP]
        started = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(count)]
        return max(float(process.communicate()[0]) for process in started)

    alone, together = side_by_side(lambda: took_s(1), lambda: took_s(2), times=3)
    return 2 * alone / together


def _start_up(file: _File) -> Figure:
    file.fill(signal(Dot11a(), 1), 1, 1)
    file.analyze()  # compiles the kernels
    command = [sys.executable, "-c", "import numba, scipy.signal"]
    ours, theirs = side_by_side(
        lambda: file.analyze()[0], lambda: seconds(lambda: subprocess.run(command)), times=7
    )
    detail = f"{ours:.2f} and {theirs:.2f} s"
    return Figure("analyze of one frame / two imports", ours / theirs, detail, at_most=2)


def _frames(file: _File) -> Iterator[Figure]:
    iq, volk = signal(Dot11a(window=False)), volk_meter()
    file.fill(iq, _FRAMES, _FILE_BYTES / 10)
    file.analyze()
    small_s, small_gb = file.analyze()
    frames = file.fill(iq, _FRAMES, _FILE_BYTES)
    # A shared machine's speed drifts, so the peer is timed before and after every run.
    peer, runs, alone_s = [volk() for _ in range(20)], [], []
    for _ in range(3):
        runs.append(file.analyze())
        with one_core():
            alone_s.append(file.analyze()[0])
            peer += [volk() for _ in range(20)]
    took_s, peak_gb = median(run[0] for run in runs), max(run[1] for run in runs)
    ours, plain = frames * 8 * _LENGTH / 1e6 / took_s, _plain_loops_speed_up()
    detail = f"{ours:.0f} and {median(peer):.0f} Mb/s, {frames} frames"
    yield Figure("hil analyze --json, two cores / VOLK", ours / median(peer), detail, at_least=1.2)
    gain = median(alone_s) / took_s
    detail = f"{gain:.2f}, where a plain loop gets {plain:.2f}"
    yield Figure("two cores / one, scaled to a loop's 2", 2 * gain / plain, detail, at_least=1.7)
    yield Figure("its peak memory, GB", peak_gb, "on a file of 4 GB", at_most=1)
    yield Figure("ten times the file: time", took_s / small_s, "", at_most=11)
    yield Figure("ten times the file: memory", peak_gb / small_gb, "", at_most=1.2)

    def error_rate(count: int) -> float:
        given = {"rate_mbps": 54, "snr_db": 30, "length": _LENGTH, "frames": count}
        return count * 8 * _LENGTH / 1e6 / seconds(lambda: measure("error_rate", seed=1, **given))  # type: ignore[arg-type]

    error_rate(1000)
    rate = median(error_rate(40_000) for _ in range(3))
    yield Figure("error_rate on sim / analyze", rate / ours, f"{rate:.0f} Mb/s", at_least=0.4)


def _noise(file: _File) -> Figure:
    noise = add_noise(np.zeros(1 << 24, "c8"), noise_power=1, rng=np.random.default_rng(0))
    file.fill(noise, 0, _FILE_BYTES)

    def power() -> float:
        with file.path.open("rb") as source:
            blocks = iter(lambda: source.read(1 << 23), b"")
            return sum(float(np.sum(np.abs(np.frombuffer(part, "c8")) ** 2)) for part in blocks)

    ours, theirs = side_by_side(
        lambda: file.analyze("--phy", "802.11a")[0], lambda: seconds(power), times=3
    )
    detail = f"{ours:.1f} and {theirs:.1f} s for 4 GB"
    return Figure(
        "searching noise / numpy's sum of its power", theirs / ours, detail, at_least=0.25
    )


def _per_sample() -> Iterator[Figure]:
    rng, ofdm, cck = np.random.default_rng(0), Dot11a(), Dot11b()
    psdus = [ofdm.random_psdu(_LENGTH, rng) for _ in range(400)]
    slow, fast = signal(cck, 256), signal(ofdm)

    def receive_ns(phy: Phy, iq: Iq) -> float:
        rate_hz = phy.oversample * phy.sample_rate_hz
        return seconds(lambda: list(phy.receive(iq, sample_rate_hz=rate_hz))) / iq.size * 1e9

    def generate_ns() -> float:
        size = len(psdus) * ofdm.frame_samples(_LENGTH, rate_mbps=54)
        return seconds(lambda: ofdm.transmit(psdus, rate_mbps=54, rng=rng)) / size * 1e9

    for what, meter, target in (
        ("generating / receiving, time a sample", generate_ns, 1),
        ("802.11b at 11 Mb/s / 802.11a, time a sample", lambda: receive_ns(cck, slow), 2),
    ):
        with one_core():
            ours, theirs = side_by_side(meter, lambda: receive_ns(ofdm, fast), times=9)
        yield Figure(what, ours / theirs, f"{ours:.1f} and {theirs:.1f} ns", at_most=target)


def _cck_memory(file: _File) -> Figure:
    iq, peaks_gb = signal(Dot11b(), 256), []
    for size_bytes in (2e8, 2e8, 2e9):  # the first may compile
        file.fill(iq, 256, size_bytes)
        peaks_gb.append(file.analyze("--phy", "802.11b")[1])
    detail = f"{peaks_gb[2]:.2f} GB on 2 GB"
    return Figure(
        "802.11b, ten times the file: memory", peaks_gb[2] / peaks_gb[1], detail, at_most=1.2
    )


def figures() -> Iterator[Figure]:
    yield from _per_sample()
    with tempfile.TemporaryDirectory() as folder:
        yield _start_up(_File(folder, 20e6))
        yield from _frames(_File(folder, 20e6))
        yield _noise(_File(folder, 20e6))
        yield _cck_memory(_File(folder, 22e6))
