"""The best point of a menu's form, by successive separable programming.

The options' effects and costs nearly add up. So each round tabulates every blank over its whole
range, with the others where they are, and solves for the best combination as a knapsack problem.
That is solved exactly, and is where the next round begins. Unlike a gradient method, this deals in
whole providers, and finds a distant optimum: an engagement that approaches more providers reaches
its busiest sooner, so its value for money can rise with its size.
"""

from typing import NamedTuple

import numpy as np

from tbabm.methods.search.knapsack import Group, best_weights
from tbabm.methods.search.space import Ratios, Space
from tbabm.numerics.curve import Floats

#: Distances from the present place at which an axis is solved, and places at which it always is.
_OFFSETS, _ALWAYS = np.array([0.004, 0.02, 0.06, 0.15]), np.linspace(0, 1, 5)
#: Distances at which a number of providers is interpolated, and at which all draws are solved.
_FINE, _ANCHORS = np.geomspace(2e-4, 1, 45), np.array([0.04, 0.3, 1])
#: An axis with at most this many knots is solved at them all.
_FEW = 12
_QUICK_ROUNDS, _ROUNDS, _MAX_CORRECTIONS = 3, 7, 3
#: A gain below this share of what is averted does not justify another round.
_SETTLED = 3e-4


class Table(NamedTuple):
    """Places on one axis, and the change from moving to each."""

    places: Floats
    changes: Floats


def _either_side(at: float, distances: Floats) -> Floats:
    return at + np.concatenate([-distances, [0], distances])


class Search:
    """The search of one form, for one budget. `best` is the best point so far that fits it."""

    def __init__(self, space: Space, budget: float) -> None:
        self.space, self.budget, self.best = space, budget, space.cheapest
        self.ratios: list[Ratios] = space.usual_ratios if space.blanks else []

    @property
    def averted(self) -> float:
        return float(self.space.exact(self.best)[0])

    def table(self, x: Floats, n: int, radius: float = 1.0) -> Table:
        """Axis `n`, from `x`. It reaches no further than `radius`, or than the next provider."""
        axis, at = self.space.axes[n], x[n]
        near = np.zeros(0)
        if axis.counts is not None:
            here, count = (
                np.searchsorted(axis.knots, at - 1e-9),
                _FEW if len(axis.knots) <= _FEW else 1,
            )
            near = axis.knots[max(here - count, 0) : here + count + 1]

        def within_reach(places: Floats) -> Floats:
            return axis.allowed(np.append(np.clip(places, at - radius, at + radius), near))

        places = within_reach(np.append(_either_side(at, _OFFSETS), _ALWAYS))
        changes = self.space.changes(x, n, places, self.ratios[n])
        if not changes.any():
            return Table(np.array([at]), changes[:1])
        if axis.counts is None:
            return Table(places, changes)
        fine = within_reach(np.append(_either_side(at, _FINE), np.linspace(0, 1, 41)))
        return Table(fine, np.column_stack([np.interp(fine, places, each) for each in changes.T]))

    def _step(self, x: Floats, radius: float) -> tuple[Floats, float]:
        """The best point by the tables at `x`, and what it should avert."""
        tables = [self.table(x, n, radius) for n in range(len(x))]
        groups = [
            Group(t.changes, each) for t, each in zip(tables, self.space.divisible, strict=True)
        ]
        base = self.space.exact(x)
        if (weights := best_weights(groups, base, self.budget)) is None:
            return self.best, self.averted
        places = [
            np.clip(own @ table.places, 0, 1).round(7)
            if group.divisible
            else table.places[own.argmax()]
            for own, table, group in zip(weights, tables, groups, strict=True)
        ]
        gain = sum(own @ table.changes[:, 0] for own, table in zip(weights, tables, strict=True))
        return np.array(places), base[0] + gain

    def _keep(self, x: Floats) -> None:
        averted, *spending = self.space.exact(x)
        if max(spending) <= self.budget and averted > self.averted:
            self.best = x

    def _climb(self, x: Floats, rounds: int) -> None:
        """Take rounds from `x`. One that gains nothing shortens the steps, as blanks do interact."""
        radius, most, space = 1.0, -np.inf, self.space
        for n in range(rounds):
            to, expected = self._step(x, radius)
            if expected <= self.averted + _SETTLED * abs(self.averted):
                return
            averted, *spending = space.exact(to)
            worth = averted * min(1.0, self.budget / max(*spending, 1e-9))
            if worth <= most:
                radius = max(abs(to - x).max() / 3, _OFFSETS[0])
            x, most = to, max(most, worth)
            self._keep(x)
            is_close = abs(averted - expected) < 0.01 * abs(expected)
            if is_close or n == rounds - 1:
                self._keep(x := space.spending_the_budget(x, self.budget))
        # A plan in whole providers may still be a little over.
        for _ in range(3):
            if space.exact(x)[1:].max() > self.budget:
                self._keep(x := self._step(x, _OFFSETS[2])[0])

    def _climb_both_ways(self, rounds: int) -> None:
        """A blank that has no effect where the search stops may be what would make another pay."""
        self._climb(self.best, rounds)
        x = self.best.copy()
        for n in np.flatnonzero(self.space.dependent).tolist():
            if len(self.table(self.best, n).places) == 1:
                x[n] = 1 - round(x[n])
        if (x != self.best).any():
            self._climb(x, rounds)

    def quickly(self) -> None:
        """With the usual ratios."""
        if self.space.blanks:
            self._climb_both_ways(_QUICK_ROUNDS)

    def thoroughly(self) -> None:
        """Go on, with ratios that are measured from the best point, until that stays nearly still."""
        for _ in range(_MAX_CORRECTIONS if self.space.blanks else 0):
            x = self.best
            for_each = (
                axis.allowed(_either_side(at, _ANCHORS))
                for axis, at in zip(self.space.axes, x, strict=True)
            )
            self.ratios = [
                self.space.ratios(x, n, places[abs(places - x[n]) > 1e-6])
                if len(self.table(x, n).places) > 1
                else self.ratios[n]
                for n, places in enumerate(for_each)
            ]
            self._climb_both_ways(_ROUNDS)
            if abs(self.best - x).max() < _ANCHORS[1] / 2:
                return
