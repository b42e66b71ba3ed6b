"""Carrying out a run: its tasks, and then its tables."""

from functools import partial
from os import PathLike
from typing import Any

import pandas as pd

from tbabm.engines.runs import Yearly
from tbabm.engines.workers.pool import Workers
from tbabm.errors import InputError, warn
from tbabm.jobs.output import Collector
from tbabm.jobs.result import Result
from tbabm.jobs.run import warnings as doubts
from tbabm.jobs.run.request import Request
from tbabm.jobs.run.task import run_task
from tbabm.jobs.run.task_list import Plan
from tbabm.results.events import encode, placed
from tbabm.results.store import Log
from tbabm.results.summary import by_point, split_uncertainty, summarise_cuts, summarise_run


def execute(
    request: Request,
    asked: dict[str, Any],
    workers: Workers,
    out: str | PathLike[str] | None,
    force: bool,
    resume: bool,
) -> Result:
    """`asked` holds the options that the user gave directly."""
    plan = Plan(request)
    with workers:
        collector = Collector(plan.manifest(), out, force, resume)
        if collector.finished:
            return collector.finished
        warn(*doubts.before_run(plan, asked))
        left = [n for n in range(len(plan)) if not resume or collector.tasks.get(n) is None]
        tasks = (
            plan.task(n) if workers.scheduler else plan.task(n, collector.events_path) for n in left
        )
        for i, part in workers.each(run_task, tasks, len(left), "Simulating"):
            if part.events is not None:
                _keep_events(Log(part.events), plan.places(left[i]), collector)
            collector.tasks.put(left[i], part.tables)  # last, since it marks the task as done
    parts: dict[str, dict[int, Yearly]] = {}
    for number in range(len(plan)):
        if (stored := collector.tasks.get(number)) is None:
            raise InputError(f"A finished task has gone from {out}. Carry on with --resume.")
        for name, yearly in stored.items():
            parts.setdefault(name, {})[number] = yearly
    tables = {name: plan.tidy(parts.pop(name)) for name in list(parts)}
    tables = _summaries(plan, tables) | tables
    warn(*doubts.after_run(plan, tables))
    return collector.finish(tables)


def _keep_events(log: Log, places: list[tuple[int, int]], collector: Collector) -> None:
    """A task's log stands at the first of its points. The others that share it get a copy."""
    if isinstance(log.source, bytes):
        collector.add_events(places[0][1], log.source)
    for point, position in places[1:]:
        scenario, replicate, _ = log.place or ("", 0, 0)
        collector.add_events(
            position, encode(placed(t, scenario, replicate, point) for t in log.tables())
        )


def _mdr_cuts(plan: Plan, yearly: pd.DataFrame) -> pd.DataFrame:
    point = plan.points[yearly["point"].iloc[0] if "point" in yearly else 0]
    starts = {
        s.name: min((i.start for i in s.intervention), default=plan.options.start)
        for s in point.scenarios[1:]
    }
    return summarise_cuts(yearly, "infectious_dr_prevalence", starts)


def _summaries(plan: Plan, tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    exact = plan.options.engine == "ode" and plan.draws is None
    both = pd.concat([tables[name] for name in ("yearly", "programme") if name in tables])
    found = {"summary": by_point(both, lambda rows: summarise_run(rows, exact))}
    if "infectious_dr_prevalence" in plan.setting.MEASURES and plan.request.scenarios[1:]:
        found["summary"] = pd.concat(
            [found["summary"], by_point(both, partial(_mdr_cuts, plan))], ignore_index=True
        )
    if plan.draws and "ode" in tables:
        found["uncertainty"] = by_point(
            tables["yearly"], lambda rows: split_uncertainty(rows, tables["ode"])
        )
    return found
