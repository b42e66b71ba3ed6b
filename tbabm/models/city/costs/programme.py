"""A run's programme measures: providers recruited, visits covered, costs and DALYs."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from tbabm.inputs.scenarios.intervention import Intervention
from tbabm.inputs.scenarios.scenario import Scenario
from tbabm.inputs.scenarios.timeline import Timeline
from tbabm.models.city.costs.usage import Yearly, mean_years_lost, price
from tbabm.models.city.interventions.engagement import recruits
from tbabm.models.city.interventions.screening import screening_rate
from tbabm.models.city.setting import PathwaySetting
from tbabm.numerics.curve import tabulate
from tbabm.numerics.formula import Quantity, total


@lru_cache(maxsize=8)
def _planned(setting: PathwaySetting, scenario: Scenario, start: int, end: int) -> Yearly:
    """What the scenario fixes in advance, whatever happens to patients."""
    timeline = Timeline(setting, scenario)

    def each_year(quantity: Quantity) -> np.ndarray:
        curve = tabulate(quantity, start, end + 1)
        return np.array([curve.integral(year, year + 1) for year in range(start, end + 1)])

    most, joined = recruits(timeline, np.arange(start, end + 2.0))
    listed = timeline.interventions(Intervention)
    return {
        "providers_recruited": most,
        "new_recruits": joined,
        "running_costs": each_year(total(i.cost_per_year * timeline.scale(i) for i in listed)),
        "screens_each": each_year(screening_rate(timeline)),
    }


def programme(
    setting: PathwaySetting,
    scenario: Scenario,
    years: tuple[int, int],
    draw: Mapping[str, float],
    yearly: Yearly,
) -> Yearly:
    """`yearly` is an engine's output, scaled to the city."""
    used, costs = _planned(setting, scenario, *years) | yearly, setting.costs
    used["screened"] = used["screens_each"] * used["person_years"]
    if costs:
        drawn = {k.removeprefix("costs."): v for k, v in draw.items() if k.startswith("costs.")}
        costs = costs.model_copy(update=drawn)
        if "years_lost" not in used:
            each = mean_years_lost(setting.population, costs, years[1] + 1 - years[0])
            used["years_lost"] = each * used["tb_deaths"]
    return price(used, costs)
