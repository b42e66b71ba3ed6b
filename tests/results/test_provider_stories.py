import json

import pytest
from conftest import ROOT
from helpers import BUSY_TODAY, scenario

import tbabm
from tbabm.results.traces.real_names import NOT_A_RECORD

TURNOVER = scenario(
    "some", kind="engagement", provider_share=1, attrition_rate=2, rejoin_rate=2, ramp_years=0
)
ROSTER = "name,type,caseload,area\nClinic,public,1,N\n<b>Rao,fq,3,N\n2,fq,1,S\nE,ltfq,1,S\nF,chemist,1,S\n"
SMALL = {"population": 2000, "replicates": 1, "end": 2028, "posterior": "none", "jobs": 1}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stories")
    (folder / "roster.csv").write_text(ROSTER)
    changes = {"workforce.roster": folder / "roster.csv", "history.events.engagement.coverage": 0}
    tbabm.run("city-2026", [TURNOVER], changes=BUSY_TODAY | changes, **SMALL).save(folder / "run")
    return tbabm.open(folder / "run")


def test_a_story_has_every_turn_and_visit_beside_the_baseline(run):
    told = run.provider("<B>rao")
    found = told.to_dict()
    assert (found["provider"], found["name"], found["area"]) == (1, "<b>Rao", "N")
    assert [story["scenario"] for story in found["stories"]] == ["some", "baseline"]
    for story in found["stories"]:
        own = run.events[
            (run.events["scenario"] == story["scenario"]) & (run.events["provider"] == 1)
        ]
        own = own[own["event"].isin(["visit", "provider_joined", "provider_left"])]
        assert [step["time"] for step in story["steps"]] == own["time"].tolist()
        assert story["visits"] == (own["event"] == "visit").sum() > 10
        joined = False
        for step in story["steps"]:
            if step["event"] == "visit":
                assert ("engaged visit" in step["text"]) == joined
            else:
                assert joined != (joined := step["event"] == "provider_joined")
    assert 0 < found["stories"][0]["engaged_visits"] < found["stories"][0]["visits"]
    fates = told.visits.merge(run.episodes, on=["scenario", "person", "episode"])
    assert fates["episode_outcome"].tolist() == fates["outcome_y"].tolist()
    assert "Joins the programme again" in repr(told)
    assert "&lt;b&gt;Rao" in told._repr_html_() and "<b>Rao" not in told._repr_html_()


def test_providers_are_ranked_by_the_days_spent_with_them(run):
    ranked = run.providers(scenario="some", limit=2)
    log = run.events.query("scenario == 'some'").dropna(subset="episode")
    days = -365.25 * log.groupby(["person", "episode"])["time"].diff(-1)[log["event"] == "visit"]
    expected = days.groupby(log["provider"]).sum().sort_values(ascending=False)
    assert ranked.table["provider"].tolist() == expected.index.tolist()
    assert ranked.table["delay_days"].tolist() == pytest.approx(expected.tolist())
    top = ranked.to_dict()["providers"]
    story = run.provider(top[0]["name"]).to_dict()["stories"][0]
    assert len(top) == 2 and story["died_of_tb"] == top[0]["died_of_tb"]


def test_the_command(run, cli):
    code, output, _ = cli("trace", run.path, "--provider", "2", "--scenario", "baseline", "--json")
    assert code == 0 and [s["scenario"] for s in json.loads(output)["stories"]] == ["baseline"]
    assert "Clinic" in cli("trace", run.path, "--providers")[1]
    for arguments, message in (
        (["--provider", "Clinc"], "Did you mean 'Clinic'"),
        (["--provider", "1"], "The roster has no provider '1'"),
        (["--providers", "--person", 1], "only one of"),
        (["--providers", "--strain", "DR"], "for finding patients"),
    ):
        code, _, error = cli("trace", run.path, *arguments)
        assert code == 2 and message in error


def test_ranks_follow_a_sweep_and_an_idle_provider_has_a_story():
    sweep = {"providers.public.per_100k": [1, 2]}
    options = SMALL | {"end": 2018, "changes": {"population.size": 5_000_000}}
    result = tbabm.run("mumbai", sweep=sweep, **options)
    for point, number in enumerate((61, 111)):
        in_words = "Qualified doctor, rank 12", f"qualified doctor {number}"
        for given in (
            *in_words,
            "fq rank 12",
            number,
            str(number),
            f"fq provider {number}",
            f"fq {number}",
        ):
            found = result.provider(given, point=point).to_dict()
            assert (found["name"], found["provider"]) == ("fq rank 12", number)
    assert "No simulated patient came" in repr(result.provider("fq rank 2000"))
    for given in ("fq rank 0", -1, 10**9, "ltfq provider 61"):
        with pytest.raises(tbabm.InputError, match="There is no provider"):
            result.provider(given)


def test_an_old_result_has_stories():
    result = tbabm.open(ROOT / "tests" / "format-1")
    top = result.providers().table.iloc[0]
    assert result.provider(top["name"]).to_dict()["stories"][-1]["visits"] == top["visits"]


def test_events_with_no_person_trouble_nothing_else(run, tmp_path):
    turns = run.events[run.events["person"].isna()]
    assert set(turns["event"]) == {"provider_joined", "provider_left"}
    assert turns[["age", "sex", "episode", "source"]].isna().all(axis=None)
    assert run.episodes["person"].dtype == run.spells["person"].dtype == "int64"
    person = run.find(scenario="some", min_visits=1)["person"][0]
    assert run.trace(person, scenario="some", compare="baseline").events["person"].notna().all()
    assert not set(run.process_log("some")["concept:name"]) & set(turns["event"])
    for name in ("tree.graphml", "log.csv"):
        assert "provider_joined" not in run.export(tmp_path / name, scenario="some").read_text()


def test_real_names_never_stand_beside_events_without_a_note(run, tmp_path):
    person = run.find(min_visits=1)["person"][0]
    for shown in (run.trace(person), run.provider("E"), run.providers()):
        assert shown.to_dict()["note"] == NOT_A_RECORD
        assert all("simulated from averages" in each for each in (repr(shown), shown._repr_html_()))
    for file in (run.export(tmp_path / "log.csv"), run.path / "report.html"):
        assert "simulated from averages" in file.read_text("utf-8")
    assert "note" not in tbabm.open(ROOT / "tests" / "format-1").providers().to_dict()


@pytest.mark.parametrize("name", ["E", "F"])
def test_chemists_and_informal_providers_refer_and_do_not_diagnose(run, name):
    told = run.provider(name)
    person = told.visits.query("scenario == 'some' and engaged and outcome == 'diagnosis'")[
        "person"
    ]
    steps = run.trace(person.iloc[0], scenario="some").to_dict()["stories"][0]["steps"]
    kind = {"E": "informal provider", "F": "chemist"}[name]
    referral = f"Is referred for a test by {name} ({kind}), and a doctor diagnoses TB"
    assert referral in [step["text"] for step in steps]
    assert "refers them for a test" in repr(told) and "diagnoses" not in repr(told)


def test_the_words_of_a_story_find_its_patients(run):
    found = run.find(saw="informal provider", outcome="lost to follow-up")
    assert len(found) and found.equals(run.find(saw="ltfq", outcome="default"))
