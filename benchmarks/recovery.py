"""Calibrate synthetic cities from their notifications, and count the intervals that hold the truth.

Usage: python benchmarks/recovery.py [CITIES]
"""

import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import places
from headlines import headlines

import tbabm
from tbabm.inputs.settings.setting import Setting
from tbabm.methods.calibration.posterior import Posterior
from tbabm.methods.notifications.errors import counts_in, covariance

PEOPLE, LAST = 2_000_000, 2024


def _from_workbook(counts: np.ndarray) -> Setting:
    """`counts` has a row for each year up to `LAST`, with the public and the private count."""
    table = pd.DataFrame(counts, columns=["public", "private"])
    table = table.assign(year=range(LAST + 1 - len(table), LAST + 1), total=None)
    city = {"Population": PEOPLE, "Population year": LAST, "Growth rate": 0}
    with tempfile.TemporaryDirectory() as folder:
        return tbabm.load(places.write_workbook(Path(folder, "Synthetic.xlsx"), city, table))


def synthetic_city(rng: np.random.Generator) -> tuple[Setting, pd.DataFrame]:
    """A workbook whose targets are noisy measures of a draw from its priors, and that draw."""
    years = rng.integers(1, 11)
    # Steady counts give the errors of a place that is no rougher than usual.
    model = Posterior(_from_workbook(np.tile([3000, 1500], (years, 1))))
    stated = {name: t for name, t in model.setting.targets.items() if not t.people}
    spread, counts = model.spread[: len(stated)], counts_in(model.targets)
    root = np.linalg.cholesky(covariance(counts) - np.diag([c.noise for c in counts]))
    while True:
        truths = model.values(rng.standard_normal((16, len(model.keys))))
        # A stated target's likelihood is a density of the model's value, hence the shift.
        noise = np.hstack(
            [
                spread * (spread + rng.standard_normal((16, len(stated)))),
                rng.standard_normal((16, len(counts))) @ root.T,
            ]
        )
        for truth, seen in zip(truths, np.exp(model.model(truths) + noise), strict=True):
            shares, rates = seen[: len(stated)], seen[len(stated) :].reshape(-1, 2)
            by_name = dict(zip(stated, shares, strict=True))
            # Choosing cities by what is seen, and not by the truth, leaves the coverage as stated.
            if (
                100 < rates[-1].sum() < 800
                and rates.sum(axis=1).min() > 30
                and by_name["dr_share"] < 0.2
                and shares[:2].max() < 0.9
            ):
                setting = _from_workbook(np.maximum(rng.poisson(rates * PEOPLE / 1e5), 1))
                moved = {
                    f"targets.{name}.{end}": getattr(t, end) * by_name[name] / t.median
                    for name, t in stated.items()
                    for end in ("median", "low", "high")
                }
                return setting.with_values(moved), pd.DataFrame([truth], columns=model.keys)


def ranks_of_the_truth(n: int) -> pd.Series:
    """The share of the posterior that lies below the truth, for each parameter and result."""
    warnings.simplefilter("ignore", tbabm.TbabmWarning)
    setting, truth = synthetic_city(np.random.default_rng(n))
    began = time.process_time()
    result = tbabm.calibrate(setting, replicates=0, jobs=1)
    table, seconds = result.tables["diagnostics"], time.process_time() - began
    print(
        f"city {n}: {len(setting.targets)} targets, R-hat {table['r_hat'].max():.3f}, ESS "
        f"{table['ess_bulk'].min():.0f}, {seconds:.0f} CPU s"
        + ", NOT CONVERGED"
        * (not table["converged"].all()),
        flush=True,
    )
    both = pd.concat([truth, result.posterior[truth.columns].iloc[::5]], ignore_index=True)
    both = both.join(headlines(setting, both))
    return (both.iloc[1:] < both.iloc[0]).mean()


def main(cities: int = 40) -> None:
    with ProcessPoolExecutor() as pool:
        off = (pd.DataFrame(pool.map(ranks_of_the_truth, range(cities))) - 0.5).abs()
    parameters = off.filter(like=".")
    for name, values in {**off.drop(columns=parameters.columns), "parameters": parameters}.items():
        print(
            f"{name}: of {values.size}, {(values < 0.475).to_numpy().mean():.1%} are in the 95% "
            f"interval and {(values < 0.25).to_numpy().mean():.1%} in the 50%"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
