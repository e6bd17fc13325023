"""One run's folder."""

import errno
import itertools
import os
import shutil
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Literal, Self, TypeVar

from pydantic import BaseModel, ValidationError

from hil.core.errors import BenchError, InputError
from hil.core.files import is_locked, take_lock, write_text
from hil.measure.modulation import Traces
from hil.measure.verdicts import Verdict
from hil.store._evidence import (
    HASHES,
    Hashes,
    JournalFile,
    Marks,
    PointCaptures,
    digest,
    files_in,
    inside,
    slug,
)
from hil.store._records import PointRecord, Results, now, run_verdict

M = TypeVar("M", bound=BaseModel)
_OWN_NAMES = (
    "results.json", "report.html", "junit.xml", "plan.yaml", "bench.yaml", "run.log", "points",
    "captures", "files", "limits.yaml", "report.pdf", "requirements.csv", HASHES,
)  # fmt: skip
PRUNED = "captures-removed"
_WRITE_INTERVAL_S = 1.0


class _PointFile(BaseModel):
    """points/N.json: written as the point ends, and so never behind as results.json can be."""

    format: Literal[1] = 1
    records: list[PointRecord]
    traces: list[Traces]


class RunFolder:
    """Holds the folder against other runs until `close`, or until the process ends."""

    def __init__(self, path: Path, *, hold: bool = True) -> None:
        self.path = path
        self.results: Results
        self.saved: Results  # results.json as it was found, where a run is reopened
        self._writing = threading.Lock()
        self._timer: threading.Timer | None = None
        self._written_at = 0.0
        self._handle: int | None = os.open(path, os.O_RDONLY)
        try:
            if hold:
                take_lock(self._handle)
        except BlockingIOError:
            self.close()
            raise InputError(
                f"{path}: another run is writing to it. Wait, or name another folder."
            ) from None
        except OSError:
            pass  # some network file systems have no locks

    @classmethod
    def create(
        cls,
        path: Path | None,
        results: Results,
        *,
        copies: Mapping[str, str],
        under: Path = Path("reports"),
        min_free_gb: float = 0,
    ) -> Self:
        """Start a run in `path`, by default a new folder under reports/. Nothing is overwritten."""
        try:
            _require_room(path or under, min_free_gb)
            path = path or _new_folder(under, results.provenance.plan.name)
            path.mkdir(parents=True, exist_ok=True)
            folder = cls(path)
            if taken := [name for name in _OWN_NAMES if os.path.lexists(path / name)]:
                folder.close()
                fix = "add --resume to finish that run, or " if "results.json" in taken else ""
                raise InputError(
                    f"{path}: it already holds {taken[0]}, which a run would overwrite. "
                    f"{(fix + 'give --out a new folder').capitalize()}."
                )
            for name, text in copies.items():
                write_text(path / name, text)
            folder.results = results
            folder.save()
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise BenchError(
                    f"the disk that holds {path or under} is full. Free some space"
                ) from None
            raise InputError(
                f"{error.filename or path}: cannot make the run's folder: {error.strerror}. "
                "Give --out a folder that you can write to."
            ) from None
        return folder

    @classmethod
    def reopen(cls, path: Path, *, hold: bool = True) -> Self:
        """An earlier run, with every point that it finished."""
        if not (path / "results.json").is_file():
            raise InputError(f"{path}: it holds no run. Name the folder that has its results.json.")
        folder = cls(path, hold=hold)
        try:
            folder.saved = _load(Results, path / "results.json")
            folder.results = folder.saved.model_copy()
            folder.results.points = [r for file in folder._point_files() for r in file.records]
        except InputError:
            folder.close()
            raise
        return folder

    def add(self, records: list[PointRecord], traces: Sequence[Traces]) -> None:
        (self.path / "points").mkdir(exist_ok=True)
        content = _PointFile(records=records, traces=list(traces)).model_dump_json()
        write_text(self.path / "points" / f"{records[0].id:05d}.json", content)
        with self._writing:
            self.results.points = sorted(self.results.points + records, key=lambda r: r.id)
            if self._timer is None:
                wait_s = max(0.0, self._written_at + _WRITE_INTERVAL_S - time.monotonic())
                self._timer = threading.Timer(wait_s, self._save_when_due)
                self._timer.daemon = True
                self._timer.start()

    @property
    def pruned(self) -> bool:
        return (self.path / PRUNED).exists() and not (self.path / "captures").exists()

    def adopt(self, path: Path, *, of_a_pool: bool) -> None:
        """Take in the points of a finished run of the same plan."""
        other, ours = RunFolder.reopen(path, hold=False), self.results.provenance
        other.close()
        theirs, prefix = other.results.provenance, ""
        name = theirs.bench.name
        if of_a_pool:
            if ours.benches.get(name, theirs.bench).file != theirs.bench.file:
                name = f"{name} ({theirs.host}:{theirs.bench.file})"
            prefix, ours.link = f"{name}/", theirs.link
            ours.benches = ours.benches | {name: theirs.bench}
        # New dicts, since another thread may be saving the old ones.
        ours.devices = ours.devices | {prefix + key: told for key, told in theirs.devices.items()}
        ours.readings = ours.readings | {
            prefix + key: told for key, told in theirs.readings.items()
        }
        ours.images, ours.programming = (
            ours.images | theirs.images,
            ours.programming + theirs.programming,
        )
        ours.warnings = list(dict.fromkeys(ours.warnings + theirs.warnings))
        ours.doubts = list(dict.fromkeys(ours.doubts + theirs.doubts))
        ours.calibrated_at = min(
            filter(None, [ours.calibrated_at, theirs.calibrated_at]), default=None
        )
        self.results.simulated |= other.results.simulated
        self.save()
        for file in [
            *path.glob("captures/*"),
            *path.glob("files/*"),
            *path.glob("points/journal-*"),
        ]:
            (self.path / file.parent.name).mkdir(exist_ok=True)
            file.replace(self.path / file.relative_to(path))
        for point in other._point_files():
            for record in point.records:
                record.measured_by = name if of_a_pool else None
            self.add(point.records, point.traces)
        with suppress(OSError), (self.path / "run.log").open("ab") as log:
            log.write((path / "run.log").read_bytes())

    def void(self, image: str, reason: str) -> None:
        """The points that were measured with that image are errors after all."""
        for file in (file for file in self._point_files() if file.records[0].image == image):
            for record in file.records:
                record.verdict, record.reason, record.journal = Verdict.ERROR, reason, None
                spoilt = {"verdict": Verdict.ERROR, "note": reason}
                record.measurements = {
                    n: m.model_copy(update=spoilt) for n, m in record.measurements.items()
                }
            self.results.points = [p for p in self.results.points if p.id != file.records[0].id]
            self.add(file.records, file.traces)

    def captures_of(self, number: int, test: str, description: str, marks: Marks) -> PointCaptures:
        return PointCaptures(
            self.path,
            number,
            test,
            description=description,
            simulated=self.results.simulated,
            marks=marks,
        )

    def journal(self, name: str) -> JournalFile:
        return _load(JournalFile, inside(self.path, name))

    def write_hashes(self, *, only: Sequence[str] | None = None) -> None:
        """With `only`, the other files' hashes stay as they were, so no change to one is
        blessed.
        """
        if only is None:
            hashes, only = {}, list(files_in(self.path, _OWN_NAMES))
        elif (self.path / HASHES).exists():
            hashes = _load(Hashes, self.path / HASHES).sha256
        else:
            return
        hashes |= {name: digest(self.path / name) for name in only}
        write_text(self.path / HASHES, Hashes(sha256=hashes).model_dump_json(indent=1))

    def check_hashes(self) -> tuple[int, list[str]]:
        """How many files there should be, and what is wrong with them."""
        try:
            hashes = _load(Hashes, self.path / HASHES).sha256
        except InputError as error:
            return 0, [str(error)]
        present = {name: digest(self.path / name) for name in files_in(self.path, _OWN_NAMES)}
        if self.pruned:
            hashes = {name: x for name, x in hashes.items() if not name.startswith("captures/")}
        problems = [f"{name} is missing" for name in hashes if name not in present]
        problems += [
            f"{name} has changed" if name in hashes else f"{name} was added"
            for name in present
            if present[name] != hashes.get(name)
        ]
        return len(hashes), problems

    def traces(self) -> list[Traces]:
        """One for each of `results.points`."""
        return [traces for file in self._point_files() for traces in file.traces]

    def begin_again(self) -> None:
        """Points that the bench spoilt are forgotten, so that they are measured again."""
        spoilt = {point.id for point in self.results.points if point.verdict is Verdict.ERROR}
        for number in spoilt:
            (self.path / "points" / f"{number:05d}.json").unlink()
        self.results.points = [point for point in self.results.points if point.id not in spoilt]
        self.results.verdict, self.results.reason = Verdict.RUNNING, ""
        self.results.provenance.finished_at = None
        self.save()

    def finish(self, *, stopped_because: str = "", stopped_at: PointRecord | None = None) -> None:
        """`stopped_at` is a point that did not pass, and so ended the run as its plan asks."""
        results = self.results
        done = len({point.id for point in results.points})
        planned = results.provenance.planned_points
        with self._writing:
            complete = not stopped_because and (done == planned or stopped_at is not None)
            if stopped_because or done < planned:
                why = stopped_because or (f"{stopped_at.test} did not pass" if stopped_at else "")
                results.reason = f"the run ended after {done} of {planned} points: {why}"
            results.verdict = run_verdict(results.points, complete=complete)
            results.provenance.finished_at = now()
        self.save()

    def save(self) -> None:
        with self._writing:
            if self._timer:
                self._timer.cancel()
            self._timer, self._written_at = None, time.monotonic()
            write_text(self.path / "results.json", self.results.model_dump_json(indent=1))

    def close(self) -> None:
        if self._handle is not None:
            os.close(self._handle)
        self._handle = None

    def _save_when_due(self) -> None:
        with suppress(OSError):  # the point's own file or the last save will report it
            self.save()

    def _point_files(self) -> list[_PointFile]:
        return [_load(_PointFile, path) for path in sorted(self.path.glob("points/[0-9]*.json"))]


def _load(model: type[M], path: Path) -> M:
    try:
        return model.model_validate_json(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}.") from None
    except ValidationError as error:
        newer = any(detail["loc"] == ("format",) for detail in error.errors())
        why = "a later sdr-hil wrote it. Upgrade" if newer else "it is damaged. Start a new run"
        raise InputError(f"{path}: {why}.") from None


def read_results(folder: str | Path) -> Results:
    """What a run's folder says now. It may still be running."""
    return _load(Results, Path(folder) / "results.json")


def is_held(folder: Path) -> bool:
    """Whether a run on this machine is writing to it."""
    handle = os.open(folder, os.O_RDONLY)
    try:
        return is_locked(handle)
    finally:
        os.close(handle)


def _require_room(path: Path, min_free_gb: float) -> None:
    there = next(
        folder for folder in (path.absolute(), *path.absolute().parents) if folder.exists()
    )
    if (free_gb := shutil.disk_usage(there).free / 1e9) < min_free_gb:
        raise BenchError(
            f"{there} has {free_gb:.2f} GB free, and a run needs {min_free_gb:g}. Nothing was "
            "measured. Free some space, as with `hil history prune`"
        )


def _new_folder(under: Path, plan_name: str) -> Path:
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{slug(plan_name)}"
    under.mkdir(parents=True, exist_ok=True)
    for attempt in itertools.count(1):
        path = under / (stem if attempt == 1 else f"{stem}-{attempt}")
        with suppress(FileExistsError):
            path.mkdir()
            break
    return path
