"""Some of a run's points, measured elsewhere into a folder of their own, and then taken into it."""

import os
import shutil
import threading
from collections.abc import Iterator
from contextlib import chdir, contextmanager, nullcontext, suppress
from pathlib import Path

from pydantic import BaseModel

from hil.core.errors import InputError
from hil.flows._execute import conducted
from hil.flows._run import Observer, Run
from hil.flows._setup import load_setup
from hil.store import Results

_BEAT_S = 1.0


class Order(BaseModel):
    """Paths must mean the same on the host that takes it."""

    folder: Path
    indices: list[int]
    directory: Path  # what relative paths in the overrides start from
    plan: str
    plan_sha256: str
    bench: str | None  # or else the worker's own
    overrides: list[str]
    bitstream: Path | None
    seed: int
    keep: str | None

    @classmethod
    def of(cls, run: Run, name: str, indices: list[int]) -> "Order":
        setup, given = run.setup, run.results.provenance
        return cls(
            folder=run.folder.path.resolve() / "shares" / name,
            indices=indices,
            directory=Path.cwd(),
            plan=given.plan.file,
            plan_sha256=given.plan.sha256,
            bench=None if setup.pool else given.bench.file,
            overrides=setup.overrides,
            bitstream=setup.bitstream,
            seed=given.seed,
            keep=run.keep,
        )

    @property
    def pulse(self) -> Path:
        return self.folder.with_name(f"{self.folder.name}.pulse")


def measure_share(order: Order, worker_bench: str | None = None) -> Results:
    with (
        _beating(order.pulse),
        chdir(order.directory) if order.directory.is_dir() else nullcontext(),
    ):
        setup = load_setup(
            order.plan,
            order.bench or worker_bench or "",
            order.overrides,
            bitstream=order.bitstream,
        )
        run = Run.start(setup, out=order.folder, seed=order.seed)
        run.keep, run.only = order.keep, set(order.indices)
        run.results.provenance.planned_points = len(order.indices)
        with conducted(run, Observer(), reports=False):
            if run.results.provenance.plan.sha256 != order.plan_sha256:
                raise InputError(f"{order.plan} has changed since the run began")
            run.take_bench(wait=True, whole=not order.bench)
            run.measure_all()
            run.conclude()
        return run.results


@contextmanager
def _beating(pulse: Path) -> Iterator[None]:
    """A count, since hosts' clocks may differ."""
    stopped = threading.Event()

    def beat() -> None:
        for count in range(10**9):
            with suppress(OSError):
                pulse.write_text(f"{os.getpid()} {count}")
            if stopped.wait(_BEAT_S):
                return

    pulse.parent.mkdir(exist_ok=True)
    (thread := threading.Thread(target=beat, daemon=True)).start()
    try:
        yield
    finally:
        stopped.set()
        thread.join()


def split(indices: list[int], parts: int) -> list[list[int]]:
    """Neighbours stay together, since they share an image and a tuning."""
    parts = max(1, min(parts, len(indices)))
    return [
        share
        for n in range(parts)
        if (share := indices[n * len(indices) // parts : (n + 1) * len(indices) // parts])
    ]


def clear_away(run: Run) -> None:
    shutil.rmtree(run.folder.path / "shares", ignore_errors=True)
