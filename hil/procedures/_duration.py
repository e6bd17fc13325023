"""Roughly how long a plan takes: enough to tell a coffee from a night."""

from collections.abc import Iterable

from hil.procedures._points import Point

# Measured on two cores, with the kernels compiled.
_START_S = 15.0
_POINT_S, _HARDWARE_POINT_S = 0.2, 1.0
_SAMPLES_PER_S, _HARDWARE_SAMPLES_PER_S = 8e6, 2e6


def rough_duration_s(points: Iterable[Point], *, hardware: bool) -> float:
    """If each point sends all its frames. Searches and early stops may end much sooner."""
    point_s = _HARDWARE_POINT_S if hardware else _POINT_S
    speed = _HARDWARE_SAMPLES_PER_S if hardware else _SAMPLES_PER_S
    return _START_S + sum(point_s + _samples(point) / speed for point in points)


def _samples(point: Point) -> float:
    phy, given = point.phy, dict(point.procedure)
    rate_mbps = given.get("rate_mbps") or phy.rates[0].mbps
    frames = given.get("frames") or 0
    each = phy.frame_samples(given.get("length") or 100, rate_mbps=rate_mbps) if frames else 0
    return (
        float(frames * each + (given.get("duration_s") or 0) * phy.sample_rate_hz) * phy.oversample
    )
