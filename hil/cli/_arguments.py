"""The application, and the arguments that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from hil.core.plugins import plugin_names
from hil.core.quantities import quantity
from hil.core.shipped import Kind, shipped


def command_group(summary: str | None = None, *, completes: bool = False) -> typer.Typer:
    return typer.Typer(
        help=summary,
        no_args_is_help=True,
        add_completion=completes,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )


app = command_group(completes=True)


def number_option(key: str, *names: str, help: str) -> Any:
    """One that takes what a plan's `key` would, such as 20e6, 20M or "20 MHz"."""

    def parse(text: str) -> float:
        try:
            number = quantity(text, key)
            return float(text if number is None else number)
        except ValueError as error:
            why = (
                f"{text!r} is no number"
                if "convert" in str(error)
                else str(error).replace(key, "it", 1)
            )
            raise typer.BadParameter(f"{why}.") from None

    return typer.Option(*names, metavar=key.rpartition("_")[2].upper(), parser=parse, help=help)


def _files(incomplete: str, *kinds: Kind) -> list[str]:
    """Where none of these fits, the shell offers any file."""
    folder, slash, _ = incomplete.rpartition("/")
    own = [f"{folder}{slash}{path.name}" for path in sorted(Path(folder + slash).glob("*.y*ml"))]
    return [*(name for kind in kinds for name in shipped(kind)), *own]


def complete_plan(incomplete: str) -> list[str]:
    return _files(incomplete, "plan")


def complete_bench(incomplete: str) -> list[str]:
    return _files(incomplete, "bench")


def complete_file(incomplete: str) -> list[str]:
    return _files(incomplete, "plan", "bench")


def complete_phy() -> list[str]:
    return plugin_names("phy")


def complete_format() -> list[str]:
    from hil.iq import FORMATS

    return list(FORMATS)


def complete_listed() -> list[str]:
    kinds = ["plans", "benches", "phys", "procedures", "drivers", "impairments"]
    return [*kinds, *plugin_names("phy"), *plugin_names("procedure"), *plugin_names("driver")]


PhyName = Annotated[
    str, typer.Option(metavar="NAME", autocompletion=complete_phy, help="The reference model.")
]
RateMbps = Annotated[
    float | None, number_option("rate_mbps", help="The data rate, where the PHY has several.")
]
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
    str,
    typer.Option(
        "--bench",
        metavar="BENCH",
        autocompletion=complete_bench,
        help="A bench's path, or a shipped name.",
    ),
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
