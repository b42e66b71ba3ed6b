import json

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from helpers import agrees, scenario

import tbabm
from tbabm.results.summary import median_error
from tbabm.results.tables import from_csv, to_csv

QUICK = {"population": 3000, "replicates": 2, "end": 2019, "jobs": 1}


@pytest.mark.usefixtures("blank_report")
def test_a_saved_result_opens_as_it_was(small_run, tmp_path):
    small_run.save(tmp_path / "r")
    opened = tbabm.open(tmp_path / "r")
    for name in ("summary", "yearly", "events"):
        pd.testing.assert_frame_equal(
            getattr(opened, name), getattr(small_run, name), check_exact=True
        )
    assert opened.setting == tbabm.load("mumbai")
    assert len(pd.read_parquet(tmp_path / "r" / "events.parquet")) == len(opened.events)
    assert "config/mumbai.toml" in opened.manifest["inputs"]
    opened.save(tmp_path / "r", force=True)
    assert len(tbabm.open(tmp_path / "r").events) == len(small_run.events)


def test_counts_are_the_events_scaled_to_the_city(small_run):
    onsets = small_run.events.query("event == 'onset' and scenario == 'timely' and replicate == 1")
    yearly = small_run.yearly.query("scenario == 'timely' and replicate == 1").set_index("measure")
    assert yearly.loc["cases", "value"].sum() == pytest.approx(len(onsets) * 12_442_373 / 40_000)
    assert yearly.loc["population", "value"].iloc[0] == pytest.approx(12_442_373)


def test_every_infection_has_a_source_and_a_layer(small_run):
    infections = small_run.events.query("event == 'infection'")
    assert infections["source"].notna().all()
    assert set(infections["layer"]) == {"household", "neighbourhood", "casual"}


@pytest.mark.parametrize("command", ["run", "pathways"])
@pytest.mark.usefixtures("blank_report")
def test_the_manifest_alone_repeats_the_work(tmp_path, command):
    edges = tmp_path / "edges.csv"
    edges.write_text("".join(f"{n},{n + 1}\n" for n in range(99)))
    options = QUICK if command == "run" else {"patients": 200}
    first = getattr(tbabm, command)(
        "patna",
        ["demand"],
        changes={"contacts.network": edges},
        seed=7,
        out=tmp_path / "r",
        **options,
    )
    edges.unlink()
    again = tbabm.run(tmp_path / "r" / "manifest.json", jobs=1)
    assert again.summary.equals(first.summary) and again.events.equals(first.events)


@pytest.mark.usefixtures("blank_report")
def test_force_replaces_the_result_and_nothing_else(tmp_path):
    tbabm.pathways("mumbai", patients=20, out=tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(tbabm.InputError, match="--force"):
        tbabm.run("mumbai", out=tmp_path)
    result = tbabm.run("mumbai", engine="ode", out=tmp_path, force=True)
    left = {path.name for path in tmp_path.iterdir()}
    assert left - set(result.manifest["files"]) == {"manifest.json", "notes.txt"}
    assert "survey.csv" not in left and "events.parquet" not in left


@pytest.mark.usefixtures("blank_report")
def test_a_failed_run_leaves_the_old_result_or_an_unfinished_one(tmp_path, monkeypatch):
    old = tbabm.run("mumbai", out=tmp_path / "old", **QUICK)

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("tbabm.study.replicates.tables.by_point", interrupt)
    for name in ("old", "new"):
        with pytest.raises(KeyboardInterrupt):
            tbabm.run("patna", out=tmp_path / name, force=True, **QUICK)
    assert tbabm.open(tmp_path / "old").yearly.equals(old.yearly)
    with pytest.raises(tbabm.InputError, match="unfinished"):
        tbabm.open(tmp_path / "new")


@pytest.mark.parametrize("name", ["yearly.csv", "manifest.json", "events.parquet/0000000.parquet"])
@pytest.mark.usefixtures("blank_report")
def test_a_truncated_file_is_noticed(tmp_path, name):
    tbabm.run("mumbai", out=tmp_path, **QUICK)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-40])
    with pytest.raises(tbabm.InputError, match="damaged"):
        tbabm.open(tmp_path)


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "manifest.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(tbabm.InputError, match="Upgrade"):
        tbabm.open(tmp_path)


def test_names_stay_text_in_a_csv():
    table = pd.DataFrame({"scenario": ["=1+1", "'=x", "007", "NA", "-a"], "value": [-0.1] * 5})
    assert b"\n'=1+1,-0.1" in to_csv(table)
    assert from_csv(to_csv(table)).equals(table)


def test_the_error_of_a_median_matches_theory():
    rng = np.random.default_rng(1)
    errors = np.array([median_error(rng.normal(size=1001)) for _ in range(200)])
    agrees(errors.mean(), np.sqrt(np.pi / 2 / 1001), errors.std() / np.sqrt(200))


def test_a_missed_target_or_an_idle_option_is_a_warning():
    late = scenario(kind="demand", delay_cut=0.5, start=2040)
    changes = {"transmission.dr_first_line_infectiousness": 1}
    with pytest.warns(tbabm.TbabmWarning):
        result = tbabm.run("mumbai", [late], changes=changes, engine="ode", replicates=5, jobs=1)
    for words in ("misses its targets", "starts after 2025", "no use for replicates"):
        assert any(words in warning for warning in result.warnings)
    assert tbabm.run("mumbai", engine="ode").warnings == []


def test_a_folder_of_format_1_opens_whole(tmp_path):
    """Never write `format-1` again: it stands for what users have stored. It lacks only its report."""
    result = tbabm.open(ROOT / "tests" / "format-1")
    assert set(result.tables) == {"summary", "yearly", "ode", "programme"}
    assert result.setting["care.gap_days"] == 20 and result.manifest["seed"] == 1
    cases = result.yearly.query("measure == 'cases' and replicate == 0")["value"].sum()
    onsets = result.events.query("event == 'onset'")
    assert cases == pytest.approx(len(onsets) * result.setting["population.size"] / 3000) != 0
    assert "Starts first-line treatment" in str(result.trace(onsets["person"].iloc[0]))
    assert "timely" in result.report(tmp_path / "report.html").read_text("utf-8")
    again = tbabm.run(result.path / "manifest.json", engine="ode")
    stored = result.tables["ode"].query("measure == 'incidence'")["value"].tolist()
    assert again.yearly.query("measure == 'incidence'")["value"].tolist() == pytest.approx(
        stored, rel=1e-3
    )


def test_the_error_of_a_median_of_few_values():
    assert np.isnan(median_error(np.array([1.0])))
    assert median_error(np.array([1.0, 3.0])) == 1
    for n in (3, 4, 5, 20):
        values = np.random.default_rng(n).exponential(size=n)
        assert median_error(np.full(n, 0.1)) == 0
        assert median_error(1e9 - values) == pytest.approx(median_error(values), rel=1e-4)


@pytest.mark.usefixtures("blank_report")
def test_a_result_never_reads_or_writes_the_one_that_replaced_it(tmp_path):
    folder, quick = tmp_path / "r", QUICK | {"population": 20_000, "replicates": 1}
    first = tbabm.run("mumbai", seed=1, out=folder, **quick)
    opened, loaded = tbabm.open(folder), tbabm.open(folder)
    own = loaded.events.copy()
    loaded.save(folder, force=True)
    assert tbabm.open(folder).find().equals(first.find())  # the same result is no replacement
    second = tbabm.run("mumbai", seed=2, out=folder, force=True, **quick)
    before = {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}
    for result in (first, opened):
        for use in (
            lambda r: r.events,
            lambda r: r.analyses,
            lambda r: r.trace(own["person"][0]),
            lambda r: r.find(),
            lambda r: r.report(),
            lambda r: r.export(tmp_path / "log.csv"),
            lambda r: r.save(tmp_path / "copy"),
            lambda r: r.save(folder, force=True),
        ):
            with pytest.raises(tbabm.InputError, match="has been replaced"):
                use(result)
    assert before == {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}
    assert loaded.events.equals(own) and not second.events.equals(own)


def test_a_result_with_no_log_leaves_its_successors_report_alone(tmp_path):
    first = tbabm.run("mumbai", engine="ode", jobs=1, out=tmp_path / "r")
    tbabm.run("patna", engine="ode", jobs=1, out=tmp_path / "r", force=True)
    with pytest.raises(tbabm.InputError, match="has been replaced"):
        first.report()
    assert tbabm.open(first.save(tmp_path / "own")).summary.equals(first.summary)


def test_a_result_keeps_its_folder_after_a_change_of_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = tbabm.run("mumbai", engine="ode", jobs=1, out="r"), tbabm.open("r")
    assert str(results[0].path) == "r"
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    for result in results:
        (tmp_path / "r" / "report.html").unlink()
        assert result.report().samefile(tmp_path / "r" / "report.html")
        assert result.path.samefile(tmp_path / "r")
    assert not any((tmp_path / "elsewhere").iterdir())
