"""Warnings about a run: what was asked that has no effect, and what should not be trusted."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from tbabm.experiments.engines import Draw, solve_ode
from tbabm.experiments.models import model_of
from tbabm.experiments.plan import Plan
from tbabm.experiments.request import Options
from tbabm.results.summary import BURDENS
from tbabm.settings.base import Setting
from tbabm.settings.scenario import BASELINE

#: How many draws, and how many swept settings, are held against the targets.
_SAMPLE = 15


def missed_targets(setting: Setting, draws: list[Draw]) -> list[str]:
    """Where the ODE's baseline, as a median over `draws`, lies outside the targets."""
    if not setting.targets:
        return []
    years = [target.year for target in setting.targets.values()]
    solved = [solve_ode(setting, BASELINE, min(years), max(years), draw).yearly for draw in draws]
    missed = []
    for t in setting.targets.values():
        value = np.median(
            np.nan_to_num([yearly[t.measure][t.year - min(years)] for yearly in solved])
        )
        if not t.low <= value <= t.high:
            missed.append(
                f"{t.measure} in {t.year} is {value:.4g}, outside {t.low:g} to {t.high:g}"
            )
    return missed


def _about_targets(plan: Plan) -> Iterator[str]:
    # A sound posterior has single draws outside a target's interval.
    if (
        "ode" not in plan.setting.ENGINES
        or plan.options.refit
        or (plan.draws and plan.options.replicates < 5)
    ):
        return
    count = min(plan.options.replicates, _SAMPLE) if plan.draws else 1
    draws = [plan.task(n).draw for n in range(count)]
    points = list({point.setting: point for point in plan.points}.values())
    for point in points[:: -(-len(points) // _SAMPLE)]:
        if missed := missed_targets(point.setting, draws):
            at = "".join(f" at {k} = {v}" for k, v in point.values.items() if len(points) > 1)
            cause = (
                "Its calibration could not meet them all, or the setting has changed since."
                if plan.draws
                else "A fitted value holds only with the others as they stood. Run tbabm calibrate."
            )
            yield f"The baseline of '{plan.setting.name}'{at} misses its targets: {'; '.join(missed)}. {cause}"


def _before_run(plan: Plan, asked: Collection[str]) -> Iterator[str]:
    options = plan.options
    yield from plan.cautions
    idle = ("population", "events", *(() if plan.draws else ("replicates", "seed")))
    if options.engine == "ode" and (unused := [key for key in idle if key in asked]):
        yield f"The ODE is exact, and has no use for {' or '.join(unused)}."
    if plan.draws and len(plan.draws.rows) < options.replicates:
        yield f"There are only {len(plan.draws.rows):,} draws, so replicates take them again."
    yield from _about_targets(plan)
    for point in plan.points:
        for scenario in point.scenarios:
            if any(item.start >= options.end + 1 for item in scenario.intervention):
                yield f"Part of '{scenario.name}' starts after {options.end}, and so has no effect."
            if any(
                i.kind == "contact_tracing" and i.start < options.start
                for i in scenario.intervention
            ):
                yield f"Contact tracing in '{scenario.name}' has no effect before the run starts."
        yield from model_of(point.setting).doubts(
            point.setting, options.population if options.engine == "agents" else None
        )


def before_run(plan: Plan, asked: Collection[str]) -> list[str]:
    """`asked` names the options that the user gave directly."""
    return list(dict.fromkeys(_before_run(plan, asked)))


def after_run(yearly: pd.DataFrame, options: Options) -> Iterator[str]:
    baseline = yearly[(yearly["scenario"] == "baseline") & yearly["measure"].isin(BURDENS)]
    totals = baseline.groupby(["measure", "replicate"])["value"].sum()
    empty = (totals < 1e-2).groupby("measure").sum()
    if empty.get("cases", 0) == options.replicates:
        yield "The baseline has no cases of TB, so there is nothing to avert."
    elif options.engine == "agents" and empty.any():
        lacking = ", ".join(f"no {measure} in {n}" for measure, n in empty.items() if n)
        yield (
            f"The baseline has {lacking} of {options.replicates} replicates. Percentages averted "
            "leave those out. A larger population would help."
        )
