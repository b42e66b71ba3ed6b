"""The pathway model as flows."""

from collections.abc import Iterator
from typing import NamedTuple

from tbabm.engines.ode.flows import Flow, FlowModel, Measure, flux, usual_measures
from tbabm.inputs.units import MONTHS_PER_YEAR
from tbabm.models.city.interventions.base import CityIntervention, first_visit_rate
from tbabm.models.city.interventions.engagement import offers
from tbabm.models.city.providers.choice import choice_shares, next_visit_rate
from tbabm.models.city.providers.practice import Practice, as_hazards, course_rate
from tbabm.models.city.providers.waits import EXPONENTIAL, race
from tbabm.models.city.setting import City
from tbabm.models.city.setting.table import public_standard
from tbabm.numerics.formula import Quantity, people, ratio, total

STRAINS = ("DS", "DR")
RECOVERED = ("recovered_high", "recovered_low", "recovered_stable")
UNTREATED = ("sick", "consulting", "between", "lost")
ACTIVE = (*UNTREATED, "first_line", "second_line")
#: The hazards that can cut short any wait of an untreated patient.
FATES = ("population.mortality_rate", "disease.tb_mortality_rate", "disease.self_cure_rate")


class State(NamedTuple):
    """A compartment. `practice` is an index into the provider type's practices."""

    stage: str
    strain: str = ""
    kind: str = ""
    practice: int = 0

    @property
    def name(self) -> str:
        engaged = f"engaged {self.practice}" if self.practice else ""
        return ".".join(filter(None, (self.stage, self.strain, self.kind, engaged)))

    @classmethod
    def named(cls, name: str) -> "State":
        stage, strain, kind, engaged, *_ = *name.split("."), "", "", ""
        return cls(stage, strain, kind, int(engaged.removeprefix("engaged") or 0))

    @property
    def untreated(self) -> bool:
        """Whether TB can kill, or cure itself."""
        return self.stage in UNTREATED or (self.stage, self.strain) == ("first_line", "DR")


UNINFECTED = State("uninfected")
Move = tuple[str, State, State, Quantity]
Distinct = dict[int, tuple[Practice[Quantity], Quantity]]


def _distinct(p: City, kind: str) -> Distinct:
    """The distinct practices of a type, each with its share of visits."""
    listed = [practice for practice, _ in offers(p, kind)]
    shares: dict[int, Quantity] = {0: 0.0}
    for practice, share in offers(p, kind):
        if share != 0:
            first = listed.index(practice)
            shares[first] = shares.get(first, 0.0) + share
    return {i: (listed[i], share if len(shares) > 1 else 1.0) for i, share in shares.items()}


def _seeking(p: City, strain: str, met: dict[str, Distinct]) -> Iterator[Move]:
    shapes = p.setting.durations
    fate = total(map(p, FATES))
    waiting = [
        (
            State("sick", strain),
            race(shapes.patient_delay, first_visit_rate(p), EXPONENTIAL, fate)[0],
        )
    ]
    next_visit = race(shapes.gap, next_visit_rate(p), EXPONENTIAL, fate)[0]
    for kind in met:
        waiting.append((State("between", strain, kind), next_visit))
        waiting.append((State("lost", strain, kind), p("care.return_rate")))
    if public_standard(p.setting.providers) is None:
        waiting.append((State("lost", strain), p("care.return_rate")))
    for state, rate in waiting:
        for kind, chosen in choice_shares(p, state.kind or None).items():
            for i, (_, share) in met[kind].items():
                yield "visit", state, State("consulting", strain, kind, i), rate * (chosen * share)


def _diagnosis(
    p: City, state: State, at: State, practice: Practice[Quantity], rate: Quantity
) -> Iterator[Move]:
    """A correct diagnosis, by the provider of `at`, and what comes of it."""
    tested = practice.drug_testing if at.strain == "DR" else 0.0
    to_first = (1 - tested) * practice.start
    to_second = tested * p("treatment.second_line_start")
    yield "treatment_start", state, at._replace(stage="first_line"), rate * to_first
    yield "treatment_start", state, State("second_line", "DR"), rate * to_second
    yield "lost", state, State("lost", at.strain, at.kind), rate * (1 - to_first - to_second)


def _found(p: City, state: State) -> Quantity:
    """The hazard of being found by screening."""
    if state.stage not in UNTREATED:
        return 0.0
    years_ill = 1 / (first_visit_rate(p) + total(map(p, FATES)))
    years_ill += (state.stage != "sick") / next_visit_rate(p)
    return total(item.finding_rate(p, years_ill) for item in p.interventions(CityIntervention))


def _mean(values: list[Quantity], weights: list[Quantity]) -> Quantity:
    """The first value, where there is no weight."""
    gains = (weight * (value - values[0]) for value, weight in zip(values, weights, strict=True))
    return values[0] + ratio(total(gains), total(weights))


def _usage(p: City, states: list[State], flows: list[Flow]) -> dict[str, Measure]:
    """What costs and coverage are worked out from."""
    table = p.setting.providers
    tests: list[Quantity] = [total(_found(p, s) * people(s.name) for s in states), 0.0]
    visits: list[Quantity] = [0.0, 0.0]
    for state in (s for s in states if s.stage == "consulting"):
        listed, shares = zip(*offers(p, state.kind), strict=True)
        # Engaged visits share a compartment with others where a patient fares the same.
        alike = [i for i, practice in enumerate(listed) if practice == listed[state.practice]]
        weights = [shares[i] for i in alike]
        engaged = _mean([float(i > 0) for i in alike], weights)
        molecular = _mean([listed[i].molecular for i in alike], weights)
        offered = as_hazards(p, listed[state.practice])[0].diagnosis_rate * people(state.name)
        tests = [tests[0] + offered * (1 - molecular), tests[1] + offered * molecular]
        if table[state.kind].sector == "private":
            arriving = flux((flow for flow in flows if flow.target == state.name), "visit")
            visits = [visits[0] + arriving, visits[1] + arriving * engaged]
    names = "usual_tests", "molecular_tests", "private_visits", "engaged_visits"
    sums = dict(zip(names, tests + visits, strict=True))
    for name, stages in (
        ("ill", ACTIVE),
        ("first_line", ["first_line"]),
        ("second_line", ["second_line"]),
    ):
        sums[f"{name}_years"] = people(*(state.name for state in states if state.stage in stages))
    return {name: Measure(quantity) for name, quantity in sums.items()}


def _care(p: City, at: State, practice: Practice[Quantity]) -> Iterator[Move]:
    """What follows a visit, to the end of first-line treatment."""
    practice, ends = as_hazards(p, practice)
    between, lost = State("between", at.strain, at.kind), State("lost", at.strain, at.kind)
    first_line, second_line = at._replace(stage="first_line"), State("second_line", "DR")
    recovered_high = State("recovered_high", at.strain)
    yield "dropout", at, between, practice.dropout_rate
    yield "wrong_diagnosis", at, between, practice.diagnosis_rate * (1 - practice.accuracy)

    yield from _diagnosis(p, at, at, practice, practice.diagnosis_rate * practice.accuracy)

    if at.strain == "DS":
        yield "completion", first_line, State("recovered_low", "DS"), ends
        yield "default", first_line, recovered_high, practice.default_rate
        yield "resistance", first_line, first_line._replace(strain="DR"), practice.resistance_rate
    else:
        stays_sick = p("treatment.dr_default_stays_sick")
        yield "switch", first_line, second_line, ends * practice.switch
        yield "failure", first_line, lost, ends * (1 - practice.switch)
        yield "default", first_line, lost, practice.default_rate * stays_sick
        yield "default", first_line, recovered_high, practice.default_rate * (1 - stays_sick)


def _second_line(p: City) -> Iterator[Move]:
    state, mortality = State("second_line", "DR"), p("population.mortality_rate")
    ends = race(p.setting.durations.treatment, course_rate(p, "second"), EXPONENTIAL, mortality)[0]
    cure = p("treatment.second_line_cure")
    lost = State("lost", "DR", public_standard(p.setting.providers) or "")
    yield "completion", state, State("recovered_low", "DR"), ends * cure
    yield "failure", state, lost, ends * (1 - cure)


def _dormancy(p: City, strain: str) -> Iterator[Move]:
    if delay := p.setting.disease.progression:
        yield "onset", State("incubating", strain), State("sick", strain), 2 / delay.fast_years
    sick = State("sick", strain)
    high, low, stable = (State(stage, strain) for stage in RECOVERED)
    yield "onset", State("latent", strain), sick, p("disease.reactivation_rate")
    yield "onset", high, sick, p("disease.relapse_rate_high")
    for state in (low, stable):
        yield "onset", state, sick, p("disease.relapse_rate_low")
    for state in (high, low):
        yield "stabilisation", state, stable, p("disease.stabilisation_rate")


def _infection(p: City, strain: str, force: Quantity) -> Iterator[Move]:
    fast = p("disease.fast_progression")
    again = force * (1 - p("disease.reinfection_protection"))
    delay = p.setting.disease.progression
    stages = ("latent", *RECOVERED, *["incubating"] * bool(delay))
    infected = [State(stage, old) for stage in stages for old in STRAINS]
    for state, rate in [(UNINFECTED, force), *((state, again) for state in infected)]:
        if not delay:
            yield "onset", state, State("sick", strain), rate * fast
        elif state != State("incubating", strain):
            yield "infection", state, State("incubating", strain), rate * fast
        if state != State("latent", strain):
            yield "infection", state, State("latent", strain), rate * (1 - fast)


def _infectious(p: City, states: list[State], strain: str) -> Quantity:
    def among(*stages: str) -> Quantity:
        return people(*(s.name for s in states if s.strain == strain and s.stage in stages))

    in_care = among("consulting", "between", "lost")
    if strain == "DR":
        in_care += p("transmission.dr_first_line_infectiousness") * among("first_line")
    return among("sick") + p("transmission.care_infectiousness") * in_care


def pathway_flows(p: City) -> FlowModel:
    met = {kind: _distinct(p, kind) for kind in p.setting.providers}
    moves = list(_second_line(p))
    for strain in STRAINS:
        moves += [*_dormancy(p, strain), *_seeking(p, strain, met)]
        for kind in met:
            for i, (practice, _) in met[kind].items():
                moves += _care(p, State("consulting", strain, kind, i), practice)
    states = list(dict.fromkeys([UNINFECTED, *(end for move in moves for end in move[1:3])]))
    everyone = people(*(state.name for state in states))

    public = public_standard(p.setting.providers) or ""
    for state in states:
        if (found := _found(p, state)) != 0:
            at = State("consulting", state.strain, public)
            moves += _diagnosis(p, state, at, met[public][0][0], found)

    betas = {"DS": p("transmission.beta"), "DR": p("transmission.beta_dr")}
    forces = {s: betas[s] * _infectious(p, states, s) / everyone for s in STRAINS}
    for strain in STRAINS:
        moves += _infection(p, strain, forces[strain])
    untreated = [state for state in states if state.untreated]
    cures = p("disease.self_cure_rate")
    moves += [("self_cure", s, State("recovered_high", s.strain), cures) for s in untreated]

    flows = [Flow(name, a.name, b.name, rate) for name, a, b, rate in moves]
    mortality, tb_mortality = p("population.mortality_rate"), p("disease.tb_mortality_rate")
    flows += [Flow("death", state.name, None, mortality) for state in states]
    flows += [Flow("tb_death", state.name, None, tb_mortality) for state in untreated]
    tb_deaths = tb_mortality * people(*(state.name for state in untreated))
    growth = p("population.growth_rate") * p.ramp(p.setting.history.start)
    flows.append(Flow("birth", None, UNINFECTED.name, (mortality + growth) * everyone + tb_deaths))

    def among(*stages: str) -> Quantity:
        return people(*(state.name for state in states if state.stage in stages))

    cases = flux(flows, "onset")
    dr_onsets = [flow for flow in flows if flow.target == State("sick", "DR").name]
    dr_cases = flux(dr_onsets, "onset") + flux(flows, "resistance")
    seed = {UNINFECTED: 0.99, State("sick", "DS"): 0.01}
    return FlowModel(
        initial={state.name: seed.get(state, 0.0) for state in states},
        flows=tuple(flow for flow in flows if flow.rate != 0),
        measures=usual_measures(everyone, among(*ACTIVE), cases, tb_deaths, dr_cases)
        | {
            "arti": Measure(total(forces.values()), 1.0),
            # By Little's law, the mean time that a case spends in each.
            "months_before_care": Measure(among("sick"), cases, MONTHS_PER_YEAR),
            "months_in_care": Measure(among(*UNTREATED[1:]), cases, MONTHS_PER_YEAR),
        }
        | _usage(p, states, flows),
        begins=p.setting.history.start,
        equilibrium=True,
    )
