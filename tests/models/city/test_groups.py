"""Groups among the agents. `test_people_at_risk.py` has the ODE's side."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from helpers import BUSY_TODAY, city, mean_agrees, scenario, simulated_events

import tbabm
from tbabm.engines.agents.households import FIRST, OCCUPANT
from tbabm.engines.runs import run_agents, run_ode
from tbabm.inputs.scenarios.scenario import load_scenario
from tbabm.models.city.groups import GROUP_MEASURES

GROUPS = {
    "groups.slum": {"share": 0.3, "contact_rate": 2.5, "progression": 1.6, "patient_delay": 2},
    "groups.suburb": {"share": 0.3, "contact_rate": 0.3, "progression": 0.6, "patient_delay": 0.5},
}
NAMES = ("slum", "suburb", "rest")
#: Most cases come from recent infection, so that they show who infects whom.
SPREADING = (
    BUSY_TODAY | GROUPS | {"disease.reactivation_rate": 0.03, "population.growth_rate": 0.08}
)
NETWORKED = SPREADING | {"contacts.mixing": "network"}
YEARS = (2027, 2029)


def test_each_group_agrees_with_the_ode_under_screening_of_one():
    setting = tbabm.load("city-2026", SPREADING)
    screening = {"reach": 0.6, "groups": ["suburb"], "tests": ["xray_cad"], "round_days": 365}
    under = load_scenario(scenario(kind="screening", start=2027, ramp_years=0, **screening))
    ode = run_ode(setting, under, YEARS)
    runs = [run_agents(setting, under, YEARS, {}, 4000, (1, n)) for n in range(16)]
    for group in NAMES:
        for measure in ("incidence", "untreated_prevalence", "notifications", "person_years"):
            name = f"{group}:{measure}"
            mean_agrees([run[name].mean() for run in runs], ode[name].mean())
    for measure in GROUP_MEASURES[:4]:  # the counts
        parts = sum(runs[0][f"{group}:{measure}"] for group in NAMES)
        assert parts == pytest.approx(runs[0][measure])
    surprises = np.array([run["surprise slum DS"].sum() for run in runs])
    infections = np.mean([run["slum:cases"].sum() for run in runs])
    assert abs(surprises.mean()) < 4 * surprises.std(ddof=1) / 4 < 0.1 * infections


@pytest.mark.parametrize(
    "changes",
    [{}, {"population.life_table": "india", "contacts.network": nx.cycle_graph(700)}],
    ids=["small world", "life table and own network"],
)
def test_households_and_neighbourhoods_lie_within_a_group(changes):
    with city(tbabm.load("city-2026", NETWORKED | changes), 5000, YEARS) as model:
        events, people = simulated_events(model), model.population
        rows = [model.layers.occupant(place, model.end) for place in range(len(people.places))]
        places = [place for place, row in enumerate(rows) if row is not None]
        groups = pd.Series(people.group[people.places[places, OCCUPANT]])
        assert groups.groupby(people.places[places, FIRST]).nunique().max() == 1
        assert len(set(rows) - {None}) == len(places)
        grown = people.alive(np.array([2030.0]), 0)
        assert grown == pytest.approx(1500 * np.exp(3 * 0.08), abs=1)
        for row in (rows[place] for place in places[::97]):
            known = [other for other, _ in model.layers.known_to(row, model.end)]
            assert (people.group[known] == people.group[row]).all()
        infections = events[events["event"] == "infection"]
        source = np.array(NAMES)[people.groups_of(infections["source"].to_numpy(int))]
    crossing = (infections["group"] != source).groupby(infections["layer"], observed=True).mean()
    assert crossing["household"] == crossing["neighbourhood"] == 0 and crossing["casual"] > 0.5


def test_the_log_the_episodes_and_the_story_name_the_group():
    asked = {"population": 1000, "replicates": 1, "end": 2027, "posterior": "none", "jobs": 1}
    result = tbabm.run("city-2026", changes=NETWORKED, **asked)
    person = result.episodes.query("group == 'slum'")["person"].iloc[0]
    assert set(result.episodes["group"]) == set(NAMES)
    assert "living in a slum" in str(result.trace(person))
    assert {group for _, group in result.tree().nodes(data="group")} == set(NAMES)
    assert len(result.contacts(person)) > 1


def test_a_log_from_before_groups_has_none():
    events = tbabm.open(ROOT / "tests" / "format-1").events
    assert len(events) and events["group"].isna().all()


def test_a_group_that_is_too_small_for_the_agents_is_refused():
    small = {"groups.slum.share": 0.001}
    with pytest.raises(tbabm.InputError, match=r"'slum' .* would have 20, .* to 100,000 or more"):
        tbabm.run("city-2027", changes=small, population=20_000)
    with pytest.raises(tbabm.InputError, match=r"'rest' .* would have 20,"):
        tbabm.run("city-2027", sweep={"groups.slum.share": [0.2, 0.999]}, population=20_000)
    with city(tbabm.load("city-2027", small), 100, YEARS) as model:
        assert model.simulate()["slum:population"].tolist() == [0, 0, 0]  # as in a warm-up


def test_the_layers_shares_matter_under_random_mixing():
    mixed = {"contacts.mixing": "random", "contacts.household_share": 0.4}
    assert not any("no effect" in words for words in tbabm.load("city-2027", mixed).warnings())
