"""One replicate of one scenario: the unit of work that can run anywhere."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from tbabm.experiments.engines import Yearly, run_agents, run_ode
from tbabm.experiments.request import Options
from tbabm.settings.base import Setting
from tbabm.settings.scenario import Scenario


@dataclass(frozen=True)
class Task:
    number: int
    setting: Setting
    scenario: Scenario
    replicate: int
    options: Options


@dataclass(frozen=True)
class Part:
    #: `yearly`, and for agents the `ode` that they started from.
    tables: dict[str, pd.DataFrame]
    events: pa.Table | None = None


def _tidy(task: Task, yearly: Yearly) -> pd.DataFrame:
    years = np.arange(task.options.start, task.options.end + 1)
    return pd.DataFrame(
        {
            "scenario": task.scenario.name,
            "replicate": task.replicate,
            "year": np.repeat(years, len(yearly)),
            "measure": list(yearly) * len(years),
            "value": np.column_stack(list(yearly.values())).ravel(),
        }
    )


def run_task(task: Task) -> Part:
    options = task.options
    job = task.setting, task.scenario, (options.start, options.end)
    if options.engine == "ode":
        return Part({"yearly": _tidy(task, run_ode(*job))})
    first = task.replicate == 0
    keep = options.events == "all" or (options.events == "first" and first)
    yearly, events = run_agents(*job, options.population, (options.seed, task.replicate), keep)
    anchor = {"ode": _tidy(task, run_ode(*job))} if first else {}
    return Part({"yearly": _tidy(task, yearly)} | anchor, events)
