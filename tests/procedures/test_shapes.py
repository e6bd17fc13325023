"""One plan, on every kind of link."""

import os
from pathlib import Path

import numpy as np
import pytest

from hil.core.errors import BenchError
from hil.flows import Run, load_setup
from hil.procedures._schedule import Schedule
from tests import needs
from tests.support import hil, measure, one_test, results_in, saved
from tests.virtual import BENCHES, PER_LIMIT, REVERSED, pair, point, setting, values

RADIO, MODEM = {"driver": "iio", "cyclic": False}, {"driver": "uart", "baud": 3_000_000}
AIR = {"kind": "air", "allowed": [{"low_hz": 2400e6, "high_hz": 2483.5e6, "max_dbm": 10}]}


@pytest.mark.parametrize("bench", BENCHES)
@pytest.mark.long
def test_the_smoke_plan_passes_unchanged(with_server, tmp_path, bench):
    done = hil("run", "smoke", "--bench", bench, "--out", tmp_path)
    assert done.returncode == 0, done.stdout
    results = results_in(tmp_path)
    assert (results["verdict"], results["simulated"], len(results["points"])) == ("pass", True, 8)
    assert results["provenance"]["devices"]["radio"]["firmware"] == "emulator"


@needs.iio
@pytest.mark.parametrize("link", [{}, AIR], ids=["cabled", "air"])
@pytest.mark.parametrize("rx", [RADIO, MODEM], ids=["samples", "frames"])
@pytest.mark.parametrize("tx", [RADIO, MODEM], ids=["samples", "frames"])
def test_each_shape_passes_a_strong_signal_and_fails_a_weak_one(tmp_path, tx, rx, link):
    bench = pair(tx | {"virtual": {"clock_ppm": 15}}, rx, loss_db=70 if tx is MODEM else 60, **link)
    plan = one_test(
        limits=PER_LIMIT, sweep={"rx_power_dbm": [-72, -91]}, rate_mbps=24, length=200, frames=60
    )
    strong, weak = measure(tmp_path, plan, bench).points
    assert (strong.verdict, values(strong)["per"], weak.verdict) == ("pass", 0, "fail")
    assert (values(strong)["frames_foreign"] > 0) == bool(link)
    assert (values(strong)["evm_db"] is None) == (rx is MODEM)
    if link and rx is RADIO:
        assert strong.bench["noise_floor_dbm"] == pytest.approx(-96, abs=0.3)


@needs.iio
@pytest.mark.parametrize(
    "link", [("virtual-pluto",), ("virtual-modem",), ("virtual-modem", *REVERSED), ("virtual-air",)]
)
def test_per_and_ber_agree_with_the_simulated_bench(tmp_path, link):
    here, ideal = (point(tmp_path, *bench, snr_db=6.8, frames=600) for bench in (link, ("sim",)))
    assert 0.3 < values(ideal)["per"] < 0.9
    assert values(here)["per"] == pytest.approx(values(ideal)["per"], abs=0.12)
    assert values(here)["ber"] == pytest.approx(values(ideal)["ber"], rel=0.6)
    assert here.retries == []


@needs.iio
@pytest.mark.parametrize("frames", [1, 2, 3])
def test_a_repeating_burst_counts_each_frame_once(tmp_path, frames):
    plan = one_test(sweep={"length": list(range(14, 34))}, rate_mbps=54, frames=frames)
    for record in measure(tmp_path, plan, "virtual-air").points:
        assert (values(record)["frames_sent"], values(record)["per"], record.retries) == (
            frames,
            0,
            [],
        )


def test_a_frame_gets_no_second_chance_in_a_repeating_burst():
    schedule = Schedule(np.array([400.0, 1400, 2400]), 600, 3000)
    heard = [(50, 1), (1050, 2), (2050, 0), (3050, 1), (4050, 2)]
    for anchor in heard:
        assert [schedule.counts(frame, anchor) for frame in heard] == [
            False,
            True,
            True,
            True,
            False,
        ]


@pytest.mark.parametrize(
    ("anchors", "why"),
    [
        (
            [(500, 0), (1500, 1), (2493, 2), (3493, 3)],
            "about 7 samples were lost between samples 1500 and 2493",
        ),
        ([(500, 0), (3520, 3)], "about 20 samples were repeated"),
        ([(500, 2), (1500, 3)], "does not span the whole burst"),
        ([(2500, 0), (3500, 1)], "does not span the whole burst"),
    ],
)
def test_timing_shows_what_no_flag_does(anchors, why):
    with pytest.raises(BenchError, match=why):
        Schedule(1000.0 * np.arange(4), 600, None).check(anchors, capture_samples=5000, jitter=4)


@needs.iio
def test_what_a_link_cannot_do_is_not_applicable(tmp_path):
    cases = {
        "no noise can be added": point(tmp_path, pair(MODEM, MODEM), snr_db=20),
        "strangers' frames": point(tmp_path, pair(RADIO, MODEM | {"counts_only": True}, **AIR)),
        "the bench samples at 10 MS/s": point(
            tmp_path, "virtual-pluto", *setting("radio", sample_rate_hz=10e6)
        ),
        "has no attenuator": point(tmp_path, "sim", attenuation_db=3),
    }
    for why, record in cases.items():
        assert (record.verdict, why in record.reason) == ("not_applicable", True)


@needs.iio
def test_listening_live_hears_the_stranger(tmp_path):
    (record,) = measure(tmp_path, "listen-802.11a", "virtual-air").points
    assert (record.verdict, record.params["rate_mbps"]) == ("pass", 12)
    assert values(record)["frames_heard"] == pytest.approx(25, abs=1)


@needs.iio
def test_the_nonce_is_new_on_hardware_whatever_the_seed(tmp_path):
    plan = one_test(rate_mbps=54, frames=2)
    first, second = (measure(tmp_path, plan, "virtual-air", seed=1).provenance for _ in range(2))
    assert first.nonces != second.nonces


def family(pid):
    """A process and its descendants."""
    tasks = Path(f"/proc/{pid}/task").glob("*/children")
    return [
        pid,
        *(p for file in tasks for child in file.read_text().split() for p in family(child)),
    ]


@pytest.mark.long
@needs.iio
def test_handles_threads_and_memory_stay_flat_over_500_points(tmp_path):
    plan = one_test(sweep={"length": list(range(100, 600))}, rate_mbps=54, frames=2)
    run = Run.start(
        load_setup(saved(tmp_path, "p.yaml", plan), "virtual-pluto"), out=tmp_path / "run", seed=1
    )
    others, use = set(family(os.getpid())[1:]), []
    try:
        run.take_bench()
        for pending in run.pending():
            (record,) = run.measure(pending.index)
            assert values(record)["per"] == 0
            if pending.index % 50 == 49:
                folders = [Path("/proc", str(pid)) for pid in set(family(os.getpid())) - others]
                counts = [
                    sum(len(list((f / kind).iterdir())) for f in folders) for kind in ("fd", "task")
                ]
                use.append(
                    [*counts, sum(int((f / "statm").read_text().split()[1]) for f in folders) / 256]
                )
    finally:
        run.release_bench()
        run.folder.close()
    handles, threads, megabytes = np.min(use[-3:], axis=0) - np.min(use[1:4], axis=0)
    print(handles, threads, megabytes)
    assert (handles <= 1, threads <= 1, megabytes < 40) == (True, True, True), use
