"""From a user's arguments to a city at its start, as the first replicate of a run would have it."""

from collections.abc import Mapping
from typing import Any

from tbabm.engines.runs import illness, solve_ode
from tbabm.engines.workers.pool import Workers
from tbabm.errors import InputError, warn
from tbabm.inputs.scenarios.scenario import ScenarioSource, load_scenarios
from tbabm.inputs.scenarios.timeline import Timeline
from tbabm.inputs.settings.load import OWN_POSTERIOR, Source
from tbabm.models.city.live import LiveCity
from tbabm.models.city.setting import City, CitySetting
from tbabm.study.options import given
from tbabm.study.replicates.request import Request
from tbabm.study.replicates.task_list import TaskList
from tbabm.study.replicates.warnings import before_run
from tbabm.study.settings import load_without_warnings


def _city_setting(setting: Source, changes: Mapping[str, Any] | None) -> CitySetting:
    found = load_without_warnings(setting, changes)
    if "agents" not in found.ENGINES:
        raise InputError(
            f"'{found.name}' has no agents, as its model is a set of equations. Give it to "
            "tbabm.run, or step a city such as mumbai-2027."
        )
    if not isinstance(found, CitySetting):
        raise InputError(
            f"'{found.name}' has no individual providers or contact network, so it cannot be "
            "stepped. Give it to tbabm.run, or step a city such as mumbai-2027."
        )
    if found.run.posterior == OWN_POSTERIOR:
        warn(
            f"A simulation takes the values of '{found.name}' as they stand, which are not fitted "
            "to its figures. Run tbabm.calibrate, and give the setting.toml that it writes."
        )
    return found


def build(
    setting: Source,
    scenario: ScenarioSource | None,
    population: int | None,
    seed: int,
    changes: Mapping[str, Any] | None,
) -> tuple[City, LiveCity]:
    city = _city_setting(setting, changes)
    scenarios = load_scenarios(() if scenario is None else scenario)
    if len(scenarios) > 2:
        raise InputError("A simulation takes one scenario. Make one for each, with the same seed.")
    options = given(engine="agents", replicates=1, population=population, seed=seed)
    request = Request(city, scenarios, options, posterior="none")
    work = TaskList(request)
    task = work.task(work.numbers()[-1])
    years, timeline = task.job[2], Timeline(city, task.scenario)
    Workers(1).fit(*request.size(illness(*task.job, {})))
    warn(*before_run(work, ()))
    state = solve_ode(city, task.scenario, *years).starting_state
    return timeline, LiveCity(
        timeline, task.options.population, years, (task.options.seed, 0), state
    )
