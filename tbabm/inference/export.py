"""A fitted table as a file that a setting can use."""

import math
from typing import Any

import numpy as np
import pandas as pd

from tbabm.inference.em import MAX_RATE_PER_DAY, Likelihood, Maximum
from tbabm.inference.families import by_provider
from tbabm.settings.base import Note
from tbabm.settings.write import to_toml


def _short(value: float) -> float:
    return float(f"{value:.6g}")


class ProviderFile:
    def __init__(self, likelihood: Likelihood, maximum: Maximum, estimates: pd.DataFrame) -> None:
        self._likelihood, self._maximum = likelihood, maximum
        survey = likelihood.survey
        self._source = f"Fitted to {survey.name} ({survey.patients:,} patients)"
        self.values: dict[str, Any] = {f"providers.{k}.sector": s for k, s in survey.types.items()}
        self.notes = dict.fromkeys(self.values, Note(source=survey.name))
        for row in estimates.itertuples():
            if not math.isnan(row.estimate):
                self._put(row.key, row.estimate, row.low, row.high, self._source)
            elif row.parameter == "accuracy":
                self._put(row.key, 0, 0, 1, "Not estimable: no diagnosis was seen, so 0 is assumed")
            elif row.parameter == "next_provider":
                first = self.values[f"providers.{row.next_provider}.first_visit"]
                self._put(row.key, first, 0, 1, "Not estimable: the first visit's share is assumed")
            elif row.parameter != "gap_days":
                seen = estimates[estimates["parameter"] == row.parameter].dropna(subset="estimate")
                if len(seen):
                    spread = seen["estimate"].mean(), seen["low"].min(), seen["high"].max()
                    self._put(row.key, *spread, "Not estimable: the other types' mean is assumed")

    def _put(self, key: str, value: float, low: float, high: float, source: str) -> None:
        self.values[key] = _short(value)
        self.notes[key] = Note(
            source=source, range=(_short(low), _short(high)) if low < high else None
        )

    def reshape(self, families: pd.DataFrame) -> None:
        """Take the best family of each duration but the recalled patient delay."""
        survey, chances = self._likelihood.survey, self._likelihood.chances(self._maximum.table)
        for row in families[families["delta_aic"] == 0].drop_duplicates("duration").itertuples():
            if row.family == "exponential" or row.duration == "patient_delay":
                continue
            for key, value in (("family", row.family), ("shape", _short(row.shape))):
                self.values[f"durations.{row.duration}.{key}"] = value
                self.notes[f"durations.{row.duration}.{key}"] = Note(source=self._source)
            if row.duration == "gap":
                continue  # the observed mean stays
            for kind, waits in zip(
                survey.types, by_provider(survey, row.duration, chances), strict=True
            ):
                key = f"providers.{kind}.{row.duration}_rate_per_day"
                if waits.ended.sum() > 1e-5 and self.values.get(key):
                    rate = 1 / waits.best_mean(row.family, row.shape)[0]
                    spread = (
                        np.array(self.notes[key].range or (math.nan,) * 2) * rate / self.values[key]
                    )
                    low, high = np.minimum(spread, MAX_RATE_PER_DAY)
                    self._put(key, rate, low, high, self._source)

    def text(self, comment: str) -> str:
        return to_toml(
            self.values, self.notes, f'{comment}\nUse it in a setting: providers = "FILE"'
        )
