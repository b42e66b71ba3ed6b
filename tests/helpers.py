import numpy as np
import pandas as pd
import pyarrow as pa

from tbabm.engines.agents.population import ID_STRIDE
from tbabm.engines.runs import solve_ode
from tbabm.inputs.scenarios.scenario import BASELINE
from tbabm.inputs.scenarios.timeline import Timeline
from tbabm.models.city.simulation import CityModel
from tbabm.results.store import to_frame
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
    return rows.astype(dict.fromkeys(rows.select_dtypes("category"), object))


def lives_in(model, events):
    """Each ID's dates of birth and death."""
    ids = np.union1d(events["person"], events["source"].dropna().astype(int))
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
