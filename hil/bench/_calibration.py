"""A link's measured loss over frequency."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import AwareDatetime, Field, ValidationError

from hil.core.errors import InputError
from hil.core.files import write_text
from hil.core.settings import Settings


class ReceiverErrors(Settings):
    """As measured against a transmitter that is trusted."""

    identity: dict[str, Any]
    simulated: bool
    residual_evm_db: float
    reference_ppm: float | None
    level_uncertainty_db: float | None


class Calibration(Settings):
    """It belongs to the transmitter and the path, so the receiver can be changed."""

    format: Literal[1] = 1
    measured_at: AwareDatetime
    simulated: bool
    path: dict[str, Any]  # the bench's settings that the loss depends on
    transmitter: dict[str, Any]  # its identity
    loss_db_by_hz: list[tuple[float, float]] = Field(min_length=1)
    receiver: ReceiverErrors | None = None

    def loss_db(self, frequency_hz: float) -> float | None:
        """Interpolated, and None outside what was measured."""
        hz, db = np.array(sorted(self.loss_db_by_hz)).T
        return float(np.interp(frequency_hz, hz, db)) if hz[0] <= frequency_hz <= hz[-1] else None

    def why_unusable(self, path: dict[str, Any], *, max_days: float) -> str | None:
        if changed := [key for key in path if path[key] != self.path.get(key)]:
            return f"the bench's {' and '.join(changed)} changed since"
        days = (datetime.now(UTC) - self.measured_at).total_seconds() / 86400
        return f"it is {days:.0f} days old" if days > max_days else None

    def save(self, file: Path) -> None:
        file.parent.mkdir(parents=True, exist_ok=True)
        write_text(file, self.model_dump_json(indent=1))


def load_calibration(file: Path) -> Calibration | None:
    try:
        return Calibration.model_validate_json(file.read_bytes())
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"{file}: cannot read it: {error.strerror}.") from None
    except ValidationError as error:
        newer = any(detail["loc"] == ("format",) for detail in error.errors())
        why = (
            "a later sdr-hil wrote it. Upgrade"
            if newer
            else "it is damaged. Delete it and calibrate"
        )
        raise InputError(f"{file}: {why}.") from None
