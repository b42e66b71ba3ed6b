"""Compiled reading of tabulated curves. Each row of a table is a knot."""

import math

import numpy as np
from numpy.typing import NDArray

from tbabm.numerics.formula import AT_ONCE
from tbabm.numerics.jit import inner, njit

Table = NDArray[np.float64]
TIME, VALUE, SLOPE, AREA = range(4)


@inner()
def _piece(table: Table, first: int, stop: int, column: int, x: float) -> int:
    while stop - first > 1:
        middle = (first + stop) // 2
        first, stop = (middle, stop) if table[middle, column] <= x else (first, middle)
    return first


@njit(_nrt=False)
def at(table: Table, first: int, stop: int, time: float) -> float:
    """The value of the curve in the rows `first` to `stop`."""
    i = _piece(table, first, stop, TIME, time)
    return table[i, VALUE] + table[i, SLOPE] * (time - table[i, TIME])


@njit(_nrt=False)
def area(table: Table, first: int, stop: int, time: float) -> float:
    i = _piece(table, first, stop, TIME, time)
    span = time - table[i, TIME]
    return table[i, AREA] + span * (table[i, VALUE] + table[i, SLOPE] * span / 2)


@njit(_nrt=False)
def wait(table: Table, first: int, stop: int, now: float, luck: float) -> float:
    i = _piece(table, first, stop, TIME, now)
    if table[i, SLOPE] == 0:
        # The arithmetic of a constant, so that a scenario repeats its baseline to the last bit.
        value = table[i, VALUE]
        date = now + luck * (0.0 if value >= AT_ONCE else 1 / value if value > 0 else math.inf)
        if i == stop - 1 or date <= table[i + 1, TIME]:
            return date
    goal = area(table, first, stop, now) + luck
    i = _piece(table, first, stop, AREA, goal)
    left, value = goal - table[i, AREA], table[i, VALUE]
    speed = value + math.sqrt(max(value * value + 2 * table[i, SLOPE] * left, 0.0))
    return max(now, table[i, TIME] + 2 * left / speed) if speed > 0 else math.inf


@njit(_nrt=False)
def waits(table: Table, now: Table, luck: Table, dates: Table) -> None:
    for i in range(len(luck)):
        dates[i] = wait(table, 0, len(table), now[i], luck[i])


@njit(_nrt=False)
def areas(table: Table, times: Table, found: Table) -> None:
    for i in range(len(times)):
        found[i] = area(table, 0, len(table), times[i])
