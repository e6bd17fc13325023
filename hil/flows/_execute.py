"""Taking a run to its end, however that comes."""

import logging
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hil.core.errors import BenchError
from hil.flows._run import Observer, Run
from hil.flows._server import connect_to_prefect
from hil.store import Results

_log = logging.getLogger(__name__)


def execute(run: Run, observer: Observer, *, wait: bool = False) -> Results:
    """Run the flow, from the main thread. A run that is cut short is still closed and reported."""
    run.observer, log_path = observer, run.folder.path / "run.log"
    with _logging_to(log_path) as handler, stopping_on_signals():
        try:
            run.take_bench(wait=wait)
            observer.status("starting Prefect")
            wait_until_up = connect_to_prefect(log_path, observer.warn)
            from hil.flows._flow import run_plan  # slow, so it overlaps the server's start

            logging.getLogger("prefect").addHandler(handler)  # Prefect's import resets its own
            wait_until_up()
            provenance = run.results.provenance
            run_plan(
                run, plan=provenance.plan.name, bench=provenance.bench.name,
                folder=str(run.folder.path.resolve()),
            )  # fmt: skip
        except BaseException as error:
            _log.exception("the run stopped")
            reasons = [_why(error)]
            try:
                run.release_bench()
            except (BenchError, KeyboardInterrupt) as second:
                reasons += filter(None, [str(second)])
            run.finish(stopped_because=". ".join(reasons))
        finally:
            run.folder.close()
    return run.results


def _why(error: BaseException) -> str:
    if not isinstance(error, Exception):
        return "it was interrupted. Add --resume to finish it"
    return str(error) if isinstance(error, BenchError | OSError) else f"{error!r} (see run.log)"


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
