import gzip
import re

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from hil.core.errors import InputError
from hil.fpga import Catalogue, read_bitstream, swap_words
from tests import needs
from tests.fpga import images
from tests.support import hil


@needs.loader
def test_real_xilinx_headers_are_read(tmp_path):
    known = {"xc7a35t": 0x0362D093, "xc7a100t": 0x03631093}
    files = [path for part in known for path in images.SAMPLES.glob(f"spiOverJtag_{part}?*.bit.gz")]
    assert len(files) > 3
    for path in files:
        content, header = read_bitstream(path)
        idcode = known[re.match(r"xc7a\d+t", header.part)[0]]
        assert (header.idcode, header.usercode) == (idcode, None)
    (tmp_path / "x.bin").write_bytes(swap_words(content[header.body]))
    header = read_bitstream(tmp_path / "x.bin")[1]
    assert (header.idcode, header.swapped) == (idcode, True)


@pytest.mark.parametrize(
    "make",
    [lambda f: images.ecp5(f, 5), pytest.param(images.xilinx, marks=needs.loader), images.pluto],
)
def test_a_file_that_is_cut_short_anywhere_is_refused(tmp_path, make):
    content = (path := make(tmp_path)).read_bytes()
    read_bitstream(path)
    for size in (0, 5, 30, 90, len(content) // 2, len(content) - 6):
        path.write_bytes(content[:size])
        with pytest.raises(InputError, match=r"cut short|is not an|is empty"):
            read_bitstream(path)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(["00090ff00ff00ff00ff0000001", "ff00ffffbdb3", "d00dfeed", "aa995566", "1f8b"]),
    st.binary(max_size=80),
    st.sampled_from(["x.bit", "x.bit.gz", "x.frm"]),
)
def test_junk_is_refused_with_a_reason(tmp_path, start, rest, name):
    (tmp_path / name).write_bytes(bytes.fromhex(start) + rest)
    with pytest.raises(InputError, match="again"):
        read_bitstream(tmp_path / name)


@pytest.mark.long
def test_add_list_and_inspect(tmp_path):
    file, manifest = images.ecp5(tmp_path, 0xABC), tmp_path / "images" / "m.yaml"

    def add(*options):
        return hil("bitstream", "add", file, "--manifest", manifest, *options)

    assert "for the part LFE5U-25F-6CABGA381, not xc7a35t" in add("--part", "xc7a35t").stderr
    assert "design id is 0x00000abc, not 0x00000001" in add("--design-id", "0x1").stderr
    assert add("--revision", "0123456", "--phy", "802.11a=6,54").returncode == 0
    assert (add().returncode, add("--name", "twin").returncode) == (2, 0)
    image = Catalogue.load(manifest).image("other")
    assert (image.entry.revision, image.entry.file) == ("0123456", "../other.bit")
    assert (image.why_unable("802.11a", 54), "9 Mb/s" in image.why_unable("802.11a", 9)) == (
        None,
        True,
    )
    assert "LFE5U-25F (IDCODE 0x41111043)" in hil("bitstream", "inspect", file).stdout
    assert hil("bitstream", "list", "--manifest", manifest).stdout.count("ready") == 2
    images.ecp5(tmp_path, 0xABD)
    assert "its SHA-256 is" in hil("bitstream", "list", "--manifest", manifest).stdout
    assert hil("check", manifest).returncode == 2


@pytest.mark.long
def test_the_manifest_is_of_todays_source():
    from hil_gateware import netlists

    entries = Catalogue.load().manifest.images
    assert {name: entry.revision for name, entry in entries.items()} == {
        name: netlists.project(name).revision for name in ("transmitter", "receiver", "transceiver")
    }, "Run: hil bitstream build"
    assert all(entry.fmax_mhz > entry.clock_mhz == 60 for entry in entries.values())
    assert len(gzip.compress(images.ours().content)) < 200_000


@pytest.mark.long
def test_the_transmitter_builds_to_the_same_hash():
    done = hil("bitstream", "build", "transmitter", "--check", timeout=1200)
    assert (done.returncode, "It is the same as" in done.stdout) == (0, True), done.stderr
