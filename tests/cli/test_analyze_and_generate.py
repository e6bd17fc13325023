import json
import re

import numpy as np
import pytest

from hil.iq import open_recording
from tests import needs
from tests.support import hil

GENERATE = "generate --phy 802.11a --rate 54"


@pytest.mark.parametrize("suffix", ["sigmf-meta", "cf32", "ci16", "ci8", "npy", "csv"])
@pytest.mark.parametrize("rate_hz", [20e6, 30.72e6])
def test_analyze_reads_what_generate_writes(command, suffix, rate_hz):
    rate = f"--sample-rate {rate_hz}"
    assert command(f"{GENERATE} --length 300 --frames 3 --out x.{suffix} {rate}")[0] == 0
    code, out, _ = command(f"analyze x.{suffix} --json {rate}")
    found = json.loads(out)
    assert (code, found["phy"], found["sample_rate_hz"]) == (0, "802.11a", rate_hz)
    assert [(f["rate_mbps"], f["length"], f["fcs_ok"]) for f in found["frames"]] == [
        (54, 300, True)
    ] * 3
    period = (400 + 12 * 80 + 320) * rate_hz / 20e6
    assert [f["start_sample"] for f in found["frames"]] == pytest.approx(
        [0, period, 2 * period], abs=1
    )


@needs.captures
@pytest.mark.parametrize("year", ["1999", "2012"])
def test_generate_writes_the_annex_packet(command, tmp_path, year):
    annex = needs.CAPTURES / "annex" / year
    psdu = (annex / "psdu.hex").read_text()
    command(
        f"generate --phy 802.11a --rate 36 --psdu-hex {psdu} --scrambler-seed 1011101 --out x.npy"
    )
    error = np.load(tmp_path / "x.npy") - open_recording(annex / "packet.csv").read()
    assert np.abs(error.view("f4")).max() < 0.00051


def test_an_assumed_rate_is_said_and_json_alone_is_on_stdout(command, tmp_path):
    command(f"{GENERATE} --length 100 --out x.cf32")
    done = hil("analyze", tmp_path / "x.cf32", "--json")
    assert json.loads(done.stdout)["sample_rate_assumed"]
    assert "20 MS/s is assumed" in done.stderr


def test_the_table(command):
    command(f"{GENERATE} --length 100 --frames 2 --out x.sigmf-meta")
    _, out, _ = command("analyze x.sigmf-data")
    assert "made by sdr-hil and not by a radio" in out
    assert "54 Mb/s (64-QAM): 2 frames, 0 with a bad FCS" in out


@pytest.mark.parametrize("fill", [0, np.nan])
def test_a_dead_file_is_read_and_named(command, tmp_path, fill):
    np.full(9000, fill, "c8").tofile(tmp_path / "x.cf32")
    code, out, _ = command("analyze x.cf32 --json")
    found = json.loads(out)
    assert (code, found["frames"], len(found["findings"])) == (0, [], 1)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("analyze gone.cf32", "gone.cf32: cannot read it: No such file"),
        ("analyze .", "this is a folder"),
        ("analyze old.cf32 --format cf23", "Did you mean 'cf32'?"),
        ("analyze old.cf32 --phy 802.11", "Did you mean"),
        ("analyze old.cf32 --sample-rate -1", "is no sample rate"),
        ("analyze old.cf32 --sample-rate nan", "is no sample rate"),
        ("analyze old.cf32 --set decision=hard", "Did you mean 'decisions'?"),
        ("generate --phy 802.11a --rate 11 --length 9 --out old.cf32", "no rate of 11 Mb/s"),
        (f"{GENERATE} --length 4096 --out old.cf32", "1 to 4095 bytes, not 4096"),
        (f"{GENERATE} --out old.cf32", "give one of --psdu-hex and --length"),
        (f"{GENERATE} --psdu-hex abc --out old.cf32", "has 3 digits"),
        (f"{GENERATE} --length 9 --scrambler-seed 0000000 --out old.cf32", "not all zero"),
        (f"{GENERATE} --length 9 --sample-rate 20 --out old.cf32", "must be from 20e6"),
        (f"{GENERATE} --length 9 --out no/such.cf32", "cannot write it"),
        ("check smok", "Did you mean 'smoke'?"),
        ("run smoke --resume", "--resume needs --out"),
    ],
)
def test_bad_input_exits_2_and_overwrites_nothing(command, tmp_path, line, expected):
    (tmp_path / "old.cf32").write_text("previous")
    code, out, err = command(line)
    assert (code, out) == (2, "")
    assert expected in err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["previous"]


def test_check(command):
    code, out, _ = command("check smoke sim")
    assert code == 0
    plan, bench = out.splitlines()
    assert re.fullmatch(r"smoke: a valid plan, 1 test and 8 points, roughly \d+ s on sim", plan)
    assert bench == "sim: a valid bench, 1 device, simulated"
