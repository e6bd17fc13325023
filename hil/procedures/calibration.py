"""Measuring a link's loss over frequency."""

import secrets
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime

from hil.bench import Bench, Calibration, Conditions, Link, ports
from hil.core.errors import BenchError, InputError, NotApplicable
from hil.phy import Phy
from hil.procedures import _probes
from hil.procedures._base import PointContext


def check_calibratable(bench: Bench, phy: Phy, frequencies_hz: Sequence[float]) -> None:
    link, rx = bench.file.link, bench.devices[bench.file.link.rx]
    if not (rx.hardware and link.tx and rx.offers(ports.SampleSource)):
        raise InputError(
            f"{bench.file.name} has no link to calibrate. It takes a real or emulated transmitter, "
            "and a receiver that gives samples."
        )
    if rx.radio.full_scale_dbm is None:
        raise InputError(
            f"{link.rx} is the meter, and has no full_scale_dbm. "
            "Give the input that reads 0 dBFS at a gain of 0 dB."
        )
    for frequency_hz in frequencies_hz:
        bench.check_sending(
            Conditions(phy.sample_rate_hz, phy.min_sample_rate_hz, frequency_hz), frames=False
        )


def calibrate(
    bench: Bench,
    link: Link,
    phy: Phy,
    frequencies_hz: Sequence[float],
    *,
    tell: Callable[[float, float], None],
) -> Calibration:
    """The loss with the attenuator at 0 dB, by the two ends' declared levels."""
    assert link.tx
    losses, nonce = [], secrets.randbits(32)
    context = PointContext(
        phy, link, lambda _: {}, "interval", 0.95, nonce, nonce, 0, lambda _: None
    )
    for number, frequency_hz in enumerate(frequencies_hz):
        params = {
            "rate_mbps": phy.rates[0].mbps,
            "length": _probes.FRAME_OCTETS,
            "frames": _probes.FRAMES,
        }
        link.begin_point(
            Conditions(phy.sample_rate_hz, phy.min_sample_rate_hz, frequency_hz, params=params)
        )
        try:
            level = _probes.received_dbfs(replace(context, point_id=number))
        except NotApplicable as why:
            raise BenchError(str(why)) from None
        if not level.count:
            raise BenchError(
                f"nothing arrived at {frequency_hz / 1e6:g} MHz. Run `hil bringup` to find out why"
            )
        sent_dbm = link.settings["tx_power_dbm"] - link.settings.get("attenuation_db", 0)
        losses.append((frequency_hz, round(sent_dbm - (link.input_dbm(level.value) or 0), 2)))
        tell(*losses[-1])
    return Calibration(
        measured_at=datetime.now(UTC),
        simulated=link.tx.facts.simulated,
        path=bench.calibrated_path,
        transmitter=link.tx.facts.identity,
        loss_db_by_hz=losses,
    )
