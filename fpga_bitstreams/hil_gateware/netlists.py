"""The designs as RTLIL: for simulation, and as the files of an ECP5 build."""

import hashlib
from dataclasses import dataclass
from functools import cache

from amaranth.back import rtlil

from hil_gateware._board import Board, platform_for
from hil_gateware._tables import CLOCK_HZ, MODES
from hil_gateware.modem import Modem
from hil_gateware.receiver import Receiver
from hil_gateware.transmitter import Transmitter

_SIZES = {"transmitter": 25, "receiver": 25, "transceiver": 45}  # the last needs 33 multipliers


@dataclass(frozen=True)
class Project:
    files: dict[str, str]  # top.il and top.lpf
    size: int  # of the ECP5, in thousands of LUTs
    revision: str
    design_id: int
    clock_mhz: float = CLOCK_HZ / 1e6
    rates_mbps: tuple[int, ...] = tuple(sorted(mode.mbps for mode in MODES))


def core(design: str) -> str:
    return _text({"transmitter": Transmitter, "receiver": Receiver}[design]())


def modem(design: str, design_id: int) -> str:
    return _text(Modem(design, design_id))


@cache
def project(design: str) -> Project:
    """Its id is taken from its netlist, so that no two that differ share one."""

    def files(design_id: int) -> dict[str, str]:
        plan = platform_for(_SIZES[design]).prepare(Board(Modem(design, design_id)), emit_src=False)
        return {name: plan.files[name] for name in ("top.il", "top.lpf")}

    revision = hashlib.sha256("".join(files(0).values()).encode()).hexdigest()
    design_id = int(revision[:8], 16) >> 1  # ecppack takes it as a signed number
    return Project(files(design_id), _SIZES[design], revision[:16], design_id)


def _text(design: object) -> str:
    return str(rtlil.convert(design, name="top", emit_src=False))
