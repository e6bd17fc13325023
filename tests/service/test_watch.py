import re
import signal
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from queue import Queue

import httpx
import pytest

from hil.core.errors import InputError, Refused
from hil.flows.watch import Watch
from hil.service import panel
from tests import needs
from tests.browser import Browser
from tests.support import HIL, hil, one_device, saved, wait_for
from tests.virtual import is_muted, opened, setting


class Page:
    """What the page does, without a browser."""

    def __init__(self, client):
        self.client = client

    def post(self, action, page="a", **values):
        return self.client.post("/panel", json={"page": page, "action": action, "values": values})

    def news(self):
        state = self.post("poll").json()
        if state["abandoned"]:  # as it may be on a busy machine
            self.post("start")
        return state["problem"] or state["reading"]

    def reading(self, **values):
        self.post("turn" if values else "start", **values).raise_for_status()
        return wait_for(self.news)


@contextmanager
def watching(bench, *assignments, phy="802.11a"):
    watch = Watch(bench, phy, {text: text for text in ("length=200", *assignments)})
    addresses, until = Queue(), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        serving = pool.submit(
            watch.serve, port=0, wait=False, ready=addresses.put, tell=print, until=until
        )
        serving.add_done_callback(lambda _: addresses.put(None))
        try:
            with httpx.Client(
                base_url=addresses.get() or "", trust_env=False, timeout=60
            ) as client:
                yield Page(client)
        finally:
            until.set()
            serving.result()


@pytest.fixture
def sim(tmp_path):
    return saved(tmp_path, "sim.yaml", one_device() | {"name": "<i>desk"})


def stays_silent(radio):
    """For longer than any gap between bursts. The last one may still be ending."""
    quiet_since = time.monotonic()

    def long_enough():
        nonlocal quiet_since
        quiet_since = quiet_since if is_muted(radio) else time.monotonic()
        return time.monotonic() - quiet_since > 2

    return wait_for(long_enough, 30)


INKED = """(({width, height}, pen) => pen.getImageData(0, 0, width, height).data
    .filter((red, n, all) => n % 4 == 0 && red < 50 && all[n + 2] > 140).length
)(...[document.getElementById('ID')].flatMap((canvas) => [canvas, canvas.getContext('2d')]))"""


@needs.chromium
def test_the_page_follows_its_knobs(sim, tmp_path):
    with (
        watching(sim, "snr_db=30", "cfo_hz=50e3") as page,
        Browser(tmp_path / "browser") as browser,
        browser.open(str(page.client.base_url)) as tab,
    ):

        def reads(name, low, high):
            text = tab.text(name)
            return re.fullmatch(r"-?[\d.]+(e-\d+)?", text) and low < float(text) < high

        wait_for(lambda: reads("evm_db", -30, -26) and reads("cfo_hz", 49e3, 51e3))
        assert (tab.text("state"), tab.text("ber")[0]) == ("Sending", "<")
        assert "<i>desk" in tab.run("document.querySelector('h1').textContent")
        assert "Simulated" in tab.run("document.body.innerText")
        assert (
            min(tab.run(INKED.replace("ID", name)) for name in ("constellation", "spectrum")) > 50
        )
        tab.enter("snr_db", 14)
        wait_for(lambda: reads("evm_db", -14, -10))
        assert tab.text("ber")[0] == "<"
        tab.enter("rate", 7)
        wait_for(lambda: reads("ber", 0.05, 0.51) and reads("per", 0.9, 1.1))
        tab.click("snr_db-unset")
        tab.enter("rx_power_dbm", -60)  # 34 dB above the model's noise
        wait_for(lambda: reads("evm_db", -34, -30))
        tab.enter("snr_db", 1000)
        wait_for(lambda: "goes from -30 to 60" in tab.text("problem"))
        tab.click("switch")
        wait_for(lambda: tab.text("state") == "Muted")
        assert browser.exceptions == []


@needs.chromium
@needs.iio
def test_a_radio_sends_from_start_until_its_page_is_closed(lab, tmp_path):
    bench = lab("virtual-pluto")
    with watching(bench.file) as page, Browser(tmp_path / "browser") as browser:
        with browser.open(str(page.client.base_url)) as tab:
            wait_for(lambda: bench.radio.transmitting)
            wait_for(lambda: tab.text("rx_gain_db") is not None)
            tab.enter("tx_gain_db", -25)
            wait_for(lambda: "tx_gain_db -25," in tab.text("as-set"))
            with pytest.raises(Refused, match="in use by"), opened(bench.file):
                pass
        assert stays_silent(bench.radio)
        assert page.post("poll").json()["abandoned"]


@needs.chromium
def test_on_a_bench_that_is_not_simulated_the_page_waits_for_start(tmp_path):
    knobs = panel.Panel({}, {})
    about = {"bench": "desk", "phy": "qam", "simulated": False, "warnings": [], "fixed": ""}
    with (
        panel.serving(knobs, about, 0) as address,
        Browser(tmp_path / "browser") as browser,
        browser.open(address) as tab,
    ):
        wait_for(lambda: "until you press Start" in tab.text("why"))
        assert knobs.next_order(0.7) is None
        tab.click("switch")
        assert knobs.next_order(30)


@needs.iio
def test_an_unsafe_level_is_not_sent_and_a_silent_page_mutes_it(lab):
    bench = lab("virtual-pluto")
    with watching(bench.file, *setting("radio", max_input_dbm=-20)) as page:
        assert page.reading()["latest"]["per"]["value"] == 0
        assert "maximum input is -20 dBm" in page.reading(rx_power_dbm=-10)
        refusal = page.reading(rx_power_dbm=None, tx_gain_db=0, attenuation_db=0)
        assert refusal.startswith("Nothing was sent: peaks of")
        assert is_muted(bench.radio)
        assert page.post("turn", rx_gain_db=200).status_code == 400
        assert "attenuation_db 30" in page.reading(attenuation_db=30)["as_set"]
        # Another page's polls do not keep it on.
        assert wait_for(lambda: page.post("poll", page="b").json()["abandoned"], 30)
        assert stays_silent(bench.radio)


@needs.iio
def test_a_fault_of_the_bench_stops_it_until_start(lab):
    bench = lab("virtual-pluto", "bench.faults=[{name: overflow, times: 1}]")
    with watching(bench.file, "bench.retries=0") as page:
        assert "samples were lost" in page.reading()
        assert (page.post("poll").json()["sending"], is_muted(bench.radio)) == (False, True)
        assert page.reading()["total"]["per"]["value"] == 0


def test_other_origins_are_refused(sim):
    with watching(sim) as page:
        client, start = page.client, {"page": "x", "action": "start"}
        assert client.base_url.host == "127.0.0.1"
        for headers in (
            {"Origin": "http://other.example"},
            {"Origin": "http://127.0.0.1:1"},
            {"Origin": "null"},
            {"Host": "other.example"},
            {"Sec-Fetch-Site": "same-site"},
        ):
            assert client.post("/panel", json=start, headers=headers).status_code == 403
            assert client.get("/", headers=headers).status_code == 403
        assert client.post("/panel", data=start).status_code == 415
        assert client.post("/panel", json=[0] * 9000).status_code == 413
        wrong = [{"rate": 0.5}, {"rate": None}, {"rate": 8}, {"snr_db": "x"}, {"gain": 1}]
        assert {page.post("start", **values).status_code for values in wrong} == {400}
        assert not page.post("poll").json()["sending"]


def test_a_phy_of_one_rate_offers_its_modulations(sim):
    with watching(sim, "length=20", "ebn0_db=20", phy="qam") as page:
        choices = page.post("poll").json()["knobs"]["rate"]["choices"]
        page.post("turn", rate=choices.index("10 Mb/s, BPSK"))
        points = page.reading()["constellation"]
        assert {(round(i), round(q)) for i, q in points} == {(-1, 0), (1, 0)}


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("rate_mbps=7", "^rate_mbps=7: 802.11a has no rate of 7"),
        ("lenght=7", "Did you mean 'length'"),
        ("bench.link.rx=other", "no device named 'other'"),
    ],
)
def test_bad_input(sim, assignment, message):
    with pytest.raises(InputError, match=message), watching(sim, assignment):
        pass


@pytest.mark.long
def test_the_command_holds_the_bench_until_ctrl_c(sim):
    command = [*HIL, "watch", "--bench", sim, "--rate", "54", "--snr", "25"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            address = next(line for line in process.stdout if "http" in line).split()[1]
            with httpx.Client(base_url=address, trust_env=False, timeout=60) as client:
                values = Page(client).post("poll").json()["values"]
            assert (values["rate"], values["snr_db"]) == (7, 25)
            second = hil("watch", "--bench", sim)
            assert (second.returncode, "in use by" in second.stderr) == (3, True)
            process.send_signal(signal.SIGTERM)
            assert process.wait(60) == 0
        finally:
            process.kill()
