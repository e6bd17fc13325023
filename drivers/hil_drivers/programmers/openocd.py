"""`openocd`: ECP5 and Xilinx 7-series parts, through any adapter that OpenOCD knows."""

import numpy as np
from pydantic import Field

from hil.bench import DriverContext
from hil.core.programs import Ended
from hil.core.requirements import program
from hil.fpga import Image
from hil_drivers._addresses import require_address, tcp_name
from hil_drivers.programmers._jtag import Chain, Jtag, JtagConfig

_WAIT = "RUNTEST IDLE 100 TCK 1E-2 SEC;\n"


class OpenOcdConfig(JtagConfig):
    adapter: list[str] = Field([])  # OpenOCD's own commands, which choose and set it up
    serial: str | None = Field(None, pattern=r"^[\w.:-]+$", coerce_numbers_to_str=True)
    host: str | None = Field(None, pattern=r"^[\w.:-]+$")  # of a remote_bitbang server
    port: int = Field(3335, ge=1, le=65535)


class OpenOcd(Jtag):
    Config = OpenOcdConfig
    config: OpenOcdConfig
    tool, tools = "openocd", (program("openocd", "openocd"),)
    writes_flash = False
    printed, failure = r"READ = 0x([0-9A-Fa-f]+)", r"^Error|UNEXPECTED|failed"

    def __init__(self, config: OpenOcdConfig, context: DriverContext) -> None:
        super().__init__(config, context)
        if not config.host:
            require_address(config, "serial", "`serial: FT4XYZ`, or else give host")
            require_address(config, "adapter", "[source [find interface/ftdi/digilent-hs1.cfg]]")

    def addresses(self) -> list[str]:
        given = self.config
        return [tcp_name(given.host, given.port) if given.host else f"jtag {given.serial}"]

    def _script(self, chain: Chain, *, before_init: str = "", then: str) -> dict[str, bytes]:
        given = self.config
        lines = [f"{server}_port disabled" for server in ("gdb", "tcl", "telnet")]
        if given.host:
            lines += ["adapter driver remote_bitbang", f"remote_bitbang host {given.host}"]
            lines.append(f"remote_bitbang port {given.port}")
        lines += given.adapter + [f"adapter serial {given.serial}"] * bool(given.serial)
        lines.append("transport select jtag")
        for n, bits in enumerate([*chain.before, chain.ir_bits, *chain.after]):
            lines.append(
                f"jtag newtap {'fpga' if n == len(chain.before) else f'other{n}'} tap -irlen {bits}"
            )
        return {"run.cfg": "\n".join([*lines, before_init, "init", then, "shutdown\n"]).encode()}

    def play(self, svf: str, chain: Chain) -> Ended:
        files = self._script(chain, then="svf -quiet read.svf") | {"read.svf": svf.encode()}
        return self.attempt("-f", "run.cfg", files=files)

    def why_unloadable(self, image: Image) -> str | None:
        bare = image.header.kind == "xilinx" and not image.header.body.start
        return super().why_unloadable(image) or (
            "OpenOCD needs a .bit file, not a .bin" if bare else None
        )

    def load(self, image: Image) -> None:
        chain = self.chain(image)
        if image.header.kind == "xilinx":
            files = self._script(
                chain, before_init="pld device virtex2 fpga.tap 1", then="pld load 0 image.bit"
            )
            files["image.bit"] = image.content
        else:
            files = self._script(chain, then="svf -quiet load.svf")
            files["load.svf"] = _ecp5_svf(image.content, chain).encode()
        self.run("-f", "run.cfg", files=files)


def _ecp5_svf(content: bytes, chain: Chain) -> str:
    """Preload, enable, erase, reset the address, send, and disable.

    Each byte goes high bit first.
    """
    sent = np.packbits(np.unpackbits(np.frombuffer(content, np.uint8)), bitorder="little")
    steps = [(0x1C, 510, (1 << 510) - 1), (0xC6, 8, 0), (0x0E, 8, 1), (0x46, 8, 1)]
    steps.append((0x7A, 8 * len(content), int.from_bytes(sent.tobytes(), "little")))
    svf = "".join(
        chain.instruction(code).svf() + chain.data(bits, value).svf() + _WAIT
        for code, bits, value in steps
    )
    return f"STATE IDLE;\n{svf}" + "".join(
        chain.instruction(code).svf() + _WAIT for code in (0xFF, 0x26, 0xFF)
    )
