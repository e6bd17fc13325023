"""Checking a finished run: its files against their hashes, and its numbers against its captures."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

from hil.bench import Link
from hil.core.document import load_document
from hil.core.errors import InputError
from hil.flows._run import Observer, context_for
from hil.measure.verdicts import Measurement, Verdict
from hil.procedures import Outcome, Point, expand
from hil.store import PointRecord, RunFolder, digest, inside, read_capture, run_verdict

# Another CPU rounds differently.
_RELATIVE, _ABSOLUTE = (
    1e-3,
    {"dB": 0.02, "dBm": 0.02, "dBFS": 0.02, "Hz": 1, "ppm": 0.01, "deg": 0.01},
)
_ROUNDING_DB = -90


@dataclass
class Verification:
    files: int = 0
    recomputed: int = 0
    not_recomputed: int = 0
    problems: list[str] = field(default_factory=list)


def verify(
    folder: RunFolder, observer: Observer, *, only: set[int] | None = None, whole: bool = True
) -> Verification:
    """With `only`, just those points are recomputed; without `whole`, no hashes are checked."""
    found, results, provenance = Verification(), folder.saved, folder.saved.provenance
    found.files, found.problems = folder.check_hashes() if whole else (0, [])
    sources = {
        "plan.yaml": provenance.plan,
        "bench.yaml": provenance.bench,
        "limits.yaml": provenance.limit_set,
    }
    changed = [
        f"{name} is not the one that was run"
        for name, source in sources.items()
        if source
        and (not (folder.path / name).is_file() or digest(folder.path / name) != source.sha256)
    ]
    found.problems += changed
    if results.points != folder.results.points:
        found.problems.append("results.json and the files in points/ disagree")
    # A run that ended early can be no better than its points, and may be worse.
    complete = len({point.id for point in results.points}) == provenance.planned_points
    possible = [
        run_verdict(results.points, complete=whole)
        for whole in (complete, *(False,) * bool(results.reason))
    ]
    stopped_on_failure = results.verdict is Verdict.INCONCLUSIVE and results.reason
    if results.verdict not in possible and not stopped_on_failure:
        found.problems.append(
            f"the run's verdict is {results.verdict.value}, and its points give {possible[0].value}"
        )
    if changed:
        return found
    limit_set = load_document(folder.path / "limits.yaml") if provenance.limit_set else None
    plan, points = expand(load_document(folder.path / "plan.yaml"), limit_set, files=False)
    if len(points) != provenance.planned_points:
        found.problems.append(
            f"the plan has {len(points)} points, and the run says {provenance.planned_points}"
        )
    by_id: dict[int, list[PointRecord]] = {}
    for record in (r for r in results.points if only is None or r.id in only):
        by_id.setdefault(record.id, []).append(record)
    for point in (point for point in points if point.index in by_id):
        records, name = by_id[point.index], f"{point.test.name} ({point.label})".removesuffix(" ()")
        observer.status(name)
        problems = [
            problem for record in records for problem in _unfounded(point, record, plan.decision)
        ]
        if records[0].journal and not folder.pruned:
            found.recomputed += 1
            try:
                journal = folder.journal(records[0].journal)
                link = Link.retold(
                    journal.link, journal.entries, partial(read_capture, folder.path)
                )
                outcomes = _with_kept_inputs(point, records[0], folder).run(
                    context_for(point, plan, link, seed=provenance.seed, nonce=journal.nonce)
                )
            except (InputError, KeyError, TypeError, ValueError) as error:
                outcomes, problems = [], [*problems, f"its journal cannot be read: {error}"]
            for outcome, record in zip(outcomes, records, strict=False):
                if outcome.verdict is not record.verdict:
                    why = f" ({outcome.reason})" * bool(outcome.reason)
                    problems.append(
                        f"its verdict is {record.verdict.value}, "
                        f"and its captures give {outcome.verdict.value}{why}"
                    )
                elif outcome.measurements.keys() != record.measurements.keys():
                    problems.append("it does not have the measurements that its captures give")
                else:
                    problems += _differences(record.measurements, outcome.measurements)
                    problems += _other_files(record, outcome, folder)
        else:
            found.not_recomputed += 1
        found.problems += [f"{name}: {problem}" for problem in problems]
        observer.progress(point.index + 1)
    return found


def _with_kept_inputs(point: Point, record: PointRecord, folder: RunFolder) -> Point:
    kept = {
        key: str(inside(folder.path, record.files[key]))
        for key in point.procedure.paths
        if key in record.files
    }
    return replace(point, procedure=point.procedure.model_copy(update=kept))


def _other_files(record: PointRecord, outcome: Outcome, folder: RunFolder) -> Iterator[str]:
    for role, (_, content) in outcome.files.items():
        name = record.files.get(role, f"files/{role}")
        try:
            same = inside(folder.path, name).read_bytes() == content
        except (OSError, InputError):
            same = False
        if not same:
            yield f"{name} is not the file that its captures give"


def _unfounded(point: Point, record: PointRecord, decision: str) -> Iterator[str]:
    """Even with no captures, a pass must follow from its own numbers and the plan's limits."""
    for name, given in point.limits.given.items() if record.verdict is Verdict.PASS else ():
        m = record.measurements.get(name)
        if not (m and m.limit) or (given and m.limit != given):
            yield f"{name} is not judged against the plan's limit"
        elif m.value is None:
            yield from [f"it passes with no value for {name}"] * (not m.limit.optional)
        else:
            ends = (-math.inf if m.low is None else m.low, math.inf if m.high is None else m.high)
            judged = [(m.value, m.value), *[ends] * (decision != "simple")]
            if any(m.limit.judge(interval) is not Verdict.PASS for interval in judged):
                yield f"it passes, though {name} is not inside its limit"


def _differences(recorded: dict[str, Measurement], again: dict[str, Measurement]) -> Iterator[str]:
    for name, old in recorded.items():
        new = again[name]
        if old.unit == "dB" and max(old.value or 0, new.value or 0) < _ROUNDING_DB:
            continue
        for part in ("value", "low", "high"):
            a, b = getattr(old, part), getattr(new, part)
            if (a is None) != (b is None) or (
                a is not None
                and not math.isclose(a, b, rel_tol=_RELATIVE, abs_tol=_ABSOLUTE.get(old.unit, 0))
            ):
                yield f"{name}'s {part} is {a}, and its captures give {b}"
                break
