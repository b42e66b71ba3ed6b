"""A setting's own history, and its own tests."""

import pytest
from helpers import scenario, value

import tbabm
from tbabm.inputs.scenarios.scenario import BASELINE, load_scenario
from tbabm.inputs.scenarios.timeline import Timeline

ODE = {"engine": "ode", "posterior": "none", "jobs": 1}
GAP = "care.gap_days"


def with_history(folder, *events, end=2018):
    tables = [f"[history.events.event{n}]\n{event}" for n, event in enumerate(events)]
    path = folder / "town.toml"
    path.write_text("\n".join(['extends = "mumbai"', f"history.end = {end}", *tables]))
    return path


def change(key=GAP, **keys):
    return "\n".join(f"{k} = {v!r}" for k, v in {"kind": "change", "key": key, **keys}.items())


def over_time(setting, key, dates, under=BASELINE):
    return [Timeline(setting, under, date=date)(key) for date in dates]


@pytest.mark.parametrize("order", [1, -1])
def test_events_apply_by_date_and_a_scenario_comes_on_top(tmp_path, order):
    events = [
        change(was=40, start=2000, ramp_years=4),
        change(was=20, start=2010, ramp_years=2),
        change(factor=2, start=2001, end=2015),
    ]
    setting = tbabm.load(with_history(tmp_path, *events[::order]))
    dates = (1990, 2002, 2005, 2011, 2013, 2016, 2019)
    assert setting[GAP] == 14
    assert over_time(setting, GAP, dates) == pytest.approx([40, 60, 40, 34, 28, 14, 14])
    under = load_scenario(scenario(kind="change", key=GAP, value=5, start=2000.5))
    assert over_time(setting, GAP, dates, under) == pytest.approx([40, *[5] * 6])


def test_a_list_of_keys_shares_one_factor():
    setting = tbabm.load("city-2026", {"history.events.living_conditions.factor": 0.7})
    for key in ("transmission.beta", "transmission.beta_dr"):
        expected = [setting[key] * factor for factor in (1, 0.85, 0.7)]
        assert over_time(setting, key, (1999, 2017.5, 2040)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("event", "words"),
    [
        (change(factor=2), "start is missing"),
        (change(was=2, factor=2, start=2000), "exactly one of"),
        (change(was=2, start=2000, end=2005), "has no end"),
        (change("care.gap_dys", was=2, start=2000), "care.gap_days"),
        (change("treatment.public.start", was=2, start=2000), "treatment.public.start"),
        ('kind = "contact_tracing"\nstart = 2000', "cannot express contact_tracing"),
        ('kind = "engagment"\nstart = 2000', "engagement"),
        ('kind = "screening"\nstart = 2000\nreach = 0.1\ntests = ["xpert"]', "xpert_ultra"),
    ],
)
def test_a_bad_event_is_refused(tmp_path, event, words):
    with pytest.raises(tbabm.InputError, match=words):
        tbabm.run(with_history(tmp_path, event), **ODE)


def test_was_is_refused_in_a_scenario():
    with pytest.raises(tbabm.InputError, match="was belongs in a setting"):
        tbabm.run("mumbai", [scenario(kind="change", key=GAP, was=3)], **ODE)


@pytest.mark.parametrize("events", [[], [change(was=20, start=2010)]])
def test_a_scenario_starts_as_history_ends_or_else_is_warned_of(tmp_path, events):
    early = scenario("early", kind="demand", delay_cut=0.3, start=2019)
    undated = scenario("undated", kind="demand", delay_cut=0.3)
    result = tbabm.run(
        with_history(tmp_path, *events, end=2021), [early, undated], start=2018, end=2025, **ODE
    )
    (warning,) = (each for each in result.warnings if "history" in each)
    assert "'early' begins in 2019" in warning
    cases = result.yearly.query("measure == 'cases'").pivot(
        index="year", columns="scenario", values="value"
    )
    assert cases.index[cases["undated"] != cases["baseline"]][0] == 2021


def test_a_number_in_the_history_can_be_set_swept_and_run_again(cli):
    key, options = (
        "history.events.covid.factor",
        ("--engine", "ode", "--posterior", "none", "--jobs", 1),
    )
    assert cli("run", "city-2026", "--sweep", f"{key}=1,3", "--out", "swept", *options)[0] == 0
    assert cli("run", "city-2026", "--set", f"{key}=3", "--out", "set", *options)[0] == 0
    assert cli("run", "set/manifest.json", "--out", "again", "--jobs", 1)[0] == 0
    swept = tbabm.open("swept").summary.query("measure == 'cases'").set_index(key)["value"]
    assert swept[3] == pytest.approx(value(tbabm.open("set"), "cases").value, rel=1e-4)
    assert swept[3] > 1.01 * swept[1]
    assert tbabm.open("again").yearly.equals(tbabm.open("set").yearly)


def test_a_price_of_your_own_test_is_not_converted_and_a_bundled_one_is(tmp_path):
    (path := tmp_path / "rupees.toml").write_text(
        'extends = "mumbai"\n[costs]\ncurrency = "INR"\nper_us_dollar = 80\ndiscount_rate = 0\n'
        "[tests.breath]\nsensitivity = 0\nsensitivity_without_symptoms = 0\nspecificity = 0.75\n"
        "finds_resistance = 0\nprice = 30\n[tests.smear]\nspecificity = 1\n"
    )
    under = scenario(kind="screening", reach=0.5, ramp_years=0, tests=["breath", "smear"])
    result = tbabm.run(path, [under], end=2018, **ODE)
    screened = 0.5 * result.yearly.query("measure == 'person_years'")["value"].iloc[0]
    expected = screened * (30 + 0.25 * 2.3 * 80)
    assert value(result, "extra_cost", "what-if").value == pytest.approx(expected, rel=1e-3)
