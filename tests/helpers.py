import numpy as np
import pyarrow as pa

from tbabm.experiments.engines import solve_ode
from tbabm.providers.timeline import Timeline
from tbabm.results.store import to_frame
from tbabm.settings.scenario import BASELINE
from tbabm.simulation.city import CityModel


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
