"""Finding the level at which the PER crosses a target, with few frames.

The PER is taken to fall as floor + (1 - floor) (1 - exp(-exp(a - slope x))), which fits coded links
in noise and in fading. The slope and the floor are unknown, and are integrated out on a grid. Each
batch is sent near where the crossing is thought to be, which is where the shape matters least.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from hil.core.arrays import Floats
from hil.measure.intervals import Interval

_GRID, _SLOPES = 320, 24
_FLOORS = np.array([0, 0.2, 0.6])  # shares of the target
_FLOOR_ODDS = np.array([2, 1, 1])
_SURPRISE = 2e-3  # the chance that any frame goes against the curve
_BEYOND = 0.25  # of the range, searched outside each end
_BATCH = (4, 48)
_AIMS = (0.5, 0.1, 0.9)


@dataclass(frozen=True, slots=True)
class Crossing:
    """An end is infinite where the crossing may lie outside the range."""

    value: float
    low: float
    high: float
    count: int

    def interval(self, confidence: float, scale: float = 1.0) -> Interval:
        low, high = (
            self.value + (end - self.value) / math.sqrt(scale) for end in (self.low, self.high)
        )
        return low, high

    def moved(self, *, times: float = 1, plus: float = 0) -> "Crossing":
        low, high = sorted(times * end + plus for end in (self.low, self.high))
        return Crossing(times * self.value + plus, low, high, self.count)


@dataclass
class Search:
    """Higher levels are easier. `resolution` is the half width of the interval to reach."""

    low: float
    high: float
    resolution: float
    target: float
    confidence: float
    tried: dict[float, tuple[int, int]] = field(default_factory=dict)  # bad frames, and all
    _steps: int = 0

    def __post_init__(self) -> None:
        self._update()

    @property
    def frames(self) -> int:
        return sum(frames for _, frames in self.tried.values())

    def add(self, level: float, *, bad: int, frames: int) -> None:
        before = self.tried.get(level, (0, 0))
        self.tried[level], self._steps = (before[0] + bad, before[1] + frames), self._steps + 1
        self._update()

    def next_batch(self) -> tuple[float, int]:
        """A level, and how many frames to send at it."""
        width = (self._quantile(0.9) - self._quantile(0.1)) / self.resolution
        level = self._quantile(_AIMS[self._steps % len(_AIMS)] if width < 8 else 0.5)
        level = round(level / self.resolution * 5) * self.resolution / 5
        frames = max(_BATCH[1] / max(width / 3, 1), _BATCH[0], self.frames / 10)
        return min(max(level, self.low), self.high), round(frames)

    @property
    def crossing(self) -> Crossing:
        tail = (1 - self.confidence) / 2
        low, value, high = map(self._quantile, (tail, 0.5, 1 - tail))
        inside = (min(max(x, self.low), self.high) for x in (value, low, high))
        value, near_low, near_high = inside
        return Crossing(
            value,
            -math.inf if low < self.low else near_low,
            math.inf if high > self.high else near_high,
            self.frames,
        )

    @property
    def done(self) -> bool:
        found = self.crossing
        outside = found.low >= self.high or found.high <= self.low
        narrow = found.high - found.low <= 2 * self.resolution
        return (outside or narrow) and self.frames >= 6 / self.target

    def narrow_for(self, limit: float) -> bool:
        """Asks for half the width if the answer is too wide to say which side of it `limit` is."""
        undecided = self.done and self.crossing.low < limit < self.crossing.high
        self.resolution /= 2 if undecided else 1
        return undecided

    def _quantile(self, share: float) -> float:
        return float(np.interp(share, self._shares, self._edges))

    def _update(self) -> None:
        span = self.high - self.low
        edges = np.linspace(self.low - _BEYOND * span, self.high + _BEYOND * span, _GRID + 1)
        for _ in range(2):  # the second pass adds as many cells again where the first found it
            middles = (edges[1:] + edges[:-1]) / 2
            masses = self._likelihood(middles) * np.diff(edges)
            self._edges, self._shares = edges, np.append(0, np.cumsum(masses)) / masses.sum()
            step = span / _GRID * 3
            edges = np.union1d(
                edges[::4],
                np.linspace(self._quantile(0.001) - step, self._quantile(0.999) + step, _GRID),
            )

    def _likelihood(self, crossings: Floats) -> Floats:
        slopes = np.geomspace(2 / (self.high - self.low), 60 / self.resolution, _SLOPES)[:, None]
        floors = self.target * _FLOORS[:, None, None]
        at_crossing = np.log(-np.log1p(-(self.target - floors) / (1 - floors)))
        at_crossing, reach = at_crossing.astype(np.float32), (1 - floors).astype(np.float32)
        total = np.zeros((floors.size, slopes.size, crossings.size), np.float32)
        for level, (bad, frames) in self.tried.items():
            # Far below -20, denormal numbers would take most of the time.
            exponent = at_crossing - (slopes * (level - crossings)).astype(np.float32)
            good = reach * np.exp(-np.exp(np.clip(exponent, -20, 4)))
            good = np.clip(good, _SURPRISE, 1 - _SURPRISE * self.target)
            total += bad * np.log(1 - good) + (frames - bad) * np.log(good)
        return np.asarray(_FLOOR_ODDS @ np.exp(total - total.max()).sum(axis=1), float)
