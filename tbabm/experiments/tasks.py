"""One replicate of one scenario: the unit of work that can run anywhere."""

from dataclasses import dataclass

import pyarrow as pa

from tbabm.experiments.engines import Draw, Yearly, run_agents, run_ode
from tbabm.experiments.refit import refit
from tbabm.experiments.request import Options
from tbabm.settings.base import Setting
from tbabm.settings.scenario import Scenario


@dataclass(frozen=True)
class Task:
    setting: Setting
    scenario: Scenario
    replicate: int
    options: Options
    draw: Draw
    #: Whether an agent run also reports the ODE that it started from.
    with_ode: bool
    #: The setting and draw whose level the transmission rates are first refitted to.
    level: tuple[Setting, Draw] | None = None


@dataclass(frozen=True)
class Part:
    #: `yearly`, and perhaps `ode`.
    tables: dict[str, Yearly]
    events: pa.Table | None = None


def run_task(task: Task) -> Part:
    options = task.options
    draw = refit(*task.level, task.setting, task.draw) if task.level else task.draw
    job = task.setting, task.scenario, (options.start, options.end), draw
    if options.engine == "ode":
        return Part({"yearly": run_ode(*job)})
    keep = options.events == "all" or (options.events == "first" and task.replicate == 0)
    yearly, events = run_agents(*job, options.population, (options.seed, task.replicate), keep)
    return Part({"yearly": yearly} | ({"ode": run_ode(*job)} if task.with_ode else {}), events)
