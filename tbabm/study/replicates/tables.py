"""Running tasks, and gathering their results into a run's tables."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import groupby
from pathlib import Path

import pandas as pd

from tbabm.engines.model import model_of
from tbabm.engines.workers.pool import Workers
from tbabm.errors import warn
from tbabm.numerics.curve import Yearly
from tbabm.results.effects import mean_effects
from tbabm.results.groups import split_groups
from tbabm.results.summary import COLUMNS, by_point, split_uncertainty, summarise_run
from tbabm.study.replicates import warnings
from tbabm.study.replicates.task import TaskResult, run_together
from tbabm.study.replicates.task_list import TaskList

#: The most tasks of one replicate in a group. It is small because a crash loses the whole group.
_MOST_TOGETHER = 8


def run_tasks(
    work: TaskList,
    numbers: list[int],
    workers: Workers,
    label: str,
    events_path: Callable[[int], Path | None] = lambda _: None,
) -> Iterator[tuple[int, TaskResult]]:
    """Run the tasks, and yield each number and result as it finishes.

    Tasks of one replicate, or of as many as the ODE solves at once, go to a worker in groups. These
    are small enough to keep all workers busy.
    """
    at_once = work.replicates_at_once
    size = min(max(len(numbers) // (2 * workers.count - 1), 1), _MOST_TOGETHER * at_once)
    batches = groupby(numbers, lambda n: n % work.max_replicates // at_once)
    replicates = (sorted(batch) for _, batch in batches)
    groups = [each[i : i + size] for each in replicates for i in range(0, len(each), size)]
    tasks = ([work.task(n, events_path) for n in group] for group in groups)
    with workers.bar(label, len(numbers)) as advance:
        for i, parts in workers.each(run_together, tasks, len(groups)):
            yield from zip(groups[i], parts, strict=True)
            advance(len(parts))


def tables_of(
    work: TaskList,
    workers: Workers,
    label: str,
    more: Callable[[TaskList, dict[int, TaskResult]], dict[str, pd.DataFrame]] | None = None,
) -> dict[str, pd.DataFrame]:
    """Run every task in memory and return the tables. It is for a run inside another job.

    `more` makes further tables from the finished tasks, which it is given by number.
    """
    warn(*warnings.before_run(work, ()))
    done = dict(run_tasks(work, work.numbers(), workers, label))
    tables = all_tables(work, ((number, done[number].tables) for number in sorted(done)))
    return tables | (more(work, done) if more else {})


def yearly_tables(
    work: TaskList, done: Iterable[tuple[int, dict[str, Yearly]]]
) -> dict[str, pd.DataFrame]:
    """Combine the finished tasks into one tidy table for each kind of yearly output."""
    parts: dict[str, dict[int, Yearly]] = {}
    for number, stored in done:
        for name, yearly in stored.items():
            parts.setdefault(name, {})[number] = yearly
    if len(parts.get("luck", ())) < len(parts["yearly"]):  # an earlier release began the run
        parts.pop("luck", None)
    tables = {name: work.tidy(parts.pop(name)) for name in list(parts)}
    if "ode" in tables:
        tables["ode"] = split_groups(tables["ode"])["yearly"]
    return tables | split_groups(tables["yearly"])


def mean_rows(work: TaskList, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Estimate the mean effects, using control variates where the tasks recorded them."""
    stopped = work.options.precision is not None
    return by_point(tables["yearly"], lambda rows: mean_effects(rows, tables.get("luck"), stopped))


def all_tables(
    work: TaskList, done: Iterable[tuple[int, dict[str, Yearly]]]
) -> dict[str, pd.DataFrame]:
    """Build the yearly tables and their summaries, and issue warnings about the results."""
    tables = yearly_tables(work, done)
    tables = _summaries(work, tables) | tables
    if len(drawn := work.drawn_numbers()):
        tables["scenario_draws"] = drawn
    warn(*warnings.after_run(work, tables))
    return tables


def _model_summary(work: TaskList, yearly: pd.DataFrame) -> pd.DataFrame:
    """Return the summary rows that are particular to the model."""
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
    model = model_of(work.setting)
    effects = mean_rows(work, tables) if compared else pd.DataFrame(columns=COLUMNS)

    def summarise(rows: pd.DataFrame) -> pd.DataFrame:
        own = effects[effects["point"] == rows["point"].iloc[0]] if "point" in effects else effects
        return summarise_run(model.by_replicate(rows), exact, own)

    found = {"summary": by_point(both, summarise)}
    for more in (by_point(both, partial(_model_summary, work)), effects):
        if len(more):
            found["summary"] = pd.concat([found["summary"], more], ignore_index=True)
    if work.draws and "ode" in tables:
        found["uncertainty"] = by_point(
            tables["yearly"], lambda rows: split_uncertainty(rows, tables["ode"])
        )
    return found
