"""One replicate of one scenario: the unit of work that can run anywhere."""

import contextlib
import io
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from tbabm.engines.agents.shared import Shared
from tbabm.engines.control_variates import control_variates
from tbabm.engines.model import Draw, meanings, model_of
from tbabm.engines.refit import refit
from tbabm.engines.runs import gc_paused, run_agents, run_ode
from tbabm.inputs.scenarios.scenario import Scenario
from tbabm.inputs.scenarios.timeline import Timeline
from tbabm.inputs.settings.setting import Setting
from tbabm.numerics.curve import Yearly
from tbabm.results.events import labelled, parquet
from tbabm.results.folder import atomically
from tbabm.study.priced_ode import in_batches, priced_ode
from tbabm.study.replicates.request import Options


@dataclass(frozen=True)
class Task:
    """Everything that a worker needs to run one replicate of one scenario."""

    setting: Setting
    scenario: Scenario
    replicate: int
    options: Options
    draw: Draw
    #: Whether an agent run also reports the ODE that it started from.
    with_ode: bool
    #: Whether the run has scenarios to compare.
    compared: bool
    #: The setting and draw whose level the transmission rates are first refitted to.
    level: tuple[Setting, Draw] | None = None
    point: int = 0
    #: Where to stream the events, if the worker shares this disk.
    events_path: Path | None = None
    #: The values drawn for the scenario's open keys, such as `intervention.0.fidelity`.
    scenario_draw: Draw = field(default_factory=dict)

    @property
    def job(self) -> tuple[Setting, Scenario, tuple[int, int]]:
        """The setting, the scenario and the years, as the engines take them."""
        return self.setting, self.scenario, (self.options.start, self.options.end)


@dataclass(frozen=True)
class TaskResult:
    #: `yearly`, and perhaps `ode`, `programme` and `luck`.
    tables: dict[str, Yearly]
    #: The event log, if it is kept: Parquet, or the file that it was streamed to.
    events: bytes | Path | None = None
    #: All that the engine counted, from which a budget is itemised. It is never stored.
    counts: Yearly = field(default_factory=dict)


def _simulate(task: Task, draw: Draw, shared: Shared) -> tuple[Yearly, bytes | Path | None]:
    """Run the agents. Return the yearly measures, and the event log if this task keeps one."""
    options = task.options
    simulate = partial(
        run_agents,
        *task.job,
        draw,
        options.population,
        (options.seed, task.replicate),
        shared=shared,
    )
    if options.events == "none" or (options.events == "first" and task.replicate):
        return simulate(), None
    memory = io.BytesIO()
    target = atomically(task.events_path) if task.events_path else contextlib.nullcontext(memory)
    with target as sink, parquet(sink) as write:
        yearly = simulate(
            lambda events: write(labelled(events, task.scenario.name, task.replicate, task.point))
        )
    return yearly, task.events_path or memory.getvalue()


def _draw_of(task: Task) -> Draw:
    draw = refit(*task.level, task.setting, task.draw) if task.level else task.draw
    return {**draw, **task.scenario_draw}


def _reported(
    setting: Setting, tables: dict[str, Yearly], programme: Yearly, controls: Yearly
) -> dict[str, Yearly]:
    """A task's tables, without the measures that only its pricing needed."""
    reported = meanings(setting)
    tables = {
        name: {m: v for m, v in table.items() if m in reported and m not in programme}
        for name, table in tables.items()
    }
    further = {"programme": programme, "luck": controls}
    return tables | {name: table for name, table in further.items() if table}


def _run_agents(task: Task, shared: Shared) -> TaskResult:
    """Run one task with the agents, and price it."""
    draw, job = _draw_of(task), task.job
    yearly, events = _simulate(task, draw, shared)
    tables = {"yearly": yearly} | ({"ode": run_ode(*job, draw)} if task.with_ode else {})
    controls = control_variates(*job, draw, yearly) if task.compared else {}
    programme = model_of(task.setting).pricing(*job, tuple(draw))(draw, yearly)
    return TaskResult(_reported(task.setting, tables, programme, controls), events, yearly)


def _solve(job: tuple[Setting, Scenario, tuple[int, int]], draws: list[Draw]) -> list[TaskResult]:
    return [
        TaskResult(_reported(job[0], {"yearly": yearly}, programme, {}), counts=yearly)
        for yearly, programme in priced_ode(*job, tuple(draws[0])).many(draws)
    ]


def warm_up(setting: Setting, compiles: bool) -> None:
    """Import the agent engine. If `compiles`, also build a tiny model so that Numba compiles it."""
    timeline, agents = Timeline(setting), model_of(setting).agents()
    if compiles:
        with gc_paused(), agents(timeline, 100, setting.years, (0, 0), {"uninfected": 1.0}):
            pass


def run_together(tasks: list[Task]) -> list[TaskResult]:
    """Run tasks so that they reuse each other's work. With agents, they must be of one replicate."""
    if tasks[0].options.engine == "ode":
        return in_batches(_solve, [(task.job, _draw_of(task)) for task in tasks])
    shared, parts = Shared(), dict[int, TaskResult]()
    # Each carries the common past on a little further, so the baseline comes last.
    for n in sorted(
        range(len(tasks)), key=lambda n: Timeline(tasks[n].setting, tasks[n].scenario).departs
    ):
        shared.more_runs = len(parts) + 1 < len(tasks)
        parts[n] = _run_agents(tasks[n], shared)
    return [parts[n] for n in range(len(tasks))]
