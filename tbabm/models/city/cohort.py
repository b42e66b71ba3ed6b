"""Patients followed from their first visit, with no transmission, death or self-cure."""

import math

from tbabm.engines.agents.case import Stage
from tbabm.engines.agents.clock import ClockedModel
from tbabm.models.city.health_system import HealthSystem
from tbabm.models.city.patient import Patient
from tbabm.models.city.rates import Rates
from tbabm.models.city.setting import City
from tbabm.numerics.streams import derive, root_key

FOLLOW_UP_YEARS = 100.0


class _Surveyed(Patient):
    def start_treatment(self, drug_tests: float = 0.0) -> Stage | None:
        return self.leave("diagnosed")


class CohortModel(ClockedModel):
    natural_history = False

    def __init__(self, p: City, seed: int) -> None:
        """Every first visit is on the day that the setting's history ends."""
        super().__init__(p.setting.history.end, p.setting.history.end + FOLLOW_UP_YEARS, (seed, 0))
        self.rates = Rates(p, self.curve)
        self.health_system = HealthSystem(self, p, self.curve, self.keyed_by)

    def first_diagnosed(self, patient: Patient) -> None:
        """A cohort has no contacts to trace."""

    def follow(self, persons: range, until_diagnosis: bool = False) -> None:
        """A person's luck depends on the seed and their number, and not on who else is followed."""
        root = root_key(*self.keyed_by, "cohort")
        kind = _Surveyed if until_diagnosis else Patient
        self.horizon = self.end
        for person in persons:
            episode = person, person, 1, derive(root, 0, person), math.inf, 0
            patient = kind(self, episode, "DS")
            patient.begin(patient.at_first_visit)
        self.env.run(until=self.end)
        self.record_all("censored", self.end)
        self.log.sort()
