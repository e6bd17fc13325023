"""Measuring a link's loss over frequency."""

import secrets
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime

from hil.bench import Bench, Calibration, Conditions, Link, ReceiverErrors, ports
from hil.core.errors import BenchError, InputError, NotApplicable
from hil.measure.transmitter import TransmitterQuality
from hil.phy import EvmOptions, Phy
from hil.procedures import _probes
from hil.procedures._base import PointContext
from hil.procedures._limits import Limits
from hil.procedures._rounds import Rounds

_CONFIDENCE, _RECEIVER_FRAMES = 0.95, 40
_LEVEL_DROPS_DB = (0, 7, 14, 21, 28)
_METER_DB = 0.5  # allowed for full_scale_dbm, which nothing on the bench can check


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
            Conditions(phy.sample_rate_hz, phy.width_hz, frequency_hz), frames=False
        )


def _begin(
    link: Link, phy: Phy, *, frequency_hz: float | None = None, rx_power_dbm: float | None = None
) -> PointContext:
    params = {
        "rate_mbps": phy.rates[0].mbps,
        "length": _probes.FRAME_OCTETS,
        "frames": _probes.FRAMES,
    }
    link.begin_point(
        Conditions(phy.sample_rate_hz, phy.width_hz, frequency_hz, rx_power_dbm, params=params)
    )
    nonce = secrets.randbits(32)
    return PointContext(
        phy,
        link,
        Limits(phy, phy.standard(), {}),
        "interval",
        _CONFIDENCE,
        nonce,
        nonce,
        0,
        lambda _: None,
    )


def measure_receiver(link: Link, phy: Phy) -> ReceiverErrors:
    """Upper bounds: all that is seen is laid to the receiver, and the transmitter's
    declared errors are added.
    """
    assert link.tx
    assert link.frequency_hz
    quality, rate_mbps = TransmitterQuality(phy), phy.rates[0].mbps
    for capture, frame, truth in (
        Rounds(_begin(link, phy), rate_mbps, _probes.FRAME_OCTETS).send(_RECEIVER_FRAMES).measurable
    ):
        quality.add_modulation(
            capture.iq,
            frame,
            phy.inspect(
                capture.iq,
                frame,
                truth,
                sample_rate_hz=capture.sample_rate_hz,
                options=EvmOptions(),
            ),
        )
    evm, offset = (quality.means[name].interval(_CONFIDENCE) for name in ("evm_db", "cfo_hz"))
    if not (evm and offset):
        raise BenchError(
            "too few frames arrived to measure the receiver. Run `hil bringup` to find out why"
        )
    trusted_ppm, usual_dbm, misses = link.tx.radio.reference_ppm, link.settings["rx_power_dbm"], []
    for drop_db in _LEVEL_DROPS_DB:
        with suppress(NotApplicable):
            level = _probes.received_dbfs(_begin(link, phy, rx_power_dbm=usual_dbm - drop_db))
            misses += [(link.input_dbm(level.value) or 0) - link.settings["rx_power_dbm"]] * bool(
                level.count
            )
    own_clock = trusted_ppm is not None and not link.doubts().shared_clock
    return ReceiverErrors(
        identity=link.rx.facts.identity,
        simulated=link.rx.facts.simulated,
        residual_evm_db=min(round(evm[1], 1), -0.1),
        reference_ppm=round(max(map(abs, offset)) / link.frequency_hz * 1e6 + (trusted_ppm or 0), 3)
        if own_clock
        else None,
        level_uncertainty_db=round(_METER_DB + max(misses) - min(misses), 2)
        if len(misses) > 1
        else None,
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
    losses = []
    for frequency_hz in frequencies_hz:
        try:
            level = _probes.received_dbfs(_begin(link, phy, frequency_hz=frequency_hz))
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
