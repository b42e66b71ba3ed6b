"""The mean adjusted by control variates, and running until it is precise enough."""

import math

import numpy as np
import pandas as pd
import pytest
from helpers import agrees, city, scenario, value

import tbabm
from tbabm.engines.ode.flows import Flow, FlowModel, Measure
from tbabm.engines.ode.solve import Projection
from tbabm.numerics.formula import people
from tbabm.results.effects import mean_effects
from tbabm.results.store import to_frame
from tbabm.results.summary import by_replicate, mean_of
from tbabm.study.replicates.precision import next_count

MEAN = "cases_averted_pct_mean"
TOWN = {"changes": {"contacts.mixing": "random"}, "population": 10_000, "end": 2021}
DRAWN = {"engine": "ode", "posterior": "mumbai", "end": 2020, "jobs": 1}


def test_the_surprise_is_those_who_fell_ill_less_those_expected_to(mumbai):
    years = []
    with city(mumbai, 30_000, (2018, 2020)) as model:
        yearly = model.simulate(years.append)
    for n, events in enumerate(map(to_frame, years)):
        for strain, rows in events.groupby("strain", observed=True):
            fast, infected = (rows["detail"] == "fast_progression"), rows["event"] == "infection"
            expected = 0.1 * infected.sum()
            assert yearly[f"surprise {strain}"][n] == pytest.approx(fast.sum() - expected, abs=1e-4)
    assert infected.sum() > 100


def test_impulse_responses_are_those_of_a_branching_process():
    flows = Flow("onset", None, "ill", 1.5 * people("ill")), Flow("cure", "ill", "well", 2.0)
    model = FlowModel({"ill": 0.01, "well": 0.99}, flows, {"cases": Measure(flows[0].rate)}, 2020)
    responses = Projection(model).impulse_responses(2020, 2027, {}, ["ill", "well"], ["cases"])[
        ..., 0
    ]
    exact = 1.5 / 0.5 * (1 - np.exp(-0.5 * np.arange(7.5, 0, -1)))
    np.testing.assert_allclose(responses[0, [0, 4, 6, 7]], exact[[0, 4, 6, 7]], rtol=1e-3)
    np.testing.assert_allclose(responses, [exact, 0 * exact], rtol=0.07, atol=1e-3)


def test_control_variates_narrow_the_mean_and_do_not_move_it():
    """With even mixing the ODE is the truth."""
    asked = TOWN | {"population": 40_000, "end": 2023, "replicates": 40, "events": "none"}
    result = tbabm.run("mumbai", ["timely"], jobs=1, **asked)
    plain, truth = (by_replicate(result.tables[name])["timely"] for name in ("yearly", "ode"))
    for measure in ("cases_averted_pct", "cases_averted"):
        row = value(result, f"{measure}_mean", "timely")
        assert row.mc_error < 0.85 * plain[measure].sem()
        assert abs(row.value - truth[measure].iloc[0]) < 3 * row.mc_error
        assert value(result, measure, "timely").value == plain[measure].median()
    row = value(result, MEAN, "timely")
    agrees(row.value, truth["cases_averted_pct"].iloc[0], row.mc_error, errors=3)
    assert f"± {row.mc_error:.2f}" in result._repr_html_()


def test_a_scenario_that_does_nothing_in_the_run_has_a_mean_of_exactly_zero():
    late = scenario(kind="demand", delay_cut=0.5, start=2021.9999999)
    result = tbabm.run("mumbai", [late], precision=5, jobs=1, **TOWN | {"population": 3000})
    assert value(result, MEAN, "what-if")[["value", "low", "high"]].tolist() == [0, 0, 0]
    assert result.manifest["options"]["replicates"] == 10


def test_the_percent_is_unbiased_where_a_replicate_has_few_cases():
    """Each of a few first cases starts a long chain, and only the chain can be averted."""
    rng, n = np.random.default_rng(1), 4000
    chains = rng.poisson(1, n) * 10
    counts = {"baseline": 10 + chains, "what-if": 10 + rng.binomial(chains, 0.5)}
    yearly = pd.concat(
        pd.DataFrame({"scenario": name, "replicate": range(n), "value": cases.astype(float)})
        for name, cases in counts.items()
    ).assign(year=2020, measure="cases")
    row = mean_effects(yearly, None, False).set_index("measure").loc[MEAN]
    agrees(row.value, 25, row.mc_error, errors=3)
    assert by_replicate(yearly)["what-if"]["cases_averted_pct"].mean() < 25 - 10 * row.mc_error
    again = rng.integers(n, size=(2000, n))
    before, after = (cases[again].sum(axis=1) for cases in counts.values())
    assert row.mc_error == pytest.approx(100 * (after / before).std(), rel=3 / math.sqrt(4000))


def test_a_rare_effect_is_not_taken_for_none():
    rare = scenario(kind="screening", reach=0.02, sensitivity=0.8)
    asked = {"population": 5000, "end": 2020, "seed": 2, "events": "none", "jobs": 1}
    result = tbabm.run("mumbai", [rare], precision=0.5, **asked)
    averted = by_replicate(result.yearly)["what-if"]["cases_averted"]
    assert not averted[:10].any() and averted.any()
    assert any("changes the number of cases in only" in text for text in result.warnings)
    assert f"± {value(result, MEAN, 'what-if').mc_error:.2f}" in result._repr_html_()


@pytest.mark.usefixtures("blank_report")
def test_a_run_that_was_begun_with_no_control_variates_is_resumed(tmp_path, monkeypatch):
    asked = TOWN | {"population": 3000, "replicates": 3, "jobs": 1, "out": tmp_path}
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("tbabm.study.replicates.task.control_variates", lambda *_: {})
        patch.setattr("tbabm.jobs.run.steps.all_tables", lambda *_: 1 / 0)
        tbabm.run("mumbai", ["timely"], **asked)
    (tmp_path / "unfinished/tasks/0000001.json").unlink()
    (tmp_path / "unfinished/events.parquet/.0000001.parquet.1.tmp").touch()
    result = tbabm.run("mumbai", ["timely"], resume=True, **asked)
    plain = by_replicate(result.yearly)["timely"]["cases_averted"].mean()
    assert value(result, "cases_averted_mean", "timely").value == pytest.approx(plain)
    assert not list(tmp_path.rglob("*.tmp"))


@pytest.mark.parametrize("needed", [12, 20, 50])
def test_an_interval_covers_at_its_rate_though_the_run_stops_when_it_is_narrow(needed):
    held, counts = [], []
    for values in np.random.default_rng(needed).normal(size=(3000, 200)):
        count, more = 0, 10
        while more > count:
            _, low, high, error = mean_of(values[: (count := more)], stopped=True)
            more = next_count(count, error**2 * needed, 200)
        held.append(low < 0 < high)
        counts.append(count)
    assert -3 < (np.mean(held) - 0.95) / math.sqrt(0.95 * 0.05 / 3000) < 6  # it may err wide
    assert 0.95 * needed < np.mean(counts) < needed + 3


def test_precision_gives_the_run_of_as_many_replicates_on_any_workers(tmp_path):
    asked = TOWN | {"events": "all", "end": 2019, "sweep": {"coverage": [0.1, 0.9]}}
    result = tbabm.run("mumbai", ["timely"], precision=1.5, jobs=2, out=tmp_path, **asked)
    count, means = (
        result.manifest["options"]["replicates"],
        result.summary.query("measure == @MEAN"),
    )
    assert count > 10 and len(means) == 2 and 1.2 < means["mc_error"].max() <= 1.5
    alone = tbabm.run("mumbai", ["timely"], precision=1.5, jobs=1, **asked)
    assert all(table.equals(result.tables[name]) for name, table in alone.tables.items())
    fixed = tbabm.run("mumbai", ["timely"], replicates=count, jobs=1, **asked)
    assert fixed.yearly.equals(result.yearly) and fixed.events.equals(result.events)
    assert "Error of cases averted" in (tmp_path / "report.html").read_text()


@pytest.mark.usefixtures("blank_report")
def test_a_run_to_a_precision_is_resumed_and_repeated(tmp_path, monkeypatch):
    asked = DRAWN | {"precision": 0.8}
    whole = tbabm.run("mumbai", ["timely"], **asked)
    options = whole.manifest["options"]
    assert 10 < options["replicates"] == len(options["posterior"]["rows"])
    assert f"averts {value(whole, MEAN, 'timely').value:.1f}% of cases" in whole._repr_html_()

    def stop(count, *others):
        return next_count(count, *others) if count == 10 else 1 / 0

    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("tbabm.jobs.run.steps.next_count", stop)
        tbabm.run("mumbai", ["timely"], out=tmp_path, **asked)
    for again in (
        tbabm.run(tmp_path / "manifest.json", resume=True, jobs=1),
        tbabm.run("mumbai", ["timely"], out=tmp_path, resume=True, **asked),
        tbabm.run(tmp_path / "manifest.json", jobs=1),
    ):
        assert again.summary.equals(whole.summary)
    tighter = tbabm.run(tmp_path / "manifest.json", precision=0.1, jobs=1)
    assert any("not reached" in text and "give --posterior" in text for text in tighter.warnings)
    with pytest.raises(tbabm.InputError, match="replicates was"):
        tbabm.run("mumbai", ["timely"], out=tmp_path, resume=True, replicates=900, **asked)


@pytest.mark.usefixtures("blank_report")
def test_a_precision_that_cannot_be_had_is_said(cli, monkeypatch):
    monkeypatch.setattr("tbabm.limits.REPLICATES_FOR_PRECISION", 12)
    ode = "run", "mumbai", "--engine", "ode", "--end", 2020, "--precision"
    code, _, error = cli(
        *ode, 0.001, "--scenario", "timely", "--posterior", "mumbai", "--replicates", 3
    )
    error = " ".join(error.split())
    assert code == 0 and "after 12 replicates, which is its limit" in error
    assert "starts from 10 replicates" in error
    assert "no use for precision" in cli(*ode, 1, "--scenario", "timely")[2]
    assert "Add a --scenario" in cli("run", "mumbai", "--precision", 1)[2]
    for bad in (0, 1e-200, "nan", 101):
        code, _, error = cli("run", "mumbai", "--scenario", "timely", "--precision", bad)
        assert code == 2 and "precision" in error
