"""Files that other libraries wrote, and ours as those libraries read them."""

import gzip
import io
import json
import struct
import tarfile
import wave
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import sigmf
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat, savemat, wavfile

from hil.core.errors import InputError
from hil.iq import Annotation, open_recording, write_recording
from tests.iq.samples import save_mat73
from tests.support import noise


@pytest.fixture
def iq(rng):
    """Exact in 8 bits, and so in every format."""
    return np.rint(noise(rng, 700, 0.02) * 128) / np.float32(128)


def columns(iq):
    return np.c_[iq.real, iq.imag]


def refusal(path, **options):
    with pytest.raises(InputError) as caught:
        open_recording(path, **options)
    return str(caught.value)


def sigmf_pair(folder, content, captures=({},), **fields):
    fields = {f"core:{key}": value for key, value in ({"datatype": "cf32_le"} | fields).items()}
    captures = [{f"core:{key}": value for key, value in capture.items()} for capture in captures]
    (folder / "x.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}))
    (folder / "x.sigmf-data").write_bytes(content)
    return folder / "x.sigmf-meta"


@pytest.mark.parametrize("order", ["le", "be"])
@pytest.mark.parametrize("number", ["f64", "f32", "i32", "i16", "u32", "u16", "i8", "u8"])
@pytest.mark.parametrize("kind", "cr")
def test_every_sigmf_datatype(tmp_path, iq, kind, number, order):
    bits = int(number[1:])
    scale = 1 if number[0] == "f" else 2 ** (bits - 1)
    values = (columns(iq) if kind == "c" else iq.real).astype(float) * scale + scale * (
        number[0] == "u"
    )
    stored = values.astype(f"{'<>'[order == 'be']}{number[0]}{bits // 8}").tobytes()
    path = sigmf_pair(tmp_path, stored, datatype=kind + number + f"_{order}" * (bits > 8))
    recording = open_recording(path.with_suffix(".sigmf-data"))
    assert recording.real == (kind == "r")
    half_a_count = 0.71 / scale * (number[0] == "u")  # an unsigned type's zero lies between two
    assert_allclose(recording.read(), iq if kind == "c" else iq.real, atol=half_a_count + 1e-7)


def test_sigmf_headers_between_captures_are_skipped(tmp_path, iq):
    content = b"PK\3\4" + iq[:300].tobytes() + b"seventh" + iq[300:].tobytes() + b"end"
    captures = [
        {"sample_start": 0, "header_bytes": 4, "frequency": 1e9},
        {"sample_start": 300, "header_bytes": 7, "frequency": 2e9},
    ]
    path = sigmf_pair(tmp_path, content, captures, trailing_bytes=3)
    recording = open_recording(path.with_suffix(".sigmf-data"))
    assert_array_equal(recording.read(), iq)
    assert ["2 frequencies" in note for note in recording.warnings] == [True]


def test_sigmf_channels(tmp_path, iq):
    path = sigmf_pair(tmp_path, np.c_[iq, -iq, 2 * iq].tobytes(), num_channels=3)
    assert "give --channel" in open_recording(path).warnings[0]
    assert_array_equal(open_recording(path, channel=1).read(), -iq)
    assert "no channel 3" in refusal(path, channel=3)


@pytest.mark.parametrize("dataset", ["../x.sigmf-data", "/x.sigmf-data", ".."])
def test_sigmf_metadata_names_no_file_elsewhere(tmp_path, iq, dataset):
    assert refusal(sigmf_pair(tmp_path, iq.tobytes(), dataset=dataset))


@pytest.mark.parametrize("suffix", ["", ".gz", ".xz", ".zip"])
def test_the_sigmf_librarys_archives(tmp_path, iq, suffix):
    iq.tofile(tmp_path / "x.sigmf-data")
    fields = {"core:datatype": "cf32_le", "core:sample_rate": 4e7}
    theirs = sigmf.SigMFFile(data_file=tmp_path / "x.sigmf-data", global_info=fields)
    theirs.add_capture(0)
    theirs.archive(tmp_path / f"packed.sigmf{suffix}", compression=suffix[1:] or None)
    recording = open_recording(tmp_path / f"packed.sigmf{suffix}")
    assert (recording.read().tolist(), recording.sample_rate_hz) == (iq.tolist(), 4e7)


@pytest.mark.parametrize("datatype", ["cf32", "ci16_be", "ci8"])
@pytest.mark.parametrize("name", ["x.sigmf", "x.sigmf-meta"])
def test_the_sigmf_library_validates_and_reads_ours(tmp_path, iq, name, datatype):
    marks = [Annotation(50, 10, "b"), Annotation(5, None, "a")]
    path, _ = write_recording(
        tmp_path / name, [iq], sample_rate_hz=2e7, datatype=datatype, annotations=marks
    )
    theirs = sigmf.fromfile(path)
    theirs.validate()
    assert_array_equal(theirs.read_samples(), iq)
    assert open_recording(path).annotations == tuple(marks[::-1])


def tar_of(path, files):
    with tarfile.open(path, "w") as tar:
        for name, content in files.items():
            info = tarfile.TarInfo(name)
            info.size = len(content)
            tar.addfile(info, io.BytesIO(content))
    return path


def test_an_archive_of_several_is_asked_about_and_never_unpacked_by_name(tmp_path, iq):
    meta = b'{"global": {"core:datatype": "cf32_le"}}'
    files = {"a/a.sigmf-meta": meta, "a/a.sigmf-data": bytes(8)}
    files |= {"../b.sigmf-meta": meta, "../b.sigmf-data": iq.tobytes()}
    (tmp_path / "in").mkdir()
    path = tar_of(tmp_path / "in" / "x.sigmf", files)
    assert "with --variable" in refusal(path)
    assert_array_equal(open_recording(path, variable="b").read(), iq)
    assert sorted(file.name for file in tmp_path.rglob("*")) == ["in", "x.sigmf"]


def test_a_changed_archive_is_refused(tmp_path, iq):
    path, _ = write_recording(tmp_path / "x.sigmf", [iq], sample_rate_hz=2e7)
    path.write_bytes(path.read_bytes().replace(iq[:9].tobytes(), bytes(72)))
    assert "SHA-512" in refusal(path)


@pytest.mark.parametrize("failing", range(3))
def test_both_sigmf_files_are_replaced_or_neither(tmp_path, iq, monkeypatch, failing):
    write_recording(tmp_path / "x.sigmf-meta", [iq], sample_rate_hz=2e7)
    before, rename, count = (
        {p: p.read_bytes() for p in tmp_path.iterdir()},
        Path.replace,
        iter(range(9)),
    )

    def replace(path, target):
        if next(count) == failing:
            raise OSError(5, "Input/output error")
        return rename(path, target)

    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(InputError, match="cannot write it"):
        write_recording(tmp_path / "x.sigmf-meta", [-iq], sample_rate_hz=1e7)
    assert {p: p.read_bytes() for p in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("dtype", "scale", "zero"),
    [("u1", 128, 128), ("i2", 2**15, 0), ("i4", 2**31, 0), ("f4", 1, 0), ("f8", 1, 0)],
)
def test_scipys_wav(tmp_path, iq, dtype, scale, zero):
    wavfile.write(tmp_path / "x.dat", 20_000_000, (columns(iq) * scale + zero).astype(dtype))
    recording = open_recording(tmp_path / "x.dat")
    assert (recording.read().tolist(), recording.sample_rate_hz) == (iq.tolist(), 2e7)


def test_wav_of_24_bits_whole_and_cut(tmp_path, iq):
    octets = (columns(iq) * 2**23).astype("<i4").view("u1").reshape(-1, 4)[:, :3]
    with wave.open(str(path := tmp_path / "x.WAV"), "wb") as file:
        file.setparams((2, 3, 48_000, 0, "NONE", ""))
        file.writeframes(octets.tobytes())
    assert_array_equal(open_recording(path).read(), iq)
    path.write_bytes(path.read_bytes()[:-6])
    assert "shorter than its header says" in open_recording(path).warnings[0]


def test_scipy_and_numpy_read_what_we_write(tmp_path, iq):
    for name in ("x.wav", "x.mat", "x.npz"):
        write_recording(tmp_path / name, np.split(iq, 2), sample_rate_hz=2e7)
    rate, counts = wavfile.read(tmp_path / "x.wav")
    assert (rate, counts.tolist()) == (2e7, (columns(iq) * 2**15).tolist())
    mat = loadmat(tmp_path / "x.mat")
    assert (mat["iq"][:, 0].tolist(), mat["Fs"].item()) == (iq.tolist(), 2e7)
    with np.load(tmp_path / "x.npz") as npz:
        assert (npz["iq"].tolist(), npz["fs"]) == (iq.tolist(), 2e7)


def _saved_by_numpy(save):
    def write(path, variables):
        with path.open("wb") as file:
            save(file, **variables)

    return write


WRITERS = {
    "mat 5": lambda path, variables: savemat(path, variables, appendmat=False),
    "mat 7": lambda path, variables: savemat(path, variables, appendmat=False, do_compression=True),
    "mat 7.3": save_mat73,
    "npz": _saved_by_numpy(np.savez),
    "npz, compressed": _saved_by_numpy(np.savez_compressed),
}


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize(
    "variables",
    [
        lambda iq: {"x": iq[None, :], "Fs": 4e7, "title": "a note"},
        lambda iq: {"x": iq[:, None].astype("c16"), "fs": np.int32(4e7), "t": np.arange(700.0)},
        lambda iq: {"x": columns(iq), "sample_rate": 4e7},
        lambda iq: {"x": (columns(iq).T * 2**15).astype("i2"), "XDelta": 25e-9},
        lambda iq: {"rx_Q": iq.imag, "rx_I": iq.real, "SampleRate": 4e7, "gain": 3},
    ],
)
def test_arrays_are_known_by_content(tmp_path, iq, kind, variables):
    WRITERS[kind](tmp_path / "x.mod", variables(iq))
    recording = open_recording(tmp_path / "x.mod")
    assert (recording.read().tolist(), recording.sample_rate_hz) == (iq.tolist(), 4e7)
    assert not recording.warnings


@pytest.mark.parametrize("kind", ["mat 5", "mat 7", "mat 7.3"])
def test_a_structs_own_rate_comes_first(tmp_path, iq, kind):
    WRITERS[kind](tmp_path / "x.cf32", {"Fs": 1e6, "rx": {"wave": iq, "fs": 4e7}, "tx": -iq})
    assert "rx.wave (" in (why := refusal(tmp_path / "x.cf32"))
    assert "--variable" in why
    inner, outer = (
        open_recording(tmp_path / "x.cf32", variable=name) for name in ("RX.wave", "tx")
    )
    assert (inner.read().tolist(), inner.sample_rate_hz) == (iq.tolist(), 4e7)
    assert (outer.read().tolist(), outer.sample_rate_hz) == ((-iq).tolist(), 1e6)


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("turned", [False, True])
def test_a_matrix_holds_channels(tmp_path, iq, kind, turned):
    matrix = np.c_[iq, -iq, 2 * iq]
    WRITERS[kind](tmp_path / "x", {"x": matrix.T.copy() if turned else matrix})
    assert_array_equal(open_recording(tmp_path / "x", channel=2).read(), 2 * iq)


def test_files_that_matlab_itself_saved():
    """scipy ships them. MATLAB stores whole doubles as bytes, and Solaris is big-endian."""
    folder = Path(wavfile.__file__).parent / "matlab/tests/data"
    if not (paths := sorted(folder.glob("testcomplex_[67]*.mat"))):
        pytest.skip("needs scipy's own test files")
    for path in paths:
        assert_allclose(
            open_recording(path).read(), np.exp(1j * np.pi / 4 * np.arange(9)), atol=1e-7
        )
    row = open_recording(folder / "testmatrix_6.1_SOL2.mat", variable="testmatrix", channel=0)
    assert row.read().tolist() == [1, 2, 3, 4, 5]
    newest = open_recording(folder / "testhdf5_7.4_GLNX86.mat").read()
    assert_allclose(newest, np.pi / 4 * np.arange(9), rtol=1e-6)


def test_hdf5_reaches_no_other_file(tmp_path, iq):
    iq.tofile(tmp_path / "other")
    with h5py.File(tmp_path / "x.mat", "w") as file:
        file.create_dataset("x", (700,), "c8", external=[(str(tmp_path / "other"), 0, 5600)])
        file["y"] = h5py.ExternalLink(str(tmp_path / "other"), "/")
    assert "lies in another file" in refusal(tmp_path / "x.mat")


def test_what_claims_to_unpack_past_the_limit_is_refused_unread(tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.create_dataset("x", (1 << 40,), "c8", chunks=(1024,))
    info = tarfile.TarInfo("x.sigmf-data")
    info.size = 1 << 40
    (tmp_path / "x.sigmf.gz").write_bytes(gzip.compress(info.tobuf(tarfile.GNU_FORMAT)))
    with zipfile.ZipFile(tmp_path / "x.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        with archive.open("x.npy", "w") as member:
            np.save(member, np.zeros(1 << 14, "c8"))
        archive.getinfo("x.npy").file_size = 1 << 40
    savemat(tmp_path / "x.mat", {"x": np.zeros(100)}, do_compression=True)
    large = zlib.compress(struct.pack("<II", 14, 0xFFFF_FFF8))
    with (tmp_path / "x.mat").open("ab") as file:
        file.write(struct.pack("<II", 15, len(large)) + large)
    for path in tmp_path.iterdir():
        assert "unpacks to over 4 GB" in refusal(path)


def test_npz_is_never_unpickled(tmp_path):
    np.savez(tmp_path / "x.npz", x=np.array([{}, {}]))
    assert "holds no signal" in refusal(tmp_path / "x.npz")
