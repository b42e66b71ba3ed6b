"""Each quantity of a budget by the ODE, against the agents' own count, on `city-2027`.

Arguments: the people in a run, and the replicates. Every option is at half its limit, for five
years. A line is met if it is within three standard errors or 10%.
"""

import sys

import numpy as np

import tbabm
from tbabm.engines.workers.pool import Workers
from tbabm.inputs.scenarios.scenario import BASELINE, build_scenario
from tbabm.inputs.scenarios.timeline import Timeline
from tbabm.models.city.costs.programme import pricing
from tbabm.models.city.interventions.engagement import Engagement
from tbabm.study.planning.budget import counted
from tbabm.study.planning.menus import entries, options_of
from tbabm.study.replicates.request import Request
from tbabm.study.replicates.tables import run_tasks
from tbabm.study.replicates.task_list import TaskList

YEARS = 2027, 2031
#: Both engines charge for the expected number of these. `providers` counts the first two.
EXPECTED = ("Providers recruited", "Providers kept engaged", "Campaigns for earlier care seeking")


def compare(values, truth) -> str:
    found, error = values.mean(), values.std(ddof=1) / np.sqrt(len(values))
    met = abs(found - truth) <= max(3 * error, 0.1 * abs(truth))
    return (
        f"{found:10,.0f} ± {error:<6,.0f} ODE {truth:<10,.0f} {found / truth - 1:+7.1%}"
        f"{'       ' if met else ' MISSED'}"
    )


def totals(setting, plan, **options):
    """The baseline's and the plan's quantities over all the years, by replicate."""
    options |= {"start": YEARS[0], "end": YEARS[1]}
    work = TaskList(Request(setting, (BASELINE, plan), options, posterior="none"))
    with Workers(1) as workers:
        done = dict(run_tasks(work, work.numbers(), workers, ""))
    both = [counted(work, done, n).quantities for n in (0, 1)]
    return {item: np.array([each[item].sum(axis=1) for each in both]) for item in list(both[1])}


def providers(setting, plan) -> None:
    """Count from the dates on which the agents' providers join and leave.

    The history engages a share of visits and no particular providers, so it is left out.
    """
    setting = tbabm.load(setting, {"history.events.engagement.coverage": 0})
    p, end = Timeline(setting, plan), YEARS[1] + 1
    expected = pricing(setting, plan, YEARS, ()).used({}, {})
    for n, item in enumerate(p.interventions(Engagement)):
        if item.coverage is None:
            dates = [item.dates(p, end, (1, replicate), n)[1] for replicate in range(40)]
            left = [np.maximum(end - each, 0) for each in dates]
            counts = {
                "new_recruits": [(each[:, ::2] > 0).sum() for each in left],
                "provider_years": [each[:, ::2].sum() - each[:, 1::2].sum() for each in left],
            }
            for name, values in counts.items():
                key = f"{name} {item.option(setting)}"
                print(f"{key:62}", compare(np.array(values), expected[key].sum()))


def main(population: int = 1_000_000, replicates: int = 12) -> None:
    setting = tbabm.load("city-2027")
    listed = entries([(option, option.most / 2) for option in options_of(setting)])
    plan = build_scenario({"name": "plan", "intervention": listed}, "plan")
    ode = totals(setting, plan, engine="ode")
    agents = totals(setting, plan, population=population, replicates=replicates, events="none")
    print(f"{replicates} runs of {population:,}: with the plan, and then what the plan adds")
    for item, (usual, own) in agents.items():
        (expected_usual,), (expected,) = ode[item]
        if item.item not in EXPECTED and expected:
            added = compare(own - usual, expected - expected_usual) if expected_usual else ""
            print(f"{item.option + ': ' + item.item:62}", compare(own, expected), added)
    providers(setting, plan)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
