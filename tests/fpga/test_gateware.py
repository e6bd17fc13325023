import json
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from hil.core.errors import BenchError, InputError
from hil.flows import load_bench
from hil_drivers.gateware._compile import package_folder
from hil_drivers.gateware._port_map import OUR_PORTS
from tests import needs
from tests.support import RATES, frame_train, hil, measure, noise, one_test, turned
from tests.virtual import PER_LIMIT, values

pytestmark = needs.gateware


def own_rtl(**keys):
    devices = {"fpga": {"driver": "gateware"} | keys, "radio": {"driver": "sim"}}
    return {"name": "own", "devices": devices, "link": {"tx": "fpga", "rx": "radio"}}


@pytest.mark.long
def test_the_transmitter_is_bit_true_and_meets_each_limit(tmp_path):
    results = measure(tmp_path, "gateware-802.11a", "gateware")
    assert (results.verdict, len(results.points)) == ("pass", 24)
    assert {values(point)["compared_stages"] for point in results.points[:8]} == {12}
    assert {values(point)["per"] for point in results.points[8:16]} == {0}


@pytest.mark.long
def test_a_clock_that_is_too_slow_leaves_holes_and_fails(tmp_path):
    plan = one_test(limits=PER_LIMIT, sweep={"rate_mbps": [24, 54]}, frames=40, length=300)
    results = measure(tmp_path, plan, "gateware", "bench.devices.fpga.clocks_per_sample=2")
    assert [point.verdict for point in results.points] == ["pass", "fail"]


@pytest.fixture(scope="module")
def receiver():
    device = load_bench("gateware-rx").devices["fpga"]
    device.prepare()
    return device


@pytest.mark.long
@needs.captures
def test_the_receiver_decodes_the_conducted_recordings(receiver):
    files = json.loads((needs.CAPTURES / "truth.json").read_text())["files"]
    found = wanted = 0
    for file in (file for file in files if "openofdm_conducted" in file["path"]):
        iq = (np.fromfile(needs.CAPTURES / file["path"], "<i2") / 32768).astype("f4").view("c8")
        truth = Counter(bytes.fromhex(frame["psdu_hex"]) for frame in file["frames"])
        found += (truth & Counter(receiver.demodulate(np.pad(iq, (0, 1000))))).total()
        wanted += truth.total()
    assert found == wanted == 229


@pytest.mark.long
@pytest.mark.parametrize(("level_db", "offset_hz"), [(-35, -500e3), (8, 230e3)])
def test_the_receiver_takes_any_level_and_offset_through_an_echo(
    receiver, rng, level_db, offset_hz
):
    psdus, iq, power = frame_train(rng, rate_mbps=54, length=4095, count=3, gap=320)
    iq = turned(np.pad(np.convolve(iq, [1, 0, 0.4j]), (0, 1000)), offset_hz)
    iq = (iq + noise(rng, iq.size, power / 1000)) * np.float32(10 ** (level_db / 20))
    assert receiver.demodulate(iq) == psdus


@pytest.mark.long
def test_a_frame_that_is_cut_off_does_not_cost_the_next(receiver, rng):
    cut = frame_train(rng, rate_mbps=6, length=4000, count=1)[1][:2000]
    psdus, iq, _ = frame_train(rng, rate_mbps=36, length=50, count=2)
    assert receiver.demodulate(np.concatenate([cut, iq, np.zeros(999, "c8")]))[1:] == psdus


@pytest.mark.long
def test_both_ends_at_every_rate(tmp_path):
    plan = one_test(
        limits=PER_LIMIT, sweep={"rate_mbps": list(RATES)}, frames=36, length=40, snr_db=25
    )
    assert measure(tmp_path, plan, "gateware-link").verdict == "pass"


@pytest.mark.long
def test_the_receiver_is_within_3_db_of_the_reference(tmp_path):
    """At two rates. `hil run sensitivity-802.11a --bench gateware-rx` does all, in ten minutes."""
    plan = one_test("sensitivity", sweep={"rate_mbps": [24, 54]}, by="snr", resolution_db=0.4)
    ours, reference = (
        [point.measurements["required_snr_db"] for point in measure(tmp_path, plan, *where).points]
        for where in (["gateware-rx"], ["sim", "bench.devices.radio.impairments.cfo_hz=1e5"])
    )
    assert all(0 < a.high - b.value < 3 for a, b in zip(ours, reference, strict=True))


BUGS = {
    "preamble": ("range(-32, 128)", "range(-16, 144)"),
    "header": ("fields.xor()", "~fields.xor()"),
    "scrambler": ("(plain ^ noise) & ~in_tail", "plain ^ noise"),
    "encoder": ("in tables.GENERATORS", "in tables.GENERATORS[::-1]"),
    "puncturer": ("Mux(kept[0], coded.data, coded.data[1])", "coded.data"),
    "interleaver": ("writes << target[:3]", "writes << (target[:3] ^ (written_as == 2))"),
    "mapper": ("(binary ^ bits >> n) & 1", "bits >> n & 1"),
    "pilots": ("state.eq(0b1111111)", "state.eq(0b1111110)"),
    "ifft": ("Mux(written[5], -x, x)", "x"),
    "guard": ("(place + 48)[:6]", "Mux(place < 16, place, place + 48)[:6]"),
}


@pytest.mark.long
@pytest.mark.parametrize("stage", BUGS)
def test_a_one_line_bug_is_traced_to_its_stage(tmp_path, stage):
    source = (
        shutil.copytree(package_folder("hil_gateware"), tmp_path / "hil_gateware")
        / "transmitter.py"
    )
    assert source.read_text().count(BUGS[stage][0]) == 1
    source.write_text(source.read_text().replace(*BUGS[stage]))
    code = "from hil_gateware import netlists; print(netlists.core('transmitter'))"
    (tmp_path / "top.il").write_bytes(
        subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)
    )
    ports = OUR_PORTS["transmitter"].model_dump(exclude_defaults=True)
    bench = own_rtl(verilog=["top.il"], top="top", ports=ports)
    plan = one_test("bit_true", rate_mbps=36)
    plan["tests"].append(
        one_test(limits=PER_LIMIT, rate_mbps=36, frames=8, length=300)["tests"][0] | {"name": "air"}
    )
    tapped, heard = measure(tmp_path, plan, bench).points
    print("from the waveform alone:", stage, [finding.stage for finding in heard.findings])
    assert (tapped.verdict, tapped.findings[0].stage) == ("fail", stage)


SCRAMBLER = {
    "verilog": [str(Path(__file__).with_name("scrambler.v"))],
    "top": "scrambler",
    "patience_clocks": 20,
    "ports": {
        "clock": "clock",
        "reset_n": "reset_n",
        "transmit": {
            "octets": {"data": "in_data", "valid": "in_valid", "ready": "in_ready"},
            "samples": {"i": "i", "q": "q", "valid": "never"},
            "seed": "seed",
            "taps": {"scrambler": {"data": "bits", "valid": "bits_valid"}},
        },
    },
}


def test_a_users_verilog(tmp_path):
    plan = one_test("bit_true", rate_mbps=6, length=10, scrambler_seed="1011101")
    unfinished, wrong = (
        measure(tmp_path, plan, own_rtl(**SCRAMBLER, parameters={"TAP": tap})).points[0].findings[0]
        for tap in (3, 2)
    )
    assert (unfinished.values, "gives nothing" in unfinished.detail) == (
        {"bit": 0, "symbol": 4},
        True,
    )
    assert (wrong.stage, wrong.values["symbol"]) == ("scrambler", 0)
    with pytest.raises(BenchError, match=r"no port 'clk'\. Did you mean 'clock'"):
        measure(tmp_path, plan, own_rtl(**SCRAMBLER), "bench.devices.fpga.ports.clock=clk")
    (tmp_path / "bad.v").write_text("module scrambler(input a; endmodule")
    with pytest.raises(BenchError, match=r"bad\.v:1: ERROR: syntax error"):
        measure(tmp_path, plan, own_rtl(**SCRAMBLER | {"verilog": ["bad.v"]}))


@needs.program("iverilog", "iverilog")
def test_vectors_go_through_a_verilog_simulator_and_come_back_as_dumps(tmp_path):
    assert (
        hil(
            "vectors",
            "--rate",
            36,
            "--length",
            100,
            "--scrambler-seed",
            "0000011",
            "--out",
            tmp_path / "golden",
        ).returncode
        == 0
    )
    (tmp_path / "bench.v").write_text(
        "module b; reg [31:0] s[0:479]; reg c[0:1151]; initial begin"
        ' $readmemh("golden/guard.hex", s);'
        '$readmemh("golden/interleaver.hex", c); $writememh("dumps/guard.hex", s);'
        '$writememh("dumps/interleaver.hex", c); c[200] = !c[200];'
        '$writememh("bad/interleaver.hex", c);'
        's[85] = s[85] + 5; $writememh("off/guard.hex", s); end endmodule'
    )
    for name in ("dumps", "bad", "off"):
        (tmp_path / name).mkdir()
        shutil.copy(tmp_path / "golden/psdu.hex", tmp_path / name)
    subprocess.run("iverilog bench.v && vvp a.out", shell=True, cwd=tmp_path, check=True)
    plan = one_test("bit_true", sweep={"dumps": ["golden", "dumps", "bad", "off"]}, rate_mbps=36)
    points = measure(tmp_path, plan).points
    assert [(p.verdict, [(f.stage, f.values) for f in p.findings]) for p in points] == [
        ("pass", []),
        ("pass", []),
        ("fail", [("interleaver", {"bit": 8, "symbol": 1})]),
        ("fail", [("guard", {"sample": 5, "symbol": 1})]),
    ]
    (tmp_path / "bad/interleaver.hex").write_text("0\n1\nx\n")
    with pytest.raises(InputError, match=r"interleaver.hex:3: 'x' is not a hex word"):
        measure(tmp_path, plan)
    assert (
        measure(tmp_path, one_test("bit_true", rate_mbps=6)).points[0].verdict == "not_applicable"
    )
