"""Scaled clocks and real-valued converters, through the drivers."""

import sys

import pytest

from hil.core.errors import InputError
from tests import needs
from tests.support import measure, one_device, one_test

SLOW = "bench.link.clock_scale=0.05"
REAL = ("bench.devices.radio.if_hz=15e6", "bench.devices.radio.sample_rate_hz=60e6")
# A modem with one converter each way, which mixes and filters for itself.
MODEM = """
import sys, numpy as np
from scipy import signal
from hil.phy.dot11a import Dot11a
phy, carrier = Dot11a(), lambda size: 1j ** (np.arange(size) % 4)
if sys.argv[1] == "tx":
    psdus = [bytes.fromhex(line) for line in sys.stdin]
    rows = phy.transmit(psdus, rate_mbps=24, rng=np.random.default_rng(0), oversample=6).iq
    iq = np.pad(rows, ((0, 0), (2000, 0))).ravel()
    (iq * carrier(iq.size)).real.astype("c8").tofile(sys.argv[2])
else:
    real = np.fromfile(sys.argv[2], "c8")
    assert not real.imag.any()
    for frame in phy.receive(signal.resample_poly(real / carrier(real.size), 1, 6)):
        print(frame.psdu.hex())
"""


def uwb(limits=None, **fixed):
    plan = one_test(limits=limits, **{"rate_mbps": 480, "length": 200, "frames": 40} | fixed)
    plan["tests"][0]["phy"] = "ecma-368"
    return plan


@needs.iio
@pytest.mark.parametrize("cyclic", ["true", pytest.param("false", marks=pytest.mark.long)])
def test_480_mbps_passes_on_a_slowed_pluto(tmp_path, cyclic):
    plan = uwb({"per": {"max": 0.1}, "evm_db": {"min": -26, "max": -21}}, snr_db=25)
    results = measure(tmp_path, plan, "virtual-pluto", SLOW, f"bench.devices.radio.cyclic={cyclic}")
    assert results.verdict == "pass"
    assert not results.points[0].retries
    assert any("20 times slower" in note for note in results.provenance.warnings)


@needs.iio
def test_a_radio_that_is_too_slow_says_which_scale_to_set(tmp_path):
    (point,) = measure(tmp_path, uwb(), "virtual-pluto").points
    assert point.verdict == "not_applicable"
    assert point.reason.endswith("set the link's clock_scale to 0.05")


@needs.soapy
@pytest.mark.long
def test_so_does_one_whose_top_rate_is_not_known_ahead(tmp_path):
    (point,) = measure(tmp_path, uwb(frames=1), "virtual-soapy", "bench.retries=0").points
    assert point.verdict == "error"
    assert point.reason.endswith("set the link's clock_scale")


def test_a_scaled_clock_leaves_the_snr_as_it_was_and_judges_no_level(tmp_path):
    plan = one_test(rate_mbps=24, snr_db=20, frames=10)
    (fast,), (slow,) = (measure(tmp_path, plan, "sim", *more).points for more in ((), (SLOW,)))
    assert slow.measurements["evm_db"].value == pytest.approx(fast.measurements["evm_db"].value)
    assert slow.measurements["cfo_hz"].verdict == "not_applicable"
    for plan in (
        one_test("noise_floor", limits={"noise_floor_dbfs": {"max": -10}}),
        one_test(rate_mbps=24, rx_power_dbm=-90, limits={"per": {"max": 0.1}}),
        one_test("sensitivity", rate_mbps=24, length=50, frames=60, limits="standard"),
    ):
        assert measure(tmp_path, plan, "sim", SLOW).verdict == "inconclusive"


@needs.iio
@pytest.mark.parametrize(
    "more", [(), pytest.param(["bench.devices.radio.if_hz=45e6"], marks=pytest.mark.long)]
)
def test_a_board_with_real_converters(tmp_path, more):
    limits = {"per": {"max": 0.1}, "evm_db": {"min": -31, "max": -27}}
    plan = one_test(rate_mbps=54, length=200, frames=40, snr_db=30, limits=limits)
    results = measure(tmp_path, plan, "virtual-pluto", *REAL, *more)
    assert results.verdict == "pass"
    assert not results.points[0].retries


@pytest.mark.long
@pytest.mark.parametrize("way", ["tx", "rx"])
def test_a_program_with_a_real_if(tmp_path, way):
    (tmp_path / "modem.py").write_text(MODEM)
    key, bench = {"tx": "transmit", "rx": "receive"}[way], one_device()
    bench["link"][way] = "modem"
    bench["devices"]["modem"] = {"driver": "command", "if_hz": 30e6, "sample_rate_hz": 120e6}
    bench["devices"]["modem"][key] = [sys.executable, "modem.py", way, "{iq_file}"]
    plan = one_test(rate_mbps=24, length=50, frames=40, snr_db=25, limits={"per": {"max": 0.1}})
    assert measure(tmp_path, plan, bench).verdict == "pass"


@pytest.mark.parametrize(
    ("bench", "overrides", "message"),
    [
        ("sim", ["bench.link.clock_scale=20"], "Twenty times slower is 0.05"),
        ("sim", ["plan.tests.0.with.if_hz=5e6"], "would meet its own image"),
        pytest.param("virtual-pluto", REAL[:1], "Add sample_rate_hz", marks=needs.iio),
        pytest.param(
            "virtual-pluto",
            [
                *REAL,
                "bench.link.kind=air",
                "bench.link.allowed=[{low_hz: 2420e6, high_hz: 2450e6, max_dbm: 0}]",
            ],
            "outside the bands",  # the image would be, though the signal is not
            marks=needs.iio,
        ),
    ],
)
def test_bad_settings(tmp_path, bench, overrides, message):
    with pytest.raises(InputError, match=message):
        measure(tmp_path, one_test(rate_mbps=6), bench, *overrides)
