"""What the search promises, on seeded rosters and on the cases that once broke it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from rosters import DOCTORS, every_subset, search, with_doctors

import tbabm
from tbabm.study.planning.menus import default_menu
from tbabm.study.planning.response import Question

pytestmark = pytest.mark.filterwarnings("ignore::tbabm.TbabmWarning")

CASES = ROOT / "tests" / "cases" / "plans"
QUICK = {"posterior": "none", "jobs": 1}
MENU = {"intervention": [DOCTORS]}


def mean(result, measure, scenario="plan"):
    return result.summary.set_index(["scenario", "measure"]).at[(scenario, measure), "mean"]


@pytest.mark.parametrize(("seed", "sizes", "end"), [(1, [1, 1, 1, 1], 2034), (2, [1, 2, 7], 2028)])
def test_no_subset_of_a_small_roster_beats_the_search(tmp_path, seed, sizes, end):
    """Equal caseloads keep a roster of ten quick. benchmarks/plan.py has ten that all differ."""
    rng = np.random.default_rng(seed)
    caseloads = np.repeat(np.sort(rng.lognormal(4, 1.2, len(sizes)).round())[::-1], sizes).tolist()
    question = with_doctors(tmp_path, caseloads, end)
    averted, spending = every_subset(question, caseloads).T
    for budget in spending.max() * rng.uniform(0.1, 0.9, 3):
        choice = search(question, [DOCTORS], budget)
        assert choice.peak <= budget
        assert choice.averted == pytest.approx(averted[spending <= budget].max(initial=0), rel=0.01)


def test_fewer_options_and_less_money_never_do_better():
    rng, city = np.random.default_rng(1), tbabm.load("city-2027", {"run.end": 2030})
    question, items = (
        Question(city, city.years, "dalys", (), ((),)),
        default_menu(city)["intervention"],
    )
    assert sum(isinstance(v, dict) and "between" in v for item in items for v in item.values()) == 8
    most = search(question, items, 600e3).averted
    for kept in (rng.permutation(len(items))[:size] for size in (5, 3)):
        assert search(question, [items[n] for n in sorted(kept)], 600e3).averted <= 1.005 * most
    assert 0.95 * most < search(question, items, 594e3).averted <= 1.005 * most


def test_a_provider_who_is_too_costly_is_passed_over():
    city = CASES / "one-giant.toml"
    planned = tbabm.plan(city, 100_000, menu=MENU, replicates=0, **QUICK)
    assert planned.tables["providers"]["name"].tolist() == [f"Clinic {n}" for n in range(1, 6)]
    clinics = tbabm.run(city, CASES / "the-five-clinics.toml", engine="ode", **QUICK)
    expected = mean(clinics, "dalys_averted", "the-five-clinics")
    assert mean(planned, "dalys_averted") == pytest.approx(expected)
    assert "nothing that would avert more" in str(
        planned._answer().sentences
    )  # twice is too little
    setting = tbabm.load(city)
    choice = search(
        Question(setting, setting.years, "dalys", (), ((),)),
        default_menu(setting)["intervention"],
        1e5,
    )
    assert choice.averted > 886  # what a chemist and the five clinics avert


def test_idle_providers_change_nothing():
    plain, idle = (
        tbabm.plan(CASES / name, "5M", menu=MENU, replicates=0, end=2030, **QUICK)
        for name in ("five-clinics.toml", "five-clinics-and-idle.toml")
    )
    pd.testing.assert_frame_equal(idle.tables["providers"], plain.tables["providers"])
    for measure in ("dalys_averted", "peak_extra_spending"):
        assert mean(idle, measure) == pytest.approx(mean(plain, measure), rel=1e-4)


def test_acting_on_the_list_gives_the_plans_figures(tmp_path):
    short = {"end": 2028, **QUICK}
    planned = tbabm.plan(
        "city-2026", 1e5, menu=MENU, replicates=0, out=tmp_path / "planned", **short
    )
    listed = planned.tables["providers"]
    assert (
        listed["year"].max() == 2028
        and f"the {len(listed)} busiest" in planned._answer().sentences[0]
    )
    (path := tmp_path / "list.toml").write_bytes((CASES / "act-on-the-list.toml").read_bytes())
    acted = tbabm.run("city-2026", path, engine="ode", **short)
    for measure in ("dalys_averted", "peak_extra_spending"):
        assert mean(acted, measure, "list") == pytest.approx(mean(planned, measure), rel=1e-4)
    assert 0.97e5 < mean(acted, "peak_extra_spending", "list") <= 1e5


def test_two_targeted_engagements_may_share_a_type_but_not_a_provider():
    city, path = CASES / "five-clinics.toml", CASES / "listed-doctor-and-busiest-chemist.toml"
    assert mean(tbabm.run(city, path, engine="ode", **QUICK), "dalys_averted", path.stem) > 0
    items = [
        {"kind": "engagement", "provider_list": ["Clinic 1"]},
        DOCTORS | {"provider_share": 0.2},
    ]
    with pytest.raises(tbabm.InputError, match=r"targets .* twice"):
        tbabm.run(city, {"name": "both", "intervention": items}, engine="ode", **QUICK)


def test_within_holds_the_budget_in_that_share_of_draws():
    rng, keys = np.random.default_rng(1), ("care.others_per_100k", "costs.molecular_test")
    draws = tuple(zip(rng.uniform(2000, 8000, 10), rng.uniform(10, 20, 10), strict=True))
    usual = Question(tbabm.load("city-2026"), (2027, 2029), "dalys", keys, draws)
    on_average, safe = (search(q, [DOCTORS], 3e5) for q in (usual, replace(usual, within=0.9)))
    peaks = [np.sort(each.outcome.drawn_spending.max(axis=1)) for each in (on_average, safe)]
    assert peaks[0][8] > 3e5 >= peaks[1][8] > 0.98 * 3e5


@pytest.mark.parametrize(
    ("setting", "changes", "message"),
    [
        ("city-2026", {"plan.items.slum_screening.at_most": 0.5}, "slum_screening is allowed.*no slums"),
        ("city-2026", {"plan.items.food.allowed": True}, "no care for households"),
        ("city-2027", {"costs.paid_elsewhere": ["molecular_tests"]}, "molecular_test'"),
    ],
)  # fmt: skip
def test_what_the_setting_cannot_have_is_refused(setting, changes, message):
    with pytest.raises(tbabm.InputError, match=message):
        tbabm.plan(setting, "1M", changes=changes)


def test_a_budget_that_nothing_could_use_is_refused():
    prices = ["provider_engaged", "provider_year", "molecular_test", "smear_and_xray"]
    prices += ["first_line_month", "second_line_multiple"]
    with pytest.raises(tbabm.InputError, match="Nothing on offer would use the budget"):
        tbabm.plan("city-2026", "1M", menu=MENU, changes={"costs.paid_elsewhere": prices})
