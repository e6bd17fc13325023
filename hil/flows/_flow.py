"""The Prefect flow and its tasks. Import this only after `server.connect`."""

import re
from pathlib import Path
from typing import Any
from urllib.parse import quote

from prefect import flow, get_run_logger, task
from prefect.artifacts import create_link_artifact, create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run
from prefect.states import Completed, Failed

from hil.flows import server
from hil.flows._run import Run
from hil.flows._spread import over_dask, over_pool
from hil.measure.verdicts import Verdict
from hil.report import wording
from hil.store import Results


# A cached task would hand back an earlier measurement.
@task(
    name="measure-point", task_run_name="point-{index}", cache_policy=NO_CACHE, persist_result=False
)
def measure_point(run: Run, index: int) -> None:
    for record in run.measure(index):
        get_run_logger().info(
            "%s %s: %s %s", record.test, record.params, record.verdict, record.reason
        )


@task(name="program-fpga", cache_policy=NO_CACHE, persist_result=False)
def program(run: Run, index: int) -> None:
    run.program(index)


@task(name="write-report", cache_policy=NO_CACHE, persist_result=False)
def write_report(run: Run) -> None:
    run.finish()


@flow(
    name="hil-run",
    flow_run_name="{plan} on {bench}",
    validate_parameters=False,
    persist_result=False,
)
def run_plan(run: Run, *, plan: str, bench: str, folder: str) -> Any:
    """Measure each point not yet done, and report. The text arguments are for Prefect's UI."""
    run.results.provenance.flow_runs.append(str(flow_run.get_id()))
    measure_and_report(run)
    publish(run, [])
    return final_state(run.results)


def measure_and_report(run: Run) -> None:
    if run.setup.pool:
        over_pool(run)
    elif run.dask:
        over_dask(run, run.dask)
    else:
        for point in run.pending():
            if run.needs_programming(point.index):
                program(run, point.index)
            measure_point(run, point.index)  # not submitted: one point has the bench at a time
        run.confirm_image()
        run.release_bench()
    write_report(run)


def final_state(results: Results) -> Any:
    message = (
        f"{results.verdict.value}: {wording.tally(results)}{' (simulated)' * results.simulated}"
    )
    return (Completed if results.verdict in (Verdict.PASS, Verdict.MEASURED) else Failed)(
        message=message
    )


def link_to(folder: Path) -> str:
    note, folder = server.lab_note(), folder.resolve()
    if note and folder.parent == Path(note["reports"]):
        return f"{note['dashboard'].rstrip('/')}/runs/{quote(folder.name, safe='')}/report.html"
    return (folder / "report.html").as_uri()


def publish(run: Run, more: list[str]) -> None:
    """Prefect's copy of the summary. The run stands without it."""
    results, given = run.results, run.results.provenance
    lines = [f"{given.plan.name} on {given.bench.name}: {wording.tally(results)}."]
    lines += [wording.SIMULATED] * results.simulated + wording.caveats(results) + more
    lines += [f"{name}: {point.reason}" for _, point, name in wording.troubled(results)[:20]]
    plain = (
        re.sub(r"[^\w ]", lambda found: f"&#{ord(found[0])};", line).replace("_", "\\_")
        for line in lines
    )
    try:
        create_markdown_artifact("\n\n".join([f"# {results.verdict.value}", *plain]), key="summary")
        create_link_artifact(link_to(run.folder.path), "The report", key="report")
    except Exception as error:
        get_run_logger().warning("the summary was not published: %r", error)
