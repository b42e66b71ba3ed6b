"""Warnings about a run: what was asked that has no effect, and what should not be trusted."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from tbabm.experiments.engines import Draw, solve_ode
from tbabm.experiments.plan import Plan
from tbabm.experiments.request import Options
from tbabm.results.summary import BURDENS
from tbabm.settings import coupling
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
    if plan.options.refit or (plan.draws and plan.options.replicates < 5):
        return
    count = min(plan.options.replicates, _SAMPLE) if plan.draws else 1
    draws = [plan.task(n).draw for n in range(count)]
    points = list({point.setting: point for point in plan.points}.values())
    for point in points[:: -(-len(points) // _SAMPLE)]:
        if missed := missed_targets(point.setting, draws):
            at = "".join(f" at {k} = {v}" for k, v in point.values.items() if len(points) > 1)
            yield (
                f"The baseline of '{plan.setting.name}'{at} misses its targets: {'; '.join(missed)}. "
                "Each beta holds only with the other values as they stand. Run tbabm calibrate."
            )


def _about_agents(setting: Setting, population: int) -> Iterator[str]:
    if coupling.is_stale(setting) and not coupling.is_the_ode(setting):
        yield (
            f"The contact factor ({coupling.contact_factor(setting):g}) is stale: contacts or "
            "durations have changed since it was fitted, so the agents may drift from the "
            "calibrated level. Fit it again with tbabm calibrate --couple-only."
        )
    for key in setting.capacities:  # type: ignore[attr-defined]
        wanted, slots = (
            setting[key] * population / 100_000,
            setting[key.rpartition(".")[0]].testing_slots(population),
        )
        yield (
            f"{key} gives {slots:,} slots here, for {wanted:.3g}. Fewer slots queue longer at the "
            "same load, so use a population near the area that shares them. The ODE and the "
            "starting state have no queue."
        )
    network = setting["contacts.network"]
    if network and setting["contacts.mixing"] == "random":
        yield 'contacts.network is not used while contacts.mixing is "random".'
    elif network and network.nodes > population:
        yield (
            f"contacts.network has {network.nodes:,} nodes, and only the first "
            f"{population:,} hold a person at the start. Raise the population to use it all."
        )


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
        if shaped := point.setting["durations"].shaped:
            yield (
                f"These waits are not exponential: {', '.join(shaped)}. The ODE has only constant "
                "hazards, and takes those that give the same mean times and exit shares."
            )
        if options.engine == "agents":
            yield from _about_agents(point.setting, options.population)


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
