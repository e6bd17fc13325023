"""A JTAG chain, and the configuration logic of an ECP5 and of a Xilinx 7-series part."""

from collections.abc import Callable

import numpy as np

from hil.core.arrays import Bits

# For each state of IEEE 1149.1, the next with TMS low and with it high.
_STATES = {
    "reset": ("idle", "reset"), "idle": ("idle", "select dr"),
    "select dr": ("capture dr", "select ir"), "select ir": ("capture ir", "reset"),
    **{
        f"{state} {path}": tuple(f"{name} {path}" for name in following)
        for path in ("dr", "ir")
        for state, following in {
            "capture": ("shift", "exit1"), "shift": ("shift", "exit1"),
            "exit1": ("pause", "update"), "pause": ("pause", "exit2"), "exit2": ("shift", "update"),
        }.items()
    },
    "update dr": ("idle", "select dr"), "update ir": ("idle", "select dr"),
}  # fmt: skip


def _bits(value: int, count: int) -> Bits:
    return ((value >> np.arange(count)) & 1).astype(np.uint8)


class Tap:
    """One that only says who it is, as a Zynq's ARM does here."""

    ir_bits, idcode_instruction = 4, 0b1110

    def __init__(self, idcode: int) -> None:
        self.idcode, self.instruction = idcode, self.idcode_instruction
        self.register = _bits(0, 1)

    def captured_ir(self) -> int:
        return 1

    def captured_dr(self) -> Bits:
        return (
            _bits(self.idcode, 32) if self.instruction == self.idcode_instruction else _bits(0, 1)
        )

    def obey(self) -> None:
        """The instruction has changed."""

    def take(self, bits: Bits) -> None:
        """They have been shifted into a data register."""


class Fpga(Tap):
    """`strikes` says whether a fault happens, and `changed` is told of each new design."""

    data_instruction: int

    def __init__(
        self, idcode: int, strikes: Callable[[str], bool], changed: Callable[[], None]
    ) -> None:
        super().__init__(idcode)
        self.usercode: int | None = None  # None while DONE is low
        self.on_data: Callable[[], None] = lambda: None
        self._strikes, self._changed = strikes, changed
        self._data: list[Bits] = []
        self._deaf = False

    def configure(self, usercode: int | None) -> None:
        self.usercode = usercode
        self._changed()

    def take(self, bits: Bits) -> None:
        if self.instruction == self.data_instruction:
            if not self._data:
                self.on_data()
            self._data.append(bits)

    def _erase(self) -> None:
        self._data, self._deaf = [], self._strikes("old_image")
        if not self._deaf:
            self.configure(None)

    def _received(self, sync: bytes) -> bytes:
        """From the sync word on, at whatever bit it begins."""
        bits, self._data = np.concatenate([_bits(0, 0), *self._data]), []
        shifted = (np.packbits(bits[skip:]).tobytes() for skip in range(8))
        return next(
            (octets[octets.index(sync) :] for octets in shifted if sync in octets[:4096]), b""
        )

    def _wake(self, usercode: int | None) -> None:
        if not self._deaf:
            self.configure(None if usercode is None or self._strikes("done_low") else usercode)


def _word_after(octets: bytes, command: bytes) -> int | None:
    _, found, rest = octets.partition(command)
    return int.from_bytes(rest[:4], "big") if found and len(rest) >= 4 else None


class Ecp5(Fpga):
    ir_bits, idcode_instruction, data_instruction = 8, 0xE0, 0x7A
    _enabled, _error = False, 0

    def captured_dr(self) -> Bits:
        status = (self.usercode is not None) << 8 | self._enabled << 9 | self._error << 23
        registers = {0x3C: (status, 32), 0xC0: (self.usercode or 0, 32), 0xF0: (0, 8)}
        return (
            _bits(*registers[self.instruction])
            if self.instruction in registers
            else super().captured_dr()
        )

    def obey(self) -> None:
        if self._data and self.instruction != self.data_instruction:
            octets = self._received(b"\xff\xff\xbd\xb3")
            ours = _word_after(octets, b"\xe2\0\0\0") == self.idcode
            self._error = 0 if ours else 1 if octets else 4
            whole = ours and b"\x5e\0\0\0" in octets[-64:]
            self._wake(_word_after(octets, b"\xff\xc2\x80\0\0") if whole else None)
        if self.instruction in (0xC6, 0x26):
            self._enabled = self.instruction == 0xC6
        if self.instruction == 0x0E and self._enabled:
            self._error = 0
            self._erase()


class Series7(Fpga):
    """A real part's USERCODE lies somewhere in its frames. Here it is a word written to AXSS."""

    ir_bits, idcode_instruction, data_instruction = 6, 0x09, 0x05

    def captured_ir(self) -> int:
        return 0b010001 | (self.usercode is not None) << 5

    def captured_dr(self) -> Bits:
        code = 0xFFFF_FFFF if self.usercode is None else self.usercode
        return _bits(code, 32) if self.instruction == 0x08 else super().captured_dr()

    def obey(self) -> None:
        if self.instruction == 0x0B:
            self._erase()
        if self.instruction != self.data_instruction and self._data:
            octets = self._received(bytes.fromhex("aa995566"))
            idcode = _word_after(octets, bytes.fromhex("30018001")) or 0
            whole = bytes.fromhex("300080010000000d") in octets
            code = _word_after(octets[:1024], bytes.fromhex("3001a001")) or 0xFFFF_FFFF
            self._wake(code if whole and not (idcode ^ self.idcode) & 0x0FFF_FFFF else None)


class Chain:
    """`taps` run from TDI to TDO."""

    def __init__(self, taps: list[Tap]) -> None:
        self._taps, self._state = taps, "reset"

    @property
    def tdo(self) -> int:
        return int(self._taps[-1].register[0])

    def clock(self, tms: Bits, tdi: Bits) -> Bits:
        """Gives TDO as it stood before each rising edge."""
        tdo, highs, at = np.zeros(tms.size, np.uint8), np.flatnonzero(tms), 0
        while at < tms.size:
            end = at + 1
            if self._state in ("shift dr", "shift ir", "idle"):  # these last until TMS rises
                later = np.searchsorted(highs, at)
                end = int(highs[later]) + 1 if later < highs.size else tms.size
            if self._state.startswith("shift"):
                tdo[at:end] = self._shift(tdi[at:end])
            self._enter(_STATES[self._state][tms[end - 1]])
            at = end
        return tdo

    def _shift(self, bits: Bits) -> Bits:
        for tap in self._taps:
            if self._state == "shift dr":
                tap.take(bits)
            bits, tap.register = np.split(np.concatenate([tap.register, bits]), [bits.size])
        return bits

    def _enter(self, state: str) -> None:
        self._state = state
        for tap in self._taps:
            if state == "reset":
                tap.instruction = tap.idcode_instruction
            elif state == "capture ir":
                tap.register = _bits(tap.captured_ir(), tap.ir_bits)
            elif state == "capture dr":
                tap.register = tap.captured_dr()
            elif state == "update ir":
                tap.instruction = int(tap.register @ (1 << np.arange(tap.ir_bits)))
                tap.obey()
