"""One measurement over time, as a figure."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from hil.report._plots import INK, LIMIT, as_svg, as_uri, style

_drawing = threading.Lock()  # matplotlib's settings are the process's
_MOST_LABELS = 8


def trend_figure(rows: Sequence[Any], title: str) -> str:
    times = np.array([row.started_at[:19] for row in rows], "datetime64[s]")
    value, low, high, least, most = np.array(
        [(row.value, row.low, row.high, row.limit_min, row.limit_max) for row in rows], float
    ).T
    new_images = [n for n in range(1, len(rows)) if rows[n].image != rows[n - 1].image]
    with _drawing, style():
        figure = Figure((11, 3.8))
        axes = figure.add_axes((0.07, 0.12, 0.92, 0.84))
        axes.fill_between(times, low, high, color=INK, alpha=0.15, linewidth=0, label="Interval")
        axes.plot(
            times,
            value,
            color=INK,
            marker="." if len(rows) <= 120 else "",
            linewidth=1,
            label="Value",
        )
        for n, limit in enumerate(end for end in (least, most) if np.isfinite(end).any()):
            axes.step(
                times, limit, "--", where="mid", color=LIMIT, linewidth=1, label="_" * n + "Limit"
            )
        marks = {
            "Failed": ([row.verdict == "fail" for row in rows], "x", LIMIT),
            "Pinned": ([row.pinned for row in rows], "D", "black"),
        }
        for label, (chosen, marker, colour) in marks.items():
            if any(chosen):
                axes.plot(
                    times[chosen], value[chosen], marker, color=colour, markersize=5, label=label
                )
        if new_images:
            along = axes.get_xaxis_transform()
            axes.vlines(
                times[new_images],
                0,
                1,
                "#7a5200",
                "dotted",
                transform=along,
                linewidth=0.8,
                label="New image",
            )
            for n in new_images if len(new_images) <= _MOST_LABELS else ():
                axes.text(
                    times[n],
                    0.5,
                    f"{rows[n].image}"[:30],
                    transform=along,
                    rotation=90,
                    ha="right",
                    va="center",
                    color="#7a5200",
                )
        axes.xaxis.set_major_locator(locator := AutoDateLocator())  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        axes.set_ylabel(title)
        axes.legend(loc="center left")
        return as_uri(as_svg(figure))
