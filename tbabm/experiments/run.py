"""`tbabm run`: the baseline and each scenario, over paired replicates."""

from collections.abc import Mapping
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from tbabm.errors import warn
from tbabm.experiments import doubts
from tbabm.experiments.engines import check_scenario
from tbabm.experiments.request import Options, Scenarios, amend, from_manifest, from_source, given
from tbabm.experiments.rerun import rerun
from tbabm.experiments.result import Collector, Result
from tbabm.experiments.tasks import Task, run_task
from tbabm.experiments.workers import count_jobs, execute, progress_bar
from tbabm.results.manifest import describe, read_manifest
from tbabm.results.summary import summarise_run
from tbabm.settings.explain import validate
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
    jobs: int | None = None,
    out: str | PathLike[str] | None = None,
    force: bool = False,
    progress: bool = False,
) -> Result:
    """Simulate the baseline and each scenario, and compare them.

    `setting` is a bundled name, a setting or experiment file, a `manifest.json`, or what
    `tbabm.load` returns. An option left as None takes the file's value, or else the command
    line's default. With `out`, the result folder is written as the work goes on.
    """
    asked = given(
        engine=engine, population=population, replicates=replicates, start=start, end=end,
        seed=seed, events=events,
    )  # fmt: skip
    if isinstance(setting, str | PathLike) and Path(setting).suffix == ".json":
        manifest = read_manifest(Path(setting))
        if manifest.command != "run":
            extra = [*asked, *["scenarios"] * bool(scenarios), *["changes"] * bool(changes)]
            return rerun(Path(setting), extra, jobs=jobs, out=out, force=force, progress=progress)
        request = from_manifest(manifest, str(setting))
    else:
        request = from_source(setting)
    request = amend(request, scenarios, changes, asked)
    options = validate(Options, request.options, "")
    cautions = []
    if options.engine == "ode":
        options = options.model_copy(update={"replicates": 1})
        if unused := [
            key for key in ("population", "replicates", "seed", "events") if key in asked
        ]:
            cautions.append(f"The ODE is exact, and has no use for {' or '.join(unused)}.")
    for scenario in request.scenarios:
        check_scenario(request.setting, scenario)
    grid = list(product(request.scenarios, range(options.replicates)))
    tasks = [Task(n, request.setting, *cell, options) for n, cell in enumerate(grid)]
    workers = count_jobs(jobs, len(tasks))

    manifest = describe(
        "run", request.setting, request.scenarios, options.model_dump(), request.description
    )
    manifest.inputs |= request.inputs
    collector = Collector(manifest, out, force)
    manifest.warnings += map(warn, [*cautions, *doubts.before_run(request, options)])
    parts: dict[str, dict[int, pd.DataFrame]] = {}
    with progress_bar("Simulating", len(tasks), progress) as advance:
        for task, part in execute(run_task, tasks, workers):
            for name, table in part.tables.items():
                parts.setdefault(name, {})[task.number] = table
            if part.events is not None:
                collector.add_events(task.number, part.events)
            advance()
    tables = {
        name: pd.concat([found[number] for number in sorted(found)], ignore_index=True)
        for name, found in parts.items()
    }
    manifest.warnings += map(warn, doubts.after_run(tables["yearly"], options))
    summary = summarise_run(tables["yearly"], exact=options.engine == "ode")
    return collector.finish({"summary": summary} | tables)
