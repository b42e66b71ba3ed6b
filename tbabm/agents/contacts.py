"""Whom an infectious person meets: at home, in the neighbourhood, or by chance."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from tbabm.agents.households import FIRST, OCCUPANT, STOP, Ints, settle
from tbabm.agents.neighbourhoods import neighbour_lists
from tbabm.agents.population import Population
from tbabm.curve import Floats
from tbabm.settings.people import Contacts
from tbabm.streams import TARGET, derive, uniform

LAYERS = ("household", "neighbourhood", "casual")
HOUSEHOLD, NEIGHBOURHOOD, CASUAL = range(3)

#: After this many misses an age band counts as empty, and anyone will do.
_TRIES = 20_000


class ContactLayers:
    def __init__(self, population: Population, contacts: Contacts, seed: tuple[int, int]) -> None:
        if contacts.mixing == "random":
            self.graph = np.zeros(2, np.int32), np.zeros(0, np.int32)
            ages, matrix = np.zeros(1), np.ones((1, 1))
        else:
            self.graph = neighbour_lists(contacts, population.size, seed)
            ages, matrix = (
                np.array(contacts.age_matrix.ages),
                np.array(contacts.age_matrix.contacts),
            )
        cumulative = np.cumsum(matrix, axis=1)
        p = population
        self._living = (p.places, p.place_of, p.place_born, p.born, p.plan, p.progress)
        edges = np.concatenate([[-np.inf], ages[1:], [np.inf]])
        self._arrays = (*self._living, *self.graph, edges, cumulative / cumulative[:, -1:])

    def advance(self, now: float) -> None:
        """Bring the places up to date."""
        _advance(now, *self._living)

    def known_to(self, row: int, now: float) -> list[tuple[int, int]]:
        """The row and layer of each of a person's household and neighbours."""
        self.advance(now)
        places, place_of, *_, (_, opened) = self._living
        place, (starts, neighbours) = place_of[row], self.graph
        node = place % (len(starts) - 1)
        home = [(p, HOUSEHOLD) for p in range(places[place, FIRST], places[place, STOP])]
        near = [
            (place - node + n, NEIGHBOURHOOD) for n in neighbours[starts[node] : starts[node + 1]]
        ]
        return [
            (int(places[p, OCCUPANT]), layer)
            for p, layer in home + near
            if p != place and p < opened
        ]

    def meet(
        self, row: int, now: float, key: int, number: int, home: float, near: float
    ) -> tuple[int, int]:
        """The row and layer of an episode's `number`-th contact, given two layers' shares."""
        return _meet(row, now, key, number, home, near, *self._arrays)


@njit(cache=True)
def _advance(
    now: float,
    places: Ints,
    place_of: Ints,
    place_born: NDArray[np.float32],
    born: Floats,
    plan: Ints,
    progress: NDArray[np.int64],
) -> None:
    founders = len(born) - len(plan)
    while progress[0] < len(plan) and born[founders + progress[0]] <= now:
        newborn = founders + progress[0]
        cradle, moved_to = plan[progress[0], 0], plan[progress[0], 1]
        settle(places, place_of, newborn, cradle, moved_to)
        if moved_to >= 0:
            place_born[moved_to] = place_born[cradle]
        place_born[cradle] = born[newborn]
        progress[0] += 1
        progress[1] = max(progress[1], cradle + 1, moved_to + 1)


@njit(cache=True)
def _meet(
    row: int,
    now: float,
    key: int,
    number: int,
    home: float,
    near: float,
    places: Ints,
    place_of: Ints,
    place_born: NDArray[np.float32],
    born: Floats,
    plan: Ints,
    progress: NDArray[np.int64],
    starts: Ints,
    neighbours: Ints,
    age_edges: Floats,
    age_choice: Floats,
) -> tuple[int, int]:
    _advance(now, places, place_of, place_born, born, plan, progress)
    stream, place, opened = derive(key, TARGET, number), place_of[row], progress[1]
    layer, pick = uniform(stream, 0), uniform(stream, 1)

    if layer < home:
        first, stop = places[place, FIRST], min(places[place, STOP], opened)
        if stop - first > 1:
            met = first + int(pick * (stop - first - 1))
            return places[met + (met >= place), OCCUPANT], HOUSEHOLD
    elif layer < home + near:
        node = place % (len(starts) - 1)
        corner, first, stop = place - node, starts[node], starts[node + 1]
        while stop > first and corner + neighbours[stop - 1] >= opened:
            stop -= 1
        if stop > first:
            met = corner + neighbours[first + int(pick * (stop - first))]
            return places[met, OCCUPANT], NEIGHBOURHOOD

    own = np.searchsorted(age_edges, now - born[row], side="right") - 1
    band = np.searchsorted(age_choice[own], pick, side="right")
    met = _anyone_born(now - age_edges[band + 1], now - age_edges[band], place_born, opened, stream)
    return places[met, OCCUPANT], CASUAL


@njit(cache=True)
def _anyone_born(
    after: float, by: float, place_born: NDArray[np.float32], opened: int, stream: int
) -> int:
    """A random open place whose occupant was born between two dates."""
    # Drawing from a power of two, and not from the open places, finds the same person in a
    # scenario where this contact comes a little earlier or later.
    reach = 1
    while reach < opened:
        reach *= 2
    for attempt in range(2, _TRIES):
        place = int(uniform(stream, attempt) * reach)
        if place < opened and after < place_born[place] <= by:
            return place
    return int(uniform(stream, _TRIES) * opened)
