"""`hil vectors`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hil.cli._console import counted, printable
from hil.cli._options import build, parse_options, parse_psdu
from hil.core.errors import InputError
from hil.core.files import write_text
from hil.core.plugins import load_plugin
from hil.fpga.vectors import PSDU, as_text
from hil.phy import Phy


def write_vectors(
    folder: Path, *, phy_name: str, rate_mbps: float, psdu_hex: str | None, length: int | None,
    scrambler_seed: str | None, bits: int, assignments: Sequence[str],
) -> None:  # fmt: skip
    options = parse_options(assignments) | (
        {} if scrambler_seed is None else {"scrambler_seed": scrambler_seed}
    )
    phy: Phy = build(load_plugin("phy", phy_name), options)
    if (psdu_hex is None) == (length is None):
        raise InputError("give one of --psdu-hex and --length, to say what the frame carries.")
    if psdu_hex is None:
        phy.frame_samples(length or 0, rate_mbps=rate_mbps)
    psdu = (
        phy.random_psdu(length or 0, np.random.default_rng(0))
        if psdu_hex is None
        else parse_psdu(psdu_hex)
    )
    stages = {PSDU: np.frombuffer(psdu, np.uint8)} | phy.stages(psdu, rate_mbps=rate_mbps)
    if taken := [name for name in stages if (folder / f"{name}.hex").exists()]:
        raise InputError(f"{folder}: it already holds {taken[0]}.hex. Give --out a new folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, values in stages.items():
            write_text(folder / f"{name}.hex", as_text(name, values, bits))
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write to it: {error.strerror}. Give --out another folder."
        ) from None
    what = f"one {phy.name} frame of {counted(len(psdu), 'byte')} at {rate_mbps:g} Mb/s"
    print(printable(f"{folder}: {counted(len(stages), 'file')} for {what}"))
