"""The pathway model, with agents."""

from collections.abc import Mapping
from math import log

import numpy as np
from numpy.typing import NDArray

from tbabm.agents.case import Case
from tbabm.agents.dormancy import Onset
from tbabm.agents.outreach import Tracer, screen
from tbabm.agents.patient import Patient
from tbabm.agents.population import Population
from tbabm.agents.rates import Rates
from tbabm.agents.transmission import Luck
from tbabm.analysis.costs import usage, years_lost
from tbabm.curve import Floats
from tbabm.ode.pathway import ACTIVE as ACTIVE_STAGES
from tbabm.ode.pathway import FATES, State
from tbabm.providers.provider import HealthSystem
from tbabm.providers.screening import finding_rate
from tbabm.providers.timeline import Timeline
from tbabm.providers.waits import EXPONENTIAL, Shape, times_spent
from tbabm.settings.interventions import ContactTracing
from tbabm.settings.pathway import PathwaySetting
from tbabm.simulation.epidemic import ACTIVE, INFECTED, UNINFECTED, EpidemicModel
from tbabm.streams import OFFSPRING, RELAPSE, WAIT, derive, generator, luck, root_key


class CityModel(EpidemicModel):
    natural_history = True

    def __init__(
        self,
        p: Timeline[PathwaySetting],
        size: int,
        years: tuple[int, int],
        seed: tuple[int, int],
        starting_state: Mapping[str, float],
    ) -> None:
        """`starting_state` is the share of people in each of the ODE's compartments."""
        super().__init__(years[0], years[1] + 1, seed)
        curve, setting = self.curve, p.setting
        self.rates = Rates(p, curve)
        self.health_system = HealthSystem(self, p, curve, seed)
        self.health_system.limit_testing(self.env, size)
        self._setting = setting
        self._fast = curve(p("disease.fast_progression"))
        self._protection = curve(p("disease.reinfection_protection"))
        self._reactivation = curve(p("disease.reactivation_rate"))
        self._relapse_low = curve(p("disease.relapse_rate_low"))
        self._relapse_high = curve(p("disease.relapse_rate_high"))
        self._stabilisation = curve(p("disease.stabilisation_rate"))

        mortality = curve(p("population.mortality_rate"))
        population = Population(
            setting.population,
            size,
            (self.start, self.end),
            growth=curve(p("population.growth_rate") * p.ramp(setting.history.start)),
            lifetimes=lambda born, since, male, luck: mortality.waits(since, luck),
            seed=seed,
        )
        networked = float(setting.contacts.mixing == "network")
        home = curve(networked * p("contacts.household_share"))
        near = curve(networked * p("contacts.neighbourhood_share"))
        self.populate(population, setting.contacts, (home, near), self.rates.infects_at_most)
        self._finding = curve(finding_rate(p))
        self._tracings = [(plan, curve(p.scale(plan))) for plan in p.interventions(ContactTracing)]
        self._tracer = Tracer(
            population, self.layers, self.dormancy, self.status, self.cases, self.log
        )
        self._fate = sum(curve(p(key)).first for key in FATES)
        self._mortality = mortality.first
        self._deal(starting_state)

    def expose(self, source: Case, row: int, layer: int, draws: Luck) -> None:
        status, now = self.status[row], self.env.now
        if status == ACTIVE or (status != UNINFECTED and draws[0] < self._protection.at(now)):
            return
        self.infect(source, row, layer)
        fast = draws[1] < self._fast.at(now)
        date = now if fast else self._reactivation.wait(now, -log(draws[2]))
        if self.within_life(row, date):
            key = derive(source.key, OFFSPRING, source.contacts_made)
            if fast:
                self.fall_sick(Onset(date, row, key, source.strain, "fast_progression"))
            else:
                self.dormancy.expect(Onset(date, row, key, source.strain, "reactivation"))

    def _admit(self, row: int, key: int, strain: str) -> Patient:
        patient = self.cases[row] = Patient(self, self.new_episode(row, key), strain)
        if self._finding.highest:
            self.env.process(screen(patient, self._finding, self.end))
        return patient

    def first_diagnosed(self, patient: Patient) -> None:
        for number, (plan, scale) in enumerate(self._tracings):
            self._tracer.trace(patient, number, plan, scale)

    def simulate(self) -> dict[str, Floats]:
        yearly, setting, bounds = (
            super().simulate(),
            self._setting,
            np.arange(self.start, self.end + 1),
        )
        yearly |= usage(
            self.log, bounds, [n for n, k in setting.providers.items() if k.sector == "private"]
        )
        if setting.costs:
            deaths = self.log.records[self.log.where(event="tb_death")]
            lost = years_lost(
                deaths["time"] - self.population.births_and_sexes(deaths["person"])[0],
                setting.costs,
            )
            yearly["years_lost"] = np.histogram(deaths["time"], bounds, weights=lost)[0]
        return yearly

    def fall_sick(self, onset: Onset) -> None:
        patient = self._admit(onset.row, onset.key, onset.strain)
        patient.record("onset", onset.cause)
        patient.begin(patient.sick)

    def recover(self, case: Case, outcome: str) -> None:
        self._expect_relapse(case.row, case.key, case.strain, outcome == "recovered_high")

    def _expect_relapse(self, row: int, key: int, strain: str, high_risk: bool) -> None:
        now, draws = self.env.now, luck(key, RELAPSE, 0)
        resistance = -log(draws[0])
        date = (self._relapse_high if high_risk else self._relapse_low).wait(now, resistance)
        if high_risk and date > (stable := self._stabilisation.wait(now, -log(draws[1]))):
            left = max(resistance - self._relapse_high.integral(now, stable), 1e-300)
            date = self._relapse_low.wait(stable, left)
        if self.within_life(row, date):
            self.dormancy.expect(Onset(date, row, derive(key, RELAPSE, 1), strain, "relapse"))

    def _deal(self, shares: Mapping[str, float]) -> None:
        """Deal the ODE's state out at random, rounding so that each mean count is exact."""
        rng, size = generator(*self.keyed_by, "deal"), self.population.size
        stops = np.floor(np.cumsum(list(shares.values())) * size + rng.random()).astype(int)
        hands = np.split(rng.permutation(size), stops[:-1])
        onsets: list[Onset] = []
        for name, rows in zip(shares, hands, strict=True):
            state, root = State.named(name), root_key(*self.keyed_by, name)
            if state.stage == "uninfected":
                continue
            np.frombuffer(self.status, np.uint8)[rows] = INFECTED
            if state.stage in ACTIVE_STAGES:
                spent = generator(*self.keyed_by, f"elapsed {name}").random(len(rows))
                elapsed = times_spent(self._exits(state), spent).tolist()
                for n, row in enumerate(rows.tolist()):
                    patient = self._admit(row, derive(root, 0, n), state.strain)
                    patient.elapsed = elapsed[n]
                    self._resume(patient, state)
            elif state.stage == "recovered_high":
                for n, row in enumerate(rows.tolist()):
                    self._expect_relapse(row, derive(root, 0, n), state.strain, high_risk=True)
            else:
                onsets += self._dormant_onsets(state, rows, root)
        self.dormancy.expect_all(onsets)

    def _dormant_onsets(self, state: State, rows: NDArray[np.int64], root: int) -> list[Onset]:
        latent = state.stage == "latent"
        rate, cause = (
            (self._reactivation, "reactivation") if latent else (self._relapse_low, "relapse")
        )
        draws = generator(*self.keyed_by, f"onset {state.name}").standard_exponential(len(rows))
        dates = rate.waits(self.start, draws)
        due = np.flatnonzero(dates < self.end)
        due = due[dates[due] < self.population.dies[rows[due]]]
        return [
            Onset(date, row, derive(root, 0, n), state.strain, cause)
            for n, date, row in zip(
                due.tolist(), dates[due].tolist(), rows[due].tolist(), strict=True
            )
        ]

    def _exits(self, state: State) -> list[tuple[Shape, float]]:
        """The waits that compete in a stage, each with its rate at the start."""
        r, constant = self.rates, Shape(EXPONENTIAL)
        waits = {
            "sick": [(r.delay_shape, r.first_visit)],
            "between": [(r.gap_shape, r.next_visit)],
            "second_line": [(r.course_shape, r.second_line_ends)],
        }
        if state.kind:
            at = self.health_system.types[state.kind].practices[state.practice]
            waits["consulting"] = [
                (r.offer_shape, at.diagnosis_rate),
                (r.dropout_shape, at.dropout_rate),
            ]
            waits["first_line"] = [(r.course_shape, r.first_line_ends), (constant, at.default_rate)]
        exits = [(shape, rate.first) for shape, rate in waits.get(state.stage, [])]
        return [*exits, (constant, self._fate if state.untreated else self._mortality)]

    def _resume(self, patient: Patient, state: State) -> None:
        """Pick up the story of somebody who is already sick when the run starts."""
        if state.kind:
            system, draw = self.health_system, luck(patient.key, WAIT, 0)[3]
            patient.attend(system.one_of(system.types[state.kind], draw), state.practice)
        elif state.stage == "second_line":
            patient.refer()
        patient.record_care("prevalent", state.stage)
        patient.begin(getattr(patient, state.stage))
