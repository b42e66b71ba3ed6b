"""The best estimate of what a scenario averts."""

import numpy as np
import pandas as pd

from tbabm.results.summary import BURDENS, COLUMNS, by_replicate, mean_of


def mean_effects(yearly: pd.DataFrame, luck: pd.DataFrame | None, stopped: bool) -> pd.DataFrame:
    """Rows for the mean of what each scenario averts, with the luck of who fell ill taken out."""
    tables, rows = by_replicate(yearly[yearly["measure"].isin(BURDENS)]), []
    if luck is not None:
        own = luck[luck["point"].isin(yearly["point"])] if "point" in luck else luck
        lucks = own.groupby(["scenario", "measure", "replicate"])["value"].sum()
    for name, table in list(tables.items())[1:]:
        for burden in (burden for burden in BURDENS if burden in table):
            both = np.array([tables["baseline"][burden], table[burden]])
            # A scenario that averts exactly nothing keeps that.
            if luck is not None and (both[0] != both[1]).any():
                steadier = both - [lucks["baseline", burden], lucks[name, burden]]
                both = steadier if (steadier.sum(axis=1) > 0).all() else both
            averted, usual = both[0] - both[1], both[0].mean() or np.nan
            # The mean of each replicate's own percent would be too low in a small population. This
            # is the ratio of the means, with each replicate's part in it to first order.
            share = averted.mean() / usual
            shares = share + (averted - share * both[0]) / usual
            rows.append((name, f"{burden}_averted_mean", *mean_of(averted, stopped)))
            rows.append((name, f"{burden}_averted_pct_mean", *mean_of(100 * shares, stopped)))
    return pd.DataFrame(rows, columns=COLUMNS)
