"""Adaptive Metropolis (Haario, Saksman and Tamminen, Bernoulli 2001, 7:223).

Proposals are shaped by the mean and covariance of the chains' own history. Each iteration makes
Haario's random-walk move in a few leading coordinates, and then a Crank-Nicolson move in all of
them (Cotter et al., Stat Sci 2013, 28:424). The second is a random walk pulled towards the mean,
which lets dozens of weakly informed parameters move far in one step.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tbabm.numerics.curve import Floats

#: A point's log density, and whatever else should be kept with it.
Density = Callable[[Floats], tuple[float, Floats]]

#: How many iterations per dimension the first guess of the covariance is worth.
_PRIOR_WEIGHT = 150
_ACCEPTANCE = 0.3


@dataclass(frozen=True)
class Proposal:
    mean: Floats
    covariance: Floats
    #: How many leading coordinates the random walk moves.
    leading: int
    stride: float = 1.0
    #: The Crank-Nicolson move's size, from a small random walk to a fresh draw at 1.
    leap: float = 0.5

    def adapt(self, first: "Proposal", history: Floats, accepted: Floats) -> "Proposal":
        """Learn from the chains' points so far, and from each move's latest acceptance rate."""
        count, weight = len(history), _PRIOR_WEIGHT * len(self.mean)
        seen = np.atleast_2d(np.cov(history.T))
        stride, leap = np.exp(2 * (accepted - _ACCEPTANCE))
        return replace(
            self,
            mean=history.mean(axis=0),
            covariance=(weight * first.covariance + count * seen) / (weight + count),
            stride=self.stride * stride,
            leap=min(self.leap * leap, 1.0),
        )


@dataclass(frozen=True)
class Stretch:
    """Part of one chain."""

    points: Floats
    kept: Floats
    #: The share of each of the two moves that was accepted.
    accepted: Floats


def walk(
    density: Density, x: Floats, proposal: Proposal, steps: int, rng: np.random.Generator
) -> Stretch:
    lead, mean, leap = proposal.leading, proposal.mean, proposal.leap
    precision, root = np.linalg.inv(proposal.covariance), np.linalg.cholesky(proposal.covariance)
    given_the_rest = np.linalg.cholesky(np.linalg.inv(precision[:lead, :lead]))
    stride = given_the_rest * proposal.stride * 2.38 / math.sqrt(lead)

    def pull(point: Floats) -> float:
        return float((point - mean) @ precision @ (point - mean)) / 2

    height, keep = density(x)
    points, kept, accepted = [], [], np.zeros(2)
    for _ in range(steps):
        for move in range(2):
            if move == 0:
                to, bias = x.copy(), 0.0
                to[:lead] += stride @ rng.standard_normal(lead)
            else:
                to = (
                    mean
                    + math.sqrt(1 - leap**2) * (x - mean)
                    + leap * root @ rng.standard_normal(len(x))
                )
                bias = pull(to) - pull(x)
            new_height, new_keep = density(to)
            if new_height - height + bias > -rng.standard_exponential():
                x, height, keep = to, new_height, new_keep
                accepted[move] += 1 / steps
        points.append(x)
        kept.append(keep)
    return Stretch(np.array(points), np.array(kept), accepted)
