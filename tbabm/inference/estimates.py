"""A survey's fitted table, with intervals, as rows."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from tbabm.curve import Floats
from tbabm.experiments.workers import Workers
from tbabm.inference.em import Layout, Likelihood, Maximum
from tbabm.inference.intervals import Uncertainty
from tbabm.inference.survey import Survey
from tbabm.streams import generator

_RESAMPLES_PER_TASK = 100


class Cell(NamedTuple):
    parameter: str
    provider: str | None
    next_provider: str | None
    position: int

    @property
    def key(self) -> str:
        """Its key in a setting."""
        if self.provider is None:
            return "care.gap_days"
        return ".".join(
            filter(None, ("providers", self.provider, self.parameter, self.next_provider))
        )


def cells(types: list[str]) -> Iterator[Cell]:
    layout = Layout(len(types))
    yield from (Cell("first_visit", kind, None, layout.first[i]) for i, kind in enumerate(types))
    for i, kind in enumerate(types):
        yield from (
            Cell("next_provider", kind, to, layout.next[i, j]) for j, to in enumerate(types)
        )
    for parameter, positions in (
        ("accuracy", layout.correct),
        ("diagnosis_rate_per_day", layout.diagnosis),
        ("dropout_rate_per_day", layout.dropout),
    ):
        yield from (Cell(parameter, kind, None, positions[i]) for i, kind in enumerate(types))


def positive_mean(values: Floats, confidence: float = 0.95) -> tuple[float, float, float, float]:
    """The mean, its interval (on the log scale, as durations are skewed) and its error."""
    values = values[~np.isnan(values)]
    if len(values) < 2 or not values.any():
        return values.mean() if len(values) else math.nan, math.nan, math.nan, math.nan
    mean, error = values.mean(), values.std(ddof=1) / math.sqrt(len(values))
    reach = math.exp(-special.stdtrit(len(values) - 1, (1 - confidence) / 2) * error / mean)
    return mean, mean / reach, mean * reach, error


def estimate(likelihood: Likelihood, maximum: Maximum, confidence: float = 0.95) -> pd.DataFrame:
    """A row for each cell and one for the gap. What cannot be estimated is NaN."""
    survey, uncertainty = likelihood.survey, Uncertainty(likelihood, maximum)
    rows = []
    for cell in cells(list(survey.types)):
        found, note = [math.nan] * 4, "not estimable"
        if uncertainty.estimable[i := cell.position]:
            value, (low, high) = round(maximum.table[i], 9), uncertainty.interval(i, confidence)
            found = [value, min(low, value), max(high, value), uncertainty.errors[i]]
            note = "boundary" if low == 0 or (high == 1 and "rate" not in cell.parameter) else ""
        rows.append((*cell[:3], *found, note, cell.key))
    gap = positive_mean(survey.gap, confidence)
    rows.append(
        ("gap_days", None, None, *gap, "not estimable" * math.isnan(gap[0]), "care.gap_days")
    )
    columns = [*Cell._fields[:3], "estimate", "low", "high", "error", "note", "key"]
    return pd.DataFrame(rows, columns=columns)


def _resample(task: tuple[Survey, int, range]) -> Floats:
    survey, seed, numbers = task
    positions = [cell.position for cell in cells(list(survey.types))]
    gaps, found = ~np.isnan(survey.gap), []
    for number in numbers:
        drawn = generator(seed, number, "bootstrap").integers(survey.patients, size=survey.patients)
        weights = np.bincount(drawn, minlength=survey.patients).astype(float)
        likelihood = Likelihood(survey, weights)
        maximum = likelihood.fit()
        rested = likelihood.layout.trials(maximum.totals)[positions] >= 0.5
        counted = weights[survey.patient[gaps]]
        gap = counted @ survey.gap[gaps] / counted.sum() if counted.any() else math.nan
        found.append([*np.where(rested, maximum.table[positions], np.nan), gap])
    return np.array(found)


def bootstrap(
    survey: Survey, table: pd.DataFrame, resamples: int, seed: int, workers: Workers
) -> pd.DataFrame:
    """`table` with percentile intervals over resampled patients.

    A cell on a boundary keeps its own, since resampling cannot show what was never seen.
    """
    starts = range(0, resamples, _RESAMPLES_PER_TASK)
    tasks = [(survey, seed, range(resamples)[i : i + _RESAMPLES_PER_TASK]) for i in starts]
    with workers:
        found = workers.map(_resample, tasks, "Resampling")
    spread = pd.DataFrame(np.concatenate(found)).quantile([0.025, 0.975]).T
    interior = table["note"] == ""
    return table.assign(
        low=np.fmin(spread[0.025], table["estimate"]).where(interior, table["low"]),
        high=np.fmax(spread[0.975], table["estimate"]).where(interior, table["high"]),
    )
