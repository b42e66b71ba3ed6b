"""Plans that pass over a provider, and so must name those whom they approach.

The candidate lists join the other alternatives in a knapsack problem. Each one's estimate starts a
little too good. The knapsack's answer is solved exactly and its lists are corrected, until the
answer is one that has been solved.
"""

from typing import cast

import numpy as np

from tbabm.methods.search.knapsack import Group, best_weights
from tbabm.methods.search.problem import Choice
from tbabm.methods.search.separable import Search
from tbabm.methods.search.space import Space
from tbabm.methods.search.subsets import FEW, subsets_of
from tbabm.models.city.interventions.engagement import Engagement
from tbabm.models.city.providers.workforce import caseloads
from tbabm.numerics.curve import Floats

#: A list of names is harder to explain than "the busiest", so it must avert this share more.
_WORTH_NAMING = 0.002
#: About the most by which a list's estimated effect or spending is wrong.
_ERROR = 0.015
#: By whether a search is thorough: the most plans that it solves; and the share of the budget
#: that one provider must take, for lists of a long roster to be worth trying.
_TRIES, _LUMPY = {True: 16, False: 3}, {True: 0.02, False: 0.2}
Names = tuple[str, ...]


class _Alternatives:
    """What one blank may be: places on its axis, and then lists. Changes are from the best point."""

    def __init__(self, search: Search, axis: int, thorough: bool) -> None:
        self._search, self._axis = search, axis
        self.places, self.changes = search.table(search.best, axis)
        self.names: list[Names] = [()] * len(self.places)
        for names, place, change in self._lists(thorough):
            self.names.append(names)
            self.places = np.append(self.places, place)
            self.changes = np.vstack([self.changes, change])
        #: Whether each one's change has been corrected.
        self.known = (self.places == search.best[axis]) & ~self.is_list

    @property
    def is_list(self) -> np.ndarray:
        return np.array(list(map(bool, self.names)))

    def _lists(self, thorough: bool) -> list[tuple[Names, float, Floats]]:
        search, axis, space = self._search, self._axis, self._search.space
        item, setting = cast(Engagement, space.owners[axis]), space.question.setting
        knots, _, counts = space.axes[axis]
        if counts is None or counts[0] or not (item.targeted and setting.workforce.roster):
            return []

        def change_at(sizes: Floats) -> Floats:
            places = np.interp(sizes, counts, knots)
            return space.changes(search.best, axis, places, search.ratios[axis])

        nobody, first = change_at(np.array([0.0, 1.0]))
        loads = caseloads(setting)[item.ranked(setting)][: item.worth_approaching(setting)]
        is_lumpy = (first - nobody)[1:].max() > _LUMPY[thorough] * search.budget
        if len(loads) < 2 or not (is_lumpy or len(loads) <= FEW):
            return []
        subsets, savings = subsets_of(space.question, item), (space.exact(search.best) + nobody)[1:]
        room = (1 + 3 * _ERROR) * search.budget - min(savings.min(), 0)
        hope = _ERROR * np.append(1, -np.ones(len(nobody) - 1))
        found = subsets.candidates(lambda sizes: change_at(sizes) - nobody, int(counts[-1]), room)
        return [
            (subsets.names(own), knots[len(own)], nobody + change + hope * abs(change))
            for own, change in found
        ]


def _solved(space: Space, x: Floats, names: list[Names], budget: float) -> tuple[Floats, Choice]:
    """The outcome at `x` with these lists; and the plan, once its other blanks fit the budget."""
    listed = [n for n, own in enumerate(names) if own]
    values = {space.blanks[n]: space.axes[n].value(x[n]) for n in listed}
    if lists := tuple((space.blanks[n], names[n]) for n in listed):
        space, x = Space(space.question, space.menu.naming(lists), space.form), np.delete(x, listed)
    found = space.choice(space.spending_the_budget(x, budget))
    return space.exact(x), found._replace(values=values | found.values, lists=lists)


def with_lists(search: Search, thorough: bool) -> Choice:
    """The search's best plan, or a better one that names its providers."""
    space, budget, base = search.space, search.budget, search.space.exact(search.best)
    best = space.choice(search.best)
    if space.divisible.all() or not space.question.setting.workforce.roster:
        return best
    blanks = [_Alternatives(search, axis, thorough) for axis in range(len(space.axes))]
    if not any(each.is_list.any() for each in blanks):
        return best
    penalty = _WORTH_NAMING * abs(base[0]) * (np.arange(len(base)) == 0)
    to_beat, tried = best.averted + penalty[0], list[list[int]]()
    while len(tried) < _TRIES[thorough]:
        groups = [
            Group(each.changes - np.outer(each.is_list, penalty) / 2, divisible)
            for each, divisible in zip(blanks, space.divisible, strict=True)
        ]
        if (weights := best_weights(groups, base, budget)) is None:
            break
        whole = np.flatnonzero(~space.divisible).tolist()
        picks = [int(own.argmax()) for own in weights]
        expected = base + sum(own @ each.changes for own, each in zip(weights, blanks, strict=True))
        if expected[0] <= to_beat or [picks[n] for n in whole] in tried:
            break
        tried.append([picks[n] for n in whole])
        x = (
            np.array([own @ each.places for own, each in zip(weights, blanks, strict=True)])
            .clip(0, 1)
            .round(7)
        )
        x[whole] = [blanks[n].places[picks[n]] for n in whole]
        names = [each.names[pick] for each, pick in zip(blanks, picks, strict=True)]
        exact, plan = _solved(space, x, names, budget)
        if plan.needs <= budget and plan.averted > to_beat:
            best, to_beat = plan, plan.averted
        # The error is put down to the alternatives that are least known.
        unknown = [n for n in whole if not blanks[n].known[picks[n]]]
        blamed = [n for n in unknown if names[n]] or unknown or [n for n in whole if names[n]]
        for n in blamed:
            blanks[n].changes[picks[n]] += (exact - expected) / len(blamed)
            blanks[n].known[picks[n]] = True
    return best
