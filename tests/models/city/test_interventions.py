from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
from helpers import (
    BUSY,
    MEASURES,
    SMALL,
    against_the_ode,
    agrees,
    city,
    mean_agrees,
    of,
    scenario,
    simulated_events,
    value,
)

import tbabm
from tbabm.engines.agents.households import FIRST
from tbabm.inputs.scenarios.scenario import load_scenario
from tbabm.inputs.scenarios.timeline import FULL_SCALE, Timeline
from tbabm.models.city.costs.economics import acceptability, cost_per
from tbabm.models.city.costs.programme import Pricing
from tbabm.models.city.costs.usage import usage, years_lost
from tbabm.models.city.interventions.engagement import offers
from tbabm.numerics.curve import Curve
from tbabm.results.events import EventLog

SCREEN = {
    "kind": "screening",
    "reach": 0.8,
    "sensitivity": 0.75,
    "ramp_years": 0,
    "every_years": 0.5,
}
COMBINED = [
    {
        "kind": "change",
        "key": "care.patient_delay_months",
        "factor": 2,
        "start": 2018.5,
        "end": 2019.5,
    },
    {"kind": "change", "key": "disease.tb_mortality_rate", "value": 0.8, "ramp_years": 2},
    {"kind": "engagement", "providers": 3000, "order": "busiest", "ramp_years": 1, "end": 2020.5},
    {"kind": "engagement", "coverage": 0.3, "improves": ["start"]},
]


def test_screening_and_combined_interventions_agree_with_the_ode_costs_included():
    scenarios = [scenario("screen", **SCREEN), {"name": "combined", "intervention": COMBINED}]
    asked = {"changes": BUSY, "end": 2020, "jobs": 1}
    result = tbabm.run("mumbai", scenarios, population=2500, replicates=14, events="none", **asked)
    for found in against_the_ode(result, MEASURES):
        agrees(*found, errors=3.5)
    assert value(result, "tb_deaths_averted_pct", "screen").low > 10
    ode = tbabm.run("mumbai", scenarios, engine="ode", **asked)
    totals = result.tables["programme"].groupby(["scenario", "measure", "replicate"])["value"].sum()
    for name in ("baseline", "screen", "combined"):
        for measure in ("cost", "dalys"):
            mean_agrees(totals[name, measure], value(ode, measure, name).value, errors=3.5)


def test_a_round_finds_reach_times_sensitivity_of_the_ill():
    once = scenario(**SCREEN | {"round_days": 1, "end": 2018.1})
    events = tbabm.run(
        "mumbai",
        [once],
        changes=BUSY | {"care.patient_delay_months": 24, "treatment.private.resistance_rate": 0},
        population=10_000,
        replicates=1,
        end=2018,
        jobs=1,
    ).events
    events = events.query("scenario == 'what-if'")
    ill = events.query("event == 'prevalent' and detail == 'sick'")["person"]
    mean_agrees(ill.isin(events.query("event == 'found'")["person"]), 0.6)


def test_tracing_reaches_only_true_contacts():
    tracing = {
        "kind": "contact_tracing",
        "layers": ["household", "neighbourhood"],
        "ramp_years": 0,
        "delay_days": 0,
    }
    setting = tbabm.load("mumbai", BUSY | {"contacts.mixing": "network"})
    with city(setting, 3000, (2018, 2019), under=load_scenario(scenario(**tracing))) as model:
        events = simulated_events(model)
    traced = events.query("event == 'traced' and person < 1e9 and source < 1e9")
    assert set(traced["layer"]) == {"household", "neighbourhood"}
    diagnosed = events.query("event == 'diagnosis'")
    assert set(zip(traced["source"], traced["time"], strict=True)) <= set(
        zip(diagnosed["person"], diagnosed["time"], strict=True)
    )
    with city(setting, 3000, (2018, 2019)) as twin:
        people, (starts, neighbours) = twin.population, twin.layers.graph
        for row in traced.itertuples():
            twin.layers.advance(row.time)
            here, there = people.place_of[[row.person, row.source]]
            assert here != there and people.dies[row.person] > row.time
            if row.layer == "household":
                assert people.places[here, FIRST] == people.places[there, FIRST]
            else:
                node = there % (len(starts) - 1)
                assert here - there + node in neighbours[starts[node] : starts[node + 1]]
    found = events.query("event == 'found' and person < 1e9")
    assert (
        len(found) > 50 and found["person"].isin(events.query("event == 'traced'")["person"]).all()
    )


def test_preventive_treatment_stops_reactivation():
    tracing = scenario(
        kind="contact_tracing", ramp_years=0, preventive_treatment=1, preventive_efficacy=1
    )
    changes = BUSY | {"contacts.mixing": "network"}
    events = tbabm.run(
        "mumbai", [tracing], changes=changes, population=3000, replicates=1, jobs=1
    ).events
    steps = events.query(
        "scenario == 'what-if' and event in ('infection', 'preventive_treatment', 'onset')"
    )
    after = steps[steps.groupby("person")["event"].shift() == "preventive_treatment"].query(
        "event == 'onset'"
    )
    assert len(after) > 50 and after.query("detail == 'reactivation' and strain == 'DS'").empty


@pytest.mark.parametrize(
    "late",
    [
        SCREEN,
        {"kind": "contact_tracing", "ramp_years": 0},
        *({"kind": "change", "key": key, "factor": 1.9} for key in (
            "transmission.beta", "population.growth_rate", "population.mortality_rate",
            "disease.reactivation_rate", "providers.fq.first_visit", "contacts.household_share",
        )),
    ],
    ids=lambda late: late.get("key", late["kind"]),
)  # fmt: skip
def test_each_kind_acts_from_its_date_and_not_before(late):
    events = tbabm.run(
        "mumbai", [scenario(**late, start=2019.5)], jobs=1, **SMALL | {"replicates": 1}
    ).events
    early = events.query("time < 2019.5")
    assert of(early, "baseline").equals(of(early, "what-if"))
    assert not of(events, "baseline").equals(of(events, "what-if"))


@pytest.mark.parametrize(
    ("intervention", "engine", "message"),
    [
        ({"kind": "contact_tracing"}, "ode", "equations cannot express contact_tracing"),
        (
            {"kind": "change", "key": "contacts.household_share", "value": 0},
            "ode",
            "equations cannot express a change",
        ),
        (
            {"kind": "change", "key": "care.gap_day", "value": 1},
            "agents",
            "Did you mean 'care.gap_days'",
        ),
        (
            {"kind": "change", "key": "contacts.neighbours", "value": 2},
            "agents",
            "cannot change during a run",
        ),
        ({"kind": "change", "key": "treatment.public.start", "factor": 2}, "agents", "at most 1"),
        (
            {"kind": "demand", "delay_cut": 0.1, "start": 2020, "end": 2020},
            "agents",
            "is not after start",
        ),
        ({"kind": "engagement", "coverage": 0.1, "providers": 5}, "agents", "exactly one of"),
    ],
)
def test_what_cannot_run_is_refused_by_name(intervention, engine, message):
    with pytest.raises(tbabm.InputError, match=message):
        tbabm.run("mumbai", [scenario(**intervention)], engine=engine)


def test_costs_and_dalys_match_a_case_worked_by_hand(mumbai):
    log = EventLog()
    for time, person, event, detail, kind, engaged in [
        (2018.00, 1, "onset", "", "", False),
        (2018.00, 2, "prevalent", "second_line", "public", False),
        (2018.25, 1, "visit", "", "ltfq", False),
        (2018.30, 1, "wrong_diagnosis", "", "ltfq", False),
        (2018.50, 1, "visit", "", "fq", True),
        (2018.75, 1, "diagnosis", "", "fq", True),
        (2018.75, 1, "treatment_start", "first_line", "fq", True),
        (2019.25, 1, "default", "first_line", "fq", True),
        (2019.25, 1, "lost", "", "fq", True),
        (2019.50, 1, "tb_death", "lost", "", False),
        (2020.00, 2, "censored", "second_line", "", False),
    ]:
        log.add(time, person, 1, event, "DR", detail, kind, 0, engaged)
    timely = Timeline(mumbai, load_scenario("timely"), date=FULL_SCALE)
    met = {kind: [p.map(Curve) for p, _ in offers(timely, kind)] for kind in mumbai.providers}
    used = usage(log, np.array([2018.0, 2019, 2020]), mumbai, met)
    used |= {"new_recruits fq": np.array([2, 0]), "providers_recruited": np.array([2, 2])}
    used |= {"new_recruits ltfq": np.zeros(2), "new_recruits chemist": np.zeros(2)}
    used["years_lost"] = np.array([0, years_lost(np.array(40.0), mumbai.costs)])
    found = Pricing(mumbai, timely.scenario, (2018, 2019), ())({}, defaultdict(float, used))
    assert found["cost"] == pytest.approx(
        [2 * 108 + 4 + 44 + 3 * 8 + 12 * 80, (3 * 8 + 12 * 80) / 1.03]
    )
    thirty_years = (1 - 1.03**-30) / np.log(1.03)
    assert found["dalys"] == pytest.approx([2 * 0.333, (1.5 * 0.333 + thirty_years) / 1.03])
    assert found["visits_covered"][0] == 0.5
    assert years_lost(np.array(75.0), mumbai.costs) == 0


def test_recruits_are_paid_for_once_and_running_costs_every_year():
    idle = scenario(
        kind="engagement", providers=1000, improves=[], start=2019, ramp_years=0, cost_per_year=50
    )
    result = tbabm.run(
        "mumbai", [idle], changes={"costs.molecular_test": 4}, engine="ode", end=2020, jobs=1
    )
    extra = value(result, "extra_cost", "what-if").value
    assert extra == pytest.approx((108_000 + 50) / 1.03 + 50 / 1.03**2, rel=1e-3)
    assert value(result, "cost_per_case_averted", "what-if").value == np.inf


def test_ratios_and_acceptability():
    assert cost_per(np.array([10.0, 10, -5]), np.array([2.0, 0, 1])).tolist() == [5, np.inf, -5]
    tables = {
        "baseline": pd.DataFrame({"cost": [0, 0], "dalys": [9, 9]}),
        "a": pd.DataFrame({"cost": [10, 30], "dalys": [8, 8]}),
    }
    assert acceptability(tables, np.array([5.0, 20, 40]))["a"].tolist() == [0, 0.5, 1]
    twins = acceptability(tables | {"b": tables["a"]}, np.array([40.0]))
    assert twins.iloc[0].tolist() == [0, 0.5, 0.5]
