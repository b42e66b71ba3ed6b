"""Over many seeds: is the mean with its luck taken out unbiased, and does its interval cover?

`python benchmarks/luck.py SEEDS POPULATION POINTS`. Each seed is one run of `mumbai` with `timely`
to a precision. Bias is the mean of what was taken out, against its own standard error.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

import tbabm
from tbabm.results.summary import BURDENS, by_replicate


def one(population: int, points: float, seed: int) -> pd.DataFrame:
    warnings.simplefilter("ignore", tbabm.TbabmWarning)
    asked = {"population": population, "precision": points, "seed": seed, "events": "none"}
    result = tbabm.run("mumbai", ["timely"], jobs=1, **asked)
    plain, rows = by_replicate(result.yearly)["timely"], result.summary.set_index("measure")
    found = rows.loc[[f"{burden}_averted_pct_mean" for burden in BURDENS]]
    return found.assign(
        plain=[plain[m.removesuffix("_mean")].mean() for m in found.index], n=len(plain)
    )


def main(seeds: float = 200, population: float = 30_000, points: float = 1.0) -> None:
    with ProcessPoolExecutor() as pool:
        runs = pd.concat(pool.map(partial(one, int(population), points), range(1, int(seeds) + 1)))
    for measure, rows in runs.groupby("measure"):
        # Weighted by its replicates, a mean is not biased by where each run stopped.
        truth, plain = (
            np.average(rows[column], weights=rows["n"]) for column in ("value", "plain")
        )
        taken, held = (
            rows["value"] - rows["plain"],
            ((rows["low"] < truth) & (truth < rows["high"])).mean(),
        )
        print(
            f"{measure}: {len(rows)} runs of {rows['n'].mean():.0f} replicates. Their mean is "
            f"{rows['value'].mean():.3f} ± {rows['value'].sem():.3f}, and the plain mean of all replicates "
            f"{plain:.3f} ± {rows['plain'].sem():.3f}; the difference is {rows['value'].mean() - plain:.3f} ± "
            f"{taken.sem():.3f}. Their spread is {rows['value'].std():.3f}, against a stated error of "
            f"{rows['mc_error'].mean():.3f}. {held:.1%} ± {(0.95 * 0.05 / len(rows)) ** 0.5:.1%} of 95% intervals hold."
        )


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
