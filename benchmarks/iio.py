"""Captures through the `iio` driver, beside a bare pyadi-iio loop on the same emulator."""

import subprocess
import sys
from collections.abc import Iterator
from statistics import median

from benchmarks.harness import Figure, seconds
from hil.bench import Conditions
from hil.flows import load_bench

_SAMPLES, _CAPTURES, _TURNS, _RATE_HZ = 1 << 21, 20, 5, 61.44e6
_BARE = f"""
import sys, time, adi
sdr = adi.Pluto(sys.argv[1])
sdr.rx_buffer_size = {_SAMPLES}
sdr.rx()
began = time.perf_counter()
for _ in range({_CAPTURES}):
    assert sdr.rx().size == {_SAMPLES}
print(time.perf_counter() - began)
sdr.rx_destroy_buffer()
"""


def figures() -> Iterator[Figure]:
    bench = load_bench("virtual-pluto")
    with bench.opened() as link:
        link.begin_point(Conditions(_RATE_HZ, _RATE_HZ))

        def capture(count: int = _CAPTURES) -> None:
            for _ in range(count):  # each is tuned and read back, and gets a new buffer
                link.listen(_SAMPLES / _RATE_HZ, ())

        capture(1)
        command = [sys.executable, "-c", _BARE, bench.devices["radio"].config.uri]
        turns = [(seconds(capture), float(subprocess.check_output(command))) for _ in range(_TURNS)]
    ours, bare = (_SAMPLES * _CAPTURES / median(times) / 1e6 for times in zip(*turns, strict=True))
    yield Figure(
        "iio captures / a bare pyadi-iio loop",
        ours / bare,
        f"{ours:.1f} and {bare:.1f} MS/s",
        at_least=0.8,
    )
