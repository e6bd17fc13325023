"""`command`: any program as a device."""

import hashlib
import shutil
import tempfile
from collections.abc import Collection
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from hil.bench import BadCapture, Batch, Burst, Capture, Driver, DriverContext, RadioConfig, Tuning
from hil.bench.ports import FrameSink, FrameSource, Receiver, Transmitter
from hil.channel import down_convert
from hil.core.errors import BenchError, SettingError
from hil.core.programs import run_program
from hil.measure.levels import burst_power
from hil_drivers._templates import check_names, fill
from hil_drivers._test_mode import Commands, InTestMode

_MARGIN_SAMPLES = 256  # so that a receiver meets noise before the first frame and after the last


class CommandConfig(RadioConfig):
    model_config = RadioConfig.model_config | {"coerce_numbers_to_str": True}

    transmit: list[str] = Field([])
    receive: list[str] = Field([])
    test_mode: Commands | None = None
    timeout_s: float = Field(120, ge=0.5, le=1e6)
    simulated: bool | None = None  # by default, unless it is a chip in test mode

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if bool(self.transmit or self.receive) == bool(self.test_mode):
            raise ValueError(
                "give `transmit`, `receive` or both for a model, or else `test_mode` for a chip"
            )
        return self


class Command(Driver, FrameSink, FrameSource, InTestMode):
    """A model that trades samples through a file, or a chip that programs start and stop."""

    Config = CommandConfig
    config: CommandConfig

    def __init__(self, config: CommandConfig, context: DriverContext) -> None:
        super().__init__(config, context)
        self.facts.simulated = not self.hardware if config.simulated is None else config.simulated
        self._folder = context.folder_for("driver").resolve()
        self._batch: Batch | None = None
        self._baseband_hz = 0.0
        commands = [("transmit", config.transmit), ("receive", config.receive)]
        commands += [
            ("test_mode", value) for _, value in config.test_mode or () if isinstance(value, list)
        ]
        for key, command in commands:
            if command:
                self.facts.identity[f"{command[0]} sha256"] = self._digest(key, command[0])

    def _digest(self, key: str, program: str) -> str:
        path = shutil.which(self._folder / program if "/" in program else program)
        if not path:
            where = f"in {self._folder}" if "/" in program else "on the PATH"
            raise SettingError(
                key,
                f"there is no program {program} {where} that can be run. Check the name, "
                "and chmod +x.",
            )
        try:
            with Path(path).open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
        except OSError:
            return "unreadable"

    @property
    def hardware(self) -> bool:
        return self.config.test_mode is not None

    def offers(self, port: type) -> bool:
        if self.hardware:
            return self.test_mode_offers(port)
        if port in (Transmitter, FrameSink):
            return bool(self.config.transmit)
        return port in (Receiver, FrameSource) and bool(self.config.receive)

    def addresses(self) -> list[str]:
        """A chip is known only by how it is reached."""
        commands = self.config.test_mode
        reached = [commands.stop_tx, commands.count] if commands else []
        return [f"command {' '.join(command)}" for command in reached if command]

    def deadline_s(self, *, samples: float = 0, octets: float = 0) -> float:
        return 2 * self.config.timeout_s + 1  # a step may run two programs

    def check_params(self, names: Collection[str]) -> None:
        if self.hardware:
            self.check_test_mode(names)
        for key in ("transmit", "receive"):
            check_names(key, getattr(self.config, key), {*names, "iq_file", "sample_rate_hz"})

    def tune_tx(self, tuning: Tuning, gain_db: float | None) -> None:
        self.remember(tuning)
        self._baseband_hz = tuning.baseband_rate_hz or tuning.sample_rate_hz

    tune_rx = tune_tx

    def mute(self) -> None:
        if self.hardware:
            self.stop_frames()
        else:
            self.context.cable.burst = None

    def perform(self, command: list[str], stdin: bytes = b"") -> str:
        return run_program(
            command,
            folder=self._folder,
            timeout_s=self.config.timeout_s,
            stdin=stdin,
            own_group=not self.hardware,
        )

    def queue_frames(self, batch: Batch) -> None:
        self._batch = batch

    def send_frames(self) -> None:
        assert self._batch
        batch, name = self._batch, self.config.transmit[0]
        with tempfile.TemporaryDirectory(prefix="hil-") as folder:  # new, so nothing in it is stale
            file = Path(folder, "tx.cf32")
            self._run(
                self.config.transmit,
                file,
                "".join(f"{psdu.hex()}\n" for psdu in batch.psdus).encode(),
            )
            size = file.stat().st_size if file.is_file() else 0
            if not size or size % 8:
                raise BenchError(
                    f"{name} wrote {size} bytes to {{iq_file}}, "
                    "which must hold cf32 samples of 8 bytes"
                )
            iq = np.fromfile(file, np.complex64)
        if not np.abs(iq).max() < 1e15:
            raise BadCapture(
                f"{name} wrote NaN or huge numbers to {{iq_file}}. It must hold cf32 samples",
                Capture(iq, self._values["sample_rate_hz"]),
            )
        rate_hz = self._baseband_hz
        if if_hz := self.config.if_hz:
            own_hz = self._values["sample_rate_hz"]
            iq = down_convert(iq, sample_rate_hz=rate_hz, if_hz=if_hz, if_sample_rate_hz=own_hz)
        power, iq = burst_power(iq), np.pad(iq, _MARGIN_SAMPLES)
        self.context.cable.burst = Burst(
            iq, rate_hz, (0,), power, power * batch.noise_per_hz, batch.entropy
        )

    def start_listening(self) -> None:
        self.context.cable.burst = None

    def finish_listening(self) -> list[bytes]:
        if (burst := self.context.cable.burst) is None:
            return []
        with tempfile.TemporaryDirectory(prefix="hil-") as folder:
            file = Path(folder, "rx.cf32")
            burst = burst.at_rate(self._baseband_hz).with_noise()
            if self.config.if_hz:
                burst = burst.at_if(self.config.if_hz, self._values["sample_rate_hz"])
            burst.iq.tofile(file)
            lines = self._run(self.config.receive, file).splitlines()
        return [self._psdu(line) for line in lines if line.strip()]

    def _run(self, command: list[str], file: Path, stdin: bytes = b"") -> str:
        return self.perform(
            [fill(part, self._values | {"iq_file": file}) for part in command], stdin
        )

    def _psdu(self, line: str) -> bytes:
        try:
            return bytes.fromhex(line)
        except ValueError:
            raise BenchError(
                f"{self.config.receive[0]} printed {line[:60]!r}, which is not a PSDU in hex. "
                "Anything else must go to stderr"
            ) from None
