"""The Prefect flow and its tasks. Import this only after `connect_to_prefect`."""

from prefect import flow, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run

from hil.flows._run import Run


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
def run_plan(run: Run, *, plan: str, bench: str, folder: str) -> str:
    """Measure each point not yet done, and report. The text arguments are for Prefect's UI."""
    run.results.provenance.flow_runs.append(str(flow_run.get_id()))
    for point in run.pending():
        if run.needs_programming(point.index):
            program(run, point.index)
        measure_point(run, point.index)  # called, not submitted: one point has the bench at a time
    run.confirm_image()
    run.release_bench()
    write_report(run)
    return run.results.verdict.value
