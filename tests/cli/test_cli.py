from pathlib import Path

import pytest

import tbabm

QUICK = ("--replicates", 2, "--jobs", 1, "--end", 2019)


def test_run_prints_a_table_and_writes_a_new_folder(cli):
    code, out, err = cli("run", "patna", "--scenario", "timely", "--population", 20_000, *QUICK)
    assert code == 0
    assert "timely" in out and "TB deaths" in out and "Simulating" in err
    (folder,) = Path("runs").iterdir()
    assert "Incidence" in (folder / "report.html").read_text()
    (folder / "report.html").unlink()
    assert cli("report", folder)[0] == 0 and (folder / "report.html").exists()


def test_an_edited_experiment_runs_and_flags_override_it(cli):
    assert cli("init", "study")[0] == 0
    experiment = Path("study/runs/impact-mumbai.toml")
    experiment.write_text("end = 2030\nset.care.gap_days = 15\n" + experiment.read_text())
    assert (
        cli("run", experiment, "--end", 2020, "--replicates", 3, "--jobs", 1, "--out", "r")[0] == 0
    )
    result = tbabm.open("r")
    assert (result.yearly["year"].max(), result.setting["care.gap_days"]) == (2020, 15)
    assert list(result.yearly["scenario"].unique()) == ["baseline", "accurate", "timely"]


def test_show_lists_values_units_ranges_and_sources(cli):
    code, out, _ = cli("show", "mumbai", "--set", "care.gap_days=.5")
    lines = {line.split()[0]: " ".join(line.split()[1:]) for line in out.splitlines() if line}
    assert code == 0 and lines["care.gap_days"].startswith("0.5 days")
    value, source = lines["disease.relapse_rate_low"].rsplit(" ", 1)
    assert value == "0.002 per year 0.001 to 0.004" and "Table S2" in lines[source]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["mumbia"], "Did you mean 'mumbai'"),
        (["absent.toml"], "no such file"),
        (["mumbai", "--scenario", "timly"], "Did you mean 'timely'"),
        (["mumbai", "--set", "care.gap_days"], "KEY=VALUE"),
        (["mumbai", "--set", "care.return_rate=nan"], "care.return_rate"),
        (["mumbai", "--set", "treatment.private.start=60%"], "Give a number"),
        (["mumbai", "--engine", "odes"], "'agents' or 'ode'"),
        (["mumbai", "--population", 0], "at least 10"),
        (["mumbai", "--end", 2010], "before start"),
        (["mumbai", "--seed", -1], "at least 0"),
        (["mumbai", "--jobs", 0], "at least 1"),
    ],
)
def test_a_mistake_exits_2_before_any_work(cli, arguments, message):
    code, out, err = cli("run", *arguments)
    assert (code, out) == (2, "") and message in err
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    "arguments",
    [
        ["--population", 100],
        ["--population", 1000, "--set", "transmission.beta=0", "--set", "transmission.beta_dr=0"],
        ["--engine", "ode", "--set", "transmission.beta=1"],
    ],
)
def test_no_tb_gives_a_plain_result(cli, arguments):
    code, out, err = cli("run", "mumbai", "--scenario", "timely", *arguments, *QUICK)
    assert code == 0 and "nan" not in out.lower()
    assert "no cases" in err or "has no" in err
