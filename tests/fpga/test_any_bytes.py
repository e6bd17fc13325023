"""The parsers of bitstreams and of dumps, on damaged files."""

import gzip
import struct

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.core.errors import InputError
from hil.fpga import read_bitstream
from hil.fpga.vectors import read_words
from tests.damage import damaged, damages
from tests.fpga import images


def _bit_file():
    body = bytes.fromhex(
        "ff" * 32 + "aa995566 30018001 0362d093 30008001 0000000d" + "20000000" * 4
    )
    fields = {b"a": b"top;UserID=0X1234ABCD\0", b"b": b"7a35tcsg324\0"}
    header = b"".join(key + struct.pack(">H", len(text)) + text for key, text in fields.items())
    return (
        bytes.fromhex("00090ff00ff00ff00ff0000001")
        + header
        + b"e"
        + struct.pack(">I", len(body))
        + body
    )


@pytest.fixture(scope="module")
def wholes(tmp_path_factory):
    folder, ours = tmp_path_factory.mktemp("images"), images.ours().content
    usercode = ours.index(b"\xff\xc2\x80\0\0")
    ecp5 = ours[:200] + ours[usercode : usercode + 20] + ours[-40:]  # without its frames
    contents = {
        "ecp5.bit": ecp5,
        "ecp5.bit.gz": gzip.compress(ecp5, mtime=0),
        "xilinx.bit": _bit_file(),
        "pluto.frm": images.pluto(folder).read_bytes(),
    }
    for name, content in contents.items():
        (folder / name).write_bytes(content)
        assert name.startswith(read_bitstream(folder / name)[1].kind)
    return {name: (folder / name, content) for name, content in contents.items()}


@pytest.mark.parametrize("name", ["ecp5.bit", "ecp5.bit.gz", "xilinx.bit", "pluto.frm"])
@settings(max_examples=60)
@given(changes=damages)
def test_a_damaged_bitstream_is_read_or_refused_by_name(wholes, name, changes):
    path, whole = wholes[name]
    path.write_bytes(damaged(whole, changes))
    try:
        content, header = read_bitstream(path)
        said = str(path) * bool(content[header.body])
    except InputError as error:
        said = str(error)
    assert said.startswith(str(path))


@pytest.mark.parametrize("name", ["ecp5.bit", "xilinx.bit", "pluto.frm"])
def test_a_bitstream_that_is_cut_anywhere_is_refused(wholes, name):
    path, whole = wholes[name]
    for size in range(len(whole.rstrip(b"\xff"))):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError):
            read_bitstream(path)


@settings(max_examples=60)
@given(changes=damages, bits=st.integers(1, 62))
def test_a_damaged_dump_gives_words_that_fit_or_its_line(wholes, changes, bits):
    path = wholes["ecp5.bit"][0].with_name("dump.hex")
    path.write_bytes(damaged(b"// mapper\n@0\n1 0\n/* gap */ 1\n0_1\n" * 4, changes))
    try:
        said = f"{path}:" * all(0 <= word < 1 << bits for word in read_words(path, bits).tolist())
    except InputError as error:
        said = str(error)
    assert said.startswith(f"{path}:")
