"""From a flow model to yearly measures, through the history and into a scenario."""

import math
from dataclasses import dataclass

import numpy as np

from tbabm.curve import Floats
from tbabm.formula import Evaluator
from tbabm.ode.flows import FlowModel
from tbabm.ode.reference import ReferenceSolver
from tbabm.results.measures import quotient


@dataclass(frozen=True)
class Solution:
    #: Each measure in each year. Counts are per person alive at the start.
    yearly: dict[str, Floats]
    #: The share of people in each compartment at the start.
    starting_state: dict[str, float]


def measure(model: FlowModel, years: Floats, states: Floats, sums: Floats) -> dict[str, Floats]:
    """The model's measures, from the state at each year's start and the sums over it."""
    stocks = model.parts(at_start=True)
    named = dict(zip(model.compartments, states.T, strict=True))
    parts = {
        True: dict(zip(stocks, Evaluator(stocks)(years, named), strict=True)),
        False: dict(zip(model.parts(at_start=False), sums.T, strict=True)),
    }
    yearly = {}
    for name, item in model.measures.items():
        known = parts[item.at_start]
        per = np.ones(len(years)) * (1.0 if item.per is None else known[item.per])
        yearly[name] = item.scale * quotient(known[item.of], per)
    return yearly


def solve(
    baseline: FlowModel,
    start: int,
    end: int,
    scenario: FlowModel | None = None,
    departs: float = math.inf,
) -> Solution:
    """Solve for the calendar years `start` to `end`.

    The `scenario` takes over in the year in which it `departs` from the baseline. Until then the
    baseline's own numbers are used, so the two differ by exactly nothing.
    """
    legs = [(baseline, min(baseline.begins, start), end + 1.0)]
    if scenario is not None and scenario != baseline and departs < end + 1:
        handover = float(math.floor(departs))
        legs = [(baseline, min(legs[0][1], handover), handover), (scenario, handover, end + 1.0)]
    state = dict(zip(baseline.compartments, ReferenceSolver(baseline).initial(), strict=True))
    pieces = []
    starting: dict[str, float] = {}
    for model, since, until in legs:
        years = np.arange(max(start, since), until)
        times = [since, *years.tolist(), until]
        opening = np.array([state.get(name, 0.0) for name in model.compartments])
        states, sums = ReferenceSolver(model).integrate(opening, times)
        state = dict(zip(model.compartments, states[-1], strict=True))
        if len(years):
            pieces.append(measure(model, years, states[1:-1], sums[1:]))
            starting = starting or dict(zip(model.compartments, states[1].tolist(), strict=True))
    size = sum(starting.values())
    yearly = {
        name: np.concatenate([piece[name] for piece in pieces]) / (size if item.per is None else 1)
        for name, item in baseline.measures.items()
    }
    return Solution(yearly, {name: count / size for name, count in starting.items()})
