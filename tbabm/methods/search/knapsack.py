"""The multiple-choice knapsack problem, by `scipy.optimize.milp`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from tbabm.numerics.curve import Floats

#: The solver's tolerances are absolute, so the gain and the budget are scaled to this size.
_SIZE = 1e4


class Group(NamedTuple):
    """Alternatives of which one is taken or, if they are `divisible`, a weighted mean."""

    #: A row for each: what it adds to the gain, and then to each cost.
    changes: Floats
    divisible: bool


def best_weights(groups: Sequence[Group], base: Floats, budget: float) -> list[Floats] | None:
    """Each group's weights for the most gain, with every cost within the budget; or None if none is.

    `base` has the gain and the costs before any change.
    """
    sizes = [len(group.changes) for group in groups]
    changes = np.vstack([groups[0].changes + base, *(group.changes for group in groups[1:])])
    gains, costs = changes[:, 0], changes[:, 1:].T
    money = max(budget, 1e-6 * abs(costs).max()) or 1.0
    found = optimize.milp(
        -gains * _SIZE / (abs(gains).max() or 1.0),
        integrality=np.repeat([not group.divisible for group in groups], sizes),
        bounds=optimize.Bounds(0, 1),
        constraints=[
            optimize.LinearConstraint(linalg.block_diag(*map(np.ones, sizes)), 1, 1),
            optimize.LinearConstraint(costs * _SIZE / money, ub=budget * _SIZE / money),
        ],
        options={"mip_rel_gap": 2e-4, "node_limit": 500},
    )
    return None if found.x is None else np.split(found.x, np.cumsum(sizes)[:-1])
