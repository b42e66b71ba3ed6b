"""Risks that depend on age: life tables, and progression from infection to disease."""

import numpy as np

from tbabm.engines.agents.population import Flags, Lifetimes
from tbabm.inputs.people.ages import LifeTable, Progression
from tbabm.inputs.people.population import AGE_BAND_YEARS
from tbabm.numerics.curve import Curve, Floats, Polyline, steps


def lifetimes(table: LifeTable) -> Lifetimes:
    """Each year's table holds until the next one's. The first holds before its year too."""
    ends = [*table.years[1:], np.inf]

    def dates(born: Floats, since: Floats, male: Flags, luck: Floats) -> Floats:
        dies = np.full(len(born), np.inf)
        for is_male, rows in ((True, table.male), (False, table.female)):
            who = np.flatnonzero(male == is_male)
            age, left = since[who] - born[who], luck[who]
            for end, rates in zip(ends, rows, strict=True):
                hazard, limit = steps(table.ages, rates), np.maximum(end - born[who], age)
                reached = hazard.waits(age, left)
                lives = (reached >= limit) & (end < np.inf)
                dies[who[~lives]] = (born[who] + reached)[~lives]
                spent = hazard.areas(limit[lives]) - hazard.areas(age[lives])
                who, age, left = who[lives], limit[lives], np.maximum(left[lives] - spent, 1e-300)
        return dies

    return dates


def fast_risk(progression: Progression, level: float = 1.0) -> Polyline:
    """By age at infection, the chance of falling ill within `fast_years`."""
    hazard, ages = steps(progression.ages, progression.fast), np.arange(0.0, 120.0, 0.5)
    exposure = hazard.areas(ages + progression.fast_years) - hazard.areas(ages)
    return Polyline(ages.tolist(), (-np.expm1(-level * exposure)).tolist())


def relative(curve: Polyline, age_percent: tuple[float, ...]) -> Curve:
    """A risk by age, over its mean in a population of these ages."""
    ages = (np.arange(10 * len(age_percent)) + 0.5) * AGE_BAND_YEARS / 10
    mean = np.average(list(map(curve.at, ages.tolist())), weights=np.repeat(age_percent, 10))
    return (
        Polyline(curve.knots[:, 0].tolist(), (curve.knots[:, 1] / mean).tolist())
        if mean
        else Curve(0.0)
    )
