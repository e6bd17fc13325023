"""The Viterbi decoder and the whole of `hil analyze`, beside VOLK, on one core."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.harness import Figure, one_core, run_hil, seconds
from benchmarks.volk import Volk
from hil.channel import add_noise
from hil.dsp.convolutional import ConvolutionalCode
from hil.dsp.lfsr import unpack
from hil.dsp.viterbi import viterbi_decode
from hil.phy.dot11a import Dot11a

_LENGTH = 1500
_STEPS = 8 * _LENGTH + 24
_FRAMES = 1024
_FILE_BYTES = 4e9


def figures() -> Iterator[Figure]:
    rng, code = np.random.default_rng(0), ConvolutionalCode((0o133, 0o171))
    bits = rng.integers(0, 2, (_FRAMES, _STEPS), np.uint8)
    bits[:, -6:] = 0
    soft = code.encode(bits).swapaxes(1, 2).reshape(_FRAMES, -1).astype(np.int8) * 40 - 20
    soft += rng.integers(-21, 22, soft.shape, np.int8)
    volk, steps = Volk(soft[0]), np.full(_FRAMES, _STEPS)
    volk.add_compare_select()
    decoded = viterbi_decode(soft, code, steps=steps, terminated=True)
    if (volk.trace_back() != bits[0]).any() or (unpack(decoded) != bits).any():
        raise SystemExit("a decoder gave the wrong bits")

    def volk_mbps() -> float:
        return bits.size / 1e6 / seconds(lambda: volk.add_compare_select(_FRAMES))

    def our_mbps() -> float:
        took_s = seconds(lambda: viterbi_decode(soft, code, steps=steps, terminated=True))
        return bits.size / 1e6 / took_s

    with one_core(), tempfile.TemporaryDirectory() as folder:
        ours, theirs = map(
            median, zip(*((our_mbps(), volk_mbps()) for _ in range(15)), strict=True)
        )
        detail = f"{ours:.0f} and {theirs:.0f} Mb/s"
        yield Figure("Viterbi with traceback / VOLK", ours / theirs, detail, at_least=1.2)

        recording, output = Path(folder, "frames.cf32"), Path(folder, "frames.json")
        arguments = ("analyze", recording, "--sample-rate", 20e6, "--json")
        _record(recording, rng, size_bytes=1)
        run_hil(*arguments, stdout=output)  # compiles the kernels
        frames = _record(recording, rng, size_bytes=_FILE_BYTES)
        # A shared machine's speed drifts, so the peer is timed before and after every run.
        peer, runs = [volk_mbps() for _ in range(20)], []
        for _ in range(3):
            runs.append(run_hil(*arguments, stdout=output))
            peer += [volk_mbps() for _ in range(20)]
        with output.open() as lines:
            if sum('"fcs_ok": true' in line for line in lines) != frames:
                raise SystemExit("hil analyze did not recover every frame")
        ours = frames * 8 * _LENGTH / 1e6 / median(took_s for took_s, _ in runs)
        detail = f"{ours:.0f} and {median(peer):.0f} Mb/s, {frames} frames"
        yield Figure("hil analyze --json / VOLK", ours / median(peer), detail, at_least=0.3)
        peak_gb, size_gb = max(peak for _, peak in runs), recording.stat().st_size / 1e9
        yield Figure("its peak memory, GB", peak_gb, f"on a file of {size_gb:.2f} GB", at_most=1)


def _record(path: Path, rng: np.random.Generator, *, size_bytes: float) -> int:
    """54 Mb/s frames back to back, at 30 dB SNR and with a carrier offset. Returns their number."""
    phy, frames = Dot11a(window=False), 0
    psdus = [phy.with_fcs(rng.bytes(_LENGTH - 4)) for _ in range(_FRAMES)]
    iq = phy.transmit(psdus, rate_mbps=54, rng=rng).iq.ravel()
    iq = (iq * np.exp(2j * np.pi * 5e-3 * np.arange(iq.size))).astype(np.complex64)
    iq = add_noise(iq, noise_power=float(np.var(iq)) / 1000, rng=rng)
    with path.open("wb") as file:
        while file.tell() < size_bytes:
            file.write(iq.data)
            frames += _FRAMES
    return frames
