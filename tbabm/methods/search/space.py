"""One form of a menu as a unit cube, and what is averted and spent at each point of it.

The mean over all draws is too slow to evaluate at hundreds of points. So the change along each axis
is solved in one typical draw, and scaled to match the mean at a few places.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from tbabm.inputs.scenarios.intervention import Intervention
from tbabm.methods.search.menu import COUNTS, Blank, Form, Menu
from tbabm.methods.search.problem import Choice, Outcome, Question
from tbabm.models.city.interventions.engagement import Engagement
from tbabm.models.city.providers.workforce import Numbers, caseloads
from tbabm.models.city.setting import CitySetting
from tbabm.numerics.curve import Floats

T = TypeVar("T")
#: For one axis: some places on it, and at each the mean's change over the typical draw's.
Ratios = tuple[Floats, Floats]

_MAX_REMEMBERED = 4000
#: An action that averts less than this share of a plan's effect is not worth a line in it.
_TRIFLE = 1e-3


class Axis(NamedTuple):
    """A piecewise linear map from a coordinate between 0 and 1 (`knots`) to a blank's `values`."""

    knots: Floats
    values: Floats
    #: For a number of providers: the number at each knot. Only the knots can then be chosen.
    counts: Numbers | None = None

    def value(self, at: float) -> float:
        return float(np.interp(at, self.knots, self.values))

    def allowed(self, places: Floats) -> Floats:
        """The distinct places that can be chosen, at or just above these."""
        places = np.clip(places, 0, 1).round(9)
        if self.counts is not None:
            places = self.knots[np.searchsorted(self.knots, places - 2e-9)]
        return np.unique(places)


def _axis(setting: CitySetting, item: Intervention, blank: Blank) -> Axis:
    """Providers are spaced mainly by caseload, so that their effect is nearly linear."""
    plain = Axis(np.array([0.0, 1.0]), np.array([blank.low, blank.high], float))
    if not (isinstance(item, Engagement) and blank.key in COUNTS):
        return plain
    loads = caseloads(setting)[item.ranked(setting)]
    each = 1 if blank.whole else 1 / max(len(loads), 1)
    most = min(math.floor(blank.high / each + 1e-9), item.worth_approaching(setting))
    counts = np.arange(min(math.ceil(blank.low / each - 1e-9), most), most + 1)
    if len(counts) < 2:
        return Axis(plain.knots, np.full(2, most * each))
    visits, knots = np.append(0, np.cumsum(loads))[counts], np.linspace(0, 1, len(counts))
    if item.targeted:
        knots = 0.1 * knots + 0.9 * (visits - visits[0]) / np.ptp(visits)
    return Axis(knots, each * counts.astype(np.float64), counts)


class _Remembered(Generic[T]):
    """A function of many points at once, which is computed only at those that it has not seen."""

    def __init__(self, function: Callable[[Floats], Sequence[T]]) -> None:
        self._function, self._known = function, dict[tuple[float, ...], T]()

    def __call__(self, points: Floats) -> list[T]:
        keys = list(map(tuple, np.clip(points, 0, 1).tolist()))
        if len(self._known) > _MAX_REMEMBERED:
            self._known.clear()
        if new := [key for key in dict.fromkeys(keys) if key not in self._known]:
            self._known.update(zip(new, self._function(np.array(new)), strict=True))
        return [self._known[key] for key in keys]


def moved(x: Floats, axis: int, places: Floats) -> Floats:
    """A row for each of `places`: the point `x`, with that coordinate on one axis."""
    return np.where(np.arange(len(x)) == axis, places[:, None], x)


class Space:
    """Each open blank runs from 0 to 1. Results are given as `Outcome.vector`."""

    def __init__(self, question: Question, menu: Menu, form: Form) -> None:
        self.question, self.menu, self.form, self.blanks = question, menu, form, menu.open_in(form)
        items = menu.filled(form, {}, question.setting.history_end)
        places = [form.items.index(blank.item) for blank in self.blanks]
        self._respond = question.response(
            items, [(place, blank.key) for place, blank in zip(places, self.blanks, strict=True)]
        )
        #: The intervention of each blank.
        self.owners = [items[place] for place in places]
        self.axes = [
            _axis(question.setting, *pair) for pair in zip(self.owners, self.blanks, strict=True)
        ]
        self.divisible = np.array([axis.counts is None for axis in self.axes], bool)
        self._outcomes = _Remembered(lambda points: self._solve(points, None))
        self._typical = _Remembered(
            lambda points: [o.vector(question.within) for o in self._solve(points, [self._draw])]
        )
        size = len(self.blanks)
        ends = self._solve(np.eye(size + 1, size, -1), [0])
        lowest, *others = (outcome.vector()[1:].max() for outcome in ends)
        added = np.array(others) - lowest
        #: The corner that spends least.
        self.cheapest = 1.0 * (added < -1e-6 * abs(lowest))
        #: The blanks that cost nothing alone, such as the share of visited contacts who are treated.
        self.dependent = added == 0

    def _solve(self, points: Floats, draws: list[int] | None) -> list[Outcome]:
        values = [list(map(Axis.value, self.axes, x)) for x in points.tolist()]
        return self._respond.many(values, draws)

    def exact(self, x: Floats) -> Floats:
        """In all the draws."""
        return self._outcomes(x[None])[0].vector(self.question.within)

    def choice(self, x: Floats) -> Choice:
        """A divisible blank that does next to nothing there is taken back."""
        averted, needs = self.exact(x)[0], self.exact(x)[1:].max()
        for i in np.flatnonzero(self.divisible & (x > 0) & (self.dependent | (x < 0.01))).tolist():
            left, *spending = self.exact(without := moved(x, i, np.zeros(1))[0])
            if left >= averted - _TRIFLE * abs(averted) and max(spending) <= needs + 1e-6 * abs(
                needs
            ):
                x = without
        values = dict(zip(self.blanks, map(Axis.value, self.axes, x.tolist()), strict=True))
        return Choice(self.form, values, self._outcomes(x[None])[0], self.exact(x)[1:].max())

    @cached_property
    def _probes(self) -> Floats:
        """A point at which every blank has some effect, and then a step from it along each axis."""
        x = np.where(self.dependent, 0.5, abs(self.cheapest - 0.02))
        return np.vstack([x, x + np.diag(0.3 - 0.6 * self.cheapest)])

    @cached_property
    def _draw(self) -> int:
        """The draw in which the blanks' effects and costs are most in proportion to the mean's."""
        first, *others = self._outcomes(self._probes)
        distance = np.zeros(len(first.averted))
        for part in (0, 1):
            steps = np.array([(each[part] - first[part]).sum(axis=1) for each in others])
            mean = steps.mean(axis=1, keepdims=True)
            distance += (
                (np.divide(steps, mean, np.ones_like(steps), where=mean != 0) - 1) ** 2
            ).sum(0)
        return int(distance.argmin())

    def _in_the_typical_draw(self, x: Floats, points: Floats) -> Floats:
        base, *found = self._typical(np.vstack([x, points]))
        return np.asarray(np.array(found) - base)

    def ratios(self, x: Floats, axis: int, places: Floats) -> Ratios:
        """Solve all the draws at these places along an axis from `x`."""
        points = moved(x, axis, places)
        true = np.array([self.exact(point) for point in points]) - self.exact(x)
        own = self._in_the_typical_draw(x, points)
        return places, np.divide(true, own, np.ones_like(own), where=own != 0).clip(-10, 10)

    @cached_property
    def usual_ratios(self) -> list[Ratios]:
        """For each axis, from one step. They are worked out once, for all budgets."""
        x, *steps = self._probes
        return [self.ratios(x, axis, step[[axis]]) for axis, step in enumerate(steps)]

    def changes(self, x: Floats, axis: int, places: Floats, ratios: Ratios) -> Floats:
        """An estimate of the change in all the draws, from moving `x` to each of these places."""
        scales = np.column_stack([np.interp(places, ratios[0], column) for column in ratios[1].T])
        return self._in_the_typical_draw(x, moved(x, axis, places)) * scales

    def spending_the_budget(self, x: Floats, budget: float) -> Floats:
        """Scale the divisible blanks up or down, until `x` just fits the budget or they run out.

        Those at their limit are the best value for money, so the others give way first.
        """
        for moving in (self.divisible & (x > 0) & (x < 1), self.divisible & ~self.dependent):
            corner, far = np.where(moving, self.cheapest, x), x
            tried = [(0.0, self.exact(corner)), (1.0, self.exact(far))]
            for _ in range(4):
                (before, then), (share, now) = tried[-2:]
                if 0.9995 * budget <= now[1:].max() <= budget or share == before:
                    break
                # By the secant method, for the year that reaches the budget first.
                slopes = (now - then)[1:] / (share - before)
                room = np.divide(
                    0.9999 * budget - now[1:], slopes, 0 * slopes + np.inf, where=slopes > 0
                )
                share = float(np.clip(share + room.min(), 0, 4))
                x = np.clip(corner + share * (far - corner), 0, 1)
                tried.append((share, self.exact(x)))
            if self.exact(x)[1:].max() <= budget:
                break
        return x
