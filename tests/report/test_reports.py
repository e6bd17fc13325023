import re
from html.parser import HTMLParser

import pytest
from junitparser import JUnitXml

from hil.iq import open_recording
from tests.support import frames_in, measure, one_test, results_in

HOSTILE = '<script>alert("x")</script> & $\\bad{$ ]]> \x01'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("report")
    sweep = {"rate_mbps": [6, 54], "snr_db": [10, 30]}
    plan = one_test(limits="standard", sweep=sweep, length=200, frames=40)
    plan["tests"] += one_test(limits={"per": {"max": 0.1}}, rate_mbps=6, frames=5)["tests"]
    plan["tests"] += one_test(rate_mbps=6, frames=5)["tests"]
    for test, name in zip(plan["tests"], (HOSTILE, "few", "open"), strict=True):
        test["name"] = name
    measure(root, plan | {"name": HOSTILE}, report=True)
    return root / "run-0"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text().partition("<body>")[2])

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_results_json_keeps_the_contract(folder):
    results = results_in(folder)
    assert (results["format"], results["verdict"], results["simulated"]) == (1, "fail", True)
    assert results["provenance"]["seed"] == 1
    verdicts = [point["verdict"] for point in results["points"]]
    assert verdicts == ["pass", "pass", "fail", "pass", "inconclusive", "measured"]
    for point in results["points"]:
        assert point.keys() >= {"test", "params", "reason", "finished_at", "findings"}
        for name in ("per", "ber", "raw_ber", "frames_lost", "evm_db", "cfo_hz"):
            found = point["measurements"][name]
            assert found["low"] <= found["value"] <= found["high"]
            assert found.keys() >= {"unit", "verdict"}


def test_the_page_begins_with_simulated_the_verdict_and_the_provenance(folder):
    text = Page(folder / "report.html").text.strip()
    assert re.match(r"Simulated[^\n]*\s+fail\s", text)
    assert text.index("Provenance") < text.index("Results by rate") < text.index("Waterfalls")


def test_the_page_needs_no_network_and_users_text_stays_text(folder):
    page = Page(folder / "report.html")
    assert not page.tags & {"script", "link", "iframe"}
    assert sum(link.startswith("data:image") for link in page.links) >= 4
    assert all(link.startswith(("data:", "#")) for link in page.links)
    assert HOSTILE in page.text


def test_only_a_pass_is_a_passing_junit_case(folder):
    (suite,) = JUnitXml.fromfile(str(folder / "junit.xml"))
    assert suite.name.startswith("SIMULATED <script>")
    assert [case.is_passed for case in suite] == [True, True, False, True, False, False]
    assert (suite.failures, suite.errors, suite.skipped) == (1, 1, 1)


def test_points_that_did_not_pass_keep_their_samples(folder):
    points = results_in(folder)["points"]
    assert [bool(point["capture"]) for point in points] == [False, False, True, False, True, False]
    recording = open_recording(folder / points[2]["capture"])
    assert recording.simulated
    assert sum(not frame.fcs_ok for frame in frames_in(recording.read())) == 40
