"""The commands of a lab that runs by itself, and their arguments."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli._arguments import (
    BenchName,
    Overrides,
    PhyName,
    Seed,
    Wait,
    app,
    command_group,
    complete_plan,
    number_option,
)

history = command_group(
    "List, export, pin and prune runs.\n\nExample: hil history --plan nightly --last 5"
)
history.info.no_args_is_help = False
app.add_typer(history, name="history")
LabFile = Annotated[
    Path | None, typer.Option("--lab", metavar="FILE", help="By default lab.yaml, if there is one.")
]
RunName = Annotated[str, typer.Argument(metavar="RUN", help="A run's folder, or its id.")]
Thresholds = Annotated[
    list[str] | None,
    typer.Option(
        "--threshold", metavar="NAME=SIZE", help="The least change that matters, as in evm_db=0.5."
    ),
]


@app.command()
def watch(
    bench: BenchName = "sim",
    phy: PhyName = "802.11a",
    rate: Annotated[
        float | None, number_option("rate_mbps", help="To begin with. By default, the lowest.")
    ] = None,
    snr: Annotated[
        float | None, number_option("snr_db", help="To begin with. By default, no added noise.")
    ] = None,
    options: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="What a plan could give error_rate, such as length=200, a PHY's option or an "
            "impairment; or a key of the bench, as in bench.link.loss_db=40.",
        ),
    ] = None,
    port: Annotated[
        int, typer.Option(metavar="N", min=0, max=65535, help="On 127.0.0.1. 0 takes a free one.")
    ] = 0,
    wait: Wait = False,
) -> None:
    """Show a link live in a browser: constellation, spectrum, EVM and BER.

    Example: hil watch --bench sim-impaired --rate 36 --snr 22
    """
    from hil.cli._watch import watch_bench

    watch_bench(bench, phy, options or [], rate_mbps=rate, snr_db=snr, port=port, wait=wait)


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="By default, here.")] = Path(),
) -> None:
    """Write a starter lab: lab.yaml, a plan and a bench.

    Example: hil init my-lab
    """
    from hil.cli._serve import write_starter

    write_starter(folder)


@app.command()
def serve(
    lab: Annotated[
        Path, typer.Argument(metavar="[LAB]", help="The lab file.", readable=False)
    ] = Path("lab.yaml"),
) -> None:
    """Run a lab: Prefect's server, the schedules and the dashboard.

    Example: hil serve my-lab/lab.yaml
    """
    from hil.cli._serve import serve_lab

    serve_lab(lab)


@app.command()
def worker(
    bench: BenchName,
    pool: Annotated[
        str, typer.Option(metavar="NAME", help="Its benches must be equivalent.")
    ] = "benches",
) -> None:
    """Offer a bench to a pool, for runs that are split.

    Example: hil worker --bench desk.yaml --pool plutos
    """
    from hil.cli._serve import serve_bench

    serve_bench(bench, pool)


@history.callback(invoke_without_command=True)
def listing(
    context: typer.Context,
    lab: LabFile = None,
    plan: Annotated[str | None, typer.Option(metavar="NAME")] = None,
    bench: Annotated[str | None, typer.Option(metavar="NAME")] = None,
    verdict: Annotated[
        str | None, typer.Option(metavar="WORD", help="Such as fail, or interrupted.")
    ] = None,
    since: Annotated[str | None, typer.Option(metavar="DATE", help="As in 2026-03-01.")] = None,
    last: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=10**9, help="Only the newest runs.")
    ] = None,
    measurement: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="A row for each point's value of it, or `all`, in place of each run.",
        ),
    ] = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON document.")] = False,
) -> None:
    """List runs, newest first.

    Example: hil history --plan nightly --measurement evm_db --csv
    """
    context.obj = lab
    if not context.invoked_subcommand:
        from hil.cli._history import list_history

        chosen = {"plan": plan, "bench": bench, "verdict": verdict, "since": since, "last": last}
        list_history(lab, chosen, measurement, "json" if as_json else "csv" if as_csv else "table")


@history.command()
def rebuild(context: typer.Context, lab: LabFile = None) -> None:
    """Make the database again from the runs' folders.

    Example: hil history rebuild
    """
    from hil.cli import _history

    _history.rebuild(lab or context.obj)


@history.command()
def pin(
    context: typer.Context, run: RunName, lab: LabFile = None,
    undo: Annotated[bool, typer.Option("--undo", help="Unpin it.")] = False,
) -> None:  # fmt: skip
    """Make a run the baseline of its plan and bench, and keep its captures.

    Example: hil history pin 20260301-020000-nightly
    """
    from hil.cli import _history

    _history.pin_run(lab or context.obj, run, pinned=not undo)


@history.command()
def review(
    context: typer.Context, run: RunName, lab: LabFile = None, thresholds: Thresholds = None
) -> None:
    """Compare a run with its baseline and the runs before it. Exits 1 if anything got worse.

    Example: hil history review 20260301-020000-nightly
    """
    from hil.cli import _history

    raise typer.Exit(_history.review_run(lab or context.obj, run, thresholds or []))


@history.command()
def prune(
    context: typer.Context,
    days: Annotated[
        float, typer.Option(metavar="N", min=0, max=36500, help="How long captures are kept.")
    ],
    lab: LabFile = None,
) -> None:
    """Remove old captures. Results and pinned runs stay.

    Example: hil history prune --days 30
    """
    from hil.cli import _history

    _history.prune_captures(lab or context.obj, days)


@app.command()
def compare(
    before: Annotated[str, typer.Argument(metavar="RUN_A", help="A run's folder, or its id.")],
    after: Annotated[str, typer.Argument(metavar="RUN_B")],
    lab: LabFile = None,
    thresholds: Thresholds = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON document.")] = False,
) -> None:
    """Exit 1 if run B is worse than run A beyond both chance and a threshold.

    Example: hil compare reports/monday reports/tuesday --threshold evm_db=0.5
    """
    from hil.cli._history import compare_runs

    raise typer.Exit(compare_runs(lab, before, after, thresholds or [], as_json=as_json))


@app.command()
def bisect(
    plan: Annotated[str, typer.Argument(metavar="PLAN", autocompletion=complete_plan)],
    images: Annotated[
        list[str],
        typer.Argument(metavar="IMAGE...", help="Names or files, from a good one to a bad one."),
    ],
    bench: BenchName,
    seed: Seed = None,
    overrides: Overrides = None,
    thresholds: Thresholds = None,
    wait: Wait = False,
) -> None:
    """Find the first image with which a plan fails, or is worse than with the first.

    Example: hil bisect smoke v1 v2 v3 v4 v5 --bench desk.yaml
    """
    from hil.cli._bisect import bisect_images

    raise typer.Exit(
        bisect_images(plan, images, bench, seed, overrides or [], thresholds or [], wait=wait)
    )
