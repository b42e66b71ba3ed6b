"""Simulate six synthetic cities, type their notifications into workbooks, and look for the truth.

Usage: python benchmarks/workbook.py. docs/background/performance.md sums up its table.
"""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import openpyxl
from scipy import optimize

import tbabm
from tbabm.engines.runs import projection
from tbabm.inputs.scenarios.scenario import BASELINE
from tbabm.study.replicates.draws import read_calibration

PEOPLE, LAST = 2_000_000, 2024
#: Notifications per 100,000 and their private share, in the last year; the share of unengaged
#: private treatment that is notified; the years of data; and whether they are split by sector.
CITIES = (
    (100, 0.05, 0.05, 1, True),
    (120, 0.85, 0.9, 10, True),
    (200, 0.3, 0.7, 1, False),
    (400, 0.5, 0.8, 10, False),
    (800, 0.05, 0.05, 5, True),
    (800, 0.85, 0.9, 3, True),
)
_SOLVED = ("transmission.beta", "transmission.beta_dr", "care.public_preference")


def true_values(n: int, rate: float, private: float, notified: float) -> dict[str, float]:
    """A draw from India's posterior, with three values solved for to make it this city."""
    base = tbabm.load("city-2027")
    draw = read_calibration("city-2027").choose(len(CITIES), seed=1).of(n)
    draw["treatment.private.notification"] = notified
    model = projection(base, BASELINE, tuple(draw))

    def at(logs: np.ndarray) -> dict[str, float]:
        return draw | dict(zip(_SOLVED, np.exp(logs).tolist(), strict=True))

    def misses(logs: np.ndarray) -> np.ndarray:
        year = {m: v[0] for m, v in model.solve(LAST, LAST, at(logs)).yearly.items()}
        found = year["public_notifications"], year["private_notifications"], year["dr_share"]
        return np.log(np.array(found) / [rate * (1 - private), rate * private, 0.04])

    start = np.log([draw[_SOLVED[0]], draw[_SOLVED[1]], 1]) + np.log(rate / 180) * np.array(
        [0.5, 0.5, 0]
    )
    return at(
        optimize.least_squares(misses, start, diff_step=1e-3, x_scale=0.3, bounds=(-5, 4.5)).x
    )


def write_workbook(path: Path, n: int, truth: dict[str, float], years: int, split: bool) -> None:
    """Each sector's counts have one error for all years, and Poisson noise."""
    base, rng = tbabm.load("city-2027"), np.random.default_rng(n)
    span = np.arange(LAST + 1 - years, LAST + 1)
    rates = projection(base, BASELINE, tuple(truth)).solve(span[0], LAST, truth).yearly
    people = PEOPLE * (1 + base["population.growth_rate"]) ** (span - LAST)
    counts = [
        rng.poisson(
            rates[f"{sector}_notifications"] * people / 1e5 * rng.lognormal(0, error / 1.96)
        )
        for sector, error in (("public", 0.1), ("private", 0.15))
    ]
    columns = {"Public": counts[0], "Private": counts[1]} if split else {"Total": sum(counts)}
    book = openpyxl.Workbook()
    sheets = {
        "City": [("Item", "Value"), ("Name", f"Synthetic {n + 1}"), ("Population", PEOPLE), ("Population year", LAST)],
        "Notifications": [("Year", *columns), *np.column_stack([span, *columns.values()]).tolist()],
    }  # fmt: skip
    for name, rows in sheets.items():
        tab = book.create_sheet(name)
        for row in rows:
            tab.append(row)
    book.save(path)


def answers(result: tbabm.Result) -> list[np.ndarray]:
    """By draw: incidence in the first year, and the percent of cases and deaths that are averted."""
    by = result.yearly.pivot_table("value", ["scenario", "replicate", "year"], "measure")
    totals = by.groupby(["scenario", "replicate"]).sum()
    averted = 100 * (1 - totals.loc["timely"] / totals.loc["baseline"])
    first = by.loc["baseline"].groupby("replicate").first()
    return [first["incidence"], averted["cases"], averted["tb_deaths"]]


def main() -> None:
    print(
        "| Notified per 100,000 | Private | Years | R-hat | Incidence in 2027 | Cases averted, % "
        "| Deaths averted, % | Agents ÷ ODE | CPU s |\n" + "|---" * 9 + "|"
    )
    warnings.simplefilter("ignore", tbabm.TbabmWarning)
    for n, (rate, private, notified, years, split) in enumerate(CITIES):
        truth = true_values(n, rate, private, notified)
        known = tbabm.run(
            "city-2027", "timely", changes=truth, posterior="none", engine="ode", jobs=1
        )
        with tempfile.TemporaryDirectory() as folder:
            write_workbook(path := Path(folder, "city.xlsx"), n, truth, years, split)
            began = time.process_time()
            fit = tbabm.calibrate(path, replicates=0, jobs=1)
            seconds = time.process_time() - began
            found = tbabm.run(path, "timely", engine="ode", replicates=200, jobs=1)
            agents = tbabm.run(path, population=100_000, replicates=12, events="none", jobs=1)
        checks = fit.tables["diagnostics"]
        cells = [f"{rate}", f"{private:.0%}", f"{years}{'' if split else ', total only'}"]
        cells.append(
            f"{checks['r_hat'].max():.3f}" + ", not converged" * (not checks["converged"].all())
        )
        for true, drawn in zip(answers(known), answers(found), strict=True):
            value, (low, high) = true.iloc[0], np.percentile(drawn, [2.5, 97.5])
            missed = ", **missed**" * (not low <= value <= high)
            cells.append(
                "{:,g} ({:,g} to {:,g})".format(*(float(f"{x:.3g}") for x in (value, low, high)))
                + missed
            )
        own, ode = (
            agents.tables[name].query("measure == 'incidence'").groupby("replicate")["value"].mean()
            for name in ("yearly", "ode")
        )
        cells += [f"{(own / ode).mean():.2f} ± {(own / ode).sem():.2f}", f"{seconds:.0f}"]
        print(f"| {' | '.join(cells)} |", *fit.manifest["warnings"], flush=True)


if __name__ == "__main__":
    main()
