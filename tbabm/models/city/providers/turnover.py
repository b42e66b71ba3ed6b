"""Providers who are approached may decline, leave, and be won back."""

from collections.abc import Callable, Sequence
from itertools import cycle, pairwise
from typing import NamedTuple, cast

import numpy as np

from tbabm.numerics.curve import Floats
from tbabm.numerics.formula import Quantity, exp, maximum, ratio, total


class Turnover(NamedTuple):
    acceptance: Quantity
    #: Yearly hazards.
    attrition: Quantity
    rejoining: Quantity

    def staying(self, years: Quantity) -> Quantity:
        """The chance that somebody who joined so long ago is engaged."""
        pace = self.attrition + self.rejoining
        return 1 - ratio(self.attrition, pace) * (1 - exp(-pace * years))

    def away(
        self, approached: Sequence[Quantity], years: Sequence[float], elapsed: Quantity
    ) -> Quantity:
        """How many would have left, had all joined. `approached[i]` were asked by `years[i]`.

        Between those times they were asked at a steady pace.
        """
        if self.attrition == 0:
            return 0.0
        if not years[-1]:
            return approached[-1] * (1 - self.staying(maximum(elapsed, 0.0)))
        pace, spans = self.attrition + self.rejoining, pairwise(zip(approached, years, strict=True))
        slopes = [0.0, *((b - a) / (until - since) for (a, since), (b, until) in spans), 0.0]
        terms = []
        for (before, after), since in zip(pairwise(slopes), years, strict=True):
            past = maximum(elapsed - since, 0.0)
            terms.append((after - before) * (past - ratio(1 - exp(-pace * past), pace)))
        return ratio(self.attrition, pace) * total(terms)

    def dates(self, approached: Floats, until: float, draw: Callable[[int], Floats]) -> Floats:
        """A row for each provider: when they join, leave, join again and so on, and then infinity.

        `draw(n)` gives each one's n-th uniform number.
        """
        columns = [np.where(draw(0) < cast(float, self.acceptance), approached, np.inf)]
        for rate in cycle(cast(tuple[float, float], (self.attrition, self.rejoining))):
            if not (rate and (columns[-1] < until).any()):
                break
            columns.append(columns[-1] - np.log(draw(len(columns))) / rate)
        return np.column_stack(columns)
