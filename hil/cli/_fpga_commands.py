"""The commands for FPGA work, and their arguments."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli._arguments import BenchName, Overrides, PhyName, Wait, app, command_group

bitstream = command_group(
    "Add, list, inspect and build FPGA images.\n\nExample: hil bitstream list"
)
app.add_typer(bitstream, name="bitstream")
Manifest = Annotated[
    Path | None, typer.Option(metavar="FILE", help="By default, the shipped manifest.")
]


@app.command()
def program(
    bench: BenchName,
    image: Annotated[
        str | None,
        typer.Argument(
            metavar="[IMAGE]", help="A name in the manifest, or a file. By default, the bench's."
        ),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Load it even if it is running.")] = False,
    overrides: Overrides = None,
    wait: Wait = False,
) -> None:
    """Load an image into a bench's FPGA, and prove that it is running.

    Example: hil program transmitter --bench virtual-fpga
    """
    from hil.cli import _fpga

    _fpga.program(image, bench, overrides or [], force=force, wait=wait)


@bitstream.command()
def add(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The image.", readable=False)],
    manifest: Annotated[
        Path, typer.Option(metavar="FILE", help="It is made if it is not there.")
    ] = Path("fpga_bitstreams/manifest.yaml"),
    name: Annotated[str | None, typer.Option(help="By default, the file's.")] = None,
    board: Annotated[str | None, typer.Option(help="For the record.")] = None,
    part: Annotated[str | None, typer.Option(help="By default, the header's.")] = None,
    design_id: Annotated[
        str | None,
        typer.Option(help="What the board reads back, as in 0x1234abcd. By default, the USERCODE."),
    ] = None,
    revision: Annotated[str | None, typer.Option(help="Of its source.")] = None,
    phy: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[=RATES]",
            help="What it supports, as in 802.11a=6,12. By default, anything.",
        ),
    ] = None,
    replace: Annotated[
        bool, typer.Option("--replace", help="Take the place of an image of that name.")
    ] = False,
) -> None:
    """Check an image, and name it in a manifest.

    Example: hil bitstream add build/top.bit --name nightly --revision 4f2a9c1
    """
    from hil.cli._fpga import add_image

    given = {"board": board, "part": part, "design_id": design_id, "revision": revision}
    add_image(file, manifest, name, given, phy or [], replace=replace)


@bitstream.command("list")
def list_(manifest: Manifest = None) -> None:
    """List a manifest's images, and check each one's file.

    Example: hil bitstream list
    """
    from hil.cli._fpga import list_images

    list_images(manifest)


@bitstream.command()
def inspect(
    image: Annotated[
        str, typer.Argument(metavar="IMAGE", help="A file, or a name in the manifest.")
    ],
    manifest: Manifest = None,
) -> None:
    """Show what an image says of itself.

    Example: hil bitstream inspect build/top.bit
    """
    from hil.cli._fpga import inspect_image

    inspect_image(image, manifest)


@bitstream.command()
def build(
    designs: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[DESIGN]...", help="transmitter, receiver or transceiver. By default, all."
        ),
    ] = None,
    manifest: Manifest = None,
    check: Annotated[
        bool,
        typer.Option(
            "--check", help="Write nothing, and exit 1 if the hash is not the manifest's."
        ),
    ] = False,
) -> None:
    """Build the shipped designs for the ECP5. Each takes some minutes.

    Example: hil bitstream build transmitter
    """
    from hil.cli._fpga import build_images

    raise typer.Exit(build_images(designs or [], manifest, check=check))


@app.command()
def vectors(
    rate: Annotated[float, typer.Option(metavar="MBPS", help="The data rate.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder.", readable=False)],
    phy: PhyName = "802.11a",
    psdu_hex: Annotated[
        str | None, typer.Option(metavar="HEX", help="The PSDU, FCS included.")
    ] = None,
    length: Annotated[
        int | None, typer.Option(metavar="N", help="A random PSDU of so many bytes.")
    ] = None,
    scrambler_seed: Annotated[
        str | None, typer.Option(metavar="BITS", help="By default, the standard's example's.")
    ] = None,
    bits: Annotated[int, typer.Option(metavar="N", min=4, max=31, help="Of I, and of Q.")] = 16,
    options: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="A PHY option, such as window=false."),
    ] = None,
) -> None:
    """Write each stage's golden vectors for $readmemh.

    Example: hil vectors --rate 36 --length 100 --out golden
    """
    from hil.cli._vectors import write_vectors

    write_vectors(
        out, phy_name=phy, rate_mbps=rate, psdu_hex=psdu_hex, length=length,
        scrambler_seed=scrambler_seed, bits=bits, assignments=options or [],
    )  # fmt: skip
