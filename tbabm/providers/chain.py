"""The pathway from first visit to correct diagnosis as an absorbing Markov chain."""

from dataclasses import dataclass

import numpy as np

from tbabm.errors import InputError
from tbabm.formula import value_at
from tbabm.providers.practice import as_hazards, practices
from tbabm.providers.recruitment import practice_shares
from tbabm.providers.seeking import choice_shares
from tbabm.providers.timeline import Timeline
from tbabm.settings.pathway import PathwaySetting
from tbabm.settings.scenario import BASELINE, Scenario
from tbabm.settings.units import DAYS_PER_YEAR

#: Past this mean, a table is a mistake, and with zero delays it would stop the clock.
MAX_MEAN_VISITS = 1000


@dataclass(frozen=True)
class Expectation:
    visits: float
    days: float
    diagnosed_by: dict[str, float]
    visits_to: dict[str, float]
    #: The share of drug-sensitive patients who start treatment on their first diagnosis.
    starting: float


def expected_pathway(setting: PathwaySetting, scenario: Scenario = BASELINE) -> Expectation:
    """Exact means at full scale, with no death or self-cure.

    Raises `InputError` if patients would go undiagnosed for ever.
    """
    timeline = Timeline(setting, scenario, full_scale=True)
    kinds = list(setting.providers)
    found, started, years = np.zeros((3, len(kinds)))
    stuck = np.zeros(len(kinds), bool)
    for i, kind in enumerate(kinds):
        shares = practice_shares(timeline, kind)
        for quantities, share in zip(practices(timeline, kind), shares, strict=True):
            practice = as_hazards(timeline, quantities)[0].map(
                lambda quantity: value_at(quantity, 0.0)
            )
            if leaving := practice.diagnosis_rate + practice.dropout_rate:
                correct = share * practice.accuracy * practice.diagnosis_rate / leaving
                found[i] += correct
                started[i] += correct * practice.start
                years[i] += share / leaving
            else:
                stuck[i] = share != 0
    first, *rows = (
        np.array(list(choice_shares(timeline, after).values())) for after in (None, *kinds)
    )
    onward = (1 - found)[:, None] * np.array(rows)
    # The small leak keeps the system solvable where patients circle for ever.
    visits = np.linalg.solve(np.eye(len(kinds)) * (1 + 1e-13) - onward.T, first)
    if visits.sum() > MAX_MEAN_VISITS or visits[stuck].sum() > 1e-12:
        raise InputError(
            f"Under '{scenario.name}', some patients of '{setting.name}' are never diagnosed, or "
            f"need over {MAX_MEAN_VISITS:,} visits. Raise an accuracy or a diagnosis_rate_per_day."
        )
    gaps = (visits.sum() - 1) * float(value_at(timeline("care.gap_days"), 0.0))
    return Expectation(
        visits=float(visits.sum()),
        days=float(visits @ years * DAYS_PER_YEAR + gaps),
        diagnosed_by=dict(zip(kinds, (visits * found).tolist(), strict=True)),
        visits_to=dict(zip(kinds, visits.tolist(), strict=True)),
        starting=float(visits @ started),
    )
