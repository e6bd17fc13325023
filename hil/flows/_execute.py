"""Taking a run to its end, however that comes."""

import logging
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hil.core.errors import BenchError, InputError
from hil.flows import server
from hil.flows._run import Observer, Run
from hil.measure.verdicts import Verdict
from hil.store import Results

_log = logging.getLogger(__name__)


def execute(run: Run, observer: Observer, *, wait: bool = False) -> Results:
    """Run the flow, from the main thread."""
    with stopping_on_signals(), conducted(run, observer) as handler:
        run.take_bench(wait=wait)
        observer.status("starting Prefect")
        wait_until_up = server.connect(run.folder.path / "run.log", observer.warn)
        from hil.flows._flow import run_plan  # slow, so it overlaps the server's start

        logging.getLogger("prefect").addHandler(handler)  # Prefect's import resets its own
        wait_until_up()
        provenance = run.results.provenance
        try:
            run_plan(
                run,
                plan=provenance.plan.name,
                bench=provenance.bench.name,
                folder=str(run.folder.path.resolve()),
            )
        except Exception:  # as Prefect raises for a failed verdict too
            if (
                not (run.folder.path / "hashes.json").exists()
                or run.results.verdict is Verdict.RUNNING
            ):
                raise
    return run.results


@contextmanager
def conducted(
    run: Run,
    observer: Observer,
    *,
    reports: bool = True,
    raises: type[BaseException] | tuple[()] = (),
) -> Iterator[logging.Handler]:
    """A run that is cut short inside this is still closed and reported."""
    run.observer = observer
    with _logging_to(run.folder.path / "run.log") as handler:
        try:
            yield handler
        except BaseException as error:
            _log.exception("the run stopped")
            reasons = [_why(error)]
            try:
                run.release_bench()
            except (BenchError, KeyboardInterrupt) as second:
                reasons += filter(None, [str(second)])
            (run.finish if reports else run.conclude)(stopped_because=". ".join(reasons))
            if isinstance(error, raises):
                raise
        finally:
            run.folder.close()


def _why(error: BaseException) -> str:
    if not isinstance(error, Exception):
        return "it was interrupted. Add --resume to finish it"
    return (
        str(error)
        if isinstance(error, BenchError | InputError | OSError)
        else f"{error!r} (see run.log)"
    )


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """SIGTERM and SIGHUP act as Ctrl-C does."""
    stops = (signal.SIGTERM, signal.SIGHUP)
    heeded = [number for number in stops if signal.getsignal(number) is signal.SIG_DFL]
    for number in heeded:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in heeded:
            signal.signal(number, signal.SIG_DFL)


@contextmanager
def _logging_to(path: Path) -> Iterator[logging.Handler]:
    with path.open("a", encoding="utf-8", errors="backslashreplace") as file:
        handler = logging.StreamHandler(file)
        handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(name)s: %(message)s"))
        ours = logging.getLogger("hil")
        ours.addHandler(handler)
        ours.setLevel(logging.INFO)
        try:
            yield handler
        finally:
            for name in ("hil", "prefect"):
                logging.getLogger(name).removeHandler(handler)
