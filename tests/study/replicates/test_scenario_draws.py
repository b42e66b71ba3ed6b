"""Ranges on a scenario's numbers."""

import numpy as np
import pandas as pd
import pytest
from helpers import of, scenario

import tbabm
from tbabm.engines.model import flows_and_keys
from tbabm.inputs.scenarios.scenario import load_scenario
from tbabm.models.city.providers.workforce import by_caseload, providers_of
from tbabm.study.replicates.scenario_draws import ScenarioDraws

pytestmark = pytest.mark.usefixtures("blank_report")

FIDELITY = {"value": 0.5, "range": [0.15, 0.9], "source": "A guess"}
ENGAGE = {"kind": "engagement", "coverage": 0.6, "fidelity": FIDELITY}
DEMAND = {"kind": "demand", "delay_cut": 0.3, "ramp_years": {"value": 1, "range": [0.5, 3]}}
ODE = {"engine": "ode", "replicates": 3, "end": 2020, "posterior": "mumbai"}


def test_the_value_is_the_median_and_the_range_holds_95_percent(mumbai):
    draws, count = ScenarioDraws(mumbai, load_scenario(scenario(**ENGAGE)), 1), 4000
    values = np.array([draws.values(n)["intervention.0.fidelity"] for n in range(count)])
    assert values.min() >= 0
    assert values.max() <= 1
    for point, share in ((0.15, 0.025), (0.5, 0.5), (0.9, 0.975)):
        error = np.sqrt(share * (1 - share) / count)
        assert abs((values < point).mean() - share) < 4 * error


@pytest.mark.parametrize("options", [ODE, ODE | {"engine": "agents", "population": 20_000}])
def test_a_replicate_is_the_run_at_its_drawn_values_in_any_order(options):
    options = options | {"replicates": 2}
    both = [{"name": "a", "intervention": [ENGAGE, DEMAND]}]
    both.append({"name": "b", "intervention": [DEMAND, ENGAGE]})
    result = tbabm.run("mumbai", both, **options)
    pd.testing.assert_frame_equal(of(result.yearly, "a"), of(result.yearly, "b"))
    drawn = result.tables["scenario_draws"].query("replicate == 1").sort_values("number")
    ramp, fidelity = drawn["value"]
    assert (ramp, fidelity) != (1, 0.5)
    plain = [ENGAGE | {"fidelity": fidelity}, DEMAND | {"ramp_years": ramp}]
    again = tbabm.run("mumbai", {"name": "a", "intervention": plain}, **options)
    for table in ("yearly", "programme"):
        found, expected = (
            of(r.tables[table].query("replicate == 1"), "a") for r in (result, again)
        )
        pd.testing.assert_frame_equal(found, expected, rtol=1e-4)


def test_an_open_key_is_compiled_once_and_survives_a_rerun(tmp_path):
    flows_and_keys.cache_clear()
    first = tbabm.run("mumbai", scenario(**ENGAGE), **ODE | {"replicates": 12}, out=tmp_path / "a")
    assert flows_and_keys.cache_info().misses < 12
    again = tbabm.run(tmp_path / "a" / "manifest.json")
    pd.testing.assert_frame_equal(again.yearly, first.yearly)
    assert again.manifest["scenarios"][1]["intervention"][0]["fidelity"] == FIDELITY


def test_a_swept_key_is_held_and_no_posterior_draws_nothing():
    ranged, plain = scenario(**ENGAGE), scenario(**ENGAGE | {"fidelity": 0.5})
    for options in (ODE | {"sweep": {"fidelity": [0.5]}}, {"engine": "ode", "end": 2020}):
        found, expected = (tbabm.run("mumbai", each, **options) for each in (ranged, plain))
        assert "scenario_draws" not in found.tables
        pd.testing.assert_frame_equal(found.yearly, expected.yearly)
    assert "take their values, and not their ranges" in found._repr_html_()


def test_sensitivity_ranks_a_scenarios_number():
    ranking = tbabm.sensitivity("mumbai", scenario(**ENGAGE), draws=70).prcc
    assert ranking.set_index("parameter").loc["engagement.fidelity = 0.5 (0.15 to 0.9)", "low"] > 0


def test_a_plan_is_sought_and_reported_at_the_same_draws():
    menu = {"intervention": [ENGAGE | {"coverage": {"between": [0, 1]}}]}
    result = tbabm.plan("mumbai-2026", "2M", menu=menu, goal="cases", draws=2, replicates=0)
    sought = result.tables["facts"].set_index("measure").loc["averted", "value"]
    found = result.summary.set_index(["scenario", "measure"]).loc["plan", "cases_averted"]
    assert found["value"] == pytest.approx(sought, rel=0.01)
    assert len(result.tables["scenario_draws"]) == 2


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        (ENGAGE | {"fidelity": {"value": 0.1, "range": [0.2, 0.9]}}, "fidelity: .* excludes its"),
        (ENGAGE | {"fidelity": {"value": 0.5, "range": [0.2, 1.2]}}, "allows, which is 0 to 1"),
        (ENGAGE | {"fidelity": {"value": 0.5, "range": [0.9, 0.2]}}, "is empty"),
        (ENGAGE | {"fidelity": {"range": [0.2, 0.9]}}, "fidelity: give a number, or"),
        (
            {
                "kind": "change",
                "key": "treatment.private.start",
                "value": {"value": 0.9, "range": [0.8, 1.1]},
            },
            "allows, which is 0 to 1",
        ),
        (
            ENGAGE | {"start": 2018, "end": {"value": 2018.01, "range": [2010, 2020]}},
            r"(?s)is not after start.*which takes",
        ),
    ],
)
def test_a_bad_range_is_refused(entry, words):
    with pytest.raises(tbabm.InputError, match=words):
        tbabm.run("mumbai", scenario(**entry), **ODE | {"replicates": 20})


def test_the_bundled_engagement_takes_the_busiest_quarter_of_each_type():
    setting = tbabm.load("mumbai-2027")
    asked = np.concatenate([e.queue(setting) for e in load_scenario("engagement").intervention])
    for kind in setting.private:
        ranked = by_caseload(setting, np.array(providers_of(setting).spans[kind]))
        taken = np.isin(ranked, asked)
        assert abs(taken.sum() - len(ranked) / 4) <= 1
        assert taken[: taken.sum()].all()
