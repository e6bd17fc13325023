"""A lasting fault is an error with TX off and the lock free. A passing one is survived."""

import re

import pytest

from tests import needs
from tests.support import hil, measure, one_test, results_in
from tests.virtual import PER_LIMIT, REVERSED, opened, point, setting, values

# What the reason must speak of.
FAULTS = {
    "stale_buffer": "stale",
    "overflow": "overflowed|were lost",
    "underflow": "underflowed",
    "repeated_block": "repeated|twice",
    "short_read": "short read|and then no more",
    "disconnect": "failed|lost",
    "hang": "timed out|did not end within|no reply",
    "ignored_setting": "was set to .* and reads back",
    "late_reply": "no answer|timed out|did not end",
    "garbage": "failed|corrupt",
}
LONG = pytest.mark.long
LINKS = [
    pytest.param("virtual-pluto", (), marks=needs.iio, id="pluto"),
    pytest.param("virtual-soapy", (), marks=[needs.soapy, LONG], id="soapy"),
    pytest.param("virtual-modem", (), marks=[needs.iio, LONG], id="from-modem"),
    pytest.param("virtual-modem", REVERSED, marks=[needs.iio, LONG], id="to-modem"),
    pytest.param("virtual-air", (), marks=[needs.iio, LONG], id="air"),
]
SLOW = ("hang", "late_reply")


def quick(fault, overrides):
    """A shorter wait for the device that will not answer, where that is all that the test does."""
    return setting("modem" if overrides else "radio", timeout_s=3) * (fault in SLOW)


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(("bench", "overrides"), LINKS)
def test_a_lasting_fault_is_an_error(lab, tmp_path, bench, overrides, fault):
    running = lab(
        bench, *overrides, f"bench.faults=[{fault}]", "bench.retries=1", *quick(fault, overrides)
    )
    record = point(tmp_path, running.file)
    assert (record.verdict, len(record.retries)) == ("error", 1)
    assert re.search(FAULTS[fault], record.reason), record.reason
    assert not any(emulator.transmitting for emulator in running.radio.neighbours.values())
    with opened(running.file):
        pass


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(("bench", "overrides"), LINKS)
def test_a_passing_fault_is_survived(tmp_path, bench, overrides, fault):
    once = f"bench.faults=[{{name: {fault}, times: 1}}]"
    record = point(tmp_path, bench, *overrides, once, *quick(fault, overrides))
    assert (record.verdict, values(record)["per"], values(record)["frames_sent"]) == ("pass", 0, 50)
    assert re.search(FAULTS[fault], record.retries[0]), record.retries


@needs.iio
@pytest.mark.parametrize("fault", ["disconnect", "hang", "ignored_setting", "garbage"])
def test_an_instruments_faults(tmp_path, fault):
    faults = f"bench.faults=[{{name: {fault}, device: attenuator, times: 3}}]"
    plan = one_test(limits=PER_LIMIT, sweep={"rate_mbps": [24, 54]}, frames=50)
    spoilt, sound = measure(
        tmp_path, plan, "virtual-pluto", faults, *setting("attenuator", timeout_s=2)
    ).points
    assert (spoilt.verdict, spoilt.reason.split(":")[0], sound.verdict) == (
        "error",
        "attenuator",
        "pass",
    )


@needs.iio
def test_a_real_failure_is_not_retried_into_a_pass(tmp_path):
    clean = point(tmp_path, "virtual-pluto", snr_db=7, frames=400)
    upset = point(
        tmp_path, "virtual-pluto", "bench.faults=[{name: overflow, times: 2}]", snr_db=7, frames=400
    )
    assert (clean.verdict, clean.retries, upset.verdict, len(upset.retries)) == (
        "fail",
        [],
        "fail",
        2,
    )
    assert values(upset)["per"] == pytest.approx(values(clean)["per"], abs=0.12)


@pytest.mark.long
@needs.iio
def test_a_lost_bench_ends_a_long_plan_soon_with_exit_3_and_a_report(with_server, tmp_path):
    done = hil(
        "run",
        "smoke",
        "--bench",
        "virtual-pluto",
        "--set",
        "bench.faults=[hang]",
        "--out",
        tmp_path,
    )
    assert (done.returncode, "Traceback" in done.stderr) == (3, False)
    reasons = [point["reason"] for point in results_in(tmp_path)["points"]]
    assert ["not tried" in reason for reason in reasons] == [False] * 2 + [True] * 6
    assert "The fault hang is injected" in (tmp_path / "report.html").read_text()
