"""Whom an infectious person meets: at home, in the neighbourhood, or by chance."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tbabm.engines.agents.households import FIRST, OCCUPANT, STOP, Ints, settle
from tbabm.engines.agents.neighbourhoods import neighbour_lists
from tbabm.engines.agents.population import Population
from tbabm.engines.agents.shared import Shared
from tbabm.inputs.people.population import AgeMatrix, Contacts
from tbabm.numerics.curve import Floats
from tbabm.numerics.jit import inner, njit
from tbabm.numerics.prefetch import prefetch
from tbabm.numerics.streams import TARGET, derive, uniform

LAYERS = ("household", "neighbourhood", "casual")
HOUSEHOLD, NEIGHBOURHOOD, CASUAL = range(3)

#: After this many misses an age band counts as empty, and anyone will do.
_TRIES, _BATCH = 20_000, 32
_EVERYONE = AgeMatrix(ages=(0,), contacts=((1,),))


class Layers(NamedTuple):
    """The first six are the population's own arrays."""

    places: Ints
    place_of: Ints
    place_born: NDArray[np.float32]
    born: Floats
    cradles: Ints
    progress: NDArray[np.int64]
    starts: Ints
    neighbours: Ints
    age_edges: Floats
    #: For each age band, the cumulative shares of the bands that it meets.
    age_choice: Floats


class ContactLayers:
    def __init__(
        self,
        population: Population,
        contacts: Contacts | AgeMatrix,
        seed: tuple[int, int],
        shared: Shared,
    ) -> None:
        """With a matrix alone, all contact is casual."""
        self.graph, matrix = (np.zeros(2, np.int32), np.zeros(0, np.int32)), _EVERYONE
        if isinstance(contacts, AgeMatrix):
            matrix = contacts
        elif contacts.mixing == "network":
            causes, matrix = (contacts, population.size, seed), contacts.age_matrix
            self.graph = shared.get("graph", causes, lambda: neighbour_lists(*causes))
        p, edges = population, np.array([-np.inf, *matrix.ages[1:], np.inf])
        self.arrays = Layers(
            p.places, p.place_of, p.place_born, p.born, p.cradles, p.progress, *self.graph, edges,
            np.array(matrix.contacts, float),
        )  # fmt: skip
        self.mix_by(self.arrays.age_choice)

    def mix_by(self, matrix: Floats) -> None:
        cumulative = np.cumsum(matrix, axis=1)
        self.arrays.age_choice[:] = cumulative / cumulative[:, -1:]

    def advance(self, now: float) -> None:
        """Bring the places up to date."""
        _advance(float(now), *self.arrays[:6])

    def known_to(self, row: int, now: float) -> list[tuple[int, int]]:
        """The row and layer of each of a person's household and neighbours."""
        self.advance(now)
        a = self.arrays
        place, opened = a.place_of[row], a.progress[1]
        node = place % (len(a.starts) - 1)
        home = [(p, HOUSEHOLD) for p in range(a.places[place, FIRST], a.places[place, STOP])]
        near = [
            (place - node + n, NEIGHBOURHOOD)
            for n in a.neighbours[a.starts[node] : a.starts[node + 1]]
        ]
        held = [
            (p, layer)
            for p, layer in home + near
            if p != place and p < opened and not np.isnan(a.place_born[p])
        ]
        return [(int(a.places[p, OCCUPANT]), layer) for p, layer in held]


@njit(_nrt=False)
def _advance(
    now: float,
    places: Ints,
    place_of: Ints,
    place_born: NDArray[np.float32],
    born: Floats,
    cradles: Ints,
    progress: NDArray[np.int64],
) -> None:
    founders = len(born) - len(cradles)
    while progress[0] < len(cradles) and born[founders + progress[0]] <= now:
        newborn = founders + progress[0]
        cradle, moved_to = cradles[progress[0], 0], cradles[progress[0], 1]
        settle(places, place_of, newborn, cradle, moved_to)
        if moved_to >= 0:
            place_born[moved_to] = place_born[cradle]
        place_born[cradle] = born[newborn]
        progress[0] += 1
        if progress[0] + 4 < len(cradles):
            prefetch(places, cradles[progress[0] + 4, 0])
        progress[1] = max(progress[1], cradle + 1, moved_to + 1)


@inner()
def _band(bounds: Floats, x: float) -> int:
    band = 0
    while bounds[band] <= x:
        band += 1
    return band


@inner()
def age_band(edges: Floats, age: float) -> int:
    return _band(edges, age) - 1


@inner(forceinline=True)
def meet(
    a: Layers, row: int, now: float, key: int, number: int, home: float, near: float
) -> tuple[int, int]:
    """The place and layer of an episode's `number`-th contact, given two layers' shares."""
    _advance(now, a.places, a.place_of, a.place_born, a.born, a.cradles, a.progress)
    stream, place, opened = derive(key, TARGET, number), a.place_of[row], a.progress[1]
    chance, pick, met, layer = uniform(stream, 0), uniform(stream, 1), -1, CASUAL

    if chance < home:
        first, stop = a.places[place, FIRST], min(a.places[place, STOP], opened)
        if stop - first > 1:
            met, layer = first + int(pick * (stop - first - 1)), HOUSEHOLD
            met += met >= place
    elif chance < home + near:
        node = place % (len(a.starts) - 1)
        corner, first, stop = place - node, a.starts[node], a.starts[node + 1]
        while stop > first and corner + a.neighbours[stop - 1] >= opened:
            stop -= 1
        if stop > first:
            met, layer = corner + a.neighbours[first + int(pick * (stop - first))], NEIGHBOURHOOD

    prefetch(a.places, met)
    if met < 0 or np.isnan(a.place_born[met]):
        band = _band(a.age_choice[age_band(a.age_edges, now - a.born[row])], pick)
        after, by = now - a.age_edges[band + 1], now - a.age_edges[band]
        met, layer = _anyone_born(after, by, a.place_born, opened, stream), CASUAL
    return met, layer


@inner()
def _anyone_born(
    after: float, by: float, place_born: NDArray[np.float32], opened: int, stream: int
) -> int:
    """A random open place whose occupant was born between two dates."""
    # Drawing from a power of two, and not from the open places, finds the same person in a
    # scenario where this contact comes a little earlier or later.
    reach = 1
    while reach < opened:
        reach *= 2
    # A batch is tried with no branch, so that the processor can fetch all its places at once.
    for first in range(2, _TRIES, _BATCH):
        hits = 0
        for n in range(_BATCH):
            place = int(uniform(stream, first + n) * reach)
            born = place_born[np.uint64(place if place < opened else 0)]
            hits |= ((place < opened) & (after < born) & (born <= by)) << n
        for n in range(_BATCH if hits else 0):
            if hits >> n & 1:
                return int(uniform(stream, first + n) * reach)
    return int(uniform(stream, _TRIES) * opened)
