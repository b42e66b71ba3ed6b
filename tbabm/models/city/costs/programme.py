"""A run's programme measures: providers recruited, visits covered, costs and DALYs."""

from functools import lru_cache

import numpy as np

from tbabm.catalogue import KINDS
from tbabm.engines.model import Draw
from tbabm.inputs.scenarios.intervention import Intervention
from tbabm.inputs.scenarios.scenario import Scenario
from tbabm.inputs.scenarios.timeline import Timeline
from tbabm.inputs.units import MONTHS_PER_YEAR
from tbabm.models.city.costs.usage import mean_years_lost
from tbabm.models.city.interventions.base import CityIntervention
from tbabm.models.city.setting import CitySetting
from tbabm.models.city.setting.prices import Costs
from tbabm.numerics.curve import Yearly, each_year
from tbabm.numerics.formula import total
from tbabm.results.measures import quotient


def _kinds(scenario: Scenario) -> list[type[CityIntervention]]:
    found = {
        item.kind: type(item)
        for item in scenario.intervention
        if isinstance(item, CityIntervention)
    }
    return [found[kind] for kind in KINDS if kind in found]


@lru_cache(maxsize=8)
def _planned(setting: CitySetting, scenario: Scenario, start: int, end: int) -> Yearly:
    """What the scenario fixes in advance, whatever happens to patients."""
    p, bounds = Timeline(setting, scenario), np.arange(start, end + 2.0)
    running = total(item.cost_per_year * p.scale(item) for item in p.interventions(Intervention))
    planned = {"providers_recruited": 0 * bounds[1:], "running_costs": each_year(running, bounds)}
    for kind in _kinds(scenario):
        planned |= kind.planned(p, bounds)
    return planned


def price(used: Yearly, costs: Costs | None, scenario: Scenario) -> Yearly:
    """A programme's yearly measures. Costs and DALYs are discounted to the first year."""
    found = {
        "providers_recruited": used["providers_recruited"],
        "visits_covered": np.nan_to_num(quotient(used["engaged_visits"], used["private_visits"])),
    }
    if costs is None:
        return found
    first_line = MONTHS_PER_YEAR * costs.first_line_month
    bills = [
        used["usual_tests"] * costs.smear_and_xray,
        used["molecular_tests"] * costs.molecular_test,
        used["first_line_years"] * first_line,
        used["second_line_years"] * (first_line * costs.second_line_multiple),
    ]
    for kind in _kinds(scenario):
        kind.charge(bills, used, costs)
    discount = (1 + costs.discount_rate) ** -np.arange(len(used["ill_years"]), dtype=float)
    found["cost"] = discount * (sum(bills) + used["running_costs"])
    found["dalys"] = discount * (used["years_lost"] + costs.disability_weight * used["ill_years"])
    return found


def programme(
    setting: CitySetting, scenario: Scenario, years: tuple[int, int], draw: Draw, yearly: Yearly
) -> Yearly:
    """`yearly` is an engine's output, scaled to the city."""
    used, costs = _planned(setting, scenario, *years) | yearly, setting.costs
    if costs:
        drawn = {k.removeprefix("costs."): v for k, v in draw.items() if k.startswith("costs.")}
        costs = costs.model_copy(update=drawn)
        if "years_lost" not in used:
            each = mean_years_lost(setting.population, costs, years[1] + 1 - years[0])
            used["years_lost"] = each * used["tb_deaths"]
    return price(used, costs, scenario)
