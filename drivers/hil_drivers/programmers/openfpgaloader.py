"""`openfpgaloader`: ECP5 and Xilinx 7-series parts, through any cable that openFPGALoader knows."""

from dataclasses import replace

from pydantic import Field

from hil.bench import DriverContext
from hil.core.errors import SettingError
from hil.core.programs import Ended
from hil.core.requirements import program
from hil.fpga import Image
from hil_drivers._addresses import require_address, tcp_name
from hil_drivers.programmers._jtag import Chain, Jtag, JtagConfig

_SELECTORS = {
    "serial": "--ftdi-serial",
    "usb": "--busdev-num",
    "device": "--device",
    "host": "--ip",
}


class LoaderConfig(JtagConfig):
    cable: str | None = None
    board: str | None = None
    # Which cable, of those that are plugged in.
    serial: str | None = Field(None, coerce_numbers_to_str=True)
    usb: str | None = None
    device: str | None = None
    host: str | None = None  # of an XVC server
    port: int = Field(3721, ge=1, le=65535)
    frequency_hz: int | None = Field(None, gt=0)


class OpenFpgaLoader(Jtag):
    Config = LoaderConfig
    config: LoaderConfig
    tool, tools = "openFPGALoader", (program("openFPGALoader", "openfpgaloader"),)
    printed = r"TDO value ([0-9A-Fa-f]+)"
    failure = r"FAIL|Error|Failed|shorter than|no device found|mismatch|Unknown device"

    def __init__(self, config: LoaderConfig, context: DriverContext) -> None:
        super().__init__(config, context)
        if not any(getattr(config, key) for key in _SELECTORS):
            require_address(config, "serial", "`serial: FT4XYZ`, or else give usb, device or host")
        if not (config.cable or config.board or config.host or config.virtual is not None):
            raise SettingError(
                "cable", "give `cable` or `board`. openFPGALoader --list-cables names them."
            )

    def addresses(self) -> list[str]:
        given = self.config
        if given.host:
            return [tcp_name(given.host, given.port)]
        return [f"jtag {value}" for key in _SELECTORS if (value := getattr(given, key))]

    def _options(self) -> list[str]:
        given = self.config
        values = {flag: getattr(given, key) for key, flag in _SELECTORS.items()} | {
            "--cable": "xvc-client" if given.host else given.cable,
            "--board": given.board,
            "--port": given.host and given.port,
            "--freq": given.frequency_hz,
        }
        place = [f"--index-chain={len(given.taps_after or [])}"] * bool(
            given.taps_before or given.taps_after
        )
        return [f"{flag}={value}" for flag, value in values.items() if value] + place

    def chain(self, image: Image) -> Chain:
        """It bypasses the other devices by itself."""
        return replace(super().chain(image), before=[], after=[])

    def play(self, svf: str, chain: Chain) -> Ended:
        return self.attempt(*self._options(), "read.svf", files={"read.svf": svf.encode()})

    def why_unloadable(self, image: Image) -> str | None:
        swapped = "its words are swapped for Linux's fpga_manager" if image.header.swapped else None
        return super().why_unloadable(image) or swapped

    def load(self, image: Image) -> None:
        has_header = image.header.kind == "ecp5" or image.header.body.start
        name = "image.bit" if has_header else "image.bin"
        where = ["--write-flash", "--verify"] if self.config.flash else ["--write-sram"]
        self.run(*self._options(), *where, name, files={name: image.content})
