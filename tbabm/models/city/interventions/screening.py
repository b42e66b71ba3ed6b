"""Rounds of screening. Each person whom a round reaches has one date in it."""

from dataclasses import dataclass

import numpy as np

from tbabm import limits
from tbabm.inputs.scenarios.intervention import Screening
from tbabm.inputs.scenarios.timeline import Timeline
from tbabm.inputs.units import DAYS_PER_YEAR
from tbabm.models.city.setting import PathwaySetting
from tbabm.numerics.curve import Floats
from tbabm.numerics.formula import (
    INSTANT,
    TIME,
    Quantity,
    exp,
    interpolate,
    maximum,
    ramp,
    total,
    value_at,
)


@dataclass(frozen=True)
class Rounds:
    #: The length of a whole round.
    years: float
    starts: Floats
    #: The last round stops early if the screening ends during it.
    stops: Floats
    #: How far the ramp has got in the middle of each.
    scales: Floats

    @classmethod
    def of(cls, screening: Screening) -> "Rounds":
        years, end = screening.round_days / DAYS_PER_YEAR, screening.end or limits.LAST_YEAR + 1
        starts = np.arange(screening.start, end - 1e-6, screening.every_years)
        scales = value_at(ramp(screening.start, screening.ramp_years), starts + years / 2)
        return cls(years, starts, np.minimum(starts + years, end), scales)

    def _during(self, first: Floats, last: Floats) -> Quantity:
        """A straight line from `first` to `last` in each round, and 0 between rounds."""
        dates = (
            self.starts,
            self.starts + INSTANT,
            self.stops - 3 * INSTANT,
            self.stops - 2 * INSTANT,
        )
        values = np.column_stack([0 * first, first, last, 0 * last])
        if not len(values):
            return 0.0
        return interpolate(TIME, np.column_stack(dates).ravel().tolist(), values.ravel().tolist())

    @property
    def pace(self) -> Quantity:
        """How often each person is screened, per year, at a reach of 1."""
        return self._during(self.scales / self.years, self.scales / self.years)

    @property
    def elapsed(self) -> Quantity:
        return self._during(0 * self.starts, self.stops - self.starts)


def finding_rate(timeline: Timeline[PathwaySetting], years_ill: Quantity) -> Quantity:
    """The hazard of being found, for those who have been ill for `years_ill` on average.

    Whoever has been ill through part of a round and was not found in it is that much more likely
    to have their date still ahead. So a short round finds reach × sensitivity of the ill, and a
    long one does not find anyone twice.
    """
    rates = []
    for screening in timeline.interventions(Screening):
        rounds, mean = Rounds.of(screening), maximum(years_ill, 1e-6)
        pace = screening.reach * screening.sensitivity * rounds.pace
        passed = mean * (1 - exp(-rounds.elapsed / mean))
        rates.append(pace / maximum(1 - pace * passed, 1e-3))
    return total(rates)


def screening_rate(timeline: Timeline[PathwaySetting]) -> Quantity:
    """How often each person is screened, per year."""
    return total(item.reach * Rounds.of(item).pace for item in timeline.interventions(Screening))
