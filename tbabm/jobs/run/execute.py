"""Carrying out a run: its tasks, and then its tables."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import pandas as pd

from tbabm.engines.model import model_of
from tbabm.engines.workers.pool import Workers
from tbabm.errors import InputError, warn
from tbabm.jobs.job import Job
from tbabm.jobs.output import Output
from tbabm.jobs.result import Result
from tbabm.jobs.run import warnings
from tbabm.jobs.run.background import background
from tbabm.jobs.run.request import Request
from tbabm.jobs.run.task import run_task
from tbabm.jobs.run.task_list import TaskList
from tbabm.numerics.curve import Yearly
from tbabm.results.events import encode, placed
from tbabm.results.store import Log
from tbabm.results.summary import by_point, split_uncertainty, summarise_run


def execute(job: Job, request: Request, asked: dict[str, Any], resume: bool) -> Result:
    """`asked` holds the options that the user gave directly."""
    work, workers = TaskList(request), job.workers
    with workers:
        output = job.begin(
            work.setting, request.scenarios, work.stored(), request.inputs, request.description,
            resume,
        )  # fmt: skip
        if output.finished:
            return output.finished
        warn(*warnings.before_run(work, asked))
        left = [n for n in range(len(work)) if not resume or output.tasks.get(n) is None]
        tasks = (
            work.task(n) if workers.scheduler else work.task(n, output.events_path) for n in left
        )
        for i, part in workers.each(run_task, tasks, len(left), "Simulating"):
            if part.events is not None:
                _keep_events(Log(part.events), work.places(left[i]), output)
            output.tasks.put(left[i], part.tables)  # last, since it marks the task as done

    def finished(number: int) -> tuple[int, dict[str, Yearly]]:
        if (stored := output.tasks.get(number)) is None:
            raise InputError(f"A finished task has gone from {job.out}. Carry on with --resume.")
        return number, stored

    return output.finish(_gather(work, map(finished, range(len(work)))) | background(work))


def tables_of(work: TaskList, workers: Workers, label: str) -> dict[str, pd.DataFrame]:
    """The tables of a run that is a step of another job."""
    warn(*warnings.before_run(work, ()))
    done = workers.each(run_task, map(work.task, range(len(work))), len(work), label)
    return _gather(work, sorted((number, part.tables) for number, part in done))


def _gather(
    work: TaskList, done: Iterable[tuple[int, dict[str, Yearly]]]
) -> dict[str, pd.DataFrame]:
    parts: dict[str, dict[int, Yearly]] = {}
    for number, stored in done:
        for name, yearly in stored.items():
            parts.setdefault(name, {})[number] = yearly
    tables = {name: work.tidy(parts.pop(name)) for name in list(parts)}
    tables = _summaries(work, tables) | tables
    warn(*warnings.after_run(work, tables))
    return tables


def _keep_events(log: Log, places: list[tuple[int, int]], output: Output) -> None:
    """A task's log stands at the first of its points. The others that share it get a copy."""
    if isinstance(log.source, bytes):
        output.add_events(places[0][1], log.source)
    for point, position in places[1:]:
        scenario, replicate, _ = log.place or ("", 0, 0)
        output.add_events(
            position, encode(placed(t, scenario, replicate, point) for t in log.tables())
        )


def _own_rows(work: TaskList, yearly: pd.DataFrame) -> pd.DataFrame:
    point = work.points[yearly["point"].iloc[0] if "point" in yearly else 0]
    first = work.options.start
    starts = {
        s.name: min((i.start for i in s.intervention), default=first) for s in point.scenarios[1:]
    }
    return model_of(work.setting).summarise(yearly, starts)


def _summaries(work: TaskList, tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    exact = work.options.engine == "ode" and work.draws is None
    both = pd.concat([tables[name] for name in ("yearly", "programme") if name in tables])
    found = {"summary": by_point(both, lambda rows: summarise_run(rows, exact))}
    if len(own := by_point(both, partial(_own_rows, work))):
        found["summary"] = pd.concat([found["summary"], own], ignore_index=True)
    if work.draws and "ode" in tables:
        found["uncertainty"] = by_point(
            tables["yearly"], lambda rows: split_uncertainty(rows, tables["ode"])
        )
    return found
