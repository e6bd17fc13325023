"""`hil calibrate`."""

from collections.abc import Sequence

import numpy as np

from hil.bench import Bench
from hil.cli._console import inform, printable, warn
from hil.core.errors import InputError
from hil.core.plugins import load_plugin
from hil.flows import load_bench, stopping_on_signals
from hil.procedures.calibration import calibrate, check_calibratable, measure_receiver
from hil.report.wording import SIMULATED, pairs

_DEFAULT_REACH_HZ = 50e6
_SURPRISE_DB = 1.0


def calibrate_bench(
    name: str,
    overrides: Sequence[str],
    *,
    start_hz: float | None,
    stop_hz: float | None,
    points: int,
    receiver: bool,
    wait: bool,
) -> None:
    bench, phy = load_bench(name, overrides), load_plugin("phy", "802.11a")()
    check_calibratable(bench, phy, [])
    low_hz, high_hz = _usual_range(bench, phy.sample_rate_hz / 2)
    low_hz, high_hz = (
        low_hz if start_hz is None else start_hz,
        high_hz if stop_hz is None else stop_hz,
    )
    if not 0 < low_hz <= high_hz < 1e12:
        raise InputError(
            f"the range is {low_hz:g} to {high_hz:g} Hz. Give --start and --stop in Hz, "
            "the lower first."
        )
    frequencies_hz = sorted(set(np.linspace(low_hz, high_hz, points).round().tolist()))
    check_calibratable(bench, phy, frequencies_hz)
    if bench.simulated:
        print(SIMULATED)
    with stopping_on_signals(), bench.opened(wait=wait, tell=inform) as link:
        measured = calibrate(
            bench, link, phy, frequencies_hz,
            tell=lambda hz, loss_db: print(f"{hz / 1e6:10.3f} MHz  {loss_db:6.2f} dB", flush=True),
        )  # fmt: skip
        if receiver:
            errors = measure_receiver(link, phy)
            measured = measured.model_copy(update={"receiver": errors})
            print(
                "The receiver's own errors are at most: "
                f"{pairs(errors.model_dump(exclude={'identity', 'simulated'}))}"
            )
        elif bench.calibration:
            measured = measured.model_copy(update={"receiver": bench.calibration.receiver})
    measured.save(bench.calibration_file)
    declared_db, least_db = (
        bench.file.link.loss_db or 0,
        min(db for _, db in measured.loss_db_by_hz),
    )
    print(printable(f"The bench declares {declared_db:g} dB. Saved as {bench.calibration_file}"))
    if least_db < declared_db - _SURPRISE_DB:
        warn(
            f"the loss is as low as {least_db:.1f} dB. Check the pad, and correct loss_db: "
            "RF safety rests on it."
        )


def _usual_range(bench: Bench, half_width_hz: float) -> tuple[float, float]:
    link = bench.file.link
    centre_hz = link.frequency_hz or 0
    reach_hz = min(_DEFAULT_REACH_HZ, centre_hz / 10)
    low_hz, high_hz = centre_hz - reach_hz, centre_hz + reach_hz
    for band in link.allowed if link.kind == "air" else ():
        if band.low_hz <= centre_hz <= band.high_hz:
            inside = (
                min(band.low_hz + half_width_hz, centre_hz),
                max(band.high_hz - half_width_hz, centre_hz),
            )
            return max(low_hz, inside[0]), min(high_hz, inside[1])
    return low_hz, high_hz
