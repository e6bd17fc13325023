"""Run every benchmark, or those named as arguments. Exits 1 if a target is missed."""

import importlib
import re
import sys
from pathlib import Path

from hil.core.tuning import tune_process

NAMES = (
    "viterbi",
    "receiver",
    "sensitivity",
    "points",
    "channel",
    "ofdm",
    "uwb",
    "iio",
    "search",
    "diagnosis",
    "gateware",
    "service",
)


def main(names: list[str]) -> int:
    if unknown := set(names) - set(NAMES):
        sys.exit(f"There is no benchmark {unknown.pop()!r}. Choose from: {', '.join(NAMES)}.")
    tune_process()
    from hil.dsp.simd import OCTET_LANES  # numpy must load after the tuning

    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(f"CPU: {model[1] if model else 'unknown'}, vectors of {8 * OCTET_LANES} bits at most")
    met = True
    for name in names or NAMES:
        for figure in importlib.import_module(f"benchmarks.{name}").figures():
            print(figure, flush=True)
            met &= figure.met
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
