"""The best estimate of what a scenario averts."""

import numpy as np
import pandas as pd

from tbabm.results.summary import BURDENS, COLUMNS, by_replicate, mean_row


def mean_effects(
    yearly: pd.DataFrame, control_variates: pd.DataFrame | None, stopped: bool
) -> pd.DataFrame:
    """Return summary rows for the mean of what each scenario averts.

    The `control_variates`, if given, are subtracted to reduce the noise. `stopped` is as in
    `mean_of`.
    """
    tables, rows = by_replicate(yearly[yearly["measure"].isin(BURDENS)]), []
    if control_variates is not None:
        own = control_variates
        if "point" in own:
            own = own[own["point"].isin(yearly["point"])]
        noise = own.groupby(["scenario", "measure", "replicate"])["value"].sum()
    for name, table in list(tables.items())[1:]:
        for burden in (burden for burden in BURDENS if burden in table):
            both = np.array([tables["baseline"][burden], table[burden]])
            # A scenario that averts exactly nothing is not adjusted, so it stays at zero.
            if control_variates is not None and (both[0] != both[1]).any():
                adjusted = both - [noise["baseline", burden], noise[name, burden]]
                both = adjusted if (adjusted.sum(axis=1) > 0).all() else both
            averted, baseline_mean = both[0] - both[1], both[0].mean() or np.nan
            # The mean of each replicate's own percent is biased low in a small population. So use
            # the ratio of the means, and linearise it (the delta method) to get its error.
            share = averted.mean() / baseline_mean
            shares = share + (averted - share * both[0]) / baseline_mean
            rows.append(mean_row(name, f"{burden}_averted_mean", averted, stopped))
            rows.append(mean_row(name, f"{burden}_averted_pct_mean", 100 * shares, stopped))
    return pd.DataFrame(rows, columns=COLUMNS)
