"""A population in which TB spreads. A model adds its patients, and what follows their recovery."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from tbabm.engines.agents.case import Case, Episode
from tbabm.engines.agents.clock import ClockedModel
from tbabm.engines.agents.contacts import LAYERS, ContactLayers
from tbabm.engines.agents.infection import (
    CAUSES,
    CLEARANCE,
    REACHED,
    RECOVERY,
    STAGE_CHANGE,
    UNINFECTED,
    Onset,
)
from tbabm.engines.agents.population import ID_STRIDE, Population
from tbabm.engines.agents.shared import Shared
from tbabm.engines.agents.transmission import STRAINS, Transmission
from tbabm.numerics.curve import Floats, Yearly
from tbabm.numerics.streams import OFFSPRING, one_uniform
from tbabm.results.events import EventLog
from tbabm.results.measures import counts_in, rates_from, years_after

#: Receives the event log, one year at a time.
Sink = Callable[[pa.Table], None]


@dataclass
class Accounts:
    """The counts that build up during a run, from which its yearly measures are worked out."""

    #: How many episodes each person has had.
    episodes: dict[int, int] = field(default_factory=dict)
    #: The sum of each year's `tally` so far, and the `census` of each reported year.
    totals: Yearly = field(default_factory=dict)
    censuses: list[dict[str, float]] = field(default_factory=list)
    #: The first and last date of each spell in which a row is uninfected again.
    cleared: list[tuple[float, float]] = field(default_factory=list)
    #: The same for each spell in which a row is empty, and then its group.
    emptied: list[tuple[float, float, int]] = field(default_factory=list)

    def copy(self) -> Self:
        """A copy that a run can change. Items are never changed in place, so they are shared."""
        return type(self)(**{name: value.copy() for name, value in vars(self).items()})


class EpidemicModel(ClockedModel, ABC):
    """The loop that runs transmission and patients together, and counts each year's results."""

    def populate(
        self, population: Population, layers: ContactLayers, transmission: Transmission
    ) -> None:
        """Give the model its people. A subclass calls this in its `__init__`."""
        self.population, self.layers, self.transmission = population, layers, transmission
        self.staged = transmission.staged  # type: ignore[method-assign]
        #: Interventions add functions here, which are called as each episode begins or is diagnosed.
        self.on_illness: list[Callable[[Case], object]] = []
        self.on_diagnosis: list[Callable[[Case], object]] = []
        self.accounts = Accounts()
        self._group_of = population.group.data if population.group_names else None

    @abstractmethod
    def fall_sick(self, episode: Episode) -> None:
        """Start a patient's story."""

    @abstractmethod
    def recover(self, case: Case, outcome: str) -> None:
        """Decide what follows an episode that the patient survives, such as a relapse."""

    def census(self, year: int) -> dict[str, float]:
        """Counts of people at the start of a year."""
        return {"active": len(self.cases)}

    def tally(self, bounds: Floats) -> Yearly:
        """What the events now in the log add to each year. `bounds` are the dates between years."""
        return counts_in(self.log, bounds)

    def measures(self, counts: Yearly) -> Yearly:
        """The reported measures, from the totals of `tally` and `census`."""
        return rates_from(counts)

    def complete_log(
        self, log: EventLog, dates: tuple[float, float], infections: NDArray[Any]
    ) -> None:
        """Add to a sorted log what it lacks between two dates. The measures do not need that."""
        words = {"strain": STRAINS, "detail": self.transmission.stages, "layer": LAYERS}
        log.merge(
            infections["time"],
            {column: infections[column] for column in ("person", "source")},
            event=(["infection"], np.zeros(len(infections), int)),
            **{column: (known, infections[column]) for column, known in words.items()},
        )

    def mark_by_group(self, name: str, row: int, amount: float = 1.0) -> None:
        """`mark` something about the person in `row`. It is counted under `name` and their group's number."""
        self.mark(f"{name} {self.population.group[row]}", amount)

    def open_report(self) -> None:
        """Called as the first reported year begins."""

    def skip_shared_years(
        self, shared: Shared, inputs: Any, scenario_start: float, sink: Sink | None, first_year: int
    ) -> None:
        """Called before `simulate`. A model with a long burn-in can restore it from an earlier run.

        The run equals the baseline until `scenario_start`. `inputs` is all else that it depends on.
        """

    def admit(self, onset: Onset) -> Episode:
        """Count an onset from `Transmission`, and return it as an episode."""
        number, date, person, row, key, dies, strain, cause = onset
        episodes = self.accounts.episodes
        ordinal = episodes[person] = episodes.get(person, 0) + 1
        group = self._group_of[row] if self._group_of else 0
        return Episode(
            number, date, person, row, key, dies, STRAINS[strain], CAUSES[cause], ordinal, group
        )

    def next_episode(self, until: float) -> Episode | None:
        """Spread infection up to `until`, but stop at the first episode to begin, and return it."""
        onset = self.transmission.next_onset(until)
        number = onset[0]
        return None if number == REACHED else self.admit(onset)

    def clear(self, case: Case) -> None:
        """Mark the case's row as uninfected from now on."""
        self.transmission.staged(case, case.now, CLEARANCE)
        self.accounts.cleared.append((case.now, case.dies))

    def release(self, case: Case, outcome: str) -> None:
        del self.cases[case.row]
        now, survives = case.now, outcome not in ("death", "tb_death")
        self.transmission.staged(case, now, RECOVERY if survives else STAGE_CHANGE)
        if survives:
            self.recover(case, outcome)
        elif outcome == "tb_death":  # `now` is also the date on the clock: see `Case.until`
            self.layers.advance(now)
            if self.population.replace_with_newborn(
                case.row, now, one_uniform(case.key, OFFSPRING)
            ):
                self.clear(case)
            else:
                self.accounts.emptied.append((now, case.dies, case.group))

    def run_until(self, date: float) -> None:
        """Run to `date`. Infection spreads between one SimPy event and the next."""
        env = self.env
        self.horizon = date = float(date)  # comparing a float with an int is slower
        env.wake(date)
        env.alarm(date)  # so that the clock stops exactly there
        while env.now < date:
            episode = self.next_episode(env.peek())
            if episode is None:
                env.step()
            else:
                env.advance_to(episode.date)
                self.fall_sick(episode)

    def run_years(
        self, until: int, sink: Sink | None = None, first_year: int | None = None
    ) -> None:
        """Run to the start of the year `until`. Years from `first_year` on are counted and sent to `sink`."""
        bounds, population = self._bounds(first_year), self.population
        for year in range(int(self.env.now), until):
            if year == bounds[0]:
                self.accounts.cleared.clear()
                self.open_report()
                # Exposure is the person-years lived uninfected. Each infection subtracts from it.
                uninfected = np.flatnonzero(self.transmission.state.status == UNINFECTED)
                lives = population.born.take(uninfected), population.dies.take(uninfected)
                self.accounts.totals = {"exposure": _years_between(*lives, bounds)}
            counts = self.census(year)
            self.run_until(year + 1)
            infections = self.transmission.take_infections()
            if year >= bounds[0]:
                self.accounts.censuses.append(counts)
                self._close_year(year, bounds, infections, sink)
            self.log.clear()

    def _bounds(self, first_year: int | None) -> Floats:
        """The first date of each reported year, and the end of the last."""
        return np.arange(
            self.start if first_year is None else first_year, self.end + 1, dtype=float
        )

    def _close_year(
        self, year: int, bounds: Floats, infections: NDArray[Any], sink: Sink | None
    ) -> None:
        """Add a finished year to the totals, and send its events to `sink`."""
        if year + 1 == self.end:
            self.record_all("censored", self.end)
        self.log.sort()
        population, this_year = self.population, bounds[:-1] == year
        first = infections.take(np.flatnonzero(infections["first"]))
        added = self.tally(bounds)
        added["exposure"] = -_years_between(
            first["time"], population.dies[first["person"] % ID_STRIDE], bounds
        )
        added["first_infections"] = this_year * float(len(first))
        paths, path = list(STRAINS), infections["strain"]
        if names := population.group_names:
            paths = [f"{group} {strain}" for group in names for strain in STRAINS]
            path = path + len(STRAINS) * population.groups_of(infections["person"])
        surprises = np.bincount(path, infections["surprise"], len(paths))
        added |= {
            f"surprise {s}": this_year * float(x) for s, x in zip(paths, surprises, strict=True)
        }
        self.accounts.totals = {
            name: self.accounts.totals.get(name, 0.0) + values for name, values in added.items()
        }
        if sink:
            self.complete_log(self.log, (year, year + 1), infections)
            sink(self.table_of(self.log))

    def table_of(self, log: EventLog) -> pa.Table:
        """The log as a table, with each person's age, sex and group."""
        population, persons = self.population, np.maximum(log.column("person"), 0)
        names = population.group_names
        groups = (names, population.groups_of(persons)) if names else None
        return log.table(population.births_and_sexes(persons), groups)

    def headcounts(self, bounds: Floats, group: int | None = None) -> Yearly:
        """Each year's `population` and `person_years`, in one group or in all."""
        spells = [spell[:2] for spell in self.accounts.emptied if group in (None, spell[2])]
        since, until = np.array(spells).reshape(-1, 2).T
        empty = np.array([((since <= date) & (date < until)).sum() for date in bounds[:-1]])
        lived = self.population.person_years(bounds, group)
        return {
            "population": self.population.alive(bounds[:-1], group) - empty,
            "person_years": lived - _years_between(since, until, bounds),
        }

    def simulate(self, sink: Sink | None = None, first_year: int | None = None) -> Yearly:
        """Run to the end, and return the yearly measures. They are not scaled to the real population."""
        self.run_years(int(self.end), sink, first_year)
        bounds = self._bounds(first_year)
        totals, censuses = dict(self.accounts.totals), self.accounts.censuses
        cleared = np.array(self.accounts.cleared).reshape(-1, 2).T
        totals["exposure"] = totals["exposure"] + _years_between(cleared[0], cleared[1], bounds)
        totals |= self.headcounts(bounds)
        for name in censuses[0]:
            totals[name] = np.array([census[name] for census in censuses], float)
        return self.measures(totals)


def _years_between(since: Floats, until: Floats, bounds: Floats) -> Floats:
    """The person-years in each year, of people who are each counted from `since` to `until`."""
    return years_after(since, bounds) - years_after(until, bounds)
