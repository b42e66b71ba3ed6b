import numpy as np
import pandas as pd
import pyarrow as pa
from conftest import ROOT
from hypothesis import strategies as st

from tbabm.engines.agents.population import ID_STRIDE
from tbabm.engines.runs import solve_ode
from tbabm.inputs.scenarios.scenario import BASELINE
from tbabm.inputs.scenarios.timeline import Timeline
from tbabm.models.city.simulation import CityModel
from tbabm.results.store import to_frame
from tbabm.results.summary import by_replicate
from tbabm.results.traces.episodes import by_episode

EXITS = ["completion", "default", "self_cure", "tb_death", "death", "censored"]


def scenario(name="what-if", **intervention):
    return {"name": name, "intervention": [intervention]}


def city(setting, size, years=(2018, 2025), replicate=0, under=BASELINE):
    state = solve_ode(setting, under, *years).starting_state
    return CityModel(Timeline(setting, under), size, years, (1, replicate), state)


def agrees(estimate, truth, error, errors=4):
    """Within so many standard errors, by a margin too narrow for a truth 10% away."""
    assert errors * error < 0.1 * abs(truth) - error, f"an error of {error:g} cannot test {truth:g}"
    assert abs(estimate - truth) <= errors * error, f"{estimate:g} ± {error:g}, not {truth:g}"


def mean_agrees(values, truth, errors=4):
    values = np.asarray(values, float)
    agrees(values.mean(), truth, values.std(ddof=1) / np.sqrt(len(values)), errors)


def rate_agrees(count, exposure, truth):
    agrees(count / exposure, truth, np.sqrt(count) / exposure)


def value(result, measure, scenario="baseline"):
    return result.summary.set_index(["scenario", "measure"]).loc[scenario, measure]


def simulated_events(model):
    stretches = []
    model.simulate(stretches.append)
    return to_frame(pa.concat_tables(stretches))


def of(table, name=None):
    """One scenario's rows, in a form that can be compared with another's."""
    rows = table if name is None else table[table["scenario"] == name]
    rows = rows.drop(columns="scenario").reset_index(drop=True)
    if "person" in rows:  # its type depends on whether the log has a provider's events
        rows = rows.astype({"person": "Int64"})
    return rows.astype(dict.fromkeys(rows.select_dtypes("category"), object))


def lives_in(model, events):
    """Each ID's dates of birth and death."""
    ids = np.union1d(*(events[role].dropna().astype(int) for role in ("person", "source")))
    born, dies = model.population.births_and_sexes(ids)[0], model.population.dies[ids % ID_STRIDE]
    lives = pd.DataFrame({"born": born, "dies": dies}, index=ids)
    killed = events[events["event"] == "tb_death"]
    lives.loc[killed["person"], "dies"] = killed["time"].to_numpy()
    return lives


def check_lives(events, lives):
    for role in ("person", "source"):
        rows = events.dropna(subset=role)
        if role == "source":  # a patient may have died by the time their contacts are traced
            rows = rows[rows["event"] == "infection"]
        life = lives.loc[rows[role].astype(int)].reset_index(drop=True)
        time, fatal = rows["time"].to_numpy(), rows["event"].isin(["death", "tb_death"]).to_numpy()
        assert (life["born"] <= time).all()
        assert np.where(fatal, life["dies"] == time, life["dies"] > time).all()


def check_exits(events):
    """Every episode has one way in and one way out. Returns the exits that were taken."""
    rows = by_episode(events)
    following = rows.groupby("index")["event"].shift(-1)
    exits = rows["event"].isin(EXITS) & ~((rows["event"] == "default") & (following == "lost"))
    assert (exits == following.isna()).all()
    assert (rows["event"].isin(["onset", "prevalent"]) == ~rows["index"].duplicated()).all()
    return set(rows.loc[exits, "event"])


#: TB so common, and every branch so busy, that a small town measures each rate precisely.
BUSY = {
    "contacts.mixing": "random",
    "transmission.beta": 5,
    "transmission.beta_dr": 3,
    "transmission.care_infectiousness": 1.5,
    "transmission.dr_first_line_infectiousness": 0.5,
    "disease.reactivation_rate": 0.3,
    "disease.relapse_rate_low": 0.1,
    "disease.relapse_rate_high": 0.6,
    "disease.reinfection_protection": 0.4,
    "disease.tb_mortality_rate": 0.4,
    "treatment.dr_default_stays_sick": 0.5,
    "treatment.private.resistance_rate": 0.8,
    "treatment.public.resistance_rate": 0.3,
    "treatment.private.switch": 0.3,
}


MEASURES = ("incidence", "prevalence", "tb_mortality", "dr_share")


def against_the_ode(result, measures):
    """Each mean over replicates, the ODE's value, and the mean's standard error."""
    agents, ode = by_replicate(result.yearly), by_replicate(result.tables["ode"])
    for name, table in agents.items():
        for measure in measures:
            yield table[measure].mean(), ode[name][measure].iloc[0], table[measure].sem()


SMALL = {"population": 10_000, "replicates": 2, "end": 2021, "events": "all"}


SHAPED = {
    "durations.diagnosis": {"family": "lognormal", "shape": 1.2},
    "durations.dropout": {"family": "weibull", "shape": 0.7},
    "durations.gap": {"family": "gamma", "shape": 0.4},
    "durations.patient_delay": {"family": "weibull", "shape": 0.5},
    "durations.treatment.family": "fixed",
}


def between(low, high):
    """The ends come up often, as they are where things break."""
    return st.sampled_from([low, high]) | st.integers(1, 99).map(
        lambda n: low + (high - low) * n / 100
    )


SHARE = between(0.0, 1.0)


EXAMPLE = ROOT / "providers" / "example-survey.csv"


#: A microsimulation with no burn-in and much TB, so that a few thousand people measure each rate.
SICKLY = {
    "population.burn_in_years": 0,
    "disease.mdr_seed_year": 2015,
    "population.active_share": 0.5,
}


#: `city-2026` with TB so common that a small town measures every branch precisely.
BUSY_TODAY = {
    "contacts.mixing": "random",
    "durations.treatment.family": "exponential",
    "transmission.beta": 4,
    "transmission.beta_dr": 2.5,
    "disease.fast_progression": 0.3,
    "disease.reactivation_rate": 0.3,
    "disease.relapse_rate_high": 0.5,
    "disease.relapse_rate_stable": 0.1,
    "disease.tb_mortality_rate": 0.5,
    "care.others_per_100k": 200_000,
    "treatment.private.notification": 0.5,
    "treatment.private.resistance_rate": 0.8,
    "treatment.public.resistance_rate": 0.3,
}
