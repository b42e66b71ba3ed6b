"""How far a run's answer depends on why the place's notifications moved."""

import numpy as np
import pandas as pd

from tbabm.engines.model import Draw
from tbabm.engines.scenario_checks import beyond_the_ode
from tbabm.inputs.scenarios.scenario import BASELINE, Scenario
from tbabm.inputs.settings.setting import Setting
from tbabm.methods.notifications.causes import by_cause, parts_of_change
from tbabm.methods.notifications.errors import PANDEMIC, counts_in, totals
from tbabm.numerics.curve import Floats
from tbabm.study.priced_ode import QUICK_RTOL, priced_ode
from tbabm.study.replicates.task_list import CAUSE_DRAWS, TaskList
from tbabm.workbook.trends import TRENDS

#: The change is taken over about this many years, from one outside the pandemic to the last.
_YEARS = 5
_MIN_DRAWS = 12


class Causes:
    """Each draw's reasons for the change."""

    def __init__(self, setting: Setting, draws: list[Draw]) -> None:
        known = totals(counts_in(setting.targets.values()))
        last = known[-1]
        earlier = [c for c in known[:-1] if c.year not in PANDEMIC] or known[:-1] or [last]
        first = min(earlier, key=lambda count: abs(last.year - _YEARS - count.year))
        years = (first.year if first != last else last.year - _YEARS), last.year
        #: What was observed. With one year of counts, the change is not known.
        self._facts = {"first_year": years[0], "last_year": years[1]}
        self._change = last.rate / first.rate - 1 if first != last else np.nan
        ode = priced_ode(setting, BASELINE, years, tuple(draws[0]), QUICK_RTOL)
        self._parts = parts_of_change([solution.yearly for solution in ode.per_person(draws)])

    @staticmethod
    def apply_to(setting: Setting, draws: list[Draw]) -> bool:
        """Whether there are enough draws, from a calibration that sized the place's trends."""
        trends = tuple(f"history.events.{name}." for name in TRENDS)
        return (
            len(draws) >= _MIN_DRAWS
            and any(key.startswith(trends) for key in draws[0])
            and bool(counts_in(setting.targets.values()))
        )

    def tables(self, name: str, outcome: Floats) -> dict[str, pd.DataFrame]:
        """The table `causes`, for the outcome with this name, which has a value for each draw."""
        if not outcome.mean() > 0:
            return {}
        table = by_cause(self._parts, outcome, rose=not self._change < 0)
        return {"causes": table.assign(outcome=name, **self._facts, change=self._change)}


def causes(work: TaskList) -> dict[str, pd.DataFrame]:
    """For the deaths that the first scenario averts or, if the ODE has none, for all deaths."""
    point, count = work.points[-1], min(len(work.draws.rows), CAUSE_DRAWS) if work.draws else 0
    draws: list[Draw] = [point.setting.around_held(work.draw_for(n)) for n in range(count)]
    if not Causes.apply_to(point.setting, draws):
        return {}
    years = work.options.start, work.options.end

    def deaths(scenario: Scenario) -> Floats:
        ode = priced_ode(point.setting, scenario, years, tuple(draws[0]), QUICK_RTOL)
        return np.array([solution.yearly["tb_deaths"].sum() for solution in ode.per_person(draws)])

    found, first = Causes(point.setting, draws), point.scenarios[min(1, len(point.scenarios) - 1)]
    before, tables = deaths(BASELINE), {}
    if first.intervention and not beyond_the_ode(point.setting, first):
        tables = found.tables("tb_deaths_averted", before - deaths(first.joined()))
    return tables or found.tables("tb_deaths", before)
