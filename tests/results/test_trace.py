import io
import json

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import BUSY, agrees

import tbabm
from tbabm.results.traces.calendar import timestamps

INFECTIOUS_AFTER = {"onset", "visit", "dropout", "wrong_diagnosis", "lost"}


@pytest.fixture(scope="module")
def folder(small_run, tmp_path_factory):
    return tbabm.Result(small_run._contents, small_run._page).save(tmp_path_factory.mktemp("run"))


def first(table, name="baseline"):
    return table.query("scenario == @name and replicate == 0")


def test_the_cascade_and_the_sankey_reconcile_with_the_log_and_yearly(small_run):
    counts = (
        small_run.yearly.groupby(["scenario", "replicate", "measure"])["value"].sum()
        * 40_000
        / 12_442_373
    )
    for (name, replicate), steps in small_run.analyses["cascade"].groupby(
        ["scenario", "replicate"]
    ):
        events, flows, resistant = (
            table[(table["scenario"] == name) & (table["replicate"] == replicate)]
            for table in (
                small_run.events,
                small_run.analyses["flows"],
                small_run.analyses["resistance"],
            )
        )
        cases, reached = counts[name, replicate, "cases"], steps["patients"].to_numpy()
        assert [reached[0], *flows.groupby("step")["patients"].sum()] == pytest.approx([cases] * 3)
        assert (reached - steps.iloc[:, 5:].sum(axis=1)).tolist() == [*reached[1:], 0]
        begun = events.merge(events.query("event == 'onset'")[["person", "episode"]])
        for step, event in enumerate(
            ["onset", "visit", "diagnosis", "treatment_start", "completion"]
        ):
            assert reached[step] == len(
                begun[begun["event"] == event].drop_duplicates(["person", "episode"])
            )
        into, out = (
            flows.groupby(end)["patients"].sum().filter(like="iagnosed") for end in ("to", "from")
        )
        assert into.equals(out.rename_axis("to"))
        older = (events["event"] == "tb_death").sum() - (begun["event"] == "tb_death").sum()
        assert steps["tb_death"].sum() + older == pytest.approx(
            counts[name, replicate, "tb_deaths"]
        )
        assert resistant["cases"].sum() == pytest.approx(counts[name, replicate, "dr_cases"])
    drawn = small_run.figures["pathways-0"].data[0].link.value
    assert sum(drawn) == pytest.approx(2 * counts["baseline", 0, "cases"])


def test_the_tree_is_a_forest_whose_sources_were_infectious(small_run):
    tree, events = small_run.tree(), first(small_run.events)
    infections = events.query("event == 'infection'")
    assert nx.is_branching(tree) and tree.number_of_edges() == len(infections)
    assert all(
        tree.nodes[a]["fell_sick"] and tree.nodes[a].get("time", 0) <= t
        for a, _, t in tree.edges(data="time")
    )
    assert all(name.endswith(":0") for name, degree in tree.in_degree if degree == 0)
    states = events.dropna(subset="episode")[["time", "person", "event", "detail", "strain"]]
    caused = infections[["time", "strain"]].assign(person=infections["source"].astype("int64"))
    last = pd.merge_asof(caused, states, on="time", by="person")
    untreated = (last["event"] == "prevalent") & ~last["detail"].isin(["first_line", "second_line"])
    assert (last["event"].isin(INFECTIOUS_AFTER) | untreated).all()
    assert (last["strain_x"].astype(str) == last["strain_y"].astype(str)).all()


def test_delays_allow_for_the_censored():
    """In a one-year run many waits are cut short, and the plain mean is far too low."""
    result = tbabm.run(
        "mumbai",
        changes=BUSY | {"care.patient_delay_months": 2},
        population=30_000,
        replicates=1,
        end=2018,
    )
    row = result.analyses["delays"].set_index("delay").loc["patient_delay_days"]
    agrees(row["mean"], 365.25 / 6, row["error"])
    assert result.episodes["patient_delay_days"].mean() < 0.85 * 365.25 / 6


def test_a_story_has_its_infector_its_visits_and_those_it_infected(cli, folder, small_run):
    found = small_run.find(saw="chemist", outcome="completion", min_visits=3, sort="infected")
    assert found["infected"].is_monotonic_decreasing and (found["visits"] >= 3).all()
    assert found["sequence"].str.contains("chemist").all() and set(found["outcome"]) == {
        "completion"
    }
    listed = cli(
        "trace",
        folder,
        "--saw",
        "chemist",
        "--outcome",
        "completion",
        "--min-visits",
        3,
        "--sort",
        "infected",
        "--json",
    )
    assert [row["person"] for row in json.loads(listed[1])] == found["person"].head(20).tolist()

    events = first(small_run.events)
    person = next(
        p for p in found["person"] if events.query("person == @p")["event"].iloc[0] == "infection"
    )
    own = events.query("person == @person")
    steps = json.loads(cli("trace", folder, "--person", person, "--json")[1])["stories"][0]["steps"]
    assert [s["event"] for s in steps if s["event"] != "infects"] == own["event"].tolist()
    assert [s["other"] for s in steps if s["event"] == "infects"] == events.query(
        "source == @person"
    )["person"].tolist()
    code, out, _ = cli("trace", folder, "--person", person)
    assert code == 0 and f"by person {own['source'].iloc[0]}" in out and "Visits chemist" in out
    assert "Completes treatment" in str(small_run.trace(person))


def test_comparing_says_where_somebody_never_fell_sick(cli, folder, small_run):
    ill = {name: set(first(small_run.episodes, name)["person"]) for name in ("baseline", "timely")}
    spared, both = min(ill["baseline"] - ill["timely"]), min(ill["baseline"] & ill["timely"])
    assert (
        "never fell sick under 'timely'"
        in cli("trace", folder, "--person", spared, "--compare", "timely")[1]
    )
    assert "never" not in cli("trace", folder, "--person", both, "--compare", "timely")[1]


def test_contacts_hold_those_infected_at_home_or_nearby(small_run):
    close = first(small_run.events).query("event == 'infection' and layer != 'casual'")
    for row in close.iloc[:: len(close) // 6].itertuples():
        graph = small_run.contacts(row.source, row.time)
        assert graph.edges[row.source, row.person]["layer"] in (row.layer, "household")
    with pytest.raises(tbabm.InputError, match="not alive"):
        small_run.contacts(10**8)


def test_exports(cli, folder, small_run):
    for name in ("tree.graphml", "log.csv", "tables.xlsx"):
        assert cli("export", folder, name)[0] == 0
    assert cli("export", folder, "log.csv")[0] == 2
    assert nx.read_graphml("tree.graphml").number_of_edges() == small_run.tree().number_of_edges()
    log = pd.read_csv("log.csv")
    assert list(log.columns[:4]) == [
        "case:concept:name",
        "concept:name",
        "time:timestamp",
        "org:resource",
    ]
    assert log["case:concept:name"].nunique() == len(first(small_run.episodes))
    assert pd.to_datetime(log["time:timestamp"], format="ISO8601").dt.year.between(2018, 2026).all()
    sheets = pd.read_excel("tables.xlsx", sheet_name=None)
    np.testing.assert_allclose(sheets["yearly"]["value"], small_run.yearly["value"])
    assert {"summary", "cascade", "notifications"} <= set(sheets)


def test_a_shuffled_process_log_is_put_back_by_its_order(small_run):
    log, case = small_run.process_log(), "case:concept:name"
    assert log.duplicated([case, "time:timestamp"]).any()
    back = log.sample(frac=1, random_state=1).sort_values([case, "order"])
    events = first(small_run.events).dropna(subset="episode")
    recorded = {
        f"{person}-{episode}": list(rows)
        for (person, episode), rows in events.groupby(["person", "episode"])["event"]
    }
    assert back.groupby(case)["concept:name"].agg(list).to_dict() == recorded


def test_dates():
    assert timestamps([2020.0, 2020.5, 2021.999]).astype("datetime64[D]").astype(str).tolist() == [
        "2020-01-01",
        "2020-07-02",
        "2021-12-31",
    ]


def test_what_cannot_be_traced_says_why(cli, folder):
    tbabm.run("mumbai", engine="ode", out="ode")
    tbabm.run("mumbai", population=1000, replicates=1, events="none", out="none")
    for arguments, message in [
        ([folder, "--person", 10**30], "no such person"),
        ([folder, "--scenario", "timly"], "Did you mean 'timely'"),
        ([folder, "--replicate", 7], "--events all"),
        ([folder, "--saw", "chemst"], "Did you mean 'chemist'"),
        (["ode"], "the equations have no individuals"),
        (["none"], "--events none"),
        (["absent"], "no such folder"),
    ]:
        code, _, error = cli("trace", *arguments)
        assert code == 2 and message in error


def test_a_name_stays_text_in_the_terminal_and_the_workbook(cli):
    name = "=[bold]1+1\x1b[31m"
    tbabm.run("mumbai", [{"name": name}], population=5000, replicates=1, end=2018, jobs=1, out="r")
    person = tbabm.open("r").find()["person"].iloc[0]
    out = cli("trace", "r", "--person", person, "--compare", name)[1]
    assert "=[bold]1+1\\x1b[31m" in out and "\x1b" not in out
    content = tbabm.open("r").export("t.xlsx").read_bytes()
    cell = list(openpyxl.load_workbook(io.BytesIO(content))["summary"]["A"])[-1]
    assert (cell.data_type, cell.value[:10]) == ("s", "=[bold]1+1")


def test_a_notebook_gets_the_answer_and_the_figures(small_run):
    assert "averts" in small_run._repr_html_() and "too few" in small_run._repr_html_()
    assert {"incidence", "cascade", "plane", "diagnostic_delay_days"} <= set(small_run.figures)
    assert all(
        f.layout.xaxis.title.text for name, f in small_run.figures.items() if "pathways" not in name
    )
