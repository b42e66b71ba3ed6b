"""Sets of named providers other than the busiest so many, and an estimate of what each would do.

The ODE must be built anew for each list of names, which is too slow to try thousands. But a set's
effect and its running costs are nearly in proportion to the visits that it covers in each year, and
its other costs to the number of providers. That is enough to choose the few that are then solved.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import product

import numpy as np

from tbabm.methods.search.problem import Question
from tbabm.models.city.interventions.engagement import Engagement
from tbabm.models.city.providers.workforce import Numbers, caseloads, names_of
from tbabm.numerics.curve import Floats

#: Of up to this many providers, every subset is a candidate.
FEW = 10
#: Of more, those are outsized who have this many times the caseload of the next, among so many of
#: the busiest. Any subset is tried of a few such, and so is any short run of the others.
_OUTSIZED, _BUSIEST, _HEAD, _RUN = 2.0, 30, 4, 4
_STEPS_A_YEAR = 24
#: The change in `Outcome.vector` from approaching so many of the busiest, for each of some counts.
#: A count need not be whole.
Busiest = Callable[[Floats], Floats]


def _spread(most: int, count: int) -> Numbers:
    """Up to `count` whole numbers from 0 to `most`, closest together near 0."""
    return np.unique(np.geomspace(1, max(most, 0) + 1, count).round().astype(int) - 1)


def _head_of(loads: Floats) -> int:
    """How many of the busiest may each be taken or passed over. `loads` are in falling order."""
    if len(loads) <= FEW:
        return len(loads)
    top = loads[: min(_BUSIEST, len(loads) // 2) + 1]
    drops = np.flatnonzero(top[:-1] >= _OUTSIZED * top[1:])
    return int(drops.max(initial=-1)) + 1


class Subsets:
    """The providers that one engagement may approach. A set is their ranks, in order."""

    def __init__(self, question: Question, item: Engagement) -> None:
        setting, (first, last) = question.setting, question.years
        self._numbers = item.ranked(setting)[: item.worth_approaching(setting)]
        self._setting, self._loads = setting, caseloads(setting)[self._numbers]
        self._running = np.append(0, np.cumsum(self._loads))
        times = first + (np.arange((last + 1 - first) * _STEPS_A_YEAR) + 0.5) / _STEPS_A_YEAR
        on = (times > item.start) & (times < (item.end or np.inf))
        self._scale = on * np.clip((times - item.start) / max(item.ramp_years, 1e-9), 0, 1)

        def one_provider(ramp_years: float) -> list[Floats]:
            """The outcome of a typical provider, with no visits improved and with all."""
            own = item.naming(self.names(np.array([len(self._loads) // 2])))
            own = own.model_copy(update={"ramp_years": ramp_years})
            found = question.response([own], [(0, "fidelity")]).many([[0.0], [1.0]], [0])
            return [outcome.vector(question.within) for outcome in found]

        #: What a provider costs whatever their caseload.
        self._fixed, ramped = one_provider(item.ramp_years)
        # A visit that is covered later averts less. The slope is the one that explains the gain
        # from approaching at once.
        ratio, since = one_provider(0)[1][0] / ramped[0] if ramped[0] else 1.0, times - first
        excess = on - ratio * self._scale
        slope = excess.sum() / (excess @ since) if excess @ since else 0.0
        self._weights = np.maximum(1 - slope * since, 0.01)

    def names(self, ranks: Numbers) -> tuple[str, ...]:
        known = names_of(self._setting)
        return tuple(known[n] for n in self._numbers[ranks].tolist())

    def _cover(self, running: Floats, count: float) -> Floats:
        """The visits covered, as each entry of `Outcome.vector` weighs them."""
        covered = np.interp(self._scale * count, np.arange(len(running)), running)
        yearly = covered.reshape(-1, _STEPS_A_YEAR).mean(axis=1)
        return np.append(covered @ self._weights, np.resize(yearly, len(self._fixed) - 1))

    def _sets(self) -> Iterator[Numbers]:
        """The sets do not depend on the budget, so that less money can never find a better one.

        Of many providers, a set passes over only those who may be too costly. Other sets could do
        better only by adding providers with few patients, so that the ramp reaches the rest sooner.
        """
        size, head = len(self._loads), _head_of(self._loads)
        heads = [np.arange(count) for count in range(min(head, _HEAD))]
        if head <= _HEAD or head == size:
            heads = list(map(np.flatnonzero, product([True, False], repeat=head)))[1:]
        for taken, length in product(heads, _spread(size - head, 150)):
            yield np.append(taken, np.arange(head, head + length))
        for first, length in product(_spread(size - 1, 40)[1:], range(1, _RUN + 1)):
            yield np.arange(first, min(first + length, size))

    def candidates(self, busiest: Busiest, most: int, room: float) -> list[tuple[Numbers, Floats]]:
        """Each set of at most so many that may need no more than `room`, and the change it makes."""
        ranks = np.arange(len(self._running), dtype=float)
        totals = self._running[most] * np.linspace(0, 1, 9)[1:] ** 2.5
        sizes = np.interp(totals, self._running, ranks)
        # The effect and the running costs for each visit covered, which fall slowly with their total.
        covers = np.array([self._cover(self._running, size) for size in sizes])
        varying = busiest(sizes) - sizes[:, None] * self._fixed
        rates = np.divide(varying, covers, np.zeros_like(covers), where=covers > 0)
        found: dict[bytes, tuple[Numbers, Floats]] = {}
        for own in self._sets():
            loads = self._loads[own]
            if not 0 < len(own) <= most or loads.sum() * rates[:, 1:].max(axis=1).min() > 3 * room:
                continue
            if np.array_equal(loads, self._loads[: len(own)]):
                continue  # as good as the busiest so many, which are candidates already
            running = np.append(0, np.cumsum(loads))
            rate = np.array([np.interp(running[-1], totals, column) for column in rates.T])
            change = rate * self._cover(running, len(own)) + len(own) * self._fixed
            if change[1:].max() <= room:
                found.setdefault(change.tobytes(), (own, change))
        return list(found.values())


subsets_of = lru_cache(maxsize=8)(Subsets)
