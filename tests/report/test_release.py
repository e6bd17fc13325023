import csv
import itertools
import json
import shutil
import subprocess

import numpy as np
import pytest
from pypdf import PdfReader

from hil.cli._records import draw_again, verify_run
from hil.procedures._rounds import Rounds
from hil.store import RunFolder
from tests import needs
from tests.support import frame_train, hil, measure, one_device, one_test, results_in, saved
from tests.virtual import PER_LIMIT, REVERSED

HOSTILE = '=1+1<img src="x"/><b>&amp; Ω\x07'


def pdf_pages(folder):
    return [
        " ".join(page.extract_text().split()) for page in PdfReader(folder / "report.pdf").pages
    ]


@pytest.mark.long
def test_the_conformance_plan_passes_on_sim_and_says_so_on_its_first_page(with_server, tmp_path):
    done = hil("run", "conformance-802.11a", "--out", tmp_path, "--seed", 7)
    assert done.returncode == 0, done.stdout
    results = results_in(tmp_path)
    judged = {
        name
        for point in results["points"]
        for name, m in point["measurements"].items()
        if m["limit"]
    }
    assert judged == {
        "evm_db",
        "cfo_hz",
        "clock_error_ppm",
        "lo_leakage_db",
        "flatness_margin_db",
        "mask_margin_db",
        "sensitivity_dbm",
        "per",
    }
    assert (
        len({(p["params"]["rate_mbps"], p["params"]["frequency_hz"]) for p in results["points"]})
        == 24
    )
    pages = pdf_pages(tmp_path)
    wanted = (
        "PASS",
        "Worst margin: +2.0 dB",
        "Unconfirmed",
        "Not tested",
        "Decision rule",
        "seed 7",
        results["provenance"]["plan"]["sha256"],
    )
    for text in (pages[0], (tmp_path / "report.html").read_text()):
        assert [word for word in wanted if word not in text] == []
    assert all("Simulated" in page for page in pages)
    assert hil("verify", tmp_path).returncode == 0


def test_users_text_stays_text(tmp_path):
    plan = one_test(
        limits={"per": {"max": 0.1, "source": HOSTILE}}, rate_mbps=54, snr_db=5, frames=40
    )
    plan["tests"][0] |= {"name": HOSTILE, "advice": HOSTILE}
    measure(
        tmp_path,
        plan | {"name": HOSTILE, "pdf": True, "not_tested": [HOSTILE * 500]},
        one_device() | {"name": HOSTILE},
        report=True,
    )
    folder = tmp_path / "run-0"
    assert HOSTILE[:-1] in pdf_pages(folder)[0]
    assert '<img src="x"' not in (folder / "report.html").read_text()
    (row,) = csv.DictReader((folder / "requirements.csv").read_text().splitlines())
    assert (row["test"], row["source"], row["value"]) == (f"'{HOSTILE}", f"'{HOSTILE}", "1.0")


EVERY_PROCEDURE = [
    ("error_rate", {"rate_mbps": 54, "snr_db": 17, "frames": 40}),
    ("transmitter", {"rate_mbps": 54, "frames": 4, "snr_db": 30}),
    ("sensitivity", {"rate_mbps": 54, "length": 100, "resolution_db": 1}),
    ("rejection", {"rate_mbps": 54, "frames": 8}),
    ("tolerance", {"rate_mbps": 54, "length": 50, "of": "cfo_hz", "frames": 40}),
    ("listen", {"duration_s": 0.01}),
    ("tone", {}),
]


@pytest.mark.parametrize(
    "where",
    [
        ("sim-impaired",),
        pytest.param(("virtual-air", "bench.faults=[{name: overflow, times: 1}]"), marks=needs.iio),
        pytest.param(("virtual-modem", *REVERSED), marks=needs.iio),
    ],
)
def test_verify_recomputes_every_procedure(tmp_path, capsys, where):
    tests = [
        one_test(name, **params)["tests"][0] | {"name": name} for name, params in EVERY_PROCEDURE
    ]
    results = measure(
        tmp_path, {"name": "all", "keep_captures": "all", "tests": tests}, *where, report=True
    )
    measured = sum(point.verdict not in ("not_applicable", "error") for point in results.points)
    assert (verify_run(tmp_path / "run-0"), measured >= 3) == (0, True), capsys.readouterr().out
    assert f"{measured} points recomputed" in capsys.readouterr().out


@needs.iio
@pytest.mark.parametrize(("fault", "burst"), [("stale_buffer", 1), ("overflow", 2)])
def test_a_spoilt_burst_among_overlapping_ones_is_sent_again_and_verifies(
    tmp_path, lab, monkeypatch, fault, burst
):
    running, bursts, make = lab("virtual-pluto"), itertools.count(), Rounds._make

    def make_and_upset(rounds, most):
        if next(bursts) == burst:
            running.radio.faults.add(fault, 1)
        return make(rounds, most)

    monkeypatch.setattr(Rounds, "_make", make_and_upset)
    plan = one_test(rate_mbps=54, length=60, snr_db=16, frames=3000) | {"keep_captures": "all"}
    (point,) = measure(tmp_path, plan, running.file, report=True).points
    found = {name: measurement.value for name, measurement in point.measurements.items()}
    assert (len(point.retries), found["frames_sent"], found["frames_foreign"]) == (1, 3000, 0)
    assert (0 < found["per"] < 0.3, verify_run(tmp_path / "run-0")) == (True, 0)


def test_verify_recomputes_from_a_recording_that_is_gone(tmp_path, rng, capsys):
    frame_train(rng, rate_mbps=54, length=500, count=5)[1].tofile(tmp_path / "x.cf32")
    measure(
        tmp_path,
        "listen-802.11a",
        one_device("replay", tx=False, file="x.cf32"),
        "plan.keep_captures=all",
        report=True,
    )
    (tmp_path / "x.cf32").unlink()
    assert (verify_run(tmp_path / "run-0"), "1 point recomputed" in capsys.readouterr().out) == (
        0,
        True,
    )


@pytest.fixture(scope="module")
def failed_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kept")
    measure(folder, one_test(limits=PER_LIMIT, rate_mbps=54, snr_db=16, frames=50), report=True)
    return folder / "run-0"


def rewrite(folder, old, new, *names):
    for name in names:
        text = (folder / name).read_text()
        assert old in text
        (folder / name).write_text(text.replace(old, new))


def spoil_a_capture(folder):
    (data,) = folder.glob("captures/*.sigmf-data")
    (np.fromfile(data, "c8") * np.float32(0.5) + np.float32(0.01)).conj().tofile(data)


def forge_a_pass(folder):
    rewrite(folder, '"fail"', '"pass"', "results.json", "points/00000.json")


def forge_a_pass_with_no_captures(folder):
    forge_a_pass(folder)
    rewrite(folder, '"points/journal-00000.json"', "null", "results.json", "points/00000.json")


@pytest.mark.parametrize(
    ("tamper", "rehashed", "problem"),
    [
        (lambda f: rewrite(f, "FAIL", "PASS", "report.html"), False, "report.html has changed"),
        (lambda f: (f / "hashes.json").unlink(), False, "hashes.json: cannot read it"),
        (lambda f: next(f.glob("captures/*-data")).unlink(), False, "sigmf-data is missing"),
        (
            lambda f: rewrite(f, "0.1", "0.9", "plan.yaml"),
            True,
            "plan.yaml is not the one that was run",
        ),
        (lambda f: rewrite(f, '"fail"', '"pass"', "results.json"), True, "disagree"),
        (forge_a_pass, True, "its verdict is pass, and its captures give fail"),
        (forge_a_pass_with_no_captures, True, "it passes, though per is not inside its limit"),
        (spoil_a_capture, True, "and its captures give"),
        (
            lambda f: rewrite(f, "captures/0", "../../0", "points/journal-00000.json"),
            True,
            "outside the run's folder",
        ),
    ],
)
def test_verify_finds_what_was_changed(failed_run, tmp_path, capsys, tamper, rehashed, problem):
    folder = shutil.copytree(failed_run, tmp_path / "moved")
    assert verify_run(folder) == 0
    tamper(folder)
    if rehashed:
        run = RunFolder.reopen(folder)
        run.write_hashes()
        run.close()
    assert (verify_run(folder), problem in capsys.readouterr().out) == (1, True)


def test_report_draws_it_again_and_blesses_nothing_else(failed_run, tmp_path):
    folder = shutil.copytree(failed_run, tmp_path / "moved")
    before = (folder / "report.html").read_text()
    (folder / "report.html").unlink()
    assert hil("report", folder, "--pdf").returncode == 0
    assert ((folder / "report.html").read_text() == before, verify_run(folder)) == (True, 0)
    assert "low_snr: The SNR is 1" in " ".join(pdf_pages(folder))
    forge_a_pass(folder)
    draw_again(folder, pdf=False)
    assert verify_run(folder) == 1
    assert [hil(command, tmp_path).returncode for command in ("report", "verify")] == [2, 2]


@pytest.mark.long
def test_keep_all(with_server, tmp_path):
    plan = saved(tmp_path, "p.yaml", one_test(limits=PER_LIMIT, rate_mbps=54, frames=40))
    assert hil("run", plan, "--keep", "all", "--out", tmp_path / "run").returncode == 0
    assert "1 point recomputed" in hil("verify", tmp_path / "run").stdout
    assert hil("run", plan, "--keep", "some").returncode == 2


@needs.program("tshark", "tshark")
def test_analyze_writes_a_page_and_packets_that_tshark_reads(tmp_path, rng):
    phy_frames = [frame_train(rng, rate_mbps=rate, length=60, count=2) for rate in (6, 54)]
    iq = np.concatenate([iq for _, iq, _ in phy_frames] + [np.zeros(99, "c8")])
    iq[-300:-200] = 0
    iq.tofile(file := tmp_path / "<b>.cf32")
    done = hil(
        "analyze", file, "--json", "--html", tmp_path / "a.html", "--pcap", tmp_path / "a.pcap"
    )
    frames = json.loads(done.stdout)["frames"]
    fields = [
        part
        for name in ("frame.time_epoch", "radiotap.datarate", "radiotap.flags.badfcs", "frame.len")
        for part in ("-e", name)
    ]
    rows = subprocess.run(
        ["tshark", "-n", "-r", tmp_path / "a.pcap", "-T", "fields", *fields],
        capture_output=True,
        text=True,
        check=True,
    ).stdout
    assert [row.split() for row in rows.splitlines()] == [
        [f"{f['start_sample'] / 20e6:.9f}", str(f["rate_mbps"]), str(int(not f["fcs_ok"])), "78"]
        for f in frames
    ]
    assert [f["fcs_ok"] for f in frames] == [True, True, True, False]
    assert "&lt;b&gt;.cf32" in (tmp_path / "a.html").read_text()
    assert hil("analyze", file, "--pcap", file).returncode == 2


def test_the_costlier_figures_stand_in_the_first_100_frames_unless_all_are_asked(tmp_path, rng):
    frame_train(rng, rate_mbps=54, length=60, count=105)[1].tofile(tmp_path / "x.cf32")
    for flags, count in (((), 100), (("--all",), 105)):
        frames = json.loads(hil("analyze", tmp_path / "x.cf32", "--json", *flags).stdout)["frames"]
        assert sum("iq_gain_db" in frame for frame in frames) == count
