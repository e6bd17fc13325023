"""`hil check`."""

from collections.abc import Sequence

from hil.bench import Bench
from hil.cli._console import counted, printable, warn
from hil.core.document import Document, apply_overrides, load_document
from hil.core.errors import InputError
from hil.core.shipped import locate
from hil.flows import check_together, images_for
from hil.fpga import Catalogue
from hil.plan import Plan
from hil.procedures import Point, checked_limit_set, expand, limit_set_of


def check_files(names: Sequence[str], bench: str | None, overrides: Sequence[str]) -> None:
    """Every file is checked, even after one that is wrong."""
    problems, plans, benches = [], list[tuple[Document, Plan, list[Point]]](), list[Bench]()
    for name in [*names, *filter(None, [bench])]:
        try:
            document = load_document(locate(name, "plan", "bench"))
            if "rules" in document.data:
                print(printable(f"{name}: a valid limit set for {checked_limit_set(document).phy}"))
                continue
            if "images" in document.data:
                catalogue = Catalogue.load(document.path)
                count = len(list(map(catalogue.image, catalogue.manifest.images)))
                print(printable(f"{name}: a valid manifest, {counted(count, 'image')}"))
                continue
            if "schedules" in document.data:
                from hil.cli._serve import check_lab
                from hil.service import Lab

                check_lab(lab := Lab.load(document.path.resolve()))
                print(
                    printable(
                        f"{name}: a valid lab, {counted(len(lab.file.schedules), 'schedule')}"
                    )
                )
                continue
            is_bench = name == bench or document.data.keys() & {"devices", "link"}
            apply_overrides(document, "bench" if is_bench else "plan", overrides)
            summary = _bench(document, benches) if is_bench else _plan(document, plans)
            print(printable(f"{name}: {summary}"))
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise InputError("\n".join(problems))
    for document, plan, points in plans if bench else ():
        check_together(points, benches[-1])
        for warning in images_for(document, plan, points, benches[-1], None).warnings:
            warn(warning)


def _plan(document: Document, plans: list[tuple[Document, Plan, list[Point]]]) -> str:
    plan, points = expand(document, limit_set_of(document))
    plans.append((document, plan, points))
    judges_itself = {point.test.name for point in points if point.procedure.judges_itself}
    for test in plan.tests:
        if not test.limits and test.name not in judges_itself:
            warn(f"the test {test.name!r} has no limits, so it is measured and can never fail.")
    return f"a valid plan, {counted(len(plan.tests), 'test')} and {counted(len(points), 'point')}"


def _bench(document: Document, benches: list[Bench]) -> str:
    bench = Bench(document)
    benches.append(bench)
    for warning in bench.warnings:
        warn(warning)
    return (
        f"a valid bench, {counted(len(bench.devices), 'device')}{', simulated' * bench.simulated}"
    )
