"""What the programme spends, what patients pay, and what illness costs a household."""

import numpy as np
import pandas as pd
import pytest
from helpers import BUSY_TODAY, mean_agrees

import tbabm
from tbabm import InputError
from tbabm.models.city.costs.economics import compare_programmes
from tbabm.results.traces.episodes import by_episode

PARTS = ("providers", "running", "outreach", "tests", "drugs", "support")
ITEMS = [f"spending_{item}" for item in PARTS]
PLAN = {
    "name": "plan",
    "intervention": [
        {"kind": "engagement", "provider_share": 0.8, "acceptance": 0.7, "attrition_rate": 0.6,
         "rejoin_rate": 0.4, "ramp_years": 1, "cost_per_year": 1000},
        {"kind": "screening", "reach": 0.1, "sensitivity": 0.8, "ramp_years": 0},
    ],
}  # fmt: skip
PEOPLE = 4000
OPTIONS = {"end": 2029, "posterior": "none", "jobs": 1}


@pytest.fixture(scope="module")
def setting():
    """Only people with TB are tested, so that the agents do all the counting."""
    return tbabm.load(
        "city-2026", BUSY_TODAY | {"care.others_per_100k": 0, "costs.patient_support_month": 5}
    )


@pytest.fixture(scope="module")
def run(setting):
    return tbabm.run(setting, [PLAN], population=PEOPLE, replicates=6, **OPTIONS)


def totals(result):
    return compare_programmes(pd.concat([result.yearly, result.tables["programme"]]))


def first(run, measure):
    rows = run.tables["programme"].query(
        "scenario == 'plan' and replicate == 0 and measure == @measure"
    )
    return rows["value"].to_numpy()


def test_the_engines_agree_on_each_item(setting, run):
    ode = totals(tbabm.run(setting, [PLAN], engine="ode", **OPTIONS))
    for name, table in totals(run).items():
        assert table[ITEMS].sum(axis=1).tolist() == pytest.approx(table["spending"].tolist())
        for item in ITEMS[:2]:
            assert table[item].tolist() == pytest.approx([ode[name][item].item()] * 6)
        assert table[ITEMS[2]].mean() == pytest.approx(ode[name][ITEMS[2]].item(), rel=0.01)
        for item in (*ITEMS[3:], "patient_costs"):
            mean_agrees(table[item], ode[name][item].item())


def test_spending_and_what_patients_pay_make_up_the_cost(run):
    log = by_episode(run.events.query("scenario == 'plan'"))
    pays = log["provider_type"].isin(["fq", "ltfq", "chemist"]) & ~log["engaged"]
    tests = (pays & log["event"].isin(["diagnosis", "wrong_diagnosis"])).sum()
    log = log[log["event"] != "resistance"]
    starts = log["event"].isin(["treatment_start", "prevalent"]) & (log["detail"] == "first_line")
    months = 12 * (log["time"].shift(-1) - log["time"])[starts & pays[log.index]].sum()
    undiscounted = first(run, "cost") * 1.03 ** np.arange(3)
    assert tests > 100
    assert (undiscounted - first(run, "spending")).sum() == pytest.approx(
        (4 * tests + 8 * months) * 5e6 / PEOPLE
    )


def test_a_household_pays_for_each_month_with_symptoms_or_on_treatment(run):
    log = by_episode(run.events.query("scenario == 'plan'"))
    table = run.episodes.query("scenario == 'plan'").reset_index(drop=True)
    felt = log[log["event"].isin(["symptoms", "found", "prevalent"])]
    felt = felt[felt["detail"] != "asymptomatic"].groupby("index")["time"].min()
    months = 12 * (table["end"] - felt).sum()
    assert first(run, "patient_costs").sum() == pytest.approx(40 * months * 5e6 / PEOPLE)


def programme(changes, scenario=PLAN):
    result = tbabm.run("city-2026", [scenario], changes=changes, engine="ode", **OPTIONS)
    return result.tables["programme"].set_index(["scenario", "measure", "year"])["value"].unstack()


def test_what_another_budget_pays_is_in_the_cost_and_not_in_the_spending():
    names = ["molecular_test", "costs.first_line_month", "second_line_multiple", "smear_and_xray"]
    own, shared = (programme({"costs.paid_elsewhere": each}).loc["plan"] for each in ([], names))
    care = ["spending_tests", "spending_drugs"]
    assert shared.loc["cost"].tolist() == own.loc["cost"].tolist()
    assert own.loc[care].all(axis=None) and not shared.loc[care].any(axis=None)
    for measure in ("spending", "stated_spending"):
        left = own.loc[measure] - own.loc[care].sum()
        assert shared.loc[measure].tolist() == pytest.approx(left.tolist())


@pytest.mark.parametrize("name", ["xray_cad", "tests.xray_cad", "tests.xray_cad.price"])
def test_a_price_may_be_named_for_short(name):
    setting = tbabm.load("city-2027", {"costs.paid_elsewhere": f"{name}, food_contact"})
    assert setting.paid_elsewhere == {"tests.xray_cad.price", "costs.food_contact"}


def test_an_unknown_price_is_refused_with_the_nearest():
    with pytest.raises(InputError, match=r"'molecular_tests' is not a price.*'molecular_test'\?"):
        tbabm.load("city-2027", {"costs.paid_elsewhere": ["molecular_tests"]})


@pytest.mark.parametrize(("fidelity", "earlier"), [(1, 0.25), (0.4, 0)])
def test_only_patients_of_newly_engaged_providers_are_paid_for(fidelity, earlier):
    """With everyone engaged, all private notifications are new but for the history's share."""
    prices = {"costs.engaged_patient": 1, "costs.provider_engaged": 0, "costs.provider_year": 0}
    prices |= {"history.events.engagement.coverage": earlier}
    item = {"kind": "engagement", "coverage": 1, "ramp_years": 0, "fidelity": fidelity}
    everyone = {"name": "all", "intervention": [item]}
    result = tbabm.run("city-2026", [everyone], changes=prices, engine="ode", **OPTIONS)
    both = pd.concat([result.yearly, result.tables["programme"]]).query("year == 2029")
    found = both.set_index(["scenario", "measure"])["value"]
    own = found["all"]
    notified = own["private_notifications"] * own["cases"] / own["incidence"]
    assert found["baseline", "spending_providers"] == 0
    assert own["spending_providers"] == pytest.approx((1 - earlier) * notified, rel=1e-4)
