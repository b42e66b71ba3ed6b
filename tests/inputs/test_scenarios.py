"""What is in force when, and what a run says about it. The files in `cases/` are synthetic."""

import math
from pathlib import Path

import numpy as np
import pytest
from conftest import ROOT
from helpers import (
    BUSY,
    SHARE,
    agrees,
    between,
    city,
    mean_agrees,
    scenario,
    simulated_events,
    value,
)
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import tbabm
from tbabm.engines.runs import run_ode
from tbabm.engines.scenario_checks import check_scenario
from tbabm.inputs.scenarios.scenario import load_scenario
from tbabm.inputs.scenarios.timeline import Timeline
from tbabm.models.city.checks import expected_pathway
from tbabm.models.city.providers.choice import choice_shares
from tbabm.numerics.formula import value_at
from tbabm.results.report.page import render


def case(name):
    return ROOT / "tests" / "cases" / "scenarios" / f"{name}.toml"


def on_the_ode(*scenarios, **how):
    return tbabm.run("mumbai", scenarios, engine="ode", jobs=1, **how)


def change(key, **keys):
    return {"kind": "change", "key": key, **keys}


def listing(*interventions):
    return {"name": "what-if", "intervention": list(interventions)}


def told(result, *words):
    return any(all(word in warning for word in words) for warning in result.warnings)


@pytest.fixture(scope="module")
def cases():
    refused = ("interim-loop", "tracing")
    files = [path for path in sorted(case("").parent.iterdir()) if path.stem not in refused]
    return on_the_ode(*files, "timely")


@pytest.mark.parametrize(
    ("name", "percent"),
    [
        ("steps-out-of-order", 29.5),
        ("steps-in-order", 29.5),
        ("public-first", 12.9),
        ("timely", 27.97),
    ],
)
def test_cases_averted(cases, name, percent):
    assert value(cases, "cases_averted_pct", name).value == pytest.approx(percent, abs=0.051)
    assert not told(cases, f"'{name}'")


def test_a_round_that_is_stopped_finds_and_costs_its_share(cases):
    for measure in ("cases_averted", "extra_cost"):
        part, whole = (
            value(cases, measure, f"screening-{n}").value for n in ("stopped", "whole-year")
        )
        assert part / whole == pytest.approx(0.25, abs=0.03)


def test_what_does_little_or_follows_from_an_assumption_is_said(cases):
    assert told(cases, "'one-campaign' reaches only 1.3%", "ends in 2021")
    assert told(cases, "'empty'", "does nothing")
    assert told(cases, "'few-complete'", "resistant patients lost to follow-up as cured")
    assert told(cases, "'no-improvement' changes nothing")
    page = render(cases._contents, cases._page)
    assert page.index("does nothing") < page.index('class="answer"')


@pytest.mark.parametrize(
    ("listed", "words"),
    [
        (
            [{"kind": "demand", "delay_cut": 0.3, "start": 2024}],
            "67% of its full scale before the run",
        ),
        ([{"kind": "engagement", "coverage": 0}], "its coverage is 0"),
        ([{"kind": "engagement", "coverage": 1, "improves": "completion"}], "follow-up as cured"),
        ([change("care.gap_days", value=14)], "changes nothing"),
        (
            [change("care.gap_days", factor=2), change("care.gap_days", value=3, start=2020)],
            "replaces the factor from 2018",
        ),
    ],
)
def test_other_scenarios_that_do_less_than_they_seem_to(listed, words):
    assert told(on_the_ode(listing(*listed)), words)


def test_a_programme_older_than_the_run_is_dated_in_the_headline(cli):
    asked = (
        "run",
        "mumbai",
        "--scenario",
        "timely",
        "--engine",
        "ode",
        "--start",
        2027,
        "--end",
        2032,
    )
    _, output, errors = cli(*asked, "--jobs", 1)
    assert "begun in 2018, averts 41.8% of cases" in output and "--sweep start=2027" in errors
    mended = on_the_ode("timely", start=2027, end=2032, sweep={"start": [2027]})
    assert value(mended, "cases_averted_pct", "timely").value == pytest.approx(24.4, abs=0.05)
    assert not mended.warnings


def test_changed_shares_hold_and_the_rest_of_their_row_gives_way(mumbai):
    public, fq = (f"providers.{kind}.first_visit" for kind in ("public", "fq"))
    steps = change(fq, value=0.2, start=2022), change(public, value=0.6, ramp_years=2, end=2024)
    row = choice_shares(Timeline(mumbai, load_scenario(listing(*steps))), None)
    for date, held in [(2019, [0.45]), (2021, [0.6]), (2023, [0.6, 0.2])]:
        shares = [value_at(share, date) for share in row.values()]
        assert shares[: len(held)] == pytest.approx(held) and sum(shares) == pytest.approx(1)
        assert shares[2] / shares[3] == pytest.approx(0.45 / 0.12)
    assert [value_at(row[k], 2025) for k in ("public", "fq")] == pytest.approx(
        [0.3 * 0.8 / 0.87, 0.2]
    )


@pytest.mark.parametrize(
    ("listed", "message"),
    [
        (case("interim-loop"), "from 2019 until 2023: some patients are never diagnosed"),
        (
            listing(*(change("treatment.public.completion", factor=1.1, start=s, end=s + 2) for s in (2019, 2020))),
            "from 2020 until 2021: treatment.public.completion cannot be 1.0285",
        ),
        (
            listing(*(change(f"providers.{kind}.first_visit", value=0.6) for kind in ("public", "fq"))),
            "sum to 1.2",
        ),
        (listing(*(change("care.gap_days", value=days) for days in (3, 4))), "two changes give"),
    ],
)  # fmt: skip
def test_a_scenario_is_checked_at_every_date(listed, message):
    with pytest.raises(tbabm.InputError, match=message):
        tbabm.run("mumbai", [listed], population=2000, jobs=1)


def test_a_file_restates_the_value_that_it_inherits(tmp_path):
    (tmp_path / "a.toml").write_text(case("delay-value").read_text())
    (tmp_path / "b.toml").write_text(
        'extends = "a.toml"\n' + case("delay-value").read_text().replace("3", "2")
    )
    assert [item.value for item in load_scenario(tmp_path / "b.toml").intervention] == [2]


def test_pathways_show_what_lasts(mumbai):
    both = tbabm.pathways(mumbai, [case("half"), case("two-phases")], patients=5000, jobs=1)
    half, phases = (value(both, "diagnostic_delay_days", n) for n in ("half", "two-phases"))
    assert phases.equals(half)
    agrees(half.value, expected_pathway(mumbai, load_scenario(case("half"))).days, half.mc_error)
    ended = scenario(kind="engagement", coverage=1, end=2030)
    result = tbabm.pathways(mumbai, [ended], patients=50, jobs=1)
    assert told(result, "does nothing: all of it has ended")
    assert value(result, "diagnostic_delay_days_saved", "what-if").value == 0


def test_each_person_has_one_date_in_a_long_round():
    """Somebody ill from the round's start, for an exponential time, is found if their date comes first."""
    setting = tbabm.load("mumbai", BUSY | {"care.patient_delay_months": 12})
    with city(setting, 40_000, (2018, 2018), under=load_scenario(case("year-round"))) as model:
        events = simulated_events(model)
    assert not events.query("event == 'found'")["person"].duplicated().any()
    ill = events.query("event == 'prevalent' and detail == 'sick'")["person"]
    after = events[events["person"].isin(ill) & events["episode"].eq(1)].groupby("person").nth(1)
    leaving = 1 + sum(
        setting[k]
        for k in (
            "disease.tb_mortality_rate",
            "disease.self_cure_rate",
            "population.mortality_rate",
        )
    )
    mean_agrees(after["event"] == "found", 0.81 * -math.expm1(-leaving) / leaving)


def test_tracing_with_no_incubation_and_queues_that_lift_the_baseline_are_said():
    result = tbabm.run(
        "mumbai", [case("tracing")], changes={"providers.public.testing_slots_per_100k": 1},
        population=50_000, replicates=1, events="none", jobs=1,
    )  # fmt: skip
    assert told(result, "fall ill at the moment of infection")
    assert told(result, "The agents' baseline misses the targets")


def test_slots_follow_the_population_and_a_change():
    key = "providers.public.testing_slots_per_100k"
    setting = tbabm.load("mumbai", BUSY | {key: 250, "population.growth_rate": 0.1})
    under = load_scenario(scenario(**change(key, factor=4, start=2019.5)))
    with city(setting, 2000, (2018, 2019), under=under) as model:
        slots = model.health_system.types["public"].testing
        model.run_until(2019.49)
        assert slots.count == slots.capacity == round(5 * math.exp(0.149)) and len(slots.queue) > 3
        waiting = len(slots.queue) + slots.count
        model.run_until(2019.501)
        assert slots.capacity == 23 and slots.count >= min(waiting, 23) - 2


def test_a_sweep_reports_the_values_that_ran(cli):
    code, output, _ = cli(
        "run", "mumbai", "--scenario", case("delay-value"), "--sweep", "value=1,2", "--engine", "ode",
        "--jobs", 1, "--out", "swept",
    )  # fmt: skip
    assert code == 0 and "64.4%" in output and "54.4%" in output
    assert "Number" in output and "Extra cost" in output
    page = tbabm.open("swept").report().read_text(encoding="utf-8")
    assert "value swept: 1 | 2" in page and "value 3" not in page


def test_a_key_is_swept_in_one_way():
    with pytest.raises(tbabm.InputError, match="the same key"):
        on_the_ode("timely", sweep={"coverage": [0.1, 0.2], "engagement.coverage": [0.9]})
    with pytest.raises(tbabm.InputError, match="both --set and a sweep"):
        on_the_ode(changes={"care.gap_days": 3}, sweep={"care.gap_days": [1, 2]})
    assert told(on_the_ode(case("steps-in-order"), sweep={"value": [3]}), "to all of these")


FREE = {
    f"costs.{k}": 0
    for k in ("molecular_test", "smear_and_xray", "first_line_month", "discount_rate")
}
BUSIEST = {"kind": "engagement", "order": "busiest", "ramp_years": 0}


@pytest.mark.parametrize(
    ("listed", "recruits"),
    [
        (case("handover"), 2000),
        (case("two-phases"), 12_442),
        (listing(BUSIEST | {"providers": 100, "end": 2020}, BUSIEST | {"providers": 300, "start": 2020}), 300),
        (listing(BUSIEST | {"providers": 100, "end": 2020}, BUSIEST | {"providers": 300, "start": 2021}), 400),
    ],
)  # fmt: skip
def test_each_joining_is_charged(listed, recruits):
    summary = on_the_ode(listed, changes=FREE).summary.set_index("measure")
    assert summary.loc["extra_cost", "value"] == pytest.approx(108 * recruits)


def test_a_test_is_molecular_only_where_drug_testing_is_improved(cases):
    recruitment = 108 * 0.75 * 24_885 * np.mean(1.03 ** -np.arange(3))
    assert value(cases, "extra_cost", "no-improvement").value == pytest.approx(
        recruitment, rel=1e-3
    )


def test_each_replicate_draws_the_costs_that_have_a_range():
    def costs(price):
        result = on_the_ode(
            "timely",
            posterior="mumbai",
            replicates=40,
            end=2018,
            changes={"costs.molecular_test": price},
        )
        rows = result.tables["programme"].query("scenario == 'timely' and measure == 'cost'")
        return rows["value"].to_numpy()

    free, dear, drawn = map(costs, (0, 100, {"value": 44, "range": [20, 80]}))
    prices = 100 * (drawn - free) / (dear - free)
    assert 20 < prices.min() < 30 and 70 < prices.max() < 80 and len(set(prices)) == 40


def test_cost_per_daly_has_its_interval_and_years_and_marks_the_dominated(cli):
    _, output, _ = cli(
        "run", "mumbai", "--scenario", "timely", "--scenario", case("no-improvement"), "--engine", "ode",
        "--posterior", "mumbai", "--replicates", 5, "--jobs", 1,
    )  # fmt: skip
    (folder,) = Path("runs").iterdir()
    timely, idle = tbabm.open(folder)._answer().tables[1].rows
    assert timely[1] == "18,663" and all(" to " in cell for cell in timely[-3:])
    assert "dominated by 'baseline'" in idle[-1] and timely[-1].partition(" (")[2] in output
    assert "those of 2018–2025" in output


KEYS = st.sampled_from(
    ["care.gap_days", "providers.public.first_visit", "providers.fq.first_visit"]
)
PARTS = st.one_of(
    st.fixed_dictionaries(
        {"kind": st.just(kind), "start": between(2018.0, 2020.0), "ramp_years": between(0.0, 1.0)} | own,
        optional={"end": between(2022.5, 2024.0)},
    )
    for kind, own in [
        ("engagement", {"coverage": SHARE, "accuracy": st.sampled_from([None, 0.5])}),
        ("engagement", {"provider_share": SHARE, "order": st.just("busiest")}),
        ("demand", {"delay_cut": between(0.0, 0.9)}),
        ("screening", {"reach": SHARE, "sensitivity": SHARE, "every_years": between(0.5, 2.0)}),
        ("change", {"key": KEYS, "factor": between(0.5, 1.5)}),
        ("change", {"key": KEYS, "value": between(0.0, 0.5)}),
    ]
)  # fmt: skip


def accepted(setting, listed):
    try:
        check_scenario(setting, found := load_scenario(listing(*listed)), years=(2018, 2024))
    except tbabm.InputError:
        return None
    return found


@settings(max_examples=15)
@given(st.lists(PARTS, min_size=2, max_size=4), st.randoms(), st.sampled_from([2021, 2022]))
def test_order_and_cutting_in_two_change_nothing(mumbai, listed, random, year):
    first, *rest = listed
    cut = [first | {"end": year}, first | {"start": year, "ramp_years": 0}, *rest]
    ways = [accepted(mumbai, way) for way in (listed, listed[::-1], random.sample(cut, len(cut)))]
    assert len({way is None for way in ways}) == 1
    assume(ways[0])
    whole, *others = (run_ode(mumbai, way, (2018, 2024)) for way in ways)
    for other in others:
        for measure in whole:
            np.testing.assert_allclose(other[measure], whole[measure], rtol=1e-9)


TRAPS = [
    {"kind": "engagement", "coverage": 1, "days_to_diagnosis": 0, "accuracy": 0},
    change("care.gap_days", value=0),
    change("providers.fq.next_provider.public", value=0),
    change("providers.ltfq.next_provider.public", value=0),
    change("providers.public.first_visit", value=1),
]
SPANS = st.fixed_dictionaries(
    {"start": st.sampled_from([2018, 2018.2, 2018.6]), "ramp_years": st.sampled_from([0, 0, 0.3])},
    optional={"end": st.sampled_from([2018.7, 2019.5])},
)


@settings(max_examples=25)
@given(st.lists(SPANS | st.none(), min_size=len(TRAPS), max_size=len(TRAPS)))
def test_no_accepted_scenario_stops_the_clock(spans):
    setting = tbabm.load("mumbai", BUSY)
    under = accepted(
        setting, [trap | span for trap, span in zip(TRAPS, spans, strict=True) if span]
    )
    assume(under)
    with city(setting, 200, (2018, 2019), under=under) as model:
        add, left = model.log.add, iter(range(200_000))
        model.log.add = lambda *event: (next(left), add(*event))  # fails where it would hang
        model.simulate()
        assert model.env.now == 2020


def test_the_ode_follows_the_agents_through_long_rounds_and_short():
    rounds = [
        scenario(
            f"{days} days",
            kind="screening",
            reach=0.9,
            sensitivity=0.9,
            ramp_years=0,
            round_days=days,
        )
        for days in (7, 365)
    ]
    slow = BUSY | {"care.patient_delay_months": 12}
    asked = {"population": 4000, "replicates": 6, "end": 2019, "events": "none", "jobs": 1}
    result = tbabm.run("mumbai", rounds, changes=slow, **asked)
    agents, ode = (
        result.tables[name]
        .query("measure == 'prevalence' and year == 2019")
        .set_index("scenario")["value"]
        for name in ("yearly", "ode")
    )
    for name in ("7 days", "365 days"):
        ratios = agents[name].to_numpy() / agents["baseline"].to_numpy()
        mean_agrees(ratios, ode[name] / ode["baseline"])
