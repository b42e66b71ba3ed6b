"""One replicate of one scenario: the unit of work that can run anywhere."""

from dataclasses import dataclass

import pyarrow as pa

from tbabm.experiments.engines import Draw, Yearly, run_agents, run_ode
from tbabm.experiments.models import model_of
from tbabm.experiments.refit import refit
from tbabm.experiments.request import Options
from tbabm.results.measures import USAGE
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
    #: `yearly`, and perhaps `ode` and `programme`.
    tables: dict[str, Yearly]
    events: pa.Table | None = None


def run_task(task: Task) -> Part:
    options, events = task.options, None
    draw = refit(*task.level, task.setting, task.draw) if task.level else task.draw
    job = task.setting, task.scenario, (options.start, options.end)
    if options.engine == "ode":
        tables = {"yearly": run_ode(*job, draw)}
    else:
        keep = options.events == "all" or (options.events == "first" and task.replicate == 0)
        yearly, events = run_agents(
            *job, draw, options.population, (options.seed, task.replicate), keep
        )
        tables = {"yearly": yearly} | ({"ode": run_ode(*job, draw)} if task.with_ode else {})
    programme = model_of(task.setting).programme(*job, tables["yearly"])
    tables = {
        name: {m: v for m, v in table.items() if m not in USAGE} for name, table in tables.items()
    }
    return Part(tables | ({"programme": programme} if programme else {}), events)
