"""The best estimate of what a scenario averts, and how many replicates make it sure enough."""

import math

import numpy as np
import pandas as pd

from tbabm.results.measures import quotient
from tbabm.results.summary import BURDENS, COLUMNS, by_replicate, mean_of


def mean_effects(yearly: pd.DataFrame, luck: pd.DataFrame | None, stopped: bool) -> pd.DataFrame:
    """Rows for the mean of what each scenario averts, with the luck of who fell ill taken out."""
    tables, rows = by_replicate(yearly[yearly["measure"].isin(BURDENS)]), []
    if luck is not None:
        own = luck[luck["point"].isin(yearly["point"])] if "point" in luck else luck
        lucks = own.groupby(["scenario", "measure", "replicate"])["value"].sum()
    for name, table in list(tables.items())[1:]:
        for burden in (burden for burden in BURDENS if burden in table):
            count, share = (table[f"{burden}_averted{pct}"].to_numpy() for pct in ("", "_pct"))
            # A scenario that averts exactly nothing keeps that. And replicates that are left out
            # for want of a burden were unlucky, so the luck of the rest would not average zero.
            if luck is not None and count.any() and not np.isnan(share).any():
                before, after, expected_before, expected_after = (
                    lucks[scenario, measure].to_numpy()
                    for measure in (burden, f"expected_{burden}")
                    for scenario in ("baseline", name)
                )
                gain = before * quotient(expected_after, expected_before) - after
                count = count - (before - after)
                share = share - 100 * np.nan_to_num(quotient(gain, expected_before))
            rows.append((name, f"{burden}_averted_mean", *mean_of(count, stopped)))
            rows.append(
                (name, f"{burden}_averted_pct_mean", *mean_of(share[~np.isnan(share)], stopped))
            )
    return pd.DataFrame(rows, columns=COLUMNS)


def largest_error(summary: pd.DataFrame) -> float:
    """Among the mean percents of cases averted. NaN if there is none."""
    return float(summary.loc[summary["measure"] == "cases_averted_pct_mean", "mc_error"].max())


def next_count(count: int, error: float, precision: float, most: int) -> int:
    """The replicates to go on to, when `count` have this error. It is `count` if that is enough.

    It goes half of the way that seems to be left, since the error is itself unsure.
    """
    if not error > precision:
        return count
    needed = count * min(error / precision, 3) ** 2
    return min(count + max(math.ceil((needed - count) / 2), 4), most)
