"""`city-2027` on the ODE: deaths on treatment, groups, households and fidelity."""

import itertools

import numpy as np
import pytest
from helpers import scenario, value
from reference import ReferenceSolver

import tbabm
from tbabm.engines.ode.solve import Projection
from tbabm.engines.runs import flows_of, run_ode
from tbabm.inputs.scenarios.scenario import BASELINE, load_scenario

PLAIN = {
    "changes": {"durations.treatment.family": "exponential"},
    "posterior": "none",
    "engine": "ode",
    "jobs": 1,
}
#: From two separate solutions of the same equations.
YEARS = (1980, 2019, 2020, 2024, 2034)
LEVELS = {
    "prevalence": (636.51, 376.45, 366.06, 340.55, 253.24),
    "untreated_prevalence": (577.82, 311.97, 303.07, 282.12, 211.91),
    "slum_prevalence_ratio": (1.7944, 1.8108, 1.8086, 1.8040, 1.7866),
    "incidence": (345.49, 199.79, 195.34, 181.54, 138.40),
    "dr_share": (0.0084113, 0.044256, 0.041769, 0.034892, 0.028003),
    "tb_mortality": (51.874, 26.758, 26.357, 23.739, 17.743),
    "treated_death_share": (0.19152, 0.24891, 0.20190, 0.25713, 0.25820),
    "public_notifications": (0, 122.52, 85.996, 110.43, 89.689),
    "private_notifications": (0, 46.792, 36.627, 66.900, 56.843),
}
TESTS = ["xray_cad", "xpert_ultra"]
TIMELY = {"kind": "engagement", "coverage": 0.75}
SLUMS = {"kind": "screening", "reach": 0.5, "groups": ["slum"], "tests": TESTS}
VISITS = {"kind": "household_care", "coverage": 0.6, "reach": 0.75, "tests": TESTS}
PREVENTION = {"preventive_treatment": 0.6, "preventive_efficacy": 0.8}
FOOD = {"kind": "household_care", "food": 0.6, "food_efficacy": 0.39}
HOUSEHOLDS = VISITS | PREVENTION | FOOD
#: Percent of cases and of deaths averted, and notifications in 2030; and the tolerance.
IMPACTS = {
    "timely": (TIMELY, (6.214, 13.90, 186.66), 1e-3),
    "half-fidelity": (TIMELY | {"fidelity": 0.5}, (3.472, 7.825, 172.38), 1e-3),
    "everyone": (
        {"kind": "screening", "reach": 0.085, "tests": TESTS},
        (3.285, 6.017, 166.93),
        0.02,
    ),
    "slums": (SLUMS, (6.031, 8.943, 168.10), 0.02),
    "visits": (VISITS, (0.3843, 0.6982, 157.46), 1e-3),
    "prevention": (VISITS | PREVENTION, (1.230, 1.223, 157.09), 1e-3),
    "food": (FOOD, (0.9247, 0.5765, 156.33), 1e-3),
    "households": (HOUSEHOLDS, (1.965, 1.685, 156.74), 1e-3),
}


@pytest.fixture(scope="module")
def city():
    return tbabm.load("city-2027")


@pytest.fixture(scope="module")
def impacts():
    listed = [scenario(name, **item) for name, (item, *_) in IMPACTS.items()]
    both = {"name": "both", "intervention": [SLUMS, HOUSEHOLDS]}
    # Providers are then paid only to join and to stay, and not for each patient.
    changes = PLAIN["changes"] | {"costs.engaged_patient": 0}
    return tbabm.run("city-2027", [*listed, both], **PLAIN | {"changes": changes})


def in_2030(result, name, measure):
    return result.yearly.set_index(["scenario", "measure", "year"])["value"][name, measure, 2030]


def solve(setting, *items, years=(2027, 2034)):
    return run_ode(setting, load_scenario({"name": "x", "intervention": items}), years)


def test_reference_levels():
    yearly = solve(tbabm.load("city-2027", PLAIN["changes"]), years=(1980, 2034))
    for measure, expected in LEVELS.items():
        found = yearly[measure][np.array(YEARS) - 1980]
        assert found == pytest.approx(expected, rel=1e-3), measure


@pytest.mark.parametrize("name", IMPACTS)
def test_reference_impacts(impacts, name):
    _, expected, within = IMPACTS[name]
    found = [value(impacts, f"{m}_averted_pct", name).value for m in ("cases", "tb_deaths")]
    assert [*found, in_2030(impacts, name, "notifications")] == pytest.approx(expected, rel=within)


def test_reference_contacts(impacts):
    found = [in_2030(impacts, "households", f"contacts_{m}") for m in ("examined", "found")]
    assert found == pytest.approx([300.43, 1.4296], rel=1e-3)
    slums, both = (value(impacts, "cases", name).value for name in ("slums", "both"))
    assert 100 * (1 - both / slums) == pytest.approx(2.02, rel=0.02)


def test_screening_as_many_people_costs_as_much(impacts):
    slums, everyone = (value(impacts, "spending_outreach", n).value for n in ("slums", "everyone"))
    assert slums == pytest.approx(everyone, rel=1e-6)


def test_equal_groups_change_nothing():
    groups = {"groups.a.share": 0.2, "groups.b.share": 0.5}
    one, three = (solve(tbabm.load("city-2026", c), TIMELY, HOUSEHOLDS) for c in ({}, groups))
    for measure, values in one.items():
        assert three[measure] == pytest.approx(values, rel=1e-5, abs=1e-9), measure
    assert three["a:cases"] == pytest.approx(0.2 * one["cases"], rel=1e-5)


def test_the_sparse_solver_agrees_with_scipy(city):
    under = load_scenario(scenario(**HOUSEHOLDS))
    models = flows_of(city), flows_of(city, under)
    ours = Projection(*models, 2027).solve(2027, 2028)
    reference = ReferenceSolver(models[1])
    start = np.array([ours.starting_state[name] for name in models[1].compartments])
    sums = reference.integrate({}, [start], [2027, 2028, 2029])[1][0]
    for name in ("cases", "slum:tb_deaths", "household examined 0"):
        column = models[1].parts(at_start=False).index(models[1].measures[name].of)
        assert ours.yearly[name] == pytest.approx(sums[:, column], rel=2e-5)


def test_each_does_no_harm_alone_or_with_the_others(city):
    items = SLUMS, HOUSEHOLDS, TIMELY | {"fidelity": 0.5}
    subsets = [s for n in range(4) for s in itertools.combinations(range(3), n)]
    totals = {s: solve(city, *(items[i] for i in s)) for s in subsets}
    for fewer, more in itertools.permutations(subsets, 2):
        for measure in ("cases", "tb_deaths") if set(fewer) < set(more) else ():
            assert totals[more][measure].sum() < totals[fewer][measure].sum()


@pytest.mark.parametrize(
    "item",
    [SLUMS | {"reach": 0}, HOUSEHOLDS | {"coverage": 0, "food": 0}, TIMELY | {"fidelity": 0}],
)
def test_each_does_nothing_at_zero(city, item):
    usual, changed = run_ode(city, BASELINE, (2027, 2034)), solve(city, item)
    for measure in ("cases", "tb_deaths", "notifications"):
        assert np.array_equal(changed[measure], usual[measure])


def test_providers_are_paid_in_full_whatever_their_fidelity(impacts):
    full, half = (
        value(impacts, "spending_providers", n).value for n in ("timely", "half-fidelity")
    )
    assert full == half


@pytest.mark.parametrize(
    ("changes", "ratio"),
    [({}, 3), ({"specificity": 0.96}, 1), ({"specificity": 0.96, "false_positive_ratio": 3}, 3)],
)
def test_the_bundled_ratio_goes_only_with_the_bundled_specificity(tmp_path, changes, ratio):
    lines = [f"tests.xpert_ultra.{key} = {value}" for key, value in changes.items()]
    (path := tmp_path / "city.toml").write_text("\n".join(['extends = "city-2026"', *lines]))
    for setting in (tbabm.load(path), tbabm.load("city-2026", {"tests": {"xpert_ultra": changes}})):
        assert setting["tests.xpert_ultra.false_positive_ratio"] == ratio


@pytest.mark.parametrize(
    ("changes", "items", "words"),
    [
        ({"groups.b.share": 0.83}, [], "leaves nobody in 'rest'"),
        ({"groups.rest.share": 0.1}, [], "whoever is in no group"),
        ({f"groups.g{n}.share": 0.1 for n in range(4)}, [], "the limit is 4"),
        ({"groups.slum.progression": 12}, [], "fast share of 1.04"),
        ({}, [SLUMS | {"groups": ["slums"]}], "Did you mean 'slum'"),
        ({}, [VISITS | {"end": 2031}, FOOD | {"start": 2030}], "both in force in 2030"),
        ({"disease.incubation_months": False}, [FOOD], "has none"),
        ({}, [VISITS | {"visits_at_months": [0, 6]}], "The equations cannot express"),
    ],
)
def test_bad_input_is_explained(changes, items, words):
    with pytest.raises(tbabm.InputError, match=words):
        tbabm.run("city-2027", {"name": "x", "intervention": items}, **PLAIN | {"changes": changes})
