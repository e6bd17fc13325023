"""Reading an FPGA's registers with a tool that plays SVF.

SVF can only compare. But a player that meets a mismatch prints what it read, so each register is
compared with zero.
"""

import re
from abc import abstractmethod
from dataclasses import dataclass
from typing import Annotated, ClassVar

from pydantic import Field

from hil.bench.ports import Configuration
from hil.core.errors import BenchError
from hil.core.programs import Ended
from hil.fpga import Image, design_id_text
from hil_drivers.programmers._tool import Tool, ToolConfig

Lengths = list[Annotated[int, Field(ge=2, le=64)]]
_ECP5_STATUS, _ECP5_DONE, _ECP5_FAULTS = 0x3C, 1 << 8, 1 << 13 | 0b111 << 23
_XILINX_DONE = 1 << 5
_ZYNQ, _ARM_IR_BITS = 0x1B9, 4


@dataclass(frozen=True)
class _Family:
    ir_bits: int
    idcode: int
    usercode: int


_FAMILIES = {"ecp5": _Family(8, 0xE0, 0xC0), "xilinx": _Family(6, 0x09, 0x08)}


class JtagConfig(ToolConfig):
    # The instruction lengths of the chain's other devices, in order from TDO.
    taps_before: Lengths = Field([])
    taps_after: Lengths | None = None  # by default none, or a Zynq's ARM


@dataclass(frozen=True)
class Scan:
    kind: str
    size: int
    word: int

    def svf(self, expected: int | None = None) -> str:
        parts = {"TDI": self.word} | (
            {} if expected is None else {"TDO": expected, "MASK": (1 << self.size) - 1}
        )
        digits = {
            name: _wrapped(f"{value:0{-(-self.size // 4)}X}") for name, value in parts.items()
        }
        return f"{self.kind} {self.size} {' '.join(f'{k} ({v})' for k, v in digits.items())};\n"


def _wrapped(digits: str) -> str:
    return "\n".join(digits[n : n + 100] for n in range(0, len(digits), 100))


@dataclass(frozen=True)
class Chain:
    before: list[int]
    ir_bits: int
    after: list[int]

    def instruction(self, code: int) -> Scan:
        """The other devices get all ones, which bypasses them."""
        first, size = sum(self.before), sum(self.before) + self.ir_bits + sum(self.after)
        return Scan("SIR", size, (1 << size) - 1 ^ ((1 << self.ir_bits) - 1 ^ code) << first)

    def data(self, bits: int, value: int = 0) -> Scan:
        return Scan("SDR", len(self.before) + bits + len(self.after), value << len(self.before))


def readings(digits: str, octets: int) -> set[int]:
    """What it could mean, since openFPGALoader leaves out each octet's leading zero.

    >>> sorted(map(hex, readings("123", 2)))
    ['0x1203', '0x123']
    """
    if not octets:
        return set() if digits else {0}
    return {
        higher << 8 | int(digits[-size:], 16)
        for size in (1, 2)
        if size <= len(digits)
        for higher in readings(digits[:-size], octets - 1)
    }


class Jtag(Tool):
    config: JtagConfig
    kinds = ("ecp5", "xilinx")
    printed: ClassVar[str]  # how it gives what it read

    @abstractmethod
    def play(self, svf: str, chain: Chain) -> Ended: ...

    def _read(self, chain: Chain, *scans: Scan) -> int:
        """What comes out in the last."""
        start = "ENDIR IDLE;\nENDDR IDLE;\nSTATE IDLE;\n" + "".join(
            scan.svf() for scan in scans[:-1]
        )
        said = self.play(start + scans[-1].svf(0), chain)
        if not (read := re.search(self.printed, said.stdout)):
            if said.code or re.search(self.failure, said.stdout):
                words = " ".join(said.stdout.split())[-300:]
                raise BenchError(f"expected an FPGA on the cable, and {self.tool} said: {words}")
            return 0
        whole = read[0].endswith(f"0x{read[1]}")
        candidates = (
            [int(read[1], 16)] if whole else sorted(readings(read[1], -(-scans[-1].size // 8)))
        )
        for value in (value for value in candidates if not value >> scans[-1].size):
            if len(candidates) == 1 or not self.play(start + scans[-1].svf(value), chain).code:
                return value
        raise BenchError(f"expected a register to read the same twice, and found {read[1]} once")

    def chain(self, image: Image) -> Chain:
        is_zynq = (
            image.header.kind == "xilinx" and (image.header.idcode or 0) >> 17 & 0x7FF == _ZYNQ
        )
        after = (
            [_ARM_IR_BITS] * is_zynq if self.config.taps_after is None else self.config.taps_after
        )
        return Chain(self.config.taps_before, _FAMILIES[image.header.kind].ir_bits, after)

    def read_back(self, image: Image) -> Configuration:
        chain, family = self.chain(image), _FAMILIES[image.header.kind]

        def register(code: int) -> int:
            word = self._read(chain, chain.instruction(code), chain.data(32))
            return word >> len(chain.before) & 0xFFFF_FFFF

        if (idcode := register(family.idcode)) in (0, 0xFFFF_FFFF):
            raise BenchError(
                f"expected an IDCODE, and found {idcode:#010x}. Check the cable, the board's "
                "power, and that the image is of the FPGA's family"
            )
        if image.header.kind == "ecp5":
            done = register(_ECP5_STATUS) & (_ECP5_DONE | _ECP5_FAULTS) == _ECP5_DONE
        else:
            captured = self._read(chain, chain.instruction(0x3F))
            done = bool(captured >> sum(chain.before) & _XILINX_DONE)
        return Configuration(done, design_id_text(register(family.usercode)), idcode=idcode)
