"""Summaries over replicates or patients, each with its uncertainty."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betainc, stdtrit

from tbabm.numerics.curve import Floats
from tbabm.results.measures import MEANINGS, Meaning, quotient

COLUMNS = ["scenario", "measure", "value", "low", "high", "mc_error", "mean"]
#: The counts that a scenario can avert.
BURDENS = ("cases", "dr_cases", "tb_deaths")
#: Each measure of gain, and the name of the cost per unit of it.
RATIOS = {
    "cases_averted": "cost_per_case_averted",
    "tb_deaths_averted": "cost_per_death_averted",
    "dalys_averted": "cost_per_daly_averted",
}
#: A column with this prefix is a measure at the stated prices. It gives that measure's mean.
STATED = "stated_"

Estimate = tuple[float, float, float, float]


def cost_per(cost: Floats, gain: Floats) -> Floats:
    """Return cost / gain.

    It is infinite for a cost with no gain, or for harm, so those rank last.
    """
    worst = np.where((cost > 0) | (gain < 0), np.inf, np.nan)
    return np.divide(cost, gain, worst, where=gain > 0)


def median_error(values: Floats) -> float:
    """The standard error of a median, by Maritz and Jarrett (J Am Stat Assoc 1978, 73:194)."""
    if len(values) < 2:
        return math.nan
    if (n := len(values)) == 2:  # the median is the mean
        return float(np.ptp(values)) / 2
    # This follows `scipy.stats.mstats.mjci`, which takes half a second to import. For an even
    # count, that uses the lower of the two middle values. Averaging over both directions gives
    # cases and cases averted the same error.
    middle, ordered = (n + 1) // 2, np.sort(values - np.median(values))
    weights = np.diff(betainc(middle - 1, n - middle, np.arange(n + 1) / n))
    return sum(math.sqrt(w @ (ordered - w @ ordered) ** 2) for w in (weights, weights[::-1])) / 2


def over_replicates(values: Floats, exact: bool = False) -> Estimate:
    """The median, the central 95% and the median's error. Undefined replicates are left out."""
    values = values[~np.isnan(values)]
    if not len(values):
        return math.nan, math.nan, math.nan, math.nan
    # A cost for no gain is infinite, and percentiles cannot interpolate infinite values.
    if np.isinf(values).any():
        median, low, high = np.percentile(values, [50, 2.5, 97.5], method="inverted_cdf")
        return median, low, high, math.nan
    median, low, high = np.percentile(values, [50, 2.5, 97.5])
    return median, low, high, 0.0 if exact else median_error(values)


def mean_of(values: Floats, stopped: bool = False) -> Estimate:
    """Return the mean, its 95% confidence interval and its standard error.

    Set `stopped` if values were added until the error was small enough. Such a stopping rule
    underestimates the spread, so the interval then uses half the degrees of freedom.
    """
    mean, n = float(values.mean()) if len(values) else math.nan, len(values)
    if n < 2:
        return mean, math.nan, math.nan, math.nan
    error = float(values.std(ddof=1)) / math.sqrt(n)
    half_width = stdtrit((n - 1) / 2 if stopped else n - 1, 0.975) * error
    return mean, mean - half_width, mean + half_width, error


def mean_row(scenario: str, measure: str, values: Floats, stopped: bool = False) -> tuple[Any, ...]:
    """Return a summary row whose `value` is itself a mean, as `mean_of` gives it."""
    estimate = mean_of(values, stopped)
    return scenario, measure, *estimate, estimate[0]


def by_replicate(
    yearly: pd.DataFrame, meanings: Mapping[str, Meaning] = MEANINGS
) -> dict[str, pd.DataFrame]:
    """Return a table for each scenario, with a row per replicate and a column per measure.

    `meanings` says how each measure's years are combined, and other measures are averaged.
    Scenarios also get columns for what they avert. `Model.by_replicate` adds a model's own columns.
    """
    wide = yearly.pivot(index=["scenario", "replicate", "year"], columns="measure", values="value")
    measures = [m for m in yearly["measure"].unique() if m not in ("population", "person_years")]
    how = {m: meanings[m].over_years if m in meanings else "mean" for m in measures}
    tables = {
        name: wide.loc[name].groupby("replicate").agg(how) for name in yearly["scenario"].unique()
    }
    baseline = tables["baseline"]
    for name, table in tables.items():
        for burden in BURDENS:
            if name != "baseline" and burden in table:
                averted = table[f"{burden}_averted"] = baseline[burden] - table[burden]
                share = quotient(averted.to_numpy(), baseline[burden].to_numpy())
                table[f"{burden}_averted_pct"] = 100 * share
    return tables


def by_point(
    yearly: pd.DataFrame, summarise: Callable[[pd.DataFrame], pd.DataFrame]
) -> pd.DataFrame:
    """Summarise each point of a sweep on its own, and label the rows with it."""
    if "point" not in yearly:
        return summarise(yearly)
    labels = list(yearly.columns[yearly.columns.get_loc("point") :])
    found = [
        summarise(rows).assign(**{k: rows[k].iloc[0] for k in labels})
        for _, rows in yearly.groupby("point")
    ]
    return pd.concat(found, ignore_index=True)


def _means(
    table: pd.DataFrame, baseline: pd.DataFrame, known: Mapping[str, float]
) -> dict[str, float]:
    """Return the mean of each column. That of a percent or a cost per gain is a ratio of means."""
    means = {str(measure): mean for measure, mean in table.mean().items()}
    means |= {m.removeprefix(STATED): mean for m, mean in means.items() if m.startswith(STATED)}
    for burden in BURDENS:
        if (averted := f"{burden}_averted") in means:
            means[f"{averted}_pct"] = 100 * means[averted] / (baseline[burden].mean() or math.nan)
    means |= known
    for gain, ratio in RATIOS.items():
        if ratio in means:
            means[ratio] = cost_per(np.array([means["extra_cost"]]), np.array([means[gain]]))[0]
    return means


def summarise_run(
    tables: Mapping[str, pd.DataFrame], exact: bool, effects: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Return the median, range and mean of each column of `tables`, which come from `by_replicate`.

    Set `exact` if there is one replicate with no sampling error. The rows of `mean_effects`, if
    given as `effects`, replace the plain means of what they estimate.
    """
    known: dict[str, dict[str, float]] = {scenario: {} for scenario in tables}
    if effects is not None:
        for scenario, measure, mean in effects[["scenario", "measure", "mean"]].to_numpy():
            known[scenario][measure.removesuffix("_mean")] = mean
    rows = []
    for scenario, table in tables.items():
        means = _means(table, tables["baseline"], known[scenario])
        rows += [
            (scenario, measure, *over_replicates(table[measure].to_numpy(), exact), means[measure])
            for measure in table.columns
            if not measure.startswith(STATED)
        ]
    return pd.DataFrame(rows, columns=COLUMNS)


def split_uncertainty(yearly: pd.DataFrame, ode: pd.DataFrame) -> pd.DataFrame:
    """Split each measure's standard deviation over replicates into two parts.

    `parameter_sd` is that of the ODE's result at each replicate's parameter draw. `noise_sd` is
    that of the agents' difference from the ODE.
    """
    if "point" in ode:
        ode = ode.loc[ode["point"].isin(yearly["point"])]
    agents, expected = by_replicate(yearly), by_replicate(ode)
    rows = [
        (name, m, table[m].std(), expected[name][m].std(), (table[m] - expected[name][m]).std())
        for name, table in agents.items()
        for m in table
        if name in expected and m in expected[name]
    ]
    return pd.DataFrame(
        rows, columns=["scenario", "measure", "total_sd", "parameter_sd", "noise_sd"]
    )
