"""What every programmer shares: running its tool, and not trusting its exit code."""

import re
import shlex
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import ClassVar

from pydantic import Field

from hil.bench import Driver, DriverContext, HardwareConfig
from hil.bench.ports import Programmer
from hil.core.errors import BenchError, SettingError
from hil.core.programs import Ended, run_to_end
from hil.core.requirements import Requirement
from hil.fpga import Image

_MOST_RUNS = 5  # of the tool, in one call
_KEPT_CHARACTERS = 20_000


class ToolConfig(HardwareConfig):
    timeout_s: float = Field(120, ge=0.5, le=3600)  # for one run of the tool
    command: list[str] = Field([])  # in place of the tool's name
    flash: bool = False
    boot_s: float = Field(0, ge=0, le=600)  # from the load until the radio answers


class Tool(Driver, Programmer):
    config: ToolConfig
    tool: ClassVar[str]
    kinds: ClassVar[tuple[str, ...]]
    tools: ClassVar[tuple[Requirement, ...]] = ()  # needed unless `command` names another
    writes_flash: ClassVar[bool] = True
    failure: ClassVar[str] = r"(?i)\berror\b|\bfail"  # in a line of its output

    def __init__(self, config: ToolConfig, context: DriverContext) -> None:
        super().__init__(config, context)
        if config.flash and not self.writes_flash:
            raise SettingError("flash", "this programmer cannot write flash. Remove `flash`.")
        name, *rest = config.command or [self.tool]
        path = shutil.which(context.folder_for("command").resolve() / name if "/" in name else name)
        if not path:
            fix = next((need.install for need in self.tools), None)
            how = (
                f"Run: {fix}"
                if fix and not config.command
                else "Install it, or give its path as `command`."
            )
            raise SettingError("command", f"there is no program {name} that can be run. {how}")
        self._command = [path, *rest]

    def deadline_s(self, *, samples: float = 0, octets: float = 0) -> float:
        return _MOST_RUNS * self.config.timeout_s + 5

    def why_unloadable(self, image: Image) -> str | None:
        if image.header.kind in self.kinds:
            return None
        return (
            f"it is of the kind {image.header.kind}, and {self.tool} loads "
            f"{' and '.join(self.kinds)}"
        )

    def attempt(
        self,
        *arguments: str,
        files: Mapping[str, bytes] = {},
        stdin: bytes = b"",
        command: list[str] | None = None,
    ) -> Ended:
        """In a new folder that holds `files`. Only a tool that never ends is an error."""
        line, timeout_s = [*(command or self._command), *arguments], self.config.timeout_s
        with tempfile.TemporaryDirectory(prefix="hil-") as folder:
            for name, content in files.items():
                Path(folder, name).write_bytes(content)
            ended = run_to_end(
                line, folder=Path(folder), timeout_s=timeout_s, stdin=stdin, own_group=False
            )
        said = re.sub(r"\x1b\[[0-9;]*m", "", f"{ended.stdout}\n{ended.stderr}").replace("\r", "\n")
        self.facts.transcript += [f"$ {shlex.join(line)}", said.strip()[-_KEPT_CHARACTERS:]]
        if ended.code is None:
            last = "".join(
                f", and it stopped at {line!r}" for line in said.strip().splitlines()[-1:]
            )
            raise BenchError(
                f"expected {Path(line[0]).name} to end within {timeout_s:g} s, and found it still "
                f"running{last}. Check the cable, or raise timeout_s"
            )
        return Ended(ended.code, said, said)

    def run(
        self,
        *arguments: str,
        files: Mapping[str, bytes] = {},
        stdin: bytes = b"",
        command: list[str] | None = None,
    ) -> str:
        """Its output, unless that or its exit code tells of a failure."""
        ended = self.attempt(*arguments, files=files, stdin=stdin, command=command)
        name = Path((command or self._command)[0]).name
        if bad := [
            line.strip() for line in ended.stdout.splitlines() if re.search(self.failure, line)
        ]:
            raise BenchError(f"{name} said: {'; '.join(bad[:3])[:400]}")
        if complaint := ended.complaint(name, self.config.timeout_s):
            raise BenchError(complaint)
        return ended.stdout

    def found(self, pattern: str, text: str, what: str) -> str:
        if not (match := re.search(pattern, text, re.MULTILINE)):
            raise BenchError(f"expected {what} from {self.tool}, and found {text.strip()[-200:]!r}")
        return match[1].strip()
