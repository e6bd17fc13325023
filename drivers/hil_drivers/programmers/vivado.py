"""`vivado`: Xilinx parts, through Vivado's hardware manager in batch mode."""

import re
import shutil

from hil.bench import DriverContext
from hil.bench.ports import Configuration
from hil.core.requirements import Requirement
from hil.fpga import Image, design_id_text
from hil_drivers._addresses import require_address
from hil_drivers.programmers._tool import Tool, ToolConfig

# What the bench file says arrives as arguments, and so is never read as Tcl.
_SCRIPT = b"""
lassign $argv server target name image
open_hw_manager
connect_hw_server -url $server
set targets [get_hw_targets $target]
if {[llength $targets] != 1} { puts "ERROR: [llength $targets] cables match $target"; exit 1 }
open_hw_target [lindex $targets 0]
set devices [get_hw_devices $name]
if {[llength $devices] != 1} { puts "ERROR: [llength $devices] devices match $name"; exit 1 }
set device [lindex $devices 0]
if {$image ne ""} {
    set_property PROGRAM.FILE $image $device
    program_hw_devices $device
}
refresh_hw_device $device
foreach property {PART REGISTER.IR.BIT5_DONE REGISTER.USERCODE} {
    puts "hil: $property=[get_property $property $device]"
}
"""


class VivadoConfig(ToolConfig):
    server: str | None = None
    target: str | None = None
    device: str = "xc*"  # a Zynq's first is its ARM


class Vivado(Tool):
    Config = VivadoConfig
    config: VivadoConfig
    tools = (
        Requirement("vivado", lambda: shutil.which("vivado"), "source Vivado's settings64.sh"),
    )
    tool, kinds, writes_flash, failure = "vivado", ("xilinx",), False, r"^ERROR"

    def __init__(self, config: VivadoConfig, context: DriverContext) -> None:
        super().__init__(config, context)
        require_address(config, "server", "localhost:3121")
        require_address(config, "target", "'*/Digilent/210319A1B2C3'")

    def addresses(self) -> list[str]:
        return [f"jtag {re.split('[/*]', self.config.target or '')[-1] or self.config.target}"]

    def _batch(self, files: dict[str, bytes]) -> str:
        given = self.config
        options = [
            "-mode",
            "batch",
            "-nolog",
            "-nojournal",
            "-notrace",
            "-source",
            "run.tcl",
            "-tclargs",
        ]
        return self.run(
            *options,
            given.server or "",
            given.target or "",
            given.device,
            *files,
            files=files | {"run.tcl": _SCRIPT},
        )

    def read_back(self, image: Image) -> Configuration:
        said = self._batch({})
        part, done, code = (
            self.found(rf"^hil: \S*{name}=(.+)$", said, name)
            for name in ("PART", "DONE", "USERCODE")
        )
        digits = self.found(r"([0-9a-fA-F]{8})$", code, "a USERCODE")
        return Configuration(done == "1", design_id_text(f"0x{digits}"), part=part)

    def load(self, image: Image) -> None:
        self._batch({"image.bit" if image.header.body.start else "image.bin": image.content})
