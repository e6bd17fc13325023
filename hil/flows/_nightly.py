"""What a schedule runs: its plan, and then the comparison with the nights before."""

import logging
from contextlib import chdir, closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

from prefect import flow, get_run_logger
from prefect.blocks.core import Block
from prefect.runtime import flow_run

from hil.core.errors import BenchError, InputError
from hil.flows._execute import conducted
from hil.flows._flow import final_state, link_to, measure_and_report, publish
from hil.flows._run import Observer, Run
from hil.flows._setup import scheduled_setup
from hil.history import note_review, prune, review
from hil.service import Lab, notify


@flow(name="hil-nightly", flow_run_name="{schedule}", persist_result=False)
def nightly(lab: str, schedule: str) -> Any:
    """The files are read anew each night."""
    site = Lab.load(Path(lab))
    with chdir(site.folder):
        try:
            if site.file.keep_captures_days is not None:
                list(prune(site.reports, days=site.file.keep_captures_days))
            run = Run.start(
                scheduled_setup(site, schedule),
                out=None,
                seed=None,
                under=site.reports,
                min_free_gb=site.file.min_free_gb,
            )
        except (InputError, BenchError, OSError) as error:
            _tell(site, notify.Message(f"{schedule} could not start", str(error)))
            raise
        run.lost_after_s = site.file.lost_after_s
        run.results.provenance.flow_runs.append(str(flow_run.get_id()))
        with conducted(run, Observer()):
            run.take_bench(wait=True, whole=True)
            measure_and_report(run)
        publish(run, _look_back(site, run))
    return final_state(run.results)


def _look_back(site: Lab, run: Run) -> list[str]:
    """Whatever goes wrong here, the verdict stands."""
    try:
        with closing(site.history()) as history:
            history.sync()
            (row,) = history.runs(id=run.folder.path.name)
            found = review(history, row, site.thresholds)
            note_review(run.folder.path, asdict(found))
            history.sync()
            row, *earlier = history.runs(
                plan=row.plan, bench=row.bench, until=row.started_at, last=10
            )
    except (InputError, BenchError, OSError) as error:
        _tell(
            site,
            notify.Message(
                f"{run.folder.path.name}: {run.results.verdict.value}, with no history", str(error)
            ),
        )
        return [f"It was not compared with earlier runs: {error}"]
    before = next((other for other in earlier if other.verdict != "running"), None)
    if message := notify.news(row, before, link_to(run.folder.path)):
        _tell(site, message)
    return [alarm.text for alarm in found.alarms]


def _tell(site: Lab, message: notify.Message) -> None:
    for n, target in enumerate(site.file.notify):
        try:
            if target.url_env:
                sent = notify.send(site.secret(target.url_env, "notify", n), message)
            else:
                logging.getLogger("apprise").disabled = True
                block: Any = Block.load(target.block)  # type: ignore[arg-type]
                sent = block.notify(message.body, subject=message.title) is None
        except Exception:  # what it says may hold the secret
            sent = False
        if not sent:
            get_run_logger().warning(
                "notification %d (%s) was not delivered", n + 1, target.url_env or target.block
            )
