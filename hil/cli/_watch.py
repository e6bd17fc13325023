"""`hil watch`."""

from collections.abc import Sequence
from contextlib import suppress

from hil.cli._console import inform, warn
from hil.flows import stopping_on_signals
from hil.flows.watch import Watch
from hil.report.wording import SIMULATED


def watch_bench(
    bench: str, phy: str, assignments: Sequence[str], *, rate_mbps: float | None,
    snr_db: float | None, port: int, wait: bool,
) -> None:  # fmt: skip
    given = {f"--set {text}": text for text in assignments}
    for flag, key, value in (("--rate", "rate_mbps", rate_mbps), ("--snr", "snr_db", snr_db)):
        if value is not None:
            given[f"{flag} {value:g}"] = f"{key}={value}"
    watch = Watch(bench, phy, given)
    for warning in watch.warnings:
        warn(warning)

    def ready(address: str) -> None:
        lines = [SIMULATED] * watch.bench.simulated
        lines += [f"Open {address}", "It sends only while that page is open. Ctrl-C stops it."]
        print("\n".join(lines), flush=True)

    with suppress(KeyboardInterrupt), stopping_on_signals():
        watch.serve(port=port, wait=wait, ready=ready, tell=inform)
    inform("Nothing is being sent, and the bench is free.")
