"""A plan and a bench, read, overridden and checked."""

import copy
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hil.bench import Bench
from hil.core.document import Document, apply_overrides, load_document, to_yaml
from hil.core.shipped import Kind, locate
from hil.flows._images import Images, images_for
from hil.fpga import Image
from hil.plan import Plan
from hil.procedures import Point, Sending, expand, limit_set_of

if TYPE_CHECKING:
    from hil.service import Lab


@dataclass(frozen=True, slots=True)
class Setup:
    plan: Plan
    points: list[Point]
    bench: Bench
    plan_document: Document
    bench_document: Document
    overrides: list[str]
    limit_set_document: Document | None
    images: Images
    bitstream: Path | None = None
    pool: str | None = None  # whose benches stand in for `bench`

    @property
    def warnings(self) -> list[str]:
        read = [*self.plan_document.warnings, *self.bench_document.warnings]
        caveats = dict.fromkeys(text for point in self.points for text in _caveats(point))
        return [*read, *self.bench.warnings, *self.images.warnings, *caveats]

    @property
    def copies(self) -> dict[str, str]:
        """What a run's folder keeps of it, by file name."""
        documents = {
            "plan.yaml": self.plan_document,
            "bench.yaml": self.bench_document,
            "limits.yaml": self.limit_set_document,
        }
        return {name: to_yaml(document.data) for name, document in documents.items() if document}


def _caveats(point: Point) -> tuple[str, ...]:
    rate_mbps = getattr(point.procedure, "rate_mbps", None)
    return (*point.phy.caveats, *(point.phy.rate_caveats(rate_mbps) if rate_mbps else ()))


def _document(given: str | Path | Mapping[str, Any], kind: Kind) -> Document:
    if isinstance(given, Mapping):
        return Document(Path(f"the {kind}"), copy.deepcopy(dict(given)))
    return load_document(locate(str(given), kind))


def load_setup(
    plan: str | Path | Mapping[str, Any],
    bench: str | Path | Mapping[str, Any],
    overrides: Sequence[str] = (),
    *,
    bitstream: Path | None = None,
) -> Setup:
    """Each is a path, a shipped name or a file's content. Nothing is written or started."""
    plan_document, bench_document = _document(plan, "plan"), _document(bench, "bench")
    apply_overrides(plan_document, "plan", overrides)
    apply_overrides(bench_document, "bench", overrides)
    limit_set = limit_set_of(plan_document)
    checked, points = expand(plan_document, limit_set)
    built = Bench(bench_document)
    check_together(points, built)
    images = images_for(plan_document, checked, points, built, bitstream)
    return Setup(
        checked,
        points,
        built,
        plan_document,
        bench_document,
        list(overrides),
        limit_set,
        images,
        bitstream,
    )


def pool_setup(
    plan: str, pool: str, overrides: Sequence[str] = (), *, bitstream: Path | None = None
) -> Setup:
    """Each worker checks the plan against its own bench, and applies the bench's overrides."""
    document = _document(plan, "plan")
    apply_overrides(document, "plan", overrides)
    checked, points = expand(document, limit_set := limit_set_of(document))
    if bitstream:
        Image.fresh(bitstream)
    named = Document(Path(pool), {"name": pool, "pool": pool})
    return Setup(
        checked,
        points,
        load_bench("sim"),
        document,
        named,
        list(overrides),
        limit_set,
        Images(),
        bitstream and bitstream.resolve(),
        pool,
    )


def scheduled_setup(lab: "Lab", name: str) -> Setup:
    if not (found := [schedule for schedule in lab.file.schedules if schedule.name == name]):
        raise lab.error(
            ("schedules",), f"there is no schedule named {name!r}. Start `hil serve` again."
        )
    given = found[0]
    overrides = given.overrides + [f"plan.image={json.dumps(given.image)}"] * bool(given.image)
    bitstream = lab.folder / Path(given.bitstream).expanduser() if given.bitstream else None
    if given.pool:
        return pool_setup(lab.locate(given.plan), given.pool, overrides, bitstream=bitstream)
    return load_setup(
        lab.locate(given.plan), lab.locate(given.bench or ""), overrides, bitstream=bitstream
    )


def load_bench(bench: str, overrides: Sequence[str] = ()) -> Bench:
    document = load_document(locate(bench, "bench"))
    apply_overrides(document, "bench", overrides)
    return Bench(document)


def check_together(points: Sequence[Point], bench: Bench) -> None:
    for point in points:
        if isinstance(point.procedure, Sending):
            conditions = point.procedure.conditions(point.phy)
            bench.check_sending(conditions, frames="rate_mbps" in conditions.params)
