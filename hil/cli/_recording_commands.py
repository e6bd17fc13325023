"""The commands that read and write recordings, and their arguments."""

from pathlib import Path
from typing import Annotated

import typer

from hil.cli._arguments import PhyName, RateMbps, app, complete_format, complete_phy, number_option

File = Annotated[Path, typer.Argument(metavar="FILE", help="The recording.", readable=False)]
Format = Annotated[
    str | None,
    typer.Option(
        metavar="F",
        autocompletion=complete_format,
        help="sigmf, cf32, cf64, ci16, ci8, cu8, npy, npz, mat, wav, text, hex or hex_qi; "
        "big-endian as in ci16_be, real as in ri16. By default, guessed where safe.",
    ),
]
Variable = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="The array, or an archive's recording. Two columns or arrays are given as I,Q.",
    ),
]
Channel = Annotated[
    int | None, typer.Option(metavar="N", min=0, help="Of several, counted from 0.")
]
Bits = Annotated[
    int | None,
    typer.Option(metavar="N", help="The converter's width, which sets full scale, such as 12."),
]
Datatype = Annotated[
    str | None,
    typer.Option(metavar="TYPE", help="What SigMF (by default cf32) or WAV (ci16) is to hold."),
]
If = Annotated[
    float | None, number_option("if_hz", "--if", help="The samples are real, with the signal here.")
]
Offset = Annotated[
    float | None, number_option("offset_hz", help="How far the signal lies above the centre.")
]


@app.command()
def analyze(
    file: File,
    phy: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            autocompletion=complete_phy,
            help="By default, whichever standard PHYs it holds.",
        ),
    ] = None,
    format: Format = None,
    sample_rate: Annotated[
        float | None,
        number_option(
            "sample_rate_hz", help="By default the header's, or else the PHY's base rate."
        ),
    ] = None,
    variable: Variable = None,
    channel: Channel = None,
    bits: Bits = None,
    if_hz: If = None,
    offset: Offset = None,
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
    from hil.cli._source import Placing, Source

    analyze_file(
        file,
        phy,
        format,
        sample_rate,
        options or [],
        as_json=as_json,
        source=Source(variable, channel, bits, Placing(if_hz, offset)),
        all_frames=all_frames,
        psdu_hex=psdu_hex,
        html=html,
        pcap=pcap,
    )


@app.command()
def generate(
    phy: PhyName,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.", readable=False)],
    rate: RateMbps = None,
    psdu_hex: Annotated[
        str | None, typer.Option(metavar="HEX", help="The PSDU, FCS included, sent as given.")
    ] = None,
    length: Annotated[
        int | None,
        typer.Option(metavar="N", help="Random PSDUs of so many bytes, with a good FCS."),
    ] = None,
    frames: Annotated[
        int, typer.Option(metavar="N", min=1, max=10**9, help="How many frames.")
    ] = 1,
    scrambler_seed: Annotated[
        str | None,
        typer.Option(metavar="BITS", help="Such as 1011101. By default each frame has its own."),
    ] = None,
    format: Format = None,
    sample_rate: Annotated[
        float | None, number_option("sample_rate_hz", help="By default the PHY's base rate.")
    ] = None,
    datatype: Datatype = None,
    if_hz: If = None,
    offset: Offset = None,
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
    from hil.cli._source import Placing

    generate_file(
        out, phy_name=phy, rate_mbps=rate, psdu_hex=psdu_hex, length=length, frames=frames,
        scrambler_seed=scrambler_seed, format=format, sample_rate_hz=sample_rate,
        datatype=datatype, placing=Placing(if_hz, offset), assignments=options or [],
    )  # fmt: skip


@app.command()
def convert(
    file: File,
    out: Annotated[Path, typer.Argument(metavar="OUT", help="The file to write.", readable=False)],
    format: Format = None,
    sample_rate: Annotated[
        float | None, number_option("sample_rate_hz", help="Of FILE. By default its header's.")
    ] = None,
    variable: Variable = None,
    channel: Channel = None,
    bits: Bits = None,
    if_hz: If = None,
    offset: Offset = None,
    to: Annotated[
        str | None,
        typer.Option(
            metavar="F",
            autocompletion=complete_format,
            help="OUT's format. By default, as its name says.",
        ),
    ] = None,
    datatype: Datatype = None,
    resample: Annotated[
        float | None, number_option("sample_rate_hz", help="OUT's sample rate.")
    ] = None,
    gain: Annotated[
        float | None, number_option("gain_db", help="By default the level is kept.")
    ] = None,
    phy: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            autocompletion=complete_phy,
            help="Whose frames SigMF marks. By default, the standards'.",
        ),
    ] = None,
    annotate: Annotated[bool, typer.Option(help="Whether to look for frames to mark.")] = True,
) -> None:
    """Write a recording in another format. The options before --to describe FILE.

    Example: hil convert capture.mat capture.sigmf-meta --variable rx --sample-rate 20M
    """
    from hil.cli._convert import Target, convert_file
    from hil.cli._source import Placing, Source
    from hil.iq import format_to_write

    target = Target(out, format_to_write(out, to, flag="--to"), datatype, resample, gain or 0)
    source = Source(variable, channel, bits, Placing(if_hz, offset))
    convert_file(source.open(file, format, sample_rate), target, phy, annotate=annotate)
