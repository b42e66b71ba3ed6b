"""How many providers are recruited and kept engaged in each year, where engagements overlap."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tbabm.numerics.curve import Floats
from tbabm.numerics.formula import Evaluator, Quantity


class Counts(NamedTuple):
    #: At each date: those engaged beyond the history's.
    extra: Floats
    #: In each year.
    provider_years: Floats
    new_recruits: Floats


def _trapezoids(values: Floats, dates: Floats) -> Floats:
    """The integral between each pair of consecutive dates, by the trapezoid rule."""
    return (values[..., 1:] + values[..., :-1]) / 2 * np.diff(dates)


class Recruitment:
    """A set of `size` providers, whom each of some engagements reaches independently.

    For each engagement, `reaches` has the share who have ever joined, the share who are engaged,
    and the rate of rejoining. The first `past` are the history's. `firsts` has the position in
    `dates` at which each year begins.
    """

    def __init__(
        self,
        size: int,
        reaches: Sequence[tuple[Quantity, Quantity, Quantity]],
        past: int,
        dates: Floats,
        firsts: np.ndarray,
    ) -> None:
        self._size, self._past, self._dates, self._firsts = size, past, dates, firsts
        self._evaluate = Evaluator(part for reach in reaches for part in reach)
        self._keys = [node.data for node in self._evaluate.nodes if node.op == "parameter"]
        # A search asks thousands of times, and most of its steps leave these providers as they were.
        self._at = lru_cache(maxsize=64)(self._counts)

    def __call__(self, values: Mapping[str, float]) -> Counts:
        return self._at(*(values[key] for key in self._keys))

    def _counts(self, *given: float) -> Counts:
        dates, values = self._dates, dict(zip(self._keys, given, strict=True))
        parts = np.array([q + 0 * dates for q in self._evaluate(dates, values)])
        # Each has a row for each engagement, and a column for each date.
        ever, now, rejoining = parts.reshape(-1, 3, len(dates)).swapaxes(0, 1)
        joining = np.maximum(np.diff(ever), 0) + _trapezoids(rejoining * (ever - now), dates)
        staying_out = 1 - np.minimum(joining / np.maximum(1 - now[:, :-1], 1e-12), 1)
        outside = (1 - now).prod(axis=0)
        engaged, joined = (
            _trapezoids(1 - outside, dates),
            outside[:-1] * (1 - staying_out.prod(axis=0)),
        )
        return Counts(
            self._size * ((1 - now[: self._past]).prod(axis=0) - outside),
            *(self._size * np.add.reduceat(each, self._firsts) for each in (engaged, joined)),
        )
