"""Helpers for tests on the virtual lab."""

from contextlib import contextmanager

import numpy as np
import pytest

from hil.bench import Burst, Conditions, Tuning
from hil.flows import load_bench
from tests import needs
from tests.support import measure, one_test

PER_LIMIT = {"per": {"max": 0.1}}
REVERSED = ("bench.link.tx=radio", "bench.link.rx=modem")
TUNING = Tuning(2437e6, 20e6)
BENCHES = [
    pytest.param(name, marks=needs.soapy if name == "virtual-soapy" else needs.iio)
    for name in ("virtual-pluto", "virtual-soapy", "virtual-modem", "virtual-air")
]


def point(folder, bench, *overrides, limits=PER_LIMIT, **params):
    plan = one_test(limits=limits, **{"rate_mbps": 24, "length": 200, "frames": 50} | params)
    (record,) = measure(folder, plan, bench, *overrides).points
    return record


def values(record):
    return {name: measurement.value for name, measurement in record.measurements.items()}


def setting(device, **keys):
    """`--set` arguments. A double underscore stands for a dot."""
    return [f"bench.devices.{device}.{k.replace('__', '.')}={v}" for k, v in keys.items()]


def pair(tx, rx, **link):
    """A bench of two emulated devices."""
    levels = {
        "max_output_dbm": 7,
        "max_input_dbm": 0,
        "full_scale_dbm": 0,
        "timeout_s": 5,
        "virtual": {},
    }
    link = {"tx": "tx", "rx": "rx", "frequency_hz": 2437e6, "loss_db": 30} | link
    return {"name": "pair", "devices": {"tx": levels | tx, "rx": levels | rx}, "link": link}


@contextmanager
def opened(bench, *overrides):
    with load_bench(bench, overrides).opened() as link:
        link.begin_point(
            Conditions(20e6, 17e6, params={"rate_mbps": 6, "length": 100, "frames": 10})
        )
        yield link


def tone(level_dbfs, samples=1 << 14):
    size = 10 ** (level_dbfs / 20)
    iq = size * np.exp(2j * np.pi * np.arange(samples) / 16)
    return Burst(iq.astype("c8"), 20e6, (0,), size**2, 0, ())


def dbfs(iq):
    return 10 * np.log10(np.mean(np.abs(iq) ** 2))


def is_muted(pluto):
    gain_db = pluto.values["iio:device0", "OUTPUT", "voltage0", "hardwaregain"]
    return not pluto.transmitting and gain_db == -89.75
