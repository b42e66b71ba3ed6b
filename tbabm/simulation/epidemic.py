"""A population in which TB spreads. A model adds its natural history and its patients."""

from abc import ABC, abstractmethod

import numpy as np
import pyarrow as pa

from tbabm.agents.case import Case, Episode
from tbabm.agents.contacts import LAYERS, ContactLayers
from tbabm.agents.dormancy import Dormancy, Onset
from tbabm.agents.population import Population
from tbabm.agents.transmission import Luck, Transmission
from tbabm.curve import Curve, Floats
from tbabm.results.measures import measures_from, quotient, years_after
from tbabm.settings.people import Contacts
from tbabm.simulation.clock import ClockedModel
from tbabm.streams import OFFSPRING, luck

UNINFECTED, INFECTED, ACTIVE = range(3)


class EpidemicModel(ClockedModel, ABC):
    def populate(
        self,
        population: Population,
        contacts: Contacts,
        shares: tuple[Curve, Curve],
        ceiling: Curve,
    ) -> None:
        """`shares` are the household's and the neighbourhood's; `ceiling` bounds infectiousness."""
        self.population = population
        self.layers = ContactLayers(population, contacts, self.keyed_by)
        self.transmission = Transmission(
            self.env, self.end, self.layers, shares, ceiling, self.expose
        )
        self.dormancy = Dormancy(self.env, self.fall_sick)
        self.status = bytearray(len(population.born))
        self._episodes: dict[int, int] = {}
        # When people stop or start being uninfected, each with the row's date of death.
        self._first_infected: list[tuple[float, float]] = []
        self._born_in_place: list[tuple[float, float]] = []

    @abstractmethod
    def expose(self, source: Case, row: int, layer: int, draws: Luck) -> None:
        """What an infectious contact does to the person in `row`."""

    @abstractmethod
    def fall_sick(self, onset: Onset) -> None:
        """Start a patient's story."""

    @abstractmethod
    def recover(self, case: Case, outcome: str) -> None:
        """What follows an episode that the patient survives."""

    def turns_infectious(self, case: Case) -> None:
        self.transmission.queue_contact(case)

    def infect(self, source: Case, row: int, layer: int) -> None:
        """Record an infection. It replaces any onset that was to come."""
        now = self.env.now
        if self.status[row] == UNINFECTED:
            self.status[row] = INFECTED
            self._first_infected.append((now, self.population.dies[row]))
        else:
            self.dormancy.pending.pop(row, None)
        self.log.add(
            now, self.population.person(row), 0, "infection", source.strain, source.stage,
            source=source.person, layer=LAYERS[layer],
        )  # fmt: skip

    def within_life(self, row: int, date: float) -> bool:
        """Whether the run, and the person, last until `date`."""
        return date < self.end and date < self.population.dies[row]

    def new_episode(self, row: int, key: int) -> Episode:
        person = self.population.person(row)
        number = self._episodes[person] = self._episodes.get(person, 0) + 1
        self.status[row] = ACTIVE
        return Episode(person, row, number, key, float(self.population.dies[row]))

    def release(self, case: Case, outcome: str) -> None:
        super().release(case, outcome)
        self.status[case.row] = INFECTED
        if outcome == "tb_death":
            now = self.env.now
            self.layers.advance(now)
            self.population.hand_on(case.row, now, luck(case.key, OFFSPRING, 0)[0])
            self.status[case.row] = UNINFECTED
            self._born_in_place.append((now, case.dies))
        elif outcome != "death":
            self.recover(case, outcome)

    def simulate(self) -> dict[str, Floats]:
        """Run to the end. Returns the yearly measures, with counts of simulated people."""
        population, bounds = self.population, np.arange(self.start, self.end + 1)
        uninfected = np.frombuffer(self.status, np.uint8) == UNINFECTED
        exposure = years_after(population.born[uninfected], bounds)
        exposure -= years_after(population.dies[uninfected], bounds)

        active = []
        for year_end in bounds[1:]:
            active.append(len(self.cases))
            self.env.run(until=float(year_end))
        self.censor()

        infected, born = (
            np.array(spans).reshape(-1, 2) for spans in (self._first_infected, self._born_in_place)
        )
        for sign, spans in ((-1, infected), (1, born)):
            exposure += sign * (years_after(spans[:, 0], bounds) - years_after(spans[:, 1], bounds))
        alive, lived = population.alive(bounds[:-1]), population.person_years(bounds)
        yearly = measures_from(self.log, bounds, alive, np.array(active, float), lived)
        yearly["arti"] = quotient(np.histogram(infected[:, 0], bounds)[0] * 1.0, exposure.round(6))
        return yearly

    def events(self, scenario: str, replicate: int) -> pa.Table:
        lives = self.population.births_and_sexes(self.log.records["person"])
        return self.log.table(scenario, replicate, lives)
