import pytest

import tbabm
from tbabm.jobs.what_if.levers import Levers, scenario_of


@pytest.fixture(scope="module")
def model():
    return tbabm.what_if("mumbai")


@pytest.fixture(scope="module")
def today():
    return tbabm.what_if(tbabm.load("city-2027", {"costs.campaign_year": 1e5}), draws=3)


def test_the_levers_give_what_a_run_does_with_the_same_draws(today, tmp_path):
    shares = {lever.name: lever.most / 3 for lever in today.levers}
    assert len(shares) == 9
    found = today(shares)
    (path := tmp_path / "what-if.toml").write_text(found.scenario)
    assert "range" in found.scenario
    run = tbabm.run(today.setting, path, engine="ode", replicates=3, jobs=1).summary
    both = found.summary.merge(run, on=["scenario", "measure"])
    assert len(both) == len(found.summary) and "extra_spending_per_year" in set(both["measure"])
    assert both["value_x"].tolist() == pytest.approx(both["value_y"].tolist(), rel=2e-4)
    assert both["mean_x"].tolist() == pytest.approx(both["mean_y"].tolist(), rel=2e-4)
    today({"food": 1}, exact=True)  # so that the next one reuses its baseline
    exact = today(shares, exact=True).summary
    assert exact["value"].tolist() == pytest.approx(run["value"].tolist(), rel=1e-9, nan_ok=True)


def test_the_earlier_levers_keep_their_names_and_limits(model, today):
    limits = {"fq": 1, "ltfq": 1, "chemist": 1, "screening": 0.3, "demand": 0.5}
    assert [(lever.name, lever.most) for lever in model.levers] == list(limits.items())
    assert (today.levers[-1].name, today.levers[-1].most) == ("demand", 0.5)
    assert today.levers[-1].planned and not model.levers[-1].planned
    both = today({"slum_screening": 0.2, "other_screening": 0.2})
    assert today({"screening": 0.2}).scenario == both.scenario


def test_a_plan_that_passes_over_a_provider_is_only_near_the_levers(today):
    levers = Levers(today.setting)
    shares = levers.checked({"fq": 2 / today.levers[0].providers, "food": 0.123456789})
    doctors, food = levers.interventions(shares)
    assert levers.nearest(scenario_of([food, doctors])) == (shares, True)
    del doctors["provider_share"], doctors["order"]
    for ranks, is_same in (((1, 2), True), ((2, 3), False)):
        listed = doctors | {"provider_list": [f"fq rank {n}" for n in ranks]}
        assert levers.nearest(scenario_of([listed, food])) == (shares, is_same)


def test_preventive_treatment_without_visits_is_said_to_do_nothing(today):
    found = today({"preventive_treatment": 0.5})
    assert not found.headlines and "does nothing without household visits" in found.warnings[-1]
    assert all(found.warnings[-1] in shown for shown in (repr(found), found._repr_html_()))


def test_an_estimate_shows_its_sentences_and_headlines(today):
    found = today({"fq": 0.2})
    for shown in (repr(found), found._repr_html_()):
        assert "busiest qualified doctors" in shown and "Figure(" not in shown
        assert found.headlines and all(cell in shown for row in found.headlines for cell in row)


@pytest.mark.parametrize(
    ("shares", "words"),
    [({"chemists": 0.1}, "Did you mean 'chemist'"), ({"screening": 0.5}, "from 0 to 0.3")],
)
def test_a_bad_lever_is_refused(model, shares, words):
    with pytest.raises(tbabm.InputError, match=words):
        model(shares)
