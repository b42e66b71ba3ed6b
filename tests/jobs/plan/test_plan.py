from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import value

import tbabm
from tbabm.methods.search.menu import build_menu
from tbabm.methods.search.optimise import best
from tbabm.study.planning.response import Question, Response

ANY = {"between": [0, 1]}
DOCTORS = {
    "kind": "engagement",
    "types": ["fq"],
    "order": "busiest",
    "provider_share": ANY,
    "acceptance": 0.45,
}
INFORMAL = {
    "kind": "engagement",
    "types": ["ltfq"],
    "order": "busiest",
    "providers": {"between": [0, 3000]},
    "attrition_rate": 0.3,
}
SCREENING = {
    "kind": "screening",
    "tests": ["xray_cad", "xpert_ultra"],
    "reach": {"between": [0, 0.3]},
}
DEMAND = {"kind": "demand", "delay_cut": 0.15, "cost_per_year": 150_000, "optional": True}
SHORT = {"end": 2029, "jobs": 1}


@pytest.mark.parametrize(
    ("items", "budget"),
    [([DOCTORS, INFORMAL], 700e3), ([DOCTORS, SCREENING], 600e3), ([INFORMAL, DEMAND], 500e3)],
)
def test_no_point_of_a_grid_beats_the_search(items, budget):
    keys, draws = ("care.patient_delay_months", "costs.molecular_test"), ((3.5, 18.0), (8.0, 10.0))
    question = Question(tbabm.load("city-2026"), (2027, 2029), "dalys", keys, draws)
    menu = build_menu({"intervention": items}, "menu")
    choice, most = best(question, menu, budget, thorough=True), 0
    for form in menu.forms():
        blanks = menu.open_in(form)
        respond = Response(
            question,
            menu.filled(form, {}, 2027),
            [(form.items.index(b.item), b.key) for b in blanks],
        )
        marks = np.linspace(0, 1, 12 if blanks[1:] else 60) ** 3
        for outcome in respond.many(list(product(*(blank.high * marks for blank in blanks)))):
            averted, *spending = outcome.vector()
            most = max(most, averted if max(spending) <= budget else 0)
    assert choice.peak <= budget and 0.9 * choice.averted < most < 1.005 * choice.averted


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    menu = {"intervention": [INFORMAL]}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("tbabm.jobs.plan.job._WIDER_DRAWS", 8)
        return tbabm.plan(
            "city-2026", "0.4M", menu=menu, draws=3, replicates=2, population=5000,
            out=tmp_path_factory.mktemp("plan"), **SHORT,
        )  # fmt: skip


def test_run_gives_the_plans_own_figures(planned):
    again = tbabm.run(
        "city-2026", [planned.path / "plan.toml"], engine="ode", replicates=3, **SHORT
    )
    own = tbabm.open(planned.path).summary.query("scenario in ('baseline', 'plan')")
    pd.testing.assert_frame_equal(own.reset_index(drop=True), again.summary)
    spending = (
        again.tables["programme"]
        .query("measure == 'stated_spending'")
        .groupby(["scenario", "year"])["value"]
        .mean()
    )
    assert 0.98 * 400e3 < (spending["plan"] - spending["baseline"]).max() <= 400e3


def test_the_frontier_never_falls_and_the_plan_beats_its_rival(planned):
    frontier = planned.tables["frontier"]
    assert frontier["budget"].iloc[[0, -1]].tolist() == [0, 800e3] and len(frontier) == 10
    assert frontier["averted"].is_monotonic_increasing and frontier["averted"].iloc[0] == 0
    assert (frontier["spending"] <= frontier["budget"]).all()
    assert (frontier["ltfq.providers"] % 1 < 1e-9).all()
    assert (
        value(planned, "dalys_averted", "plan").value
        > value(planned, "dalys_averted", "at-random").value
    )
    assert planned.tables["skews"]["plan_averts"].is_monotonic_increasing


def test_the_list_has_the_busiest_first(planned):
    listed, (item,) = planned.tables["providers"], planned.manifest["scenarios"][1]["intervention"]
    assert len(listed) == item["providers"] and listed["name"][0] == "ltfq rank 1"
    assert listed["share_of_private_visits"].is_monotonic_decreasing
    assert listed["year"].unique().tolist() == [2027, 2028, 2029]


def test_the_brief_has_no_modellers_words(planned):
    page = (planned.path / "report.html").read_text(encoding="utf-8")
    brief = page[page.index('<header class="brief"') : page.index("</header>")]
    words = brief[: brief.index("<script")] + brief[brief.index("</script>") :]
    assert "busiest informal providers" in words and "US$400,000 a year" in words
    assert not [
        w
        for w in ("ODE", "posterior", "replicate", "hazard", "contact factor", "ltfq")
        if w in words
    ]


@pytest.mark.parametrize(
    ("budget", "items", "message"),
    [
        ("1,5M", [DOCTORS], "'1,5M' is not an amount"),
        ("-3", [DOCTORS], "is negative"),
        ("₹5 crore", [DOCTORS], "Give it in US"),
        (None, [DOCTORS], "There is no budget"),
        (1e6, [DOCTORS | {"provider_share": {"between": [0, 2]}}], "intervention 1: provider_share cannot be 2"),
        (1e6, [DOCTORS, SCREENING | {"reach": {"between": [0.3, 0.1]}}], "intervention 2: reach: between"),
        (1e6, [DOCTORS | {"provider_share": {"betwen": [0, 1]}}], "write a blank as"),
        (1e6, [DOCTORS | {"provider_share": 1}], "nothing to choose"),
        (1e6, [DOCTORS, {"kind": "contact_tracing"}], "cannot express contact_tracing.*tbabm run"),
        (1e6, [INFORMAL | {"providers": {"between": [0, 10**6]}}], "asks for 1,000,000 providers"),
        (1e4, [DOCTORS, DEMAND | {"optional": False}], r"least that this menu can spend is US\$[\d,]{7}"),
    ],
)  # fmt: skip
def test_a_bad_request_is_refused_with_its_place_and_cause(budget, items, message, tmp_path):
    with pytest.raises(tbabm.InputError, match=message):
        tbabm.plan(
            "city-2026",
            budget,
            menu={"intervention": items},
            posterior="none",
            out=tmp_path / "p",
            **SHORT,
        )
    assert not (tmp_path / "p").exists()
