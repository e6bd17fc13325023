"""The PLCP header: its fields, its check sequence and its 200 bits."""

import binascii
from functools import cache
from typing import NamedTuple

import numpy as np

from hil.core.arrays import Bits
from hil.dsp.lfsr import unpack
from hil.phy.uwb import _format as fmt
from hil.phy.uwb import _reed_solomon

BITS, MAC_OCTETS = 200, 10
_PLACES = np.r_[0:40, 46:142, 148:196]  # of the codeword's bits; zeros lie between
_REVERSED = bytes(int(f"{n:08b}"[::-1], 2) for n in range(256))


class Header(NamedTuple):
    rate_field: int
    payload_octets: int
    seed: int
    tfc: int  # this and the next are 0 in MBOA
    odd_group: int
    mac: bytes
    burst_goes_on: bool = False
    next_has_burst_preamble: bool = False

    @property
    def length(self) -> int:
        """Of the PSDU. With no payload there is no FCS."""
        return self.payload_octets and self.payload_octets + fmt.FCS_OCTETS


def check_sequence(octets: bytes) -> bytes:
    """CRC-16/X-25.

    >>> check_sequence(b"123456789").hex()
    '6e90'
    """
    crc = binascii.crc_hqx(octets.translate(_REVERSED), 0xFFFF) ^ 0xFFFF
    return crc.to_bytes(2).translate(_REVERSED)


@cache
def _noise(seed: int) -> int:
    return int.from_bytes(fmt.scrambling()[seed, : MAC_OCTETS + 2].tobytes())


def _scrambled(octets: bytes, seed: int) -> bytes:
    return (int.from_bytes(octets) ^ _noise(seed)).to_bytes(len(octets))


def codeword(header: Header) -> bytes:
    """The PHY header, the scrambled MAC header and HCS, and their parity."""
    fields = (
        (int(f"{header.rate_field:05b}"[::-1], 2), 3),
        (header.payload_octets, 8),
        (header.seed >> 1, 22),
        (header.seed & 1, 23),
        (header.burst_goes_on, 26),
        (header.next_has_burst_preamble, 27),
        (header.tfc & 7, 28),
        (header.odd_group, 31),
        (header.tfc >> 3, 34),
    )
    phy = sum(value << place for value, place in fields).to_bytes(5, "little")
    message = phy + _scrambled(header.mac + check_sequence(phy + header.mac), header.seed)
    return message + _reed_solomon.parity(message)


def header_bits(headers: list[Header]) -> Bits:
    words = np.frombuffer(b"".join(map(codeword, headers)), np.uint8)
    bits = np.zeros((len(headers), BITS), np.uint8)
    bits[:, _PLACES] = unpack(words.reshape(len(headers), -1))
    return bits


def read_headers(bits: Bits) -> list[tuple[Header, int] | str]:
    """Each header with the octets that had to be corrected, or else what is wrong with it."""
    return [_read(row.tobytes()) for row in np.packbits(bits[:, _PLACES], 1, bitorder="little")]


def _read(heard: bytes) -> tuple[Header, int] | str:
    if not (word := _reed_solomon.corrected(heard)):
        return "the header has more errors than its Reed-Solomon code can correct"
    phy = int.from_bytes(word[:5], "little")
    seed = (phy >> 21 & 2) | (phy >> 23 & 1)
    clear = _scrambled(word[5:17], seed)
    if check_sequence(word[:5] + clear[:MAC_OCTETS]) != clear[MAC_OCTETS:]:
        return "the header's check sequence (HCS) is wrong"
    header = Header(
        _REVERSED[word[0]] & 31,
        phy >> 8 & 0xFFF,
        seed,
        (phy >> 28 & 7) | (phy >> 31 & 8),
        phy >> 31 & 1,
        clear[:MAC_OCTETS],
        bool(phy >> 26 & 1),
        bool(phy >> 27 & 1),
    )
    return header, 0 if word is heard else sum(a != b for a, b in zip(word, heard, strict=True))
