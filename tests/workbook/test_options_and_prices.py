"""What a workbook says of a plan: its options, its prices and who pays them."""

import warnings

import pytest
from books import CITY, write

import tbabm
from tbabm.models.city.words import own_and_borrowed
from tbabm.study.planning.menus import options_of
from tbabm.workbook.layout import COSTS, OPTIONS
from tbabm.workbook.template import template

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
SLUMS, ELSEWHERE = "Active case finding (ACF) in slums", "Active case finding (ACF) elsewhere"


@pytest.fixture
def load(tmp_path):
    def loaded(city=None, options=(), costs=(), **sheets):
        sheets["Options"] = [["Option", "Allowed", "At most", "Acceptance"], *options]
        sheets["Costs"] = [["Item", "Value", "Paid from this budget"], *costs]
        return tbabm.load(write(tmp_path / "city.xlsx", city, **sheets))

    return loaded


def limits(setting):
    return {option.name: option.most for option in options_of(setting)}


def test_each_row_limits_its_own_option(load):
    wanted = {name: n / 20 for n, name in enumerate(OPTIONS, 1) if name != "screening"}
    rows = [[OPTIONS[name].label, "yes", most] for name, most in wanted.items()]
    assert limits(load(options=rows, costs=[["Campaign", "50 lakh"]])) == wanted


def test_the_earlier_row_covers_both_kinds_of_screening(load):
    found = limits(load(options=[["Screening", "yes", "10%"], [SLUMS, "yes"]]))
    assert found["slum_screening"] == found["other_screening"] == 0.1
    assert not [name for name in limits(load(options=[["Screening", "no"]])) if "screen" in name]
    rural = load({"Slum share": 0}, [["Screening", "yes", "10%"], [SLUMS, "no"]])
    assert limits(rural)["screening"] == 0.1


@pytest.mark.parametrize(
    ("city", "options", "costs", "fault"),
    [
        ({}, [["Screening", "no"], [SLUMS, "yes"]], [], "Options!B3: .*'no' in Options!B2"),
        ({}, [[ELSEWHERE, None, 0], ["ACF", "yes"]], [], "Options!C2: .*'yes' in Options!B3"),
        ({}, [["Screening", None, "10%"], [SLUMS, None, "50%"]], [], "Options!C3: .*Options!C2"),
        ({"Slum share": 0}, [[SLUMS, "yes"]], [], "Options!B2: .*Slum share is 0"),
        ({"Model": 2026}, [["Food", None, "50%"]], [], "Options!C2: .*Model is city-2026"),
        ({"Model": 2026}, [], [["Household visit", 500]], "Costs!B2: .*no use in city-2026"),
        ({}, [["Household visits", "no"], ["TPT", "yes"]], [], "Options!B3: .*Options!B2 rules"),
        ({}, [["Earlier care seeking", "yes"]], [], "Options!B2: .*has no price"),
        ({}, [["Food", "yes", None, "50%"]], [], "Options!D2: .*has no use"),
        ({}, [], [["Patient support", None, "half"]], "Costs!C2: .*neither yes nor no"),
        ({}, [], [["Cost to a household", None, "yes"]], "Costs!C2: .*households bear it"),
        ({}, [], [["Second-line treatment", 7000]], "Costs!B2: .*Divide"),
        ({"Financial year": "2027-28"}, [], [], "City!B9: .*January or April"),
    ],
)
def test_what_cannot_be_is_one_fault_that_names_its_cell(load, city, options, costs, fault):
    with pytest.raises(tbabm.InputError, match=f"has 1 fault:\n  {fault}"):
        load(city, options, costs)


def test_any_price_may_be_paid_elsewhere_with_no_value(load):
    names = [name for name in COSTS if name != "Cost to a household"]
    setting, usual = load(costs=[[name, None, "no"] for name in names]), load()
    assert setting.paid_elsewhere == {COSTS[name].key for name in names}
    assert all(setting[item.key] == usual[item.key] for item in COSTS.values())
    assert not [words for words in own_and_borrowed(setting)[0] if "prices" in words]


def test_a_molecular_test_given_in_one_row_is_told_of_the_other(load):
    with pytest.warns(UserWarning, match="Costs!B2: .*₹2,000, but .* in ACF' keeps .*₹1,110"):
        load(costs=[["Molecular test", 2000]])
    with pytest.warns(UserWarning, match="Costs!C2: .* in ACF' still is"):
        load(costs=[["Molecular test", None, "no"]])
    both = load(costs=[["Molecular test", 2000, "no"], ["Screening molecular test", 900, "yes"]])
    assert (both["tests.xpert_ultra.price"], both.paid_elsewhere) == (900, {"costs.molecular_test"})
    assert "2 of the prices" in own_and_borrowed(both)[0]


@pytest.mark.parametrize(
    ("city", "count"),
    [
        ({"Financial year": "April"}, 8),
        ({"Slum share": 0}, 7),
        ({"Model": "city-2026"}, 4),
        # The template's prices in rupees do not make this one a price in rupees.
        (dict.fromkeys(("Currency", "Per US dollar", "Budget per year")), 8),
    ],
)
def test_the_templates_blank_options_suit_any_city(tmp_path, city, count):
    book = template("city.xlsx")
    for label, value, *_ in book["City"].iter_rows(min_row=5):
        value.value = (CITY | city).get(label.value)
    for column, value in enumerate((2024, 3000, 1000), 1):
        book["Notifications"].cell(5, column, value)
    book["Costs"]["B5"] = 900
    book.save(tmp_path / "city.xlsx")
    setting = tbabm.load(tmp_path / "city.xlsx")
    assert (len(limits(setting)), setting["costs.provider_engaged"]) == (count, 900)
    assert setting.plan.financial_year == city.get("Financial year", "January")


def test_the_users_own_figures_are_quoted_as_given(tmp_path):
    doctors = [["Name", "Type", "Caseload"], *([f"Dr {n}", "qualified", n] for n in (1, 2, 3))]
    city = {"Population": "30 lakh", "Slum share": "17.55%"}
    with warnings.catch_warnings(action="ignore"):  # the list is short
        book = write(tmp_path / "city.xlsx", city, Providers=doctors)
        tbabm.run(book, engine="ode", posterior="none", end=2027, jobs=1).save(tmp_path / "run")
        book.unlink()
        setting = tbabm.open(tmp_path / "run").setting
        changed = tbabm.load(setting, {"population.size": 2_500_000})
    mine = "; ".join(own_and_borrowed(setting)[0])
    assert "of 30 lakh in 2023" in mine and "17.55%" in mine and "list of 3 providers" in mine
    assert "a population of 2,500,000" in own_and_borrowed(changed)[0]


def test_second_line_drugs_are_not_left_in_the_budget_unawares(tmp_path):
    rows = [["Item", "Value", "Paid from this budget"], ["First-line treatment", None, "no"]]
    with pytest.warns(tbabm.TbabmWarning, match="'Second-line treatment' still is"):
        tbabm.load(write(tmp_path / "city.xlsx", Costs=rows))
