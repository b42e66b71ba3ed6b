"""A fitted table as a file that a setting can use."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tbabm.errors import InputError
from tbabm.inputs.files.bundled import ROOT
from tbabm.inputs.settings.draft import Draft
from tbabm.inputs.settings.load import draft_of
from tbabm.inputs.settings.note import Note
from tbabm.inputs.settings.write import to_toml
from tbabm.methods.em.estimates import LEAVING
from tbabm.methods.em.families import COMPETING_WAITS, Spells, matching_means
from tbabm.methods.em.likelihood import MAX_RATE_PER_DAY, Likelihood, Maximum

#: The bundled setting that supplies the hazards of a type for which a survey has no days.
FALLBACK_SETTING = "mumbai"


def _fallback_draft() -> Draft:
    return draft_of(ROOT / "config" / f"{FALLBACK_SETTING}.toml")


def _fallback_values(kind: str, sector: str) -> tuple[str, float, float, float]:
    """Return the closest bundled type's name, mean days a visit, leaving share and accuracy."""
    table = _fallback_draft().build()["providers"]
    if kind not in table:
        kind = "public" if sector == "public" else "fq"
    like = table[kind]
    days = 1 / (like.diagnosis_rate_per_day + like.dropout_rate_per_day)
    return f"{FALLBACK_SETTING}'s {kind}", days, like.dropout_rate_per_day * days, like.accuracy


def _hazards(kind: str) -> list[str]:
    return [f"providers.{kind}.{wait}_rate_per_day" for wait in COMPETING_WAITS]


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")


class ProviderFile:
    """The values and notes of a fitted table, with assumptions for what cannot be estimated."""

    def __init__(self, likelihood: Likelihood, maximum: Maximum, estimates: pd.DataFrame) -> None:
        self._likelihood, self._maximum = likelihood, maximum
        survey = likelihood.survey
        self._source = f"Fitted to {survey.name} ({survey.patients:,} patients)"
        self.values: dict[str, Any] = {f"providers.{k}.sector": s for k, s in survey.types.items()}
        self.notes = dict.fromkeys(self.values, Note(source=survey.name))
        #: The keys whose values rest on the bundled table, and what was taken from it.
        self.borrowed: dict[str, str] = {}
        for row in estimates[estimates["parameter"] != LEAVING].itertuples():
            if not math.isnan(row.estimate):
                self._estimated(row.key, row.estimate, row.low, row.high)
            elif row.parameter == "accuracy":
                self._fixed(row.key, 0, "Not estimable: no diagnosis was seen, so 0 is assumed")
            elif row.parameter == "next_provider":
                first = self.values[f"providers.{row.next_provider}.first_visit"]
                self._fixed(row.key, first, "Not estimable: the first visit's share is assumed")
        found = estimates.set_index("key")["estimate"]
        for kind, sector in survey.types.items():
            if found[_hazards(kind)].isna().any():
                self._borrow(kind, sector, found[f"providers.{kind}.{LEAVING}"])

    def _fixed(self, key: str, value: float, source: str) -> None:
        self.values[key], self.notes[key] = _rounded(value), Note(source=source)

    def _estimated(self, key: str, value: float, low: float, high: float) -> None:
        """Record an estimate. It gets a range for calibration only if it is not on a boundary."""
        value, low, high = map(_rounded, (value, low, high))
        if low < value < high:
            self.values[key] = value
            self.notes[key] = Note(source=self._source, range=(low, high), prior="centred")
        elif low < high:
            limits = f"Fixed on a boundary, with a 95% interval of {low:.3g} to {high:.3g}"
            self._fixed(key, value, f"{self._source}. {limits}")
        else:
            self._fixed(key, value, self._source)

    def _borrow(self, kind: str, sector: str, leaving: float) -> None:
        """Take a type's mean days from the bundled table, and its outcomes too if none were seen."""
        whose, days, usual_leaving, accuracy = _fallback_values(kind, sector)
        taken, values = f"the mean of {days:.3g} days a visit of {whose}", {}
        if math.isnan(leaving):
            taken, leaving = f"the hazards and accuracy of {whose}", usual_leaving
            values[f"providers.{kind}.accuracy"] = accuracy
        else:
            taken += ", with the survey's own outcomes"
        values |= zip(_hazards(kind), ((1 - leaving) / days, leaving / days), strict=True)
        for key, value in values.items():
            self.borrowed[key] = taken
            self._fixed(key, value, f"Borrowed: {taken}")

    def reshape(self, families: pd.DataFrame) -> None:
        """Switch each duration to its best family, and refit the rates.

        The recalled patient delay is never used.
        """
        distributions = dict.fromkeys(COMPETING_WAITS, ("exponential", math.nan))
        for row in families[families["delta_aic"] == 0].drop_duplicates("duration").itertuples():
            if row.family == "exponential" or row.duration == "patient_delay":
                continue
            for key, value in (("family", row.family), ("shape", _rounded(row.shape))):
                self.values[f"durations.{row.duration}.{key}"] = value
                self.notes[f"durations.{row.duration}.{key}"] = Note(source=self._source)
            distributions[row.duration] = row.family, row.shape
        competing = [
            distributions[wait] for wait in COMPETING_WAITS
        ]  # the gap's observed mean stays
        if all(family == "exponential" for family, _ in competing):
            return
        survey, chances = self._likelihood.survey, self._likelihood.chances(self._maximum.table)
        fitted = Spells(survey, chances).best(competing)[1]
        for kind, means in zip(survey.types, fitted.T, strict=True):
            keys = _hazards(kind)
            if keys[0] in self.borrowed:
                means = matching_means(competing, [self.values[key] for key in keys])
            for key, mean in zip(keys, means, strict=True):
                if not self.values[key] or math.isinf(mean):
                    continue
                rate = min(1 / mean, MAX_RATE_PER_DAY)
                if span := self.notes[key].range:
                    low, high = np.array(span) * rate / self.values[key]
                    self._estimated(key, rate, low, min(high, MAX_RATE_PER_DAY))
                else:
                    self.values[key] = _rounded(rate)

    def text(self, comment: str) -> str:
        return to_toml(
            self.values, self.notes, f'{comment}\nUse it in a setting: providers = "FILE"'
        )


def fit_warnings(table: pd.DataFrame, maximum: Maximum, file: ProviderFile) -> Iterator[str]:
    """Yield warnings about convergence, assumed values, and a table that cannot be run."""
    if not maximum.converged:
        yield "EM did not converge. The estimates may be far from the maximum."
    if borrowed := {key.split(".")[1]: taken for key, taken in file.borrowed.items()}:
        yield (
            f"The survey does not show how long a visit lasts at {', '.join(borrowed)}, so those "
            "hazards are borrowed from a bundled table. "
            + "".join(f"For {kind}: {taken}. " for kind, taken in borrowed.items())
            + "Delays that follow from them are not this survey's."
        )
    lacking = [
        key for key in table.loc[table["estimate"].isna(), "key"] if key not in file.borrowed
    ]
    if assumed := [".".join(key.split(".")[:3]) for key in lacking if key in file.values]:
        yield (
            f"The survey cannot estimate {', '.join(dict.fromkeys(assumed))}. "
            "providers.toml marks what it assumes instead."
        )
    if "care.gap_days" in lacking:
        yield "The survey has no gaps between visits, so a setting keeps its own care.gap_days."
    draft = _fallback_draft()
    draft.forget("providers")
    try:
        draft.apply(file.values, "providers.toml", Path())
        draft.build()
    except InputError as error:
        # The bundled setting only stands in for the user's own.
        cause = re.sub(rf"\S*{FALLBACK_SETTING}\.toml(, line \d+)?", "providers.toml", str(error))
        yield f"The fitted providers.toml cannot run until it is edited. {cause}"
