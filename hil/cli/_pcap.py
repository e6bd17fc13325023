"""802.11 frames as a pcap file with radiotap headers."""

import struct
from typing import BinaryIO

from hil.phy import Frame

_NANOSECOND_MAGIC, _RADIOTAP = 0xA1B2_3C4D, 127
_PRESENT = 0b111  # the time in microseconds, the flags and the rate
_SHORT, _HAS_FCS, _BAD_FCS = 0x02, 0x10, 0x40
_RADIO = struct.Struct("<BBHIQBB")


class PcapWriter:
    """A frame's time counts from the recording's first sample."""

    def __init__(self, file: BinaryIO, sample_rate_hz: float) -> None:
        self._file, self._rate_hz = file, sample_rate_hz
        file.write(struct.pack("<IHHiIII", _NANOSECOND_MAGIC, 2, 4, 0, 0, 0xFFFF, _RADIOTAP))

    def add(self, frame: Frame) -> None:
        time_ns, flags = (
            round(frame.start_sample / self._rate_hz * 1e9),
            _HAS_FCS
            | _BAD_FCS * (not frame.fcs_ok)
            | _SHORT * (frame.details.get("preamble") == "short"),
        )
        packet = (
            _RADIO.pack(
                0,
                0,
                _RADIO.size,
                _PRESENT,
                time_ns // 1000,
                flags,
                min(round(2 * frame.rate_mbps), 255),
            )
            + frame.psdu
        )
        self._file.write(
            struct.pack("<4I", *divmod(time_ns, 10**9), len(packet), len(packet)) + packet
        )
