"""Images to test with."""

import gzip
import hashlib
import re
from pathlib import Path

from hil.fpga import Catalogue

SAMPLES = Path("/usr/share/openFPGALoader")


def ours():
    return Catalogue.load().image("transmitter")


def ecp5(folder, design_id, name="other.bit"):
    """The shipped transmitter with another USERCODE. The emulated FPGA checks no CRC."""
    old, new = (b"\xc2\x80\0\0" + n.to_bytes(4, "big") for n in (ours().header.usercode, design_id))
    (folder / name).write_bytes(ours().content.replace(old, new))
    return folder / name


def xilinx(folder, design_id=0x1234ABCD, idcode=0x0362D093):
    """A real Vivado bitstream, given a design id where the emulated FPGA looks for one."""
    content = gzip.decompress((SAMPLES / "spiOverJtag_xc7a35tcsg324.bit.gz").read_bytes())
    content = re.sub(rb"(?i)UserID=0XFFFFFFFF", b"UserID=0X%08X" % design_id, content)
    content = content.replace(
        bytes.fromhex("300180010362d093"), bytes.fromhex(f"30018001{idcode:08x}")
    )
    content = content.replace(
        bytes.fromhex("20000000" * 2), bytes.fromhex(f"3001a001{design_id:08x}"), 1
    )
    # Without most of its frames, which would only take time.
    start = content.index(b"\xff" * 32)
    body = content[start : start + 9000] + content[-9000:]
    (folder / "x.bit").write_bytes(content[: start - 4] + len(body).to_bytes(4, "big") + body)
    return folder / "x.bit"


def pluto(folder):
    fit = b"\xd0\x0d\xfe\xed" + (100).to_bytes(4, "big") + bytes(92)
    (folder / "pluto.frm").write_bytes(fit + hashlib.md5(fit).hexdigest().encode() + b"\n")
    return folder / "pluto.frm"
