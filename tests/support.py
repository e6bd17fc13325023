"""Helpers that many tests share."""

import json
import subprocess
import sys
import time

import numpy as np

from hil.core.document import to_yaml
from hil.flows import Run, load_setup
from hil.phy import Frame
from hil.phy.dot11a import Dot11a

RATES = (6, 9, 12, 18, 24, 36, 48, 54)
HIL = [sys.executable, "-m", "hil"]


def hil(*arguments, **options):
    """The real command, in a process of its own."""
    command = [*HIL, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, **{"timeout": 400} | options)


def wait_for(condition, timeout_s=120):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the wait timed out"
        time.sleep(0.02)
    return value


def results_in(folder):
    return json.loads((folder / "results.json").read_text())


def one_test(procedure="error_rate", limits=None, sweep=None, **fixed):
    test = {"name": "only", "procedure": procedure, "phy": "802.11a", "with": fixed}
    test |= {"sweep": sweep} if sweep else {}
    return {"name": "plan", "tests": [test | ({"limits": limits} if limits else {})]}


def one_device(driver="sim", *, tx=True, **settings):
    link = {"rx": "radio"} | ({"tx": "radio"} if tx else {})
    return {"name": "bench", "devices": {"radio": {"driver": driver, **settings}}, "link": link}


def saved(folder, name, content):
    """The path of a plan or a bench that is given as a dict. A shipped name stays as it is."""
    if isinstance(content, str):
        return content
    (folder / name).write_text(to_yaml(content))
    return str(folder / name)


def measure(folder, plan, bench="sim", *overrides, seed=1, report=False, bitstream=None):
    """A run's results, by the flow's own steps but without Prefect, which is slow to start."""
    setup = load_setup(
        saved(folder, "p.yaml", plan),
        saved(folder, "b.yaml", bench),
        overrides,
        bitstream=bitstream,
    )
    run = Run.start(setup, out=folder / f"run-{len(list(folder.glob('run-*')))}", seed=seed)
    try:
        try:
            run.take_bench()
            for point in run.pending():
                run.measure(point.index)
            run.confirm_image()
        finally:
            run.release_bench()
        run.finish() if report else run.conclude()
    finally:
        run.folder.close()
    return run.results


def noise(rng, count, power=1.0):
    return (rng.standard_normal(2 * count).view(complex) * np.sqrt(power / 2)).astype("c8")


def frame_train(rng, *, rate_mbps, length, count, gap=200, phy=None, oversample=1):
    """Random PSDUs, their samples in one array, and the frames' mean power."""
    phy = phy or Dot11a()
    psdus = [phy.with_fcs(rng.bytes(length - 4)) for _ in range(count)]
    rows = phy.transmit(psdus, rate_mbps=rate_mbps, rng=rng, oversample=oversample).iq
    return psdus, np.pad(rows, ((0, 0), (gap, 0))).ravel(), float(np.mean(np.abs(rows) ** 2))


def turned(iq, offset_hz, rate_hz=20e6):
    return (iq * np.exp(2j * np.pi * offset_hz / rate_hz * np.arange(iq.size))).astype("c8")


def frames_in(iq, phy=None, **options):
    return [e for e in (phy or Dot11a()).receive(iq, **options) if isinstance(e, Frame)]


def mean_db(values_db):
    return 10 * np.log10(np.mean(10 ** (np.array(values_db) / 10)))
