"""FPGA images: what their files say of themselves, and the manifests that name them."""

from hil.fpga._headers import Header, part_of, read_bitstream, same_part, swap_words
from hil.fpga._manifest import Catalogue, Entry, Image, Manifest, contradiction, design_id_text

__all__ = [
    "Catalogue",
    "Entry",
    "Header",
    "Image",
    "Manifest",
    "contradiction",
    "design_id_text",
    "part_of",
    "read_bitstream",
    "same_part",
    "swap_words",
]
