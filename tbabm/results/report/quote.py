"""The one figure that every page quotes for a row of a summary, with the same digits everywhere."""

import math
from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from tbabm.inputs.amounts import money
from tbabm.results.report.blocks import number, percent

#: The endings of the measures that count people, or years of life.
_COUNTS = ("cases", "deaths", "dalys", "treatments", "_averted")


class Quote(NamedTuple):
    """A figure and its 95% interval, as text. `str` gives "1,230 (912 to 1,640)"."""

    figure: str
    #: As in "912 to 1,640". It is empty if there is none.
    interval: str

    @property
    def brackets(self) -> str:
        """The interval as it follows a phrase: " (912 to 1,640)", or nothing."""
        return f" ({self.interval})" if self.interval else ""

    def __str__(self) -> str:
        return self.figure + self.brackets


def figure_of(row: pd.Series) -> float:
    """Return a summary row's mean, or its median if an earlier release stored no mean."""
    return float(row.get("mean", row["value"]))


def average_in(summary: pd.DataFrame) -> str:
    """Name the average that a result's pages quote: "mean", or "median" if it stores no means."""
    return "mean" if "mean" in summary else "median"


def quoted_values(summary: pd.DataFrame) -> pd.DataFrame:
    """Return a summary whose `value` is the figure that pages quote, as charts need it."""
    return summary.assign(value=summary.get("mean", summary["value"]))


def count(value: float) -> str:
    """Format a number of people to three significant figures, with no fraction from ten upwards."""
    return number(value, 2 if abs(value) < 99.5 else 3)


def format_for(measure: str, currency: str = "") -> Callable[[float], str]:
    """Return the function that formats a measure's values. Money needs its `currency`."""
    if measure.endswith("_pct"):
        return percent
    if measure == "providers_recruited":
        return "{:,.0f}".format
    if "spending" in measure or "cost" in measure:
        return (lambda amount: money(amount, currency)) if currency else number
    return count if measure.endswith(_COUNTS) else number


def quote(row: pd.Series, currency: str = "", sign: int = 1) -> Quote:
    """Format a summary row as its mean, with the interval that holds 95% of the results.

    The row's measure decides the format. It is a column of the row, or else ends the row's label.
    A `sign` of -1 turns the figures round, for a sentence that says "adds" in place of "averts".
    """
    label = row.get("measure", row.name)
    show = format_for(str(label[-1] if isinstance(label, tuple) else label), currency)
    low, high = sorted((sign * row["low"], sign * row["high"]))
    interval = "" if math.isnan(low) or low == high else f"{show(low)} to {show(high)}"
    return Quote(show(sign * figure_of(row)), interval)
