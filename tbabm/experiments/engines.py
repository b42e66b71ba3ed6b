"""Solving one setting under one scenario, by the ODE or by agents."""

import math
from functools import lru_cache

import numpy as np
import pyarrow as pa

from tbabm.curve import Floats
from tbabm.errors import InputError
from tbabm.ode.pathway import pathway_flows
from tbabm.ode.reference import SolveError
from tbabm.ode.solve import Solution, solve
from tbabm.providers.chain import expected_pathway
from tbabm.providers.timeline import Timeline
from tbabm.results.measures import MEANINGS
from tbabm.settings.base import Setting
from tbabm.settings.pathway import PathwaySetting
from tbabm.settings.scenario import BASELINE, Scenario

Yearly = dict[str, Floats]


def pathway_setting(setting: Setting) -> PathwaySetting:
    if not isinstance(setting, PathwaySetting):
        raise InputError(f"'{setting.name}' has no provider table. Use a setting such as mumbai.")
    return setting


def check_scenario(setting: Setting, scenario: Scenario) -> None:
    """Raise `InputError` if the scenario cannot run in this setting."""
    expected_pathway(pathway_setting(setting), scenario)


@lru_cache(maxsize=32)
def solve_ode(setting: Setting, scenario: Scenario, start: int, end: int) -> Solution:
    baseline, changed = (
        pathway_flows(Timeline(pathway_setting(setting), each)) for each in (BASELINE, scenario)
    )
    departs = min((item.start for item in scenario.intervention), default=math.inf)
    try:
        return solve(baseline, start, end, changed, departs)
    except SolveError as error:
        raise InputError(
            f"The ODE cannot be solved for '{setting.name}' under '{scenario.name}' ({error}). "
            "Look for an extreme rate with tbabm show."
        ) from None


def _scaled(yearly: Yearly, factor: float) -> Yearly:
    return {m: values * factor if MEANINGS[m].count else values for m, values in yearly.items()}


def run_ode(setting: Setting, scenario: Scenario, years: tuple[int, int]) -> Yearly:
    return _scaled(solve_ode(setting, scenario, *years).yearly, setting["population.size"])


def run_agents(
    setting: Setting,
    scenario: Scenario,
    years: tuple[int, int],
    population: int,
    seed: tuple[int, int],
    keep_events: bool,
) -> tuple[Yearly, pa.Table | None]:
    from tbabm.simulation.city import CityModel

    anchor = solve_ode(setting, scenario, *years)
    timeline = Timeline(pathway_setting(setting), scenario)
    with CityModel(timeline, population, years, seed, anchor.starting_state) as model:
        yearly = model.simulate()
        events = model.events(scenario.name, seed[1]) if keep_events else None
    ordered = {measure: yearly[measure] for measure in anchor.yearly}
    return _scaled(ordered, setting["population.size"] / population), events


def missed_targets(setting: Setting) -> list[str]:
    """Where the ODE's baseline lies outside the setting's targets, in words."""
    if not setting.targets:
        return []
    years = [target.year for target in setting.targets.values()]
    yearly = solve_ode(setting, BASELINE, min(years), max(years)).yearly
    missed = []
    for target in setting.targets.values():
        value = np.nan_to_num(yearly[target.measure][target.year - min(years)])
        if not target.low <= value <= target.high:
            missed.append(
                f"{target.measure} in {target.year} is {value:.4g}, outside "
                f"{target.low:g} to {target.high:g}"
            )
    return missed
