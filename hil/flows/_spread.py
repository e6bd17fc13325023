"""One run over many places: the benches of a work pool, or the workers of a Dask cluster."""

import logging
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from uuid import UUID

from prefect import flow, get_client, task
from prefect.cache_policies import NO_CACHE
from prefect.deployments import run_deployment
from prefect.exceptions import ObjectNotFound
from prefect.states import Cancelled, Crashed

from hil.core.errors import BenchError, InputError
from hil.flows._run import Observer, Run
from hil.flows._shares import Order, clear_away, measure_share, split
from hil.flows._verify import Verification, verify
from hil.measure.verdicts import Verdict
from hil.store import RunFolder, read_results

_log = logging.getLogger(__name__)
WORKER_BENCH = "HIL_WORKER_BENCH"
_SHARES_A_WORKER, _MOST_TRIES, _POLL_S = 3, 3, 1.0
_STARTING_S, _UNCLAIMED_S = 60, 3600


@flow(name="hil-share", persist_result=False)
def share_flow(order: Order) -> str:
    return measure_share(order, os.environ[WORKER_BENCH]).verdict.value


@dataclass
class _Share:
    order: Order
    flow_run: UUID
    tries: int
    pulse: str = ""
    heard_at: float = field(default_factory=time.monotonic)


def over_pool(run: Run) -> None:
    """A share counts only if it ends. Otherwise all of its points go to whoever is next."""
    pool, queued_at = run.setup.pool or "", time.monotonic()

    def submit(indices: list[int], tries: int) -> _Share:
        order = Order.of(run, secrets.token_hex(4), indices)
        sent: Any = run_deployment(
            f"{share_flow.name}/{pool}",
            parameters={"order": order.model_dump(mode="json")},
            timeout=0,
        )
        return _Share(order, sent.id, tries)

    with get_client(sync_client=True) as client:
        workers = _online(client, pool, run.lost_after_s)
        shares = [
            submit(part, 1)
            for part in split([p.index for p in run.pending()], _SHARES_A_WORKER * workers)
        ]
        try:
            while shares:
                time.sleep(_POLL_S)
                for share in list(shares):
                    state = client.read_flow_run(share.flow_run).state
                    assert state
                    if state.is_scheduled():
                        share.heard_at = time.monotonic()
                        continue
                    queued_at = time.monotonic()
                    if not (why := _why_over(share, state, run.lost_after_s)):
                        continue
                    shares.remove(share)
                    if why := _adopt(run, share.order, why):
                        _log.warning("points %s: %s", share.order.indices, why)
                        run.results.provenance.warnings.append(
                            f"{len(share.order.indices)} points were given out again: {why}."
                        )
                        if not state.is_final():
                            client.set_flow_run_state(
                                share.flow_run, Crashed(message=why), force=True
                            )
                        if share.tries == _MOST_TRIES:
                            raise BenchError(
                                f"some points were given out {_MOST_TRIES} times. The last time, "
                                f"{why}"
                            )
                        shares.append(submit(share.order.indices, share.tries + 1))
                if time.monotonic() - queued_at > _UNCLAIMED_S:
                    raise BenchError(f"no worker of the pool {pool} took a share for an hour")
        finally:
            for share in shares:
                with suppress(Exception):
                    client.set_flow_run_state(share.flow_run, Cancelled(), force=True)
    clear_away(run)


def _online(client: Any, pool: str, patience_s: float) -> int:
    """After a restart, the workers may be a little behind."""
    deadline = time.monotonic() + patience_s
    while time.monotonic() < deadline:
        with suppress(ObjectNotFound):
            if count := sum(
                w.status.value == "ONLINE" for w in client.read_workers_for_work_pool(pool)
            ):
                return int(count)
        time.sleep(_POLL_S)
    raise BenchError(
        f"the pool {pool} has no worker. Start one with `hil worker --bench FILE --pool {pool}`"
    )


def _why_over(share: _Share, state: Any, lost_after_s: float) -> str:
    if state.is_final():
        return f"its flow run ended as {state.name}: {state.message or 'with no results'}"[:300]
    with suppress(OSError):
        if (pulse := share.order.pulse.read_text()) not in ("", share.pulse):
            share.pulse, share.heard_at = pulse, time.monotonic()
    patience_s = lost_after_s if share.pulse else max(lost_after_s, _STARTING_S)
    return f"its worker was silent for {patience_s:g} s" * (
        time.monotonic() - share.heard_at > patience_s
    )


def _adopt(run: Run, order: Order, otherwise: str) -> str:
    """Gives why it could not be taken in, or nothing."""
    try:
        results = read_results(order.folder)
    except InputError:
        return otherwise
    if results.verdict is Verdict.RUNNING:
        return otherwise
    stopped_as_asked = run.setup.plan.stop_on_failure and "did not pass" in results.reason
    if results.reason and not stopped_as_asked:
        return f"on {results.provenance.bench.name}, {results.reason}"
    if run.results.provenance.images and results.provenance.images != run.results.provenance.images:
        for name, entry in results.provenance.images.items():
            if run.results.provenance.images.get(name, entry)["sha256"] != entry["sha256"]:
                return f"{results.provenance.bench.name} has another image under the name {name}"
    run.folder.adopt(order.folder, of_a_pool=bool(run.setup.pool))
    run.observer.progress(len({point.id for point in run.results.points}))
    run.observer.status(f"{len(order.indices)} points from {results.provenance.bench.name}")
    return ""


@contextmanager
def _dask(where: str) -> Iterator[tuple[Any, int]]:
    """A task runner, and how many workers it has."""
    from distributed import Client, LocalCluster
    from prefect_dask import DaskTaskRunner

    local = {
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "silence_logs": logging.CRITICAL,
    }
    with (
        LocalCluster(n_workers=int(where), **local)
        if where.isdecimal()
        else nullcontext() as cluster
    ):
        address = cluster.scheduler_address if cluster else where
        try:
            with Client(address, timeout=20, set_as_default=False) as client:
                count = len(client.nthreads())
        except (OSError, ValueError):
            raise BenchError(f"no Dask scheduler answers at {where}") from None
        yield DaskTaskRunner(address=address), max(count, 1)


@task(name="measure-share", cache_policy=NO_CACHE, persist_result=False)
def _share_task(order: Order) -> None:
    measure_share(order)


@task(name="recompute-points", cache_policy=NO_CACHE, persist_result=False)
def _verify_task(path: Path, indices: list[int], whole: bool) -> Verification:
    with closing(RunFolder.reopen(path, hold=False)) as folder:
        return verify(folder, Observer(), only=set(indices), whole=whole)


# Dask sends a flow, and all that it refers to, to each worker. So the run is kept out of its reach.
_adopting = ContextVar[Run]("adopting")


def _take_in(order: Order, outcome: object) -> None:
    if why := _adopt(
        _adopting.get(), order, f"a Dask worker could not measure its points: {outcome!r}"
    ):
        raise BenchError(why)


@flow(name="hil-fan-out", persist_result=False)
def _fan_out(orders: list[Order]) -> None:
    for order, future in [(order, _share_task.submit(order)) for order in orders]:
        _take_in(order, future.result(raise_on_failure=False))


def over_dask(run: Run, where: str) -> None:
    _adopting.set(run)
    with _dask(where) as (runner, workers):
        parts = split([point.index for point in run.pending()], _SHARES_A_WORKER * workers)
        _fan_out.with_options(task_runner=runner)(
            [Order.of(run, secrets.token_hex(4), part) for part in parts]
        )
    clear_away(run)


@flow(name="hil-verify", persist_result=False)
def _verify_flow(path: Path, parts: list[list[int]]) -> list[Verification]:
    futures = [_verify_task.submit(path, part, not n) for n, part in enumerate(parts)]
    return [future.result() for future in futures]


def verify_over_dask(folder: RunFolder, where: str) -> Verification:
    with _dask(where) as (runner, workers):
        parts = split(
            sorted({point.id for point in folder.results.points}), _SHARES_A_WORKER * workers
        )
        found = _verify_flow.with_options(task_runner=runner)(folder.path.resolve(), parts or [[]])
    return Verification(
        found[0].files,
        sum(part.recomputed for part in found),
        sum(part.not_recomputed for part in found),
        list(dict.fromkeys(problem for part in found for problem in part.problems)),
    )
