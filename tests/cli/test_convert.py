import json

import numpy as np
import pytest
import sigmf
from scipy.io import savemat
from scipy.signal import resample_poly

from hil.iq import FORMATS, open_recording
from tests.support import frame_train, measure, noise, one_device, one_test


@pytest.fixture
def sent(tmp_path, rng):
    psdus, iq, _ = frame_train(rng, rate_mbps=24, length=60, count=3)
    iq = iq + noise(rng, iq.size, 1e-6)
    iq.tofile(tmp_path / "x.cf32")
    return [psdu.hex() for psdu in psdus], iq


def analyzed(command, arguments):
    code, out, err = command(f"analyze --phy 802.11A --json {arguments}")
    assert code == 0, err
    return json.loads(out)


@pytest.mark.parametrize("format", [name for name in FORMATS if name[0] != "r"])
def test_every_format_gives_the_same_frames_at_the_same_level(command, sent, format):
    name = "y.sigmf" if format == "sigmf" else "y.dat"
    assert command(f"convert x.cf32 {name} --to {format} --sample-rate '20 MS/s'")[0] == 0
    clean, frames = (analyzed(command, file)["frames"] for file in ("x.cf32", name))  # by content
    assert [frame["psdu_hex"] for frame in frames] == sent[0]
    assert [f["power_dbfs"] for f in frames] == pytest.approx(
        [f["power_dbfs"] for f in clean], abs=0.03
    )


@pytest.mark.parametrize(
    ("name", "dtype", "scale"), [("y.CFILE", ">f4", 1), ("y.Sc16", ">i2", 2**13)]
)
def test_big_endian_under_a_usual_name_is_read_and_said(
    command, tmp_path, sent, name, dtype, scale
):
    (sent[1].view("f4") * scale).astype(dtype).tofile(tmp_path / name)
    found = analyzed(command, name)
    assert [frame["psdu_hex"] for frame in found["frames"]] == sent[0]
    assert "_be, going by its content" in found["warnings"][0]


def test_sigmf_gets_an_annotation_for_each_frame(command, tmp_path, sent):
    assert command("convert x.cf32 y.sigmf-meta --sample-rate 20M --resample 40M")[0] == 0
    theirs = sigmf.fromfile(tmp_path / "y.sigmf-meta")
    theirs.validate()
    starts = [frame["start_sample"] for frame in analyzed(command, "y.sigmf-data")["frames"]]
    assert [mark["core:sample_start"] for mark in theirs.get_annotations()] == pytest.approx(
        starts, abs=1
    )
    assert len(starts) == 3


@pytest.mark.parametrize("suffix", ["sigmf", "mat", "npz"])
def test_what_was_generated_still_says_so(command, tmp_path, suffix):
    command("generate --phy 802.11a --rate 6 --length 20 --out x.sigmf-meta")
    command(f"convert x.sigmf-meta y.{suffix}")
    assert open_recording(tmp_path / f"y.{suffix}").simulated


@pytest.mark.parametrize(("gain", "note"), [(30, "had to be clipped"), (-80, "much of it is lost")])
def test_a_level_that_integers_cannot_hold_is_said(command, tmp_path, sent, gain, note):
    err = command(f"convert x.cf32 y.ci16 --gain {gain}")[2]
    assert note in err
    better = err.partition("--gain ")[2].split()[0].rstrip(".")
    assert not command(f"convert x.cf32 y.ci16 --gain {better}")[2]
    assert 0.85 < np.abs(open_recording(tmp_path / "y.ci16").read().view("f4")).max() < 1


def test_a_few_nan_samples_are_read_with_a_warning(command, tmp_path, sent):
    sent[1][[5, 6]] = np.nan
    sent[1].tofile(tmp_path / "x.cf32")
    found = analyzed(command, "x.cf32")
    assert [frame["psdu_hex"] for frame in found["frames"]] == sent[0]
    assert "NaN or infinity in 2 of" in " ".join(found["warnings"])
    assert "NaN or infinity is in 2 samples" in command("convert x.cf32 y.ci8")[2]
    savemat(tmp_path / "x.mat", {"a": sent[1], "b": 0 * sent[1], "fs": 2e7})
    bench = one_device("replay", tx=False, file=str(tmp_path / "x.mat"), variable="a")
    results = measure(tmp_path, one_test("listen", {"frames_heard": {"min": 3}}), bench)
    assert results.verdict == "pass"
    assert "read as 0" in results.model_dump_json()


@pytest.mark.parametrize(
    ("hz", "flags"),
    [
        (30e6, "--format rf32 --if 30M"),
        (95e6, "--format rf32 --if 95e6"),
        (-35e6, "--format cf32 --offset -35MHz"),
    ],
)
def test_a_signal_that_scipy_moved_off_the_centre(command, tmp_path, sent, hz, flags):
    fast = resample_poly(np.pad(sent[1], (0, 50)), 6, 1, window=("kaiser", 9))
    moved = fast * np.exp(2j * np.pi * (hz + 5e4) / 120e6 * np.arange(fast.size))
    (moved.real.astype("f4") if "--if" in flags else moved.astype("c8")).tofile(tmp_path / "y.bin")
    clean = analyzed(command, "x.cf32")["frames"]
    frames = analyzed(command, f"y.bin --sample-rate 120M {flags}")["frames"]
    assert [frame["psdu_hex"] for frame in frames] == sent[0]
    for frame, like in zip(frames, clean, strict=True):
        assert frame["start_sample"] == pytest.approx(6 * like["start_sample"], abs=3)
        assert frame["cfo_hz"] == pytest.approx(5e4, abs=500)
        assert frame["power_dbfs"] == pytest.approx(like["power_dbfs"], abs=0.3)


@pytest.mark.parametrize(
    ("name", "flag", "hz"),
    [
        (name, "--if", 30e6)
        for name in ("y.sigmf", "y.wav", "y.mat", "y.npy", "y.csv", "y.hex", "y.ri16")
    ]
    + [("y.cf32", "--offset", -20e6)],
)
def test_generate_puts_the_signal_where_it_is_asked(command, tmp_path, name, flag, hz):
    where = f"--sample-rate 120e6 {flag} {hz}"
    assert (
        command(f"generate --phy 802.11a --rate 54 --length 300 --frames 2 --out {name} {where}")[0]
        == 0
    )
    recording = open_recording(tmp_path / name)
    assert recording.real == (flag == "--if")
    power = np.abs(np.fft.fft(recording.read())) ** 2
    near = np.abs(np.fft.fftfreq(power.size, 1 / 120e6) - hz) < 10e6
    assert power[near].sum() / power.sum() == pytest.approx(0.5 if recording.real else 1, abs=0.01)
    frames = analyzed(command, f"{name} {where}")["frames"]
    assert [(frame["fcs_ok"], frame["evm_db"] < -35) for frame in frames] == [(True, True)] * 2


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("convert x.cf32 x.cf32", "that is the recording itself"),
        ("convert x.cf32 y.what", "or give --to"),
        ("convert x.cf32 y.wav", "WAV must state a sample rate"),
        ("convert x.cf32 y.wav --sample-rate 20M --datatype ci8", "WAV holds cu8"),
        ("convert x.cf32 y.ri16", "has no room for Q"),
        ("convert x.cf32 y.npy --resample 1M", "no sample rate to resample from"),
        ("convert x.cf32 y.npy --variable a", "has no variables"),
        ("convert x.cf32 y.npy --sample-rate 20dB", "it is in Hz or S/s"),
        ("convert x.cf32 y.npy --sample-rate fast", "'fast' is no number"),
        ("analyze x.cf32 --if 5M", "states no sample rate, which --if needs"),
        ("analyze x.cf32 --if 10M --sample-rate 20M", "lies on its own image"),
        ("analyze x.cf32 --offset 11M --sample-rate 20M", "lies outside the 20 MHz"),
        ("analyze x.cf32 --offset 1M --if 1M", "Give one"),
        (
            "generate --phy 802.11a --rate 6 --length 9 --out y.wav --if 5M --sample-rate 40M",
            "own image",
        ),
        (
            "generate --phy 802.11a --rate 6 --length 4000 --frames 999999999 --out y.cf32",
            "GB are free",
        ),
    ],
)
def test_bad_input_writes_nothing(command, tmp_path, sent, line, expected):
    code, out, err = command(line)
    assert (code, out) == (2, "")
    assert expected in err
    assert [path.name for path in tmp_path.iterdir()] == ["x.cf32"]
