"""Which family of distributions fits each of a survey's durations."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import optimize

from tbabm.curve import Floats
from tbabm.inference.survey import LEFT, WRONG, Survey
from tbabm.providers.waits import survival

#: Each family, and the shapes that a setting allows it.
_SHAPES = {"exponential": None, "weibull": (0.1, 20), "gamma": (0.1, 20), "lognormal": (0.1, 4)}
_MEAN_DAYS = (1e-3, 36525.0)
#: Fewer ended waits than this say nothing about a shape.
_LEAST_EVENTS = 10


@dataclass(frozen=True)
class Binned:
    """Waits recorded as between `low` and `high`: how many ended, and how many were cut short."""

    low: Floats
    high: Floats
    ended: Floats
    cut: Floats

    @classmethod
    def of(cls, days: Floats, ended: NDArray[np.bool_], weights: Floats) -> "Binned":
        """A record in whole days stands for half a day either side, so 0 is under half a day.

        Finer records are taken to three significant figures, which bounds the work.
        """
        known = ~np.isnan(days)
        days, ended, weights = days[known], ended[known], weights[known]
        step = next(
            (s for s in (1, 0.5, 0.1, 0.01) if np.allclose(days / s, np.round(days / s), 0, 1e-6)),
            1e-3,
        )
        decade = 10 ** np.floor(np.log10(np.maximum(days, step)))
        width = np.maximum(step, decade / 100)
        values, first, which = np.unique(np.round(np.round(days / width) * width, 6), True, True)
        low, high = np.maximum(values - width[first] / 2, 0), values + width[first] / 2
        counts = (
            np.bincount(which, weights * flag, len(values)).astype(float)
            for flag in (ended, ~ended)
        )
        return cls(low, high, *counts)

    def log_likelihood(self, family: str, shape: float, mean: float) -> float:
        early, late = (survival(family, shape, edge / mean) for edge in (self.low, self.high))
        ending, lasting = np.log(np.maximum([early - late, (early + late) / 2], 1e-300))
        return float(self.ended @ ending + self.cut @ lasting)

    def best_mean(self, family: str, shape: float) -> tuple[float, float]:
        """The likeliest mean at this shape, and its log-likelihood."""
        if self.ended.sum() < 1e-5:
            return math.inf, 0.0
        guess = math.log(self.high @ (self.ended + self.cut) / self.ended.sum())
        low, high = np.log(_MEAN_DAYS)
        found = optimize.minimize_scalar(
            lambda x: -self.log_likelihood(family, shape, math.exp(x)),
            bounds=(max(low, min(guess, high) - 3), high), method="bounded", options={"xatol": 1e-6},
        )  # fmt: skip
        return math.exp(found.x), -found.fun


def best_shape(groups: list[Binned], family: str) -> tuple[float, float]:
    """One shape for all the groups, each with its own mean; and the log-likelihood."""

    def loss(log_shape: float) -> float:
        return -sum(group.best_mean(family, math.exp(log_shape))[1] for group in groups)

    if (bounds := _SHAPES[family]) is None:
        return math.nan, -loss(0.0)
    found = optimize.minimize_scalar(
        loss, bounds=np.log(bounds), method="bounded", options={"xatol": 1e-4}
    )
    return math.exp(found.x), -found.fun


def by_provider(survey: Survey, duration: str, chances: Floats) -> list[Binned]:
    """Each type's waits to `diagnosis` or `dropout`. A spell that ends otherwise is cut short."""
    ended = survey.outcome <= WRONG if duration == "diagnosis" else survey.outcome == LEFT
    return [Binned.of(survey.days[w > 0], ended[w > 0], w[w > 0]) for w in chances.T]


def compare_families(survey: Survey) -> pd.DataFrame:
    """A row for each duration and family. Only providers of a known type take part."""
    known = (survey.kind[:, None] == np.arange(len(survey.types))).astype(float)
    waits = {name: by_provider(survey, name, known) for name in ("diagnosis", "dropout")}
    everyone = np.ones(len(survey.days))
    for name, days in (("gap", survey.gap), ("patient_delay", survey.patient_delay)):
        waits[name] = [Binned.of(days, everyone > 0, everyone)]
    rows = []
    for duration, groups in waits.items():
        groups = [group for group in groups if group.ended.any()]
        if (events := round(sum(group.ended.sum() for group in groups))) < _LEAST_EVENTS:
            continue
        for family, bounds in _SHAPES.items():
            shape, likelihood = best_shape(groups, family)
            pooled = duration in ("gap", "patient_delay")
            mean = groups[0].best_mean(family, shape)[0] if pooled else math.nan
            aic = 2 * (len(groups) + (bounds is not None)) - 2 * likelihood
            rows.append((duration, family, events, shape, mean, likelihood, aic))
    columns = ["duration", "family", "events", "shape", "mean_days", "log_likelihood", "aic"]
    table = pd.DataFrame(rows, columns=columns)
    return table.assign(delta_aic=table["aic"] - table.groupby("duration")["aic"].transform("min"))
