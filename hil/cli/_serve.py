"""`hil init`, `hil serve` and `hil worker`."""

from contextlib import chdir, closing, suppress
from pathlib import Path

from hil.cli._console import inform, printable, warn
from hil.core.errors import InputError
from hil.core.files import write_text
from hil.core.shipped import locate, shipped
from hil.flows import load_bench, scheduled_setup, server, stopping_on_signals
from hil.service import Lab

_STARTER = """\
format: 1
name: lab
keep_captures_days: 30
schedules:
  - name: nightly
    plan: nightly.yaml
    bench: bench.yaml
    cron: "0 2 * * *"
    timezone: UTC
# To be told of a change, export an Apprise URL and name its variable:
# notify: [{url_env: LAB_SLACK_URL}]
"""


def write_starter(folder: Path) -> None:
    files = {
        "lab.yaml": _STARTER,
        "nightly.yaml": shipped("plan")["smoke"]
        .read_text()
        .replace("name: smoke", "name: nightly"),
        "bench.yaml": shipped("bench")["sim-impaired"].read_text(),
    }
    if taken := [name for name in files if (folder / name).exists()]:
        raise InputError(
            f"{folder / taken[0]} is already there, and nothing was written. Name a new folder."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            write_text(folder / name, text)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write to it: {error.strerror}. Name another folder."
        ) from None
    print(
        printable(
            f"Wrote {', '.join(files)}. Its bench is simulated. Start it with: hil serve "
            f"{folder / 'lab.yaml'}"
        )
    )


def check_lab(lab: Lab) -> None:
    with chdir(lab.folder):
        for n, schedule in enumerate(lab.file.schedules):
            try:
                scheduled_setup(lab, schedule.name)
            except InputError as error:
                raise lab.error(("schedules", n), str(error)) from None


def serve_lab(path: Path) -> None:
    from hil.service.dashboard import serving

    check_lab(lab := Lab.load(path.resolve()))
    for n, target in enumerate(lab.file.notify):
        if target.url_env:
            lab.secret(target.url_env, "notify", n)
    with suppress(KeyboardInterrupt), stopping_on_signals(), closing(lab.history()) as history:
        history.sync(warn)
        with (
            serving(lab, history) as address,
            server.for_lab(
                lab.folder / ".prefect",
                lab.file.prefect_port,
                lab.reports,
                lab.file.dashboard.url or address,
            ) as api,
        ):

            def ready() -> None:
                lines = [f"Dashboard: {address}", f"Prefect:   {api.removesuffix('/api')}"]
                lines += [
                    f"{s.name} next runs at {s.next_time:%Y-%m-%d %H:%M} {s.timezone}."
                    for s in lab.file.schedules
                ]
                print(printable("\n".join([*lines, "Ctrl-C stops it."])), flush=True)

            from hil.flows._service import run_schedules

            run_schedules(lab, ready)
    inform("The lab has stopped.")


def serve_bench(bench: str, pool: str) -> None:
    name = load_bench(bench).file.name
    server.join("a worker")
    from hil.flows._service import work

    with suppress(KeyboardInterrupt), stopping_on_signals():
        work(
            locate(bench, "bench"),
            name,
            pool,
            lambda: print(printable(f"{name} is in the pool {pool}. Ctrl-C stops it."), flush=True),
        )
