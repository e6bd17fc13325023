"""A damaged recording is read or refused by name, and nothing else happens."""

import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy.io import savemat

from hil.core.errors import InputError
from hil.iq import open_recording, write_recording
from tests.damage import damaged, damages
from tests.iq.samples import save_mat73
from tests.support import noise

WRITTEN = ("sigmf", "sigmf-meta", "wav", "npy", "npz", "mat", "csv", "hex", "cf64")
OTHERS = ("sigmf.gz", "v7", "v73", "struct", "compressed")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, iq = tmp_path_factory.mktemp("whole"), noise(np.random.default_rng(3), 24, 0.02)
    for suffix in WRITTEN:
        write_recording(folder / f"x.{suffix}", [iq], sample_rate_hz=2e7)
    (folder / "x.sigmf.gz").write_bytes(gzip.compress((folder / "x.sigmf").read_bytes(), mtime=0))
    nested = {"rx": {"wave": iq, "fs": 2e7}}
    savemat(folder / "x.v7", nested, appendmat=False, do_compression=True)
    savemat(folder / "x.struct", nested | {"notes": np.array(["a", 1], object)}, appendmat=False)
    save_mat73(folder / "x.v73", nested)
    with (folder / "x.compressed").open("wb") as file:
        np.savez_compressed(file, iq=iq, fs=2e7)
    return folder


def read_or_refused(path, **options):
    try:
        recording = open_recording(path, **options)
    except InputError as error:
        return str(path.parent) in str(error)
    return recording.read().size == recording.sample_count > 0


@pytest.mark.parametrize("suffix", WRITTEN + OTHERS)
@settings(max_examples=40)
@given(changes=damages)
def test_damaged_files(folder, suffix, changes):
    path = folder / f"x.{suffix}"
    whole = path.read_bytes()
    try:
        path.write_bytes(damaged(whole, changes))
        assert read_or_refused(path)
    finally:
        path.write_bytes(whole)


WORDS = [
    *[
        "0",
        "1",
        "-2",
        "0.5",
        "1,5",
        "1e999",
        "nan",
        "3i",
        "1+2j",
        "ff",
        "0x1f",
        "xx",
        "00000001",
        "I",
        "Q",
        "t",
        "valid",
        "i[3:0]",
        "Fs",
        "Radix",
        "HEX",
    ],
    *',;\t \n\n\n\r"()#+-',
    "9" * 70,
    "\0",
    "µ",
]


@settings(max_examples=300)
@given(
    top=st.lists(st.sampled_from(WORDS), max_size=12),
    row=st.lists(st.sampled_from(WORDS), max_size=8),
    end=st.lists(st.sampled_from(WORDS), max_size=4),
    options=st.sampled_from([{}, {}, {"format": "hex"}, {"variable": "1,2,3"}, {"bits": 8}]),
)
def test_any_text(folder, top, row, end, options):
    (folder / "any.txt").write_text("\n".join(["".join(top), *["".join(row)] * 3, "".join(end)]))
    assert read_or_refused(folder / "any.txt", **options)


@settings(max_examples=60)
@given(
    suffix=st.sampled_from(["sigmf", "npy", "npz", "mat", "cf32", "cf64_be"]),
    values=st.lists(st.complex_numbers(width=64), min_size=2, max_size=40),
    cut=st.integers(0, 40),
)
def test_floats_come_back_exactly(folder, suffix, values, cut):
    iq = np.array(values, "c8")
    path, _ = write_recording(folder / f"y.{suffix}", [iq[:cut], iq[cut:]], sample_rate_hz=2e7)
    assert_array_equal(open_recording(path).read().view("f4"), iq.view("f4"))
