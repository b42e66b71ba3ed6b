"""Contacts, infections and the wait until onset: the compiled part of the epidemic.

Nine infections in ten lead to nothing within a run. So none is a SimPy event: they happen here, in
order of time, between one event of a patient's story and the next.

Contacts are proposed at the highest rate that anyone has, and thinned to the patient's own. They
fall on the same dates and the same people whatever care the patient gets, and a scenario that
shortens an illness only removes some.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tbabm.engines.agents.contacts import Layers, age_band, meet
from tbabm.engines.agents.population import ID_STRIDE
from tbabm.numerics import polyline
from tbabm.numerics.curve import Floats
from tbabm.numerics.jit import njit
from tbabm.numerics.streams import CONTACT, OFFSPRING, derive, uniform

Whole = NDArray[np.int64]

#: Only the first two can be infected.
UNINFECTED, INFECTED, ACTIVE, INCUBATING = range(4)
CAUSES = ("fast_progression", "reactivation", "relapse")
#: The columns of `episodes`. The last four say what the episode is, and the rest how it spreads.
LEVEL, STAGE, CONTACTS, QUEUED, ROW, KEY, STRAIN, CAUSE = range(8)
#: The curves that every model gives, in order. Those of patients' infectiousness follow.
CEILING, HOME, NEAR, PROTECTION, FAST, FAST_BY_AGE, SLOW, SLOW_BY_AGE, INCUBATION = range(9)
#: The entries of `counts`.
QUEUE_LENGTH, EPISODES, RECORDS = range(3)
#: What `spread` returns when it has reached its date, or has run out of room.
REACHED, FULL = -1, -2

RECORD = np.dtype(
    [("time", "f8"), ("person", "i8"), ("source", "i8"),
     ("strain", "u1"), ("detail", "u1"), ("layer", "u1"), ("first", "?")],
    align=True,
)  # fmt: skip


class Spread(NamedTuple):
    #: A binary heap. An item n is episode n's onset, and ~n its next contact.
    dates: Floats
    items: Whole
    #: A row for each episode, made when its onset is first expected.
    episodes: Whole
    records: NDArray[Any]
    counts: Whole
    #: By row of the population: the status, the expected episode or 0, and the times handed on.
    status: NDArray[np.uint8]
    expected: NDArray[np.int32]
    generation: NDArray[np.uint16]
    dies: Floats
    knots: Floats
    #: Where each curve's knots begin.
    curves: Whole
    #: How much each age band mixes, relative to the curves.
    activity: Floats
    end: float
    #: Fast progression is spread evenly over so many years. Slow progression begins after these.
    fast_years: float
    slow_after: float
    by_age: bool
    #: Whether the fast share wait for their onset at the rate `INCUBATION`.
    incubates: bool


@njit(cache=True)
def _at(s: Spread, curve: int, time: float) -> float:
    return polyline.at(s.knots, s.curves[curve], s.curves[curve + 1], time)


@njit(cache=True)
def _wait(s: Spread, curve: int, now: float, luck: float) -> float:
    return polyline.wait(s.knots, s.curves[curve], s.curves[curve + 1], now, luck)


@njit(cache=True, _nrt=False)
def push(dates: Floats, items: Whole, counts: Whole, date: float, item: int) -> None:
    i = counts[QUEUE_LENGTH]
    counts[QUEUE_LENGTH] += 1
    while i and dates[(i - 1) // 2] > date:
        dates[i], items[i] = dates[(i - 1) // 2], items[(i - 1) // 2]
        i = (i - 1) // 2
    dates[i], items[i] = date, item


@njit(cache=True)
def push_all(dates: Floats, items: Whole, counts: Whole, new_dates: Floats, first: int) -> None:
    for n, date in enumerate(new_dates):
        push(dates, items, counts, date, first + n)


@njit(cache=True)
def _pop(dates: Floats, items: Whole, counts: Whole) -> None:
    counts[QUEUE_LENGTH] = last = counts[QUEUE_LENGTH] - 1
    date, item, i = dates[last], items[last], 0
    dates[last] = math.inf
    while 2 * i + 1 < last:
        child = 2 * i + 1 + (dates[2 * i + 2] < dates[2 * i + 1])
        if dates[child] >= date:
            break
        dates[i], items[i], i = dates[child], items[child], child
    if last:
        dates[i], items[i] = date, item


@njit(cache=True, inline="always")
def _infect(
    s: Spread, layers: Layers, source: int, row: int, layer: int, now: float, stream: int
) -> None:
    """A new infection replaces any onset that was to come."""
    episodes, origin = s.episodes, s.episodes[source, ROW]
    record = s.records[s.counts[RECORDS]]
    s.counts[RECORDS] += 1
    record.time, record.layer, record.first = now, layer, s.status[row] == UNINFECTED
    record.person = row + ID_STRIDE * np.int64(s.generation[row])
    record.source = origin + ID_STRIDE * np.int64(s.generation[origin])
    record.strain, record.detail = episodes[source, STRAIN], episodes[source, STAGE]
    s.status[row], s.expected[row] = INFECTED, 0

    age, luck = now - layers.born[row] if s.by_age else 0.0, uniform(stream, 4)
    fast = uniform(stream, 3) < _at(s, FAST, now) * _at(s, FAST_BY_AGE, age)
    if fast and s.incubates:
        s.status[row], date = INCUBATING, _wait(s, INCUBATION, now, -math.log(luck))
    elif fast:
        date = now + s.fast_years * luck
    elif s.by_age:
        level = max(_at(s, SLOW, now), 1e-300)
        date = now - age + _wait(s, SLOW_BY_AGE, age + s.slow_after, -math.log(luck) / level)
    else:
        date = _wait(s, SLOW, now, -math.log(luck))
    if date < s.end and date < s.dies[row]:
        s.expected[row] = new = s.counts[EPISODES]
        s.counts[EPISODES] += 1
        episodes[new, ROW], episodes[new, STRAIN] = row, episodes[source, STRAIN]
        episodes[new, KEY] = derive(episodes[source, KEY], OFFSPRING, episodes[source, CONTACTS])
        episodes[new, CAUSE] = 0 if fast else 1
        push(s.dates, s.items, s.counts, date, new)


# It allocates nothing, and counting references to its two dozen arrays would double its cost.
@njit(cache=True, _nrt=False)
def spread(s: Spread, layers: Layers, until: float) -> tuple[int, float]:
    """Carry on to `until`, or to the next onset. Returns that onset's episode and date."""
    dates, items, episodes, counts = s.dates, s.items, s.episodes, s.counts
    while dates[0] < until:
        now, item = dates[0], items[0]
        if (
            counts[RECORDS] == len(s.records)
            or counts[EPISODES] == len(episodes)
            or counts[QUEUE_LENGTH] + 3 > len(dates)
        ):
            return FULL, now
        _pop(dates, items, counts)
        if item >= 0:
            if s.expected[episodes[item, ROW]] == item:
                return item, now
            continue
        source = ~item
        key, row, level = episodes[source, KEY], episodes[source, ROW], episodes[source, LEVEL]
        if not level:
            episodes[source, QUEUED] = 0
            continue
        # The first item of an infectious spell only starts its chain of contacts.
        stream = derive(key, CONTACT, episodes[source, CONTACTS])
        if episodes[source, QUEUED] == 2 and uniform(stream, 1) * _at(s, CEILING, now) < _at(
            s, level, now
        ):
            met, layer = meet(
                layers, row, now, key, episodes[source, CONTACTS], _at(s, HOME, now),
                _at(s, NEAR, now),
            )  # fmt: skip
            status = s.status[met]
            if status == UNINFECTED or (
                status == INFECTED and uniform(stream, 2) >= _at(s, PROTECTION, now)
            ):
                _infect(s, layers, source, met, layer, now, stream)
        episodes[source, QUEUED] = 2
        episodes[source, CONTACTS] += 1
        luck = -math.log(uniform(derive(key, CONTACT, episodes[source, CONTACTS]), 0))
        if len(s.activity):
            luck /= s.activity[age_band(layers, row, now)]
        date = _wait(s, CEILING, now, luck)
        if date < s.end:
            push(dates, items, counts, date, item)
    return REACHED, until
