"""What makes a point the same point in another run, and what a run was made with."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from hil.report import wording
from hil.store import PointRecord, Results

_INCIDENTAL = ("image", "frames", "early_stop", "enough_errors")
_WARMER_C = 3


@dataclass(frozen=True, slots=True)
class Named:
    key: str
    label: str
    bench: str
    record: PointRecord


def named_points(results: Results) -> Iterator[Named]:
    def key(point: PointRecord, without: tuple[str, ...]) -> str:
        params = {name: value for name, value in point.params.items() if name not in without}
        return json.dumps([point.test, point.phy, params], sort_keys=True)

    short = [key(point, _INCIDENTAL) for point in results.points]
    counts, seen = Counter(short), Counter[str]()
    for point, name, text in zip(results.points, wording.point_names(results), short, strict=True):
        text = key(point, ()) if counts[text] > 1 else text
        seen[text] += 1
        bench = point.measured_by or results.provenance.bench.name
        yield Named(f"{text}{'+' * (seen[text] - 1)}", wording.full_name(point, name), bench, point)


def circumstances(results: Results) -> dict[str, Any]:
    """What could explain a change."""
    given = results.provenance

    def of_devices(*keys: str) -> str:
        return ", ".join(
            f"{name} {told[key]}"
            for name, told in given.devices.items()
            for key in keys
            if key in told
        )

    temperatures = [
        v for told in given.readings.values() for k, v in told.items() if "temperature" in k
    ]
    benches = {name: bench.sha256 for name, bench in given.benches.items()} or {
        given.bench.name: given.bench.sha256
    }
    images = ", ".join(f"{name} ({entry['sha256'][:8]})" for name, entry in given.images.items())
    return {
        "image": images or of_devices("rtl sha256", "design_id"),
        "firmware": of_devices("firmware"),
        "serial": of_devices("serial"),
        "bench": ", ".join(f"{name} ({digest[:8]})" for name, digest in sorted(benches.items())),
        "plan": given.plan.sha256[:8],
        "calibration": given.calibrated_at,
        "software": given.software.get("sdr-hil"),
        "temperature": max(temperatures, default=None),
    }


def what_changed(before: dict[str, Any], after: dict[str, Any]) -> list[str]:
    told = []
    for name, new in after.items():
        old = before.get(name)
        if name == "temperature":
            if old is not None and new is not None and abs(new - old) >= _WARMER_C:
                told.append(f"temperature: {old:.0f} to {new:.0f} °C")
        elif (old or None) != (new or None):
            told.append(f"{name}: {old or 'none'} to {new or 'none'}")
    return told
