"""The promises, over random valid settings and scenarios."""

import numpy as np
import pytest
from helpers import SHARE, between, check_exits, check_lives, city, lives_in, of, simulated_events
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import tbabm
from tbabm.engines.runs import run_agents, run_ode
from tbabm.engines.scenario_checks import beyond_the_ode, check_scenario
from tbabm.inputs.scenarios.scenario import BASELINE, load_scenarios

YEARS, PEOPLE = (2018, 2020), 600
TYPES = ("public", "fq", "ltfq", "chemist")


SHAPE = st.fixed_dictionaries(
    {"family": st.sampled_from(["gamma", "weibull", "lognormal"]), "shape": between(0.5, 2.0)}
)
CHANGES = st.fixed_dictionaries(
    {
        "disease.reactivation_rate": between(0.05, 0.5),
        "transmission.beta": between(8.0, 30.0),
    },
    optional={
        "transmission.beta_dr": between(0.0, 30.0),
        "transmission.care_infectiousness": between(0.0, 2.0),
        "transmission.dr_first_line_infectiousness": SHARE,
        "care.patient_delay_months": between(0.0, 12.0),
        "care.gap_days": between(0.0, 90.0),
        "care.return_rate": between(0.0, 24.0),
        "disease.fast_progression": between(0.1, 0.4),
        "disease.reinfection_protection": SHARE,
        "disease.relapse_rate_high": between(0.0, 2.0),
        "disease.tb_mortality_rate": between(0.0, 2.0),
        "disease.self_cure_rate": between(0.0, 2.0),
        "disease.progression": st.just("horsburgh"),
        "population.life_table": st.just("india"),
        "population.mortality_rate": between(0.01, 0.2),
        "population.growth_rate": between(0.0, 0.1),
        "contacts.mixing": st.just("random"),
        "contacts.household_share": between(0.0, 0.6),
        "contacts.neighbours": st.sampled_from([0, 2, 30]),
        "treatment.private.start": SHARE,
        "treatment.private.completion": between(0.1, 1.0),
        "treatment.private.resistance_rate": between(0.0, 2.0),
        "treatment.public.drug_testing": SHARE,
        "treatment.dr_default_stays_sick": SHARE,
        "providers.public.testing_slots_per_100k": between(100.0, 2000.0),
        "durations.diagnosis": SHAPE,
        "durations.patient_delay": SHAPE,
        "durations.treatment": SHAPE,
    }
    | {f"providers.{t}.accuracy": SHARE for t in TYPES[1:]}
    | {f"providers.{t}.diagnosis_rate_per_day": between(0.0, 1.0) for t in TYPES[1:]},
)
#: What the published model lacks. Half of all cases have some of it.
ADDITIONS = st.just({}) | st.fixed_dictionaries(
    {
        "disease.asymptomatic": st.fixed_dictionaries(
            {"months": between(0.0, 24.0), "infectiousness": between(0.0, 2.0), "self_cure_rate": SHARE}
        ),
        "care.pause_share": SHARE,
    },
    optional={
        "disease.incubation_months": between(0.0, 24.0),
        "disease.relapse_rate_stable": between(0.0, 0.5),
        "care.pause_months": between(0.0, 24.0),
        "care.public_preference": between(0.25, 4.0),
        "care.others_per_100k": between(0.0, 10_000.0),
        "treatment.private.specificity": SHARE,
        "treatment.private.notification": SHARE,
        "history.events.engaged": st.fixed_dictionaries(
            {"kind": st.just("engagement"), "coverage": SHARE, "start": between(2010.0, 2020.0)}
        ),
        "history.events.slower": st.fixed_dictionaries(
            {"kind": st.just("change"), "key": st.just("care.gap_days"), "was": between(0.0, 60.0),
             "start": between(2010.0, 2020.0)}
        ),
    },
)  # fmt: skip
TESTS = st.lists(st.sampled_from(["cough", "xray", "xpert_ultra"]), min_size=1, max_size=2)
WHEN = {"start": between(2019.0, 2020.5), "ramp_years": between(0.0, 3.0)}
KINDS = [
    ("engagement", {"coverage": SHARE}),
    ("engagement", {"provider_share": SHARE, "order": st.sampled_from(["random", "busiest"])}),
    ("engagement", {"coverage": SHARE, "days_to_diagnosis": between(0.0, 30.0)}),
    ("demand", {"delay_cut": SHARE}),
    ("screening", {"reach": SHARE, "sensitivity": SHARE, "every_years": between(0.25, 2.0)}),
    ("screening", {"reach": SHARE, "tests": TESTS}),
    ("contact_tracing", {"tests": TESTS}),
    ("contact_tracing", {"preventive_treatment": SHARE, "delay_days": between(0.0, 60.0)}),
    ("change", {"key": st.sampled_from(["transmission.beta", "care.gap_days"]), "factor": between(0.0, 2.0)}),
]  # fmt: skip
INTERVENTIONS = st.lists(
    st.one_of(st.fixed_dictionaries({"kind": st.just(k)} | WHEN | own) for k, own in KINDS),
    min_size=1,
    max_size=3,
    unique_by=lambda item: item["kind"],
)


@st.composite
def cases(draw):
    """A setting and a scenario that tbabm accepts."""
    name, changes, listed = draw(
        st.tuples(st.sampled_from(["mumbai", "patna"]), CHANGES, INTERVENTIONS)
    )
    added = draw(ADDITIONS)
    try:
        setting = tbabm.load(name, changes | added)
        scenario = load_scenarios([{"name": "what-if", "intervention": listed}])[1]
        check_scenario(setting, scenario)
    except tbabm.InputError:
        assume(False)
    return setting, scenario


@settings(max_examples=25)
@given(cases())
def test_agents_keep_the_promises(case):
    setting, scenario = case
    logs = []
    for under in (BASELINE, scenario):
        with city(setting, PEOPLE, YEARS, under=under) as model:
            events = simulated_events(model)
            check_lives(events, lives_in(model, events))
        check_exits(events)
        assert events["time"].is_monotonic_increasing
        assert events["time"].between(YEARS[0], YEARS[1] + 1).all()
        logs.append(events[events["time"] < min(i.start for i in scenario.intervention)])
    assert of(logs[0]).equals(of(logs[1]))


@settings(max_examples=8)
@given(cases())
def test_the_seed_decides_the_result_and_no_measure_is_negative(case):
    first, again = (run_agents(*case, YEARS, {}, PEOPLE, (3, 0)) for _ in range(2))
    for measure, values in first.items():
        np.testing.assert_array_equal(values, again[measure])
        assert measure.startswith("surprise") or not (values < 0).any(), measure


@settings(max_examples=15)
@given(cases())
def test_the_ode_keeps_its_people_and_waits_for_the_scenario(case):
    setting, scenario = case
    assume(not beyond_the_ode(setting, scenario))
    baseline, changed = (run_ode(setting, under, YEARS) for under in (BASELINE, scenario))
    grown = setting["population.size"] * np.exp(setting["population.growth_rate"] * np.arange(3))
    assert changed["population"] == pytest.approx(grown, rel=1e-3)
    for measure, values in changed.items():
        # A count that only the scenario has is zero until it starts.
        np.testing.assert_array_equal(values[0], baseline.get(measure, [0])[0], measure)
        assert not (values < 0).any(), measure
        if measure == "treated_death_share":  # a share of nothing is undefined
            values = values[changed["tb_deaths"] > 0]
        assert measure == "false_positive_share" or np.isfinite(values).all(), measure
