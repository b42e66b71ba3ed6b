"""`tbabm fit`: from a pathway survey to a provider table."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Annotated, Unpack

import numpy as np
import pandas as pd
from pydantic import Field

from tbabm import limits
from tbabm.errors import InputError, warn
from tbabm.inputs.explain import validate
from tbabm.inputs.files.text import digest
from tbabm.inputs.section import Section
from tbabm.inputs.units import Whole
from tbabm.jobs.fit import estimates
from tbabm.jobs.fit.em import Likelihood, Maximum
from tbabm.jobs.fit.families import compare_families
from tbabm.jobs.fit.outliers import outlier_warnings
from tbabm.jobs.fit.provider_file import LENDER, ProviderFile, lender
from tbabm.jobs.fit.surveys.reading import SurveySource, read_survey
from tbabm.jobs.fit.surveys.survey import HIDDEN, Survey
from tbabm.jobs.job import How, Job, Seed, given, public
from tbabm.jobs.result import Result


class _Options(Section):
    bootstrap: Annotated[Whole, Field(ge=0, le=limits.BOOTSTRAP)]
    seed: Seed


def survey_inputs(source: SurveySource | None) -> dict[str, str]:
    return (
        {Path(source).as_posix(): digest(Path(source))}
        if isinstance(source, str | PathLike)
        else {}
    )


def _facts(survey: Survey, maximum: Maximum, borrowed: int) -> pd.DataFrame:
    recalled = survey.patient_delay[~np.isnan(survey.patient_delay)]
    facts = {
        "patients": survey.patients,
        "spells": len(survey.kind),
        "unknown_spells": (survey.kind == HIDDEN).sum(),
        "log_likelihood": maximum.log_likelihood,
        "iterations": len(maximum.history) - 1,
        "diagnostic_delay_days": estimates.waiting(survey, "days").mean()[0],
        "recalled_patient_delay_days": recalled.mean() if len(recalled) else math.nan,
        "untimed_spells": np.isnan(survey.days).sum(),
        "borrowed_cells": borrowed,
    }
    return pd.DataFrame({"measure": list(facts), "value": np.array(list(facts.values()), float)})


def _unused_options(
    survey: Survey, types: Mapping[str, str] | None, unknown: Sequence[str] | None
) -> Iterator[str]:
    if unknown and not (survey.kind == HIDDEN).any():
        yield f"{survey.name} has no private_unknown provider, so there is no use for unknown."
    if absent := [name for name in types or () if name not in survey.types]:
        yield (
            f"{survey.name} has no provider of the type {' or '.join(absent)}, so the table leaves "
            "that out. If the survey has another word for it, --map that word to it."
        )


def fit_warnings(table: pd.DataFrame, maximum: Maximum, file: ProviderFile) -> Iterator[str]:
    if not maximum.converged:
        yield "EM did not converge. The estimates may be far from the maximum."
    if lent := {key.split(".")[1]: taken for key, taken in file.borrowed.items()}:
        yield (
            f"The survey does not show how long a visit lasts at {', '.join(lent)}, so those "
            "hazards are borrowed from a bundled table. "
            + "".join(f"For {kind}: {taken}. " for kind, taken in lent.items())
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
    draft = lender()
    draft.forget("providers")
    try:
        draft.apply(file.values, "providers.toml", Path())
        draft.build()
    except InputError as error:
        # The bundled setting only stands in for the user's own.
        cause = re.sub(rf"\S*{LENDER}\.toml(, line \d+)?", "providers.toml", str(error))
        yield f"The fitted providers.toml cannot run until it is edited. {cause}"


@public
def fit(
    survey: SurveySource,
    *,
    labels: Mapping[str, str] | None = None,
    types: Mapping[str, str] | None = None,
    unknown: Sequence[str] | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    bootstrap: int = 0,
    seed: int = 1,
    **how: Unpack[How],
) -> Result:
    """Estimate a provider table from a survey: a CSV, TSV or xlsx file, or a DataFrame.

    `labels` says what your own labels and headers mean, `types` gives provider types of your own
    their sector, and `unknown` lists the types that `private_unknown` may be.
    """
    options = validate(_Options, given(bootstrap=bootstrap, seed=seed), "")
    if 0 < options.bootstrap < 100:
        raise InputError("A 95% interval needs a bootstrap of at least 100. Try 1000.")
    job = Job("fit", **how)
    spells = read_survey(survey, labels, types, unknown, date_order, sheet, encoding)
    output = job.begin(
        None, (), options.model_dump() | {"survey": spells.pack()}, survey_inputs(survey)
    )

    warn(*_unused_options(spells, types, unknown), *outlier_warnings(spells))
    likelihood = Likelihood(spells)
    maximum = likelihood.fit()
    table = estimates.estimate(likelihood, maximum)
    if options.bootstrap:
        table = estimates.bootstrap(spells, table, options.bootstrap, options.seed, job.workers)
    families = compare_families(spells)
    file = ProviderFile(likelihood, maximum, table)
    warn(*fit_warnings(table, maximum, file))
    borrowed = [(key, file.values[key], taken) for key, taken in file.borrowed.items()]
    texts = {"providers.toml": file.text("Exponential durations. Ranges are 95% intervals.")}
    file.reshape(families)
    texts["providers-shaped.toml"] = file.text(
        "The durations that fit best. Each rate is 1 / a mean, and its range is the exponential "
        "fit's, scaled."
    )
    tables = {
        "estimates": table.drop(columns=["error", "note", "key"]),
        "durations": families,
        "summary": _facts(spells, maximum, len(borrowed)),
    }
    if borrowed:
        tables["borrowed"] = pd.DataFrame(borrowed, columns=["key", "value", "source"])
    return output.finish(tables, texts)
