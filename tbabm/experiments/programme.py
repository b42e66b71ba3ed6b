"""A run's programme measures: providers recruited, visits covered, costs and DALYs."""

from functools import lru_cache

import numpy as np

from tbabm.analysis.costs import Yearly, mean_years_lost, price
from tbabm.curve import tabulate
from tbabm.formula import Quantity, total
from tbabm.providers.recruitment import providers_recruited
from tbabm.providers.screening import screening_rate
from tbabm.providers.timeline import Timeline
from tbabm.settings.pathway import PathwaySetting
from tbabm.settings.scenario import Scenario


@lru_cache(maxsize=8)
def _planned(setting: PathwaySetting, scenario: Scenario, start: int, end: int) -> Yearly:
    """What the scenario fixes in advance, whatever happens to patients."""
    timeline = Timeline(setting, scenario)

    def each_year(quantity: Quantity) -> np.ndarray:
        curve = tabulate(quantity, start, end + 1)
        return np.array([curve.integral(year, year + 1) for year in range(start, end + 1)])

    recruited = tabulate(providers_recruited(timeline), start, end + 1)
    dates = np.linspace(start, end + 1, 365 * (end + 1 - start) + 1)
    so_far = np.array(list(map(recruited.at, dates.tolist())))
    planned = {
        "providers_recruited": so_far[1:].reshape(-1, 365).max(axis=1).round(),
        "new_recruits": np.maximum(np.diff(so_far), 0).reshape(-1, 365).sum(axis=1),
        "running_costs": each_year(
            total(i.cost_per_year * timeline.scale(i) for i in scenario.intervention)
        ),
        "screens_each": each_year(screening_rate(timeline)),
    }
    if setting.costs:
        planned["years_per_death"] = mean_years_lost(
            setting.population, setting.costs, end + 1 - start
        )
    return planned


def programme(
    setting: PathwaySetting, scenario: Scenario, years: tuple[int, int], yearly: Yearly
) -> Yearly:
    """`yearly` is an engine's output, scaled to the city."""
    used = _planned(setting, scenario, *years) | yearly
    used["screened"] = used["screens_each"] * used["person_years"]
    if setting.costs:
        used.setdefault("years_lost", used["years_per_death"] * used["tb_deaths"])
    return price(used, setting.costs)
