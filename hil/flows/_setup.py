"""A plan and a bench, read, overridden and checked."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hil.bench import Bench
from hil.core.document import Document, apply_overrides, load_document, to_yaml
from hil.core.shipped import locate
from hil.flows._images import Images, images_for
from hil.plan import Plan
from hil.procedures import Point, Sending, expand, limit_set_of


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

    @property
    def warnings(self) -> list[str]:
        return [*self.bench.warnings, *self.images.warnings]

    @property
    def copies(self) -> dict[str, str]:
        """What a run's folder keeps of it, by file name."""
        documents = {
            "plan.yaml": self.plan_document,
            "bench.yaml": self.bench_document,
            "limits.yaml": self.limit_set_document,
        }
        return {name: to_yaml(document.data) for name, document in documents.items() if document}


def load_setup(
    plan: str, bench: str, overrides: Sequence[str] = (), *, bitstream: Path | None = None
) -> Setup:
    """Each of `plan` and `bench` is a path or a shipped name. Nothing is written or started."""
    plan_document = load_document(locate(plan, "plan"))
    bench_document = load_document(locate(bench, "bench"))
    apply_overrides(plan_document, "plan", overrides)
    apply_overrides(bench_document, "bench", overrides)
    limit_set = limit_set_of(plan_document)
    checked, points = expand(plan_document, limit_set)
    built = Bench(bench_document)
    check_together(points, built)
    images = images_for(plan_document, checked, points, built, bitstream)
    return Setup(
        checked, points, built, plan_document, bench_document, list(overrides), limit_set, images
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
