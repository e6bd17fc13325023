"""One run: its folder, its seed, and what is done for each point."""

import hashlib
import platform
import secrets
import time
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Self

from hil import __version__
from hil.bench import BenchFile, Link
from hil.core.document import Document, to_yaml
from hil.core.errors import InputError
from hil.flows._setup import Setup
from hil.measure.verdicts import Verdict
from hil.plan import Plan
from hil.procedures import Outcome, Point, PointContext
from hil.report import write_reports
from hil.store import PointRecord, Provenance, Results, RunFolder, Source, now

_NOT_PASSED = (Verdict.FAIL, Verdict.ERROR, Verdict.INCONCLUSIVE)


class Observer:
    """Told of a run's progress. This one ignores it."""

    def status(self, text: str) -> None:
        """What is being done now."""

    def tell(self, text: str) -> None:
        """Why the run is waiting."""

    def warn(self, text: str) -> None:
        """Something that the user should know."""

    def progress(self, points_done: float) -> None:
        """How many of the plan's points are done, counting part of the current one."""


class Run:
    # With no __dict__, Prefect records this argument by its type and does not serialise it.
    __slots__ = ("_holding", "_link", "folder", "observer", "setup")

    def __init__(self, setup: Setup, folder: RunFolder) -> None:
        self.setup, self.folder, self.observer = setup, folder, Observer()
        self._holding = ExitStack()
        self._link: Link | None = None

    @classmethod
    def start(cls, setup: Setup, *, out: Path | None, seed: int | None) -> Self:
        provenance = _provenance(setup, secrets.randbits(32) if seed is None else seed)
        folder = RunFolder.create(
            out,
            Results(simulated=setup.bench.simulated, provenance=provenance),
            plan_yaml=to_yaml(setup.plan_document.data),
            bench_yaml=to_yaml(setup.bench_document.data),
        )
        return cls(setup, folder)

    @classmethod
    def resume(cls, setup: Setup, *, out: Path, seed: int | None) -> Self:
        folder = RunFolder.reopen(out)
        before = folder.results.provenance
        today = _provenance(setup, before.seed if seed is None else seed)
        # Hardware says who it is only once it is connected, and is checked then.
        known = {
            name: {k: before.devices.get(name, {}).get(k) for k in keys if k != "simulated"}
            for name, keys in today.devices.items()
        }
        present = {name: {k: today.devices[name][k] for k in keys} for name, keys in known.items()}
        compared = {
            f"the plan differs from {out / 'plan.yaml'}": (before.plan.sha256, today.plan.sha256),
            f"the bench differs from {out / 'bench.yaml'}": (
                before.bench.sha256,
                today.bench.sha256,
            ),
            "a device or a recording has changed": (known, present),
            f"its seed was {before.seed}": (before.seed, today.seed),
            f"it ran on sdr-hil {before.software['sdr-hil']}": (
                before.software["sdr-hil"],
                __version__,
            ),
        }
        if changes := [text for text, (old, new) in compared.items() if old != new]:
            folder.close()
            raise InputError(
                f"{out}: this run cannot be resumed: {'; '.join(changes)}. "
                "Repeat its arguments exactly, or start a new run in another folder."
            )
        before.nonces += today.nonces
        folder.begin_again()
        return cls(setup, folder)

    @property
    def results(self) -> Results:
        return self.folder.results

    def take_bench(self, *, wait: bool = False) -> None:
        self._link = self._holding.enter_context(
            self.setup.bench.opened(wait=wait, tell=self.observer.tell)
        )
        for name, identity in self.results.provenance.devices.items():
            self._link.rack.expected[name] = {
                k: v for k, v in identity.items() if k not in ("driver", "simulated")
            }

    def release_bench(self) -> None:
        """Raises `BenchError` if a transmitter could not be muted."""
        self._holding.close()

    def pending(self) -> Iterator[Point]:
        done = {record.id for record in self.results.points}
        for point in self.setup.points:
            if point.index not in done and not self._stopper():
                yield point

    def _stopper(self) -> PointRecord | None:
        """The point that ends a plan with `stop_on_failure`."""
        points = self.results.points if self.setup.plan.stop_on_failure else []
        return next((point for point in points if point.standing in _NOT_PASSED), None)

    def measure(self, index: int) -> list[PointRecord]:
        """Run a point and save it."""
        link = self._link
        assert link
        point, plan, began = self.setup.points[index], self.setup.plan, time.monotonic()
        self.observer.status(f"{point.test.name}: {point.label}".removesuffix(": "))
        outcomes = point.run(
            PointContext(
                phy=point.phy,
                link=link,
                limits_at=point.limits_at,
                decision=plan.decision,
                confidence=plan.confidence,
                seed=self.results.provenance.seed,
                nonce=self.results.provenance.nonces[-1],
                point_id=index,
                report_progress=lambda share: self.observer.progress(index + share),
            )
        )
        record = partial(self._record, point, link, duration_s=time.monotonic() - began)
        records = [record(outcome, part) for part, outcome in enumerate(outcomes)]
        self._note_devices(link)
        self.folder.add(records, [outcome.traces for outcome in outcomes])
        self.observer.progress(index + 1)
        return records

    def conclude(self, *, stopped_because: str = "") -> None:
        self.folder.finish(stopped_because=stopped_because, stopped_at=self._stopper())

    def finish(self, *, stopped_because: str = "") -> None:
        self.observer.status("writing the report")
        self.conclude(stopped_because=stopped_because)
        write_reports(self.results, self.folder.traces(), self.folder.path)

    def _note_devices(self, link: Link) -> None:
        bench, provenance = self.setup.bench, self.results.provenance
        self.results.simulated |= bench.simulated
        # New dicts, since another thread may be saving the old ones.
        provenance.devices = {
            name: provenance.devices[name] | now | link.rack.expected[name]
            for name, now in bench.identity().items()
        }
        provenance.readings = provenance.readings | {
            name: device.facts.readings
            for name, device in bench.devices.items()
            if device.facts.readings
        }
        provenance.warnings = list(dict.fromkeys(provenance.warnings + bench.warnings))
        if link.settings.get("calibrated") and bench.calibration:
            provenance.calibrated_at = bench.calibration.measured_at.isoformat(timespec="seconds")

    def _record(
        self, point: Point, link: Link, outcome: Outcome, part: int, *, duration_s: float
    ) -> PointRecord:
        params, keep, capture = outcome.params | point.params, self.setup.plan.keep_captures, None
        wanted = keep == "all" or (keep == "not_passed" and outcome.verdict in _NOT_PASSED)
        if wanted and outcome.capture and outcome.capture.iq.size:
            name = f"{point.index:05d}-{part}-{point.test.name}"
            description = f"{point.test.name} {params}: {outcome.verdict}"
            capture = self.folder.keep_capture(name, outcome.capture, description)
        rate = point.phy.rate(params["rate_mbps"]) if "rate_mbps" in params else None
        return PointRecord(
            id=point.index,
            test=point.test.name,
            procedure=point.test.procedure,
            phy=point.phy.name,
            params=params,
            modulation=f"{rate.modulation} {rate.code_rate}" if rate else None,
            verdict=outcome.verdict,
            reason=outcome.reason,
            advice=point.test.advice if outcome.verdict in _NOT_PASSED else "",
            finished_at=now(),
            duration_s=round(duration_s, 3),
            measurements=outcome.measurements,
            capture=capture,
            bench=link.settings,
            retries=link.retries,
        )


def _provenance(setup: Setup, seed: int) -> Provenance:
    plan, bench = setup.plan, setup.bench
    from_seed = int.from_bytes(hashlib.sha256(str(seed).encode()).digest()[:4], "big")
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "prefect")}
    return Provenance(
        plan=_source(plan, setup.plan_document),
        bench=_source(bench.file, setup.bench_document),
        overrides=setup.overrides,
        devices=bench.identity(),
        link=bench.file.link.model_dump(),
        seed=seed,
        nonces=[from_seed if bench.repeatable else secrets.randbits(32)],
        decision=plan.decision,
        confidence=plan.confidence,
        planned_points=len(setup.points),
        started_at=now(),
        host=platform.node(),
        software={"sdr-hil": __version__, "python": platform.python_version()} | libraries,
        warnings=bench.warnings,
    )


def _source(file: Plan | BenchFile, document: Document) -> Source:
    return Source(
        name=file.name,
        description=file.description,
        file=str(document.path.resolve()),
        sha256=hashlib.sha256(to_yaml(document.data).encode(errors="backslashreplace")).hexdigest(),
    )
