"""For pytest: `--bench`, a `bench` fixture, and files named test_*.yaml as plans.

It is loaded into every pytest run, so it imports sdr-hil's work only when that is asked for.
"""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from hil.store import PointRecord, Results


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--bench", metavar="FILE", help="the sdr-hil bench to test on (default: sim)")


def _bench_of(config: pytest.Config) -> str:
    given = config.getoption("bench") or "sim"
    path = config.invocation_params.dir / given  # a test may change the directory
    return str(path if path.is_file() else given)


@dataclass(frozen=True)
class BenchFixture:
    """Each call takes the bench, and leaves it silent and free."""

    name: str

    def measure(self, procedure: str, **keys: Any) -> "PointRecord":
        from hil import api

        return api.measure(procedure, bench=self.name, **keys)

    def run(self, plan: Any, **keys: Any) -> "Results":
        from hil import api

        return api.run_plan(plan, self.name, **keys)


@pytest.fixture
def bench(request: pytest.FixtureRequest) -> BenchFixture:
    return BenchFixture(_bench_of(request.config))


def pytest_collect_file(file_path: Path, parent: pytest.Collector) -> pytest.Collector | None:
    named = file_path.name.startswith("test_") or parent.session.isinitpath(file_path)
    if named and file_path.suffix in (".yaml", ".yml") and b"procedure" in file_path.read_bytes():
        return PlanFile.from_parent(parent, path=file_path)
    return None


class PlanFile(pytest.File):
    """Its points share one run, whose folder is made under reports/."""

    def collect(self) -> Iterator[pytest.Item]:
        from hil.core.errors import InputError
        from hil.flows import load_setup

        try:
            self._setup = load_setup(str(self.path), _bench_of(self.config))
        except InputError as error:
            raise self.CollectError(str(error)) from None
        for point in self._setup.points:
            name = f"{point.test.name}[{point.label}]".removesuffix("[]")
            yield PointItem.from_parent(self, name=name, index=point.index)

    def setup(self) -> None:
        from hil.flows import Run

        self.run = Run.start(self._setup, out=None, seed=None)
        with ExitStack() as stack:
            stack.callback(self.run.folder.close)
            stack.callback(self.run.finish)
            stack.callback(self.run.release_bench)
            self.run.take_bench(wait=True)
            stack.callback(self.run.confirm_image)
            self._ending = stack.pop_all()

    def teardown(self) -> None:
        getattr(self, "_ending", ExitStack()).close()


class PointItem(pytest.Item):
    """Only a pass passes. One with no limit is skipped, and anything else fails."""

    def __init__(self, *, index: int, **keys: Any) -> None:
        super().__init__(**keys)
        self._index = index

    def runtest(self) -> None:
        from hil.measure.verdicts import Verdict, worst
        from hil.report import wording

        assert isinstance(self.parent, PlanFile)
        records = self.parent.run.measure(self._index)
        standing = worst(record.standing for record in records)
        if self.parent.run.results.simulated:
            self.user_properties.append(("simulated", True))
        if standing in (Verdict.MEASURED, Verdict.NOT_APPLICABLE):
            pytest.skip(records[0].reason)
        if standing is not Verdict.PASS:
            lines = [line for record in records for line in wording.account(record)]
            pytest.fail("\n".join([f"{standing.value}:", *lines]), pytrace=False)

    def reportinfo(self) -> tuple[Path, int, str]:
        return self.path, 0, self.name
