import numpy as np
import pytest
import sigmf
from numpy.testing import assert_allclose

from hil.core.errors import InputError
from hil.iq import Annotation, open_recording, write_recording
from tests.support import noise


@pytest.fixture
def iq(rng):
    return noise(rng, 70_000, 0.02)


@pytest.mark.parametrize(
    ("suffix", "step"),
    [
        ("sigmf-meta", 0), ("cf32", 0), ("cf64", 0), ("npy", 0), ("csv", 0),
        ("ci16", 2**-15), ("ci8", 2**-7), ("cu8", 2**-7),
    ],
)  # fmt: skip
def test_every_format_keeps_the_level(tmp_path, iq, suffix, step):
    path, clipped = write_recording(tmp_path / f"x.{suffix}", np.split(iq, 2), sample_rate_hz=2e7)
    assert clipped == 0
    assert np.abs((open_recording(path).read() - iq).view("f4")).max() <= step / 2 * 1.001


def test_integers_clip_and_do_not_wrap(tmp_path):
    path, clipped = write_recording(tmp_path / "x.ci16", [np.array([2 - 2j])], sample_rate_hz=1)
    assert (np.fromfile(path, "<i2").tolist(), clipped) == ([32767, -32768], 2)


def test_the_sigmf_library_accepts_what_we_write(tmp_path, iq):
    path, _ = write_recording(
        tmp_path / "x.sigmf-data", [iq], sample_rate_hz=2e7, simulated=True,
        annotations=[Annotation(5, 10, "frame")],
    )  # fmt: skip
    theirs = sigmf.fromfile(path)
    theirs.validate()
    assert (theirs.read_samples() == iq).all()
    assert open_recording(path).simulated


@pytest.mark.parametrize(
    ("datatype", "dtype"), [("ci16_be", ">i2"), ("ci8", "i1"), ("cf64_le", "<f8")]
)
def test_we_read_what_the_sigmf_library_reads(tmp_path, rng, datatype, dtype):
    rng.integers(-100, 100, 400).astype(dtype).tofile(tmp_path / "x.sigmf-data")
    fields = {"core:datatype": datatype, "core:sample_rate": 4e7}
    theirs = sigmf.SigMFFile(data_file=tmp_path / "x.sigmf-data", global_info=fields)
    theirs.add_capture(0)
    theirs.tofile(tmp_path / "x.sigmf-meta")
    ours = open_recording(tmp_path / "x.sigmf-meta", sample_rate_hz=2e7)
    assert_allclose(ours.read(), theirs.read_samples())
    assert "says 40 MS/s" in ours.warnings[0]


def test_changed_sigmf_samples_are_refused(tmp_path, iq):
    path, _ = write_recording(tmp_path / "x.sigmf-meta", [iq], sample_rate_hz=2e7)
    iq[::-1].tofile(tmp_path / "x.sigmf-data")
    with pytest.raises(InputError, match="SHA-512"):
        open_recording(path)


@pytest.mark.parametrize(
    "content", ["{", "[]", '{"global": {}}', '{"global": {"core:datatype": 3}}']
)
def test_bad_sigmf_metadata(tmp_path, content):
    (tmp_path / "x.sigmf-meta").write_text(content)
    with pytest.raises(InputError, match=r"not valid JSON|not SigMF metadata"):
        open_recording(tmp_path / "x.sigmf-meta")


@pytest.mark.parametrize(
    "arrange",
    [
        lambda iq: iq.astype(">c16"),
        lambda iq: iq[:, None],
        lambda iq: np.c_[iq.real, iq.imag],
        lambda iq: np.array([iq.real, iq.imag]),
        lambda iq: np.array([iq.real, iq.imag]).T,
    ],
)
def test_npy_layouts(tmp_path, iq, arrange):
    np.save(tmp_path / "x.npy", arrange(iq))
    assert (open_recording(tmp_path / "x.npy").read() == iq).all()


def test_npy_is_never_unpickled(tmp_path):
    np.save(tmp_path / "x.npy", np.array([{}, {}]), allow_pickle=True)
    with pytest.raises(InputError, match="Save a complex vector"):
        open_recording(tmp_path / "x.npy")


@pytest.mark.parametrize(
    "text",
    [
        "1.5 -2\n3 4\n",
        "index,re,im\r\n0,1.5,-2\r\n1,3,4",
        "A title\n\nQ;I\n-2;1,5\n4;3\n\n",
        "# note\n1.5\t-2\n3e0\t+4\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_text_tables(tmp_path, text, encoding):
    (tmp_path / "x.txt").write_text(text, encoding)
    assert open_recording(tmp_path / "x.txt").read().tolist() == [1.5 - 2j, 3 + 4j]


def test_one_long_line_of_text(tmp_path, rng):
    numbers = rng.integers(-3000, 3000, 60_000)
    (tmp_path / "x.infile").write_text(", ".join(map(str, numbers)) + ",")
    assert (open_recording(tmp_path / "x.infile").read().view("f4") == numbers / 2**15).all()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 2\n3 x\n", "x.txt:2: 'x' is not a number"),
        ("re,im\nn/a,0.5\n1,2\n", "x.txt:2: 'n/a' is not a number"),
        ("1 2\n3\n", "x.txt:2: this row has 1 fields and the others have 2"),
        ("5 1 2\n4 1 2\n", "x.txt:2: column 1 is taken for an index"),
        ("re,im\n", "x.txt:1: it holds no rows of numbers"),
    ],
)
def test_bad_text_names_its_line(tmp_path, text, expected):
    (tmp_path / "x.txt").write_text(text)
    with pytest.raises(InputError, match=expected):
        open_recording(tmp_path / "x.txt")


@pytest.mark.parametrize("format", ["cf32", "ci16", "ci8"])
def test_a_format_guessed_from_content_says_so(tmp_path, iq, format):
    path, _ = write_recording(tmp_path / "x.dat", [iq], sample_rate_hz=1, format=format)
    recording = open_recording(path)
    assert recording.format == format
    assert "going by its content" in recording.warnings[0]


def test_an_ambiguous_file_is_not_guessed(tmp_path, rng):
    (tmp_path / "x.dat").write_bytes(rng.bytes(50_000))
    with pytest.raises(InputError, match="Give it with --format"):
        open_recording(tmp_path / "x.dat")


def test_a_file_cut_inside_a_sample_is_read_with_a_warning(tmp_path, iq):
    (tmp_path / "x.cf32").write_bytes(iq.tobytes()[:-3])
    recording = open_recording(tmp_path / "x.cf32")
    assert (recording.sample_count, len(recording.warnings)) == (iq.size - 1, 1)


def test_a_failed_write_leaves_the_old_file(tmp_path, iq):
    def blocks():
        yield iq
        raise OSError(28, "No space left on device")

    (tmp_path / "x.cf32").write_text("old")
    with pytest.raises(InputError, match="No space left"):
        write_recording(tmp_path / "x.cf32", blocks(), sample_rate_hz=1)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
