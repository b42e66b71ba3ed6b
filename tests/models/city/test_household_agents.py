"""Deaths on treatment, fidelity and household care, among agents."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    BUSY_TODAY,
    agrees,
    check_exits,
    check_lives,
    city,
    lives_in,
    mean_agrees,
    of,
    rate_agrees,
    scenario,
)

import tbabm
from tbabm.engines.agents.infection import INCUBATING, INFECTED
from tbabm.errors import InputError
from tbabm.inputs.scenarios.scenario import load_scenario
from tbabm.inputs.scenarios.timeline import Timeline
from tbabm.models.city.cohort import CohortModel
from tbabm.models.city.household_risk import survey_households
from tbabm.models.city.states import DYING_RATE
from tbabm.models.city.words import WORDING
from tbabm.results.store import to_frame
from tbabm.results.traces.episodes import by_episode
from tbabm.results.traces.story import stories

YEARS, SIZE = (2027, 2028), 25_000
BUSY = BUSY_TODAY | {"contacts.mixing": "network", "treatment.fatality": 0.5}
CARE = {
    "kind": "household_care", "start": 2027, "ramp_years": 0, "coverage": 0.8, "reach": 0.75,
    "sensitivity": 0.7, "preventive_treatment": 0.4, "food": 0.6,
}  # fmt: skip


def simulate(*interventions, changes=None, size=SIZE):
    """Return the log, the yearly measures and everyone's dates of birth and death."""
    under = load_scenario({"name": "x", "intervention": list(interventions)})
    setting, stretches = tbabm.load("city-2027", BUSY | (changes or {})), []
    with city(setting, size, YEARS, under=under) as model:
        yearly = model.simulate(stretches.append)
        log = pd.concat(map(to_frame, stretches), ignore_index=True)
        return log, yearly, lives_in(model, log)


@pytest.fixture(scope="module")
def cared():
    return simulate(CARE, changes={"care.others_per_100k": 900_000})


def rows_of(log, event, detail=None):
    return log[(log["event"] == event) & ((log["detail"] == detail) | (detail is None))]


def test_those_with_symptoms_die_on_a_regimen_that_works(cared):
    log, _, lives = cared
    check_lives(log, lives)
    check_exits(log)
    rows = by_episode(log)
    following = rows.groupby("index")[["event", "time"]].shift(-1)
    spared = rows.groupby("index")["event"].shift(2) == "no_symptoms"
    starts, dies = rows["event"] == "treatment_start", following["event"] == "dying"
    works = (rows["strain"] == "DS") | (rows["detail"] == "second_line")
    mean_agrees(dies[starts & works & ~spared], 0.5)
    assert (starts & spared).sum() > 50 and not dies[starts & (spared | ~works)].any()
    dying = (rows["event"] == "dying") | (
        (rows["event"] == "prevalent") & (rows["detail"] == "dying")
    )
    assert set(following["event"][dying]) == {"tb_death", "death", "censored"}
    years = (following["time"] - rows["time"])[dying].sum()
    rate_agrees((following["event"][dying] == "tb_death").sum(), years, DYING_RATE)


def test_fidelity_is_drawn_for_each_visit_and_nobody_in_a_cohort_dies():
    setting = tbabm.load(
        "city-2027", {"treatment.fatality": 1, "history.events.engagement.coverage": 0}
    )
    for who in ({"coverage": 1}, {"provider_share": 1}):
        under = load_scenario(scenario(kind="engagement", fidelity=0.6, **who))
        timeline = Timeline(setting, under, date=2100)
        with CohortModel(timeline, 1) as model:
            model.follow(range(2000))
            log = to_frame(model.log.table())
        visits = rows_of(log, "visit")
        mean_agrees(visits[visits["provider_type"].isin(setting.private)]["engaged"], 0.6)
        assert not {"dying", "tb_death"} & set(log["event"])
    idle = load_scenario(scenario(kind="engagement", coverage=1, fidelity=0)).intervention[0]
    assert "fidelity is 0" in next(idle.unused())


def test_households_are_visited_after_every_notification_but_its_own(cared):
    log, yearly, _ = cared
    own = len(rows_of(log, "found", "household_care"))
    assert own == round(yearly["contacts_found"] @ yearly["person_years"] / 1e5) > 300
    rows = by_episode(log)
    found = rows[(rows["event"] == "diagnosis") & (rows["detail"] == "household_care")]
    visits = rows_of(log, "household_visit")
    assert found.merge(visits, on=["person", "time"]).empty
    started = (rows["event"] == "treatment_start") & (rows["detail"].shift() == "household_care")
    public = tbabm.load("city-2027")["treatment.public.notification"]
    true = (
        sum(yearly[f"{s}_notified"].sum() for s in ("public", "private")) - public * started.sum()
    )
    false = sum(yearly[f"false_{s}_notified"].sum() for s in ("public", "private"))
    rate_agrees((visits["detail"] == "household_care").sum(), true, 0.8)
    rate_agrees((visits["detail"] == "false_notification").sum(), false, 0.8)

    examined, fed = (len(rows_of(log, event)) for event in ("traced", "food"))
    courses = len(rows_of(log, "preventive_treatment"))
    counted = [
        yearly[f"household {name} 0"].sum() for name in ("visits", "examined", "courses", "fed")
    ]
    assert counted == [len(visits), examined, courses, fed]
    assert not yearly["preventive_courses"].any()  # contact tracing would charge for those
    # Households differ in size, which about doubles the error of a count of their members.
    agrees(examined / fed, 0.8 * 0.75 / 0.6, 2 * np.sqrt(1 / examined + 1 / fed))


def test_stories_tell_of_the_household(cared):
    log = cared[0]
    contact = rows_of(log, "preventive_treatment", "household_care").merge(
        rows_of(log, "food")[["person", "source"]]
    ).iloc[0]  # fmt: skip
    people = [contact["person"], contact["source"], rows_of(log, "dying")["person"].iloc[0]]
    about = log[log["person"].isin(people) | log["source"].isin(people)]
    words = {
        story.person: " ".join(step.text for step in story.steps)
        for story in stories(about, people, "x", None, WORDING)
    }
    member, index, dying = (words[person] for person in people)
    assert "Takes TB preventive treatment" in member
    assert f"food, as a contact of person {contact['source']}" in member
    assert "household is visited, as they were notified" in index
    assert "gravely ill" in dying


@pytest.mark.parametrize("how", [
    {"coverage": 1, "sensitivity": 0, "preventive_treatment": 1, "preventive_efficacy": 0.6},
    {"food": 1, "food_efficacy": 0.6},
])  # fmt: skip
def test_an_ended_incubation_leaves_the_person_latent(how):
    changes = BUSY | {"disease.incubation_months": 60, "disease.fast_progression": 0.6}
    under = load_scenario(scenario(kind="household_care", start=2027, ramp_years=0, **how))
    with city(tbabm.load("city-2027", changes), 10_000, (2027, 2027), under=under) as model:
        status, expected = model.transmission.state.status, model.transmission.state.expected
        end, tried, due = model.end_incubation, [], []

        def watched(row, key):
            tried.append(was := status[row])
            end(row, key)
            assert status[row] == (INFECTED if was == INCUBATING else was)
            if was == INCUBATING:
                factor = model.transmission.state.progression[model.population.group[row]]
                due.append((expected[row] > 0, 1 - np.exp(-0.3 * factor * (2028 - model.env.now))))

        model.end_incubation = watched
        model.run_until(2028)
        given = model.log.where(event="food" if "food" in how else "preventive_treatment").sum()
    agrees(len(tried) / given, 0.6, np.sqrt(0.24 / given))
    reactivates, chances = np.array(due).T
    assert abs(reactivates.sum() - chances.sum()) < 4 * np.sqrt(chances.sum()) < chances.sum() * 0.6


def test_draws_are_keyed():
    def log(*interventions):
        return of(simulate(*interventions, size=1000)[0])

    baseline = log()
    assert log(CARE | {"coverage": 0, "food": 0}).equals(baseline)
    harmless = log(CARE | {"sensitivity": 0, "preventive_efficacy": 0, "food_efficacy": 0})
    visits = harmless["event"].isin(["household_visit", "traced", "preventive_treatment", "food"])
    assert harmless[~visits].reset_index(drop=True).equals(baseline) and visits.any()
    assert log(CARE | {"end": 2028}, CARE | {"start": 2028}).equals(log(CARE))


def test_later_visits_examine_again_but_treat_once():
    care = CARE | {"visits_at_months": [0, 6], "reach": 1, "preventive_treatment": 1, "end": 2027.5}
    log = simulate(care, changes={"care.others_per_100k": 0}, size=3000)[0]
    traced = rows_of(log, "traced")
    first, second = (traced[late] for late in (traced["time"] < 2027.5, traced["time"] >= 2027.5))
    pairs = [
        set(zip(t["source"], t["person"], (t["time"] - d).round(6), strict=True))
        for t, d in ((first, 0), (second, 0.5))
    ]
    assert pairs[1] <= pairs[0] and len(pairs[1]) > 0.8 * len(pairs[0]) > 100
    assert rows_of(log, "preventive_treatment")["time"].max() < 2027.5


def test_screening_leads_to_visits_only_in_the_group_that_is_screened():
    screening = {
        "kind": "screening",
        "reach": 1,
        "tests": ["xray"],
        "groups": ["slum"],
        "start": 2027,
    }
    log = simulate(CARE, screening, changes={"care.others_per_100k": 0}, size=3000)[0]
    assert set(rows_of(log, "traced", "false_notification")["group"]) == {"slum"}
    found = rows_of(log, "found", "screening")
    assert len(found.merge(rows_of(log, "household_visit"), on=["person", "time"])) > 0


def test_each_engine_refuses_what_it_cannot_do():
    with pytest.raises(InputError, match="cannot express household_care's visits_at_months"):
        tbabm.run("city-2026", [scenario(**CARE, visits_at_months=[0, 6])], engine="ode")
    job = {"changes": {"contacts.mixing": "random"}, "posterior": "none", "population": 1000}
    with pytest.raises(InputError, match="real households"):
        tbabm.run("city-2026", [scenario(**CARE)], **job)


def test_households_hold_no_excess_if_nobody_is_infected_at_home():
    """The limit is four binomial standard errors. With infection at home, the excess is beyond it."""
    for share, clustered in ((0, False), (0.7, True)):
        changes = {"contacts.household_share": share, "contacts.neighbourhood_share": 0.1}
        changes |= {"disease.reactivation_rate": 0.02, "transmission.beta": 8}
        with city(tbabm.load("city-2027", BUSY | changes), 10_000, YEARS) as model:
            sizes = np.diff(model.population.places[:, 1:]).ravel()
            totals = survey_households(model, 2029)
        agrees(
            totals["contacts"] / totals["patients"],
            sizes.mean() - 1,
            sizes.std() / totals["patients"] ** 0.5,
        )
        limit = 4 * np.sqrt(0.25 * totals["contacts"])
        assert (abs(totals["excess_incubating"]) > limit) == clustered
        assert clustered or abs(totals["excess_sick"]) < limit


def test_a_calibration_hands_its_households_to_runs(tmp_path):
    from tbabm.study.calibration.kept import fingerprint

    targets = {
        "level": {"measure": "incidence", "year": 2017, "median": 400, "low": 300, "high": 500}
    }
    fixed = {
        p.key: p.value for p in tbabm.show("mumbai") if p.range and not p.key.startswith("targets")
    }
    bare = tbabm.load(
        "mumbai", fixed | {"targets": {}, "run.end": 2019, "treatment.public.notification": 1}
    )
    setting = tbabm.load(bare, {"targets": targets})
    fit = tbabm.calibrate(
        setting, chains=2, draws=10, population=5000, replicates=2, jobs=1, out=tmp_path / "fit"
    )
    facts = fit.summary.set_index("measure")["value"]
    assert facts["households_contacts"] != 4.3 and facts["households_contacts_error"] > 0
    assert "a notified patient lives with" in (tmp_path / "fit" / "report.html").read_text()
    written = tbabm.load(tmp_path / "fit" / "setting.toml")
    assert written["households.contacts"] == facts["households_contacts"]
    assert fingerprint(tbabm.load(setting, {"households.contacts": 3})) == fingerprint(setting)
    job = {"posterior": fit, "engine": "ode", "replicates": 2, "jobs": 1}
    result = tbabm.run(setting, changes={"households.excess_sick": 0.5}, **job)
    assert result.setting["households.contacts"] == facts["households_contacts"]
    assert result.setting["households.excess_sick"] == 0.5
    assert not any("other values" in warning for warning in result.warnings)
