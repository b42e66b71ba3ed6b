"""Comparing scenarios by cost and by health."""

import numpy as np
import pandas as pd

from tbabm.curve import Floats

#: What a cost is set against, and the name of the ratio.
RATIOS = {
    "cases_averted": "cost_per_case_averted",
    "tb_deaths_averted": "cost_per_death_averted",
    "dalys_averted": "cost_per_daly_averted",
}


def cost_per(cost: Floats, gain: Floats) -> Floats:
    """Infinite where money or health is spent for no gain, so that it ranks as the worst."""
    worst = np.where((cost > 0) | (gain < 0), np.inf, np.nan)
    return np.divide(cost, gain, worst, where=gain > 0)


def add_ratios(table: pd.DataFrame, baseline: pd.DataFrame) -> None:
    """Both have a row for each replicate."""
    table["extra_cost"] = table["cost"] - baseline["cost"]
    table["dalys_averted"] = baseline["dalys"] - table["dalys"]
    for gain, name in RATIOS.items():
        table[name] = cost_per(table["extra_cost"].to_numpy(), table[gain].to_numpy())


def acceptability(tables: dict[str, pd.DataFrame], thresholds: Floats) -> pd.DataFrame:
    """At each value of a DALY, the share of replicates in which each scenario is the best buy."""
    cost, dalys = (
        np.array([table[name] for table in tables.values()]) for name in ("cost", "dalys")
    )
    best = (cost + thresholds[:, None, None] * dalys).argmin(axis=1)
    return pd.DataFrame(
        {name: (best == i).mean(axis=1) for i, name in enumerate(tables)}, thresholds
    )
