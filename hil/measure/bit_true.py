"""A device's taps against the reference model's stages."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.fpga.vectors import Tap
from hil.phy import Finding, Phy

Stages = Mapping[str, NDArray[Any]]


@dataclass(frozen=True, slots=True)
class Comparison:
    wrong_bits: int  # those that are missing or left over included
    error_lsb: float | None  # the largest of any I or Q
    first: Finding | None
    agreed: int  # values before the first difference


def compare(
    phy: Phy, psdu: bytes, taps: Mapping[str, Tap], *, rate_mbps: float, tolerance_lsb: float
) -> Comparison:
    """Against the transmitter that agrees for longest, of all those that the standard allows."""
    best = None
    for allowed in phy.free_choices():
        found = _against(allowed.stages(psdu, rate_mbps=rate_mbps), taps, tolerance_lsb)
        if not found.first:
            return found
        best = found if best is None or found.agreed > best.agreed else best
    assert best
    return best


def _against(stages: Stages, taps: Mapping[str, Tap], tolerance_lsb: float) -> Comparison:
    wrong_bits, agreed, first, errors = 0, 0, None, []
    symbols = next(len(v) for name, v in stages.items() if v.ndim == 2 and "." not in name)
    for stage in (name for name in stages if name in taps):
        tap, own, header = taps[stage], stages[stage].ravel(), stages.get(f"header.{stage}")
        # The header's symbols may pass the same tap.
        readings = [own] if header is None else [own, np.concatenate([header.ravel(), own])]
        wanted, misses, at = max(
            (_misses(tap, x, tolerance_lsb) for x in readings), key=lambda r: r[2]
        )
        if tap.scale:
            errors.append(float(misses.max(initial=0)))
        else:
            wrong_bits += int(misses.sum()) + abs(tap.values.size - wanted.size)
        if first is None:
            agreed += at
            if at < max(wanted.size, tap.values.size):
                framed = stage not in ("preamble", "header", "waveform") and "." not in stage
                first = _finding(
                    stage, tap, wanted, at, wanted.size - own.size, own.size // symbols * framed
                )
    return Comparison(wrong_bits, max(errors, default=None), first, agreed)


def _misses(
    tap: Tap, reference: NDArray[Any], tolerance_lsb: float
) -> tuple[NDArray[Any], NDArray[Any], int]:
    """What was wanted, by how much each value misses it, and where the first wrong one is."""
    wanted, size = reference * (tap.scale or 1), min(reference.size, tap.values.size)
    difference = tap.values[:size].astype(complex) - wanted[:size]
    misses = np.maximum(np.abs(difference.real), np.abs(difference.imag))
    wrong = np.flatnonzero(misses > (tolerance_lsb if tap.scale else 0))
    return wanted, misses, int(wrong[0]) if wrong.size else size


def _finding(
    stage: str, tap: Tap, wanted: NDArray[Any], at: int, header: int, width: int
) -> Finding:
    unit = "bit" if not tap.scale else "tone" if stage.endswith(("mapper", "pilots")) else "sample"
    symbol, place = divmod(at - header, width) if width and at >= header else (None, at)
    where = f"{unit} {place}" + (
        f" of DATA symbol {symbol}" if symbol is not None else " of the header" * bool(header)
    )

    def told(values: NDArray[Any]) -> str:
        if at >= values.size:
            return "nothing"
        return f"({values[at].real:z.0f}, {values[at].imag:z.0f})" if tap.scale else str(values[at])

    detail = (
        f"The first difference is in the {stage}, at {where}, counting from 0: the device gives "
        f"{told(tap.values)}, and the reference model {told(wanted)}. Check that stage, and any "
        "before it that has no tap."
    )
    values: dict[str, int | float | str] = {unit: place} | (
        {} if symbol is None else {"symbol": symbol}
    )
    return Finding("transmitter_bug", stage, detail, values)
