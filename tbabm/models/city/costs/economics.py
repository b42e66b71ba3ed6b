"""Comparing scenarios by cost and by health."""

import numpy as np
import pandas as pd

from tbabm.models.city.measures import CITY_MEANINGS
from tbabm.numerics.curve import Floats
from tbabm.results.measures import MEANINGS
from tbabm.results.summary import RATIOS, STATED, by_replicate, cost_per


def _spending(yearly: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Return a measure with a row for each scenario and replicate, and a column for each year."""
    rows = yearly[yearly["measure"] == measure]
    return rows.pivot(index=["scenario", "replicate"], columns="year", values="value")


def compare_programmes(yearly: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return the tables of `by_replicate`, with each scenario's costs compared with the baseline's.

    `yearly` holds the rows of a run's `yearly` table, and may hold those of its `programme` table.
    """
    tables = by_replicate(yearly, MEANINGS | CITY_MEANINGS)
    baseline = tables["baseline"]
    if "spending" in baseline:
        drawn = stated = _spending(yearly, "spending")
        if f"{STATED}spending" in baseline:  # earlier releases did not store it
            stated = _spending(yearly, f"{STATED}spending")
    for name, table in tables.items():
        if name == "baseline":
            continue
        if "false_treatments" in table:
            table["extra_false_treatments"] = (
                table["false_treatments"] - baseline["false_treatments"]
            )
        if "cost" in table:
            table["extra_cost"] = table["cost"] - baseline["cost"]
            table["dalys_averted"] = baseline["dalys"] - table["dalys"]
            for gain, ratio in RATIOS.items():
                table[ratio] = cost_per(table["extra_cost"].to_numpy(), table[gain].to_numpy())
        if "spending" in table:
            extra = drawn.loc[name] - drawn.loc["baseline"]
            table["extra_spending_per_year"] = extra.mean(axis=1)
            table["peak_extra_spending"] = extra.max(axis=1)
            extra = stated.loc[name] - stated.loc["baseline"]
            table[f"{STATED}extra_spending_per_year"] = extra.mean(axis=1)
            # A budget has one costliest year, though each replicate may have its own.
            table[f"{STATED}peak_extra_spending"] = extra[extra.mean().idxmax()]
            table["patient_costs_averted"] = baseline["patient_costs"] - table["patient_costs"]
    return tables


def acceptability(tables: dict[str, pd.DataFrame], thresholds: Floats) -> pd.DataFrame:
    """Return cost-effectiveness acceptability curves, with a row for each of `thresholds`.

    A threshold is the money that one DALY is worth. Each value is the share of replicates in which
    the scenario has the highest net benefit. Scenarios that are equal share the replicate.
    """
    cost, dalys = (
        np.array([table[name] for table in tables.values()]) for name in ("cost", "dalys")
    )
    loss = cost + thresholds[:, None, None] * dalys
    best = np.isclose(loss, loss.min(axis=1, keepdims=True), rtol=1e-9, atol=0)
    shares = (best / best.sum(axis=1, keepdims=True)).mean(axis=2)
    return pd.DataFrame(shares, thresholds, list(tables))


def dominated(cost: pd.Series, gain: pd.Series) -> dict[str, str]:
    """Map each dominated scenario to the scenario with the most gain among those that dominate it.

    One scenario dominates another if it is better on cost or on gain, and worse on neither.
    """
    found = {}
    for name in cost.index:
        same_cost, same_gain = np.isclose(cost, cost[name]), np.isclose(gain, gain[name])
        no_worse = ((cost < cost[name]) | same_cost) & ((gain > gain[name]) | same_gain)
        better = no_worse & ~(same_cost & same_gain)
        if better.any():
            found[name] = gain[better].idxmax()
    return found
