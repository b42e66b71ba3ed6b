import math

import numpy as np
import pandas as pd
import pytest
from helpers import agrees, mean_agrees, scenario, value

import tbabm
from tbabm.engines.agents.case import Episode
from tbabm.inputs.scenarios.timeline import Timeline
from tbabm.models.city.cohort import CohortModel
from tbabm.models.city.patient import Patient
from tbabm.numerics.streams import derive
from tbabm.results.store import to_frame
from tbabm.results.traces.episodes import spells

SMALL = {"population": 20_000, "replicates": 1, "end": 2021, "jobs": 1}


def engage(name, **how):
    return scenario(name, kind="engagement", **how)


def private_visits(result, name):
    return result.events.query(
        "scenario == @name and event == 'visit' and provider_type != 'public'"
    )


def test_with_equal_caseloads_a_share_of_providers_is_that_share_of_visits():
    ways = [engage("visits", coverage=0.4), engage("providers", provider_share=0.4)]
    result = tbabm.pathways(
        "mumbai", ways, changes={"workforce.caseload_skew": 0}, patients=9000, jobs=1
    )
    mean_agrees(private_visits(result, "providers")["engaged"], 0.4)
    a, b = (value(result, "diagnostic_delay_days", name) for name in ("providers", "visits"))
    agrees(a.value, b.value, math.hypot(a.mc_error, b.mc_error), errors=3)
    assert (private_visits(result, "providers").groupby("provider")["engaged"].nunique() == 1).all()


def test_the_busiest_cover_what_the_lorenz_curve_says():
    busiest = engage("busiest", provider_share=0.1, order="busiest", types=["fq"])
    visits = private_visits(tbabm.pathways("patna", [busiest], patients=4000, jobs=1), "busiest")
    # The top tenth of a log-normal with sigma 1.5 holds Phi(1.5 - 1.2816) of it.
    mean_agrees(visits.query("provider_type == 'fq'")["engaged"], 0.5864)
    assert not visits.query("provider_type != 'fq'")["engaged"].any()


def test_recruits_and_visits_are_reported_and_the_busiest_avert_more():
    result = tbabm.run("recruitment-mumbai", engine="ode", sweep={"providers": [2500]}, jobs=1)
    for name in ("at random", "busiest first"):
        assert value(result, "providers_recruited", name).value == 2500
    assert value(result, "visits_covered", "at random").value == pytest.approx(
        2500 / 24_884, rel=1e-3
    )
    assert (
        value(result, "cases_averted_pct", "busiest first").value
        > 4 * value(result, "cases_averted_pct", "at random").value
    )


def test_a_roster_and_a_list(tmp_path):
    (tmp_path / "roster.csv").write_text(
        "Name;Type;Caseload\nCity clinic;Government;5\nB;fq;1,5\nA;Fully qualified;4,5\n007;ltfq;1\nShop;pharmacy;1\n"
    )
    (tmp_path / "list.csv").write_text("name\nB\n")
    (tmp_path / "chosen.toml").write_text(
        '[[intervention]]\nkind = "engagement"\nprovider_list = "list.csv"'
    )
    setting = tbabm.load("patna", {"workforce.roster": tmp_path / "roster.csv"})
    visits = private_visits(
        tbabm.pathways(setting, [tmp_path / "chosen.toml"], patients=7000, jobs=1), "chosen"
    )
    mean_agrees(visits.query("provider_type == 'fq'")["engaged"], 0.25)
    assert visits.query("engaged")["provider"].nunique() == 1
    with pytest.raises(tbabm.InputError, match="'City clinic' is not a private provider"):
        tbabm.run(setting, [engage("x", provider_list=["City clinic"])])
    with pytest.raises(tbabm.InputError, match="has 4 of its types"):
        tbabm.run(setting, [engage("x", providers=5)])


def queue(dropout, arrivals):
    """Patients come at random, 1.2 a day, to two slots that each test one a day."""
    clinic = {"sector": "public", "first_visit": 1, "next_provider": {"clinic": 1}, "accuracy": 1}
    clinic |= {
        "diagnosis_rate_per_day": 1,
        "dropout_rate_per_day": dropout,
        "testing_slots_per_100k": 2,
    }
    setting = tbabm.load("mumbai").with_values({"providers": {"clinic": clinic}})

    class Once(Patient):
        def between(self):
            yield from ()

        def start_treatment(self):
            return None

    def arrive(model):
        for n, gap in enumerate(np.random.default_rng(1).exponential(1 / 1.2 / 365.25, arrivals)):
            yield model.env.timeout(gap)
            episode = Episode(0, model.env.now, n, n, derive(1, 0, n), math.inf, "DS", "", 1)
            patient = Once(model, episode)
            patient.begin(patient.at_first_visit)

    with CohortModel(Timeline(setting), 1) as model:
        model.end = math.inf
        model.health_system.limit_testing(lambda dates: 100_000 + 0 * dates, 2019)
        model.env.process(arrive(model))
        model.env.run()
        return to_frame(model.log.table())


def batch_means(values):
    return [batch.mean() for batch in np.array_split(np.asarray(values, float), 30)]


def test_the_queue_matches_erlangs_formula():
    times = queue(0, 200_000).pivot(index="person", columns="event", values="time")
    waits = 365.25 * (times["test_start"] - times["visit"]).fillna(0)
    load = 0.6
    mean_agrees(batch_means(waits > 0), 2 * load**2 / (1 + load))
    mean_agrees(batch_means(waits), load**2 / (1 - load**2), errors=3)


def test_patients_drop_out_while_they_wait():
    # A birth-death chain: with n present, min(n, 2) are being tested and all n may leave.
    chances = np.cumprod([1, *(1.2 / (min(n, 2) + 0.3 * n) for n in range(1, 60))])
    leaving = 0.3 * np.average(np.arange(60), weights=chances) / 1.2
    mean_agrees(batch_means(spells(queue(0.3, 12_000))["outcome"] == "dropout"), leaving)


def test_unlimited_capacity_changes_nothing_and_a_tight_one_delays():
    free, ample, tight = (
        tbabm.run(
            "mumbai", changes=slots and {"providers.public.testing_slots_per_100k": slots}, **SMALL
        )
        for slots in (None, 1e6, 5)
    )
    pd.testing.assert_frame_equal(free.events, ample.events)
    assert (tight.events["event"] == "test_start").sum() > 20
    with pytest.raises(
        tbabm.InputError, match=r"equations cannot express providers\.public\.testing_slots"
    ):
        tbabm.run(tight.setting, engine="ode")
