"""The UWB receiver at 480 Mb/s beside the 802.11a receiver at 54, on one core."""

from collections.abc import Callable, Iterator
from statistics import median

import numpy as np

from benchmarks.harness import Figure, one_core, seconds
from hil.channel import add_noise, shift
from hil.core.tuning import tune_process
from hil.phy import Frame, Phy
from hil.phy.dot11a import Dot11a
from hil.phy.uwb import Ecma368

_LENGTH, _FRAMES, _REPEATS = 1500, 256, 8


def _payload_mbps(sender: Phy, receiver: Phy, rate_mbps: float) -> Callable[[], float]:
    """Frames back to back, at 30 dB SNR and with a carrier 20 ppm off."""
    rng = np.random.default_rng(0)
    psdus = [sender.random_psdu(_LENGTH, rng) for _ in range(_FRAMES)]
    iq = sender.transmit(psdus, rate_mbps=rate_mbps, rng=rng).iq.ravel()
    iq = shift(iq, 20e-6 * sender.usual_frequency_hz / sender.sample_rate_hz)
    iq = add_noise(iq, noise_power=float(np.var(iq)) / 1000, rng=rng)

    def receive() -> None:
        events = receiver.receive([iq] * _REPEATS)
        if [event.psdu for event in events if isinstance(event, Frame)] != psdus * _REPEATS:
            raise SystemExit(f"the {receiver.name} receiver did not recover every frame")

    receive()  # compiles the kernels
    return lambda: 8 * _LENGTH * _FRAMES * _REPEATS / 1e6 / seconds(receive)


def figures() -> Iterator[Figure]:
    tune_process()
    dot11a = Dot11a(window=False)
    # The receiver is not told the TFC.
    timers = _payload_mbps(Ecma368(tfc=3), Ecma368(), 480), _payload_mbps(dot11a, dot11a, 54)
    with one_core():
        runs = [[timer() for timer in timers] for _ in range(9)]
    ours, theirs = map(median, zip(*runs, strict=True))
    detail = f"{ours:.0f} and {theirs:.0f} Mb/s of payload"
    yield Figure("ecma-368 at 480 / 802.11a at 54", ours / theirs, detail, at_least=0.5)
