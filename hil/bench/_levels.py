"""The link budget: which gains give a level, and whether that level is safe. Pure functions."""

import math
from dataclasses import dataclass

import numpy as np

from hil.bench._driver import Driver, Steps
from hil.bench._schema import LinkFile
from hil.bench._signals import Burst
from hil.core.errors import NotApplicable, Refused
from hil.measure.levels import db

FRAME_DBFS = -15.0  # at the DAC, which leaves room for OFDM's peaks
_DAC_PEAK_DBFS = -1.0
_BACKOFF_DB = 10.0  # from the most TX gain, where an amplifier is still linear
_MODEM_PEAK_DB = 10.0
_REACH_DB = 0.5
_RX_PEAK_DBFS, _RX_CLIPS_DBFS, _RX_WEAK_DBFS = -8.0, -0.2, -22.0


@dataclass(frozen=True, slots=True)
class Drive:
    """What goes into the transmitter, in dB of its full output."""

    frame_db: float = 0.0
    total_db: float = 0.0  # with any noise that was added
    peak_db: float = _MODEM_PEAK_DB
    trims: bool = False  # whether it can be made lower, as samples can

    @classmethod
    def of(cls, burst: Burst, *, noise_power: float) -> "Drive":
        """For the burst at the highest level that the DAC should be given."""
        frame_db, peak_db = db(burst.frame_power), 2 * db(float(np.abs(burst.iq).max()))
        gain_db = min(FRAME_DBFS - frame_db, _DAC_PEAK_DBFS - peak_db)
        total_db = db(burst.frame_power + noise_power)
        return cls(frame_db + gain_db, total_db + gain_db, peak_db + gain_db, trims=True)


@dataclass(frozen=True, slots=True)
class Levels:
    tx_gain_db: float | None
    attenuation_db: float | None
    frame_dbfs: float  # at the DAC
    tx_power_dbm: float
    rx_power_dbm: float
    rx_peak_dbm: float


def plan_levels(
    link: LinkFile,
    tx: Driver,
    attenuations: Steps | None,
    drive: Drive,
    *,
    loss_db: float,
    rx_power_dbm: float | None,
    attenuation_db: float | None,
    tx_gain_db: float | None,
    ceiling_dbm: float,
) -> Levels:
    """The attenuator does what it can, then the TX gain, then the samples' scale."""
    assert tx.radio.max_output_dbm is not None
    gains, gain_db = tx.facts.tx_gains, tx.radio.tx_gain_db if tx_gain_db is None else tx_gain_db
    at_0_dbm = tx.radio.max_output_dbm - (gains.high if gains else 0) + drive.frame_db
    if gain_db is not None and not (gains and gains.low <= gain_db <= gains.high):
        span = f"goes from {gains.low:g} to {gains.high:g} dB" if gains else "cannot be set"
        raise Refused(f"tx_gain_db is {gain_db:g}, and {link.tx}'s gain {span}")
    if attenuation_db is not None and not (
        attenuations and attenuation_db == attenuations.floor(attenuation_db)
    ):
        raise NotApplicable(f"the link has no attenuator with a step at {attenuation_db:g} dB")
    wanted_dbm = link.rx_power_dbm if rx_power_dbm is None else rx_power_dbm
    surplus_db = at_0_dbm - loss_db - wanted_dbm  # at a gain of 0 dB and no attenuation
    most_db = ceiling_dbm - (at_0_dbm - drive.frame_db + drive.total_db)
    free = gains is not None and gain_db is None
    if gains and free:
        gain_db = gains.floor(min(gains.high - _BACKOFF_DB, most_db))
    if attenuation_db is not None and rx_power_dbm is None:
        free = False  # a sweep of the attenuator must not be undone by the gain
    elif attenuation_db is None and attenuations:
        ideal_db = surplus_db + (gain_db or 0)
        attenuation_db = attenuations.floor(ideal_db + attenuations.step / 2 * (not drive.trims))
    surplus_db -= attenuation_db or 0
    if gains and free and not -1e-6 <= (surplus_db + (gain_db or 0)) / gains.step < 1:
        rounding_db = gains.step * (0.999 if drive.trims else 0.5)
        gain_db = gains.floor(min(rounding_db - surplus_db, most_db))
    miss_db = surplus_db + (gain_db or 0)
    # More than a step's worth would cost the DAC's resolution.
    trim_db = min(max(miss_db, 0), 3) if drive.trims and rx_power_dbm is not None else 0
    got_dbm = wanted_dbm + miss_db - trim_db
    if rx_power_dbm is not None and abs(got_dbm - rx_power_dbm) > _REACH_DB:
        raise NotApplicable(
            f"the link cannot give {rx_power_dbm:g} dBm: its nearest level is {got_dbm:.1f} dBm"
        )
    return Levels(
        gain_db, attenuation_db, drive.frame_db - trim_db, at_0_dbm + (gain_db or 0) - trim_db,
        got_dbm, got_dbm + drive.peak_db - drive.frame_db,
    )  # fmt: skip


def allowed_dbm(link: LinkFile, frequency_hz: float, width_hz: float) -> float:
    """The most that may be sent there. A cable has no such limit."""
    if link.kind != "air":
        return math.inf
    low_hz, high_hz = frequency_hz - width_hz / 2, frequency_hz + width_hz / 2
    bands = [b for b in link.allowed if b.low_hz <= low_hz and high_hz <= b.high_hz]
    if not bands:
        raise Refused(
            f"nothing was sent: {low_hz / 1e6:g} to {high_hz / 1e6:g} MHz is outside the bands "
            "that the link allows over the air. Change frequency_hz, or link.allowed"
        )
    return max(band.max_dbm for band in bands)


def check_safe(
    link: LinkFile, rx: Driver, levels: Levels, drive: Drive, *, ceiling_dbm: float
) -> None:
    assert link.loss_db is not None
    assert rx.radio.max_input_dbm is not None
    sent_dbm = levels.tx_power_dbm + drive.total_db - drive.frame_db
    if sent_dbm > ceiling_dbm + 1e-6:
        raise Refused(
            f"nothing was sent: {sent_dbm:.1f} dBm is above the {ceiling_dbm:g} dBm that the link "
            "allows over the air. Lower the TX gain"
        )
    # A calibration may show less loss than was declared, and is never trusted to show more.
    declared_db = link.loss_db + (levels.attenuation_db or 0)
    peak_dbm = max(
        levels.rx_peak_dbm, levels.tx_power_dbm + drive.peak_db - drive.frame_db - declared_db
    )
    if peak_dbm > rx.radio.max_input_dbm:
        raise Refused(
            f"nothing was sent: peaks of {peak_dbm:.1f} dBm would reach {link.rx}, whose maximum "
            f"input is {rx.radio.max_input_dbm:g} dBm. Lower the level, or add a pad and declare it"
        )


def rx_gain_for(rx: Driver, peak_dbm: float, correction_db: float) -> float | None:
    gains, fixed_db = rx.facts.rx_gains, rx.radio.rx_gain_db
    if fixed_db is not None or not gains:
        return fixed_db
    return gains.floor(_RX_PEAK_DBFS - peak_dbm + (rx.radio.full_scale_dbm or 0) + correction_db)


def rx_gain_change_db(iq: np.ndarray) -> float:
    """What a capture's level asks of the RX gain. It looks at nothing else."""
    numbers = iq.view(np.float32)
    peak_dbfs = 2 * db(float(max(numbers.max(), -numbers.min())))
    if peak_dbfs > _RX_CLIPS_DBFS:
        return -12.0
    return min(_RX_PEAK_DBFS - peak_dbfs, 40) if peak_dbfs < _RX_WEAK_DBFS else 0.0
