"""Warnings about a run: what was asked that has no effect, and what should not be trusted."""

import math
from collections.abc import Collection, Iterator
from itertools import islice

import numpy as np
import pandas as pd

from tbabm.engines.model import Draw, model_of
from tbabm.engines.runs import projection, solving
from tbabm.inputs.scenarios.intervention import Change
from tbabm.inputs.scenarios.scenario import BASELINE
from tbabm.inputs.scenarios.timeline import Timeline
from tbabm.inputs.scenarios.warnings import idle_parts, overlaps, within_run
from tbabm.inputs.settings.load import OWN_POSTERIOR
from tbabm.inputs.settings.setting import Setting
from tbabm.numerics.formula import Evaluator
from tbabm.results.measures import PER_100K
from tbabm.results.summary import BURDENS
from tbabm.study.priced_ode import QUICK_RTOL
from tbabm.study.replicates.precision import precision_warnings
from tbabm.study.replicates.request import Options
from tbabm.study.replicates.task_list import TaskList

#: How many draws, and how many swept settings, are compared with the targets.
_SAMPLE = 15
#: How far the agents' incidence may lie from the ODE's, as a share of it.
_DRIFT = 0.1


def missed_targets(setting: Setting, draws: list[Draw]) -> list[str]:
    """Describe each target whose interval excludes the ODE's median baseline over `draws`."""
    if not setting.targets:
        return []
    years = [target.year for target in setting.targets.values()]
    with solving(setting):
        ode = projection(setting, BASELINE, tuple(draws[0]), QUICK_RTOL)
        solved = [each.yearly for each in ode.solve_many(min(years), max(years), draws)]
    missed = []
    for t in setting.targets.values():
        value = np.median(
            np.nan_to_num([yearly[t.measure][t.year - min(years)] for yearly in solved])
        )
        if not t.low <= value <= t.high:
            missed.append(
                f"{t.measure.replace('_', ' ')} in {t.year} is {value:.4g}, outside {t.low:g} to {t.high:g}"
            )
    return missed


def _about_targets(work: TaskList) -> Iterator[str]:
    # Even a good posterior has some draws outside a target's interval, so a few draws prove
    # nothing.
    if (
        "ode" not in work.setting.ENGINES
        or work.options.refit
        or (work.draws and work.options.replicates < 5)
    ):
        return
    count = min(work.options.replicates, _SAMPLE) if work.draws else 1
    draws = [work.task(n).draw for n in range(count)]
    points = list({point.setting: point for point in work.points}.values())
    for point in points[:: math.ceil(len(points) / _SAMPLE)]:
        if missed := missed_targets(point.setting, draws):
            at = "".join(f" at {k} = {v}" for k, v in point.values.items() if len(points) > 1)
            cause = (
                "Its calibration could not meet them all, or the setting has changed since."
                if work.draws
                else "A fitted value holds only with the others as they stood. Run tbabm calibrate."
            )
            yield f"The baseline of '{work.setting.name}'{at} misses its targets: {'; '.join(missed)}. {cause}"


def _before_run(work: TaskList, asked: Collection[str]) -> Iterator[str]:
    options = work.options
    yield from work.cautions
    idle = ("population", "events", *(() if work.draws else ("replicates", "precision", "seed")))
    if options.engine == "ode" and (unused := [key for key in idle if key in asked]):
        yield f"The equations are exact, and have no use for {' or '.join(unused)}."
    if options.precision and work.request.options.get("replicates", math.inf) < options.replicates:
        yield f"--precision starts from {options.replicates} replicates, as fewer cannot tell their error."
    if work.draws and len(work.draws.rows) < options.replicates:
        yield f"There are only {len(work.draws.rows):,} parameter sets, so replicates take them again."
    if work.setting.run.posterior == OWN_POSTERIOR and options.start != work.setting.years[0]:
        yield (
            f"Counts are for the workbook's population in {work.setting.years[0]}, and not in "
            f"{options.start}. To move both, set First year in the workbook and leave out --start."
        )
    yield from _about_targets(work)
    yield from _capped_draws(work)
    for scenario in work.request.scenarios[1:]:
        if not scenario.intervention:
            yield f"'{scenario.name}' has no [[intervention]], so it does nothing."
    idle_at = []
    for point in work.points:
        model = model_of(point.setting)
        timelines = [Timeline(point.setting, scenario) for scenario in point.scenarios]
        for timeline in timelines:
            yield from within_run(timeline, options.start, options.end)
            yield from overlaps(timeline)
            yield from model.scenario_warnings(timeline)
        idle_at.append([words for timeline in timelines for words in idle_parts(timeline)])
        yield from model.warnings(
            point.setting, options.population if options.engine == "agents" else None
        )
    # A sweep often starts at zero, so warn only about parts that do nothing at every point.
    yield from (words for words in idle_at[0] if all(words in found for found in idle_at))


def _capped_draws(work: TaskList) -> Iterator[str]:
    """Warn where a scenario's factor would raise a share above 1 in some draws."""
    if not work.draws:
        return
    for scenario in work.points[-1].scenarios:
        open_ended = Timeline(work.setting, scenario, free=work.draw_for(0))
        raised = [c for c in open_ended.proposed if isinstance(c, Change) and (c.factor or 0) > 1]
        for key in (key for change in raised for key in change.keys if key in open_ended.free):
            excess = Evaluator([open_ended.as_written(key) - open_ended(key)])
            moments, count = np.array(open_ended.moments()), work.options.replicates
            if capped := sum(np.max(excess(moments, work.draw_for(n))) > 0 for n in range(count)):
                yield (
                    f"'{scenario.name}' would take {key} above 1 in {capped:,} of {count:,} "
                    "parameter sets. It is held at 1 there."
                )


def before_run(work: TaskList, asked: Collection[str]) -> list[str]:
    """List the warnings about a request. `asked` names the options that the user gave directly."""
    return list(dict.fromkeys(_before_run(work, asked)))


def _no_burden(yearly: pd.DataFrame, options: Options) -> Iterator[str]:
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


def _agents_differ_from_ode(work: TaskList, tables: dict[str, pd.DataFrame]) -> Iterator[str]:
    """Warn where the agents' baseline incidence is far from that of the calibrated ODE."""
    by = [column for column in ("point", "replicate") if column in tables["yearly"]]
    agents, ode = (
        tables[name].query("scenario == 'baseline' and measure == 'incidence'")
        for name in ("yearly", "ode")
    )
    years = work.options.end + 1 - work.options.start
    for point, runs in agents.groupby(by)["value"].mean().groupby(by[0] if by[1:] else lambda _: 0):
        expected = (ode[ode["point"] == point] if by[1:] else ode)["value"].mean()
        cases = expected / PER_100K * work.options.population * years * len(runs)
        # Cases come in chains, so they vary about three times as much as independent ones would.
        noise = max(3 * expected / math.sqrt(cases + 1), 0 if work.draws else runs.sem(ddof=0))
        if abs(runs.mean() - expected) > max(_DRIFT * expected, 3.5 * noise):
            at = "".join(f" at {k} = {v}" for k, v in work.points[point].values.items())
            yield (
                f"The agents' baseline{at} misses the targets: its incidence averages "
                f"{runs.mean():.0f}, and that of the equations, which are fitted to them, {expected:.0f}. "
                "The equations have no queues, network or ages. Tie the agents to them with tbabm "
                "calibrate --couple-only."
            )


def _effects(work: TaskList, tables: dict[str, pd.DataFrame]) -> Iterator[str]:
    """Warn about scenarios that change nothing, and about better care that does harm."""
    yearly, summary = tables["yearly"], tables["summary"]
    # these count reports, not illness
    yearly = yearly[~yearly["measure"].str.contains("notifications|false_positive")]
    values = {name: rows["value"].to_numpy() for name, rows in yearly.groupby("scenario")}
    averted = summary[summary["measure"].isin(["cases_averted_pct", "tb_deaths_averted_pct"])]
    harm = averted[averted["value"] < -3 * averted["mc_error"] - 0.05]
    for scenario in work.request.scenarios[1:]:
        name, kinds = scenario.name, {item.kind for item in scenario.intervention}
        if kinds and np.array_equal(values[name], values[BASELINE.name], equal_nan=True):
            yield f"'{name}' changes nothing in the epidemic here: its course is the baseline's."
        elif "change" not in kinds and (rows := harm[harm["scenario"] == name]).size:
            what = " and ".join(dict.fromkeys(m.split("_")[-3] for m in rows["measure"]))
            reasons = ", and ".join(model_of(work.setting).why_harm(work.setting))
            yield f"'{name}' adds {what}. Better care can do that here because {reasons}."


def after_run(work: TaskList, tables: dict[str, pd.DataFrame]) -> Iterator[str]:
    """Yield the warnings about a finished run's tables."""
    yield from _no_burden(tables["yearly"], work.options)
    if "ode" in tables and work.setting.targets:
        yield from islice(_agents_differ_from_ode(work, tables), 3)
    yield from _effects(work, tables)
    yield from precision_warnings(work, tables)
