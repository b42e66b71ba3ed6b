"""`tbabm run`: the baseline and each scenario, over paired replicates."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from tbabm.errors import warn
from tbabm.experiments import doubts
from tbabm.experiments.engines import Yearly
from tbabm.experiments.plan import Plan
from tbabm.experiments.request import Scenarios, amend, from_manifest, from_source, given
from tbabm.experiments.rerun import rerun
from tbabm.experiments.result import Collector, Result
from tbabm.experiments.tasks import run_task
from tbabm.experiments.workers import Workers
from tbabm.results.events import at_point
from tbabm.results.manifest import read_manifest
from tbabm.results.summary import by_point, split_uncertainty, summarise_run
from tbabm.settings.load import Source


def run(
    setting: Source,
    scenarios: Scenarios = (),
    *,
    changes: Mapping[str, Any] | None = None,
    engine: str | None = None,
    population: int | None = None,
    replicates: int | None = None,
    start: int | None = None,
    end: int | None = None,
    seed: int | None = None,
    events: str | None = None,
    posterior: Any = None,
    sweep: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    out: str | PathLike[str] | None = None,
    force: bool = False,
    progress: bool = False,
) -> Result:
    """Simulate the baseline and each scenario, and compare them.

    `setting` is a bundled name, a setting or experiment file, a `manifest.json`, or what
    `tbabm.load` returns. An option left as None takes the file's value, or else the command
    line's default. `posterior` is a bundled name, a calibration's folder or its result. `sweep`
    maps keys of the setting or of an intervention to lists of values. With `out`, the result
    folder is written as the work goes on.
    """
    asked = given(
        engine=engine, population=population, replicates=replicates, start=start, end=end,
        seed=seed, events=events,
    )  # fmt: skip
    if isinstance(setting, str | PathLike) and Path(setting).suffix == ".json":
        manifest = read_manifest(Path(setting))
        if manifest.command != "run":
            others = {
                "scenarios": scenarios,
                "changes": changes,
                "posterior": posterior,
                "sweep": sweep,
            }
            extra = [*asked, *(name for name, value in others.items() if value)]
            return rerun(Path(setting), extra, jobs=jobs, out=out, force=force, progress=progress)
        request = from_manifest(manifest, str(setting))
    else:
        request = from_source(setting)
    workers = Workers(jobs, progress)
    plan = Plan(amend(request, scenarios, changes, asked, posterior, sweep))
    collector = Collector(plan.manifest(), out, force)
    collector.manifest.warnings += map(warn, doubts.before_run(plan, asked))
    parts: dict[str, dict[int, Yearly]] = {}
    with workers:
        tasks = map(plan.task, range(len(plan)))
        for number, part in workers.each(run_task, tasks, len(plan), "Simulating"):
            for name, yearly in part.tables.items():
                parts.setdefault(name, {})[number] = yearly
            for point, position in plan.places(number) if part.events is not None else ():
                collector.add_events(position, at_point(part.events, point))
    tables = {name: plan.tidy(found) for name, found in parts.items()}
    collector.manifest.warnings += map(warn, doubts.after_run(tables["yearly"], plan.options))
    return collector.finish(_summaries(plan, tables) | tables)


def _summaries(plan: Plan, tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    exact = plan.options.engine == "ode" and plan.draws is None
    found = {"summary": by_point(tables["yearly"], lambda rows: summarise_run(rows, exact))}
    if plan.draws and "ode" in tables:
        found["uncertainty"] = by_point(
            tables["yearly"], lambda rows: split_uncertainty(rows, tables["ode"])
        )
    return found
