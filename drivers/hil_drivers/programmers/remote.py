"""`fpga_manager` and `pluto_firmware`: boards that run Linux, and are reached over SSH."""

import hashlib
import time
from collections.abc import Callable
from shlex import quote
from typing import Annotated

from pydantic import Field

from hil.bench import DriverContext
from hil.bench.ports import Configuration
from hil.core.errors import BenchError, SettingError
from hil.core.requirements import program
from hil.fpga import Image, design_id_text, swap_words
from hil_drivers._addresses import require_address
from hil_drivers.programmers._tool import Tool, ToolConfig

_BOOT_ID = "cat /proc/sys/kernel/random/boot_id"


class RemoteConfig(ToolConfig):
    host: str | None = Field(None, pattern=r"^\w[\w.@:-]*$")


class _Remote(Tool):
    config: RemoteConfig
    tool, tools = "ssh", (program("ssh", "openssh-client"),)

    def __init__(self, config: RemoteConfig, context: DriverContext) -> None:
        super().__init__(config, context)
        require_address(config, "host", "root@192.168.2.1")

    def addresses(self) -> list[str]:
        return [f"ssh {(self.config.host or '').rpartition('@')[2].lower()}"]

    def _line(self, script: str) -> list[str]:
        return [
            "-o",
            "BatchMode=yes",
            "-o",
            "ConnectTimeout=5",
            self.config.host or "",
            f"set -e; {script}",
        ]

    def shell(self, script: str, stdin: bytes = b"") -> str:
        return self.run(*self._line(script), stdin=stdin)

    def copy(self, content: bytes, path: str) -> None:
        said = self.shell(f"cat > {quote(path)}; md5sum < {quote(path)}", content)
        wanted = hashlib.md5(content, usedforsecurity=False).hexdigest()
        if (got := self.found(r"^([0-9a-f]{32})\b", said, "a checksum")) != wanted:
            raise BenchError(f"expected the board's copy to have the MD5 {wanted}, and found {got}")


class ManagerConfig(RemoteConfig):
    manager: str = "/sys/class/fpga_manager/fpga0"
    firmware_folder: str = "/lib/firmware"
    design_id_address: int | None = Field(None, ge=0)
    # A load resets the fabric behind their backs. They are unbound in this order.
    drivers: list[Annotated[str, Field(pattern=r"^[\w.-]+$")]] = Field(
        ["cf_axi_adc", "cf_axi_dds", "dma-axi-dmac"]
    )
    drivers_folder: str = "/sys/bus/platform/drivers"
    before: list[str] = Field([])  # lines for the board's shell
    after: list[str] = Field([])


class FpgaManager(_Remote):
    Config = ManagerConfig
    config: ManagerConfig
    kinds, writes_flash = ("xilinx",), False

    def why_unloadable(self, image: Image) -> str | None:
        unreadable = image.entry.design_id and self.config.design_id_address is None
        why = "its design id cannot be read back with no design_id_address" if unreadable else None
        return super().why_unloadable(image) or why

    def read_back(self, image: Image) -> Configuration:
        said = self.shell(f'echo "state=$(cat {quote(self.config.manager)}/state)"')
        done, address = (
            self.found(r"^state=(.+)", said, "a state") == "operating",
            self.config.design_id_address,
        )
        if not done or address is None:  # a read from a blank fabric hangs the processor
            return Configuration(done, None)
        word = self.found(r"^(0x\w+)", self.shell(f"devmem {address:#x} 32"), "a design id")
        return Configuration(done, design_id_text(word))

    def load(self, image: Image) -> None:
        given, body = self.config, image.content[image.header.body]
        self.copy(
            body if image.header.swapped else swap_words(body), f"{given.firmware_folder}/hil.bin"
        )
        manager = quote(given.manager)
        self.shell("\n".join([
            *given.before,
            f"cd {quote(given.drivers_folder)}; bound=",
            f"for driver in {' '.join(given.drivers)}; do for device in $driver/*.*; do",
            'if [ -L "$device" ]; then',
            'echo "${device##*/}" > $driver/unbind; bound="$device $bound"; fi',
            "done; done",
            f"if [ -e {manager}/flags ]; then echo 0 > {manager}/flags; fi",
            f"echo hil.bin > {manager}/firmware",
            f'[ "$(cat {manager}/state)" = operating ] || exit 0',
            'for device in $bound; do echo "${device##*/}" > "${device%/*}/bind"; done',
            *given.after,
        ]))  # fmt: skip


class PlutoConfig(RemoteConfig):
    usb_path: str | None = Field(None, coerce_numbers_to_str=True)  # as `dfu-util --list` gives it
    dfu_command: list[str] = Field(["dfu-util"], min_length=1)


class PlutoFirmware(_Remote):
    """Only the firmware's own partition is ever named, so the bootloader cannot be written."""

    Config = PlutoConfig
    config: PlutoConfig
    kinds, failure = ("pluto",), r"(?i)^\W*(error|failed)|cannot|no dfu capable"

    def __init__(self, config: PlutoConfig, context: DriverContext) -> None:
        super().__init__(config, context)
        if not (config.flash or config.usb_path):
            raise SettingError(
                "usb_path", "a load into RAM goes over USB. Give usb_path, as in 1-1.4."
            )

    def read_back(self, image: Image) -> Configuration:
        said = self.shell("cat /opt/VERSIONS /sys/class/fpga_manager/fpga0/state")
        version = self.found(r"^device-fw (.+)", said, "a firmware version")
        return Configuration("operating" in said.split(), version)

    def load(self, image: Image) -> None:
        body, booted = image.content[image.header.body], self._boot_id()
        if not booted:
            raise BenchError("expected the Pluto to answer over SSH, and found that it does not")
        if self.config.flash:
            digest = hashlib.md5(body, usedforsecurity=False).hexdigest()
            self.copy(body + f"{digest}\n".encode(), "/tmp/pluto.frm")
            self.shell("update_frm.sh /tmp/pluto.frm")
            self.attempt(*self._line("device_reboot reset"))  # it may hang up first
        else:
            dfu = [*self.config.dfu_command, "--path", self.config.usb_path or ""]
            self.attempt(*self._line("device_reboot ram"))
            self._wait(
                lambda: "firmware.dfu" in self.attempt("--list", command=dfu).stdout, "in DFU mode"
            )
            self.run(
                "--alt",
                "firmware.dfu",
                "--download",
                "pluto.dfu",
                files={"pluto.dfu": body},
                command=dfu,
            )
            self.attempt("--alt", "firmware.dfu", "--detach", command=dfu)
        self._wait(lambda: self._boot_id() not in (None, booted), "started anew")

    def _boot_id(self) -> str | None:
        ended = self.attempt(*self._line(f'echo "boot=$({_BOOT_ID})"'))
        return None if ended.code else self.found(r"^boot=(.+)", ended.stdout, "a boot id")

    def _wait(self, is_so: Callable[[], bool], what: str) -> None:
        deadline = time.monotonic() + self.config.timeout_s
        while not is_so():
            if time.monotonic() > deadline:
                raise BenchError(
                    f"expected the Pluto {what} within {self.config.timeout_s:g} s, and found it "
                    "not"
                )
            time.sleep(0.5)
