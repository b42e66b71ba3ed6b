"""The further models on the shared engine, and the city's options by age."""

import numpy as np
import pytest
from helpers import (
    BUSY,
    agrees,
    city,
    mean_agrees,
    of,
    rate_agrees,
    scenario,
    simulated_events,
    value,
)
from reference import ReferenceSolver
from scipy import special, stats

import tbabm
from tbabm.engines.agents.ageing import lifetimes
from tbabm.engines.ode import demography
from tbabm.engines.ode.compiled import CompiledSolver
from tbabm.engines.ode.solve import Projection
from tbabm.engines.runs import flows_of
from tbabm.inputs.people.ages import hazard
from tbabm.inputs.scenarios.timeline import Timeline
from tbabm.jobs.calibrate.priors import priors_of
from tbabm.jobs.calibrate.resampling import resample
from tbabm.models.microsim.simulation import MicrosimModel
from tbabm.results.traces.episodes import episodes

FLOW_MODELS = [
    "india-retreatment",
    *(f"{c}-hiv-xdr" for c in ("india", "philippines", "russia", "south-africa")),
]
#: No burn-in and much TB, so that a few thousand people measure each rate.
SICKLY = {
    "population.burn_in_years": 0,
    "disease.mdr_seed_year": 2015,
    "population.active_share": 0.5,
}


@pytest.mark.parametrize("name", FLOW_MODELS)
def test_each_flow_model_runs_shows_its_sources_and_conserves_people(name):
    result = tbabm.run(name, replicates=9, jobs=1)
    # These two calibrations miss a target, as the manual says, and every run warns of it.
    assert len(result.warnings) == name.startswith(("philippines", "russia"))
    assert all(
        value(result, m).value > 0 for m in ("incidence", "prevalence", "tb_mortality", "dr_share")
    )
    people = result.yearly.query("measure == 'population'")
    fitted = [demography.size_in(result.setting.population, year) for year in people["year"]]
    assert people["value"].tolist() == pytest.approx(fitted, rel=1e-5)
    assert all(p.source and p.unit for p in tbabm.show(name) if isinstance(p.value, float))


def test_the_demographic_fits_follow_their_tables():
    data = tbabm.load("india-hiv-xdr").population
    for year, size in zip(data.size_years, data.sizes, strict=True):
        if year <= 2040:  # a logistic curve cannot follow the fall after 2070
            assert demography.size_in(data, year) == pytest.approx(size, rel=0.08)


def test_hiv_and_resistance_under_both_solvers():
    model = flows_of(tbabm.load("russia-hiv-xdr"))
    state = CompiledSolver(model).initial({})
    ours, theirs = (
        solver(model).integrate({}, state, [1988, 1997])[0][-1]
        for solver in (CompiledSolver, ReferenceSolver)
    )
    assert ours == pytest.approx(theirs, rel=1e-3, abs=1e-9)
    yearly = Projection(model).solve(1965, 2020).yearly
    assert not yearly["dr_incidence"][:5].any() and not yearly["hiv_incidence"][:29].any()
    assert yearly["dr_incidence"] == pytest.approx(
        yearly["dr_acquired_incidence"] + yearly["dr_transmitted_incidence"]
    )


def test_resampling_recovers_a_known_posterior():
    """A normal prior, and one sharp observation of a sum."""
    weights = np.array([1.0, 2, 0, 0, 0, 0])
    scores, _, facts = resample(
        lambda z: z @ weights[:, None], lambda m: -(((m[:, 0] - 6) / 0.1) ** 2) / 2, 6, 4000,
        np.random.default_rng(1), lambda _: None,
    )  # fmt: skip
    assert facts["stages"] > 3
    for i in (0, 1):
        mean_agrees(scores[:, i], 6 * weights[i] / 5.01)
    mean_agrees((scores @ weights - 30 / 5.01) ** 2, 0.05 / 5.01, errors=3)
    mean_agrees(scores[:, 2:].ravel() ** 2, 1)


def test_likelihoods_are_the_named_densities():
    from tbabm.jobs.calibrate.posterior import Posterior

    posterior = Posterior(tbabm.load("india-hiv-xdr"))
    weight = 0.032 * 0.968 / (0.054 / 3.92) ** 2 - 1
    for i, law in (
        (0, stats.norm(289, 324 / 3.92)),
        (5, stats.beta(0.032 * weight, 0.968 * weight)),
    ):
        misses = np.array([0, 0.3])[:, None] * (np.arange(6) == i)
        expected = law.logpdf(posterior.targets[i].median * np.exp([0, 0.3]))
        assert np.diff(posterior.log_likelihood(misses)) == pytest.approx(np.diff(expected))


@pytest.mark.parametrize(
    ("setting", "asked", "message"),
    [
        ("india-microsim", {"engine": "ode"}, "no engine 'ode'. It runs on: agents"),
        ("india-hiv-xdr", {"engine": "agents"}, "It runs on: ode"),
        (
            "india-retreatment",
            {"scenarios": ["timely"]},
            "cannot take engagement. It takes: change",
        ),
        ("mumbai", {"scenarios": ["rapid-testing"]}, "unknown key 'programme.early_testing'"),
    ],
)
def test_what_a_model_cannot_take_is_refused(setting, asked, message):
    with pytest.raises(tbabm.InputError, match=message):
        tbabm.run(setting, **asked)


def microsim(size, years, **changes):
    return MicrosimModel(
        Timeline(tbabm.load("india-microsim", SICKLY | changes)), size, years, (1, 0)
    )


def test_untreated_tb_kills_and_infects_at_the_tabled_rates():
    changes = {
        "care.public_share": 0,
        "care.private_share": 0,
        "population.latent_share": 0,
        "population.active_share": 0.04,
    }
    with microsim(
        100_000, (2015, 2015), **changes, **{"transmission.per_contact": 0.0005}
    ) as model:
        events, people, matrix = (
            simulated_events(model),
            model.population,
            model.setting.contacts.age_matrix,
        )
    ill = episodes(events)
    years = (ill["end"] - ill["onset"].fillna(2015)).sum()
    # Each susceptible meets their row's contacts a day, of whom the share who are ill can infect.
    band = np.minimum((2015.5 - people.born[:100_000]) // 5, 14).astype(int)
    force = 366 * 0.0005 * np.sum(matrix.contacts, axis=1)[band].mean() * years / 100_000
    rate_agrees((events["event"] == "infection").sum(), 100_000 * 0.955, force)
    with microsim(
        22_000,
        (2015, 2018),
        **changes | {"population.active_share": 0.95, "transmission.per_contact": 0},
    ) as model:
        ill = episodes(simulated_events(model)).query("1 < age < 15")
    rate_agrees((ill["outcome"] == "tb_death").sum(), (ill["end"] - 2015).sum(), hazard(0.0247))


def test_regimens_have_their_lengths_and_outcomes():
    with microsim(
        14_000,
        (2015, 2021),
        **{"transmission.per_contact": 0, "care.public_share": 1, "disease.mdr_seed_share": 0.2},
    ) as model:
        events = simulated_events(model).dropna(subset="episode").query("event != 'drug_test'")
    after = events.groupby(["person", "episode"])[["event", "time"]].shift(-1)
    courses = events.assign(
        ends=after["event"], months=12 * (after["time"] - events["time"])
    ).query("event == 'treatment_start'")
    for regimen, months in (("category_1", 6), ("category_2", 8), ("category_4", 24)):
        done = courses[(courses["detail"] == regimen) & (courses["ends"] == "completion")]["months"]
        assert len(done) > 20 and np.allclose(done, months)
    first = courses.query("detail == 'category_1' and strain == 'DS' and time < 2021 and age < 20")
    ended = first[first["ends"] != "death"]
    mean_agrees(ended["ends"] == "completion", 0.98 * ((1 - 0.0101) * (1 - 0.024)) ** 6)
    assert (
        not courses.query("strain == 'DR' and detail != 'category_4'")["ends"]
        .eq("completion")
        .any()
    )
    private = events.query("event == 'visit' and provider_type == 'private'")
    assert private.groupby(["person", "episode"]).size().max() == 7


@pytest.fixture(scope="module")
def policies():
    changes = SICKLY | {
        "population.active_share": 0.03,
        "disease.mdr_seed_share": 0.4,
        "disease.activation_level": 6,
    }
    asked = {"population": 15_000, "replicates": 3, "start": 2015, "end": 2027, "jobs": 1}
    return tbabm.run(
        "india-microsim", ["better-treatment", "rapid-testing"], changes=changes, **asked
    )


def test_rapid_testing_beats_better_treatment_and_neither_acts_early(policies):
    rapid, better = (
        value(policies, "infectious_dr_prevalence_cut_pct", s)
        for s in ("rapid-testing", "better-treatment")
    )
    assert rapid.low > better.high
    early = policies.events.query("time < 2017")
    assert of(early, "baseline").equals(of(early, "rapid-testing"))


def test_the_microsimulation_can_be_traced_and_accounts_for_everyone(policies):
    person = policies.find(strain="DR", outcome="completion", scenario="rapid-testing")[
        "person"
    ].iloc[0]
    assert "on Category IV" in str(policies.trace(person, scenario="rapid-testing"))
    with microsim(5000, (2015, 2025)) as model:
        counted, people = model.simulate()["population"][-1], model.population
        killed = [
            person
            for person in people.departed
            if np.isnan(people.place_born[people.place_of[person]])
        ]
    alive = (people.born <= 2025) & (people.dies > 2025)
    assert 0 <= counted - (alive.sum() - alive[list(people.departed)].sum()) < 0.02 * len(killed)


def test_the_emulator_recovers_known_levels_from_a_synthetic_response(monkeypatch):
    """Noisy power laws stand in for the agents. No quadratic matches them exactly."""
    truth = {
        "transmission.per_contact": 0.0025,
        "disease.activation_level": 0.95,
        "care.uptake_level": 1.8,
        "care.retreatment_uptake_level": 0.8,
        "treatment.default_level": 0.7,
    }
    targets = tbabm.load("india-microsim-fitted").targets
    powers = 0.7 * np.eye(5) + 0.2 * np.eye(5, k=1) - 0.1 * np.eye(5, k=-1)
    powers[:2] *= 2

    def respond(setting, scenario, years, draw, population, seed):
        ratios = np.exp(powers @ np.log([setting[key] / x for key, x in truth.items()]))
        ratios *= np.random.default_rng(seed).lognormal(0, 0.003, 5)
        dates = np.arange(years[0], years[1] + 1)
        return {
            t.measure: t.median * ratio * 1.1 ** (dates - t.year)
            for t, ratio in zip(targets.values(), ratios, strict=True)
        }

    monkeypatch.setattr("tbabm.jobs.calibrate.emulator.run_agents", respond)
    sharp = {
        f"targets.{name}": t.model_dump() | {"low": 0.995 * t.median, "high": 1.005 * t.median}
        for name, t in targets.items()
    }
    ranges = {key: {"value": 1.1 * x, "range": [0.8 * x, 1.5 * x]} for key, x in truth.items()}
    result = tbabm.calibrate("india-microsim-fitted", changes=sharp | ranges, jobs=1)
    for key, x in truth.items():
        agrees(result.posterior[key].mean(), x, result.posterior[key].std(), errors=3)


def test_the_fitted_microsimulation_differs_only_in_its_five_levels():
    printed, fitted = (
        {p.key: p.value for p in tbabm.show(name) if not p.key.startswith("targets.")}
        for name in ("india-microsim", "india-microsim-fitted")
    )
    changed = {key for key in printed | fitted if printed.get(key) != fitted.get(key)}
    assert changed == set(priors_of(tbabm.load("india-microsim-fitted"))[0])
    assert len(changed) == 5 and "treatment.default_level" in changed


def test_the_microsimulation_is_calibrated_through_its_emulator():
    held = {
        "disease.activation_level": 1,
        "care.uptake_level": 1,
        "care.retreatment_uptake_level": 1,
        "targets": {},
    }
    base = tbabm.load("india-microsim", SICKLY | held | {"population.active_share": 0.05})
    asked = {"population": 20_000, "replicates": 1, "start": 2016, "end": 2016, "jobs": 1}
    truth = value(
        tbabm.run(base, changes={"transmission.per_contact": 0.0016}, **asked), "latent_share"
    ).value
    target = {
        "measure": "latent_share",
        "year": 2016,
        "median": truth,
        "low": truth * 0.97,
        "high": truth * 1.03,
    }
    draws = tbabm.calibrate(
        base, changes={"targets.latent": target}, population=20_000, jobs=1
    ).posterior["transmission.per_contact"]
    assert abs(draws.mean() - 0.0016) < 3 * draws.std() < 0.0004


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


DECLARED = """model = "flows"
begins = 2018
active = ["ill"]
flow = [{ name = "onset", source = "well", target = "ill", rate = "%s" }]
compartments = { well = 900, ill = 100 }
parameters.beta = 0.5
"""


def test_a_declared_model_matches_the_logistic_curve(tmp_path):
    (tmp_path / "m.toml").write_text(DECLARED % "beta * ill / N")
    yearly = tbabm.run(tmp_path / "m.toml").yearly.set_index("measure")["value"]
    ill = special.expit(special.logit(0.1) + 0.5 * np.arange(9))
    assert yearly["cases"].tolist() == pytest.approx(1000 * np.diff(ill), rel=1e-5)


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("beat * ill", "Did you mean 'beta'"),
        ("print(1)", "use numbers"),
        ("(1", "brackets"),
        ("beta.real", "use numbers"),
    ],
)
def test_a_declared_rate_is_arithmetic_only(tmp_path, rate, message):
    (tmp_path / "m.toml").write_text(DECLARED % rate)
    with pytest.raises(tbabm.InputError, match=f"flow 1.*{message}"):
        tbabm.run(tmp_path / "m.toml")
