"""From a trial to its tasks, and from their results to its predictions."""

import io
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from tbabm.engines.model import model_of
from tbabm.engines.scenario_checks import beyond_the_ode
from tbabm.engines.workers.pool import Workers
from tbabm.errors import InputError, in_a_list, suggest
from tbabm.inputs.scenarios.scenario import Scenario
from tbabm.inputs.scenarios.timeline import Timeline
from tbabm.inputs.scenarios.warnings import idle_parts, overlaps
from tbabm.inputs.settings.setting import Setting
from tbabm.inputs.trials import Outcome, Trial
from tbabm.methods.trials import Prediction, predict
from tbabm.numerics.curve import Floats
from tbabm.study.replicates.request import Request
from tbabm.study.replicates.task import Task, TaskResult, run_together
from tbabm.study.replicates.task_list import TaskList
from tbabm.study.trials.contacts import BATCHES, VISITED, follow

#: Agents start with TB spread evenly over households. It takes some years to cluster in them.
BURN_IN_YEARS = 6
_VISITING_KINDS = ("household_care", "contact_tracing")


def _starts(arms: Iterable[Scenario], setting: Setting) -> list[float]:
    return [item.start for arm in arms for item in arm.dated(setting.history_end).intervention]


def _check(trial: Trial, setting: Setting) -> None:
    """Refuse an outcome that this setting and these arms cannot give."""
    for number, outcome in enumerate(trial.outcome, 1):
        place, measure = f"{trial.origin}, outcome {number}", outcome.measure
        if measure is not None and measure not in setting.measures:
            raise InputError(
                f"{place}: measure: '{setting.name}' has no measure '{measure}'. "
                + suggest(measure, setting.measures)
            )
        start = min(_starts([trial.protocol], setting), default=0)
        if outcome.year and outcome.arm != "control" and outcome.year < int(start):
            raise InputError(
                f"{place}: year: {outcome.year} is before the protocol starts, in {start:g}. Give "
                "the year of the model's run, and not that of the real trial."
            )
        for arm in outcome.arms if outcome.contacts else ():
            if not any(item.kind in _VISITING_KINDS for item in trial.arms[arm].intervention):
                raise InputError(
                    f"{place}: contacts: the {arm} arm visits nobody, so it has no contacts to "
                    "follow. Give it a household_care. With sensitivity = 0, that only enrols them."
                )


def _measure_draws(work: tuple[list[dict[str, Task]], tuple[Outcome, ...]]) -> list[list[Floats]]:
    """Run the arms of some draws. For each, return each outcome's totals as `predict` takes them."""
    draws, outcomes = work
    results = iter(run_together([task for tasks in draws for task in tasks.values()]))
    return [_totals(tasks, {arm: next(results) for arm in tasks}, outcomes) for tasks in draws]


def _totals(
    tasks: dict[str, Task], results: dict[str, TaskResult], outcomes: tuple[Outcome, ...]
) -> list[Floats]:
    wanted = {VISITED, "found", *(o.contacts.event for o in outcomes if o.contacts)}
    logs = {
        arm: pd.read_parquet(
            io.BytesIO(result.events),
            columns=["time", "person", "event", "source", "detail"],
            filters=[("event", "in", wanted)],
        )
        for arm, result in results.items()
        if isinstance(result.events, bytes)
    }

    def totals(outcome: Outcome, arm: str) -> Floats:
        if outcome.contacts:
            return follow(logs[arm], outcome.contacts)
        yearly = results[arm].tables["yearly"][str(outcome.measure)]
        # A yearly measure is of the whole city, so every batch has the same value.
        return np.outer([yearly[outcome.years[0] - tasks[arm].options.start], 1], np.ones(BATCHES))

    return [np.array([totals(outcome, arm) for arm in outcome.arms]) for outcome in outcomes]


class TrialRuns:
    """The runs of one trial. Creating it raises `InputError` if the setting cannot run the trial."""

    def __init__(self, trial: Trial, base: Request, agent_draws: int) -> None:
        """`base` has the setting, the draws and the options. Agents take only the first draws."""
        self.trial, setting, arms = trial, base.setting, tuple(trial.arms.values())
        _check(trial, setting)
        follows = any(outcome.contacts for outcome in trial.outcome)
        years = [year for outcome in trial.outcome for year in outcome.years]
        options: dict[str, Any] = {"engine": "ode", "start": min(years), "end": max(years)}
        try:
            if follows or any(beyond_the_ode(setting, arm) for arm in arms):
                start = int(min(*years, *_starts(arms, setting))) - BURN_IN_YEARS
                options |= {"engine": "agents", "start": start, "replicates": agent_draws}
            options["events"] = "all" if follows else "none"
            self.work = TaskList(replace(base, scenarios=arms, options=base.options | options))
        except InputError as error:
            raise InputError(f"{trial.origin}: {error}") from None

    def warnings(self) -> Iterator[str]:
        """Yield the warnings that `run` would give about these arms and this engine."""
        setting, options, draws = self.work.setting, self.work.options, self.work.draws
        model = model_of(setting)
        yield from model.warnings(
            setting, options.population if options.engine == "agents" else None
        )
        for arm in self.trial.arms.values():
            timeline = Timeline(setting, arm)
            yield from (
                *overlaps(timeline),
                *idle_parts(timeline),
                *model.scenario_warnings(timeline),
            )
        if draws and len(draws.rows) < options.replicates:
            yield f"There are only {len(draws.rows):,} parameter sets, so some are used again."

    def same_runs(self, other: "TrialRuns") -> bool:
        """Whether the two trials differ only in what they measure."""
        mine, theirs = (
            {name: arm.intervention for name, arm in runs.trial.arms.items()}
            for runs in (self, other)
        )
        return mine == theirs and self.work.options == other.work.options

    def draws(self) -> Iterator[dict[str, Task]]:
        """Yield each draw's task for each arm."""
        work = self.work
        # Tasks are listed by replicate, and then by arm.
        tasks = (replace(work.task(n), with_ode=False, compared=False) for n in work.numbers())
        for _ in range(work.options.replicates):
            yield {arm: next(tasks) for arm in self.trial.arms}


def predict_all(planned: list[TrialRuns], workers: Workers) -> dict[str, list[Prediction | None]]:
    """Run the trials. Return, under each one's name, a prediction for each of its outcomes."""
    found: dict[str, list[Prediction | None]] = {}
    for runs in planned:
        if runs.trial.name in found:
            continue
        together = [other.trial for other in planned if runs.same_runs(other)]
        outcomes = tuple(outcome for trial in together for outcome in trial.outcome)
        label = f"Running {in_a_list([trial.name for trial in together])}"
        draws, at_once = list(runs.draws()), runs.work.replicates_at_once
        work = [(draws[i : i + at_once], outcomes) for i in range(0, len(draws), at_once)]
        done = chain.from_iterable(workers.map(_measure_draws, work, label))
        by_outcome = zip(*done, strict=True)
        for trial in together:
            found[trial.name] = [predict(np.array(next(by_outcome))) for _ in trial.outcome]
    return found
