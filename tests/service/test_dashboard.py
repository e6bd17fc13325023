from contextlib import closing, contextmanager
from dataclasses import asdict

import httpx
import numpy as np
import pytest

from benchmarks.nights import night, saved
from hil import api
from hil.core.errors import InputError
from hil.flows import Run, load_setup
from hil.history import note_review, pin, review
from hil.service import Lab
from hil.service.dashboard import serving
from tests import needs
from tests.browser import Browser
from tests.support import one_test

HOSTILE = '<script>document.title="owned"</script>'
LAB = """
name: radio lab
benches: [virtual-pluto]
schedules: [{name: nightly, plan: smoke, bench: sim, cron: 0 2 * * *, timezone: Europe/Berlin}]
"""


@contextmanager
def site(folder, dashboard="{port: 0}"):
    (folder / "lab.yaml").write_text(f"{LAB}dashboard: {dashboard}")
    lab = Lab.load(folder / "lab.yaml")
    with closing(lab.history()) as history, serving(lab, history, syncs=False) as address:
        history.sync()
        with httpx.Client(base_url=address, trust_env=False) as client:
            yield lab, history, client


@contextmanager
def busy_lab(folder):
    """A regression, a real run with hostile names, and one that is under way."""
    rng, reports = np.random.default_rng(1), folder / "reports"
    for n in range(40):
        saved(
            reports,
            f"n{n}",
            night(n, rng.normal(-27 + 0.6 * (n >= 36), 0.05, 6), image=f"v{n // 9}"),
        )
    pin(reports / "n3")
    plan = one_test(limits="standard", rate_mbps=54, snr_db=15, frames=20) | {"name": HOSTILE}
    plan["tests"][0]["name"] = HOSTILE
    api.run_plan(plan, out=reports / "a b#c")
    run = Run.start(load_setup("smoke", "sim"), out=reports / "now", seed=1)
    run.take_bench(whole=True)
    run.measure(7)
    run.folder.save()
    with site(folder) as (lab, history, client), closing(run.folder):
        note_review(
            reports / "n39", asdict(review(history, history.runs(id="n39")[0], lab.thresholds))
        )
        history.sync()
        series = history.measurements(["n0"], "evm_db")[0].series
        yield (
            client,
            {
                "/": [
                    "Running now",
                    "1 of 8 points",
                    "getting worse",
                    "First bad run: n36",
                    "image: v3",
                    "held by",
                    "free",
                    "Europe/Berlin",
                ],
                "/runs": ["pinned", "Compare A with B"],
                "/runs/now": ["54 Mb/s", 'http-equiv="refresh"'],
                "/runs/a%20b%23c": ["report.html", "/trends/", "&lt;script&gt;"],
                "/runs/a%20b%23c/report.html": ["Provenance", "&lt;script&gt;"],
                f"/trends/{series}": ["40 runs", "data:image/svg"],
                "/compare?a=n3&b=n39": ["B is worse", "image: v0"],
            },
        )
    run.release_bench()


@needs.chromium
@needs.iio
def test_each_page_in_a_browser(tmp_path):
    with busy_lab(tmp_path) as (client, pages), Browser(tmp_path / "browser") as browser:
        for path, wanted in pages.items():
            with browser.open(f"{client.base_url}{path}") as tab:
                page = tab.run("document.documentElement.outerHTML")
            assert [word for word in wanted if word not in page] == [], path
            assert "<title>owned" not in page, path


def test_it_serves_nothing_but_reports_and_changes_nothing(tmp_path):
    folder = saved(tmp_path / "reports", "n0", night(0, np.array([-30.0])))
    (tmp_path / "secret").write_text("secret")
    (folder / "report.html").symlink_to(tmp_path / "secret")
    (folder / "bench.yaml").write_text("secret")
    (tmp_path / "reports/outside").symlink_to(
        saved(tmp_path, "elsewhere", night(1, np.array([-30.0])))
    )
    with site(tmp_path) as (_, _, client):
        assert client.get("/runs/n0/results.json").status_code == 200
        paths = [
            "n0/report.html",
            "n0/bench.yaml",
            "outside/results.json",
            "%2e%2e/secret",
            "n0/..%2f..%2fsecret",
            "%00",
            "../history.db",
        ]
        assert {client.get(f"/runs/{path}").status_code for path in paths} == {404}
        assert client.post("/runs/n0").status_code == 405
        assert client.get("/", headers={"Host": "other.example"}).status_code == 421


def test_another_address_needs_a_token(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="Give `token_env`"), site(tmp_path, "{host: 0.0.0.0}"):
        pass
    monkeypatch.setenv("TOKEN", "opén")
    with site(tmp_path, "{port: 0, token_env: TOKEN}") as (_, _, client):
        codes = [
            client.get("/", auth=auth).status_code for auth in (None, ("", "wrong"), ("me", "opén"))
        ]
    assert codes == [401, 401, 200]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0 2 * * *", "0 2 30 2 *", "no cron line that ever fires"),
        ("Europe/Berlin", "Berlin", "no time zone"),
        ("bench: sim", "bench: sim, pool: a", "one of `bench` and `pool`"),
        ("benches:", "thresholds: {evm: 1}\nbenches:", "Did you mean 'evm_db'"),
    ],
)
def test_a_bad_lab_file_is_refused_with_its_line(tmp_path, old, new, message):
    (tmp_path / "lab.yaml").write_text(LAB.replace(old, new))
    with pytest.raises(InputError, match=rf"lab\.yaml:\d: .*{message}"):
        Lab.load(tmp_path / "lab.yaml")
