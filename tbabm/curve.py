"""A formula of the date, tabulated so that agents can read it and wait on it quickly."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from tbabm.formula import AT_ONCE, INSTANT, Formula, Quantity, turning_points, value_at

Floats = NDArray[np.float64]

#: A curved stretch is followed by straight pieces this many years long, and at least 64 of them.
_PIECE_YEARS = 1 / 52


class Curve:
    """A constant. As a hazard, `wait` inverts its integral exactly."""

    varies = False

    def __init__(self, value: float) -> None:
        self.first = self.highest = value
        self._mean = 0.0 if value >= AT_ONCE else 1 / value if value > 0 else math.inf

    def at(self, time: float) -> float:
        return self.first

    def wait(self, now: float, luck: float) -> float:
        """The date at which the integral from `now` reaches `luck`, a positive number.

        A unit exponential `luck` makes the curve a hazard. Any other of mean 1 gives a wait of
        that shape with a mean of 1 / rate.
        """
        return now + luck * self._mean

    def waits(self, now: Floats | float, luck: Floats) -> Floats:
        """`wait` for many people at once."""
        return now + luck * self._mean

    def integral(self, start: float, end: float) -> float:
        return self.first * (end - start)


class Polyline(Curve):
    """Straight pieces between knots, and level after the last."""

    varies = True

    def __init__(self, times: list[float], values: list[float]) -> None:
        super().__init__(values[0])
        self.highest = max(values)
        self._times, self._values = times, values
        pieces = list(pairwise(zip(times, values, strict=True)))
        self._slopes = [(v1 - v0) / (t1 - t0) for (t0, v0), (t1, v1) in pieces] + [0.0]
        areas = ((v0 + v1) / 2 * (t1 - t0) for (t0, v0), (t1, v1) in pieces)
        self._areas = list(accumulate(areas, initial=0.0))
        # Until here the arithmetic is the constant's, so that a scenario repeats its baseline
        # to the last bit before it starts.
        self._level_until = next(t for t, slope in zip(times, self._slopes, strict=True) if slope)

    def at(self, time: float) -> float:
        i = bisect_right(self._times, time) - 1
        return self._values[i] + self._slopes[i] * (time - self._times[i])

    def _area(self, time: float) -> float:
        i = bisect_right(self._times, time) - 1
        span = time - self._times[i]
        return self._areas[i] + span * (self._values[i] + self._slopes[i] * span / 2)

    def wait(self, now: float, luck: float) -> float:
        if (date := now + luck * self._mean) <= self._level_until:
            return date
        area = self._area(now) + luck
        i = bisect_right(self._areas, area) - 1
        left, value = area - self._areas[i], self._values[i]
        speed = value + math.sqrt(max(value * value + 2 * self._slopes[i] * left, 0.0))
        return max(now, self._times[i] + 2 * left / speed) if speed > 0 else math.inf

    def waits(self, now: Floats | float, luck: Floats) -> Floats:
        times, values, slopes, areas = map(
            np.array, (self._times, self._values, self._slopes, self._areas)
        )
        i = np.searchsorted(times, now, side="right") - 1
        span = now - times[i]
        area = areas[i] + span * (values[i] + slopes[i] * span / 2) + luck
        i = np.searchsorted(areas, area, side="right") - 1
        left = area - areas[i]
        speed = values[i] + np.sqrt(np.maximum(values[i] ** 2 + 2 * slopes[i] * left, 0.0))
        later = times[i] + np.divide(2 * left, speed, np.full_like(left, np.inf), where=speed > 0)
        level = super().waits(now, luck)
        return np.where(level <= self._level_until, level, np.maximum(now, later))

    def integral(self, start: float, end: float) -> float:
        if end <= self._level_until:
            return super().integral(start, end)
        return self._area(end) - self._area(start)


def tabulate(quantity: Quantity, start: float, end: float) -> Curve:
    """The quantity between two dates."""
    if not isinstance(quantity, Formula):
        return Curve(quantity)
    corners = [start, *(t for t in turning_points([quantity]) if start < t < end), end]
    times = [start]
    for a, b in pairwise(corners):
        probe = value_at(quantity, np.linspace(a, b, 5))
        straight = b - a < 10 * INSTANT or np.allclose(np.diff(probe, 2), 0, atol=1e-12)
        pieces = 1 if straight else max(64, math.ceil((b - a) / _PIECE_YEARS))
        times += np.linspace(a, b, pieces + 1)[1:].tolist()
    values = value_at(quantity, np.array(times)).tolist()
    return Curve(values[0]) if len(set(values)) == 1 else Polyline(times, values)


class Choice:
    """Picks one of several options by shares that sum to 1."""

    def __init__(self, shares: Sequence[Curve]) -> None:
        self._shares = shares
        self._fixed = None if any(s.varies for s in shares) else self._bounds(0.0)

    def _bounds(self, time: float) -> list[float]:
        return list(accumulate(share.at(time) for share in self._shares))

    def pick(self, time: float, luck: float) -> int:
        bounds = self._fixed or self._bounds(time)
        return bisect_right(bounds, luck * bounds[-1])
