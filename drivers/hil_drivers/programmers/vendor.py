"""`bladerf` and `uhd_image_loader`: radios with a loader of their own.

Their design id is a version.
"""

import re

from pydantic import Field

from hil.bench import DriverContext
from hil.bench.ports import Configuration
from hil.core.errors import SettingError
from hil.core.requirements import program
from hil.fpga import Image
from hil_drivers._addresses import require_address
from hil_drivers.programmers._tool import Tool, ToolConfig


class BladeRfConfig(ToolConfig):
    serial: str | None = Field(None, pattern="^[0-9a-fA-F]+$", coerce_numbers_to_str=True)


class BladeRf(Tool):
    Config = BladeRfConfig
    config: BladeRfConfig
    tool, tools, kinds = "bladeRF-cli", (program("bladeRF-cli", "bladerf"),), ("opaque",)

    def __init__(self, config: BladeRfConfig, context: DriverContext) -> None:
        super().__init__(config, context)
        require_address(config, "serial", "f12ce1037830a1b27f3ceeba1f521413")
        self._device = f"--device=*:serial={config.serial}"

    def addresses(self) -> list[str]:
        return [f"bladerf {(self.config.serial or '').lower()}"]

    def read_back(self, image: Image) -> Configuration:
        said = self.found(
            r"FPGA version:\s*(.+)",
            self.run(self._device, "--exec", "version"),
            "the FPGA's version",
        )
        version = re.match(r"v?(\d\S*)", said)
        return Configuration(bool(version), version[1] if version else None)

    def load(self, image: Image) -> None:
        files = {"image.rbf": image.content}
        for flag in ["--flash-fpga"] * self.config.flash + ["--load-fpga"]:
            self.run(self._device, flag, "image.rbf", files=files)


class UhdConfig(ToolConfig):
    timeout_s: float = Field(1200, ge=0.5, le=3600)
    args: dict[str, str | int] = Field({})
    probe_command: list[str] = Field(["uhd_usrp_probe"], min_length=1)


class UhdImageLoader(Tool):
    Config = UhdConfig
    config: UhdConfig
    tool, tools, kinds = "uhd_image_loader", (program("uhd_image_loader", "uhd-host"),), ("xilinx",)

    def __init__(self, config: UhdConfig, context: DriverContext) -> None:
        super().__init__(config, context)
        if "type" not in config.args or not config.args.keys() & {"addr", "serial", "resource"}:
            raise SettingError(
                "args",
                "name the unit, as in {type: x300, addr: 192.168.10.2}. None is searched for.",
            )
        if not config.flash:
            raise SettingError(
                "flash", "uhd_image_loader always writes flash. Allow it with `flash: true`."
            )
        self._args = "--args=" + ",".join(f"{key}={value}" for key, value in config.args.items())

    def addresses(self) -> list[str]:
        return [
            f"uhd {self.config.args[key]}"
            for key in ("addr", "serial", "resource")
            if key in self.config.args
        ]

    def read_back(self, image: Image) -> Configuration:
        """A unit whose image does not suit UHD cannot be probed, and can still be loaded."""
        query = "--string=/mboards/0/fpga_version_hash"
        said = self.attempt(self._args, query, command=self.config.probe_command)
        version = (
            None if said.code else re.search(r"^([0-9a-f]{7}\S*)\s*$", said.stdout, re.MULTILINE)
        )
        return Configuration(bool(version), version[1] if version else None)

    def load(self, image: Image) -> None:
        name = "image.bit" if image.header.body.start else "image.bin"
        restart = {"x300": ",verify,configure", "usrp2": ",reset"}.get(
            str(self.config.args["type"]), ""
        )
        self.run(
            self._args + restart, f"--fpga-path={name}", "--no-fw", files={name: image.content}
        )
