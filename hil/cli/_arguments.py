"""The application, and the arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer


def command_group(summary: str | None = None) -> typer.Typer:
    return typer.Typer(
        help=summary,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )


app = command_group()

Format = Annotated[
    str | None,
    typer.Option(
        metavar="F",
        help="sigmf, cf32, cf64, ci16, ci8, cu8, npy or text. By default, guessed where safe.",
    ),
]
PhyName = Annotated[str, typer.Option(metavar="NAME", help="The reference model.")]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override a key, as in bench.devices.radio.impairments.cfo_hz=1e5 or "
        "plan.tests.0.with.frames=50. The value is YAML.",
    ),
]
BenchName = Annotated[
    str, typer.Option("--bench", metavar="BENCH", help="A bench's path, or a shipped name.")
]
RunFolder = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The run's own folder. By default, a new one in reports/."),
]
Seed = Annotated[
    int | None,
    typer.Option(metavar="N", min=0, max=2**63 - 1, help="By default random, and recorded."),
]
FinishedRun = Annotated[Path, typer.Argument(metavar="RUN", help="A run's folder.", readable=False)]
Dask = Annotated[
    str | None,
    typer.Option(
        metavar="WHERE",
        help="Fan out with Dask: `local`, a number of workers, or a scheduler's address.",
    ),
]
Wait = Annotated[bool, typer.Option("--wait", help="Queue for a device that is in use.")]
