"""The city model, simulated with agents."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from math import log
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tbabm.engines.agents.ageing import fast_risk, lifetimes, relative
from tbabm.engines.agents.case import Case, Episode
from tbabm.engines.agents.contacts import ContactLayers
from tbabm.engines.agents.epidemic import EpidemicModel
from tbabm.engines.agents.infection import INCUBATING, INFECTED
from tbabm.engines.agents.population import Population
from tbabm.engines.agents.shared import Shared
from tbabm.engines.agents.transmission import Rules, Transmission
from tbabm.engines.ode.stratify import qualified
from tbabm.inputs.units import MONTHS_PER_YEAR
from tbabm.models.city.costs.usage import usage, years_lost
from tbabm.models.city.groups import by_group, factors, group_measures
from tbabm.models.city.health_system import HealthSystem
from tbabm.models.city.interventions.base import CityIntervention
from tbabm.models.city.measures import observable
from tbabm.models.city.patient import REFERRAL, Patient
from tbabm.models.city.providers.practice import usual_practice
from tbabm.models.city.providers.waits import EXPONENTIAL, Shape, times_spent
from tbabm.models.city.rates import Rates
from tbabm.models.city.setting import City
from tbabm.models.city.states import ACTIVE as ACTIVE_STAGES
from tbabm.models.city.states import FATES, SOUGHT_CARE, UNTREATED, State
from tbabm.models.city.without_tb import needless_course, without_tb
from tbabm.numerics.curve import Curve, Floats, Yearly, each_year, steps
from tbabm.numerics.formula import Quantity, rate_of
from tbabm.numerics.streams import RELAPSE, WAIT, derive_all, generator, root_key, uniforms
from tbabm.results.events import EventLog
from tbabm.results.groups import SEPARATOR
from tbabm.results.measures import by_year, count_by_year, quotient, years_after


class CityModel(EpidemicModel):
    """One run of a city: its population, providers, patients and interventions."""

    natural_history = True

    def __init__(
        self,
        p: City,
        size: int,
        years: tuple[int, int],
        seed: tuple[int, int],
        starting_state: Mapping[str, float],
        shared: Shared | None = None,
    ) -> None:
        """`starting_state` is the share of people in each of the ODE's compartments."""
        super().__init__(years[0], years[1] + 1, seed)
        curve, setting = self.curve, p.setting
        self.rates = Rates(p, curve)
        self.health_system = HealthSystem(self, p, curve, seed)
        self._setting, self._timeline = setting, p
        self._has_asymptomatic = setting.disease.asymptomatic is not None
        self._relapse_low = curve(p("disease.relapse_rate_low"))
        self._relapse_high = curve(p("disease.relapse_rate_high"))
        self._relapse_stable = curve(p(setting.disease.stable_relapse_key))
        #: Whether the low risk of relapse, like the high one, later changes to the stable risk.
        self._low_risk_stabilises = setting.disease.relapse_rate_stable is not None
        self._stabilisation = curve(p("disease.stabilisation_rate"))

        mortality, table = curve(p("population.mortality_rate")), setting.population.life_table
        growth = curve(p("population.growth_rate") * p.ramp(setting.history.start))
        deaths = (
            lifetimes(table)
            if table
            else lambda born, since, male, exponentials: mortality.waits(since, exponentials)
        )
        shared, people = shared or Shared(), (setting.population, size, (self.start, self.end))
        groups = setting.group_shares if setting.groups else {}
        population = shared.get(
            "population",
            (people, growth.knots.tolist(), mortality.knots.tolist(), seed, list(groups.items())),
            lambda: Population(*people, growth, deaths, seed, ageless=table is None, groups=groups),
        )
        population.rewind()
        self.health_system.limit_testing(population.alive, self.end)
        layers = ContactLayers(population, setting.contacts, seed, shared)
        self._rules = self._rules_of(p)
        self._fast_years = (
            setting.disease.progression.fast_years if setting.disease.progression else 0.0
        )
        transmission = Transmission(
            population,
            layers,
            self._rules,
            self.rates.infectiousness,
            self._fast_years,
            contact_rate=factors(setting, "contact_rate"),
            progression=factors(setting, "progression"),
        )
        self.populate(population, layers, transmission)
        self.on_notification: list[Callable[[Patient, str], object]] = []
        for item in p.interventions(CityIntervention):
            same_kind = p.interventions(type(item))
            number = next(n for n, other in enumerate(same_kind) if other is item)
            item.attach(p, self, number)
        self._untreated_exit_rate = sum(curve(p(key)).first for key in FATES)
        self._mortality = mortality.first
        self._assign_starting_state(starting_state)

    def _rules_of(self, p: City) -> Rules:
        """The curves that transmission needs, from the setting and the scenario."""
        curve, setting, by_age = self.curve, p.setting, [Curve(1.0), Curve(1.0)]
        if table := setting.disease.progression:
            risks = fast_risk(table), steps(table.ages, table.slow)
            by_age = [relative(risk, setting.population.age_percent) for risk in risks]
        incubation: Quantity = 0.0
        if setting.disease.incubation_months is not None:
            incubation = rate_of(p("disease.incubation_months") / MONTHS_PER_YEAR)
        return Rules(
            max_rate=self.rates.infects_at_most,
            home=curve(p("contacts.household_share")),
            near=curve(p("contacts.neighbourhood_share")),
            protection=curve(p("disease.reinfection_protection")),
            fast=curve(p("disease.fast_progression")),
            fast_by_age=by_age[0],
            slow=curve(p("disease.reactivation_rate")),
            slow_by_age=by_age[1],
            incubation=curve(incubation),
        )

    def _patient(self, episode: Episode) -> Patient:
        """Create a patient, and tell the interventions."""
        patient = Patient(self, episode)
        for callback in self.on_illness:
            callback(patient)
        return patient

    def first_diagnosed(self, patient: Patient) -> None:
        for callback in self.on_diagnosis:
            callback(patient)

    def complete_log(
        self, log: EventLog, dates: tuple[float, float], infections: NDArray[Any]
    ) -> None:
        super().complete_log(log, dates, infections)
        self.health_system.log_turnover(log, *dates)

    def census(self, year: int) -> dict[str, float]:
        stages = Counter(case.stage for case in self.cases.values())
        sought = sum(stages[stage] for stage in SOUGHT_CARE)
        silent = stages["asymptomatic"]
        counts = {
            "untreated": silent + stages["sick"] + sought,
            "asymptomatic": silent,
            "sought_care": sought,
        }
        if names := self.population.group_names:
            pairs = Counter((case.group, case.stage) for case in self.cases.values())
            for n, group in enumerate(names):
                own = {stage: count for (number, stage), count in pairs.items() if number == n}
                counts[qualified(group, "active")] = sum(own.values())
                counts[qualified(group, "untreated")] = sum(
                    own.get(s, 0) for s in ("asymptomatic", *UNTREATED)
                )
        return super().census(year) | counts

    def _without_tb(self, counts: Yearly, bounds: Floats) -> list[Yearly]:
        """Each group's headcounts, and the care of its people without TB."""
        p, found = self._timeline, []
        rates, public = without_tb(p), self.health_system.public
        course = needless_course(p, usual_practice(p, public.name), "public") if public else {}
        yearly = cache(lambda quantity: each_year(quantity, bounds))  # groups share most
        for n, own_rates in enumerate(by_group(p.setting, rates.values())):
            own = self.headcounts(bounds, n)
            own |= {
                name: yearly(q) * own["person_years"]
                for name, q in zip(rates, own_rates, strict=True)
            }
            in_error = counts.pop(f"traced_in_error {n}", 0.0)
            for name, each in course.items():
                own[name] += yearly(each) * in_error
            found.append(own)
        return found

    def _notified_years(self, counts: Yearly, bounds: Floats) -> Floats:
        """The years that notified people with TB spend on treatment. Engaged providers notify all."""
        found = counts["first_line_years"] + counts["second_line_years"]
        for whose, sector in (("unpaid", "private"), ("public", "public")):
            missed = 1 - each_year(self._timeline(f"treatment.{sector}.notification"), bounds)
            found -= missed * counts[f"{whose}_first_line_years"]
        return found

    def measures(self, counts: Yearly) -> Yearly:
        bounds = np.arange(self.start, self.end + 1)
        each = self._without_tb(counts, bounds)
        counts["notified_treatment_years"] = self._notified_years(counts, bounds)
        for name in each[0]:
            # These are counted among people with TB too.
            with_tb = (
                counts.get(name, 0.0) if name.startswith(("notified_", "newly_notified")) else 0.0
            )
            counts[name] = with_tb + np.sum([own[name] for own in each], axis=0)
        for group, own in zip(self.population.group_names, each, strict=False):
            counts |= {qualified(group, name): values for name, values in own.items()}
        observed = {name: m.scale * quotient(m.of, m.per) for name, m in observable(counts).items()}  # type: ignore[arg-type]
        observed["treated_death_share"] = quotient(counts["treated_deaths"], counts["tb_deaths"])
        return super().measures(counts) | observed | group_measures(self._setting, counts)

    def _members(self, records: NDArray[np.bool_]) -> dict[str, NDArray[np.bool_]]:
        """For each named group, which of these records of the log are about its people."""
        if not self.population.group_names:
            return {}
        numbers = self.population.groups_of(self.log.column("person")[records])
        return {name: numbers == n for n, name in enumerate(self.population.group_names)}

    def tally(self, bounds: Floats) -> dict[str, Floats]:
        setting = self._setting
        practices = {name: kind.practices for name, kind in self.health_system.types.items()}
        counts = super().tally(bounds) | usage(self.log, bounds, setting, practices, self._members)
        for name, event in (("cases", "onset"), ("tb_deaths", "tb_death")):
            records = self.log.where(event=event)
            for group, within in self._members(records).items():
                counts[qualified(group, name)] = by_year(
                    self.log.column("time")[records][within], bounds
                )
        counts["treated_deaths"] = count_by_year(self.log, bounds, event="tb_death", detail="dying")
        for name, marked in self.marks.items():
            dates, amounts = np.array(marked).reshape(-1, 2).T
            counts[name] = by_year(dates, bounds, amounts)
            if name.endswith("_course_cut"):
                counts[name.replace("course_cut", "first_line_years")] -= years_after(dates, bounds)
            marked.clear()
        # Those found without symptoms count as ill from then on, as in the ODE.
        found_early = self.log.records["time"][self.log.where(event="no_symptoms")]
        counts["ill_years"] += years_after(found_early, bounds)
        if setting.costs:
            deaths = self.log.records[self.log.where(event="tb_death")]
            ages = deaths["time"] - self.population.births_and_sexes(deaths["person"])[0]
            counts["years_lost"] = by_year(deaths["time"], bounds, years_lost(ages, setting.costs))
        return counts

    def fall_sick(self, episode: Episode) -> None:
        patient = self._patient(episode)
        patient.record("onset", episode.cause)
        patient.begin(patient.asymptomatic if self._has_asymptomatic else patient.sick)

    def recover(self, case: Case, outcome: str) -> None:
        self._expect_relapse(case.row, case.key, case.strain, outcome == "recovered_high", case.now)

    def _expect_relapse(self, row: int, key: int, strain: str, high_risk: bool, now: float) -> None:
        """Schedule a relapse. Its hazard has an early level, which may later change to a stable one."""
        relapse, stabilisation = uniforms(key, RELAPSE, 0)[:2]
        exposure = -log(relapse)
        early = self._relapse_high if high_risk else self._relapse_low
        date = early.wait(now, exposure)
        if high_risk or self._low_risk_stabilises:
            stable = self._stabilisation.wait(now, -log(stabilisation))
            if date > stable:
                remaining = max(exposure - early.integral(now, stable), 1e-300)
                date = self._relapse_stable.wait(stable, remaining)
        self.transmission.expect_one(row, date, key, strain, "relapse")

    def false_notifications(self) -> dict[str, Curve]:
        """For each group, how often a member is notified in error, per year. Follow-up is left out."""
        rates = without_tb(self._timeline)
        false = rates["false_public_notified"] + rates["false_private_notified"]
        each = zip(self._setting.group_shares, by_group(self._setting, [false]), strict=True)
        return {group: self.curve(rate) for group, (rate,) in each}

    def end_incubation(self, row: int, key: int) -> None:
        """If the person in `row` is incubating TB, leave them latent. `key` gives the new draws."""
        if strain := self.transmission.end_incubation(row):
            draws = np.array(uniforms(key, RELAPSE, 0)[:1])
            dates, cause = self._latent_onsets(
                State("latent", strain),
                self.population.group.item(row),
                np.array([row]),
                draws,
                self.env.now,
            )
            self.transmission.expect_one(row, float(dates[0]), key, strain, cause)

    def _deal(self, shares: Mapping[str, float]) -> Iterator[tuple[str, int, NDArray[np.int64]]]:
        """Yield each of the ODE's compartments, with its group and a random set of that group's rows.

        Rounding is random, so mean counts are exact.
        """
        rng, blocks = generator(*self.keyed_by, "deal"), self.population.blocks.tolist()
        for n, (group, whole) in enumerate(self._setting.group_shares.items()):
            prefix = qualified(group, "") if self._setting.groups else ""
            own = {name: share / whole for name, share in shares.items() if name.startswith(prefix)}
            first, size, _ = blocks[n]
            stops = np.floor(np.cumsum(list(own.values())) * size + rng.random()).astype(int)
            order = np.arange(first, first + size)
            rng.shuffle(order)
            for name, rows in zip(own, np.split(order, stops[:-1]), strict=False):
                yield name, n, rows

    def _assign_starting_state(self, shares: Mapping[str, float]) -> None:
        """Put people in the states of the ODE's compartments."""
        for name, group, rows in self._deal(shares):
            state, root = State.named(name.split(SEPARATOR)[-1]), root_key(*self.keyed_by, name)
            if state.stage == "uninfected":
                continue
            incubating = state.stage == "incubating" and self._rules.incubation.highest
            self.transmission.state.status[rows] = INCUBATING if incubating else INFECTED
            draws = generator(*self.keyed_by, f"wait {name}").random(len(rows))
            indices = np.arange(len(rows))
            if state.stage in ACTIVE_STAGES:
                onsets = self.transmission.begin(
                    rows, derive_all(root, indices), state.strain, "relapse"
                )
                for onset, elapsed in zip(
                    onsets, times_spent(self._exits(state, group), draws).tolist(), strict=True
                ):
                    patient = self._patient(self.admit(onset))
                    patient.elapsed = elapsed
                    self._start_in_stage(patient, state)
            elif state.stage == "recovered_high" or (
                state.stage == "recovered_low" and self._low_risk_stabilises
            ):
                for row, key in zip(rows.tolist(), derive_all(root, indices).tolist(), strict=True):
                    self._expect_relapse(
                        row, key, state.strain, state.stage == "recovered_high", self.start
                    )
            else:
                dates, cause = self._latent_onsets(state, group, rows, draws, self.start)
                self.transmission.expect(rows, dates, root, state.strain, cause)

    def _latent_onsets(
        self, state: State, group: int, rows: NDArray[np.int64], draws: Floats, now: float
    ) -> tuple[Floats, str]:
        """The dates and cause of onset, for people who are infected but not ill `now`."""
        if state.stage == "incubating" and self._rules.incubation.highest:
            return self._rules.incubation.waits(now, -np.log1p(-draws)), "fast_progression"
        if state.stage == "incubating":  # the remaining time of a uniform wait that is under way
            return now + self._fast_years * (1 - np.sqrt(draws)), "fast_progression"
        waits, rules = -np.log1p(-draws), self._rules
        if state.stage != "latent":
            return self._relapse_stable.waits(now, waits), "relapse"
        waits /= self.transmission.state.progression[group] or 1e-300
        if not (rules.slow_by_age.varies and rules.slow.first):
            return rules.slow.waits(now, waits), "reactivation"
        born = self.population.born[rows]
        ages = rules.slow_by_age.waits(now - born, waits / rules.slow.first)
        return born + ages, "reactivation"

    def _exits(self, state: State, group: int) -> list[tuple[Shape, float]]:
        """The waits that compete in a stage, each with its rate at the start."""
        r, constant = self.rates, Shape(EXPONENTIAL)
        waits = {
            "sick": [(r.delay_shape, r.first_visit[group])],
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
        return [
            *exits,
            (constant, self._untreated_exit_rate if state.untreated else self._mortality),
        ]

    def _start_in_stage(self, patient: Patient, state: State) -> None:
        """Begin the story of somebody who is already ill when the run starts."""
        if state.kind:
            system, draw = self.health_system, uniforms(patient.key, WAIT, 0)[REFERRAL]
            patient.attend(system.one_of(system.types[state.kind], draw), state.practice)
        elif state.stage == "second_line":
            patient.refer()
        patient.stage = state.stage
        patient.record_care("prevalent", state.stage)
        patient.begin(getattr(patient, state.stage))
