"""Rounds of screening, as a hazard that is on while a round lasts."""

import numpy as np

from tbabm.formula import INSTANT, TIME, Quantity, interpolate, total, value_at
from tbabm.providers.timeline import Timeline
from tbabm.settings.interventions import Screening
from tbabm.settings.pathway import PathwaySetting
from tbabm.settings.units import DAYS_PER_YEAR

_LAST_DATE = 2301.0


def _rounds(timeline: Timeline[PathwaySetting], screening: Screening, finding: bool) -> Quantity:
    years = screening.round_days / DAYS_PER_YEAR
    starts = np.arange(screening.start, (screening.end or _LAST_DATE) - 1e-6, screening.every_years)
    ramp = timeline.ramp(screening.start, screening.ramp_years)
    reached = screening.reach * value_at(ramp, starts + years / 2)
    if finding:
        reached = -np.log1p(-np.minimum(reached * screening.sensitivity, 1 - 1e-6))
    dates = starts[:, None] + [0, INSTANT, years - 3 * INSTANT, years - 2 * INSTANT]
    rates = (reached / years)[:, None] * [0, 1, 1, 0]
    return interpolate(TIME, dates.ravel().tolist(), rates.ravel().tolist()) if len(starts) else 0.0


def finding_rate(timeline: Timeline[PathwaySetting]) -> Quantity:
    """Somebody who is ill throughout a round is found with a chance of reach × sensitivity."""
    return total(_rounds(timeline, item, True) for item in timeline.interventions(Screening))


def screening_rate(timeline: Timeline[PathwaySetting]) -> Quantity:
    """How often each person is screened, per year."""
    return total(_rounds(timeline, item, False) for item in timeline.interventions(Screening))
