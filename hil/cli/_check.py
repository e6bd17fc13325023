"""`hil check`."""

from collections.abc import Sequence
from dataclasses import dataclass

from hil.bench import Bench
from hil.cli._console import counted, printable, warn
from hil.core.document import Document, apply_overrides, load_document
from hil.core.errors import InputError
from hil.core.shipped import locate
from hil.flows import check_together, images_for
from hil.fpga import Catalogue
from hil.procedures import checked_limit_set, expand, limit_set_of, rough_duration_s

_LAB_KEYS = {"schedules", "dashboard", "reports", "notify", "history", "thresholds"}


def check_files(names: Sequence[str], bench: str | None, overrides: Sequence[str]) -> None:
    """Every file is checked, even after one that is wrong."""
    problems, checked = [], _Checked(overrides)
    # The bench comes first, since a plan's duration depends on it.
    for number, name in enumerate([*filter(None, [bench]), *names]):
        try:
            document = load_document(locate(name, "plan", "bench"))
            for warning in document.warnings:
                warn(warning)
            summary = checked.summary(document, chosen=bool(bench) and not number)
            print(printable(f"{name}: a valid {summary}"))
        except InputError as error:
            problems.append(str(error))
    if problems:
        raise InputError("\n".join(problems))


@dataclass
class _Checked:
    overrides: Sequence[str]
    bench: Bench | None = None  # the one that plans are checked against

    def summary(self, document: Document, *, chosen: bool) -> str:
        keys = {key.strip().lower() for key in document.data}
        if chosen or keys & {"devices", "link"}:
            return self._bench(document, chosen=chosen)
        if "rules" in keys:
            return f"limit set for {checked_limit_set(document).phy}"
        if "images" in keys:
            catalogue = Catalogue.load(document.path)
            count = len(list(map(catalogue.image, catalogue.manifest.images)))
            return f"manifest, {counted(count, 'image')}"
        if keys & _LAB_KEYS and "tests" not in keys:
            from hil.cli._serve import check_lab
            from hil.service import Lab

            check_lab(lab := Lab.load(document.path.resolve()))
            return f"lab, {counted(len(lab.file.schedules), 'schedule')}"
        return self._plan(document)

    def _plan(self, document: Document) -> str:
        apply_overrides(document, "plan", self.overrides)
        plan, points = expand(document, limit_set_of(document))
        judges_itself = {point.test.name for point in points if point.procedure.judges_itself}
        for test in plan.tests:
            if not test.limits and test.name not in judges_itself:
                warn(f"the test {test.name!r} has no limits, so it is measured and can never fail.")
        if bench := self.bench:
            check_together(points, bench)
            for warning in images_for(document, plan, points, bench, None).warnings:
                warn(warning)
        hardware = bool(bench and any(device.hardware for device in bench.devices.values()))
        return (
            f"plan, {counted(len(plan.tests), 'test')} and {counted(len(points), 'point')}, "
            f"roughly {_span(rough_duration_s(points, hardware=hardware))} on "
            f"{bench.file.name if bench else 'sim'}"
        )

    def _bench(self, document: Document, *, chosen: bool) -> str:
        apply_overrides(document, "bench", self.overrides)
        bench = Bench(document)
        self.bench = bench if chosen else self.bench
        for warning in bench.warnings:
            warn(warning)
        return f"bench, {counted(len(bench.devices), 'device')}{', simulated' * bench.simulated}"


def _span(seconds: float) -> str:
    """
    >>> [_span(seconds) for seconds in (17, 200, 7000, 1e6)]
    ['20 s', '3 min', '2 h', '12 days']
    """
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 1.5 * size:
            return f"{float(f'{round(seconds / size):.2g}'):g} {unit}"
    return f"{float(f'{seconds:.1g}'):g} s"
