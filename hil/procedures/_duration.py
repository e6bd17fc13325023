"""Roughly how long a plan takes: enough to tell a coffee from a night."""

import math
from collections.abc import Iterable

from hil.procedures._points import Point

# Measured on one core, with the kernels compiled. Hardware's are those of the virtual lab.
_START_S = 10.0
_POINT_S, _HARDWARE_POINT_S = 0.1, 1.0
_SAMPLES_PER_S = 7e6
_SLOWER = {"dsss": 10, "transmitter": 10}  # by the name of a PHY or a procedure
_FEWEST_TO_DECIDE = 30


def rough_duration_s(points: Iterable[Point], *, hardware: bool) -> float:
    point_s = _HARDWARE_POINT_S if hardware else _POINT_S
    return _START_S + sum(point_s + _work_s(point) for point in points)


def _work_s(point: Point) -> float:
    phy, given = point.phy, dict(point.procedure)
    frames, rate_mbps = given.get("frames") or 0, given.get("rate_mbps") or phy.rates[0].mbps
    if given.get("early_stop") or "target_per" in given:  # it ends somewhere between the two
        frames = min(frames, math.sqrt(frames * _FEWEST_TO_DECIDE))
    each = phy.frame_samples(given.get("length") or 100, rate_mbps=rate_mbps) if frames else 0
    samples = frames * each + (given.get("duration_s") or 0) * phy.sample_rate_hz
    slower = max(_SLOWER.get(name, 1) for name in (phy.name, point.test.procedure))
    return float(samples * phy.oversample * slower / _SAMPLES_PER_S)
