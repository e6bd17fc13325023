"""What is added to a finished run's folder, and what may be taken from it."""

import json
import shutil
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from hil.core.errors import InputError
from hil.core.files import write_text
from hil.measure.verdicts import Verdict
from hil.store import PRUNED, is_held, now, read_results

PINNED, REVIEW = "pinned.json", "review.json"


def run_folders(reports: Path) -> Iterator[Path]:
    return (file.parent for file in sorted(reports.glob("*/results.json")))


def find_run(run: str, reports: Path) -> Path:
    """From a path, or from an id."""
    for path in (Path(run), reports / run):
        path = path.parent if path.name == "results.json" else path
        if (path / "results.json").is_file():
            return path
    raise InputError(
        f"{run} is neither a run's folder nor a run in {reports}. `hil history` lists them."
    )


def pin(folder: Path, *, pinned: bool = True) -> None:
    if not pinned:
        (folder / PINNED).unlink(missing_ok=True)
    elif read_results(folder).verdict in (Verdict.RUNNING, Verdict.ERROR):
        raise InputError(
            f"{folder.name} did not finish well, so it is no baseline. Pin another run."
        )
    else:
        write_text(folder / PINNED, json.dumps({"format": 1, "pinned_at": now()}))


def note_review(folder: Path, review: dict[str, Any]) -> None:
    write_text(folder / REVIEW, json.dumps({"format": 1} | review, indent=1))


def prune(reports: Path, *, days: float) -> Iterator[tuple[str, int]]:
    """Removes old captures, and nothing else. Gives each run that had some, and the bytes freed."""
    oldest = datetime.now(UTC) - timedelta(days=days)
    for folder in run_folders(reports):
        captures = folder / "captures"
        if (
            folder.is_symlink()
            or captures.is_symlink()
            or not captures.is_dir()
            or (folder / PINNED).exists()
        ):
            continue
        with suppress(InputError, ValueError):
            given = read_results(folder).provenance
            if datetime.fromisoformat(
                given.finished_at or given.started_at
            ) < oldest and not is_held(folder):
                size = sum(file.lstat().st_size for file in captures.rglob("*"))
                (folder / PRUNED).touch()  # it takes no room, so this works on a full disk
                shutil.rmtree(captures)
                yield folder.name, size
