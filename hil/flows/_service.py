"""Prefect's runner, for a lab's schedules, and its worker, for a bench."""

import asyncio
import os
import secrets
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from prefect import get_client
from prefect.client.schemas import filters
from prefect.client.schemas.objects import StateType
from prefect.deployments.runner import RunnerDeployment
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.states import Cancelled, Crashed
from prefect.types.entrypoint import EntrypointType
from prefect.workers.process import ProcessWorker

from hil.flows._nightly import nightly
from hil.flows._spread import WORKER_BENCH, share_flow
from hil.service import Lab

_POLL_S = 3


def run_schedules(lab: Lab, ready: Callable[[], None]) -> None:
    """Until it is interrupted."""

    async def serve() -> None:
        tag, names = f"hil-lab:{lab.file.name}", []
        await _tidy(tag)
        runner = Runner(
            f"hil-{lab.file.name}", query_seconds=_POLL_S, limit=max(1, 2 * len(lab.file.schedules))
        )
        for schedule in lab.file.schedules:
            names.append(f"{lab.file.name}-{schedule.name}")
            deployment = RunnerDeployment.from_flow(
                nightly,
                names[-1],
                schedule=Cron(schedule.cron, timezone=schedule.timezone),
                paused=False,
                tags=[tag],
                parameters={"lab": str(lab.document.path.resolve()), "schedule": schedule.name},
                entrypoint_type=EntrypointType.MODULE_PATH,
            )
            await runner.aadd_deployment(deployment)
        async with get_client() as client:
            ours = filters.DeploymentFilter(tags=filters.DeploymentFilterTags(all_=[tag]))
            for known in await client.read_deployments(deployment_filter=ours):
                if known.name not in names:
                    await client.delete_deployment(known.id)
        ready()
        await runner.start()

    asyncio.run(serve())


async def _tidy(tag: str) -> None:
    """After a power cut, Prefect has runs going still, and would start each missed night."""
    open_states = [StateType.RUNNING, StateType.PENDING, StateType.SCHEDULED]
    stale = filters.FlowRunFilter(
        tags=filters.FlowRunFilterTags(all_=[tag]),
        state=filters.FlowRunFilterState(type=filters.FlowRunFilterStateType(any_=open_states)),
        expected_start_time=filters.FlowRunFilterExpectedStartTime(before_=datetime.now(UTC)),
    )
    async with get_client() as client:
        for run in await client.read_flow_runs(flow_run_filter=stale):
            missed = run.state_type is StateType.SCHEDULED
            state: Any = (
                Cancelled(message="missed while the lab was down")
                if missed
                else Crashed(message="interrupted")
            )
            await client.set_flow_run_state(run.id, state, force=True)


def work(bench: Path, name: str, pool: str, ready: Callable[[], None]) -> None:
    """One share at a time, until it is interrupted."""
    os.environ[WORKER_BENCH] = str(bench.resolve())

    async def serve() -> None:
        own = f"{''.join(c if c.isalnum() else '-' for c in name)}-{secrets.token_hex(2)}"
        async with ProcessWorker(pool, name=own, limit=1):  # which makes the pool
            pass
        deployment = RunnerDeployment.from_flow(
            share_flow, pool, work_pool_name=pool, entrypoint_type=EntrypointType.MODULE_PATH
        )
        await deployment.aapply()
        ready()
        await ProcessWorker(pool, name=own, limit=1).start(printer=lambda *_: None)

    asyncio.run(serve())
