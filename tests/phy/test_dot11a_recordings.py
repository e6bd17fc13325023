"""Other people's waveforms, through the command, with one set of settings."""

import json

import numpy as np
import pytest

from hil.cli._analyze import analyze_file
from hil.phy.dot11a import Dot11a
from tests import needs
from tests.support import frames_in, measure, one_device

pytestmark = needs.captures


@pytest.fixture(scope="module")
def truth():
    files = json.loads((needs.CAPTURES / "truth.json").read_text())["files"]
    return [file for file in files if file["phy"] == "802.11a"]


def analysis(file, capsys):
    path = needs.CAPTURES / file["path"]
    analyze_file(path, "802.11a", file["format"], file["sample_rate"], [], as_json=True)
    return json.loads(capsys.readouterr().out)


def test_every_frame_is_recovered_byte_for_byte(truth, capsys):
    count, evm_gaps = 0, []
    for file in truth:
        frames = analysis(file, capsys)["frames"]
        for known in file["frames"] + file.get("frames_bad_fcs", []):
            ours = min(frames, key=lambda f: abs(f["start_sample"] - known["start_sample"]))
            assert abs(ours["start_sample"] - known["start_sample"]) < 16, file["path"]
            assert (ours["psdu_hex"], ours["rate_mbps"]) == (known["psdu_hex"], known["rate_mbps"])
            assert ours["fcs_ok"] == (known in file["frames"])
            count += 1
            if file["real_radio"]:
                evm_gaps.append(ours["evm_db"] - known["evm_db"])
    assert count == 336
    assert abs(np.median(evm_gaps)) < 0.3


def test_802_11n_frames_are_not_decoded_and_are_no_errors(truth, capsys):
    files = [file for file in truth if "dot11n" in file["path"]]
    assert len(files) == 13
    for file in files:
        found = analysis(file, capsys)
        assert all(frame["fcs_ok"] for frame in found["frames"]), file["path"]
        assert any("802.11n" in event["detail"] for event in found["not_decoded"]), file["path"]


def test_a_sigmf_file_that_is_not_wifi_holds_no_frame(capsys):
    logo = {"path": "sigmf/sigmf_logo.sigmf-meta", "format": None, "sample_rate": None}
    found = analysis(logo, capsys)
    assert (found["sample_rate_hz"], found["frames"]) == (48000, [])
    assert found["findings"][0]["fault"] == "wrong_sample_rate"


def test_listen_gives_each_rates_evm(tmp_path, truth):
    pattern = str(needs.CAPTURES / "ofdm_real/openofdm_conducted/*.dat")
    bench = one_device("replay", tx=False, file=pattern, format="ci16", sample_rate_hz=20e6)
    results = measure(tmp_path, "listen-802.11a", bench)
    assert (results.verdict, results.simulated) == ("pass", False)
    assert [point.params["rate_mbps"] for point in results.points] == [6, 9, 12, 18, 24, 36, 48]
    known = [frame for file in truth if "conducted" in file["path"] for frame in file["frames"]]
    for point in results.points:
        theirs = [f["evm_db"] for f in known if f["rate_mbps"] == point.params["rate_mbps"]]
        assert point.measurements["frames_heard"].value == len(theirs)
        assert point.measurements["fcs_failures"].value == 0
        assert point.measurements["evm_db"].value == pytest.approx(np.mean(theirs), abs=0.7)


def test_frames_that_lack_their_short_training_field_are_found_when_asked(truth):
    count = 0
    for file in (file for file in truth if file.get("frames_without_stf")):
        iq = np.fromfile(needs.CAPTURES / file["path"], "<i2").astype("f4").view("c8")
        found = [
            frame.psdu.hex() for frame in frames_in(iq, Dot11a(without_stf=True)) if frame.fcs_ok
        ]
        known = [frame["psdu_hex"] for frame in file["frames"] + file["frames_without_stf"]]
        assert sorted(found) == sorted(known), file["path"]
        count += len(file["frames_without_stf"])
    assert count == 9
