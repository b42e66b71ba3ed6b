"""One replicate of one scenario: the unit of work that can run anywhere."""

import contextlib
import io
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from tbabm.engines.model import Draw, meanings, model_of
from tbabm.engines.refit import refit
from tbabm.engines.runs import run_agents, run_ode
from tbabm.inputs.scenarios.scenario import Scenario
from tbabm.inputs.settings.setting import Setting
from tbabm.jobs.run.request import Options
from tbabm.numerics.curve import Yearly
from tbabm.results.events import parquet, placed
from tbabm.results.folder import atomically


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
    point: int = 0
    #: Where to stream the events, if the worker shares this disk.
    spool: Path | None = None


@dataclass(frozen=True)
class Part:
    #: `yearly`, and perhaps `ode` and `programme`.
    tables: dict[str, Yearly]
    #: The event log, if it is kept: Parquet, or the file that it was streamed to.
    events: bytes | Path | None = None


def _simulate(task: Task, draw: Draw) -> tuple[Yearly, bytes | Path | None]:
    options = task.options
    job = task.setting, task.scenario, (options.start, options.end), draw
    simulate = partial(run_agents, *job, options.population, (options.seed, task.replicate))
    if options.events == "none" or (options.events == "first" and task.replicate):
        return simulate(), None
    memory = io.BytesIO()
    with (
        atomically(task.spool) if task.spool else contextlib.nullcontext(memory) as sink,
        parquet(sink) as write,
    ):
        yearly = simulate(
            lambda events: write(placed(events, task.scenario.name, task.replicate, task.point))
        )
    return yearly, task.spool or memory.getvalue()


def run_task(task: Task) -> Part:
    options, events = task.options, None
    draw = refit(*task.level, task.setting, task.draw) if task.level else task.draw
    job = task.setting, task.scenario, (options.start, options.end)
    if options.engine == "ode":
        tables = {"yearly": run_ode(*job, draw)}
    else:
        yearly, events = _simulate(task, draw)
        tables = {"yearly": yearly} | ({"ode": run_ode(*job, draw)} if task.with_ode else {})
    reported = meanings(task.setting)
    programme = model_of(task.setting).programme(*job, draw, tables["yearly"])
    tables = {
        name: {m: v for m, v in table.items() if m in reported and m not in programme}
        for name, table in tables.items()
    }
    return Part(tables | ({"programme": programme} if programme else {}), events)
