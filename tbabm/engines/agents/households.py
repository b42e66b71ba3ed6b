"""Who lives where.

People live in numbered places, and a household is a run of places. A death frees a place, growth
opens a new one, and each is matched by a birth. So every open place always holds one living
person, households keep their sizes, and a random person is simply a random place.
"""

import numpy as np
from numpy.typing import NDArray

from tbabm.inputs.people.population import ADULT_AGE, HOUSEHOLD_BANDS, People
from tbabm.numerics.curve import Floats
from tbabm.numerics.jit import inner, njit
from tbabm.numerics.prefetch import prefetch
from tbabm.numerics.streams import derive, uniform

Ints = NDArray[np.int32]

#: The columns of `places`: who is there, and the run of places that is their household.
OCCUPANT, FIRST, STOP = range(3)
_TRIES = 200


def size_shares(population: People) -> Floats:
    """The share of households of each size, from 0 up.

    Inside the census's two wide bands the shares fall geometrically, at the one ratio that gives
    the mean size.
    """

    def spread(log_ratio: float) -> Floats:
        shares = np.zeros(HOUSEHOLD_BANDS[-1][1] + 1)
        for percent, (low, high) in zip(population.household_percent, HOUSEHOLD_BANDS, strict=True):
            weights = np.exp(log_ratio * np.arange(high - low + 1))
            shares[low : high + 1] = percent * weights / weights.sum()
        return shares / shares.sum()

    low, high = -10.0, 10.0
    for _ in range(40):
        shares = spread(middle := (low + high) / 2)
        too_small = shares @ np.arange(len(shares)) < population.household_mean_size
        low, high = (middle, high) if too_small else (low, middle)
    return shares


def lay_out(shares: Floats, first: int, stop: int, rng: np.random.Generator) -> Ints:
    """The places from `first` to `stop` in households, each with its own number as occupant."""
    count = stop - first
    mean = shares @ np.arange(len(shares))
    sizes = np.zeros(0, np.int64)
    while sizes.sum() < count:
        sizes = np.append(sizes, rng.choice(len(shares), int(count / mean * 1.05) + 10, p=shares))
    stops = first + np.cumsum(sizes)
    places = np.empty((count, 3), np.int32)
    places[:, OCCUPANT] = np.arange(first, stop, dtype=np.int32)
    places[:, FIRST] = np.repeat((stops - sizes).astype(np.int32), sizes)[:count]
    places[:, STOP] = np.repeat(np.minimum(stops, stop).astype(np.int32), sizes)[:count]
    return places


def put_adults_first(ages: Floats, places: Ints, rng: np.random.Generator) -> None:
    """Swap ages about so that each household's first place holds an adult."""
    heads = places[:, OCCUPANT] == places[:, FIRST]
    adults = ages >= ADULT_AGE
    needy, spare = np.flatnonzero(heads & ~adults), np.flatnonzero(~heads & adults)
    givers = rng.choice(spare, min(len(needy), len(spare)), replace=False)
    takers, left = needy[: len(givers)], needy[len(givers) :]
    ages[takers], ages[givers] = ages[givers], ages[takers]
    ages[left] = rng.uniform(ADULT_AGE, 60, len(left))


@inner()
def settle(places: Ints, place_of: Ints, newborn: int, cradle: int, moved_to: int) -> None:
    """Put a newborn in the place `cradle`, whose occupant first moves if `moved_to` is a place."""
    if moved_to >= 0:
        mover = places[cradle, OCCUPANT]
        places[moved_to, OCCUPANT], place_of[mover] = mover, moved_to
    places[cradle, OCCUPANT], place_of[newborn] = newborn, cradle


@inner()
def _has_other_adult(places: Ints, born: Floats, place: int, opened: int, now: float) -> bool:
    for other in range(places[place, FIRST], min(places[place, STOP], opened)):
        if other != place and now - born[places[other, OCCUPANT]] >= ADULT_AGE:
            return True
    return False


def plan_births(places: Ints, born: Floats, replaced: Ints, moves: bool, key: int) -> Ints:
    """The `cradle` and `moved_to` of each birth, given whom it replaces (-1 for growth).

    A newborn takes a freed place if an adult lives there. Otherwise, and in a new household,
    somebody moves in from a household that keeps an adult, and the newborn takes their old place.
    """
    place_of, cradles = np.arange(len(born), dtype=np.int32), np.empty((len(replaced), 2), np.int32)
    _plan(places.copy(), place_of, born, replaced, moves, key, cradles)
    return cradles


@njit(_nrt=False)
def _plan(
    places: Ints, place_of: Ints, born: Floats, replaced: Ints, moves: bool, key: int, cradles: Ints
) -> None:
    opened = founders = len(born) - len(replaced)
    for birth in range(len(replaced)):
        dead, now = replaced[birth], born[founders + birth]
        if birth + 8 < len(replaced):
            # Most people have the place whose number is their row.
            prefetch(place_of, replaced[birth + 8])
            host = int(uniform(derive(key, 0, birth + 8), 0) * opened)
            for soon in (np.int64(replaced[birth + 8]), host):
                prefetch(places, soon)
                prefetch(born, soon)
        free = place_of[dead] if dead >= 0 else opened
        needs_adult = not _has_other_adult(places, born, free, opened, now)
        cradle, moved_to = free, -1
        if moves and (needs_adult or dead < 0):
            stream = derive(key, 0, birth)
            for attempt in range(_TRIES):
                place = int(uniform(stream, attempt) * opened)
                adult = now - born[places[place, OCCUPANT]] >= ADULT_AGE
                if (
                    (adult or not needs_adult)
                    and places[place, FIRST] != places[free, FIRST]
                    and _has_other_adult(places, born, place, opened, now)
                ):
                    cradle, moved_to = place, free
                    break
        settle(places, place_of, founders + birth, cradle, moved_to)
        cradles[birth, 0], cradles[birth, 1] = cradle, moved_to
        opened += dead < 0
