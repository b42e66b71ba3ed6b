"""Asymptomatic TB and pauses, in what is made from the log."""

import pandas as pd
import pytest
from helpers import BUSY_TODAY, agrees, scenario, value

import tbabm
from tbabm.models.city.checks import expected_pathway
from tbabm.results.traces.care import NOTICED


@pytest.fixture(scope="module")
def result():
    screening = scenario(kind="screening", reach=0.3, ramp_years=0, tests=["xray"])
    return tbabm.run(
        "city-2026", [screening], changes=BUSY_TODAY, posterior="none", population=8000,
        replicates=1, jobs=1,
    )  # fmt: skip


def test_the_patient_delay_runs_from_symptoms(result):
    delays = result.analyses["delays"].set_index(["scenario", "delay"])
    found = delays.loc["baseline", "patient_delay_days"]
    agrees(found["mean"], 5.8 * 365.25 / 12, found["error"])


def test_no_delay_is_negative_for_those_who_are_found_and_then_lost(result):
    table = result.episodes
    assert (table["first_visit"] > table["diagnosis"]).sum() > 20
    assert not (table.filter(like="_days") < 0).any(axis=None)
    assert not (result.find(scenario="what-if")["delay_days"] < 0).any()


def test_the_cascade_and_the_flows_count_those_without_symptoms(result):
    def under(table):
        return table[table["scenario"] == "what-if"]

    new = under(result.episodes).query("not prevalent")
    log = under(result.events).merge(new[["person", "episode"]])
    counts = log["event"].value_counts()
    cascade = under(result.analyses["cascade"]).set_index("step")["patients"]
    assert new["asymptomatic"].all() and cascade.is_monotonic_decreasing
    assert cascade["Fell ill"] == counts["onset"]
    assert cascade[NOTICED] == counts["symptoms"] + counts["no_symptoms"]
    first = under(result.analyses["flows"]).query("step == 1").groupby("from")["patients"].sum()
    assert first["Found without symptoms"] == counts["no_symptoms"] > 0
    assert first["No symptoms"] == cascade["Fell ill"] - cascade[NOTICED]
    assert new["pauses"].sum() == counts["pause"]
    assert {"asymptomatic", "paused"} <= set(result.analyses["transmission"]["where"])
    assert {"symptoms", "pause"} <= set(result.process_log()["concept:name"])


def test_a_story_tells_of_symptoms_and_pauses(result):
    person = result.find(sort="pauses").query("not prevalent").iloc[0].person
    told = repr(result.trace(person))
    for words in ("TB with no symptoms", "Has their first symptoms", "Gives up seeking care"):
        assert words in told


def test_with_no_asymptomatic_stage_symptoms_come_at_onset(small_run):
    table = small_run.episodes
    assert table["symptoms"].equals(table["onset"]) and not table["asymptomatic"].any()
    assert NOTICED not in set(small_run.analyses["cascade"]["step"])


def test_pathways_say_how_much_is_pauses_and_their_survey_shows_none(cli):
    code, out, _ = cli("pathways", "city-2026", "--patients", 20_000, "--jobs", 1, "--out", "p")
    assert code == 0 and "are pauses" in " ".join(out.split())
    found = tbabm.open("p")
    chain, paused = expected_pathway(found.setting), value(found, "paused_days")
    agrees(paused.value, (chain.visits - 1) * 0.27 * 365.25, paused.mc_error, 3)
    gaps = pd.read_csv("p/survey.csv")["gap_days_to_next"]
    agrees(gaps.mean(), 14, gaps.sem())
