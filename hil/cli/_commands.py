"""The commands and their arguments. Each imports its work only when it is called."""

from pathlib import Path
from typing import Annotated

import typer

from hil import __version__
from hil.cli._arguments import (
    BenchName,
    Dask,
    FinishedRun,
    Format,
    Overrides,
    PhyName,
    RunFolder,
    Seed,
    Wait,
    app,
)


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
    """


@app.command()
def run(
    plan: Annotated[
        str, typer.Argument(metavar="PLAN", help="A plan's path, or a shipped name such as smoke.")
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
    """Draw a run's reports again."""
    from hil.cli._records import draw_again

    draw_again(run, pdf=pdf)


@app.command()
def verify(run: FinishedRun, dask: Dask = None) -> None:
    """Check a run's hashes, and recompute its numbers from the captures that it kept.

    Exits 1 if anything does not match.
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
        typer.Option(metavar="HZ", help="By default, 50 MHz below the link's frequency."),
    ] = None,
    stop: Annotated[
        float | None, typer.Option(metavar="HZ", help="By default, 50 MHz above it.")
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
    bench: Annotated[str, typer.Argument(metavar="BENCH", help="A bench with virtual devices.")],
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
    """List the libraries and tools found, and how to install the rest."""
    from hil.cli._doctor import list_what_is_installed

    list_what_is_installed()


@app.command()
def analyze(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The recording.", readable=False)],
    phy: Annotated[
        str | None, typer.Option(metavar="NAME", help="By default, whichever 802.11 PHYs it holds.")
    ] = None,
    format: Format = None,
    sample_rate: Annotated[
        float | None,
        typer.Option(metavar="HZ", help="By default the header's, or else the PHY's base rate."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON document.")] = False,
    options: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="A PHY option, such as bandwidth_mhz=10 or decisions=hard.",
        ),
    ] = None,
    all_frames: Annotated[
        bool,
        typer.Option(
            "--all", help="Give the costlier measurements for every frame, not the first 100."
        ),
    ] = False,
    psdu_hex: Annotated[
        str | None,
        typer.Option(
            metavar="HEX", help="What was sent, FCS included, to trace a transmitter's bug."
        ),
    ] = None,
    html: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a page with plots.")
    ] = None,
    pcap: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the frames for Wireshark.")
    ] = None,
) -> None:
    """Find, decode and measure the frames in a recording, and say what is wrong.

    Example: hil analyze capture.dat --format ci16 --sample-rate 20e6
    """
    from hil.cli._analyze import analyze_file

    analyze_file(
        file,
        phy,
        format,
        sample_rate,
        options or [],
        as_json=as_json,
        all_frames=all_frames,
        psdu_hex=psdu_hex,
        html=html,
        pcap=pcap,
    )


@app.command()
def generate(
    phy: PhyName,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.", readable=False)],
    rate: Annotated[
        float | None, typer.Option(metavar="MBPS", help="The data rate, where the PHY has several.")
    ] = None,
    psdu_hex: Annotated[
        str | None, typer.Option(metavar="HEX", help="The PSDU, FCS included, sent as given.")
    ] = None,
    length: Annotated[
        int | None,
        typer.Option(metavar="N", help="Random PSDUs of so many bytes, with a good FCS."),
    ] = None,
    frames: Annotated[int, typer.Option(metavar="N", min=1, help="How many frames.")] = 1,
    scrambler_seed: Annotated[
        str | None,
        typer.Option(metavar="BITS", help="Such as 1011101. By default each frame has its own."),
    ] = None,
    format: Format = None,
    sample_rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="By default the PHY's base rate.")
    ] = None,
    options: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="gap_us, level_dbfs, seed, or a PHY option such as window=false.",
        ),
    ] = None,
) -> None:
    """Write reference frames to a file.

    Example: hil generate --phy 802.11a --rate 54 --length 1500 --out frame.sigmf-meta
    """
    from hil.cli._generate import generate_file

    generate_file(
        out, phy_name=phy, rate_mbps=rate, psdu_hex=psdu_hex, length=length, frames=frames,
        scrambler_seed=scrambler_seed, format=format, sample_rate_hz=sample_rate,
        assignments=options or [],
    )  # fmt: skip


@app.command()
def check(
    files: Annotated[
        list[str],
        typer.Argument(metavar="FILE...", help="Plans and benches: paths or shipped names."),
    ],
    bench: Annotated[
        str | None, typer.Option("--bench", metavar="BENCH", help="Check this bench too.")
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Check plans and benches without running anything.

    Example: hil check nightly.yaml desk.yaml
    """
    from hil.cli._check import check_files

    check_files(files, bench, overrides or [])
