"""The city's options by age."""

import numpy as np
from helpers import (
    BUSY,
    agrees,
    city,
    mean_agrees,
    scenario,
    simulated_events,
    value,
)

import tbabm
from tbabm.engines.agents.ageing import lifetimes


def test_a_life_table_gives_its_own_life_expectancy():
    table = tbabm.load("mumbai", {"population.life_table": "india"}).population.life_table
    born, ages = np.full(40_000, 1985.0), np.arange(0.005, 101, 0.01)
    lives = (
        lifetimes(table)(born, born, born > 0, np.random.default_rng(1).exponential(size=40_000))
        - born
    )
    mean_agrees(
        lives,
        0.01 * np.exp(-0.01 * np.cumsum([table.rate(1985 + age, age, True) for age in ages])).sum(),
    )


def test_delayed_progression_keeps_the_fast_share_and_gives_tracing_someone_to_find():
    options = {
        "disease.progression": "horsburgh",
        "population.life_table": "india",
        "transmission.beta": 6,
    }
    slow = {
        "disease.reactivation_rate": 0.02,
        "disease.fast_progression": 0.4,
        "contacts.mixing": "network",
    }
    setting = tbabm.load("mumbai", BUSY | options | slow)
    with city(setting, 8000, (2018, 2021)) as model:
        events = simulated_events(model)
    steps = events.query("event in ('infection', 'onset')")
    before = steps.groupby("person")["time"].shift()
    waits = (steps["time"] - before)[(steps["detail"] == "fast_progression") & before.notna()]
    assert 0 < waits.min() < waits.max() <= 2
    assert events.query("event == 'infection'")["person"].max() < 10**9
    tracing = [
        scenario(
            f"pt{x}",
            kind="contact_tracing",
            ramp_years=0,
            preventive_treatment=x,
            preventive_efficacy=1,
            layers=["household", "neighbourhood"],
        )
        for x in (0, 1)
    ]
    result = tbabm.run(setting, tracing, population=3000, replicates=2, end=2021, jobs=1)
    assert (
        value(result, "cases_averted_pct", "pt1").low
        > value(result, "cases_averted_pct", "pt0").high + 10
    )


def test_delayed_progression_agrees_with_the_ode_where_age_plays_no_part():
    flat = {
        "disease.progression": {"value": {"ages": [0], "fast": [1], "slow": [1], "fast_years": 0.5}}
    }
    result = tbabm.run(
        "mumbai",
        changes=BUSY | flat | {"transmission.beta": 15},
        population=2500,
        replicates=8,
        end=2020,
        jobs=1,
    )
    agents, ode = (
        t.query("measure == 'incidence'").groupby("replicate")["value"].mean()
        for t in (result.yearly, result.tables["ode"])
    )
    agrees(agents.mean(), ode.iloc[0], agents.sem())
