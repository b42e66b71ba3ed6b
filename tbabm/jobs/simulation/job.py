"""`tbabm.simulation`: the agent model in a modeller's hands."""

import contextlib
import datetime
import math
import secrets
from collections.abc import Callable, Iterator, Mapping
from functools import partial, wraps
from numbers import Integral, Real
from typing import Any, NoReturn

import mesa
import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import simpy
from mesa.agent import AgentSet

from tbabm.engines.agents.case import Case
from tbabm.engines.agents.contacts import LAYERS
from tbabm.engines.agents.population import ID_STRIDE
from tbabm.engines.runs import gc_paused
from tbabm.errors import InputError, available_flags, collecting_warnings
from tbabm.inputs.scenarios.scenario import ScenarioSource
from tbabm.inputs.settings.load import Source
from tbabm.inputs.units import MONTHS_PER_YEAR
from tbabm.jobs.simulation.agents import Patient, Provider
from tbabm.jobs.simulation.build import build
from tbabm.jobs.simulation.listeners import Listeners
from tbabm.models.city.providers.workforce import names_of, providers_of
from tbabm.models.city.words import WORDING
from tbabm.results.events import labelled
from tbabm.results.report.trace import Trace
from tbabm.results.store import to_frame
from tbabm.results.traces import spread
from tbabm.results.traces.calendar import decimal_year
from tbabm.results.traces.story import stories

#: Dates this close, in years, differ only by rounding.
_ROUNDING = 1e-9
#: The `detail` of a diagnosis that `Simulation.diagnose` makes.
_BY_HAND = "diagnose"
#: Without a limit, diagnosing at once whoever is lost could stop the clock for ever.
_MAX_DIAGNOSES = 1000


def _refuse(why: str, /, *args: object, **kwargs: object) -> NoReturn:
    raise InputError(why)


class Simulation(mesa.Model):
    """One run of a city's agents, which you advance, look at and act on.

    It takes the arguments of `tbabm.simulation`, and `rng`, which is Mesa's name for `seed`. Looking
    at it changes nothing. Mesa's `agents` are its patients, and its `random` and `rng` are yours:
    the model does not draw from them.
    """

    running: bool

    def __init__(
        self,
        setting: Source,
        scenario: ScenarioSource | None = None,
        *,
        population: int | None = None,
        seed: int | None = 1,
        changes: Mapping[str, Any] | None = None,
        rng: int | None = None,
    ) -> None:
        """Build the model. See `tbabm.simulation`."""
        if rng is not None:
            if seed not in (None, 1, rng):
                raise InputError(f"Give seed ({seed}) or rng ({rng}), not both.")
            seed = rng
        if seed is None:
            seed = secrets.randbelow(2**31)
        with collecting_warnings(), available_flags(()):
            self._timeline, self._city = build(setting, scenario, population, seed, changes)
        own_step = self.step
        super().__init__(rng=self._city.keyed_by[0])
        self.step = self._counted(self.step, own_step)  # type: ignore[method-assign]
        self._listeners = Listeners(self._city, self._timeline.scenario.name)
        self._is_running = self._has_begun = self._was_interrupted = False
        self._patients: dict[Case, Patient] = {}
        self._providers: dict[int, Provider] = {}
        #: Patients are numbered after the providers.
        self._last_id = len(providers_of(self._timeline.setting).shares)
        self._frame: tuple[object, pd.DataFrame] | None = None
        for case in self._city.cases.values():
            self._admit(case)
        self._city.on_illness.append(self._admit)
        self._city.on_release.append(self._release)
        self._guard_the_clock()
        self._forget_ids()

    def _counted(self, by_mesa: Callable[[], None], own: Callable[[], None]) -> Callable[[], None]:
        """Mesa wraps `step` to count the steps. After an exception, that of Mesa 3.5 stops calling it."""

        @wraps(own)
        def step() -> None:
            before = self.steps
            by_mesa()
            if self.steps == before:
                self.steps += 1
                own()

        return step

    def _forget_ids(self) -> None:
        """Mesa 3.3 keeps every model that has made an agent alive, in this class-level dict."""
        for model in (self, self._city):
            getattr(mesa.Agent, "_ids", {}).pop(model, None)

    def _guard_the_clock(self) -> None:
        """Refuse SimPy's and Mesa's own ways to advance, which would give wrong results in silence."""
        env: Any = self._city.env
        step, skips = env.step, "would leave out infection. Call the simulation's run_until()."
        env.run = partial(_refuse, f"env.run() {skips}")
        env.step = lambda: step() if self._is_running else _refuse(f"env.step() {skips}")
        for name in ("run_for", "schedule_event", "schedule_recurring"):
            if hasattr(self, name):  # from Mesa 3.5
                why = f"Mesa's {name}() counts steps, not years. Use run_until() or env.process()."
                setattr(self, name, partial(_refuse, why))

    def _check_whole(self) -> None:
        if self._was_interrupted:
            raise InputError(
                "This simulation was interrupted in the middle of an event, so it can no longer "
                f"be trusted. Make a new one with seed={self._city.keyed_by[0]}."
            )

    def __getstate__(self) -> NoReturn:
        raise TypeError("A simulation cannot be copied or pickled. Make another with its seed.")

    def register_agent(self, agent: mesa.Agent) -> None:
        # There are thousands of providers, and a collector's agent reporters are meant for patients.
        if not isinstance(agent, Provider):
            super().register_agent(agent)

    def _admit(self, case: Case) -> None:
        self._last_id += 1
        self._patients[case] = Patient(self, case, self._last_id)

    def _release(self, case: Case, outcome: str) -> None:
        patient = self._patients.pop(case)
        patient._outcome = "dead" if outcome.endswith("death") else "recovered"
        patient.remove()

    def _provider(self, number: int) -> Provider:
        if number not in self._providers:
            setting = self._timeline.setting
            kind = providers_of(setting).kind_of(number)
            self._providers[number] = Provider(self, number, names_of(setting)[number], kind)
            self._forget_ids()
        return self._providers[number]

    @property
    def now(self) -> float:
        """The date, as a decimal year: 2028.5 is the middle of 2028."""
        return float(self._city.env.now)

    @property
    def env(self) -> simpy.Environment:
        """The SimPy environment, for a process of your own. Its time is in years."""
        return self._city.env

    @property
    def patients(self) -> AgentSet:
        """Everyone who has active TB now, treated or not. Each is a `Patient`.

        The set is of this moment, so read it again after advancing.
        """
        return AgentSet(list(self._patients.values()), random=self.random)

    @property
    def providers(self) -> AgentSet:
        """Every `Provider` of the whole city, however few people are simulated."""
        count = len(providers_of(self._timeline.setting).shares)
        return AgentSet(list(map(self._provider, range(count))), random=self.random)

    def _log(self) -> pd.DataFrame:
        """The events so far. The table is shared, so it must not be changed."""
        self._check_whole()
        city = self._city
        state = self.now, len(city.finished_years), len(city.log.records)
        if not self._frame or self._frame[0] != state:
            tables = (*city.finished_years, *city.this_year())
            name = self._timeline.scenario.name
            self._frame = state, to_frame(pa.concat_tables(labelled(t, name) for t in tables))
        return self._frame[1]

    @property
    def events(self) -> pd.DataFrame:
        """The event log so far, with the columns of `Result.events`."""
        return self._log().copy()

    def _story(self, person: int) -> Trace:
        log, names = self._log(), self._timeline.setting.provider_names()
        rows = log[log["person"].isin([person]) | log["source"].isin([person])]
        told = stories(rows, [person], self._timeline.scenario.name, names, WORDING)
        return Trace(list(told), rows.reset_index(drop=True), bool(names))

    @contextlib.contextmanager
    def _running(self) -> Iterator[None]:
        if self._is_running:
            raise InputError(
                "The simulation is running already, so a listener or a process cannot advance it. "
                "To wait in a process, yield env.timeout(years)."
            )
        self._check_whole()
        self._is_running = self._has_begun = True
        try:
            yield
        except KeyboardInterrupt:
            self._was_interrupted = True
            raise
        finally:
            self._is_running, self.running = False, self.running and self.now < self._city.end
            self._forget_ids()

    def _checked_date(self, date: object) -> float:
        found, end = math.nan, self._city.end
        with contextlib.suppress(ValueError):
            if isinstance(date, Real) and not isinstance(date, bool):
                found = float(date)
            elif isinstance(date, str | datetime.date):
                found = decimal_year(date)
        if math.isnan(found):
            raise InputError(f"{date!r} is not a date. Give one such as 2028.5 or '2028-07-01'.")
        if found < self.now - _ROUNDING:
            raise InputError(
                f"{date} is in the past, as it is now {self.now:.8g}. Give a later date, or make "
                "a new simulation with the same seed."
            )
        if found > end + _ROUNDING:
            raise InputError(
                f"{date} is after the end, which is 1 January {end:g}. For a longer simulation, "
                f"give changes={{'run.end': {min(found, 9999) // 1:g}}}."
            )
        return min(max(found, self.now), end)

    def run_until(self, date: float | str | datetime.date) -> None:
        """Advance to a date, which may be up to 1 January after the setting's last year.

        Args:
            date: A decimal year such as `2028.5`, or a date such as `"2028-07-01"`.

        Raises:
            InputError: If the date is in the past, or after the end.

        Examples:
            >>> model = tbabm.simulation("mumbai", population=5000)
            >>> model.run_until(2019.5)
        """
        until = self._checked_date(date)
        with self._running(), gc_paused():
            self._listeners.call()  # any that an exception left
            self._city.advance(until)
            self._listeners.call()

    def step(self) -> None:
        """Advance by a month, which is a twelfth of a year. At the end, `running` becomes False.

        Raises:
            InputError: If the simulation has ended.

        Examples:
            >>> model = tbabm.simulation("mumbai", population=5000)
            >>> model.step()
        """
        if self.now == self._city.end:
            raise InputError(
                f"The simulation has ended, on 1 January {self.now:g}. Step while `running` is True."
            )
        months = self.now * MONTHS_PER_YEAR + 1
        if abs(months - round(months)) < _ROUNDING:  # so that twelve steps make exactly a year
            months = round(months)
        self.run_until(min(months / MONTHS_PER_YEAR, self._city.end))

    def on(self, event: str, function: Callable[[pd.Series], object]) -> None:
        """Call a function at each later event of one kind, on its date.

        Args:
            event: A patient's event, such as `"onset"`, `"visit"`, `"diagnosis"` or `"lost"`.
            function: It is given the event's row of `events`, just after the patient's step. A
                generator function is started as a SimPy process, so it can wait.

        Raises:
            InputError: For `"infection"` and providers' own events, which are logged afterwards.

        Examples:
            >>> model = tbabm.simulation("mumbai", population=5000)
            >>> deaths = []
            >>> model.on("tb_death", deaths.append)
        """
        self._listeners.add(event, function)
        if event == "prevalent" and not self._has_begun:
            self._listeners.replay(function, self._log().query("event == 'prevalent'"))

    def _alive(self, who: Patient | int) -> int:
        """Return the person's ID, or raise `InputError`."""
        if isinstance(who, Patient) and who.model is not self:
            raise InputError(f"Person {who.person} is a patient of another simulation.")
        person, people = who.person if isinstance(who, Patient) else who, self._city.population
        if not isinstance(person, Integral) or isinstance(person, bool):
            raise InputError(f"{who!r} is not a patient or a person's ID. See `patients`.")
        row = int(person) % ID_STRIDE
        is_known = person >= 0 and row < len(people.born)
        if person in people.departed or (
            is_known and person == people.person(row) and people.dies[row] <= self.now
        ):
            raise InputError(f"Person {person} has died. Choose somebody from `patients`.")
        if not (is_known and person == people.person(row) and people.born[row] <= self.now):
            raise InputError(f"There is no person {person}. Choose somebody from `patients`.")
        return int(person)

    def diagnose(self, patient: Patient | int) -> bool:
        """Diagnose a patient now, in the public sector, as active case finding would.

        They then start treatment, or are lost, with that sector's usual chance.

        Args:
            patient: One of `patients`, or their person's ID.

        Returns:
            True, or False if nothing is done: they are on treatment already, or a process has
            woken at the very end.

        Raises:
            InputError: If they have died or recovered.

        Examples:
            >>> model = tbabm.simulation("mumbai", population=5000)
            >>> found = [model.diagnose(patient) for patient in model.patients]
        """
        person = self._alive(patient)
        case: Any = self._city.cases.get(person % ID_STRIDE)
        if not case or (isinstance(patient, Patient) and patient._case is not case):
            raise InputError(f"Person {person} has recovered, or was never ill. See `patients`.")
        if self.now == self._city.end:
            if self._is_running:
                return False
            raise InputError("The simulation has ended, so nobody can be diagnosed.")
        if not self._city.health_system.public:
            raise InputError("diagnose() refers to the public sector, and this setting has none.")
        if case.diagnoses > _MAX_DIAGNOSES:
            raise InputError(
                f"Person {person} has been diagnosed {_MAX_DIAGNOSES:,} times, and never treated. "
                "Wait between tries, with env.timeout(years)."
            )
        found = bool(case.find(_BY_HAND, 0.0))
        if not self._is_running:
            self.run_until(self.now)
        return found

    def contacts(self, person: Patient | int) -> nx.Graph:
        """Return a person's household and neighbours, as they are now.

        Args:
            person: A person's ID, or one of `patients`.

        Returns:
            A `networkx.Graph` with an edge from the person to each contact. Each edge has a
            `layer`. Each node has an `age`, a `sex`, and a `state`, which is None without TB.

        Raises:
            InputError: If the setting has no contact network, or the person is not alive.

        Examples:
            >>> model = tbabm.simulation("mumbai", population=5000)
            >>> graph = model.contacts(0)
        """
        if self._timeline.setting.contacts.mixing != "network":
            raise InputError(
                'This setting has no contact network. Set contacts.mixing = "network".'
            )
        city, own, graph = self._city, self._alive(person), nx.Graph(year=self.now)
        graph.add_node(own)
        for row, layer in reversed(city.layers.known_to(own % ID_STRIDE, self.now)):
            graph.add_edge(own, city.population.person(row), layer=LAYERS[layer])
        lives = city.population.births_and_sexes(np.array(graph))
        for (node, facts), born, male in zip(graph.nodes(data=True), *lives, strict=True):
            case, sex = city.cases.get(node % ID_STRIDE), "male" if male else "female"
            facts |= {
                "age": self.now - float(born),
                "sex": sex,
                "state": case.stage if case else None,
            }
        return graph

    def tree(self) -> nx.DiGraph:
        """Build the transmission tree: who has infected whom so far.

        Returns:
            A `networkx.DiGraph`. The node `person:n` is that person's n-th infection.

        Examples:
            >>> model = tbabm.simulation("mumbai", population=5000)
            >>> model.run_until(2019)
            >>> infections = model.tree().number_of_edges()
        """
        return spread.tree(self._log())

    def __repr__(self) -> str:
        return (
            f"<tbabm.Simulation of {self._timeline.setting.name!r} under "
            f"{self._timeline.scenario.name!r}, seed {self._city.keyed_by[0]}: {len(self._patients):,} "
            f"patients in {self.now:.2f}, of {self._city.population.size:,} people at the start>"
        )


def simulation(
    setting: Source,
    scenario: ScenarioSource | None = None,
    *,
    population: int | None = None,
    seed: int | None = 1,
    changes: Mapping[str, Any] | None = None,
) -> Simulation:
    """Build a city's agent model, at its start.

    Left alone, it gives the events of the first replicate of `tbabm.run` with the same seed and
    `posterior="none"`.

    Args:
        setting: A bundled city such as `"mumbai-2027"`, the path of a TOML file or workbook, or a
            setting from `tbabm.load`.
        scenario: A bundled name, a TOML file or a dictionary. The default is the baseline.
        population: The number of simulated people. The default is the setting's.
        seed: The random seed. With None, one is chosen at random, and the model's `repr` shows it.
        changes: New values for keys of the setting. `{"run.end": 2040}` sets the last year.

    Returns:
        A `Simulation`, which is a `mesa.Model`.

    Examples:
        >>> model = tbabm.simulation("mumbai-2027", "household-care", population=5000)
        >>> model.run_until(2028)
        >>> by_state = model.patients.groupby("state").count()
    """
    return Simulation(setting, scenario, population=population, seed=seed, changes=changes)
