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

from tbabm.engines.agents import agenda
from tbabm.engines.agents.agenda import Agenda, enter, take
from tbabm.engines.agents.contacts import Layers, age_band, meet
from tbabm.engines.agents.households import OCCUPANT
from tbabm.engines.agents.population import ID_STRIDE
from tbabm.numerics import polyline
from tbabm.numerics.curve import Floats
from tbabm.numerics.jit import inner, njit
from tbabm.numerics.prefetch import prefetch
from tbabm.numerics.streams import CONTACT, OFFSPRING, derive, uniform

Whole = NDArray[np.int64]
#: An episode's number and date; its person, row and key; their date of death; its strain and cause.
Onset = tuple[int, float, int, int, int, float, int, int]

#: Only the first two can be infected.
UNINFECTED, INFECTED, ACTIVE, INCUBATING = range(4)
CAUSES = ("fast_progression", "reactivation", "relapse")
#: The columns of `episodes`. The last four say what the episode is, and the rest how it spreads.
LEVEL, STAGE, CONTACTS, QUEUED, ROW, KEY, STRAIN, CAUSE = range(8)
#: The curves that every model gives, in order. Those of patients' infectiousness follow.
CEILING, HOME, NEAR, PROTECTION, FAST, FAST_BY_AGE, SLOW, SLOW_BY_AGE, INCUBATION = range(9)
#: The entries of `counts`.
EPISODES, RECORDS = range(2)
#: What can be in the queue. The last three change how an episode spreads, and two also end it.
ONSET, FIRST_CONTACT, NEXT_CONTACT, STAGE_CHANGE, RECOVERY, CLEARANCE = range(6)
#: What `spread` gives for an episode's number when it has reached its date, or has run out of room.
REACHED, FULL = -1, -2

#: `surprise` is 1 if the infection progresses fast and 0 if not, less the chance that it would.
RECORD = np.dtype(
    [("time", "f8"), ("person", "i8"), ("source", "i8"), ("surprise", "f4"),
     ("strain", "u1"), ("detail", "u1"), ("layer", "u1"), ("first", "?")],
    align=True,
)  # fmt: skip


class Spread(NamedTuple):
    queue: Agenda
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


@inner(forceinline=True)
def _at(knots: Floats, curves: Whole, curve: int, time: float) -> float:
    return polyline.at(knots, curves[curve], curves[curve + 1], time)


@inner(forceinline=True)
def _wait(knots: Floats, curves: Whole, curve: int, now: float, luck: float) -> float:
    return polyline.wait(knots, curves[curve], curves[curve + 1], now, luck)


@inner(forceinline=True)
def _infect(
    s: Spread, born: Floats, source: int, row: int, layer: int, now: float, stream: int
) -> None:
    """A new infection replaces any onset that was to come."""
    episodes, knots, curves, origin = s.episodes, s.knots, s.curves, s.episodes[source, ROW]
    record = s.records[s.counts[RECORDS]]
    s.counts[RECORDS] += 1
    record.time, record.layer, record.first = now, layer, s.status[row] == UNINFECTED
    record.person = row + ID_STRIDE * np.int64(s.generation[row])
    record.source = origin + ID_STRIDE * np.int64(s.generation[origin])
    record.strain, record.detail = episodes[source, STRAIN], episodes[source, STAGE]
    s.status[row], s.expected[row] = INFECTED, 0

    age, luck = now - born[row] if s.by_age else 0.0, uniform(stream, 4)
    chance = _at(knots, curves, FAST, now) * _at(knots, curves, FAST_BY_AGE, age)
    fast = uniform(stream, 3) < chance
    record.surprise = fast - (chance if chance < 1 else 1.0)
    if fast and s.incubates:
        s.status[row], date = INCUBATING, _wait(knots, curves, INCUBATION, now, -math.log(luck))
    elif fast:
        date = now + s.fast_years * luck
    elif s.by_age:
        luck = -math.log(luck) / (_at(knots, curves, SLOW, now) or 1e-300)
        date = now - age + _wait(knots, curves, SLOW_BY_AGE, age + s.slow_after, luck)
    else:
        date = _wait(knots, curves, SLOW, now, -math.log(luck))
    if date < s.end and date < s.dies[row]:
        s.expected[row] = new = s.counts[EPISODES]
        s.counts[EPISODES] += 1
        episodes[new, ROW], episodes[new, STRAIN] = row, episodes[source, STRAIN]
        episodes[new, KEY] = derive(episodes[source, KEY], OFFSPRING, episodes[source, CONTACTS])
        episodes[new, CAUSE] = 0 if fast else 1
        enter(s.queue, date, ONSET, new)


# It allocates nothing, and counting references to its two dozen arrays would double its cost.
@njit(_nrt=False)
def spread(s: Spread, layers: Layers, until: float) -> Onset:
    """Carry on to `until`, or to the next onset. That episode is then active."""
    queue, episodes, counts, knots, curves = s.queue, s.episodes, s.counts, s.knots, s.curves
    soon = queue.near
    while (
        (counts[RECORDS] < len(s.records))
        & (counts[EPISODES] < len(episodes))
        & (queue.counts[agenda.NEAR] + queue.counts[agenda.LATER] + 3 < len(soon))
    ):
        if not take(queue, until):
            return REACHED, until, 0, 0, 0, 0.0, 0, 0
        entry = soon[-1]
        now, kind, source = entry.date, entry.kind, int(entry.episode)
        episode = episodes[source]
        # A large city is slow for its distance from the processor. Send for what comes next.
        coming = episodes[soon[0].episode, ROW]
        prefetch(episodes, soon[1].episode)
        prefetch(episodes, soon[2].episode)
        prefetch(s.status, coming)
        if soon[0].kind <= NEXT_CONTACT:
            prefetch(s.generation, coming)
            if soon[0].kind == ONSET:
                prefetch(s.expected, coming)
                prefetch(s.dies, coming)
            else:
                prefetch(layers.place_of, coming)
                prefetch(layers.places, coming)
                prefetch(layers.place_born, coming)
                prefetch(layers.born, coming)
        key, row, level = episode[KEY], episode[ROW], episode[LEVEL]
        if kind == ONSET:
            if s.expected[row] == source:
                s.status[row], s.expected[row] = ACTIVE, 0
                person = row + ID_STRIDE * np.int64(s.generation[row])
                return source, now, person, row, key, s.dies[row], episode[STRAIN], episode[CAUSE]
        elif kind >= STAGE_CHANGE:
            episode[LEVEL], episode[STAGE], episode[STRAIN] = entry.level, entry.stage, entry.strain
            if kind != STAGE_CHANGE:
                s.status[row] = INFECTED if kind == RECOVERY else UNINFECTED
            if entry.level and not episode[QUEUED]:
                episode[QUEUED] = 1
                enter(queue, now, FIRST_CONTACT, source)
        elif not level:
            episode[QUEUED] = 0
        else:
            # The first entry of an infectious spell only starts its chain of contacts.
            stream = derive(key, CONTACT, episode[CONTACTS])
            drawn = uniform(stream, 1) * _at(knots, curves, CEILING, now)
            if kind == NEXT_CONTACT and drawn < _at(knots, curves, level, now):
                home, near = _at(knots, curves, HOME, now), _at(knots, curves, NEAR, now)
                place, layer = meet(layers, row, now, key, episode[CONTACTS], home, near)
                # Most people have the place whose number is their row.
                prefetch(s.status, place)
                prefetch(s.generation, place)
                prefetch(s.expected, place)
                met = np.int64(layers.places[place, OCCUPANT])
                status, protection = s.status[met], _at(knots, curves, PROTECTION, now)
                if (status == UNINFECTED) | (
                    (status == INFECTED) & (uniform(stream, 2) >= protection)
                ):
                    _infect(s, layers.born, source, met, layer, now, stream)
            episode[CONTACTS] += 1
            luck = -math.log(uniform(derive(key, CONTACT, episode[CONTACTS]), 0))
            pace = 1.0
            if len(s.activity):
                pace = s.activity[age_band(layers.age_edges, now - layers.born[row])]
            date = _wait(knots, curves, CEILING, now, luck / pace)
            if date < s.end:
                enter(queue, date, NEXT_CONTACT, source)
    return FULL, until, 0, 0, 0, 0.0, 0, 0
