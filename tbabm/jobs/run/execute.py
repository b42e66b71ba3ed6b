"""Carrying out a run: its tasks, and then its tables."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import groupby
from typing import Any

import pandas as pd

from tbabm.engines.model import model_of
from tbabm.engines.runs import illness
from tbabm.engines.workers.memory import Illness
from tbabm.engines.workers.pool import Workers
from tbabm.errors import InputError, warn
from tbabm.jobs.job import Job
from tbabm.jobs.output import Output
from tbabm.jobs.result import Result
from tbabm.jobs.run import warnings
from tbabm.jobs.run.background import background
from tbabm.jobs.run.precision import largest_error, next_count, shortfall
from tbabm.jobs.run.request import Request
from tbabm.jobs.run.task import Part, run_together
from tbabm.jobs.run.task_list import TaskList
from tbabm.numerics.curve import Yearly
from tbabm.results.effects import mean_effects
from tbabm.results.events import encode, placed
from tbabm.results.store import Log
from tbabm.results.summary import by_point, split_uncertainty, summarise_run

#: A crash loses the tasks that are being run together.
_MOST_TOGETHER = 8
_SAMPLE = 8


def _run(
    work: TaskList, numbers: list[int], workers: Workers, label: str, output: Output | None = None
) -> Iterator[tuple[int, Part]]:
    """Each task's number and part. A replicate's tasks go together, if no worker idles for it."""
    size = min(max(len(numbers) // (2 * workers.count - 1), 1), _MOST_TOGETHER)
    replicates = (list(group) for _, group in groupby(numbers, lambda n: n % work.most))
    groups = [each[i : i + size] for each in replicates for i in range(0, len(each), size)]
    spool = output.events_path if output and not workers.scheduler else lambda _: None
    tasks = ([work.task(n, spool) for n in group] for group in groups)
    with workers.bar(label, len(numbers)) as advance:
        for i, parts in workers.each(run_together, tasks, len(groups)):
            yield from zip(groups[i], parts, strict=True)
            advance(len(parts))


def _finished(work: TaskList, output: Output) -> Iterator[tuple[int, dict[str, Yearly]]]:
    for number in work.numbers():
        if (stored := output.tasks.get(number)) is None:
            raise InputError(
                "A finished task has gone from the run's folder. Carry on with --resume."
            )
        yield number, stored


def _simulate(work: TaskList, workers: Workers, output: Output) -> None:
    """Run the tasks that are not yet done, and more replicates until they are precise enough."""
    label, done = "Simulating", 0
    while done < len(work):
        left = [n for n in work.numbers()[done:] if output.tasks.get(n) is None]
        for number, part in _run(work, left, workers, label, output) if left else ():
            if part.events is not None:
                _keep_events(Log(part.events), work.places(number), output)
            output.tasks.put(number, part.tables)  # last, since it marks the task as done
        done, count = len(work), work.options.replicates
        if work.options.precision:
            tables = _tables(work, _finished(work, output))
            error = largest_error(_means(work, tables))
            short_by = shortfall(work.options, tables["yearly"], error)
            work.extend(next_count(count, short_by, work.most))
            label = f"±{error:.2f} after {count:,} replicates"
    work.close()


def _illness(work: TaskList) -> Illness:
    """The worst among a sample of the tasks."""
    if work.options.engine != "agents":
        return Illness()
    cells = len(work) // work.options.replicates
    tasks = map(work.task, work.numbers()[: cells : -(-cells // _SAMPLE)])
    years = work.options.start, work.options.end
    return max(illness(task.setting, task.scenario, years, task.draw) for task in tasks)


def execute(job: Job, request: Request, asked: dict[str, Any], resume: bool) -> Result:
    """`asked` holds the options that the user gave directly."""
    work, workers = TaskList(request), job.workers
    with workers:
        workers.fit(*request.size(_illness(work)))
        output = job.begin(
            work.setting, request.scenarios, work.stored(), request.inputs, request.description,
            resume,
        )  # fmt: skip
        if output.finished:
            return output.finished
        warn(*warnings.before_run(work, asked))
        _simulate(work, workers, output)
    output.manifest.options |= {k: v for k, v in work.stored().items() if k != "seed"}
    return output.finish(_gather(work, _finished(work, output)) | background(work))


def tables_of(work: TaskList, workers: Workers, label: str) -> dict[str, pd.DataFrame]:
    """The tables of a run that is a step of another job."""
    warn(*warnings.before_run(work, ()))
    done = _run(work, work.numbers(), workers, label)
    return _gather(work, sorted((number, part.tables) for number, part in done))


def _tables(
    work: TaskList, done: Iterable[tuple[int, dict[str, Yearly]]]
) -> dict[str, pd.DataFrame]:
    parts: dict[str, dict[int, Yearly]] = {}
    for number, stored in done:
        for name, yearly in stored.items():
            parts.setdefault(name, {})[number] = yearly
    if len(parts.get("luck", ())) < len(parts["yearly"]):  # an earlier release began the run
        parts.pop("luck", None)
    return {name: work.tidy(parts.pop(name)) for name in list(parts)}


def _means(work: TaskList, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    stopped = work.options.precision is not None
    return by_point(tables["yearly"], lambda rows: mean_effects(rows, tables.get("luck"), stopped))


def _gather(
    work: TaskList, done: Iterable[tuple[int, dict[str, Yearly]]]
) -> dict[str, pd.DataFrame]:
    tables = _tables(work, done)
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
    compared = len(work.request.scenarios) > 1 and not exact
    both = pd.concat([tables[name] for name in ("yearly", "programme") if name in tables])
    found = {"summary": by_point(both, lambda rows: summarise_run(rows, exact))}
    for more in by_point(both, partial(_own_rows, work)), _means(work, tables) if compared else ():
        if len(more):
            found["summary"] = pd.concat([found["summary"], more], ignore_index=True)
    if work.draws and "ode" in tables:
        found["uncertainty"] = by_point(
            tables["yearly"], lambda rows: split_uncertainty(rows, tables["ode"])
        )
    return found
