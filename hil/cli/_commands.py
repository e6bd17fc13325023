"""The commands and their arguments. Each imports its work only when it is called."""

from pathlib import Path
from typing import Annotated

import typer

from hil import __version__
from hil.cli._arguments import (
    BenchName,
    Dask,
    FinishedRun,
    Overrides,
    RunFolder,
    Seed,
    Wait,
    app,
    complete_bench,
    complete_file,
    complete_listed,
    complete_plan,
    number_option,
)
from hil.core.errors import InputError, suggest

_SHELLS = ("bash", "zsh", "fish")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"sdr-hil {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """A hardware-in-the-loop testbench for SDR and FPGA radios.

    Exit codes: 0 pass, 1 fail, 2 bad input, 3 bench error, 4 inconclusive.

    Example: hil run smoke
    """


@app.command()
def run(
    plan: Annotated[
        str,
        typer.Argument(
            metavar="PLAN",
            autocompletion=complete_plan,
            help="A plan's path, or a shipped name such as smoke.",
        ),
    ],
    bench: BenchName = "sim",
    out: RunFolder = None,
    seed: Seed = None,
    overrides: Overrides = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Finish the run in --out, keeping its finished points.")
    ] = False,
    wait: Wait = False,
    keep: Annotated[
        str | None,
        typer.Option(
            metavar="WHICH",
            help="Captures to keep: not_passed, all or none. By default, as the plan says.",
        ),
    ] = None,
    bitstream: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Load this image, in place of the one that is named.",
            readable=False,
        ),
    ] = None,
    pool: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Split it over the benches of this pool of workers."),
    ] = None,
    dask: Dask = None,
) -> None:
    """Run a plan on a bench, and write its report.

    Example: hil run smoke --set bench.devices.radio.impairments.cfo_hz=1e5
    """
    from hil.cli._run import run_plan

    raise typer.Exit(
        run_plan(
            plan,
            bench,
            out,
            seed,
            overrides or [],
            resume=resume,
            wait=wait,
            keep=keep,
            bitstream=bitstream,
            pool=pool,
            dask=dask,
        )
    )


@app.command()
def report(
    run: FinishedRun,
    pdf: Annotated[
        bool, typer.Option("--pdf", help="Write report.pdf, even if the plan does not ask.")
    ] = False,
) -> None:
    """Draw a run's reports again.

    Example: hil report reports/20260301-020000-nightly --pdf
    """
    from hil.cli._records import draw_again

    draw_again(run, pdf=pdf)


@app.command()
def verify(run: FinishedRun, dask: Dask = None) -> None:
    """Check a run's hashes, and recompute its numbers from the captures that it kept.

    Exits 1 if anything does not match.

    Example: hil verify reports/20260301-020000-nightly
    """
    from hil.cli._records import verify_run

    raise typer.Exit(verify_run(run, dask))


@app.command()
def bringup(
    bench: BenchName = "sim",
    out: RunFolder = None,
    seed: Seed = None,
    overrides: Overrides = None,
    wait: Wait = False,
) -> None:
    """Bring a board up, from power to frames, stopping at the first failure.

    Example: hil bringup --bench virtual-pluto
    """
    from hil.cli._run import run_plan
    from hil.core.shipped import shipped

    plan = str(shipped("plan")["bringup"])
    raise typer.Exit(run_plan(plan, bench, out, seed, overrides or [], resume=False, wait=wait))


@app.command()
def calibrate(
    bench: BenchName,
    start: Annotated[
        float | None,
        number_option("start_hz", help="By default, 50 MHz below the link's frequency."),
    ] = None,
    stop: Annotated[
        float | None, number_option("stop_hz", help="By default, 50 MHz above it.")
    ] = None,
    points: Annotated[
        int, typer.Option(metavar="N", min=1, max=10_000, help="How many frequencies.")
    ] = 11,
    receiver: Annotated[
        bool,
        typer.Option(
            "--receiver",
            help="Also measure the receiver's own errors, trusting the transmitter.",
        ),
    ] = False,
    overrides: Overrides = None,
    wait: Wait = False,
) -> None:
    """Measure a link's loss over frequency, and store it for rx_power_dbm.

    Example: hil calibrate --bench virtual-pluto --start 2.4e9 --stop 2.5e9
    """
    from hil.cli._calibrate import calibrate_bench

    calibrate_bench(
        bench,
        overrides or [],
        start_hz=start,
        stop_hz=stop,
        points=points,
        receiver=receiver,
        wait=wait,
    )


@app.command()
def lab(
    bench: Annotated[
        str,
        typer.Argument(
            metavar="BENCH", autocompletion=complete_bench, help="A bench with virtual devices."
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where to write the bench file that joins them."),
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Keep a virtual bench's emulators running, for hil and for other tools.

    Example: hil lab virtual-pluto
    """
    from hil.cli._lab import keep_lab_running

    keep_lab_running(bench, overrides or [], out)


@app.command()
def doctor() -> None:
    """List the libraries and tools found, and how to install the rest.

    Example: hil doctor
    """
    from hil.cli._doctor import list_what_is_installed

    list_what_is_installed()


@app.command()
def check(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...",
            autocompletion=complete_file,
            help="Plans, benches, labs, limit sets and manifests: paths or shipped names.",
        ),
    ],
    bench: Annotated[
        str | None,
        typer.Option(
            "--bench",
            metavar="BENCH",
            autocompletion=complete_bench,
            help="Check the plans against this bench.",
        ),
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Check plans and benches, and say roughly how long a plan takes.

    Example: hil check nightly.yaml desk.yaml
    """
    from hil.cli._check import check_files

    check_files(files, bench, overrides or [])


@app.command("list")
def list_(
    what: Annotated[
        str | None,
        typer.Argument(
            metavar="[WHAT]",
            autocompletion=complete_listed,
            help="plans, benches, phys, procedures, drivers, impairments, or the name of one.",
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON document.")] = False,
) -> None:
    """List plans, benches, PHYs, procedures and drivers, with their parameters.

    Example: hil list error_rate
    """
    from hil.cli._list import list_what_there_is

    list_what_there_is(what, as_json=as_json)


@app.command()
def schema(
    kind: Annotated[
        str | None, typer.Argument(metavar="[KIND]", help="plan, bench, lab, limits or manifest.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write it there, or with no KIND all of them."),
    ] = None,
) -> None:
    """Print a JSON Schema for an editor, with every plug-in that is installed.

    Example: hil schema plan > plan.json
    """
    from hil.cli._schemas import publish

    publish(kind, out)


@app.command()
def completion(
    shell: Annotated[str, typer.Argument(metavar="SHELL", help="bash, zsh or fish.")],
) -> None:
    """Print the script with which a shell completes commands, options and names.

    Example: eval "$(hil completion bash)"
    """
    from typer.completion import get_completion_script  # type: ignore[attr-defined]

    if shell.lower() not in _SHELLS:
        raise InputError(f"there is no completion for {shell!r}. {suggest(shell, _SHELLS)}")
    print(get_completion_script(prog_name="hil", complete_var="_HIL_COMPLETE", shell=shell.lower()))
