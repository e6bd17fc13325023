from dataclasses import replace

import numpy as np
import pytest

from hil.bench import ports
from tests import needs
from tests.virtual import TUNING, opened, pair, point, setting, tone, values

pytestmark = needs.soapy


def test_a_tone_arrives_whole_from_any_kind_of_array(lab):
    bench, burst = lab("virtual-soapy"), tone(-12, 400_000)  # several partial writes
    with opened(bench.file) as link:
        radio = link.rack.port("radio", ports.SampleSink)
        radio.tune_tx(TUNING, 50.0)
        heard = bench.radio.ether.follow("radio")
        radio.transmit(replace(burst, iq=np.repeat(burst.iq.astype(complex), 2)[::2]))
    assert bench.radio.sent_dbfs == pytest.approx(-12, abs=0.01)
    assert np.abs(heard[0].samples() - burst.iq).max() < 1 / 2048


def test_a_radio_that_starts_in_agc_ends_at_the_gain_asked_for(lab):
    bench = lab("virtual-soapy")
    with opened(bench.file) as link:
        link.rack.port("radio", ports.Receiver).tune_rx(TUNING, 23.0)
    assert (bench.radio.values[1, "agc"], bench.radio.values[1, "gain"]) == (0, 23)


def test_a_setter_that_the_module_lacks_is_found_out(tmp_path):
    record = point(
        tmp_path, "virtual-soapy", *setting("radio", bandwidth_hz=25e6), "bench.retries=0"
    )
    assert record.reason == "radio: TX bandwidth was set to 25000000 and reads back 0"


def test_a_module_with_no_clock_and_no_status(tmp_path):
    plain = setting("radio", virtual__timed=False)
    assert point(tmp_path, "virtual-soapy", *plain).verdict == "pass"
    for fault, word in (
        ("overflow", "3001 samples were lost"),
        ("underflow", "2003 samples were repeated or inserted"),
    ):
        record = point(tmp_path, "virtual-soapy", *plain, f"bench.faults=[{fault}]")
        assert record.verdict == "error"
        assert word in record.reason


def test_a_receive_only_radio(tmp_path):
    dongle = {"driver": "soapy", "virtual": {"transmits": False, "clock_ppm": 20}}
    record = point(tmp_path, pair({"driver": "soapy"}, dongle))
    assert record.verdict == "pass"
    assert values(record)["cfo_hz"] == pytest.approx(-20 * 2437, abs=30)
    assert "has no TX channel 0" in point(tmp_path, pair(dongle, {"driver": "soapy"})).reason


def test_a_segfault_does_not_take_the_run_with_it(lab, tmp_path):
    bench = lab("virtual-soapy")
    bench.radio.faults.add("crash", 1)
    record = point(tmp_path, bench.file)
    assert record.verdict == "pass"
    assert "its driver crashed" in record.retries[0]
    assert bench.radio.values[0, "gain"] == 0
