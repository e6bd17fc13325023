import io
import json
from contextlib import closing

import numpy as np
import pytest
from PIL import Image

from hil.core.errors import InputError
from hil.flows import Observer, load_setup, verify
from hil.store import RunFolder
from tests import needs
from tests.support import measure, one_test, saved
from tests.virtual import REVERSED

TEXT = "<script>Señal recibida</script>: 電波, радио, 📡.\r\n".encode() * 60
UNCHANGED = {"wrong_bytes": {"max": 0}}


def png(size=48):
    ramp = np.add.outer(np.arange(size), np.arange(size))
    speckle = np.random.default_rng(0).integers(0, 40, (size, size, 3))
    Image.fromarray((2 * ramp[..., None] + speckle).astype("u1")).save(out := io.BytesIO(), "PNG")
    return out.getvalue()


def send(folder, content, bench="sim", *overrides, phy="802.11a", report=False, **params):
    """The point's record, what arrived, and the run's folder."""
    (folder / "my file.x").write_bytes(content)
    params = ({"rate_mbps": 24} if phy == "802.11a" else {}) | params
    plan = one_test("transfer", UNCHANGED, file="my file.x", **params)
    plan["tests"][0]["phy"] = phy
    (point,) = measure(folder, plan, bench, *overrides, report=report).points
    run = max(folder.glob("run-*"))
    return point, point.files and (run / point.files["received"]).read_bytes(), run


def verified(run, **options):
    with closing(RunFolder.reopen(run)) as folder:
        return verify(folder, Observer(), **options)


@needs.iio
@pytest.mark.parametrize("content", [png(), TEXT], ids=["png", "text"])
def test_a_file_crosses_the_virtual_pluto_unchanged(tmp_path, content):
    point, received, _ = send(tmp_path, content, "virtual-pluto", snr_db=35)
    assert (point.verdict, received) == ("pass", content)


@needs.iio
@pytest.mark.parametrize("overrides", [(), REVERSED], ids=["from a modem", "to a modem"])
def test_a_modem_at_either_end(tmp_path, overrides):
    assert send(tmp_path, TEXT, "virtual-modem", *overrides, length=300)[1] == TEXT


@pytest.mark.parametrize("size", [1, 981, 982, 983, 1964])
def test_sizes_about_a_frame_s(tmp_path, rng, size):
    point, received, _ = send(tmp_path, content := rng.bytes(size))
    assert (received, point.measurements["frames_sent"].value) == (content, -(-size // 982))


def test_many_bursts_of_another_phy(tmp_path, rng):
    content = rng.bytes(9000)
    assert send(tmp_path, content, phy="802.11b", rate_mbps=1, length=500)[1] == content


def test_errors_are_kept_counted_shown_and_verified(tmp_path):
    point, received, run = send(tmp_path, TEXT, snr_db=7, report=True)
    differing = sum(a != b for a, b in zip(TEXT, received, strict=True))
    assert 0 < differing == point.measurements["wrong_bytes"].value < len(TEXT) / 4
    assert (point.verdict, point.findings[0].fault) == ("fail", "low_snr")
    page = (run / "report.html").read_text()
    assert ("<mark>" in page, "電波" in page, "<script>" in page) == (True, True, False)
    (tmp_path / "my file.x").unlink()
    found = verified(run)
    assert (found.problems, found.recomputed) == ([], 1)
    (run / point.files["received"]).write_bytes(TEXT)
    assert f"{point.files['received']} has changed" in verified(run).problems
    assert "is not the file that its captures give" in verified(run, whole=False).problems[0]


def test_a_lost_frame_of_zeros_does_not_pass(tmp_path):
    point, received, _ = send(tmp_path, bytes(1500), snr_db=-20)
    counts = [point.measurements[name].value for name in ("wrong_bytes", "lost_bytes")]
    assert (point.verdict, received, counts) == ("fail", bytes(1500), [1500, 1500])


def test_a_lost_frame_leaves_the_others_in_their_places(tmp_path, tampered):
    def drop_the_second(iq, starts):
        iq[starts[1] : starts[2]] = 0
        return iq

    received = send(tmp_path, TEXT, tampered(drop_the_second), snr_db=30)[1]
    assert received == TEXT[:982] + bytes(982) + TEXT[1964:]


def test_an_earlier_transfer_s_capture_is_stale(tmp_path, tampered):
    bursts = []
    bench = tampered(lambda iq, _: bursts.append(iq) or bursts[0])
    (tmp_path / "a").write_bytes(TEXT)
    plan = one_test("transfer", UNCHANGED, {"snr_db": [30, 31]}, file="a", rate_mbps=24)
    first, second = measure(tmp_path, plan, bench).points
    assert (first.verdict, second.verdict, "stale" in second.reason) == ("pass", "error", True)


def test_a_damaged_picture_is_still_drawn(tmp_path):
    point, received, run = send(tmp_path, png(), snr_db=7, pixels=True, report=True)
    sent, got = (np.array(Image.open(io.BytesIO(file))) for file in (png(), received))
    assert 0 < np.count_nonzero(sent != got) == point.measurements["wrong_bytes"].value
    assert '<img alt="Received"' in (run / "report.html").read_text()
    assert verified(run).problems == []


def test_results_name_the_files(tmp_path):
    run = send(tmp_path, b"\xff")[2]
    files = json.loads((run / "results.json").read_text())["points"][0]["files"]
    assert files == {
        "file": "files/00000-file-my-file.x",
        "received": "files/00000-received-my-file.x",
    }


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"file": "none"}, "there is no file"),
        ({"file": "."}, "there is no file"),
        ({"file": "empty"}, "has 0 bytes"),
        ({"file": "p.yaml", "pixels": True}, "is not a picture"),
        ({"file": "p.yaml", "length": 18}, "no room for the file"),
    ],
)
def test_bad_input(tmp_path, params, message):
    (tmp_path / "empty").touch()
    plan = saved(tmp_path, "p.yaml", one_test("transfer", rate_mbps=6, **params))
    with pytest.raises(InputError, match=rf"p\.yaml:\d+: .*{message}"):
        load_setup(plan, "sim")
