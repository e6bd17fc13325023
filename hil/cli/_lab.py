"""`hil lab`."""

import signal
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from hil.cli._console import printable, warn
from hil.core.document import to_yaml
from hil.core.errors import InputError
from hil.core.files import write_text
from hil.flows import load_bench, stopping_on_signals


def keep_lab_running(name: str, overrides: Sequence[str], out: Path | None) -> None:
    bench = load_bench(name, overrides)
    if not bench.lab:
        raise InputError(f"{name} has no `virtual` device to emulate. Try virtual-pluto.")
    if out and (out.exists() or not out.parent.is_dir()):
        raise InputError(
            f"{out}: it already exists, or its folder does not. Give --out a new file."
        )
    for warning in bench.warnings:
        warn(warning)
    with suppress(KeyboardInterrupt), stopping_on_signals(), ExitStack() as stack:
        addresses = stack.enter_context(bench.lab.running())
        file = out or Path(
            stack.enter_context(tempfile.TemporaryDirectory(prefix="hil-lab-")), "bench.yaml"
        )
        write_text(file, to_yaml(bench.connected_to(addresses)))
        stack.callback(file.unlink, missing_ok=True)  # its addresses end with the lab
        lines = [f"The emulators of {bench.file.name} are running, on this machine only:"]
        for device, keys in addresses.items():
            lines += [f"  {device}: {key} {value}" for key, value in keys.items()]
        lines += [f"Use them with: hil run smoke --bench {file}", "Press Ctrl-C to stop."]
        print(printable("\n".join(lines)), flush=True)
        while True:
            signal.pause()
