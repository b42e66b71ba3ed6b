"""Finding patients who have not come forward: screening and contact tracing."""

from collections.abc import Generator
from typing import Any

import numpy as np
import simpy

from tbabm.engines.agents.case import Case
from tbabm.engines.agents.contacts import LAYERS, ContactLayers
from tbabm.engines.agents.infection import INFECTED
from tbabm.engines.agents.population import Population
from tbabm.engines.agents.transmission import Transmission
from tbabm.inputs.scenarios.intervention import ContactTracing, Screening
from tbabm.inputs.units import DAYS_PER_YEAR
from tbabm.models.city.interventions.screening import Rounds
from tbabm.models.city.patient import Patient
from tbabm.numerics.curve import Curve
from tbabm.numerics.streams import SCREENING, TRACING, derive, luck
from tbabm.results.events import EventLog

Process = Generator[simpy.Event, Any, None]


class Screener:
    """One screening's rounds within a run. A person's dates do not depend on their health."""

    def __init__(self, screening: Screening, span: tuple[float, float], key: int) -> None:
        rounds = Rounds.of(screening)
        within = np.flatnonzero((rounds.stops > span[0]) & (rounds.starts < span[1]))
        stops, reaches = np.minimum(rounds.stops, span[1]), screening.reach * rounds.scales
        self._rounds = [
            (n, rounds.starts.item(n), stops.item(n), reaches.item(n)) for n in within.tolist()
        ]
        self._years, self._sensitivity, self._key = rounds.years, screening.sensitivity, key

    def screen(self, patient: Patient) -> Process:
        """The screenings that would show this patient's TB, for as long as it lasts."""
        env, key = patient.env, derive(self._key, SCREENING, patient.person)
        for number, start, stop, reach in self._rounds:
            if stop <= env.now:
                continue
            when, reached, shown = luck(key, SCREENING, number)[:3]
            date = start + when * self._years
            if reached < reach and shown < self._sensitivity and env.now <= date < stop:
                yield env.alarm(date)
                if patient.process is None:
                    return
                patient.find("screening")


class Tracer:
    def __init__(
        self,
        population: Population,
        layers: ContactLayers,
        transmission: Transmission,
        cases: dict[int, Case],
        log: EventLog,
    ) -> None:
        self._population, self._layers, self._transmission = population, layers, transmission
        self._status, self._cases, self._log = transmission.status, cases, log

    def trace(self, index: Patient, number: int, plan: ContactTracing, scale: Curve) -> None:
        """Perhaps seek those whom a patient names on the day of their first diagnosis."""
        now, key = index.env.now, derive(index.key, TRACING, number)
        if luck(key, TRACING, 0)[0] < plan.coverage * scale.at(now):
            known = self._layers.known_to(index.row, now)
            named = {
                row: LAYERS[layer] for row, layer in reversed(known) if LAYERS[layer] in plan.layers
            }
            people = [(row, self._population.person(row), layer) for row, layer in named.items()]
            index.env.process(self._visit(index, key, people, plan))

    def _visit(
        self, index: Patient, key: int, people: list[tuple[int, int, str]], plan: ContactTracing
    ) -> Process:
        yield index.env.timeout(plan.delay_days / DAYS_PER_YEAR)
        now, population = index.env.now, self._population
        for row, person, layer in people:
            met, shown, takes, works = luck(key, TRACING, 1 + row)[:4]
            if met >= plan.reach or not population.is_alive(person, now):
                continue
            self._log.add(now, person, 0, "traced", "", source=index.person, layer=layer)
            if isinstance(case := self._cases.get(row), Patient):
                if shown < plan.sensitivity:
                    case.find("contact_tracing")
            elif self._status[row] == INFECTED and takes < plan.preventive_treatment:
                self._log.add(now, person, 0, "preventive_treatment", "")
                if works < plan.preventive_efficacy:
                    self._transmission.prevent(row)
