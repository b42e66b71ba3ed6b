"""How many replicates are needed to reach a given standard error."""

import math
from collections.abc import Iterator, Mapping

import pandas as pd

from tbabm.inputs.scenarios.scenario import BASELINE
from tbabm.study.replicates.request import Options
from tbabm.study.replicates.task_list import TaskList

#: If a rare effect has not occurred yet, the standard error is 0. So a run continues until one more
#: transmission chain of this many cases would move the percent by less than the precision.
_CHAIN = 10
#: A standard error is unreliable if fewer replicates than this show any effect.
_FEW_EFFECTS = 10


def largest_error(summary: pd.DataFrame) -> float:
    """Return the largest standard error of a mean percent of cases averted, or NaN if none."""
    return float(summary.loc[summary["measure"] == "cases_averted_pct_mean", "mc_error"].max())


def _totals(yearly: pd.DataFrame, measure: str) -> pd.DataFrame:
    """Sum a measure over the years, with a row for each point and replicate and a column per
    scenario.
    """
    rows = yearly[yearly["measure"] == measure].assign(point=lambda rows: rows.get("point", 0))
    return rows.pivot_table("value", ["point", "replicate"], "scenario", "sum")


def shortfall(options: Options, yearly: pd.DataFrame, error: float) -> float:
    """Estimate the ratio of replicates needed to replicates run. It is at most 1 if there are
    enough.
    """
    if not options.precision or math.isnan(error):
        return 0.0
    fewest = math.inf
    if options.engine == "agents":
        people = _totals(yearly[yearly["year"] == options.start], "population")[BASELINE.name]
        cases = (_totals(yearly, "cases")[BASELINE.name] / people).groupby("point").sum()
        fewest = options.population * cases[cases > 0].min()
    return max((error / options.precision) ** 2, 100 * _CHAIN / fewest / options.precision)


def next_count(count: int, short_by: float, most: int) -> int:
    """Return the next number of replicates. It adds half of the shortfall, which is only an
    estimate.
    """
    if short_by <= 1:
        return count
    return min(count + max(math.ceil(count * (min(short_by, 9) - 1) / 2), 4), most)


def precision_warnings(work: TaskList, tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    """Warn if the precision was not reached, or if its estimate is unreliable."""
    options, count = work.options, work.options.replicates
    if not options.precision:
        return
    error, agents = largest_error(tables["summary"]), options.engine == "agents"
    if (short_by := shortfall(options, tables["yearly"], error)) > 1:
        why, remedy = "which is its limit", ", which --replicates can ask for"
        if work.draws and count < work.request.most_replicates():
            why, remedy = (
                "as there are no more parameter sets",
                " of them, from a longer calibration",
            )
            if isinstance(work.request.draws_from, Mapping):
                remedy = " of them. A manifest keeps only those that it used, so give --posterior"
        found = f"the error is {error:.2g} points"
        found = found if error > options.precision else "too few cases are simulated"
        message = (
            f"--precision {options.precision:g} is not reached: {found} after {count:,} replicates, "
            f"{why}. It would take about {count * short_by:,.0f}{remedy}."
        )
        if agents and not work.draws:
            message += " Or raise --population."
        yield message
    cases = _totals(tables["yearly"], "cases")
    changed = cases.ne(cases[BASELINE.name], axis=0).groupby("point").sum()
    for name, few in changed[(changed > 0) & (changed < _FEW_EFFECTS)].min().dropna().items():
        if few < count / 2:
            yield (
                f"'{name}' changes the number of cases in only {few:.0f} of {count:,} replicates, so "
                "its error may be well above the one given. Raise --population."
            )
