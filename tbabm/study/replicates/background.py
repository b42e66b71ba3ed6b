"""Extra tables for the brief: past notifications, and what the answer depends on."""

import numpy as np
import pandas as pd

from tbabm.engines.model import Draw
from tbabm.engines.scenario_checks import beyond_the_ode
from tbabm.inputs.scenarios.scenario import BASELINE, Scenario
from tbabm.models.city.setting import CitySetting
from tbabm.numerics.curve import Floats
from tbabm.study.priced_ode import QUICK_RTOL, in_batches, priced_ode
from tbabm.study.replicates.causes import causes
from tbabm.study.replicates.scenario_draws import ScenarioDraws
from tbabm.study.replicates.task_list import TaskList

#: The chart shows at least this many years before the run.
_YEARS_BACK = 10
#: The most draws that are solved, and the fewest that give a usable standard deviation.
_MAX_DRAWS, _MIN_DRAWS = 40, 5
#: The finite-difference step, in standard deviations of a parameter.
_STEP = 0.25


def _solve(
    work: TaskList, measure: str, years: tuple[int, int], runs: list[tuple[Scenario, Draw]]
) -> Floats:
    """A measure by run and year. A sweep uses its last point, as the brief's chart does."""

    def solve(scenario: Scenario, draws: list[Draw]) -> list[Floats]:
        ode = priced_ode(work.points[-1].setting, scenario, years, tuple(draws[0]), QUICK_RTOL)
        return [solution.yearly[measure] for solution in ode.per_person(draws)]

    return np.array(in_batches(solve, runs))


def _past(work: TaskList, draws: list[Draw]) -> dict[str, pd.DataFrame]:
    """The baseline's notifications until the run starts, if the setting was fitted to any."""
    target_years = [
        t.year for t in work.setting.targets.values() if t.measure.endswith("notifications")
    ]
    if not target_years:
        return {}
    years = list(range(min(*target_years, work.options.start - _YEARS_BACK), work.options.start))
    found = _solve(work, "notifications", (years[0], years[-1]), [(BASELINE, d) for d in draws])
    value, (low, high) = found.mean(axis=0), np.percentile(found, [2.5, 97.5], axis=0)
    return {"past": pd.DataFrame({"year": years, "value": value, "low": low, "high": high})}


def _assumptions(work: TaskList, draws: list[Draw]) -> dict[str, pd.DataFrame]:
    """Rank parameters by a one-at-a-time sensitivity analysis of the first scenario.

    The measure is the change in the percent of deaths averted for one standard deviation.
    """
    point, years = work.points[-1], (work.options.start, work.options.end)
    if (
        len(draws) < _MIN_DRAWS
        or len(point.scenarios) < 2
        or beyond_the_ode(point.setting, point.scenarios[1])
    ):
        return {}

    ranges = ScenarioDraws(point.setting, point.scenarios[1].joined(), work.options.seed)

    def averted(cases: list[Draw]) -> Floats:
        without: list[tuple[Scenario, Draw]] = []
        under: list[tuple[Scenario, Draw]] = []
        for values in cases:
            draw = {key: values[key] for key in draws[0]}
            scenario, free = ranges.split({k: values[n] for k, n in ranges.names.items()})
            without.append((point.scenarios[0], draw))
            under.append((scenario, {**draw, **free}))
        before, after = (_solve(work, "tb_deaths", years, runs).sum(1) for runs in (without, under))
        return 100 * (1 - np.divide(after, before, out=np.ones(len(cases)), where=before != 0))

    table = pd.DataFrame([{**draw, **ranges.by_name(n)} for n, draw in enumerate(draws)])
    first = table.iloc[0].to_dict()
    # Leave out the transmission rates (`ANCHORS`), which are fitted, and costs and tests.
    keys = [
        key
        for key in table
        if key not in work.setting.ANCHORS and not key.startswith(("costs.", "tests."))
    ]
    # Step towards the mean, so that each parameter stays within its range.
    steps = (_STEP * table.std() * np.sign(table.mean() - table.iloc[0])).to_dict()
    at_first_draw, *stepped = averted([first, *({**first, k: first[k] + steps[k]} for k in keys)])
    points = [abs(each - at_first_draw) / _STEP for each in stepped]
    found = pd.DataFrame({"parameter": keys, "points": points})
    return {"assumptions": found.sort_values("points", ascending=False, ignore_index=True)}


def background(work: TaskList) -> dict[str, pd.DataFrame]:
    """Return the tables `past`, `assumptions` and `causes`, where they apply to this run."""
    if not isinstance(work.setting, CitySetting):
        return {}
    count = min(work.options.replicates, _MAX_DRAWS) if work.draws else 1
    draws: list[Draw] = [
        work.points[-1].setting.around_held(work.draw_for(n)) for n in range(count)
    ]
    return _past(work, draws) | _assumptions(work, draws) | causes(work)
