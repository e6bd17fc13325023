"""Running statistics over frames, each able to give its confidence interval.

Every `interval` takes a `scale`: the interval that so many times as many frames would give if
they behaved the same. That is how an inconclusive point says how many frames would settle it.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Protocol, Self

import numpy as np
import scipy

from hil.core.arrays import Floats

Interval = tuple[float, float]
_FIRST_LOOK = 32


class Statistic(Protocol):
    @property
    def count(self) -> int:
        """The frames behind it."""

    @property
    def value(self) -> float: ...

    def interval(self, confidence: float, scale: float = 1.0) -> Interval | None:
        """None where the frames are too few to give one."""


@dataclass(frozen=True, slots=True)
class Tally:
    """A count, or another value that is taken as exact."""

    value: float
    count: int = 1

    def interval(self, confidence: float, scale: float = 1.0) -> Interval:
        return self.value, self.value


@dataclass(frozen=True, slots=True)
class Proportion:
    """Events in independent trials, with the Clopper-Pearson interval.

    >>> [round(end, 4) for end in Proportion(events=0, count=10).interval(0.95)]
    [0.0, 0.3085]
    """

    events: int
    count: int

    @property
    def value(self) -> float:
        return self.events / self.count

    def interval(self, confidence: float, scale: float = 1.0) -> Interval:
        tail, hits, misses = (1 - confidence) / 2, self.events, self.count - self.events
        hits_, misses_ = hits * scale, misses * scale
        low = scipy.special.betaincinv(hits_, misses_ + 1, tail) if hits else 0.0
        high = scipy.special.betaincinv(hits_ + 1, misses_, 1 - tail) if misses else 1.0
        return float(low), float(high)


@dataclass(slots=True)
class BitErrors:
    """A bit error rate, with the frame as the independent unit, since errors come in bursts.

    The interval is Gaffke's for the mean of a bounded variable: the frames' error rates are given
    random Dirichlet weights, together with one imagined frame that is as bad as a lost one for
    the upper end, and perfect for the lower. Where frames are either lost or perfect, that is
    Clopper-Pearson. The imagined frame stands for the rare bad one that has not yet been seen.
    """

    bits_per_frame: int
    frames_by_errors: Counter[float] = field(default_factory=Counter)

    def add(self, errors: float, *, frames: int = 1) -> None:
        if frames:
            self.frames_by_errors[errors] += frames

    @property
    def count(self) -> int:
        return self.frames_by_errors.total()

    @property
    def value(self) -> float:
        errors = sum(errors * frames for errors, frames in self.frames_by_errors.items())
        return errors / (self.count * self.bits_per_frame)

    def interval(self, confidence: float, scale: float = 1.0) -> Interval:
        rates = np.array(list(self.frames_by_errors)) / self.bits_per_frame
        weights = np.append(np.array(list(self.frames_by_errors.values())) * scale, 1.0)
        tail, worst = (1 - confidence) / 2, max(0.5, rates.max())
        low = -_upper_quantile(-np.append(rates, 0.0), weights, tail)
        high = _upper_quantile(np.append(rates, worst), weights, tail)
        return min(abs(low), self.value), max(high, self.value)


def _upper_quantile(values: Floats, weights: Floats, tail: float) -> float:
    """Of the Dirichlet-weighted mean of `values`, by Lugannani and Rice's saddlepoint formula."""
    mean, top = float(np.average(values, weights=weights)), float(values.max())
    if values.min() == top:
        return top
    if np.unique(values).size == 2:  # a beta distribution, so there is no need to approximate
        upper = weights[values == top].sum()
        share = scipy.special.betaincinv(upper, weights.sum() - upper, 1 - tail)
        return float(values.min() + (top - values.min()) * share)

    def excess(level: float) -> float:
        # The mean exceeds `level` when a sum of gamma variables with these factors is positive.
        gaps = (values - level) / (top - level)
        tilt = scipy.optimize.brentq(lambda t: weights @ (gaps / (1 - t * gaps)), 0, 1 - 1e-15)
        r = math.sqrt(2 * weights @ np.log1p(-tilt * gaps))
        v = tilt * math.sqrt(weights @ (gaps / (1 - tilt * gaps)) ** 2)
        density = math.exp(-r * r / 2) / math.sqrt(2 * math.pi)
        return float(scipy.special.ndtr(-r) + density * (1 / v - 1 / r) - tail)

    spread = math.sqrt(np.average((values - mean) ** 2, weights=weights) / (weights.sum() + 1))
    near, far = mean + min(0.05 * spread, (top - mean) / 2), top - 1e-9 * (top - mean)
    if excess(far) > 0:
        return top
    return (
        near
        if excess(near) < 0
        else float(scipy.optimize.brentq(excess, near, far, xtol=1e-6 * spread))
    )


@dataclass(slots=True)
class Mean:
    """The mean of a value that each frame gives, with Student's t interval."""

    count: int = 0
    mean: float = 0.0
    _squares: float = 0.0

    @classmethod
    def of(cls, values: Iterable[float]) -> Self:
        mean = cls()
        for value in values:
            mean.add(value)
        return mean

    def add(self, value: float) -> None:
        self.count += 1
        step = value - self.mean
        self.mean += step / self.count
        self._squares += step * (value - self.mean)

    @property
    def value(self) -> float:
        return self.mean

    def interval(self, confidence: float, scale: float = 1.0) -> Interval | None:
        if self.count < 2:
            return None
        frames = self.count * scale
        error = math.sqrt(self._squares / (self.count - 1) / frames)
        half = self._on_scale(
            error * float(scipy.special.stdtrit(frames - 1, (1 + confidence) / 2))
        )
        return self.value - half, self.value + half

    def _on_scale(self, error: float) -> float:
        return error


class PowerMean(Mean):
    """The mean of powers, in dB. It is never below the mean of their dB values."""

    _FLOOR = 1e-15

    @property
    def value(self) -> float:
        return 10 * math.log10(max(self.mean, self._FLOOR))

    def _on_scale(self, error: float) -> float:
        return 10 / math.log(10) * error / max(self.mean, self._FLOOR)


@dataclass(frozen=True, slots=True)
class Estimate:
    """A value with a standard error, from so many independent parts."""

    value: float
    error: float
    count: int

    def interval(self, confidence: float, scale: float = 1.0) -> Interval | None:
        if self.count < 2:
            return None
        half = (
            self.error
            / math.sqrt(scale)
            * float(scipy.special.stdtrit(self.count * scale - 1, (1 + confidence) / 2))
        )
        return self.value - half, self.value + half


def jackknife(parts: Floats, measure: Callable[[Floats], float]) -> Estimate:
    """`measure` of the parts' mean, with the error that leaving out each part in turn implies.

    >>> round(jackknife(np.array([[1.0], [2], [3]]), lambda mean: mean[0]).error ** 2, 6)
    0.333333
    """
    count, total = len(parts), parts.sum(axis=0)
    if count < 2:
        return Estimate(measure(total) if count else math.nan, math.nan, count)
    others = [measure((total - part) / (count - 1)) for part in parts]
    return Estimate(
        float(measure(total / count)), float(np.std(others) * math.sqrt(count - 1)), count
    )


@dataclass(frozen=True, slots=True)
class Mapped:
    """A statistic on another scale, or with room added for what the bench cannot know."""

    statistic: Statistic
    value: float
    ends: Callable[[float, float], Interval]

    @classmethod
    def linear(
        cls, statistic: Statistic, *, times: float = 1, plus: float = 0, doubt: float = 0
    ) -> Self:
        def ends(*given: float) -> Interval:
            low, high = given if times >= 0 else given[::-1]
            return low * times + plus - doubt, high * times + plus + doubt

        return cls(statistic, statistic.value * times + plus, ends)

    @property
    def count(self) -> int:
        return self.statistic.count

    def interval(self, confidence: float, scale: float = 1.0) -> Interval | None:
        inner = self.statistic.interval(confidence, scale)
        return inner and self.ends(*inner)


def looks(frames: int, confidence: float, *, early_stop: bool) -> list[tuple[int, float]]:
    """The frame counts at which a point may end, and the confidence to use at each.

    The risks of all the looks add up to 1 - confidence, half of it on the last. So the interval
    holds at whichever look the point ends, for whatever reason.

    >>> [(n, round(level, 4)) for n, level in looks(100, 0.95, early_stop=True)]
    [(32, 0.9875), (64, 0.9875), (100, 0.975)]
    """
    early = [_FIRST_LOOK << n for n in range(64) if early_stop and _FIRST_LOOK << n < frames]
    if not early:
        return [(frames, confidence)]
    risk = (1 - confidence) / 2
    return [*((count, 1 - risk / len(early)) for count in early), (frames, 1 - risk)]
