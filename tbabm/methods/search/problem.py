"""What the search is given, and what it finds."""

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from tbabm.inputs.scenarios.intervention import Intervention
from tbabm.methods.search.menu import Blank, Form
from tbabm.models.city.setting import CitySetting
from tbabm.numerics.curve import Floats


class Outcome(NamedTuple):
    """What a plan averts and spends. Each array has a row for each draw and a column for each year."""

    averted: Floats
    #: At the setting's stated prices.
    spending: Floats
    #: At each draw's own prices.
    drawn_spending: Floats

    def vector(self, within: float | None = None) -> Floats:
        """What is averted in all, and then the amounts that must each be within the budget.

        Those are each year's mean spending. With `within`, each year's spending in one more draw
        follows: that share of the draws spend no more than it does, in their costliest year.
        """
        parts = [[self.averted.sum(axis=1).mean()], self.spending.mean(axis=0)]
        if within:
            order = np.argsort(self.drawn_spending.max(axis=1), kind="stable")
            parts.append(self.drawn_spending[order[math.ceil(within * len(order) - 1e-9) - 1]])
        return np.concatenate(parts)


class Response(Protocol):
    def many(
        self, points: Sequence[Sequence[float]], draws: Iterable[int] | None = None
    ) -> list[Outcome]:
        """The outcome at each of `points`, which are values of the blanks. By default, in all draws."""


class Question(Hashable, Protocol):
    """What the search needs of a city."""

    @property
    def setting(self) -> CitySetting: ...

    @property
    def years(self) -> tuple[int, int]: ...

    @property
    def within(self) -> float | None:
        """The share of draws that must stay within the budget, if any."""

    def response(
        self, items: Sequence[Intervention], blanks: Sequence[tuple[int, str]]
    ) -> Response: ...


class Choice(NamedTuple):
    """A complete plan from a menu, with its outcome."""

    form: Form
    values: dict[Blank, float]
    outcome: Outcome
    #: The most that it needs of the budget, in any year.
    needs: float
    #: The providers that it names, for each blank at which it passes over a busier one.
    lists: tuple[tuple[Blank, tuple[str, ...]], ...] = ()

    @property
    def averted(self) -> float:
        return float(self.outcome.vector()[0])

    @property
    def peak(self) -> float:
        """The mean extra spending in the costliest year."""
        return float(self.outcome.vector()[1:].max())
