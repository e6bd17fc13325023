"""One run: its folder, its seed, and what is done for each point."""

import hashlib
import platform
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Self

from hil import __version__
from hil.bench import Journal, Link, Programming
from hil.core.document import Document, to_yaml
from hil.core.errors import BenchError, InputError
from hil.flows._setup import Setup
from hil.measure.marks import marks_in
from hil.measure.verdicts import Verdict
from hil.plan import Plan
from hil.procedures import Outcome, Point, PointContext
from hil.report import write_reports
from hil.store import JournalFile, PointRecord, Provenance, Results, RunFolder, Source, now

_MIN_FREE_GB = 0.2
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
    __slots__ = (
        "_holding",
        "_link",
        "_programming",
        "dask",
        "folder",
        "keep",
        "lost_after_s",
        "observer",
        "only",
        "setup",
    )

    def __init__(self, setup: Setup, folder: RunFolder) -> None:
        self.setup, self.folder, self.observer = setup, folder, Observer()
        self.keep: str | None = None  # in place of the plan's keep_captures
        self.only: set[int] | None = None  # where it is a share of another run
        self.dask: str | None = None
        self.lost_after_s = 60.0
        self._holding = ExitStack()
        self._link: Link | None = None

    @classmethod
    def start(
        cls,
        setup: Setup,
        *,
        out: Path | None,
        seed: int | None,
        under: Path = Path("reports"),
        min_free_gb: float = _MIN_FREE_GB,
    ) -> Self:
        provenance = _provenance(setup, secrets.randbits(32) if seed is None else seed)
        folder = RunFolder.create(
            out,
            Results(simulated=setup.bench.simulated and not setup.pool, provenance=provenance),
            copies=setup.copies,
            under=under,
            min_free_gb=min_free_gb,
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
            "the limit set has changed": tuple(
                p.limit_set and p.limit_set.sha256 for p in (before, today)
            ),
            "an image has changed": tuple(
                {name: entry["sha256"] for name, entry in p.images.items() if not setup.pool}
                for p in (before, today)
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

    def take_bench(self, *, wait: bool = False, whole: bool = False) -> None:
        if self.setup.pool or self.dask:
            return
        self._link = self._holding.enter_context(
            self.setup.bench.opened(
                wait=wait,
                whole=whole,
                tell=self.observer.tell,
                images=list(self.setup.images.by_name.values()),
            )
        )
        self._programming: Programming = self._link.programming(self.results.provenance.programming)
        for name, identity in self.results.provenance.devices.items():
            self._link.rack.expected[name] = {
                k: v for k, v in identity.items() if k not in ("driver", "simulated")
            }

    def needs_programming(self, index: int) -> bool:
        return self.setup.images.by_point.get(index) is not self._programming.running

    def program(self, index: int) -> None:
        """For that point. A `BenchError` from this ends the run."""
        if self.needs_programming(index):
            image = self.setup.images.by_point[index]
            self.confirm_image()
            self.observer.status(f"programming {image.name}")
            self._programming.ensure(image, always_load=self.setup.images.fresh)

    def confirm_image(self) -> None:
        """If the image has gone, its points become errors, which a resumed run measures again."""
        try:
            self._programming.confirm()
        except BenchError as error:
            assert self._programming.running
            self.folder.void(self._programming.running.name, str(error))
            raise

    def release_bench(self) -> None:
        """Raises `BenchError` if a transmitter could not be muted."""
        self._holding.close()

    def pending(self) -> Iterator[Point]:
        done = {record.id for record in self.results.points}
        for point in self.setup.points:
            if (
                point.index not in done
                and (self.only is None or point.index in self.only)
                and not self._stopper()
            ):
                yield point

    def _stopper(self) -> PointRecord | None:
        """The point that ends a plan with `stop_on_failure`."""
        points = self.results.points if self.setup.plan.stop_on_failure else []
        return next((point for point in points if point.standing in _NOT_PASSED), None)

    def measure(self, index: int) -> list[PointRecord]:
        """Run a point and save it."""
        link = self._link
        assert link
        self.program(index)
        point, plan, began = self.setup.points[index], self.setup.plan, time.monotonic()
        self.observer.status(f"{point.test.name}: {point.label}".removesuffix(": "))
        nonce, keep = self.results.provenance.nonces[-1], self.keep or plan.keep_captures
        context = context_for(
            point, plan, link, seed=self.results.provenance.seed, nonce=nonce,
            report_progress=lambda share: self.observer.progress(index + share),
        )  # fmt: skip
        captures = self.folder.captures_of(
            index,
            point.test.name,
            f"{point.test.name} {point.params}",
            partial(marks_in, point.phy),
        )
        journal = Journal(captures.keep if keep == "all" else None)
        journal.whole = keep != "none" and point.procedure.recomputable
        outcomes, duration_s = point.run(context, journal), time.monotonic() - began
        records = [
            self._record(point, link, point.explained(o), duration_s=duration_s) for o in outcomes
        ]
        wanted = [
            keep == "all" or (keep == "not_passed" and o.verdict in _NOT_PASSED) for o in outcomes
        ]
        if (
            any(wanted)
            and journal.whole
            and outcomes[0].verdict not in (Verdict.ERROR, Verdict.NOT_APPLICABLE)
        ):
            records[0].journal = captures.keep_journal(
                JournalFile(nonce=nonce, link=link.header, entries=journal.stored(captures.keep))
            )
        for record, outcome, kept in zip(records, outcomes, wanted, strict=True):
            if kept and outcome.capture and outcome.capture.iq.size:
                record.capture = captures.keep(outcome.capture)
            record.files = {
                role: captures.keep_file(role, *file) for role, file in outcome.files.items()
            }
        link.journal = Journal()
        self._note_devices(link)
        self.folder.add(records, [outcome.traces for outcome in outcomes])
        self.observer.progress(index + 1)
        return records

    def measure_all(self) -> None:
        """What the flow does, without Prefect."""
        for point in self.pending():
            self.measure(point.index)
        self.confirm_image()
        self.release_bench()

    def conclude(self, *, stopped_because: str = "") -> None:
        self.folder.finish(stopped_because=stopped_because, stopped_at=self._stopper())

    def finish(self, *, stopped_because: str = "") -> None:
        self.observer.status("writing the report")
        self.conclude(stopped_because=stopped_because)
        write_reports(self.results, self.folder.traces(), self.folder.path, pdf=self.setup.plan.pdf)
        self.folder.write_hashes()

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
        if link.settings or not link.hardware:
            provenance.doubts = list(
                dict.fromkeys([*provenance.doubts, *link.doubts().notes.values()])
            )
        if link.settings.get("calibrated") and bench.calibration:
            provenance.calibrated_at = bench.calibration.measured_at.isoformat(timespec="seconds")

    def _record(
        self, point: Point, link: Link, outcome: Outcome, *, duration_s: float
    ) -> PointRecord:
        params = outcome.params | point.params
        rate = point.phy.rate(params["rate_mbps"]) if "rate_mbps" in params else None
        return PointRecord(
            id=point.index,
            test=point.test.name,
            procedure=point.test.procedure,
            phy=point.phy.name,
            params=params,
            image=image.name if (image := self._programming.running) else None,
            modulation=rate.text if rate else None,
            verdict=outcome.verdict,
            reason=outcome.reason,
            advice=point.test.advice if outcome.verdict in _NOT_PASSED else "",
            finished_at=now(),
            duration_s=round(duration_s, 3),
            measurements=outcome.measurements,
            findings=outcome.findings,
            bench=link.settings,
            retries=link.retries,
        )


def context_for(
    point: Point,
    plan: Plan,
    link: Link,
    *,
    seed: int,
    nonce: int,
    report_progress: Callable[[float], None] = lambda _: None,
) -> PointContext:
    return PointContext(
        point.phy,
        link,
        point.limits,
        plan.decision,
        plan.confidence,
        seed,
        nonce,
        point.index,
        report_progress,
        getattr(point.procedure, "impairments", None),
    )


def _provenance(setup: Setup, seed: int) -> Provenance:
    plan, bench = setup.plan, setup.bench
    from_seed = int.from_bytes(hashlib.sha256(str(seed).encode()).digest()[:4], "big")
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "prefect")}
    return Provenance(
        plan=_source(setup.plan_document, plan.description),
        bench=_source(
            setup.bench_document, "a pool of benches" if setup.pool else bench.file.description
        ),
        limit_set=setup.limit_set_document and _source(setup.limit_set_document, ""),
        not_tested=plan.not_tested,
        pdf=plan.pdf,
        overrides=setup.overrides,
        devices={} if setup.pool else bench.identity(),
        images={
            name: image.entry.model_dump(exclude_none=True)
            for name, image in setup.images.by_name.items()
        },
        link=bench.file.link.model_dump(),
        seed=seed,
        nonces=[from_seed if bench.repeatable else secrets.randbits(32)],
        decision=plan.decision,
        confidence=plan.confidence,
        planned_points=len(setup.points),
        started_at=now(),
        host=platform.node(),
        software={"sdr-hil": __version__, "python": platform.python_version()} | libraries,
        warnings=setup.warnings,
    )


def _source(document: Document, description: str) -> Source:
    return Source(
        name=document.data["name"],
        description=description,
        file=str(document.path.resolve()),
        sha256=hashlib.sha256(to_yaml(document.data).encode(errors="backslashreplace")).hexdigest(),
    )
