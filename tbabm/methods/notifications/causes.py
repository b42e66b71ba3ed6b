"""Why notifications moved: more TB, better detection or better reporting.

Notifications are incidence, times the treatments started for each case, times the share of those
that are notified. So the logarithm of their change is the sum of three parts.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tbabm.numerics.curve import Floats, Yearly

CAUSES = ("incidence", "detection", "reporting")
#: A cause is judged by this share of the draws: those in which it explains the most.
_SHARE = 1 / 3


def parts_of_change(solved: Sequence[Yearly]) -> pd.DataFrame:
    """A row for each draw, with each cause's part of the change from the first year to the last."""

    def change(values: Floats) -> float:
        return float(np.log(values[-1] / values[0]))

    rows = []
    for yearly in solved:
        treated = (yearly["true_treatments"] + yearly["false_treatments"]) / yearly["person_years"]
        steps = [0.0, *map(change, (yearly["incidence"], treated, yearly["notifications"]))]
        rows.append(np.diff(steps))
    return pd.DataFrame(rows, columns=list(CAUSES))


def by_cause(parts: pd.DataFrame, outcome: Floats, rose: bool) -> pd.DataFrame:
    """The mean of `outcome` where each cause explains the most, relative to its mean in all draws.

    `error` is the standard error of `difference`, and `part` is the cause's mean part there.
    """
    count, whole, rows = max(round(_SHARE * len(parts)), 2), outcome.mean(), []
    for cause in CAUSES:
        order = np.argsort(parts[cause].to_numpy() * (-1 if rose else 1), kind="stable")
        own, rest = outcome[order[:count]], outcome[order[count:]]
        variance = own.var(ddof=1) / len(own) + rest.var(ddof=1) / len(rest)
        error = np.sqrt(variance) * len(rest) / len(outcome)
        part = parts[cause].to_numpy()[order[:count]].mean()
        rows.append((cause, part, own.mean() / whole - 1, error / abs(whole)))
    return pd.DataFrame(rows, columns=["cause", "part", "difference", "error"])
